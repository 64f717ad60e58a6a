"""What the Python package does when connections and servers fail."""

import os
import resource
import signal
import socket
import unittest

import gorgeous

from tests.thrift.python.cluster_case import ClusterCase, byte_rows
from tests.thrift.python.relay import Relay
from tests.tools.harness import wait_until


class RetryTest(ClusterCase):
    def through_relay(self, faults, **options):
        relay = Relay(self, self.space.address, faults)
        client = gorgeous.connect(relay.address, **options)
        return self.enterContext(client), relay.calls

    def refusing_address(self):
        reserved = self.enterContext(socket.socket())
        reserved.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{reserved.getsockname()[1]}"

    def test_lost_replies_do_not_spoil_an_import_or_a_search(self):
        lost = ["importBatch", "finishImport", "getJob", "search"]
        client, calls = self.through_relay(dict.fromkeys(lost, "lose"))
        points = client.collection(self.points.name)
        points.import_vectors(byte_rows(50, 4))
        self.assertEqual(len(points.search([0] * 4, k=100)), 50)
        for method in lost:
            self.assertGreaterEqual(calls.count(method), 2, method)

    def test_writes_are_repeated_but_not_the_switch_of_an_alias(self):
        lost = ["upsertPoints", "setPayloads", "deletePoints", "scrollPoints", "getPoints"]
        client, calls = self.through_relay(dict.fromkeys([*lost, "setAlias"], "lose"))
        points = client.create_collection(self.points.name, 4)
        points.upsert([1, 2], byte_rows(2, 4))
        points.set_payloads([1], [{"a": 1}])
        points.delete(2)
        self.assertEqual(list(points.scroll()), points.get([1, 2]))
        with self.assertRaises(gorgeous.UnavailableError):
            client.set_alias("live", points.name)
        self.assertEqual(calls[1:], [method for method in lost for _ in range(2)] + ["setAlias"])

    def test_a_call_that_may_have_taken_effect_is_not_repeated(self):
        client, calls = self.through_relay({"createCollection": "lose"})
        with self.assertRaisesRegex(gorgeous.UnavailableError, "lost the connection") as caught:
            client.create_collection(self.points.name, 4)
        self.assertTrue(caught.exception.retryable)
        self.assertEqual(calls, ["createCollection"])

    def test_a_silent_server_times_out_and_the_client_goes_on(self):
        client, _ = self.through_relay({"listJobs": "delay"}, timeout=2)
        with self.assertRaisesRegex(gorgeous.DeadlineExceededError, "within 2 s"):
            client.list_jobs()
        self.assertEqual(len(client.status().nodes), 2)

    def test_replies_that_are_not_thrift_are_named(self):
        faults = {"listJobs": b"HTTP/1.1 400 Bad Request\r\n", "clusterStatus": b"\0\0\0\2\x80\1"}
        client, _ = self.through_relay(faults, retries=0)
        with self.assertRaisesRegex(gorgeous.UnavailableError, "not a Thrift frame"):
            client.list_jobs()
        with self.assertRaisesRegex(gorgeous.InternalError, "not Thrift"):
            client.status()

    def test_addresses(self):
        dead = self.refusing_address()
        with self.assertRaisesRegex(gorgeous.UnavailableError, f"{dead}: Connection refused"):
            gorgeous.connect(dead)
        with gorgeous.connect(f"{dead}, {self.space.address}") as client:
            self.assertEqual(len(client.status().nodes), 2)
        for bad in ("", "a:0", "a:65536", "a:b", "http://a:1", "::1", []):
            with self.subTest(bad), self.assertRaises(gorgeous.InvalidArgumentError):
                gorgeous.connect(bad)

    def test_a_lack_of_descriptors_names_the_limit(self):
        before = resource.getrlimit(resource.RLIMIT_NOFILE)
        for address in (self.space.address, self.space.address.replace("127.0.0.1", "localhost")):
            with self.assertRaisesRegex(gorgeous.UnavailableError, "open-file limit is 3"):
                resource.setrlimit(resource.RLIMIT_NOFILE, (3, before[1]))
                try:
                    gorgeous.connect(address)
                finally:
                    resource.setrlimit(resource.RLIMIT_NOFILE, before)

    def test_a_dead_node_and_a_restart(self):
        self.points.import_vectors(byte_rows(50, 4))
        os.kill(self.processes["node-1"]["pid"], signal.SIGKILL)
        impatient = self.enterContext(gorgeous.connect(self.space.address, retries=0))
        points = impatient.collection(self.points.name)
        wait_until(lambda: points.search([0] * 4, allow_partial=True).is_partial)
        hits = points.search([0] * 4, allow_partial=True)
        self.assertEqual([failure.code for failure in hits.failures], ["unavailable"])
        with self.assertRaisesRegex(gorgeous.UnavailableError, "shard"):
            points.search([0] * 4)
        self.assertEqual(sorted(bool(each.problems) for each in points.check()), [False, True])

        self.space.text("down", "--data", self.space.data)
        port = self.space.address.rpartition(":")[2]
        self.space.text("up", "--data", self.space.data, "--port", port, "--detach")
        points.rebuild()  # Not repeatable, so the stale connection must be noticed beforehand.
        self.assertEqual(len(points.search([0] * 4, k=100)), 50)


if __name__ == "__main__":
    unittest.main()
