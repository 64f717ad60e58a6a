"""A copy of the coordinator's folder is started beside the original."""

import unittest

from gorgeous import FailedPreconditionError, UnavailableError

from tests.faults.support import ORIGIN, UNCONFIRMED, FaultTest, Model
from tests.tools.harness import wait_until


class CopiedCoordinatorTest(FaultTest):
    def setUp(self):
        super().setUp()
        self.start_cluster(2)

    def start_copy(self):
        copy = self.new_coordinator("copy")
        copy.put_back(self.coordinator.snapshot())
        return copy.start(), self.connect(copy.address, retries=0)

    def test_no_node_obeys_a_copy_that_it_has_not_joined(self):
        books, films = self.fill()
        catalog = self.catalog()
        copy, stray = self.start_copy()
        for model in (books, films):
            through_copy = Model(stray.collection(model.name))
            self.assert_refuses_points(through_copy, UnavailableError, UNCONFIRMED)
        for words in (
            ["delete", "books", "--filter", "not exists x"],
            ["rebuild", "books"],
            ["promote", "books", "--shard", 0, "--node", self.nodes[0].address],
            ["recover-catalog", "--allow-missing-nodes"],
            ["unalias", "library"],
            ["drop", "films"],
        ):
            self.assertEqual(self.space.run(*words, "--coordinator", copy.address).returncode, 1)
        self.assert_heals(books, films)

        self.coordinator.stop()
        self.restart_coordinator()
        self.assert_heals(books, films)
        self.assertEqual(self.catalog(), catalog)

    def test_a_node_that_is_pointed_at_the_copy_and_back_loses_nothing(self):
        books, films = self.fill()
        node = self.nodes[1]
        node.stop()
        copy, _ = self.start_copy()
        books.upsert(range(300, 500))
        node.start("--coordinator", copy.address).server.await_log(UNCONFIRMED)
        self.assert_fails(["drop", "films", "--coordinator", copy.address], UNCONFIRMED)
        node.stop()
        node.start()
        self.assert_heals(books, films)

    def test_a_node_that_has_joined_the_copy_makes_the_operator_choose(self):
        loyal, strayed = self.nodes
        books = self.create("books", shards=1, replicas=2)
        books.upsert(range(100))
        strayed_id = self.info(strayed).node_id
        strayed.stop()
        copy, stray = self.start_copy()
        books.upsert(range(100, 200))

        strayed.start("--coordinator", copy.address)
        strayed.server.await_log(UNCONFIRMED)
        self.space.text("recover-catalog", "--allow-missing-nodes", "--coordinator", copy.address)
        wait_until(lambda: any(node.live for node in stray.status().nodes))
        # The copy cannot know what the original has acknowledged since.
        self.assert_refuses_points(Model(stray.collection("books")), UnavailableError, "")
        stray.collection("books").drop()
        stray.create_collection("films", len(ORIGIN), shards=1).upsert([1], [ORIGIN])
        self.assert_holds(books)
        strayed.stop()
        copy.stop()

        strayed.start()
        self.await_outdated()
        self.assert_refuses_points(books, FailedPreconditionError, "recover-catalog")
        loyal.await_refusal("recover-catalog")
        self.assert_fails(["recover-catalog"], "each have changes that the other lacks.*--from")
        recovery = self.recover("--from", loyal.address)
        self.assertEqual(recovery["set_aside_node_ids"], [strayed_id])
        self.assert_heals(books)
        self.assertEqual([each.name for each in self.client.list_collections()], ["books"])
        self.assertEqual((len(loyal.set_aside()), len(strayed.set_aside())), (0, 1))
        loyal.kill()
        self.assert_holds(books)


if __name__ == "__main__":
    unittest.main()
