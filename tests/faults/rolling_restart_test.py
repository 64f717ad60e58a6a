"""Nodes are restarted in turn under writes and searches, each once the last is ready."""

import itertools
import signal
import threading
import unittest
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from tests.faults.support import FaultTest, Model
from tests.tools.harness import wait_until

PAUSE_SECONDS = 0.01


class RollingRestartTest(FaultTest):
    def test_no_call_fails_and_no_answer_is_stale(self):
        self.start_cluster(3)
        books = Model(self.client.collection("books"))
        books.import_rows(range(400), shards=3, replicas=2)
        films = self.create("films", shards=3, replicas=2, partitioning="hash")
        films.upsert(range(400))
        stop, rounds = threading.Event(), Counter()

        def write_and_read(model):
            for first in itertools.cycle(range(0, 400, 10)):
                model.upsert(range(first, first + 10))
                (hit,) = model.collection.search(model.points[first], k=1, exact=True)
                self.assertEqual((hit.id, hit.distance), (first, 0))
                self.assertEqual(model.collection.get(first).vector.tolist(), model.points[first])
                rounds[model.name] += 1
                if stop.wait(PAUSE_SECONDS):
                    return

        def search():
            while not stop.wait(PAUSE_SECONDS):
                self.assertEqual(len(books.collection.search(books.points[0])), 10)
                self.assertEqual(films.collection.count(), 400)

        def await_more_writes():
            rounds.clear()
            wait_until(
                lambda: min(rounds["books"], rounds["films"]) > 3 or any(job.done() for job in load)
            )

        with ThreadPoolExecutor() as pool:
            load = [pool.submit(write_and_read, model) for model in (books, films)]
            load.append(pool.submit(search))
            try:
                for how, node in itertools.product((signal.SIGTERM, signal.SIGKILL), self.nodes):
                    node.stop(how)
                    await_more_writes()
                    node.start().await_ready()
                await_more_writes()
            finally:
                stop.set()
            for job in load:
                job.result()
        self.assert_heals(books, films)

    def test_a_write_outlasts_a_replica_that_dies_just_after_it_has_taken_it(self):
        self.start_cluster(3)
        slow, quick, _ = self.nodes
        books = self.create("books", shards=1, replicas=3)
        books.upsert(range(10))
        with ThreadPoolExecutor() as pool, slow.frozen():
            write = pool.submit(books.upsert, range(10, 20))
            wait_until(lambda: quick.web.metrics()["gorgeous_buffered_points"] == 20)
            wait_until(lambda: quick.web.metrics()["gorgeous_requests_in_hand"] == 0)
            quick.kill()
            slow.kill()
            write.result()
        self.assert_holds(books)


if __name__ == "__main__":
    unittest.main()
