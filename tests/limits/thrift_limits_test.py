"""The limits of requests and frames, through Thrift's own client and through raw bytes."""

import importlib
import select
import struct
import sys
import unittest
from contextlib import ExitStack
from pathlib import Path

from thrift.protocol.TBinaryProtocol import TBinaryProtocolAccelerated
from thrift.protocol.TCompactProtocol import TCompactProtocol
from thrift.transport.TTransport import TMemoryBuffer

from tests.limits.support import CAP_BYTES, INT32_MAX, LimitsTest, RefusedError, nested, payload_of
from tests.limits.table import limit
from tests.thrift.stock_clients_test import generate
from tests.tools.harness import wait_until

FRAME = limit("kMaxFrameBytes")
# About the most that fits a frame.
FULL = FRAME - 1000


def framed(message):
    return struct.pack(">i", len(message)) + message


def binary_call(method, fields):
    return b"\x80\x01\x00\x01" + framed(method) + bytes(4) + b"\x0c\x00\x01" + fields + bytes(2)


def compact_call(method, fields):
    return b"\x82\x21\x00" + varint(len(method)) + method + b"\x1c" + fields + bytes(2)


def varint(number):
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + varint(number >> 7)


class ThriftTest(LimitsTest):
    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        generate("py", cls.space.path / "generated")
        sys.path.insert(0, str(cls.space.path / "generated"))
        cls.api = importlib.import_module("gorgeous_api.ttypes")
        cls.service = importlib.import_module("gorgeous_api.Gorgeous")
        cls.space.text("create", "words", "--dim", 2, "--ids", "string")

    def open(self, server="coordinator"):
        return self.connect(*self.processes[server]["address"].split(":"))

    def receive(self, connection, method):
        with connection.makefile("rb") as stream:
            message = stream.read(*struct.unpack(">i", stream.read(4)))
        protocol = TCompactProtocol if message[0] == 0x82 else TBinaryProtocolAccelerated
        try:
            return getattr(
                self.service.Client(protocol(TMemoryBuffer(message))), f"recv_{method}"
            )()
        except self.api.GorgeousError as error:
            code = self.api.ErrorCode._VALUES_TO_NAMES[error.code]
            raise RefusedError(code, error.message) from None

    def send(self, method, data, server="coordinator"):
        with self.open(server) as connection:
            connection.sendall(data)
            return self.receive(connection, method)

    def call(self, method, **fields):
        request = getattr(self.api, f"{method[0].upper()}{method[1:]}Request")(**fields)
        out = TMemoryBuffer()
        getattr(self.service.Client(TBinaryProtocolAccelerated(out)), f"send_{method}")(request)
        return self.send(method, framed(out.getvalue()))

    def vectors(self, rows, dimension=2):
        return self.api.Vectors(bytes(rows * dimension), dimension, self.api.ElementType.UINT8)

    def numbers(self, count):
        return [self.api.PointId(number=7)] * count

    def create(self, name="new", dimension=2, **config):
        config = self.api.CollectionConfig(dimension, **config)
        self.call("createCollection", name=name, config=config)
        self.addCleanup(self.call, "dropCollection", name=name)

    def search(self, rows=1, **fields):
        return self.call("search", collection="points", queries=self.vectors(rows), **fields)

    def upsert_word(self, word="a", payload="", vectors=None):
        points = self.api.Points(
            [self.api.PointId(text=word)], vectors or self.vectors(1), [payload]
        )
        self.call("upsertPoints", collection="words", points=points)

    def filter(self, expression, parameters=None):
        self.search(filter=self.api.Filter(expression, parameters))


