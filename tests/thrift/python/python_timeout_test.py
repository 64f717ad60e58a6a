"""A timeout bounds all that the Python package and the command do for a request."""

import os
import signal
import socket
import ssl
import threading
import time
import unittest
from contextlib import contextmanager
from unittest import mock

import gorgeous
from gorgeous._wire import api

from tests.thrift.python.cluster_case import ClusterCase
from tests.thrift.python.relay import Relay, reply_frame
from tests.tools.harness import freeze

TIMEOUT = 0.2
# Far past the timeout, but short of the 5 s for connecting, the least of the clients' own limits.
TOO_LONG = 4


def refusal(method, code):
    return reply_frame(method, error=api.GorgeousError(code, "refused", True))


class TimeoutTest(ClusterCase):
    def setUp(self):
        super().setUp()
        self.client.create_collection(self.points.name, 1, shards=1)

    def connect(self, address, **options):
        return self.enterContext(gorgeous.connect(address, **options))

    @contextmanager
    def assert_fails_in_time(self, kind=gorgeous.DeadlineExceededError):
        start = time.monotonic()
        with self.assertRaises(kind):
            yield
        self.assertLess(time.monotonic() - start, TOO_LONG)

    def assert_command_fails_in_time(self, *words):
        start = time.monotonic()
        done = self.space.run(*words, "--timeout", TIMEOUT)
        self.assertLess(time.monotonic() - start, TOO_LONG, words)
        self.assertEqual(done.returncode, 1, done.stderr)
        self.assertIn("no reply in time", done.stderr)

    def freeze_coordinator(self):
        pid = self.processes["coordinator"]["pid"]
        freeze(pid)
        self.addCleanup(os.kill, pid, signal.SIGCONT)

    def test_every_call_ends_while_the_coordinator_is_frozen(self):
        points, address = self.points, self.space.address
        keyed = self.connect(address, api_key="any-key-will-do-here").collection(points.name)
        several = self.connect([address, address]).collection(points.name)
        self.freeze_coordinator()
        many = list(range(20_000))
        for name, call in {
            "search": lambda: points.search([0], timeout=TIMEOUT),
            "get in pieces": lambda: points.get(many, timeout=TIMEOUT),
            "check": lambda: points.check(timeout=TIMEOUT),
            "check_servers": lambda: self.client.check_servers(timeout=TIMEOUT),
            "wait_for_job": lambda: self.client.wait_for_job(1, timeout=TIMEOUT),
            "with a key": lambda: keyed.count(timeout=TIMEOUT),
            "authenticating again": lambda: keyed.count(timeout=TIMEOUT),
            "with several addresses": lambda: several.count(timeout=TIMEOUT),
            "looking for the active one": lambda: several.count(timeout=TIMEOUT),
            "connecting to several": lambda: gorgeous.connect([address] * 2, timeout=TIMEOUT),
            "the handshake": lambda: gorgeous.connect(
                address, tls=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), timeout=TIMEOUT
            ),
        }.items():
            with self.subTest(name), self.assert_fails_in_time():
                call()

    def test_the_clients_timeout_bounds_requests_that_have_none(self):
        self.freeze_coordinator()
        points = self.connect(self.space.address, timeout=TIMEOUT).collection(self.points.name)
        with self.assert_fails_in_time():
            points.search([0], exact=True)
        with self.assert_fails_in_time():
            points.import_vectors([[0]])

    def test_every_command_ends_while_the_coordinator_is_frozen(self):
        name, address = self.points.name, self.space.address
        self.freeze_coordinator()
        self.assert_command_fails_in_time("search", name, "--vector", 0)
        self.assert_command_fails_in_time("get", name, 1)
        self.assert_command_fails_in_time("export", name, "-")
        self.assert_command_fails_in_time("check")
        self.assert_command_fails_in_time("count", name, "--api-key", "any-key-will-do-here")
        self.assert_command_fails_in_time("count", name, "--tls")
        self.assert_command_fails_in_time("count", name, "--coordinator", f"{address},{address}")

    def test_a_reply_that_trickles_does_not_extend_the_time(self):
        relay = Relay(self, self.space.address, {"countPoints": ["trickle"] * 2})
        with self.assert_fails_in_time():
            self.connect(relay.address).collection(self.points.name).count(timeout=TIMEOUT)
        self.assert_command_fails_in_time("count", self.points.name, "--coordinator", relay.address)

    def test_a_name_that_is_slow_to_resolve_does_not_extend_the_time(self):
        released = threading.Event()
        self.addCleanup(released.set)

        def stalled(*arguments):
            if socket.AI_NUMERICHOST not in arguments[5:]:
                released.wait()
            raise socket.gaierror("no such name")

        with mock.patch("socket.getaddrinfo", stalled), self.assert_fails_in_time():
            gorgeous.connect("localhost:1", timeout=TIMEOUT)

    def test_retries_share_the_time_and_send_what_is_left(self):
        overloaded = refusal("countPoints", api.ErrorCode.OVERLOADED)
        relay = Relay(self, self.space.address, {"countPoints": [overloaded, "lose"]})
        points = self.connect(relay.address, retries=1000).collection(self.points.name)
        self.assertEqual(points.count(timeout=100), 0)
        first, second, third = (request.timeout_ms for request in relay.requests("countPoints"))
        self.assertTrue(100_000 > first > second > third > 50_000, (first, second, third))

        points.count()
        self.assertIsNone(relay.requests("countPoints")[-1].timeout_ms)
        with self.assertRaisesRegex(gorgeous.GorgeousError, "timeout_ms is 3600001"):
            points.count(timeout_ms=3_600_001)

        relay.faults["countPoints"] = [overloaded] * 1000
        with self.assert_fails_in_time(gorgeous.OverloadedError):
            points.count(timeout=1)


if __name__ == "__main__":
    unittest.main()
