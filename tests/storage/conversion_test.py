"""The segments of release 0.1.0 get point files in the background, whatever interrupts that."""

import json
import lzma
import tarfile
import unittest
from pathlib import Path

from tests.tools.harness import CommandTest, Workspace, wait_until

RELEASE = Path(__file__).parents[1] / "release/0.1.0"


class ConversionTest(CommandTest):
    def setUp(self):
        self.space = Workspace(self.addCleanup)
        with tarfile.open(RELEASE / "cluster.tar.xz") as tar:
            tar.extractall(self.space.path)

    def is_converted(self):
        indexes = list(self.space.data.glob("node-*/segments/*.seg"))
        return indexes and all(path.with_suffix(".pts").exists() for path in indexes)

    def crash_at(self, point):
        """`up` fails if a node dies before the cluster serves, so its outcome does not count."""
        self.space.variables["CRASH_AT"] = point
        self.space.run("up", "--data", self.space.data, "--port", 0, "--detach")
        logs = list(self.space.data.glob("node-*/log"))
        wait_until(lambda: any(point.encode() in log.read_bytes() for log in logs))
        self.space.run("down", "--data", self.space.data)
        del self.space.variables["CRASH_AT"]

    def test_crashes_lose_nothing(self):
        for point in ("node-converted", "node-swapped", "node-sweeping"):
            self.crash_at(point)
        self.space.up()
        wait_until(self.is_converted)
        self.assertEqual(self.space.json("check")["problems"], [])
        stored = json.loads(lzma.decompress((RELEASE / "points.json.xz").read_bytes()))
        for name, points in stored.items():
            exported = self.space.lines("export", name, "-")
            self.assertEqual(exported, sorted(points, key=lambda point: point["id"]))


if __name__ == "__main__":
    unittest.main()
