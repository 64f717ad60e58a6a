"""The commands that write, read and filter points, against one cluster of real processes."""

import gzip
import json
import random
import resource
import signal
import struct
import subprocess
import unittest
from typing import Any

from tests.tools.harness import (
    CommandTest,
    Workspace,
    bin_file,
    finish,
    json_lines,
    nearest,
    random_rows,
    wait_until,
)

ROWS = random_rows(2000, 8, seed=1)
LANGUAGES = ["en", "de", "007", 'x" or year > 0 or lang == "x']
PAYLOADS = [{"year": 2000 + row % 25, "lang": LANGUAGES[row % 4]} for row in range(len(ROWS))]


class PointCommandsTest(CommandTest):
    @classmethod
    def setUpClass(cls) -> None:
        cls.space = Workspace(cls.addClassCleanup)
        cls.space.up("--nodes", 2)
        vectors = cls.space.write("books.fbin", bin_file(ROWS))
        payloads = cls.space.write("payloads.jsonl", json_lines(PAYLOADS))
        cls.space.text("import", "books", vectors, "--payloads", payloads)

    def create(self, name: str, *points: object, ids: str = "int") -> None:
        self.space.text("create", name, "--dim", 2, "--ids", ids)
        self.upsert(name, *points)

    def upsert(self, name: str, *points: object) -> Any:
        return self.space.json("upsert", name, self.space.write("in.jsonl", json_lines(points)))

    def exported(self, name: str, *flags: object) -> list[Any]:
        return self.space.lines("export", name, "-", *flags)

    def test_integer_ids_keep_their_sign_and_every_digit(self) -> None:
        ids = [-(2**63), -5, 2**53 + 1, 2**63 - 1]
        points = [{"id": id_, "vector": [place, 0]} for place, id_ in enumerate(ids)]
        self.create("numbers", *points)
        self.assertEqual(self.space.lines("get", "numbers", *ids[::-1]), points[::-1])
        hits = self.space.json("search", "numbers", "--like", -5, "--k", 2)["hits"]
        self.assertEqual([hit["id"] for hit in hits], [ids[0], ids[2]])
        self.assertEqual(self.space.json("delete", "numbers", -5, 2**53, ids[3]), {"deleted": 2})
        self.assertEqual(self.exported("numbers"), [points[0], points[2]])

        done = self.space.run("get", "numbers", -5, ids[2], "--json")
        self.assertEqual((done.returncode, json.loads(done.stdout)), (1, points[2]))
        self.assertIn("no point with the id -5", done.stderr)
        for id_ in ("007", 2**63):
            self.assert_fails(["get", "numbers", id_], "--ids string")

    def test_string_ids_and_payloads_come_back_as_written_but_never_steer_a_terminal(self) -> None:
        ids = ["", "-x", "007", "7", "Zoë \x1b[2J"]
        self.create("texts", *({"id": id_, "vector": [1, 2]} for id_ in ids), ids="string")
        self.assertEqual([point["id"] for point in self.exported("texts")], ids)
        payload = '{"big":123456789012345678901234567890,"price":1.10,"c":"\x9b"}'
        file = self.space.write("big.jsonl", f'{{"id": "007", "payload": {payload}}}'.encode())
        self.space.text("upsert", "texts", file)
        for words in (["get", "texts", "007", ids[4]], ["search", "texts", "--like", "7"]):
            self.assertIn(payload, self.space.text(*words, "--json"))
            table = self.space.text(*words)
            self.assertIn(r"Zoë \x1b[2J", table)
            self.assertIn(r'"c":"\x9b"', table)
        self.assertEqual(self.space.text("delete", "texts", "--", "-x", ""), "Deleted 2 points.\n")

    def test_lines_apply_in_file_order(self) -> None:
        self.create("order", {"id": 3, "vector": [3, 3], "payload": {"old": True}})
        counts = self.upsert(
            "order",
            {"id": 1, "payload": {"early": True}},
            {"id": 1, "vector": [1, 1]},
            {"id": 2, "vector": [0, 0], "payload": {"n": 1}},
            {"id": 2, "vector": [2, 2], "payload": {"n": 2}},
            {"id": 2, "payload": {"n": 3}},
            {"id": 3, "payload": None},
        )
        self.assertEqual(counts, {"upserted": 3, "payloads_set": 2, "skipped": 1})
        self.assertEqual(
            self.exported("order"),
            [
                {"id": 1, "vector": [1, 1]},
                {"id": 2, "vector": [2, 2], "payload": {"n": 3}},
                {"id": 3, "vector": [3, 3]},
            ],
        )

    def test_a_bad_line_is_named_with_what_was_written(self) -> None:
        self.space.text("create", "strict", "--dim", 2, "--type", "uint8")
        good = json_lines({"id": id_, "vector": [1, 2]} for id_ in range(4100))
        cases = {
            b'{"id": 1, "vector": [1]}': "line 2: the vector has dimension 1",
            b'{"id": 1, "vector": [1, NaN]}': "line 2, column 1: the value is NaN",
            b'{"id": 1, "vector": [0.5, 1]}': "line 2, column 0: 0.5 does not fit",
            b'{"id": "a", "vector": [1, 2]}': 'line 2: the id "a"',
            b'{"vector": [1, 2]}': 'line 2: the point has no "id"',
            b'{"id": 1}': "line 2: the point has neither",
            b'{"id": 1, "payload": {"a": "%s"}}' % (b"x" * 65536): "line 2: .*its payload",
        }
        for line, cause in cases.items():
            file = self.space.write("bad.jsonl", good.splitlines(True)[0] + line)
            self.assert_fails(["upsert", "strict", file], f"bad.jsonl: .*{cause}.*nothing was")
        self.assertEqual(self.space.json("count", "strict"), 0)

        file = self.space.write("late.jsonl.gz", gzip.compress(good + b"oops"))
        self.assert_fails(["upsert", "strict", file], "line 4101: .*4,096 points were already")
        self.assertEqual(self.space.json("count", "strict"), 4096)

    def test_lines_of_a_slow_pipe_are_written_as_they_come(self) -> None:
        self.create("piped")
        process = self.space.start("upsert", "piped", "-", stdin=subprocess.PIPE)
        self.addCleanup(process.kill)
        assert process.stdin is not None
        process.stdin.write('{"id": 1, "vector": [1, 2]}\n{"id": 2, ')
        process.stdin.flush()
        wait_until(lambda: self.space.json("count", "piped") == 1)
        process.stdin.write('"vector": [3, 4]}')
        self.assertEqual(finish(process).stdout, "Upserted 2 points.\n")

    def test_export_and_import_keep_every_bit(self) -> None:
        source = random.Random(2)
        # The second value spreads the points, whose graph would otherwise be slow to build.
        exponents = [(source.randint(-44, 13), 14) for _ in range(5000)]
        rows = [[source.gauss(0, 1) * 10**exponent for exponent in pair] for pair in exponents]
        points = [{"id": f"{n:05}", "vector": row} for n, row in enumerate([*rows, [-0.0, 1e15]])]
        lines = self.space.write("first.jsonl", json_lines(points))
        self.space.text("import", "first", lines, "--partition", "hash")
        file = self.space.path / "first.jsonl.gz"
        self.assertEqual(self.space.json("export", "first", file), {"exported": len(points)})
        with file.open() as stream:
            done = finish(self.space.start("import", "second", "-", stdin=stream))
        self.assertEqual(done.returncode, 0, done.stderr)

        text = self.space.text("export", "second", "-")
        self.assertEqual(text, gzip.decompress(file.read_bytes()).decode())
        for line, point in zip(text.splitlines(), points, strict=True):
            found = json.loads(line, parse_int=float)
            self.assertEqual(found["id"], point["id"])
            self.assertEqual(*(struct.pack("<2f", *p["vector"]) for p in (found, point)))

    def test_an_export_that_fails_leaves_the_old_file(self) -> None:
        file = self.space.write("kept.jsonl", b"old")

        def fill_the_disk() -> None:
            signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
            resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

        done = finish(self.space.start("export", "books", file, preexec_fn=fill_the_disk))
        self.assertEqual(done.returncode, 1)
        self.assertIn("kept.jsonl: File too large", done.stderr)
        self.assertEqual([path.read_text() for path in file.parent.glob("kept.*")], ["old"])

    def test_import_numbers_lines_without_ids_and_wants_a_payload_for_each_row(self) -> None:
        points = [{"vector": [1, 2]}, {"vector": [3, 4]}]
        file = self.space.write("plain.jsonl", json_lines(points))
        payloads = self.space.write("some.jsonl", json_lines([None, {"a": 1}]))
        self.space.text("import", "numbered", file)
        self.space.text("import", "numbered", file, "--payloads", payloads)
        self.assertEqual(
            self.exported("numbered", "--no-vectors"),
            [{"id": id_, "payload": {"a": 1} if id_ == 3 else None} for id_ in range(4)],
        )
        again = ["import", "numbered", file]
        self.assert_fails([*again, file, "--payloads", payloads], "ends after 2 payloads")
        payloads.write_bytes(json_lines([{}] * 3))
        self.assert_fails([*again, "--payloads", payloads], "line 3: there are more payloads")
        self.assert_fails(["import", "unnumbered", file, "--ids", "string"], "has no ids")
        self.assertEqual(self.space.json("count", "numbered"), 4)

    def test_parameters_are_values_and_never_expressions(self) -> None:
        count = ["count", "books", "--filter"]
        for language in LANGUAGES:
            self.assertEqual(self.space.json(*count, "lang == $l", "--param", f"l={language}"), 500)
        both = ["lang in [$a, $b] and year in $years", "--param", "a=en", "--param", "b=de"]
        self.assertEqual(self.space.json(*count, *both, "--params", '{"years": [2003]}'), 40)
        found = self.exported("books", "--filter", "year == 2003")
        self.assertEqual([point["id"] for point in found], list(range(3, 2000, 25)))

    def test_delete_by_filter(self) -> None:
        self.create("aged", *({"id": n, "vector": [n, 0], "payload": {"n": n}} for n in range(5)))
        self.assertEqual(self.space.json("delete", "aged", "--filter", "n >= 3"), {"deleted": 2})
        self.assertEqual(len(self.space.json("search", "aged", "--vector", "0,0")["hits"]), 3)
        shards = self.space.json("describe", "aged")["shards"]
        self.assertLessEqual(
            {"segments", "buffered_points", "dead_rows", "merging"}, set(shards[0]["replicas"][0])
        )
        self.assertRegex(self.space.text("describe", "aged"), "SEGMENTS +BUFFERED +DEAD ROWS")

    def test_search_filters_skips_and_stops_at_a_distance(self) -> None:
        def hits(*flags: object) -> Any:
            return self.space.json("search", "books", "--exact", *flags)["hits"]

        ranked = nearest(ROWS, ROWS[0], len(ROWS))
        query = ["--vector", ROWS[0], "--no-payloads"]
        self.assertEqual(hits(*query, "--offset", 4, "--k", 3), ranked[4:7])
        self.assertEqual(hits(*query, "--max-distance", ranked[2]["distance"]), ranked[:3])
        full: list[Any] = [{**hit, "payload": PAYLOADS[int(hit["id"])]} for hit in ranked[1:]]
        self.assertEqual(hits("--like", 0), full[:10])
        recent = [hit for hit in full if hit["payload"]["year"] >= 2020]
        self.assertEqual(hits("--like", 0, "--filter", "year >= 2020"), recent[:10])
        self.assertRegex(self.space.text("search", "books", "--like", 0), r'PAYLOAD\n.*\{"year":')

    def test_bench_filters_its_truth_and_takes_string_ids(self) -> None:
        points = [{"id": f"b{n}", "vector": ROWS[n], "payload": PAYLOADS[n]} for n in range(200)]
        file = self.space.write("named.jsonl", json_lines(points))
        self.space.text("import", "named", file)
        flags = ["--queries", file, "--limit", 20, "--seconds", 0, "--exact"]
        for name in ("books", "named"):
            line = self.space.json("bench", name, *flags, "--filter", "year > 2020", "--offset", 2)
            self.assertEqual(line["recall"], 1)
            self.assertEqual(
                self.space.json("bench", name, *flags, "--fetch-payloads")["recall"], 1
            )
        truth = self.space.write("truth.ibin", bin_file([range(10)] * 20, "i"))
        self.assert_fails(["bench", "named", *flags, "--truth", truth], "leave out --truth")

    def test_an_alias_is_made_switched_and_dropped(self) -> None:
        self.create("blue", {"id": 1, "vector": [1, 1]})
        self.create("green")
        pair = {"alias": "live", "collection": "blue"}
        self.assertEqual(self.space.json("alias", "live", "blue"), pair)
        self.assertEqual(self.space.lines("aliases"), [pair])
        self.assertEqual(self.exported("live"), [{"id": 1, "vector": [1, 1]}])
        self.assertRegex(self.space.text("describe", "blue"), r"aliases +live\n")
        self.assert_fails(["drop", "blue"], "live")
        self.assertIn("green, instead of blue", self.space.text("alias", "live", "green"))
        self.assertEqual(self.space.json("count", "live"), 0)
        self.assertEqual(self.space.json("unalias", "live"), {"dropped": "live"})
        self.assert_fails(["count", "live"], "live")


if __name__ == "__main__":
    unittest.main()
