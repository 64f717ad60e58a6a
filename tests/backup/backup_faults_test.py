"""Backups and restores among damaged files, full disks and processes that end."""

import os
import resource
import signal
import subprocess
import unittest
from pathlib import Path

from tests.backup.support import BackupCase, make_points, size_of
from tests.operations.full_disk_test import MOUNT_AND_RUN, OWN_MOUNTS, can_mount
from tests.tools.harness import finish, wait_until


class FolderFaultsTest(BackupCase):
    nodes = 2

    def back_up_and_go_on(self):
        """Returns the points of the backup, and those that the collection has since."""
        before = self.write("import", make_points(range(300), seed=1))
        self.space.text(*self.backup)
        return before, before | self.write("upsert", make_points(range(250, 700), seed=2))

    def test_a_damaged_file_is_named_and_nothing_is_restored(self):
        _, points = self.back_up_and_go_on()
        self.space.text(*self.backup)
        verify = ("restore", "any", self.folder, "--verify-only", "--coordinator", "none")
        for kind in ("manifest", "points", "marks"):
            file = next(self.folder.glob(f"*.{kind}"))
            intact = file.read_bytes()
            flipped = bytearray(intact)
            flipped[len(intact) // 2] ^= 0x10
            for damaged in (flipped, intact[:-1], b""):
                with self.subTest(kind=kind, size=len(damaged)):
                    file.write_bytes(damaged)
                    self.assert_fails(
                        ["restore", "damaged", self.folder], f"{file.name} is damaged"
                    )
                    self.assert_fails(verify, f"{file.name} is damaged")
            file.write_bytes(intact)
        self.assertEqual(self.space.lines("jobs", "damaged"), [])
        self.assertEqual(self.space.json(*verify)["size_bytes"], size_of(self.folder))

        file = next(self.folder.glob("*.points"))
        os.truncate(file, 100)
        self.assertRegex(self.space.run(*self.backup).stderr, f"{file.name} .* copied again")
        self.assertEqual(self.restored(), points)

    def test_a_backup_that_is_killed_in_a_write_leaves_the_previous_one(self):
        before, after = self.back_up_and_go_on()

        def die_at_long_files():
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

        done = finish(self.space.start(*self.backup, preexec_fn=die_at_long_files))
        self.assertEqual(done.returncode, -signal.SIGXFSZ)
        self.assertEqual((self.folder / "backup.draft").stat().st_size, 2000)
        self.assertEqual(self.restored(), before)
        self.assertEqual(self.space.json(*self.backup)["size_bytes"], size_of(self.folder))
        self.assertEqual(self.restored(), after)
        killed = self.space.lines("jobs", self.name)[-2]
        self.assertEqual(killed["error_message"], "the client has gone")

    def test_a_second_backup_is_refused_and_ctrl_c_ends_the_first(self):
        before, _ = self.back_up_and_go_on()
        client = self.connect()
        # The command waits for this job, with the folder locked.
        job = client.beginBackup(self.api.BeginBackupRequest(self.name)).job
        first = self.space.start(*self.backup)
        wait_until(lambda: f" {first.pid} " in Path("/proc/locks").read_text())
        self.assert_fails(self.backup, "in use by another backup")
        first.send_signal(signal.SIGINT)
        client.cancelJob(self.api.CancelJobRequest(job.id))
        done = finish(first)
        self.assertEqual((done.returncode, done.stderr), (1, "gorgeous: interrupted\n"))
        self.assertEqual(self.restored(), before)

    @unittest.skipUnless(can_mount(), "needs a mount namespace of its own")
    def test_a_full_disk_leaves_the_previous_backup(self):
        self.folder.mkdir(parents=True)
        script = ("sh", "-c", MOUNT_AND_RUN, self.folder, "sh", "-c", "echo && exec cat")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        mounter = self.enterContext(subprocess.Popen([*OWN_MOUNTS, *script], **pipes))
        mounter.stdout.readline()
        disk = Path(f"/proc/{mounter.pid}/root{self.folder}")
        self.folder = disk / "backup"
        self.backup = ("backup", self.name, self.folder)
        before, after = self.back_up_and_go_on()
        files = set(self.folder.iterdir())
        space = os.statvfs(disk)
        (disk / "filler").write_bytes(bytes(space.f_bavail * space.f_bsize - 20480))
        self.assert_fails(self.backup, "No space left.*changed nothing")
        self.assertEqual(set(self.folder.iterdir()), files)
        self.assertEqual(self.restored(), before)
        (disk / "filler").unlink()
        self.space.text(*self.backup)
        self.assertEqual(self.restored(), after)


class ClusterFaultsTest(BackupCase):
    nodes = 2
    buffer_size = "64KiB"

    def segments(self):
        return set(self.space.data.glob("node-*/segments/*.seg"))

    def damage(self, spared):
        """Corrupts one segment file, and returns it."""
        segment = min(self.segments() - spared)
        with segment.open("r+b") as file:
            file.seek(4096 + 100)
            file.write(b"rot" * 100)
        return segment

    def import_and_damage(self, *flags):
        others = self.segments()
        points = self.write("import", make_points(range(200), seed=1), "--shards", 1, *flags)
        return points, self.damage(others)

    def back_up_from_each_replica(self, points):
        """Takes two backups, which start with different replicas. Returns the notes of both."""
        folders = (self.folder / "first", self.folder / "second")
        notes = "".join(self.space.run("backup", self.name, each).stderr for each in folders)
        for folder in folders:
            self.assertEqual(self.restored(folder=folder), points)
        return notes

    def kill(self, name):
        os.kill(int((self.space.data / name / "pid").read_text()), signal.SIGKILL)

    def restart(self):
        def serving():
            self.space.text("up", "--data", self.space.data, "--detach")
            return self.space.run("count", self.name).returncode == 0

        wait_until(serving)

    def test_a_damaged_block_fails_the_backup(self):
        _, segment = self.import_and_damage()
        self.assert_fails(self.backup, f"{segment.name}.*checksum")
        self.assertFalse(self.folder.exists())

    def test_a_damaged_block_is_read_from_another_replica(self):
        points, _ = self.import_and_damage("--replicas", 2)
        self.assertNotIn("starting over", self.back_up_from_each_replica(points))

    def test_a_backup_starts_over_when_only_one_replica_has_the_damaged_part(self):
        self.space.text("create", self.name, "--dim", 8, "--shards", 1, "--replicas", 2)
        others = self.segments()
        # Each replica flushes these into a segment of its own.
        points = self.write("upsert", make_points(range(300), seed=1))

        def flushed():
            replicas = self.space.json("describe", self.name)["shards"][0]["replicas"]
            return all(each["segments"] == 1 and not each["merging"] for each in replicas)

        wait_until(flushed)
        self.damage(others)
        self.assertIn("starting over", self.back_up_from_each_replica(points))

    def test_a_backup_outlives_a_node_but_not_the_coordinator(self):
        points = self.write("import", make_points(range(400), seed=1), "--replicas", 2)
        points |= self.write("upsert", make_points(range(390, 410), seed=2))
        client = self.connect()
        begun = client.beginBackup(self.api.BeginBackupRequest(self.name))
        self.kill("node-0")
        self.assertEqual(self.read_parts(client, begun), points)

        self.kill("coordinator")
        self.restart()
        self.assertIn("restarted", self.space.lines("jobs", self.name)[-1]["error_message"])
        self.kill("node-1")
        self.addCleanup(self.restart)
        self.space.text(*self.backup)
        self.assertEqual(self.restored(), points)


if __name__ == "__main__":
    unittest.main()
