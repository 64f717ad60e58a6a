"""The limits of the command's flags and of the files that it reads."""

import struct
import unittest

from tests.limits.support import LimitsTest, RefusedError, nested, payload_of
from tests.limits.table import limit

# Exit statuses.
FAILURE = "1"
WRONG_USAGE = "2"


class CommandTest(LimitsTest):
    def command(self, *words):
        done = self.space.run(*words)
        if done.returncode != 0:
            raise RefusedError(str(done.returncode), done.stderr)

    def import_file(self, name, contents):
        self.command("import", "new", self.space.write(name, contents))
        self.command("drop", "new")

    def import_line(self, id="1", payload="{}", size=0):
        line = f'{{"id": {id}, "payload": {payload}, "vector": [1, 2]'.ljust(size - 1) + "}\n"
        self.import_file("point.jsonl", line.encode())

    def test_flags(self):
        def search(flag):
            return lambda n: self.command("search", "points", "--vector", "1,2", flag, n)

        self.assert_limit(limit("kMaxK"), search("--k"), code=WRONG_USAGE)
        self.assert_limit(limit("kMaxQueueSize"), search("--queue-size"), code=WRONG_USAGE)
        self.assert_limit(
            limit("kMaxDimension"),
            lambda n: self.command("create", "d", "--dim", n),
            code=WRONG_USAGE,
        )

    def test_the_dimension_that_a_file_claims(self):
        most = limit("kMaxDimension")

        def npy_head(dimension):
            text = b"{'descr': '<f4', 'fortran_order': False, 'shape': (1, %d)}\n" % dimension
            return b"\x93NUMPY\x01\x00" + struct.pack("<H", len(text)) + text

        heads = {
            "a.fbin": lambda n: struct.pack("<II", 1, n),
            "a.fvecs": lambda n: struct.pack("<I", n),
            "a.idx": lambda n: b"\0\0\x0d\x02" + struct.pack(">II", 1, n),
            "a.npy": npy_head,
        }
        for name, head in heads.items():

            def attempt(size, name=name, head=head):
                self.import_file(name, head(size) + bytes(4 * min(size, most + 1)))

            with self.subTest(name):
                self.assert_limit(most, attempt, code=FAILURE)

    def test_ids_and_payloads_in_a_file(self):
        for constant, attempt, huge in (
            ("kMaxIdBytes", lambda n: self.import_line(id=f'"{"w" * n}"'), 4_000_000),
            ("kMaxPayloadBytes", lambda n: self.import_line(payload=payload_of(n)), 4_000_000),
            ("kMaxPayloadDepth", lambda n: self.import_line(payload=nested(n)), 60),
        ):
            with self.subTest(constant):
                self.assert_limit(limit(constant), attempt, huge, FAILURE)

    def test_lines(self):
        most = limit("kMaxLineBytes")
        cause = rf"{most}|{most >> 20}(\.0)? MiB"
        self.assert_refused(lambda n: self.import_line(size=n), most + 1, cause, FAILURE)
        self.import_line(size=most)

        # A hole in a file takes no disk.
        endless = self.space.write("endless.jsonl", b'{"id": "'.ljust(1 << 20, b"w"))
        with endless.open("r+b") as file:
            file.truncate(1 << 32)
        self.assert_refused(
            lambda file: self.command("import", "new", file), endless, cause, FAILURE
        )


if __name__ == "__main__":
    unittest.main()
