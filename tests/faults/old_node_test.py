"""A node's folder is put back from before writes that were acknowledged."""

import signal
import unittest

from gorgeous import UnavailableError

from tests.faults.support import ORIGIN, FaultTest, Model


class TwoReplicasTest(FaultTest):
    def setUp(self):
        super().setUp()
        self.start_cluster(2)
        self.old, self.sound = self.nodes

    def written(self):
        books = self.create("books", shards=1, replicas=2)
        books.upsert(range(100))
        return books

    def roll_back(self, books, snapshot, coordinator_signal):
        """Only the old copy is started, and then the sound one."""
        books.upsert(range(50, 1050))
        books.delete(range(10))
        if coordinator_signal:
            self.coordinator.stop(coordinator_signal)
        for node in self.nodes:
            node.stop()
        self.old.put_back(snapshot)
        self.old.start()
        if coordinator_signal:
            self.restart_coordinator()

        remedy = rf"is stopped.*Start .*{self.sound.address}.*`gorgeous promote books --shard \d"
        self.assertRegex(self.await_stop(books), remedy)
        self.assert_refuses_points(books, UnavailableError, remedy)
        self.assertEqual(self.old.readiness().status, 503)
        self.assertEqual(self.coordinator.readiness().status, 503)
        self.assertEqual(self.status().unavailable_shards, len(books.collection.describe().shards))

        self.sound.start()
        self.assert_heals(books)
        self.sound.kill()
        self.assert_holds(books)

    def test_after_the_cluster_was_shut_down(self):
        books = self.written()
        self.roll_back(books, self.old.snapshot(), signal.SIGTERM)

    def test_after_the_coordinator_was_killed(self):
        books = self.written()
        self.roll_back(books, self.old.snapshot(), signal.SIGKILL)

    def test_while_the_coordinator_stays_up(self):
        books = self.written()
        self.roll_back(books, self.old.snapshot(), None)

    def test_from_before_the_first_write(self):
        books = self.create("books", shards=1, replicas=2)
        self.roll_back(books, self.old.snapshot(), signal.SIGKILL)

    def test_from_before_points_migrated_between_shards(self):
        books = Model(self.client.collection("books"))
        books.import_rows(range(400), shards=2, replicas=2)
        self.assertGreater(books.collection.describe().centroids, 0)
        self.roll_back(books, self.old.snapshot(), signal.SIGTERM)

    def test_beside_a_replica_that_serves_it_is_never_read_and_catches_up(self):
        books, dropped = self.written(), self.create("dropped", shards=1, replicas=2)
        dropped.upsert(range(10))
        snapshot = self.old.snapshot()
        dropped.collection.drop()
        books.collection.rebuild()
        books.upsert(range(50, 1050))
        self.old.kill()
        self.old.put_back(snapshot)
        self.old.start()
        while self.old.readiness().status != 200:
            self.assertEqual(books.collection.count(), 1050)
            self.assertEqual(len(books.collection.search(ORIGIN, k=200, exact=True)), 200)
        self.assert_heals(books)
        self.assertEqual([each.name for each in self.client.list_collections()], ["books"])
        self.sound.kill()
        self.assert_holds(books)

    def test_a_sound_copy_serves_alone_after_a_shutdown(self):
        books = self.written()
        for host in (self.coordinator, *self.nodes):
            host.stop()
        self.sound.start()
        self.restart_coordinator()
        self.coordinator.await_ready()
        self.assert_holds(books)


class OneReplicaTest(FaultTest):
    def test_the_shard_stops_until_the_latest_folder_is_back(self):
        self.start_cluster(1)
        (node,) = self.nodes
        books, films = self.create("books"), self.create("films")
        books.upsert(range(100))
        films.upsert(range(100))
        snapshot = node.snapshot()
        books.upsert(range(50, 1050))
        node.kill()
        latest = node.put_back(snapshot)
        node.start()

        remedy = f"is stopped.*{node.address}.*latest data folder.*`gorgeous promote books"
        self.assertRegex(self.await_stop(books), remedy)
        self.assert_refuses_points(books, UnavailableError, remedy)
        self.coordinator.stop()
        self.restart_coordinator()
        self.assertRegex(self.await_stop(books), remedy)
        self.assert_holds(films)  # The folder has all of its writes.

        node.stop()
        node.put_back(latest)
        node.start()
        self.assert_heals(books, films)


if __name__ == "__main__":
    unittest.main()
