"""`gorgeous check`, on clusters that are healthy, damaged or short of a node."""

import json
import os
import signal
import unittest
from typing import Any

from tests.tools.harness import CommandTest, Workspace, bin_file, random_rows, wait_until


class CheckCommandTest(CommandTest):
    def setUp(self) -> None:
        self.space = Workspace(self.addCleanup)
        self.processes = self.space.up("--nodes", 2)
        file = self.space.write("rows.fbin", bin_file(random_rows(1000, 16, seed=1)))
        self.space.text("import", "books", file)

    def failed_check(self, *words: object) -> Any:
        done = self.space.run("check", *words, "--json")
        self.assertEqual(done.returncode, 1, done.stdout)
        self.assertRegex(done.stderr, r"found \d+ problem")
        return json.loads(done.stdout)

    def test_passes_a_healthy_cluster_and_names_a_damaged_file(self) -> None:
        self.space.text("create", "empty", "--dim", 1, "--shards", 1)
        report = self.space.json("check")
        self.assertEqual((report["ok"], report["problems"], len(report["shards"])), (True, [], 3))
        self.assertEqual(sum(shard["points"] for shard in report["shards"]), 1000)
        self.assertRegex(self.space.text("check", "books"), r"books +1 .* sound\n\nNothing is")
        self.assert_fails(["check", "absent"], "absent")

        files = (self.space.data / "node-0").rglob("*.seg")
        segment = max(files, key=lambda file: file.stat().st_size)
        with segment.open("r+b") as file:
            file.seek(segment.stat().st_size // 2)
            file.write(b"rot" * 10)
            file.flush()
            os.fsync(file.fileno())
        self.assertRegex(self.failed_check()["problems"][0], f"^books, shard .*{segment.name}")
        self.assertIn(segment.name, self.space.run("check", "books").stdout)
        self.assertTrue(self.space.json("check", "empty")["ok"])

    def test_names_a_dead_node_and_its_shard(self) -> None:
        node = self.processes["node-1"]
        os.kill(node["pid"], signal.SIGKILL)
        wait_until(lambda: not all(node["live"] for node in self.space.json("status")["nodes"]))
        down, unchecked = self.failed_check()["problems"]
        self.assertIn(f"{node['address']} is down", down)
        self.assertRegex(unchecked, r"^books, shard \d: ")


if __name__ == "__main__":
    unittest.main()
