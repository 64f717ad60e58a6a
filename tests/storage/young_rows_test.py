"""Searches of a collection that is written at the same time, whose new rows are in no graph yet."""

import unittest

import numpy as np

from tests.storage.support import StorageCase
from tests.tools.harness import wait_until

ROWS, DIMENSION, BATCH = 24_000, 64, 500


def embeddings(count, seed):
    """Rows near a subspace of few dimensions."""
    basis = np.random.default_rng(0).normal(size=(12, DIMENSION))
    source = np.random.default_rng(seed)
    rows = source.normal(size=(count, 12)) @ basis + source.normal(0, 0.1, (count, DIMENSION))
    return rows.astype(np.float32)


class YoungRowsTest(StorageCase):
    def test_new_and_replaced_points_are_found_at_the_target_recall(self):
        self.start()
        rows, queries = embeddings(ROWS, 1), embeddings(400, 2)
        points = self.client.collection("live")
        points.import_vectors(rows, shards=1, memory="60%")
        order = np.random.default_rng(3).permutation(ROWS)
        young, found, wanted = set(), 0, 0
        for step in range(16):
            ids = order[step * BATCH : (step + 1) * BATCH]
            rows[ids] = embeddings(BATCH, 10 + step)
            points.upsert(ids, rows[ids])
            young.update(ids.tolist())
            distances = (rows**2).sum(axis=1) - 2 * queries @ rows.T
            nearest = np.argpartition(distances, 10, axis=1)[:, :10]
            for query, exact, hits in zip(queries, nearest, points.search(queries), strict=True):
                hit_ids = [hit.id for hit in hits]
                self.assertEqual(len(set(hit_ids)), 10)
                np.testing.assert_allclose(
                    [hit.distance for hit in hits],
                    ((rows[hit_ids] - query) ** 2).sum(axis=1),
                    rtol=1e-3,
                )
                exact_young = young.intersection(exact.tolist())
                wanted += len(exact_young)
                found += len(exact_young.intersection(hit_ids))
        self.assertGreaterEqual(found / wanted, 0.95)

    def test_ties_between_segments_order_by_string_id(self):
        self.start(BUFFER_SIZE="64KiB")
        rows = embeddings(4000, 1)
        points = self.client.collection("ties")
        points.import_vectors(rows, [f"m{n}" for n in range(4000)], shards=1)
        # Each copy lands in a segment of its own, where its rank differs from the others'.
        for segments, prefix in enumerate("za", 2):
            points.upsert([f"{prefix}{n}" for n in range(200)], rows[:200])
            wait_until(lambda wanted=segments: len(self.index_files()) == wanted)
        for number, hits in enumerate(points.search(rows[:200], 2)):
            self.assertEqual([hit.id for hit in hits], [f"a{number}", f"m{number}"])


if __name__ == "__main__":
    unittest.main()
