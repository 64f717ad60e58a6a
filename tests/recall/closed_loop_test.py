"""The cluster measures the recall of real queries, and corrects it."""

import json
import time
import unittest

import gorgeous
import numpy as np

from tests.operations.support import Web
from tests.recall.support import (
    DIMENSION,
    TOLERANCE,
    RecallCase,
    smooth_rows,
    topic_rows,
    unlike_queries,
)
from tests.tools.harness import wait_until

# Longer than the coordinator takes to notice queries and measure them.
MEASURING_SECONDS = 7


class ClosedLoopTest(RecallCase):
    def await_measurement(self):
        wait_until(lambda: self.collection.describe().measured_recall is not None)
        return self.collection.describe().measured_recall

    def await_no_dead_rows(self):
        def is_merged(info):
            # A report from before a delete has no dead rows either.
            return info.points == len(self.points) and not any(
                shard.replicas[0].dead_rows for shard in info.shards
            )

        wait_until(lambda: is_merged(self.collection.describe()))

    def test_recall_is_measured_after_queries_and_shown_everywhere(self):
        self.start(nodes=2)
        rows = smooth_rows(12_000, 1)
        self.load(rows, shards=3, payloads=[{"n": n % 4} for n in range(len(rows))])
        self.assertIsNone(self.space.json("describe", "points")["measured_recall"])
        self.assertIsNone(self.metric('measured_recall{collection="points"}'))

        queries = smooth_rows(480, 2)
        self.collection.search(queries, exact=True)
        plain, filtered, wide = np.split(queries, 3)
        recalls = [
            self.measure(plain, recall=0.6)[0],
            self.measure(filtered, among=lambda n: n % 4 == 1, filter="n == 1", recall=0.8)[0],
            self.measure(wide, k=40, recall=0.7, max_distance=1e6)[0],
        ]
        measured = self.await_measurement()
        self.assertAlmostEqual(measured, np.mean(recalls), delta=0.002)
        self.assertAlmostEqual(self.collection.describe().target_recall, 0.7)
        self.assertEqual(self.space.json("describe", "points")["measured_recall"], measured)
        self.assertIn(f"{measured:.3f} measured", self.space.text("describe", "points"))
        self.assertAlmostEqual(self.metric('measured_recall{collection="points"}'), measured)
        overview = json.loads(Web(self.space.address).get("/v1/overview").text)
        self.assertEqual(overview["collections"][0]["measured_recall"], measured)
        self.assertEqual(self.metric("queries_total"), 2 * len(queries))
        self.assertEqual(self.warnings(), "")

        # Nothing is measured without queries or writes, but writes alone are enough.
        work = self.metric("recall_measuring_seconds_total")
        time.sleep(MEASURING_SECONDS)
        self.assertEqual(self.metric("recall_measuring_seconds_total"), work)
        self.delete(range(3000))
        wait_until(lambda: self.metric("recall_measuring_seconds_total") > work)

        self.space.text("drop", "points", "--yes")
        self.load(rows[:100])
        self.assertIsNone(self.collection.describe().measured_recall)

    def test_a_flag_turns_measuring_off(self):
        self.start(MEASURE_RECALL="false")
        self.load(smooth_rows(2000, 1))
        self.measure(smooth_rows(100, 2))
        time.sleep(MEASURING_SECONDS)
        self.assertIsNone(self.collection.describe().measured_recall)
        self.assertEqual(self.metric("recall_measuring_seconds_total"), 0)

    def load_misleading(self, hard_rows):
        """Most rows lie in a plane, which is easy to search. Returns queries for the others.

        The neighbours of both kinds are about as far, so only measuring shows the difference.
        """
        numbers = np.random.default_rng(1)
        plane = np.zeros((24_000, DIMENSION), np.float32)
        plane[:, :2] = numbers.uniform(0, 1000, (len(plane), 2))
        hard = np.float32(numbers.normal(0, 1, (hard_rows + 500, DIMENSION)) - 50)
        self.load(np.vstack([plane, hard[:hard_rows]]), shards=1, memory="60%")
        return hard[hard_rows:]

    def test_a_shortfall_stays_corrected_after_a_restart_and_is_mended_after_a_merge(self):
        self.start()
        # Builds differ, and now and then one serves these queries well, leaving nothing to correct.
        for _ in range(8):
            queries = self.load_misleading(hard_rows=80)
            if self.measure(queries)[0] < 0.9:
                break
            self.space.text("drop", "points", "--yes")
        else:
            self.fail("no build fell short of the target")
        wait_until(lambda: self.measure(queries)[0] >= 0.94)
        self.assertAlmostEqual(self.await_measurement(), self.measure(queries)[0], delta=TOLERANCE)

        self.space.variables["MEASURE_RECALL"] = "false"
        self.restart()
        self.assertGreaterEqual(self.measure(queries)[0], 0.95 - TOLERANCE)

        # The merged segment has a calibration of its own, which may need a larger correction.
        self.delete(range(6000))
        self.await_no_dead_rows()
        self.space.variables["MEASURE_RECALL"] = "true"
        self.restart()
        wait_until(lambda: self.measure(queries)[0] >= 0.95 - TOLERANCE)

    def test_a_flood_of_odd_queries_costs_ordinary_ones_nothing(self):
        self.start(nodes=2)
        self.load(smooth_rows(20_000, 1), shards=3)
        ordinary, odd = smooth_rows(20, 2), unlike_queries(1000, 1)
        recall, shards, pages = self.measure(ordinary)
        self.assertGreaterEqual(self.measure(odd)[0], 0.95 - TOLERANCE)
        self.assertGreaterEqual(self.await_measurement(), 0.95)
        self.assertGreaterEqual(self.measure(unlike_queries(500, 2))[0], 0.94)
        # A walk uses blocks in the order of their arrival, so a search may differ by a page or so.
        after = self.measure(ordinary)
        self.assertAlmostEqual(after[0], recall, delta=0.011)
        self.assertEqual(after[1], shards)
        self.assertAlmostEqual(after[2], pages, delta=0.02 * pages)

    def test_status_warns_of_a_shortfall_that_no_correction_mends(self):
        self.start()
        queries = self.load_misleading(hard_rows=1500)
        self.measure(queries)
        wait_until(lambda: "under the target of 0.950" in self.warnings())
        self.assertAlmostEqual(self.await_measurement(), self.measure(queries)[0], delta=TOLERANCE)

    def test_sample_queries_make_their_kind_cheap_and_last_through_jobs_and_merges(self):
        self.start(nodes=2, MEASURE_RECALL="false")
        rows, queries = smooth_rows(12_000, 1), unlike_queries(300, 2)
        self.load(rows, shards=2, memory="40%")
        *_, plain_pages = self.measure(queries)

        def assert_tuned():
            self.assert_targets_met(queries)
            self.assertLess(self.measure(queries)[2], 0.6 * plain_pages)

        sample = self.vector_file("sample.fbin", unlike_queries(5000, 1))
        done = self.space.run("rebuild", "points", "--sample-queries", sample)
        self.assertIn("a random 4,096 of its 5,000 queries", done.stderr)
        assert_tuned()
        wait_until(lambda: self.metric("router_updates_total") == 1)
        assert_tuned()
        self.collection.reshard(shards=3)
        assert_tuned()
        self.delete(range(4000))
        self.await_no_dead_rows()
        assert_tuned()

        self.space.text("drop", "points", "--yes")
        self.load(rows, shards=2, memory="40%", sample_queries=unlike_queries(600, 3))
        assert_tuned()

    def test_repeats_among_sample_queries_promise_no_more_than_new_ones_get(self):
        self.start(MEASURE_RECALL="false")
        log = np.repeat(unlike_queries(220, 1), 15, axis=0)
        self.load(smooth_rows(12_000, 1), shards=2, memory="40%", sample_queries=log)
        self.assert_targets_met(unlike_queries(300, 2))

    def test_bad_sample_queries_are_refused_before_a_job_starts(self):
        self.start()
        rows = self.vector_file("rows.fbin", smooth_rows(600, 1))
        narrow = self.vector_file("narrow.fbin", smooth_rows(10, 1)[:, :5])
        cause = f"sample queries.* 5.* {DIMENSION}"
        self.assert_fails(("import", "points", rows, "--sample-queries", narrow), cause)
        self.assert_fails(
            ("import", "points", rows, "--sample-queries", "absent.npy"), "absent.npy"
        )
        self.assertEqual(self.space.lines("list") + self.space.lines("jobs"), [])

        self.space.text("import", "points", rows)
        self.assert_fails(("rebuild", "points", "--sample-queries", narrow), cause)
        for queries, cause in (
            (np.full((1, DIMENSION), np.nan), "sample query 0, column 0"),
            (np.ones((4097, DIMENSION)), "limit at dimension 48 is 4096"),
            (np.ones((0, DIMENSION)), "no sample queries"),
            (np.ones(DIMENSION), "a row for each"),
        ):
            with self.assertRaisesRegex(gorgeous.GorgeousError, cause):
                self.collection.rebuild(sample_queries=queries)
        body = json.dumps({"sample_queries": [[1, 2]]})
        answer = Web(self.space.address).ask("POST", "/v1/collections/points/rebuild", body)
        self.assertIn("sample queries", answer.error)
        self.assertEqual(len(self.space.lines("jobs")), 1)

    def test_values_that_underflow_are_refused_with_that_reason(self):
        self.start()
        tiny = topic_rows(range(10), 1000, 1) * np.float32(1e-25)
        with self.assertRaisesRegex(gorgeous.InvalidArgumentError, "too small to compute a cosine"):
            self.load(tiny, metric="cosine")
        self.load(tiny)
        for options in ({"queries": tiny[0]}, {"queries": tiny[0], "exact": True}, {"like": 0}):
            with self.assertRaisesRegex(gorgeous.InvalidArgumentError, "distances underflow"):
                self.collection.search(**options)
        # Among ordinary vectors, a tiny one is as good as zero.
        self.space.text("drop", "points", "--yes")
        self.load(topic_rows(range(10), 1000, 1))
        self.assertEqual(self.measure(tiny[:5], exact=True)[0], 1)


if __name__ == "__main__":
    unittest.main()
