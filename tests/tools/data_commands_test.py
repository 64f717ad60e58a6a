"""The commands that work on collections, against one cluster of real processes."""

import gzip
import math
import os
import pty
import signal
import struct
import unittest
from pathlib import Path

from tests.tools.harness import (
    CommandTest,
    Workspace,
    bin_file,
    finish,
    nearest,
    pack,
    random_rows,
    wait_until,
)

ROWS = random_rows(3000, 16, seed=1)
QUERIES = random_rows(20, 16, seed=2)
TRUTH = [nearest(ROWS, query, 10) for query in QUERIES]


class DataCommandsTest(CommandTest):
    base: Path
    queries: Path

    @classmethod
    def setUpClass(cls) -> None:
        cls.space = Workspace(cls.addClassCleanup)
        cls.space.up("--nodes", 2)
        cls.base = cls.space.write("base.fbin", bin_file(ROWS))
        cls.queries = cls.space.write("queries.u8bin.gz", gzip.compress(bin_file(QUERIES, "B")))
        cls.space.text("import", "base", cls.base, "--memory", "50%")

    def names(self) -> list[str]:
        return [collection["name"] for collection in self.space.lines("list")]

    def test_exact_search_prints_the_true_neighbours(self) -> None:
        results = self.space.lines("search", "base", "--queries", self.queries, "--exact")
        self.assertEqual([result["hits"] for result in results], TRUTH)
        self.assertEqual(list(results[0]), ["hits", "pages_read", "shards_searched", "partial"])
        self.assertEqual((results[0]["shards_searched"], results[0]["partial"]), (2, False))

        table = self.space.text(
            "search", "base", "--queries", self.queries, "--limit", 2, "--exact"
        )
        self.assertEqual(table.count("Query"), 2)
        self.assertRegex(table, rf"\n +1 +{TRUTH[1][0]['id']} +{TRUTH[1][0]['distance']}\n")

    def test_distances_are_printed_as_float32(self) -> None:
        file = self.space.write("ip.fvecs", struct.pack("<i2f", 2, 0.1, 0))
        self.space.text("import", "ip", file, "--metric=ip")
        line = self.space.text("--json", "search", "ip", "--vector", "-1, 5", "--timeout", "1m")
        self.assertIn('{"hits": [{"id": 0, "distance": 0.1}], ', line)

    def test_bench_scores_alike_with_any_truth(self) -> None:
        bench = ["bench", "base", "--queries", self.queries, "--seconds", 0, "--batch", 3]
        ids = [[hit["id"] for hit in hits] for hits in TRUTH]
        truth = self.space.write("truth.ibin", bin_file(ids, "i"))
        given = self.space.lines(*bench, "--truth", truth, "--queue-size", "10,200")
        computed = self.space.lines(*bench, "--queue-size", "10,200")
        self.assertEqual([line["queue_size"] for line in given], [10, 200])
        self.assertGreaterEqual(min(given[1]["recall"], computed[1]["recall"]), 0.95)
        for line in given:
            self.assertEqual([line[key] for key in ("k", "clients", "batch")], [10, 8, 3])
            self.assertEqual(line["queries"], len(QUERIES))
            self.assertAlmostEqual(line["pages_per_query"], line["pages_read"] / len(QUERIES))
            self.assertTrue(1 <= line["shards_per_query"] <= 2, line)
            self.assertTrue(line["qps"] > 0 and 0 < line["p50_ms"] <= line["p99_ms"], line)

        half_wrong = [[*row[:5], *range(5000, 5005)] for row in ids]
        truth = self.space.write("wrong.ibin", bin_file(half_wrong, "i"))
        self.assertEqual(self.space.json(*bench, "--truth", truth, "--exact")["recall"], 0.5)

    def test_bench_sweeps_without_an_effort_flag(self) -> None:
        bench = ["bench", "base", "--queries", self.queries, "--seconds", 0.05]
        lines = self.space.lines(*bench)
        self.assertEqual([line["target_recall"] for line in lines], [0.8, 0.9, 0.95, 0.98, 0.99])
        self.assertRegex(
            self.space.text(*bench, "--exact"),
            r"RECALL@10 .* SHARDS/QUERY\nexact +1\.0000 .* 2\.0\n",
        )

    def test_requests_and_replies_past_the_frame_limit_are_split(self) -> None:
        wide = self.space.write("wide.fbin", bin_file(random_rows(251, 16384, seed=3)))
        self.space.text("import", "wide", wide)
        flags = ["--exact", "--seconds", 0, "--batch", 251]
        self.assertEqual(self.space.json("bench", "wide", "--queries", wide, *flags)["recall"], 1)
        flags = ["--exact", "--k", 10000, "--limit", 61]
        results = self.space.lines("search", "base", "--queries", self.base, *flags)
        self.assertEqual([result["hits"][0]["id"] for result in results], list(range(61)))

    def test_import_takes_the_files_type_and_numbers_rows_on(self) -> None:
        first = self.space.write("first.u8bin", bin_file(ROWS[:10], "B"))
        job = self.space.json("import", "bytes", first, self.queries)
        self.assertEqual((job["kind"], job["state"], job["rows"]), ("import", "succeeded", 30))
        self.assertEqual(self.space.json("describe", "bytes")["config"]["element_type"], "uint8")

        floats = self.space.write("more.fbin", bin_file(ROWS[10:12]))
        self.assertIn("Imported 2 rows into bytes", self.space.text("import", "bytes", floats))
        found = self.space.json("search", "bytes", "--vector", ROWS[11], "--k", 1)
        self.assertEqual(found["hits"], [{"id": 31, "distance": 0}])

        fraction = self.space.write("fraction.fbin", bin_file([ROWS[0], [0.5] * 16]))
        self.assert_fails(["import", "bytes", fraction], "fraction.fbin: row 1, column 0: 0.5")
        self.assert_fails(["import", "bytes", floats, "--metric", "ip"], "metric")
        self.assertEqual(self.space.text("count", "bytes"), "32\n")

    def test_a_bad_file_leaves_nothing_behind(self) -> None:
        whole = bin_file(ROWS)
        cases = {
            "cut.fbin": (whole[:-1], "cut.fbin: the file is truncated"),
            "cut.fbin.gz": (gzip.compress(whole)[:-1], "cut.fbin.gz: the file is truncated"),
            "nan.fbin": (whole[:-4] + pack([[math.nan]]), "nan.fbin: row 2999, column 15: .*NaN"),
            "zero.fbin": (bin_file([ROWS[0], [0] * 16]), "zero.fbin: row 1 is a zero vector"),
            "narrow.fbin": (bin_file([[1, 2]]), "narrow.fbin has vectors of dimension 2"),
        }
        for name, (contents, cause) in cases.items():
            with self.subTest(name):
                file = self.space.write(name, contents)
                self.assert_fails(["import", "bad", self.base, file, "--metric", "cosine"], cause)
                self.assertNotIn("bad", self.names())
        self.assert_fails(["import", "base", self.base, self.space.path / "nan.fbin"], "NaN")
        self.assertEqual(self.space.json("count", "base"), len(ROWS))
        self.assert_fails(["import", "bad", self.base, "--memory", "100"], "the minimum is")
        self.assertNotIn("bad", self.names())

    def test_bad_searches_name_their_cause(self) -> None:
        self.assert_fails(["search", "absent", "--vector", "1"], "absent")
        self.assert_fails(["search", "base", "--vector", "1,2"], "dimension")
        self.assert_fails(["search", "base", "--vector", ",".join(["nan"] * 16)], "NaN")
        file = self.space.write("inf.fbin", bin_file([ROWS[0], [math.inf] * 16]))
        self.assert_fails(["search", "base", "--queries", file], "inf.fbin: query 1, column 0")

    def test_an_import_is_cancelled_by_ctrl_c_or_by_its_id(self) -> None:
        for way in ("signal", "command"):
            with self.subTest(way):
                # A pipe holds the import up for as long as the test likes.
                path = self.space.path / f"{way}.fbin"
                os.mkfifo(path)
                process = self.space.start("import", way, path)
                self.addCleanup(process.kill)
                with open(path, "wb", buffering=0) as pipe:
                    pipe.write(struct.pack("<II", 1, 2))
                    wait_until(lambda way=way: way in self.names())
                    if way == "signal":
                        process.send_signal(signal.SIGINT)
                    else:
                        self.space.text("jobs", "--cancel", self.space.json("jobs", way)["id"])
                        pipe.write(pack([[1, 2]]))
                done = finish(process)
                self.assertEqual(done.returncode, 1)
                self.assertRegex(done.stderr, "interrupted" if way == "signal" else "cancel")
                self.assertNotIn(way, self.names())
                self.assertEqual(self.space.lines("jobs")[-1]["state"], "cancelled")

    def test_rebuild_changes_the_memory_plan(self) -> None:
        self.space.text("import", "rebuilt", self.base, "--shards", 1)
        self.assertEqual(self.space.json("rebuild", "rebuilt", "--shard", 0)["state"], "succeeded")
        job = self.space.json("rebuild", "rebuilt", "--memory", "100KiB", "--detach")
        wait_until(lambda: self.space.lines("jobs", "rebuilt")[-1]["state"] != "running")
        self.assert_fails(["jobs", "--cancel", job["id"]], "already succeeded")
        self.assertRegex(self.space.text("jobs"), rf"{job['id']} +rebuild +rebuilt +succeeded")

        described = self.space.json("describe", "rebuilt")
        self.assertEqual(described["config"]["memory"], {"size_bytes": 102400})
        plan = described["shards"][0]["replicas"][0]["memory"]
        self.assertTrue(0 < plan["used_bytes"] <= plan["budget_bytes"] <= 102400, plan)
        self.assertIn("GRAPH CACHE", self.space.text("describe", "rebuilt"))
        self.assert_fails(["rebuild", "rebuilt", "--shard", 1], "shard 1")

    def test_create_list_and_drop(self) -> None:
        flags = "--dim 3 --type float16 --metric cosine --shards 5 --memory 25%"
        fixed = "--ids int --replicas 1 --partition hash"
        created = self.space.json("create", "made", *flags.split(), *fixed.split())
        config = {
            "dimension": 3,
            "element_type": "float16",
            "metric": "cosine",
            "id_type": "int64",
            "shards": 5,
            "replicas": 1,
            "partitioning": "hash",
            "memory": {"share": 0.25},
        }
        empty = {"points": 0, "aliases": [], "centroids": 0, "imbalance": 1}
        identity = {
            "name": "made",
            "collection_id": self.space.json("describe", "made")["collection_id"],
        }
        unmeasured = {"measured_recall": None, "target_recall": None}
        self.assertEqual(created, {**identity, "config": config, **empty, **unmeasured})
        self.assertIn(created, self.space.lines("list"))
        self.assertRegex(self.space.text("list"), r"made +0 +3 +float16 +cosine +5 +1 +25%")
        self.assertEqual(self.space.json("search", "made", "--vector", "1,2,3")["hits"], [])
        self.assert_fails(["create", "made", "--dim", 3], "exists")
        self.assertEqual(self.space.json("drop", "made"), {"dropped": "made"})
        self.assert_fails(["drop", "made"], "made")

    def test_drop_asks_at_a_terminal(self) -> None:
        self.space.text("create", "asked", "--dim", 1)
        keyboard, terminal = pty.openpty()
        self.addCleanup(os.close, keyboard)
        self.addCleanup(os.close, terminal)
        for answer, dropped in ((b"\n", False), (b"y\n", True)):
            os.write(keyboard, answer)
            done = finish(self.space.start("drop", "asked", stdin=terminal, stderr=terminal))
            self.assertEqual(done.returncode, 0 if dropped else 1)
            self.assertEqual("asked" not in self.names(), dropped)

    def test_status_shows_how_nodes_read(self) -> None:
        status = self.space.json("status")
        self.assertEqual((len(status["nodes"]), status["unavailable_shards"]), (2, 0))
        table = self.space.text("status")
        for node in status["nodes"]:
            self.assertIn(node["read_method"], ("io_uring", "pread"))
            self.assertRegex(table, rf"{node['address']} +live +\d+ +{node['read_method']}")


if __name__ == "__main__":
    unittest.main()
