"""Servers whose disk fills. The disk is a small tmpfs that only they have mounted."""

import os
import resource
import subprocess
import unittest
from functools import partial
from pathlib import Path

from tests.operations.support import Server, Web, import_rows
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

    def test_searches_go_on_and_writes_resume_once_there_is_free_space(self):
        self.space.text(*self.upsert([2000]))
        self.fill_disk()
        for write in (self.upsert([3000]), ["delete", "points", 5], ["rebuild", "points"]):
            self.assertRegex(self.space.run(*write).stderr, "is full")
        path = "/v1/collections/points/points/delete"
        refused = Web(self.space.address).ask("POST", path, '{"ids": [5]}')
        self.assertEqual((refused.status, refused.json["error"]["code"]), (507, "disk_full"))
        wait_until(lambda: "is full" in self.space.text("status"))
        self.assertEqual(self.nearest(self.rows[5]), 5)
        self.assertEqual(self.nearest([3000] * 8), 2000)
        self.assertEqual(self.space.json("count", "points"), 1001)
        self.assertEqual(
            self.space.json("backup", "points", self.space.path / "copy")["points"], 1001
        )

        self.filler.unlink()
        self.space.text(*self.upsert(range(3000, 3100)))
        self.space.text("rebuild", "points")
        self.assertEqual(self.nearest([3000] * 8), 3000)
        self.assertEqual(self.space.json("count", "points"), 1101)
        self.space.text("check")
        self.assertIsNone(self.node.process.poll(), self.node.log)

    def test_a_drop_frees_space(self):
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
        wait_until(lambda: self.space.json("status")["nodes"][0]["memory_bytes"] == 0)
        wait_until(lambda: not any(self.node.folder.glob("segments/*")))

    def test_a_rebuild_and_a_merge_wait_for_free_space_while_writes_go_on(self):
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

    def test_writes_resume_after_one_fails_on_a_disk_that_seemed_to_have_free_space(self):
        """As under a quota, which the free space does not show."""
        for first, server in ((2000, self.node), (4000, self.coordinator)):
            self.space.text(*self.upsert([first]))
            limit = partial(resource.prlimit, server.process.pid, resource.RLIMIT_FSIZE)
            before = limit((1, resource.RLIM_INFINITY))
            writes = (self.upsert([first + 1]), ["alias", f"alias{first}", "points"])
            for _ in range(3):
                self.assertIn("too large", "".join(self.space.run(*each).stderr for each in writes))
            self.assertEqual(self.nearest([first - 1] * 8), first)
            limit(before)
            for write in writes:
                wait_until(partial(self.succeeds, *write))
        self.assertEqual(self.space.json("count", "points"), 1004)
        self.space.text("check")
        self.assertIsNone(self.node.process.poll(), self.node.log)


if __name__ == "__main__":
    unittest.main()
