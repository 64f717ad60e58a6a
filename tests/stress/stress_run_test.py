"""The stress tool on a real cluster: a short run passes, and one on disks that lie does not."""

import re
import shutil
import subprocess
import sys
import unittest

from tests.tools.harness import BUILD

NO_NAMESPACES = "--kinds kill,pause,rollback,copy,promote,restart,etcd"
# One fault of each kind. With fewer flushes than by default, it takes less of the processor.
SHORT = "--faults 1 --buffer-size 128KiB"
KINDS = [
    "kill",
    "short pause",
    "long pause",
    "node rollback",
    "node and coordinator rollback",
    "coordinator rollback",
    "coordinator rollback into a job",
    "coordinator data lost",
    "node copy after the original",
    "node copy before the original",
    "node copy for the original",
    "coordinator copy",
    "coordinator copy with a node",
    "promotion of a lagging replica",
    "promotion of an old folder",
    "rolling restart",
    "etcd member down",
    "etcd majority down",
    "etcd rollback",
    "etcd rollback into a job",
    "etcd data lost",
]


class RunTest(unittest.TestCase):
    def stress(self, flags, prefix=()):
        command = [*prefix, sys.executable, "-B", "-m", "tools.stress", "--build", BUILD]
        return subprocess.run([*command, *flags.split()], capture_output=True, text=True)

    def test_a_short_run_with_replicas_and_every_kind_of_fault_passes(self):
        kinds = [*KINDS, "short cut", "long cut"]
        done = self.stress(SHORT)
        if NO_NAMESPACES in done.stderr:
            print(done.stderr, file=sys.stderr)
            done, kinds = self.stress(f"{SHORT} {NO_NAMESPACES}"), KINDS
        self.assertEqual(done.returncode, 0, done.stdout + done.stderr)
        self.assertRegex(done.stdout, r"(?s)^seed \d+\n.*met centroids [1-9].*PASSED")
        for kind in kinds:
            self.assertRegex(done.stdout, rf"(?m)^ +\d+ {kind}$")

    def test_disks_that_ignore_syncs_lose_writes(self):
        one_copy = "--nodes 1 --replicas 1 --no-jobs"
        done = self.stress(f"--faults 30 --kinds kill --power-loss 1 --ignore-syncs {one_copy}")
        for folder in re.findall("are kept in (.*)", done.stdout):
            shutil.rmtree(folder)
        self.assertEqual(done.returncode, 1, done.stdout + done.stderr)
        # Whichever client meets the loss first reports it.
        # An id's last few writes follow, and all of those may have failed.
        loss = r"(lost writes|points back|acknowledged version).*\n(.*\n)*? *id "
        too_few = r"reported \d+ points, not|gave \d+ of the \d+ points"
        self.assertRegex(done.stdout, rf"VIOLATION .*({loss}|{too_few})")

    def test_it_says_so_if_it_may_not_make_namespaces(self):
        # Root in a user namespace of its own, but with no capability.
        prefix = ["unshare", "--user", "--map-root-user", "setpriv", "--bounding-set=-all"]
        if subprocess.run([*prefix, "true"], capture_output=True).returncode != 0:
            self.skipTest("no user namespaces")
        done = self.stress("--faults 1", prefix)
        self.assertEqual(done.returncode, 2, done.stdout + done.stderr)
        self.assertIn(NO_NAMESPACES, done.stderr)

    def test_wrong_usage(self):
        for flags in ("--power-loss 2", "--replicas 4", "--kinds kill,flood"):
            done = self.stress(flags)
            self.assertEqual(done.returncode, 2)
            self.assertIn(flags.split()[0], done.stderr.splitlines()[-1])


if __name__ == "__main__":
    unittest.main()
