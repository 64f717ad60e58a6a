"""The coordinator's folder, or etcd, is put back from a time when a job was still running."""

import unittest
from pathlib import Path

from gorgeous import FailedPreconditionError, UnavailableError

from tests.faults.support import UNCONFIRMED, FaultTest
from tests.thrift.python.relay import Relay

OUTDATED = "catalog is outdated.*`gorgeous recover-catalog`"


class OldCatalogTest(FaultTest):
    def import_with_snapshot(self, books, host):
        snapshots = []
        faults = {"importBatch": lambda: snapshots.append(host.snapshot())}
        relayed = self.connect(Relay(self, self.space.address, faults).address)
        books.import_rows(range(200, 700), through=relayed.collection(books.name))
        return snapshots[0]

    def rebuild_with_snapshot(self, books, host):
        with self.nodes[0].hung("build"), self.nodes[1].hung("build"):
            job = books.collection.rebuild(wait=False)
            snapshot = host.snapshot()
            self.assertEqual(self.client.get_job(job.id).state, "running")
        self.client.wait_for_job(job.id)
        return snapshot

    def change_more(self, books):
        """Returns the catalog as it then is."""
        books.upsert(range(1000, 1020))
        self.client.set_alias("library", "films")
        self.client.set_alias("later", "books")
        return self.catalog()

    def assert_serves_nothing(self, books):
        self.await_outdated()
        self.assert_refuses_points(books, FailedPreconditionError, OUTDATED)
        for words in (["list"], ["jobs"], ["drop", "films"], ["create", "new", "--dim", 2]):
            self.assert_fails(words, OUTDATED)
        self.assertIn("recover-catalog", self.space.text("status"))
        self.assertEqual(self.coordinator.readiness().status, 503)

    def test_a_folder_from_during_an_import_stays_outdated_until_it_is_recovered(self):
        self.start_cluster(2)
        books, films = self.fill()
        self.assert_fails(["recover-catalog"], "catalog")
        snapshot = self.import_with_snapshot(books, self.coordinator)
        catalog = self.change_more(books)
        self.coordinator.stop()
        self.coordinator.put_back(snapshot)
        self.restart_coordinator()
        self.assert_serves_nothing(books)

        for node in self.nodes:
            node.await_refusal("catalog is outdated")
            node.stop()
        self.coordinator.stop()
        self.restart_coordinator()
        self.assert_serves_nothing(books)
        self.assert_fails(["recover-catalog"], "start the nodes")

        for node in self.nodes:
            node.start()
        recovery = self.recover()
        self.assertEqual(recovery["collections"], 2)
        self.assertEqual(recovery["missing_node_ids"] + recovery["set_aside_node_ids"], [])
        kept = Path(recovery["set_aside_path"])
        self.assertIn(kept, self.coordinator.set_aside())
        self.assertTrue(any(kept.iterdir()))
        self.assert_heals(books, films)
        self.assertEqual(self.catalog(), catalog)

        self.coordinator.kill()
        self.restart_coordinator()
        self.assert_heals(books, films)
        self.assertEqual(self.catalog(), catalog)
        self.assertGreater(films.collection.rebuild().id, max(job[0] for job in catalog[2]))

    def test_a_folder_from_during_a_rebuild_deletes_nothing_and_the_right_one_serves_again(self):
        self.start_cluster(2)
        books, films = self.fill()
        snapshot = self.rebuild_with_snapshot(books, self.coordinator)
        catalog = self.change_more(books)
        for host in (self.coordinator, *self.nodes):
            host.kill()
        latest = self.coordinator.snapshot()
        self.coordinator.roll_back_in_place(snapshot)
        self.restart_coordinator()
        # With no node to tell it better, it fails the job and means to delete what that built.
        self.assertEqual(self.client.list_jobs()[-1].state, "failed")
        for node in self.nodes:
            node.start().await_refusal("catalog is outdated")
        self.assert_serves_nothing(books)

        self.coordinator.stop()
        self.coordinator.put_back(latest)
        self.restart_coordinator()
        self.assert_heals(books, films)
        self.assertEqual(self.catalog(), catalog)

    def test_a_machine_with_the_coordinator_and_a_node_is_put_back(self):
        self.start_cluster(2)
        old, sound = self.nodes
        books = self.create("books", shards=1, replicas=2)
        books.upsert(range(100))
        self.coordinator.stop()  # Which records that the shard has no later write.
        snapshots = {host: host.snapshot() for host in (self.coordinator, old)}
        self.restart_coordinator()
        self.await_ready()
        books.upsert(range(50, 1050))
        for host in (self.coordinator, *self.nodes):
            host.stop()
        for host, snapshot in snapshots.items():
            host.put_back(snapshot)
        old.start()
        self.restart_coordinator()
        old.server.await_log(UNCONFIRMED)
        awaited = f"{UNCONFIRMED}.*{self.info(sound).node_id}"
        self.assert_refuses_points(books, UnavailableError, awaited)

        sound.start()
        self.assert_serves_nothing(books)
        self.assertEqual(self.recover()["set_aside_node_ids"], [])
        self.assert_heals(books)

    def test_etcd_is_put_back_under_a_running_coordinator(self):
        self.start_cluster(2, etcd=True)
        books, films = self.fill()
        snapshot = self.import_with_snapshot(books, self.etcd_host)
        catalog = self.change_more(books)
        self.etcd_host.kill()
        self.etcd_host.put_back(snapshot)
        self.etcd_host.start()
        self.assert_serves_nothing(books)

        self.coordinator.stop()
        self.restart_coordinator()
        self.assert_serves_nothing(books)
        self.recover()
        self.assert_heals(books, films)
        self.assertEqual(self.catalog(), catalog)


if __name__ == "__main__":
    unittest.main()
