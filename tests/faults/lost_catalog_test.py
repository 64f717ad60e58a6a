"""The coordinator's folder, or all that etcd holds, is lost while every node is whole."""

import shutil
import unittest

from tests.faults.support import FaultTest
from tests.tools.harness import bin_file, random_rows


class LostCatalogTest(FaultTest):
    def test_the_catalog_is_rebuilt_once_every_node_is_there(self):
        self.start_cluster(2)
        models, catalog = self.fill(), self.catalog()
        present, late = self.nodes
        late_id = self.info(late).node_id
        self.coordinator.lose_folder()
        late.stop()
        self.restart_coordinator()
        present.await_refusal("recover-catalog")
        self.assertNotRegex(present.server.log, "(empty|new) (data )?folder")
        self.assertTrue(self.status().catalog_outdated)
        self.assert_fails(["count", "books"], "recover-catalog")
        self.assert_fails(["create", "books", "--dim", 2], "recover-catalog")
        self.assert_fails(["recover-catalog"], f"{late_id}.*--allow-missing-nodes")

        late.start()
        recovery = self.recover()
        self.assertEqual((recovery["cluster_id"], recovery["collections"]), (catalog[0], 2))
        self.assertEqual(recovery["set_aside_path"], "")
        self.assert_heals(*models)
        self.assertEqual(self.catalog(), catalog)

    def test_a_node_that_was_missing_joins_later_with_all_its_data(self):
        self.start_cluster(2)
        models, catalog = self.fill(), self.catalog()
        late = self.nodes[1]
        late_id = self.info(late).node_id
        late.stop()
        self.client.set_alias("library", "films")
        self.client.set_alias("library", "books")
        self.coordinator.lose_folder()
        self.restart_coordinator()
        self.assertEqual(self.recover("--allow-missing-nodes")["missing_node_ids"], [late_id])
        self.assertEqual(self.catalog(), catalog)
        late.start()
        self.assert_heals(*models)
        self.assertEqual(late.set_aside(), [])

    def test_a_missing_node_with_a_later_catalog_sets_its_data_aside(self):
        self.start_cluster(2)
        books = self.create("books", shards=1, replicas=2)
        books.upsert(range(100))
        kept = books.points
        behind, ahead = self.nodes
        behind.stop()
        books.upsert(range(100, 200))
        self.coordinator.lose_folder()
        ahead.stop()
        self.restart_coordinator()
        behind.start()
        self.recover("--allow-missing-nodes")
        ahead.start()
        books.points = kept
        self.assert_heals(books)
        self.assertEqual(len(ahead.set_aside()), 1)

    def test_etcd_is_wiped_under_a_running_coordinator(self):
        self.start_cluster(2, etcd=True)
        models, catalog = self.fill(), self.catalog()
        self.etcd_host.lose_folder()
        self.etcd_host.start()
        self.await_outdated()
        self.recover()
        self.assert_heals(*models)
        self.assertEqual(self.catalog(), catalog)

    def test_up_leaves_a_local_cluster_running_for_its_recovery(self):
        self.space.up("--nodes", 1)
        self.space.text(
            "import", "books", self.space.write("a.fbin", bin_file(random_rows(9, 2, 1)))
        )
        self.space.text("down", "--data", self.space.data)
        shutil.rmtree(self.space.data / "coordinator")
        failed = self.space.run("up", "--data", self.space.data, "--port", 0, "--detach")
        self.assertEqual(failed.returncode, 1)
        self.space.text(*failed.stderr.split("`")[1].split()[1:])
        self.space.up()
        self.assertEqual(self.space.json("count", "books"), 9)


if __name__ == "__main__":
    unittest.main()
