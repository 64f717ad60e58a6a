"""A cluster for a class of tests of the Python package."""

import unittest

import gorgeous
import numpy as np

from tests.tools.harness import Workspace


def byte_rows(count, dimension, seed=1):
    """Whole numbers that every element type holds, so distances are exact."""
    return np.random.default_rng(seed).integers(0, 100, (count, dimension)).astype(np.float32)


class ClusterCase(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.space = Workspace(cls.addClassCleanup)
        cls.processes = cls.space.up("--nodes", 2)
        cls.client = cls.enterClassContext(gorgeous.connect(cls.space.address))

    def setUp(self):
        self.points = self.client.collection(self.id().rpartition(".")[2])

    def assert_nothing_was_made(self):
        self.assertNotIn(self.points.name, [each.name for each in self.client.list_collections()])
        self.assertNotIn("running", [job.state for job in self.client.list_jobs()])
