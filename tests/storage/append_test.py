"""Small imports, and upserts that change nothing, leave the segments as they are."""

import unittest

import gorgeous
import numpy as np

from tests.storage.support import MIB, StorageCase
from tests.thrift.python.cluster_case import byte_rows
from tests.tools.harness import wait_until

ROWS = 6000


class AppendTest(StorageCase):
    def back_up(self, name):
        return self.space.json("backup", name, self.space.path / f"backup-{name}")

    def assert_holds(self, points, expected):
        self.assertEqual({p.id: p.vector.tolist() for p in points.scroll()}, expected)
        self.assertEqual(points.count(), len(expected))
        self.assertTrue(self.space.json("check", points.name)["ok"])

    def test_a_small_import_adds_a_segment_to_every_replica(self):
        self.start(nodes=2)
        for partitioning in ("similarity", "hash"):
            with self.subTest(partitioning):
                rows, more = byte_rows(ROWS, 16), byte_rows(120, 16, seed=2)
                points = self.client.collection(partitioning)
                points.import_vectors(rows, shards=3, replicas=2, partitioning=partitioning)
                points.upsert([ROWS + 50], rows[:1])
                before, first = self.index_files(), self.back_up(partitioning)
                self.assertEqual(points.describe().centroids > 0, partitioning == "similarity")

                # Half of them replace points, mostly in other shards. One id comes twice.
                ids = [*range(ROWS - 60, ROWS + 59), ROWS - 60]
                points.import_vectors(more, ids)
                expected = dict(enumerate(rows.tolist())) | dict(
                    zip(ids, more.tolist(), strict=True)
                )
                self.assert_holds(points, expected)
                self.assertEqual(
                    [hits[0].distance for hits in points.search(more[1:], 1)], [0] * 119
                )
                self.assertEqual([each["segments"] for each in self.replicas(points.name)], [2] * 6)
                wait_until(lambda: len(list(self.space.data.rglob("*.seg"))) == 12)
                self.assertLess(before, self.index_files())
                self.assertLess(
                    self.back_up(partitioning)["copied_bytes"], first["copied_bytes"] / 10
                )
                points.drop()
                wait_until(lambda: not any(self.space.data.rglob("*.seg")))

    def test_a_small_import_keeps_to_a_budget_in_bytes(self):
        self.start()
        rows = byte_rows(ROWS + 500, 128) + 0.1
        # Only the larger budget has a vector cache, which can make room for a further segment.
        for budget, segments in ((2 * MIB, 2), (MIB // 4, 1)):
            with self.subTest(budget):
                points = self.client.collection(f"fixed-{budget}")
                points.import_vectors(rows[:ROWS], shards=1, memory=budget)
                points.import_vectors(rows[ROWS:], range(ROWS, len(rows)))
                self.assert_holds(points, dict(enumerate(rows.tolist())))
                self.await_settled(points.name)
                self.assertEqual(self.replicas(points.name)[0]["segments"], segments)
                wait_until(lambda name=points.name, most=budget: self.memory_of(name)[0] <= most)
                self.assertEqual(self.memory_of(points.name)[1], budget)

    def test_an_import_that_would_append_is_refused_past_the_smallest_codes(self):
        self.start()
        rows, points = byte_rows(ROWS + 500, 128), self.client.collection("full")
        points.import_vectors(rows[:ROWS], shards=1, memory=(ROWS + 100) * 4)
        with self.assertRaisesRegex(gorgeous.GorgeousError, "memory"):
            points.import_vectors(rows[ROWS:], range(ROWS, len(rows)))
        self.assertEqual(points.count(), ROWS)

    def test_a_write_after_its_start_wins_over_an_import_that_appends(self):
        self.start(nodes=1)
        rows, more = byte_rows(ROWS, 16), byte_rows(40, 16, seed=2)
        points = self.client.collection("raced")
        points.import_vectors(rows, shards=3)
        job = points.import_vectors(more[:20], range(20), wait=False)
        points.upsert(range(10), more[20:30])
        points.delete([10])
        self.client.wait_for_job(job.id)
        expected = dict(enumerate(np.vstack([more[20:30], more[10:20], rows[20:]]).tolist()))
        del expected[10]
        self.assert_holds(points, expected)

    def test_an_upsert_of_unchanged_points_rewrites_nothing(self):
        self.start(BUFFER_SIZE="256KiB")
        rows, payloads = byte_rows(5600, 16), [{"n": n} for n in range(5600)]
        points = self.client.collection("same")
        points.import_vectors(rows, payloads=payloads)
        before = self.index_files()
        self.back_up("same")
        points.upsert(range(5600), rows, payloads)
        self.await_settled("same")
        self.assertEqual(self.index_files(), before)
        # Only the record of the log's new position is copied.
        self.assertLess(self.back_up("same")["copied_bytes"], 256)


if __name__ == "__main__":
    unittest.main()
