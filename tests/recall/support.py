"""A cluster with one collection, a copy of its points, and vectors to fill it with."""

import gorgeous
import numpy as np

from tests.operations.support import Web
from tests.tools.harness import CommandTest, Workspace, bin_file

DIMENSION = 48
TOLERANCE = 0.02


def topic_rows(topics, count, seed):
    """Row r lies in the well separated cluster topics[r % len(topics)]."""
    centres = np.array([np.random.default_rng(t).normal(0, 3, DIMENSION) for t in topics])
    noise = np.random.default_rng([seed, 1]).normal(size=(count, DIMENSION))
    return np.float32(centres[np.arange(count) % len(centres)] + noise)


def smooth_rows(count, seed):
    """Rows near a space of 12 dimensions, without clusters."""
    axes = np.random.default_rng(0).normal(size=(12, DIMENSION))
    numbers = np.random.default_rng([seed, 2])
    return np.float32(
        numbers.normal(size=(count, 12)) @ axes + numbers.normal(size=(count, DIMENSION)) / 2
    )


def unlike_queries(count, seed):
    """They share a long offset, and vary along other axes than any rows above."""
    deviations = np.where(np.arange(DIMENSION) % 8 == 0, 30, 2)
    offset = np.random.default_rng(0).normal(0, 12, DIMENSION)
    return np.float32(
        offset + np.random.default_rng([seed, 3]).normal(0, deviations, (count, DIMENSION))
    )


class RecallCase(CommandTest):
    def start(self, nodes=1, **variables):
        self.space = Workspace(self.addCleanup)
        self.space.variables |= variables
        self.processes = self.space.up("--nodes", nodes)
        self.connect()
        self.points = {}

    def connect(self):
        client = self.enterContext(gorgeous.connect(self.space.address))
        self.collection = client.collection("points")

    def restart(self):
        self.space.text("down", "--data", self.space.data)
        self.processes = self.space.up()
        self.connect()

    def load(self, rows, **settings):
        self.collection.import_vectors(rows, **settings)
        self.points = dict(enumerate(rows))

    def upsert(self, ids, rows, payloads=None):
        self.collection.upsert(list(ids), rows, payloads)
        self.points |= zip(ids, rows, strict=True)

    def delete(self, ids):
        self.collection.delete(list(ids))
        for each in ids:
            del self.points[each]

    def vector_file(self, name, rows):
        return self.space.write(name, bin_file(rows.tolist()))

    def measure(self, queries, k=10, among=None, **options):
        """The recall, and the mean number of shards and of pages that a query took."""
        ids = np.array([each for each in self.points if among is None or among(each)])
        rows = np.array([self.points[each] for each in ids], np.float64)
        nearest = np.argsort(np.square(rows).sum(axis=1) - 2 * queries @ rows.T, axis=1)[:, :k]
        results = self.collection.search(queries, k, **options)
        found = [
            len({hit.id for hit in hits} & {*ids[row]})
            for hits, row in zip(results, nearest, strict=True)
        ]
        shards = np.mean([len(hits.shards_searched) for hits in results])
        return np.mean(found) / k, shards, np.mean([hits.pages_read for hits in results])

    def assert_targets_met(self, queries, **options):
        for target in (0.95, 0.99):
            recall, *_ = self.measure(queries, recall=target, **options)
            self.assertGreaterEqual(recall, target - TOLERANCE, f"target {target}")

    def metric(self, name):
        return Web(self.space.address).metrics().get(f"gorgeous_{name}")

    def warnings(self):
        return "\n".join(self.space.json("status")["warnings"])
