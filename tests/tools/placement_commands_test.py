"""Replicas and partitioning as the command shows them, and reshard, move, drain and rebalance."""

import json
import os
import signal
import unittest
from collections import Counter
from typing import Any

from tests.tools.harness import (
    CommandTest,
    Workspace,
    bin_file,
    freeze,
    json_lines,
    nearest,
    random_rows,
    wait_until,
)

ROWS = random_rows(1000, 8, seed=1)


class PlacementCommandsTest(CommandTest):
    def setUp(self) -> None:
        self.space = Workspace(self.addCleanup)
        processes = self.space.up("--nodes", 3)
        del processes["coordinator"]
        self.pids = {process["address"]: process["pid"] for process in processes.values()}
        self.file = self.space.write("rows.fbin", bin_file(ROWS))

    def places(self, name: str = "books") -> list[list[str]]:
        """The addresses of each shard's replicas."""
        shards = self.space.json("describe", name)["shards"]
        return [sorted(each["node_address"] for each in shard["replicas"]) for shard in shards]

    def node(self, address: str) -> Any:
        (node,) = (n for n in self.space.json("status")["nodes"] if n["address"] == address)
        return node

    def kill(self, address: str) -> None:
        os.kill(self.pids[address], signal.SIGKILL)
        wait_until(lambda: not self.node(address)["live"])

    def assert_whole(self) -> None:
        found = self.space.json("search", "books", "--vector", ROWS[7], "--exact")
        self.assertEqual(found["hits"], nearest(ROWS, ROWS[7], 10))
        self.assertEqual(self.space.json("count", "books"), len(ROWS))
        self.assertIn("Nothing is wrong", self.space.text("check"))

    def test_reshard_changes_only_what_it_is_given(self) -> None:
        def sharding() -> tuple[object, ...]:
            info = self.space.json("describe", "books")
            settings = (info["config"][key] for key in ("shards", "replicas", "partitioning"))
            return (*settings, info["centroids"] > 0)

        self.space.text("import", "books", self.file, "--partition", "hash")
        self.assertEqual(sharding(), (3, 1, "hash", False))
        job = self.space.json("reshard", "books", "--shards", 5, "--replicas", 2)
        self.assertEqual((job["kind"], job["state"], job["rows"]), ("reshard", "succeeded", 1000))
        self.assertEqual(sharding(), (5, 2, "hash", False))
        self.assertEqual([len(set(nodes)) for nodes in self.places()], [2] * 5)

        done = self.space.run("reshard", "books", "--partition", "similarity")
        self.assertIn("Resharded 1,000 points of books", done.stdout)
        self.assertNotIn("placed by id", done.stderr)
        self.assertEqual(sharding(), (5, 2, "similarity", True))
        self.assert_whole()

        info = self.space.json("describe", "books")
        largest = max(shard["points"] for shard in info["shards"])
        self.assertAlmostEqual(info["imbalance"], largest / 200)
        text = self.space.text("describe", "books")
        self.assertIn(f"5, by similarity, with {info['centroids']:,} centroids", text)
        self.assertIn(f"the largest shard has {info['imbalance']:.2f} times the mean", text)
        self.assertEqual(text.count("  serving"), 10)

        too_many = "4 replicas .* has 3"
        self.assert_fails(["reshard", "books", "--replicas", 4], too_many)
        self.assert_fails(["create", "more", "--dim", 2, "--replicas", 4], too_many)
        self.assert_fails(["import", "more", self.file, "--replicas", 4], too_many)
        self.assert_fails(["reshard", "more"], "more")

    def test_an_import_says_when_points_are_placed_by_id(self) -> None:
        few = self.space.write("few.fbin", bin_file(ROWS[:20]))
        for name, words, noted in (
            ("few", [few], True),
            ("one", [few, "--shards", 1], False),
            ("hashed", [few, "--partition", "hash"], False),
            ("enough", [self.file], False),
        ):
            with self.subTest(name):
                done = self.space.run("import", name, *words, "--json")
                self.assertEqual(json.loads(done.stdout)["state"], "succeeded")
                self.assertEqual("placed by id" in done.stderr, noted, done.stderr)
                self.assertEqual("by id until" in self.space.text("describe", name), noted)

    def test_move_takes_a_node_by_its_address_or_id(self) -> None:
        self.space.text("import", "books", self.file, "--shards", 1, "--replicas", 2)
        ((first, second),) = self.places()
        (free,) = self.pids.keys() - {first, second}
        move = ["move", "books", "--shard", 0]
        self.assert_fails([*move, "--to", free], "2 replicas")
        self.assert_fails([*move, "--from", first, "--to", second], "already")
        self.assert_fails([*move, "--from", first, "--to", "nowhere"], "nowhere")
        self.assert_fails(["move", "books", "--shard", 1, "--to", free], "shard 1")

        text = self.space.text(*move, "--from", first, "--to", self.node(free)["node_id"][:10])
        self.assertIn("Moved a replica with 1,000 points of books", text)
        self.assertEqual(self.places(), [sorted([second, free])])

        job = self.space.json(*move, "--from", second, "--to", first, "--detach")
        wait_until(lambda: self.space.lines("jobs", "books")[-1]["state"] != "running")
        self.assertRegex(self.space.text("jobs"), rf"{job['id']} +move +books +succeeded")
        self.assertEqual(self.places(), [sorted([first, free])])
        self.assert_whole()

    def test_a_move_under_way_is_shown_and_can_be_cancelled(self) -> None:
        self.space.text("import", "books", self.file, "--shards", 1)
        ((source,),) = self.places()
        target = min(self.pids.keys() - {source})

        # A frozen node holds the move up, if that begins while the node still counts as live.
        def begin() -> bool:
            os.kill(self.pids[target], signal.SIGCONT)
            wait_until(lambda: self.node(target)["live"])
            freeze(self.pids[target])
            done = self.space.run("move", "books", "--shard", 0, "--to", target, "--detach")
            return done.returncode == 0

        wait_until(begin)
        wait_until(lambda: f"replacing {source}" in self.space.text("describe", "books"))
        (shard,) = self.space.json("describe", "books")["shards"]
        (new,) = (each for each in shard["replicas"] if not each["in_sync"])
        self.assertEqual(new["node_address"], target)
        self.assertEqual(new["replaces_node_id"], self.node(source)["node_id"])

        job = self.space.lines("jobs", "books")[-1]
        self.assertEqual(self.space.json("jobs", "--cancel", job["id"])["state"], "cancelled")
        self.assertEqual(self.places(), [[source]])
        os.kill(self.pids[target], signal.SIGCONT)
        wait_until(lambda: self.node(target)["live"])
        self.assert_whole()

    def test_drain_empties_a_node_and_rebalance_fills_it_again(self) -> None:
        def replicas_by_node() -> Counter[str]:
            return Counter(address for shard in self.places() for address in shard)

        self.space.text("import", "books", self.file, "--replicas", 2)
        first, second, third = self.pids
        job = self.space.json("drain", first)
        self.assertEqual((job["kind"], job["collection"], job["state"]), ("drain", "", "succeeded"))
        self.assertRegex(self.space.text("jobs"), r"drain +- +succeeded")
        self.assertRegex(self.space.text("status"), rf"{first} +live, drained +0 ")
        self.assert_fails(["drain", second], "no other node")
        self.assertFalse(self.node(second)["drained"])
        self.space.text("rebalance")
        self.assertEqual(replicas_by_node(), {second: 3, third: 3})

        self.assertEqual(self.space.json("drain", first, "--undo"), {"undrained": first})
        self.assertIn("Rebalanced the cluster", self.space.text("rebalance"))
        self.assertEqual(replicas_by_node(), {first: 2, second: 2, third: 2})
        self.assert_whole()

        # A dead node can be drained too, and is then no fault.
        self.kill(third)
        self.assertIn("Drained the node", self.space.text("drain", third))
        self.assertRegex(self.space.text("status"), rf"{third} +down, drained +0 ")
        self.assert_whole()

    def test_a_lost_replica_is_shown_until_it_has_caught_up(self) -> None:
        self.space.text("import", "books", self.file, "--shards", 1, "--replicas", 2)
        ((lost, kept),) = self.places()
        lost_id = self.node(lost)["node_id"]
        self.kill(lost)
        point = self.space.write("point.jsonl", json_lines([{"id": 0, "vector": ROWS[0]}]))
        self.space.text("upsert", "books", point)

        status = self.space.json("status")
        self.assertEqual((status["degraded_shards"], status["unavailable_shards"]), (1, 0))
        self.assertEqual((status["catalog"], status["coordinators"]), ("rocksdb", []))
        self.assertIn("warning: 1 shard degraded", self.space.text("status"))
        text = self.space.text("describe", "books")
        self.assertRegex(text, rf"{lost} .* out of sync")
        self.assertRegex(text, rf"{kept} .*  serving")
        done = self.space.run("check", "books", "--json")
        self.assertEqual(done.returncode, 1)
        (problem,) = json.loads(done.stdout)["problems"]
        self.assertRegex(problem, f"^books, shard 0: .*({lost_id}|{lost})")

        # The replica on the dead node is stale, so the other is the last in sync.
        self.kill(kept)
        self.assert_fails(["drain", kept], "last copy .* not live")
        self.space.up()
        wait_until(lambda: self.space.json("status")["degraded_shards"] == 0)
        self.assert_whole()


if __name__ == "__main__":
    unittest.main()