class RequestsTest(ThriftTest):
    def test_the_servers_are_capped(self):
        for process in self.processes.values():
            limits = Path(f"/proc/{process['pid']}/limits").read_text()
            self.assertRegex(limits, rf"Max data size +{CAP_BYTES} ")

    def test_collections(self):
        invalid = "invalid_argument"
        self.assert_limit(limit("kMaxDimension"), lambda n: self.create(dimension=n), code=invalid)
        self.assert_limit(limit("kMaxNameLength"), lambda n: self.create("n" * n), FULL, invalid)
        self.assert_limit(limit("kMaxShards"), lambda n: self.create("sharded", shards=n))
        most = limit("kMaxReplicas")
        for size in (most + 1, INT32_MAX):
            self.assert_refused(lambda n: self.create("r", replicas=n), size, f"1 to {most}")

    def test_shards_in_a_cluster(self):
        most, each = limit("kMaxClusterShards"), limit("kMaxShards")
        free = most - 2
        for start in range(0, free, each):
            self.create(f"c{start}", shards=min(each, free - start))
        self.assert_refused(lambda n: self.create(shards=n), 1, str(most))

    def test_searches(self):
        self.assert_limit(limit("kMaxK"), lambda n: self.search(k=n))
        self.assert_limit(limit("kMaxK"), lambda n: self.search(k=1, offset=n - 1))
        self.assert_limit(limit("kMaxQueueSize"), lambda n: self.search(queue_size=n))
        self.assert_limit(limit("kMaxQueriesPerSearch"), self.search, FULL // 2)
        self.assert_refused(lambda n: self.search(n, k=10_000), 4096, f"limit of {FRAME}")

    def test_times(self):
        def timed(method, **fields):
            return lambda n: self.call(method, collection="points", timeout_ms=n, **fields)

        job = self.call("listJobs").jobs[0].id
        self.assert_limit(limit("kMaxSearchTimeoutMs"), lambda n: self.search(timeout_ms=n))
        self.assert_limit(limit("kMaxPointsTimeoutMs"), timed("countPoints"))
        self.assert_limit(limit("kMaxCheckTimeoutMs"), timed("checkShard", shard=0))
        self.assert_limit(
            limit("kMaxJobWaitMs"), lambda n: self.call("getJob", job_id=job, wait_ms=n)
        )

    def test_points(self):
        self.assert_limit(limit("kMaxIdBytes"), lambda n: self.upsert_word("w" * n), FULL)
        self.assert_limit(
            limit("kMaxPayloadBytes"), lambda n: self.upsert_word(payload=payload_of(n)), FULL
        )
        self.assert_limit(
            limit("kMaxPayloadDepth"), lambda n: self.upsert_word(payload=nested(n)), 30_000
        )

        def upsert_value(value):
            self.upsert_word(vectors=self.api.Vectors(struct.pack("<2f", 0, value), 2))

        most = limit("kMaxMagnitude")
        for value in (most * 1.000001, -3e38):
            self.assert_refused(upsert_value, value, f"limit of ±{most}", "invalid_argument")
        upsert_value(most)

    def test_batches(self):
        def upsert(count, name="new", dimension=2):
            points = self.api.Points(self.numbers(count), self.vectors(count, dimension))
            self.call("upsertPoints", collection=name, points=points)

        def by_ids(method):
            return lambda n: self.call(method, collection="new", ids=self.numbers(n))

        self.create()
        most = limit("kMaxPointsPerRequest")
        for attempt in (upsert, by_ids("getPoints"), by_ids("deletePoints")):
            self.assert_limit(most, attempt, 300_000)
        self.assert_limit(most, lambda n: self.call("scrollPoints", collection="new", limit=n))

        # Bytes that are stored as float32, with 8 more for the id.
        self.create("wide", dimension=1022)
        for count in (FRAME // 4096 + 1, 15_000):
            self.assert_refused(lambda n: upsert(n, "wide", 1022), count, f"limit is {FRAME}")
        upsert(FRAME // 4096, "wide", 1022)

    def test_an_imports_batch(self):
        def send(count):
            fields = {"ids": self.numbers(count), "vectors": self.vectors(count)}
            self.call("importBatch", job_id=job, first_row=0, **fields)

        job = self.call("beginImport", collection="points").job.id
        self.assert_limit(limit("kMaxIdsPerBatch"), send, 1_000_000)
        self.call("cancelJob", job_id=job)

    def test_backups(self):
        def begin(count):
            begun.append(self.call("beginBackup", collection="points", known_parts=[1] * count))

        def read(rows):
            self.call(
                "readBackup", job_id=begun[0].job.id, part_id=begun[0].parts[0].id, limit=rows
            )

        begun = []
        self.assert_limit(limit("kMaxBackupParts"), begin, FULL // 8)
        self.assert_limit(limit("kMaxBackupPageRows"), read)
        self.call("cancelJob", job_id=begun[0].job.id)

    def test_filters(self):
        def with_values(count):
            self.filter("a in $v", '{"v":[' + ",".join("1" * count) + "]}")

        self.assert_limit(limit("kMaxFilterBytes"), lambda n: self.filter("a<1".ljust(n)), FULL)
        self.assert_limit(
            limit("kMaxFilterParameterBytes"), lambda n: self.filter("a<1", payload_of(n)), FULL
        )
        self.assert_limit(
            limit("kMaxPayloadDepth"), lambda n: self.filter("a<1", nested(n)), 99_999
        )
        self.assert_limit(
            limit("kMaxPayloadDepth"), lambda n: self.filter(".".join("a" * n) + "<1"), 30_000
        )
        self.assert_limit(
            limit("kMaxFilterDepth"), lambda n: self.filter("(" * n + "a<1" + ")" * n), 30_000
        )
        self.assert_limit(
            limit("kMaxFilterDepth"), lambda n: self.filter("not " * n + "a<1"), 16_000
        )
        self.assert_limit(
            limit("kMaxFilterTests"), lambda n: self.filter(" or ".join(["a<1"] * n)), 9000
        )
        self.assert_limit(limit("kMaxFilterListValues"), with_values, 130_000)


class FramesTest(ThriftTest):
    def padded(self, size, most_sent=FRAME + 1):
        """A frame that claims `size` bytes, filled with a string in an unknown field."""
        padding = min(size, most_sent) - len(binary_call(b"listCollections", bytes(7)))
        message = binary_call(b"listCollections", b"\x0b\x00\x63" + framed(bytes(padding)))
        return struct.pack(">i", size) + message

    def test_frames(self):
        self.assert_limit(FRAME, lambda n: self.send("listCollections", self.padded(n)))

    def test_claimed_sizes(self):
        def strings_and_lists(size):
            yield binary_call(b"importBatch", b"\x0c\x00\x03\x0b\x00\x01" + struct.pack(">i", size))
            yield binary_call(b"importBatch", b"\x0f\x00\x04\x0c" + struct.pack(">i", size))
            yield binary_call(b"importBatch", b"\x0d\x00\x63\x0a\x0a" + struct.pack(">i", size))
            yield compact_call(b"importBatch", b"\x3c\x18" + varint(size))
            yield compact_call(b"importBatch", b"\x49\xfc" + varint(size))

        for message in (*strings_and_lists(1000), *strings_and_lists(INT32_MAX)):
            self.assert_refused(
                lambda data: self.send("importBatch", framed(data)),
                message,
                f"claims more than the frame's {len(message)} bytes",
                "invalid_argument",
            )

    def test_lists_of_elements_that_take_a_byte(self):
        def structs(count):
            return b"\xfc" + varint(count) + bytes(count)

        def to_node(count):
            # Any method's reader takes an error. With no node id, this looks like an old request.
            message = compact_call(b"searchShards", b"\x39" + structs(count))
            self.send("search", framed(message), "node-0")

        def repeated_ids(total):
            each = limit("kMaxIdsPerBatch")
            lists = (b"\x09\x08" + structs(min(each, total - at)) for at in range(0, total, each))
            self.send("importBatch", framed(compact_call(b"importBatch", b"".join(lists))))

        for attempt, most, error_once_decoded in (
            (
                to_node,
                limit("kDefaultMaxListElements"),
                ("sender runs Gorgeous 0.1.0", "unavailable"),
            ),
            (repeated_ids, limit("kMaxMessageElements"), ("no job 0", "not_found")),
        ):
            for size in (most + 1, FULL):
                self.assert_refused(attempt, size, f"limit of {most} elements")
            self.assert_refused(attempt, most, *error_once_decoded)

    def test_nesting(self):
        def nest(depth):
            fields = b"\x0c\x00\x63" * (depth - 1) + bytes(depth - 1)
            self.send("listCollections", framed(binary_call(b"listCollections", fields)))

        self.assert_limit(limit("kMaxMessageDepth"), nest, FULL // 4)

    def test_more_unfinished_frames_than_memory_holds(self):
        unfinished = self.padded(FRAME)[:-1]
        connections = [self.open() for _ in range(CAP_BYTES // FRAME + 4)]
        for connection in connections:
            connection.sendall(unfinished)
        self.search()
        self.assert_refused(
            lambda _: self.receive(connections[-1], "listCollections"),
            len(connections),
            r"limit of \d+ request bytes",
            "overloaded",
        )
        connections[0].sendall(b"\0")
        self.receive(connections[0], "listCollections")

    def test_connections(self):
        with ExitStack() as stack:
            connections = [
                stack.enter_context(self.open()) for _ in range(2 * self.max_connections)
            ]
            self.assertEqual(connections[-1].recv(1), b"")
            closed, _, _ = select.select(connections, [], [], 0)
            # The node holds one, and those of earlier calls may not have gone yet.
            self.assertIn(len(connections) - len(closed), range(90, self.max_connections))
            connections[0].sendall(self.padded(100))
            self.receive(connections[0], "listCollections")
        log = self.space.data / "coordinator" / "log"
        wait_until(lambda: f"the limit is {self.max_connections}" in log.read_text())
        wait_until(lambda: self.space.run("list").returncode == 0)


if __name__ == "__main__":
    unittest.main()
