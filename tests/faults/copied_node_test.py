"""A copy of a node's folder is started at another address, beside or instead of the original."""

import unittest

from gorgeous import UnavailableError

from tests.faults.support import FaultTest


class CopiedNodeTest(FaultTest):
    def setUp(self):
        super().setUp()
        self.start_cluster(2)
        self.single = self.create("single", shards=1)
        self.double = self.create("double", shards=1, replicas=2)
        self.write(range(100))
        self.original = self.holder(self.single)
        self.copy = self.new_node("copy")
        self.copy.put_back(self.original.snapshot())

    def write(self, ids):
        self.single.upsert(ids)
        self.double.upsert(ids)

    def assert_copy_is_found_old(self, old, latest):
        """`old` runs, and `latest` is started instead of it afterwards."""
        self.assertIn(old.address, self.await_stop(self.single))
        self.assert_refuses_points(self.single, UnavailableError, "is stopped.*latest data folder")
        self.double.upsert(range(300, 400))
        self.assert_holds(self.double)
        old.stop()
        latest.start()
        self.nodes = [latest if node is self.original else node for node in self.nodes]
        self.assert_heals(self.single, self.double)

    def test_a_copy_is_refused_beside_the_original_and_found_old_once_that_is_gone(self):
        self.copy.start().await_refusal("another process already serves")
        self.assertIn(self.copy.address, "".join(self.info(self.original).warnings))
        self.write(range(50, 200))
        self.assert_heals(self.single, self.double)
        self.original.kill()
        self.assert_copy_is_found_old(self.copy, self.original)

    def test_a_restarted_coordinator_prefers_the_original(self):
        self.write(range(50, 200))
        self.coordinator.kill()
        self.copy.start()
        self.restart_coordinator()
        self.copy.await_refusal("another process already serves")
        self.assert_heals(self.single, self.double)

    def test_a_current_copy_takes_over_and_the_original_is_then_the_old_one(self):
        self.original.stop()
        self.copy.start().await_ready()
        self.assert_holds(self.single)
        self.write(range(50, 200))
        self.copy.kill()
        self.original.start()
        self.assert_copy_is_found_old(self.original, self.copy)


if __name__ == "__main__":
    unittest.main()
