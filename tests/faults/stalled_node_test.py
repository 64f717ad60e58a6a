"""Calls that wait for a frozen, hung or busy node do not hold up a collection on another."""

import select
import threading
import time
import unittest
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from gorgeous import UnavailableError

from tests.faults.support import ORIGIN, FaultTest, send
from tests.tools.harness import wait_until

MAX_SEARCHES = 8
COLLECTIONS = 100
# Longer than a test waits, so that no call can end by its timeout.
PATIENT_MS = 3_600_000


@contextmanager
def flood(call, callers, pause_seconds):
    """Repeats call(caller) in a thread for each, and yields the list of what the calls return."""
    stop, outcomes = threading.Event(), []

    def repeat(caller):
        while not stop.wait(pause_seconds):
            outcomes.append(call(caller))

    with ThreadPoolExecutor(callers) as pool:
        running = [pool.submit(repeat, caller) for caller in range(callers)]
        try:
            yield outcomes
        finally:
            stop.set()
    for each in running:
        each.result()


class StalledNodeCase(FaultTest):
    def depth(self, queue):
        return self.coordinator.web.metrics()[f'gorgeous_queue_depth{{queue="{queue}"}}']


class SearchesTest(StalledNodeCase):
    def test_searches_that_wait_for_a_frozen_node_leave_room_and_end_once_it_is_down(self):
        self.start_cluster(2, "--max-searches", MAX_SEARCHES)
        quiet, spread = self.create("quiet", shards=1), self.create("spread", shards=2)
        quiet.upsert(range(20))
        spread.upsert(range(20))
        lost = 1 if self.holder(spread) is self.holder(quiet) else 0
        node, web = self.holder(spread, lost), self.coordinator.web

        def search(_):
            request = {"vector": ORIGIN, "allow_partial": True, "timeout_ms": PATIENT_MS}
            return web.search("spread", **request).status

        with node.frozen():
            with flood(search, 2 * MAX_SEARCHES, 0.1) as statuses:
                while self.info(node).live:
                    self.assertEqual(len(quiet.collection.search(ORIGIN)), 10)
                    time.sleep(0.02)
            self.assertEqual(set(statuses), {200, 429})

            for _ in range(50):
                hits = spread.collection.search(ORIGIN, allow_partial=True, timeout=3600)
                self.assertEqual((hits.partial, hits.shards_searched), (True, [1 - lost]))
                self.assertIn(node.address, hits.failures[0].message)
            for call in (
                lambda: spread.collection.search(ORIGIN, timeout=3600),
                lambda: spread.collection.count(timeout=3600),
                lambda: spread.collection.get(range(20), timeout=3600),
                lambda: spread.collection.delete(range(100, 120), timeout=3600),
            ):
                self.assertRaisesRegex(UnavailableError, node.address, call)
        self.assert_heals(quiet, spread)


class WritesTest(StalledNodeCase):
    def setUp(self):
        super().setUp()
        self.space.variables["BUFFER_SIZE"] = "4KiB"
        self.start_cluster(1)
        self.stalled = self.nodes[0]
        self.waiting = [self.create(f"waiting-{i}") for i in range(COLLECTIONS)]
        self.nodes.append(self.new_node("node-1").start("--buffer-size", "4MiB"))
        self.await_ready()
        self.quiet = self.create("quiet", shards=1)
        self.assertIs(self.holder(self.quiet), self.nodes[1])

    def send_write(self, number):
        path = f"/v1/collections/{self.waiting[number].name}/points"
        points = [{"id": 0, "vector": ORIGIN}]
        return send(self, self.coordinator.web, path, "PUT", points=points, timeout_ms=PATIENT_MS)

    def test_writes_that_wait_for_a_hung_disk_are_overtaken(self):
        with self.stalled.hung("writing"):
            connections = [self.send_write(number) for number in range(COLLECTIONS)]
            wait_until(lambda: self.depth("writes") == COLLECTIONS)
            self.quiet.upsert(range(10))
            self.assert_holds(self.quiet)
            self.assertEqual(select.select([each.sock for each in connections], [], [], 0)[0], [])
        statuses = Counter(connection.getresponse().status for connection in connections)
        self.assertEqual(statuses, {200: COLLECTIONS})

    def test_writes_that_wait_for_indexing_are_overtaken(self):
        def write(number):
            with_reply = self.send_write(number)
            status = with_reply.getresponse().status
            with_reply.close()
            return status

        writer = self.enterContext(ThreadPoolExecutor(1))
        filled = []

        def is_flushing():
            """Starts the writes that call for a flush, each of more than two memtables."""
            if not filled:
                filled.extend(writer.submit(model.upsert, range(40)) for model in self.waiting)
            return self.stalled.is_writing_a_segment()

        with self.stalled.hung("small-flush", is_flushing):
            for each in filled:
                each.result()
            with flood(write, COLLECTIONS, 0.01) as statuses:
                wait_until(lambda: self.depth("writes") > COLLECTIONS / 2)
                before = len(statuses)
                for number in range(20):
                    self.quiet.upsert([number])
                # Each of them is refused after a wait. A write that queued behind them would see
                # nearly all of them refused.
                self.assertLess(len(statuses) - before, 5 * COLLECTIONS)
            self.assertEqual(set(statuses), {429})
        self.assert_holds(self.quiet)


if __name__ == "__main__":
    unittest.main()
