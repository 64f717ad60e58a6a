"""Clusters whose files rot or lose their ends, while their server runs and while it is down."""

import json
import os
import random
import re
import signal
import unittest

from tests.operations.support import Web
from tests.tools.harness import (
    CommandTest,
    Workspace,
    json_lines,
    nearest,
    random_rows,
    wait_until,
)

DIMENSION = 16
DATABASE_FILES = ("*.sst", "*.log", "MANIFEST-*", "CURRENT", "LEDGER")
NODE_FILES = (
    "segments/*.seg",
    "segments/*.pts",
    *(f"meta/{name}" for name in DATABASE_FILES),
    "identity",
)
CATALOG_FILES = tuple(f"catalog/{'ab'[i % 2]}/{name}" for i, name in enumerate(DATABASE_FILES))


def flip(path, offset=None):
    with path.open("r+b") as file:
        offset = path.stat().st_size // 2 if offset is None else offset
        old = os.pread(file.fileno(), 4, offset)
        os.pwrite(file.fileno(), bytes(byte ^ 0x55 for byte in old), offset)
        os.fsync(file.fileno())


def cut(path):
    os.truncate(path, path.stat().st_size // 2)


class DamageCase(CommandTest):
    def start(self, replicas, **variables):
        self.space = Workspace(self.addCleanup)
        self.space.variables |= variables
        self.processes = self.space.up("--nodes", replicas)
        self.random = random.Random(1)
        self.points = {}
        flags = ("--shards", 1, "--replicas", replicas, "--memory", "40%")
        self.space.text("import", "points", self.new_points(range(1500)), *flags)
        # After a restart the manifest and the catalog are in RocksDB's tables.
        self.space.text("down", "--data", self.space.data)
        self.bring_up()

    def bring_up(self):
        self.processes = self.space.up()

    def kill(self, name, how=signal.SIGKILL):
        pid = self.processes[name]["pid"]
        os.kill(pid, how)
        wait_until(lambda: not is_running(pid))

    def new_points(self, ids):
        vectors = random_rows(len(ids), DIMENSION, self.random.random())
        for number, vector in zip(ids, vectors, strict=True):
            payload = {"mark": self.random.randbytes(12).hex()}
            self.points[number] = {"id": number, "vector": vector, "payload": payload}
        return self.space.write("points.jsonl", json_lines(self.points[number] for number in ids))

    def write(self):
        """Replaces some points, and deletes one."""
        gone, *replaced = self.random.sample(sorted(self.points), 8)
        self.space.text("upsert", "points", self.new_points(replaced))
        self.space.text("delete", "points", gone)
        del self.points[gone]

    def largest(self, server, pattern):
        return max((self.space.data / server).glob(pattern), key=lambda path: path.stat().st_size)

    def exact_search(self):
        (query,) = random_rows(1, DIMENSION, self.random.random())
        ids = sorted(self.points)
        right = nearest([self.points[number]["vector"] for number in ids], query, 10)
        for hit in right:
            hit["id"] = ids[hit["id"]]
            hit["payload"] = self.points[hit["id"]]["payload"]
        return ("search", "points", "--exact", "--vector", ",".join(map(str, query))), right

    def assert_answers_are_right(self):
        words, right = self.exact_search()
        self.assertEqual(self.space.json(*words)["hits"], right)
        exported = map(json.loads, self.space.text("export", "points", "-").splitlines())
        self.assertEqual({point["id"]: point for point in exported}, self.points)

    def check(self):
        return json.loads(self.space.run("check", "--json").stdout)

    def assert_check_names(self, path):
        name = str(path.relative_to(self.space.data))
        report = self.check()
        self.assertIn(name, "\n".join(report["problems"] + report["repairs"]))

    def await_healing(self):
        wait_until(lambda: self.check()["ok"])
        for name, process in self.processes.items():
            self.assertTrue(is_running(process["pid"]), name)


def is_running(pid):
    try:
        with open(f"/proc/{pid}/stat") as stat:
            return (
                stat.read().rpartition(") ")[2][0] != "Z"
                or len(os.listdir(f"/proc/{pid}/task")) > 1
            )
    except (FileNotFoundError, ProcessLookupError):
        return False


class TwoReplicasTest(DamageCase):
    def damage_each(self, server, patterns, while_down):
        for pattern in patterns:
            for spoil in (flip, cut):
                with self.subTest(pattern=pattern, how=spoil.__name__):
                    self.write()
                    if while_down:
                        # A kill can leave a compaction's table, which is no part of the database.
                        self.kill(server, signal.SIGTERM if ".sst" in pattern else signal.SIGKILL)
                    path = self.largest(server, pattern)
                    spoil(path)
                    if while_down:
                        self.bring_up()
                    self.assert_check_names(path)
                    self.assert_answers_are_right()
                    self.await_healing()
                    self.assert_check_names(path)

    def assert_serves_alone(self, other):
        self.kill(other)
        self.write()
        self.assert_answers_are_right()

    def test_a_running_node_is_repaired(self):
        self.start(replicas=2)
        self.damage_each("node-0", NODE_FILES, while_down=False)
        self.assert_serves_alone("node-1")

    def test_a_node_is_repaired_as_it_starts(self):
        self.start(replicas=2)
        self.damage_each("node-0", NODE_FILES, while_down=True)
        self.assert_serves_alone("node-1")

    def test_the_catalog_is_repaired(self):
        self.start(replicas=1)
        self.damage_each("coordinator", CATALOG_FILES, while_down=False)
        self.damage_each("coordinator", CATALOG_FILES, while_down=True)

    def await_new_segment(self, path):
        wait_until(lambda: not path.exists() and self.space.json("status")["degraded_shards"] == 0)
        self.await_healing()
        self.assertIn(path.name, "\n".join(self.check()["repairs"]))

    def test_a_search_that_meets_a_bad_block_is_answered_and_starts_the_repair(self):
        self.start(replicas=2)
        path = self.largest("node-0", "segments/*.seg")
        flip(path, 2 * 4096 + 100)
        for _ in range(4):  # The replicas take turns.
            words, right = self.exact_search()
            self.assertEqual(self.space.json(*words)["hits"], right)
        self.await_new_segment(path)
        self.assert_serves_alone("node-1")

    def test_the_scrub_finds_rot_that_nothing_reads(self):
        self.start(replicas=2, SCRUB_INTERVAL="200ms")
        segment = self.largest("node-0", "segments/*.seg")
        flip(segment)
        self.await_new_segment(segment)
        table = self.largest("node-1", "meta/*.sst")
        flip(table)
        log = self.space.data / "node-1/log"
        wait_until(lambda: "meta/ was written again" in log.read_text())
        self.await_healing()
        self.assert_answers_are_right()
        web = Web(self.processes["node-0"]["address"])
        self.assertGreater(web.metrics()["gorgeous_scrubbed_bytes_total"], 0)

    def test_two_damaged_replicas_both_stay_and_cover_for_each_other(self):
        self.start(replicas=2)
        paths = [self.largest(f"node-{i}", "segments/*.seg") for i in range(2)]
        for page, path in enumerate(paths, 1):
            flip(path, page * 4096 + 100)
        for _ in range(2):
            self.assertEqual(len(self.check()["problems"]), 2)
            self.write()
        wait_until(lambda: self.space.text("describe", "points").count("damaged") == 2)
        replicas = self.space.json("describe", "points")["shards"][0]["replicas"]
        self.assertTrue(all(each["serving"] and ".seg" in each["damage"] for each in replicas))
        self.assertTrue(all(path.exists() for path in paths))


class OneReplicaTest(DamageCase):
    def setUp(self):
        self.start(replicas=1)

    def test_a_bad_block_fails_only_what_needs_it(self):
        path = self.largest("node-0", "segments/*.seg")
        flip(path, 2 * 4096 + 100)
        self.assert_fails(self.exact_search()[0], f"{path.name}: page 2: checksum mismatch")
        wait_until(lambda: path.name in self.space.text("describe", "points"))
        self.write()
        self.assertEqual(self.space.json("count", "points"), len(self.points))

    def test_a_running_node_loses_nothing_with_its_log_or_manifest(self):
        for pattern in ("meta/*.log", "meta/MANIFEST-*"):
            self.write()
            path = self.largest("node-0", pattern)
            cut(path)
            self.assert_check_names(path)
            self.await_healing()
            self.assert_answers_are_right()
        self.assertFalse((self.space.data / "node-0/damaged").exists())

    def test_writes_that_a_cut_log_has_lost_are_missed_until_the_user_accepts_that(self):
        self.write()
        log = self.largest("node-0", "meta/*.log")
        size, points = log.stat().st_size, dict(self.points)
        self.write()
        self.kill("node-0")
        os.truncate(log, size)
        self.bring_up()
        refusal = self.space.run("count", "points").stderr
        (collection,) = re.findall(rf"{log.name} is cut short.*--accept-lost-writes=(\w+)", refusal)
        self.assertIn("node-0/damaged, until you remove that", self.space.text("status"))

        self.kill("node-0")
        self.space.variables["ACCEPT_LOST_WRITES"] = collection
        self.bring_up()
        self.await_healing()
        self.points = points
        self.write()
        self.assert_answers_are_right()

    def test_a_node_that_loses_its_database_keeps_its_segments_and_serves_new_collections(self):
        self.kill("node-0")
        segment = self.largest("node-0", "segments/*.seg")
        manifest = self.largest("node-0", "meta/MANIFEST-*")
        flip(manifest, 10)
        self.bring_up()
        self.assert_fails(["count", "points"], manifest.name)
        self.assertEqual(self.space.json("status")["unavailable_shards"], 1)
        self.assertEqual(self.largest("node-0", "damaged/*/segments/*").name, segment.name)
        self.space.text("drop", "points", "--yes")
        self.points = {}
        self.space.text("import", "points", self.new_points(range(20)))
        self.assert_answers_are_right()

    def test_files_that_hold_no_data_may_rot(self):
        self.write()
        self.space.text("down", "--data", self.space.data)
        for name in ("OPTIONS-*", "IDENTITY", "RESERVE"):
            for path in self.space.data.rglob(name):
                (flip if "node-0" in path.parts else cut)(path)
        self.bring_up()
        self.assert_answers_are_right()
        self.assertTrue(self.check()["ok"])


if __name__ == "__main__":
    unittest.main()
