"""A node whose disk fills. The disk is a small tmpfs that only the node has mounted."""

import os
import subprocess
import unittest
from pathlib import Path

from tests.operations.support import Server, import_rows
from tests.tools.harness import CommandTest, Workspace, json_lines, wait_until

OWN_MOUNTS = ("unshare", "--map-root-user", "--mount")
MOUNT_AND_RUN = 'mount -t tmpfs -o size=32m small "$0" && exec "$@"'


def can_mount():
    probe = subprocess.run([*OWN_MOUNTS, "sh", "-c", MOUNT_AND_RUN, "/tmp", "true"], check=False)
    return probe.returncode == 0


@unittest.skipUnless(can_mount(), "needs a mount namespace of its own")
class FullDiskTest(CommandTest):
    def setUp(self):
        self.space = Workspace(self.addCleanup)
        self.space.address = Server(self, "gorgeous-coordinator", "coordinator").address
        folder = self.space.path / "node"
        folder.mkdir()
        prefix = (*OWN_MOUNTS, "sh", "-c", MOUNT_AND_RUN, folder)
        self.node = Server(self, "gorgeous-shard", "node", "--buffer-size", "16KiB", prefix=prefix)
        wait_until(lambda: self.space.json("status")["nodes"])
        self.filler = Path(f"/proc/{self.node.process.pid}/root{folder}/filler")
        self.rows = import_rows(self.space, "points", 1000)

    def fill_disk(self):
        with self.filler.open("wb", buffering=0) as file, self.assertRaisesRegex(OSError, "space"):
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
            self.assertRegex(self.space.run(*write).stderr, "is full|No space left")
        self.assertEqual(self.nearest(self.rows[5]), 5)
        self.assertEqual(self.nearest([3000] * 8), 2000)
        self.assertEqual(self.space.json("count", "points"), 1001)

        self.filler.unlink()
        self.space.text(*self.upsert(range(3000, 3100)))
        self.space.text("rebuild", "points")
        self.assertEqual(self.nearest([3000] * 8), 3000)
        self.assertEqual(self.space.json("count", "points"), 1101)
        self.space.text("check")
        self.assertIsNone(self.node.process.poll(), self.node.log)

    def test_a_drop_makes_room(self):
        import_rows(self.space, "large", 400, dimension=4096)
        self.fill_disk()
        os.truncate(self.filler, self.filler.stat().st_size - (7 << 20))
        self.assert_fails(self.upsert([2000]), "is full")
        self.space.text("drop", "large", "--yes")
        self.space.text(*self.upsert([2000]))


if __name__ == "__main__":
    unittest.main()
