"""Files of each kind through import, upsert, search, bench and export, on a real cluster."""

import ast
import gzip
import itertools
import json
import os
import random
import resource
import struct
import subprocess
import unittest
from pathlib import Path
from typing import Any

from tests.tools.harness import (
    BUILD,
    CommandTest,
    Rows,
    Workspace,
    bin_file,
    finish,
    json_lines,
    nearest,
    pack,
    random_rows,
    wait_until,
)

ROWS = random_rows(50, 4, seed=1)
QUERIES = random_rows(5, 4, seed=2)
NEIGHBOURS = [[int(hit["id"]) for hit in nearest(ROWS, query, 10)] for query in QUERIES]
POINTS = [
    {"id": "007", "vector": [0.5, -1.25], "payload": {"title": "Émile", "size": 2**53 + 1}},
    {"id": "8", "vector": [3, 0.125], "payload": {"title": "a;b", "size": 1.5}},
]
EXCEL = (
    "Books\r\n\r\nid;title;size;x;y\r\n"
    '007;Émile;9007199254740993;0,5;-1,25\r\n8;"a;b";1,5;3;0,125\r\n'
)
MIB = 1 << 20


def cap_memory() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (512 * MIB, 512 * MIB))


class FileCommandsTest(CommandTest):
    @classmethod
    def setUpClass(cls) -> None:
        cls.space = Workspace(cls.addClassCleanup)
        cls.space.up("--nodes", 1)
        cls.space.text("import", "books", cls.space.write("books.jsonl", json_lines(POINTS)))

    def exported(self, name: str) -> list[Any]:
        return self.space.lines("export", name, "-")

    def hdf5(self, name: str, distance: str, **datasets: tuple[str, Any, str]) -> Path:
        """Each dataset has a type, its rows or only their shape, and a kind of storage."""
        words: list[object] = [BUILD / "tests/bin/hdf5_fixture", self.space.path / name, distance]
        values = b""
        for dataset, (kind, rows, storage) in datasets.items():
            shape = rows if isinstance(rows, tuple) else (len(rows), len(rows[0]))
            words += [dataset, kind, *shape, storage]
            if isinstance(rows, list):
                layout = f"{kind[0]}{shape[0] * shape[1]}{kind[1]}"
                values += struct.pack(layout, *itertools.chain(*rows))
        subprocess.run(list(map(str, words)), input=values, check=True)
        return self.space.path / name

    def benchmark(self, name: str, distance: str, neighbours: Rows) -> Path:
        return self.hdf5(
            name,
            distance,
            train=(">d", ROWS, "gzip"),
            test=("<B", QUERIES, "plain"),
            neighbors=("<q", neighbours, "plain"),
            distances=("<f", [range(10)] * len(QUERIES), "plain"),
        )

    def piped(self, file: Path, *words: object) -> subprocess.CompletedProcess[str]:
        with file.open() as stream:
            return finish(self.space.start(*words, stdin=stream))

    def test_import_reads_a_spreadsheet_and_says_what_it_understood(self) -> None:
        file = self.space.write("BOOKS.CSV", EXCEL.encode("cp1252"))
        done = self.space.run("import", "excel", file, "--json")
        self.assertEqual(json.loads(done.stdout)["rows"], 2)
        self.assertIn("separated by ';', with decimal commas and a header on line 3", done.stderr)
        self.assertIn('ids from "id"; vectors from "x" to "y"', done.stderr)
        self.assertRegex(done.stderr, "warning: .*line 4 is not UTF-8")
        self.assertEqual(self.exported("excel"), POINTS)

    def test_upsert_and_search_read_tables_too(self) -> None:
        self.space.text("create", "table", "--dim", 2, "--ids", "string")
        file = self.space.write("utf16", gzip.compress(EXCEL.encode("utf-16")))
        self.assertEqual(self.piped(file, "upsert", "table", "-").stdout, "Upserted 2 points.\n")
        self.assertEqual(self.exported("table"), POINTS)
        change = self.space.write("change.csv", b"id,year\n007,1762\n")
        self.assert_fails(["upsert", "table", change], "line 1: column 2 .*--vector-columns")
        self.space.text("upsert", "table", change, "--vector-columns", "none")
        self.assertEqual(self.exported("table")[0]["payload"], {"year": 1762})
        # The collection's dimension says whether the first number is an id.
        for query in (b"3,0.125\n", b"77,3.0,0.125\n"):
            found = self.space.json("search", "table", "--queries", self.space.write("q", query))
            self.assertEqual(found["hits"][0]["distance"], 0)

    def test_a_binary_export_reads_back_with_its_metadata(self) -> None:
        side = self.space.path / "side.jsonl"
        for number, name in enumerate(("out.npy", "out.FBIN.gz")):
            file = self.space.path / name
            self.assertEqual(
                self.space.json("export", "books", file, "--metadata", side), {"exported": 2}
            )
            if number == 0:
                self.space.text("import", "copy", file, "--metadata", side)
            else:
                self.space.text("delete", "copy", "007", "8")
                self.space.text("upsert", "copy", file, "--metadata", side)
            self.assertEqual(self.exported("copy"), POINTS)

        array = (self.space.path / "out.npy").read_bytes()
        header = {"descr": "<f4", "fortran_order": False, "shape": (2, 2)}
        self.assertEqual(ast.literal_eval(array[10:128].decode()), header)
        self.assertEqual(array[128:], pack([[0.5, -1.25], [3, 0.125]]))
        file = self.space.path / "some"
        done = self.space.run("export", "books", file, "--format", "fbin", "--filter", "size < 2")
        self.assertIn("--metadata FILE keeps the ids", done.stderr)
        self.assertEqual(file.read_bytes(), bin_file([[3, 0.125]]))
        self.assert_fails(
            ["export", "books", self.space.path / "a.u8bin"], "007: .*0.5 does not fit"
        )

    def test_a_binary_export_under_writes_has_the_right_count_or_fails(self) -> None:
        self.space.text("create", "growing", "--dim", 1)
        # The pipe holds the export up after it has counted.
        side = self.space.path / "held"
        os.mkfifo(side)
        for id_, name in enumerate(("grown.fbin", "grown.fbin.gz")):
            file = self.space.path / name
            process = self.space.start("export", "growing", file, "--metadata", side)
            self.addCleanup(process.kill)
            wait_until(lambda name=name: list(self.space.path.glob(f"{name}.partial-*")))
            point = self.space.write("point.csv", b"id,vector\n%d,7\n" % id_)
            self.space.text("upsert", "growing", point)
            side.read_bytes()
            done = finish(process)
        self.assertEqual((self.space.path / "grown.fbin").read_bytes(), bin_file([[7]]))
        self.assertIn("went from 1 to 2 points", done.stderr)
        self.assertFalse(file.exists())

    def test_metadata_may_be_a_table(self) -> None:
        vectors = self.space.write("two.fbin", bin_file([[0.5, -1.25], [3, 0.125]]))
        table = f"key\ttitle\tsize\n007\tÉmile\t{2**53 + 1}\n8\ta;b\t1.5\n"
        flags = ["--metadata", self.space.write("two.tsv", table.encode()), "--id-column", "key"]
        self.space.text("import", "joined", vectors, *flags)
        self.assertEqual(self.exported("joined"), POINTS)
        self.assert_fails(["import", "joined", vectors, vectors, *flags], "ends after 2 records")
        titles = self.space.write("titles.csv", b"title\na\nb\n")
        self.assert_fails(["import", "titled", vectors, "--metadata", titles], "--header yes")

    def test_import_warns_of_rows_with_the_same_id(self) -> None:
        for name, last_id in (("distinct", 2), ("repeated", 1)):
            file = self.space.write("ids.csv", b"id,x,y\n1,1,2\n%d,3,4\n" % last_id)
            done = self.space.run("import", name, file)
            self.assertEqual(done.returncode, 0, done.stderr)
            self.assertEqual("warning: 2 rows gave 1 point" in done.stderr, name == "repeated")

    def test_an_ann_benchmarks_file_is_imported_and_benched_as_it_is(self) -> None:
        half_wrong = [[*row[:5], *range(100, 105)] for row in NEIGHBOURS]
        file = self.benchmark("set.hdf5", "euclidean", half_wrong)
        self.space.text("import", "ann", file)
        self.assertEqual([point["vector"] for point in self.exported("ann")], ROWS)
        bench = ["bench", "ann", "--exact", "--seconds", 0, "--queries"]
        self.assertEqual(self.space.json(*bench, file)["recall"], 0.5)

        angular = self.benchmark("angular.h5", "angular", half_wrong)
        done = self.space.run(*bench, angular, "--json")
        self.assertEqual(json.loads(done.stdout)["recall"], 1)
        self.assertIn("they are by the distance angular", done.stderr)
        truth = self.space.write("truth.json", json.dumps(NEIGHBOURS).encode())
        self.assertEqual(self.space.json(*bench, file, "--truth", truth)["recall"], 1)

        packed = self.space.write("packed", gzip.compress(angular.read_bytes()))
        self.assertEqual(
            self.piped(packed, "import", "angles", "-", "--dataset", "test").returncode, 0
        )
        described = self.space.json("describe", "angles")
        self.assertEqual(described["points"], len(QUERIES))
        self.assertEqual(
            [described["config"][key] for key in ("metric", "element_type")], ["cosine", "uint8"]
        )

    def test_an_unfit_hdf5_file_is_refused(self) -> None:
        cases = [
            ("jaccard", ("<f", ROWS, "plain"), "choose --metric"),
            ("", ("<c", [[b"a"]], "plain"), "neither integers nor floats"),
            ("", ("<f", (10**9, 128), "unwritten"), "not written in full"),
            ("", ("<f", (10**8, 4), "one-chunk"), "past the limit of 128 MiB"),
            ("", ("<f", (10, 16385), "unwritten"), "from 1 to 16384"),
            ("", ("<f", (10, 4), "external"), "in other files"),
            ("", ("<f", (10, 4), "link"), "link to another file"),
        ]
        for distance, train, cause in cases:
            file = self.hdf5("unfit.hdf5", distance, train=train)
            self.assert_fails(["import", "unfit", file], f"unfit.hdf5.*{cause}")
        file = self.hdf5("two.hdf5", "", a=("<f", ROWS, "plain"), b=("<f", ROWS, "plain"))
        self.assert_fails(["import", "unfit", file], "but a, b: name one with --dataset")

    def test_a_damaged_hdf5_file_cannot_end_the_command(self) -> None:
        whole = self.hdf5("whole.hdf5", "l2", test=("<f", [[1, 2, 3]] * 20, "gzip")).read_bytes()
        self.space.text("create", "three", "--dim", 3)
        search = ["search", "three", "--queries", self.space.write("bad.hdf5", whole[:-9])]
        self.assert_fails(search, "bad.hdf5: the file is damaged")
        source = random.Random(3)
        places = [place for place, byte in enumerate(whole) if byte != 0]
        for _ in range(15):
            damaged = bytearray(whole)
            for place in source.sample(places, 3):
                damaged[place] = source.randrange(256)
            self.space.write("bad.hdf5", damaged)
            done = self.space.run(*search)
            self.assertTrue(
                done.returncode == 0 or (done.returncode == 1 and "bad.hdf5" in done.stderr), done
            )

    def test_endless_input_is_refused_under_a_memory_cap(self) -> None:
        # A start, and a piece that is repeated to 1 GiB.
        cases = {
            "line.csv": (b"", b"1", "line 1 is longer than the limit of 4 MiB"),
            "late.csv": (b"x,y\n" + b"0.5,1\n" * 20, b"1", "line 22 is longer than the limit"),
            "quote.csv": (b'x,y,t\n0.5,1,"', b"a\n", "on line 2 runs past the limit"),
            "later.csv": (b'x,y,t\n0.5,1,a\n1,1,"', b"a\n", "on line 3 .* the limit of 4 MiB"),
            "columns.csv": (b"", b"1," * 32768 + b"1\n", "past the limit of 32768 columns"),
            "dimension.csv": (b"", b"1," * 16384 + b"1\n", "past the limit of 16384"),
            "list.csv": (b"vector\n[" + b"1," * 16384 + b"1]\n", b"\n", "limit of 16384 values"),
            "title.csv": (b"", b"words\n", "no rows of data|no table starts"),
            "empty.csv": (b"x,y\n0.5,1\n", b",\n", "past the limit of 16 MiB"),
            "quoted.csv": (b"x,y\n0.5,1\n", b'"",""\n', "past the limit of 16 MiB"),
            "payload.csv": (b"x,y,t\n0.5,1," + b"a" * 65536, b"\n", "its payload"),
            "blank.json": (b"", b" ", "past the limit of 16 MiB"),
            "blank.txt": (b"", b"\n", "past the limit of"),
            "deep.json": (b"", b"[", "nested past the limit of 64"),
            "text.json": (b'{"id": "', b"a", "the limit of 4 MiB"),
            "keys.json": (b"{" + b'"a":1,' * 32768 + b'"a":1}', b" ", "limit of 32768 keys"),
            "values.json": (b"[" + b"1," * 16384 + b"1]", b" ", "limit of 16384 values"),
            "words.vec": (b"a 1 2\nb 1 2\nc 1 2\nd ", b"1 ", "the limit of 4 MiB"),
            "zeros": (b"", b"\0", "unknown format"),
            "header.npy": (b"\x93NUMPY\x02\0", b"\xff", "the limit is 65535"),
            "long.fbin": (struct.pack("<II", 1, 2), b"\0", "longer than the 1 rows"),
        }
        for name, (start, piece, cause) in cases.items():
            with self.subTest(name):
                member = gzip.compress(piece * (MIB // len(piece)))
                file = self.space.write(name, gzip.compress(start) + member * 1024)
                done = finish(self.space.start("import", "endless", file, preexec_fn=cap_memory))
                self.assertEqual(done.returncode, 1, done.stderr)
                self.assertRegex(done.stderr, f"{name}: .*({cause})")


if __name__ == "__main__":
    unittest.main()
