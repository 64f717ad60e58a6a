"""The stress tool on a real cluster: a short run passes, and one on disks that lie does not."""

import re
import shutil
import subprocess
import sys
import unittest

from tests.tools.harness import BUILD


class RunTest(unittest.TestCase):
    def stress(self, *flags):
        command = [sys.executable, "-B", "-m", "tools.stress", "--build", BUILD, *map(str, flags)]
        return subprocess.run(command, capture_output=True, text=True)

    def test_a_short_run_passes(self):
        done = self.stress("--kills", 30)
        self.assertEqual(done.returncode, 0, done.stdout + done.stderr)
        self.assertRegex(done.stdout, r"(?s)^seed \d+\n.*at a crash point.*PASSED")

    def test_disks_that_ignore_syncs_lose_writes(self):
        done = self.stress("--kills", 30, "--power-loss", 1, "--ignore-syncs", "--no-jobs")
        for folder in re.findall("are kept in (.*)", done.stdout):
            shutil.rmtree(folder)
        self.assertEqual(done.returncode, 1, done.stdout + done.stderr)
        self.assertRegex(done.stdout, r"VIOLATION .*\d+ (lost writes|deleted points back)")
        self.assertIn("(acknowledged)", done.stdout)

    def test_wrong_usage(self):
        self.assertEqual(self.stress("--power-loss", 2).returncode, 2)


if __name__ == "__main__":
    unittest.main()
