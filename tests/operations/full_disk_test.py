"""Servers whose disk fills. The disk is a small tmpfs that only they have mounted."""

import contextlib
import itertools
import os
import subprocess
import threading
import time
import unittest
from pathlib import Path

from tests.operations.support import Server, import_rows
from tests.tools.harness import CommandTest, Workspace, json_lines, wait_until

OWN_MOUNTS = ("unshare", "--map-root-user", "--mount")
MOUNT_AND_RUN = 'mount -t tmpfs -o size=64m small "$0" && exec "$@"'


def can_mount():
    probe = subprocess.run([*OWN_MOUNTS, "sh", "-c", MOUNT_AND_RUN, "/tmp", "true"], check=False)
    return probe.returncode == 0


@unittest.skipUnless(can_mount(), "needs a mount namespace of its own")
class FullDiskTest(CommandTest):
    def setUp(self):
        self.space = Workspace(self.addCleanup)
        folder = self.space.path / "small"
        folder.mkdir()
        # It keeps the disk while the servers come and go, and ends with its standard input.
        holder = subprocess.Popen(
            [*OWN_MOUNTS, "sh", "-c", MOUNT_AND_RUN, folder, "cat"], stdin=subprocess.PIPE
        )
        self.addCleanup(holder.communicate)
        self.disk = Path(f"/proc/{holder.pid}/root{folder}")
        wait_until(lambda: self.disk.stat().st_dev != folder.stat().st_dev)
        self.inside = ("nsenter", "--preserve-credentials", "-U", "-m", "-t", str(holder.pid))
        self.filler = self.disk / "filler"
        self.start()
        self.rows = import_rows(self.space, "points", 1000)

    def start(self):
        def server(program, name, *flags):
            (self.disk / name / "address").unlink(missing_ok=True)
            flags = ("--data", self.space.path / "small" / name, *flags)
            started = Server(self, program, name, *flags, prefix=self.inside)
            started.folder = self.disk / name
            return started

        self.coordinator = server("gorgeous-coordinator", "coordinator")
        self.space.address = self.coordinator.address
        self.node = server("gorgeous-shard", "node", "--buffer-size", "16KiB")
        wait_until(lambda: any(node["live"] for node in self.space.json("status")["nodes"]))

    def leave_free(self, size):
        self.fill_disk()
        os.truncate(self.filler, self.filler.stat().st_size - size)

    def succeeds(self, *words):
        return self.space.run(*words).returncode == 0

    def fill_disk(self):
        with self.filler.open("ab", buffering=0) as file, self.assertRaisesRegex(OSError, "space"):
            while True:
                file.write(bytes(1 << 16))

    def upsert(self, ids):
        lines = json_lines({"id": number, "vector": [number] * 8} for number in ids)
        return ["upsert", "points", self.space.write("points.jsonl", lines)]

    def nearest(self, vector):
        words = ("search", "points", "--vector", ",".join(map(str, vector)))
        return self.space.json(*words)["hits"][0]["id"]

    def test_searches_go_on_and_writes_resume_once_there_is_room(self):
        self.space.text(*self.upsert([2000]))
        self.fill_disk()
        for write in (self.upsert([3000]), ["delete", "points", 5], ["rebuild", "points"]):
            self.assertRegex(self.space.run(*write).stderr, "is full")
        wait_until(lambda: "is full" in self.space.text("status"))
        self.assertEqual(self.nearest(self.rows[5]), 5)
        self.assertEqual(self.nearest([3000] * 8), 2000)
        self.assertEqual(self.space.json("count", "points"), 1001)
        self.assertEqual(self.space.json("backup", "points", self.space.path / "copy")["points"], 1001)

        self.filler.unlink()
        self.space.text(*self.upsert(range(3000, 3100)))
        self.space.text("rebuild", "points")
        self.assertEqual(self.nearest([3000] * 8), 3000)
        self.assertEqual(self.space.json("count", "points"), 1101)
        self.space.text("check")
        self.assertIsNone(self.node.process.poll(), self.node.log)

    def test_a_drop_makes_room(self):
        import_rows(self.space, "large", 400, dimension=4096)
        self.leave_free(7 << 20)
        self.assert_fails(self.upsert([2000]), "is full")
        self.space.text("drop", "large", "--yes")
        self.space.text(*self.upsert([2000]))

    def test_servers_start_on_a_full_disk_and_a_collection_can_be_dropped_there(self):
        self.space.text(*self.upsert([2000]))
        for _ in range(2):
            self.fill_disk()
            for server in (self.node, self.coordinator):
                server.process.kill()
                server.process.wait()
            self.start()
            self.assertEqual(self.nearest([3000] * 8), 2000)
        self.space.text("drop", "points", "--yes")
        self.assertEqual(self.space.lines("list"), [])
        wait_until(lambda: self.space.json("status")["nodes"][0]["disk_bytes"] == 0)

    def test_a_rebuild_and_a_merge_wait_for_room_while_writes_go_on(self):
        import_rows(self.space, "large", 400, dimension=4096)
        self.leave_free(12 << 20)
        self.assert_fails(["rebuild", "large"], "is full: building the index needs about")
        self.space.text("delete", "large", *range(130))
        wait_until(lambda: "building the index needs about" in self.space.text("status"))
        self.space.text(*self.upsert([2000]))

        self.filler.unlink()
        wait_until(lambda: '"dead_rows": 0' in self.space.text("describe", "large", "--json"))
        self.space.text("rebuild", "large")
        self.assertEqual(self.space.json("count", "large"), 270)

    def test_no_write_is_lost_when_the_disk_fills_under_it(self):
        """The last of the room goes at once, so that writes get past the check for it."""
        acknowledged = []
        done = threading.Event()

        def write():
            for first in itertools.count(10_000, 200):
                if done.is_set():
                    return
                if self.succeeds(*self.upsert(range(first, first + 200)), "--patience", "1s"):
                    acknowledged.append(first)

        writer = threading.Thread(target=write)
        writer.start()
        self.addCleanup(writer.join)
        self.addCleanup(done.set)
        self.leave_free(9 << 20)
        with (self.disk / "last").open("wb") as last:
            end = time.monotonic() + 6
            while time.monotonic() < end:
                disk = os.statvfs(self.disk)
                with contextlib.suppress(OSError):
                    os.posix_fallocate(last.fileno(), 0, disk.f_bavail * disk.f_frsize or 1)
                time.sleep(0.002)
                last.truncate(0)
                time.sleep(0.002)
        self.filler.unlink()
        before = len(acknowledged)
        wait_until(lambda: len(acknowledged) > before + 1)
        done.set()
        writer.join()
        wait_until(lambda: self.succeeds("check"))
        stored = {point["id"] for point in self.space.lines("export", "points", "-")}
        self.assertLessEqual({first + i for first in acknowledged for i in range(200)}, stored)
        self.assertIsNone(self.node.process.poll(), self.node.log)


if __name__ == "__main__":
    unittest.main()
