"""A cluster and a command that each have 512 MiB, and the check that every limit gets."""

import resource
import socket
import unittest

from tests.tools.harness import DEADLINE_SECONDS, Workspace, bin_file, random_rows

CAP_BYTES = 512 << 20
INT32_MAX = 2**31 - 1
POINTS = 200


def cap_memory():
    # RLIMIT_DATA counts all private, writable memory, touched or not, and so also thread stacks.
    resource.setrlimit(resource.RLIMIT_DATA, (CAP_BYTES, CAP_BYTES))
    resource.setrlimit(resource.RLIMIT_STACK, (2 << 20, 2 << 20))


class CappedWorkspace(Workspace):
    """The servers inherit the cap from `gorgeous up`."""

    def start(self, *words, **streams):
        return super().start(*words, preexec_fn=cap_memory, **streams)


class RefusedError(Exception):
    def __init__(self, code, message):
        super().__init__(code, message)
        self.code = code.lower()
        self.message = message


class LimitsTest(unittest.TestCase):
    """Its cluster has the collection "points", of dimension 2."""

    max_connections = 100

    @classmethod
    def setUpClass(cls):
        cls.space = CappedWorkspace(cls.addClassCleanup)
        cls.space.variables |= {"THREADS": 2, "MAX_CONNECTIONS": cls.max_connections}
        cls.processes = cls.space.up("--nodes", 1)
        rows = cls.space.write("points.fbin", bin_file(random_rows(POINTS, 2, seed=1)))
        cls.space.text("import", "points", rows)

    def tearDown(self):
        found = self.space.json("search", "points", "--vector", "1,2", "--k", 2 * POINTS)
        self.assertEqual(len(found["hits"]), POINTS)

    def connect(self, host, port):
        connection = socket.create_connection((host, int(port)), DEADLINE_SECONDS)
        self.addCleanup(connection.close)
        return connection

    def assert_refused(self, attempt, size, cause, code="limit_exceeded"):
        """`cause` is a regular expression."""
        with self.assertRaises(RefusedError, msg=f"at {size}") as caught:
            attempt(size)
        self.assertRegex(caught.exception.message, cause)
        self.assertEqual(caught.exception.code, code, caught.exception.message)

    def assert_limit(self, most, attempt, huge=INT32_MAX, code="limit_exceeded"):
        """attempt(size) is refused just past `most` and far past it, and then succeeds at it."""
        for size in (most + 1, huge):
            self.assert_refused(attempt, size, rf"\b{most}\b", code)
        attempt(most)


def payload_of(size):
    return '{"a":"' + "x" * (size - 8) + '"}'


def nested(depth):
    return '{"a":' + "[" * (depth - 1) + "]" * (depth - 1) + "}"
