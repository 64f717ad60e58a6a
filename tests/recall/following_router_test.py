"""Searches of a collection that is partitioned by similarity, while its points come and go."""

import threading
import unittest
from concurrent.futures import ThreadPoolExecutor

import gorgeous
import numpy as np

from tests.recall.support import DIMENSION, RecallCase, topic_rows
from tests.tools.harness import wait_until


class FollowingRouterTest(RecallCase):
    def start(self, nodes=1, **variables):
        # The router must do without the corrections that measuring would make.
        super().start(nodes, MEASURE_RECALL="false", **variables)

    def await_few_shards(self, queries, most):
        wait_until(lambda: self.measure(queries)[1] <= most)
        self.assert_targets_met(queries)

    def test_deleted_topics_are_looked_for_in_other_shards(self):
        self.start(nodes=2)
        self.load(topic_rows(range(80), 8000, 1), shards=4)
        queries = topic_rows(range(80), 400, 2)
        self.assertLess(self.measure(queries)[1], 1.3)
        centroids = self.collection.describe().centroids
        self.delete([each for each in self.points if each % 80 < 40])
        self.assert_targets_met(queries)
        # A radius that holds the neighbours must not hide that they have moved.
        self.assert_targets_met(queries, max_distance=2000)

        wait_until(lambda: self.metric("router_updates_total") > 0)
        self.assertLess(self.collection.describe().centroids, 0.7 * centroids)
        self.assert_targets_met(queries)
        self.await_few_shards(topic_rows(range(40, 80), 400, 3), 1.3)

    def test_thinned_out_topics_are_filled_up_from_other_shards(self):
        self.start()
        self.load(topic_rows(range(80), 8000, 1), shards=4)
        queries = topic_rows(range(80), 400, 2)
        self.delete(np.random.default_rng(1).permutation(8000)[400:].tolist())
        self.assert_targets_met(queries)
        wait_until(lambda: self.metric("router_updates_total") > 0)
        self.assert_targets_met(queries)

    def test_a_sliding_window_of_topics_keeps_its_recall_at_every_step(self):
        self.start(nodes=2)
        self.load(np.vstack([topic_rows([topic], 200, topic) for topic in range(80)]), shards=8)
        for first in range(0, 80, 20):
            new = range(80 + first, 100 + first)
            rows = np.vstack([topic_rows([topic], 200, topic) for topic in new])
            self.upsert(range(200 * first, 200 * first + len(rows)), rows)
            self.assert_targets_met(topic_rows(new, 200, 1))
            self.assert_targets_met(topic_rows(range(20 + first, 100 + first), 400, 2))
        self.await_few_shards(topic_rows(range(80, 160), 400, 3), 4)

        self.restart()
        self.assertLessEqual(self.measure(topic_rows(range(80, 160), 400, 4))[1], 4)

    def test_uneven_shards_draw_a_warning_until_a_reshard(self):
        self.start()
        self.load(topic_rows(range(40), 4000, 1), shards=4)
        self.assertEqual(self.warnings(), "")
        self.upsert(range(4000, 7000), topic_rows([7], 3000, 2))
        wait_until(lambda: "`gorgeous reshard points` would even" in self.warnings())
        self.collection.reshard()
        wait_until(lambda: self.warnings() == "")

    def test_an_emptied_shard_can_be_filled_again(self):
        self.start()
        rows = topic_rows(range(40), 12_000, 1)
        self.load(rows, shards=4)
        self.delete([each for each in self.points if each % 40 != 0])
        wait_until(lambda: self.metric("router_updates_total") > 0)
        self.upsert(range(len(rows)), rows)
        wait_until(lambda: self.collection.describe().points == len(rows))
        self.assertTrue(all(shard.points > 0 for shard in self.collection.describe().shards))
        self.assert_targets_met(topic_rows(range(40), 200, 2))

    def fill_by_upserts(self):
        self.space.text("create", "points", "--dim", DIMENSION, "--shards", 4, "--replicas", 2)
        rows = topic_rows(range(60), 6000, 1)
        self.upsert(range(6000), rows, [{"n": n, "odd": n % 2} for n in range(6000)])

    def assert_whole(self):
        self.assertEqual(self.collection.count(), len(self.points))
        stored = self.collection.get(list(self.points), with_vectors=True)
        self.assertEqual([point.payload["n"] for point in stored], list(self.points))
        np.testing.assert_array_equal([point.vector for point in stored], [*self.points.values()])
        self.assertTrue(self.space.json("check")["ok"])

    def test_upserts_earn_a_router_and_no_call_misses_a_point_that_moves(self):
        self.start(nodes=2)
        self.fill_by_upserts()
        moved = threading.Event()
        sizes = []

        def search_for_all():
            with gorgeous.connect(self.space.address) as client:
                while not moved.is_set():
                    hits = client.collection("points").search(
                        self.points[0], 6000, exact=True, filter="odd == 0", with_payloads=False
                    )
                    sizes.append(len(hits))

        searcher = threading.Thread(target=search_for_all)
        searcher.start()
        try:
            wait_until(lambda: self.collection.describe().centroids > 0)
            self.assertEqual(self.collection.delete(filter="odd == 1"), 3000)
            wait_until(lambda: self.metric("router_updates_total") > 0)  # The move comes first.
        finally:
            moved.set()
            searcher.join()
        self.assertEqual(set(sizes), {3000})
        self.points = {each: row for each, row in self.points.items() if each % 2 == 0}
        self.assert_whole()
        self.await_few_shards(topic_rows(range(0, 60, 2), 300, 2), 1.5)

    def test_points_move_though_deletes_by_filter_never_pause(self):
        self.start(nodes=2)
        self.space.text("create", "points", "--dim", DIMENSION, "--shards", 4)
        rows = topic_rows(range(60), 6000, 1)
        moved = threading.Event()

        def write_and_delete(number):
            while not moved.is_set():
                self.collection.upsert([number], rows[:1], [{"passing": number}])
                self.assertEqual(self.collection.delete(filter=f"passing == {number}"), 1)

        with ThreadPoolExecutor(6) as pool:
            loops = [pool.submit(write_and_delete, 10_000 + each) for each in range(6)]
            try:
                self.upsert(range(6000), rows)
                self.await_few_shards(topic_rows(range(60), 300, 2), 1.5)
            finally:
                moved.set()
            for loop in loops:
                loop.result()

    def test_a_crash_while_points_move_loses_none_and_the_move_is_finished(self):
        self.start(nodes=2, CRASH_AT="coordinator-migrating-points")
        self.fill_by_upserts()
        wait_until(lambda: self.space.run("status").returncode != 0)
        del self.space.variables["CRASH_AT"]
        self.restart()
        self.assert_whole()
        self.await_few_shards(topic_rows(range(60), 300, 2), 1.5)
        self.assert_whole()


if __name__ == "__main__":
    unittest.main()
