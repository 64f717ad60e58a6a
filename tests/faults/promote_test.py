"""An operator gives up acknowledged writes, so that a stopped shard is served again."""

import re
import unittest

from gorgeous import FailedPreconditionError, UnavailableError

from tests.faults.support import ORIGIN, FaultTest, Model, stored
from tests.tools.harness import wait_until


def named_command(message):
    return re.search("`gorgeous (promote .*?)`", message)[1].split()


class PromoteTest(FaultTest):
    def setUp(self):
        super().setUp()
        self.start_cluster(2)

    def read_back(self, folder, name):
        """Follows docs/failures.md, and returns the collection's points."""
        coordinator = self.new_coordinator("rescue-coordinator").start()
        node = self.new_node("rescue-node", coordinator)
        node.put_back(folder)
        node.start().await_refusal("recover-catalog")
        rescue = ("--coordinator", coordinator.address)
        self.space.text("recover-catalog", "--allow-missing-nodes", *rescue)
        client = self.connect(coordinator.address)
        wait_until(lambda: any(each.live for each in client.status().nodes))
        if client.status().unavailable_shards:
            self.space.text("promote", name, "--shard", 0, "--node", node.address, *rescue)
        return stored(client.collection(name))

    def test_the_writes_that_are_given_up_are_set_aside_and_can_be_read(self):
        behind, ahead = self.nodes
        books = self.create("books", shards=1, replicas=2)
        books.upsert(range(100))
        kept = books.points
        promote = ("promote", "books", "--shard", 0, "--node", behind.address)
        self.assert_fails(promote, "nothing to give up")
        behind.stop()
        books.upsert(range(50, 1050))
        self.assert_fails(promote, "not live")
        ahead.stop()
        behind.start()
        wait_until(lambda: self.info(behind).live)
        self.assert_refuses_points(books, UnavailableError, ahead.address)

        ids = [self.info(node).node_id for node in self.nodes]
        promotion = self.space.json(*promote)
        self.assertEqual(promotion, {"node_id": ids[0], "set_aside_node_ids": ids[1:]})
        given_up, books.points = books.points, kept
        self.assert_holds(books)
        books.upsert(range(2000, 2010))
        ahead.start()
        self.assert_heals(books)
        self.assertIn(str(ahead.folder / "set-aside"), self.space.text("status"))
        self.assertEqual(behind.set_aside(), [])
        behind.kill()
        self.assert_holds(books)

        (folder,) = ahead.set_aside()
        self.assertEqual(self.read_back(folder, "books"), given_up)

    def test_a_node_that_holds_nothing_is_promoted_only_on_request(self):
        old, sound = self.nodes
        books = self.create("books", shards=1, replicas=2)
        snapshot = old.snapshot()
        books.upsert(range(100))
        old.kill()
        sound.kill()
        old.put_back(snapshot)
        old.start()
        command = named_command(self.await_stop(books))
        with self.assertRaisesRegex(FailedPreconditionError, "holds nothing.*--allow-empty"):
            books.collection.promote(0, old.address)
        self.space.text(*command)
        given_up, books.points = books.points, {}
        self.assert_holds(books)
        sound.start()
        self.assert_heals(books)
        (folder,) = sound.set_aside()
        self.assertEqual(self.read_back(folder, "books"), given_up)

    def test_of_two_old_folders_the_later_is_proposed_and_set_aside_if_it_is_not_chosen(self):
        books, snapshots, states = self.create("books", shards=1, replicas=2), [], []
        for first, node in zip((0, 100), self.nodes, strict=True):
            books.upsert(range(first, first + 100))
            snapshots.append(node.snapshot())
            states.append(books.points)
        books.upsert(range(200, 300))
        for node, snapshot in zip(self.nodes, snapshots, strict=True):
            node.kill()
            node.put_back(snapshot)
        for node in self.nodes:
            node.start()
        earlier, later = self.nodes
        wait_until(lambda: self.info(earlier).live and self.info(later).live)
        wait_until(lambda: named_command(self.await_stop(books))[-1] == self.info(later).node_id)
        books.collection.promote(0, earlier.address)
        books.points = states[0]
        self.assert_heals(books)
        self.assertEqual((len(earlier.set_aside()), len(later.set_aside())), (0, 1))

    def test_the_only_copy_is_kept_although_a_rebuild_has_superseded_it(self):
        books = Model(self.client.collection("books"))
        books.import_rows(range(100), shards=1)
        node = self.holder(books)
        snapshot = node.snapshot()
        (segment,) = snapshot.glob("segments/*.seg")
        books.collection.rebuild()
        node.kill()
        node.put_back(snapshot)
        node.start()
        self.space.text(*named_command(self.await_stop(books)))
        wait_until(node.set_aside)
        self.assertTrue((node.set_aside()[0] / "segments" / segment.name).exists())

    def test_points_that_had_migrated_away_keep_only_their_later_copy(self):
        books = Model(self.client.collection("books"))
        books.import_rows(range(400), shards=2)
        old = self.holder(books)

        def in_the_other_shard():
            return set(books.collection.search(ORIGIN, 400, exact=True, allow_partial=True).ids)

        old.stop()
        snapshot, earlier = old.snapshot(), books.points
        in_old_shard = earlier.keys() - in_the_other_shard()
        old.start().await_ready()
        books.upsert(range(400))
        old.kill()
        old.put_back(snapshot)
        old.start()
        command = named_command(self.await_stop(books))
        sound = in_the_other_shard()
        self.assertTrue(sound & in_old_shard)

        self.space.text(*command)
        later = {key: books.points[key] for key in sound}
        books.points = {key: earlier[key] for key in in_old_shard} | later
        self.assert_heals(books)
        self.assertEqual(sum(each.points for each in books.collection.check()), len(books.points))

    def test_of_two_promoted_replicas_the_one_with_the_later_migration_keeps_a_point(self):
        for older in (0, 1):
            with self.subTest(older=older):
                self.promote_both_shards(Model(self.client.collection(f"books{older}")), older)

    def promote_both_shards(self, books, older):
        """Shard `older` goes back to before one of its points migrated, and the other to after."""
        books.import_rows(range(400), shards=2)
        source, target = self.holder(books, older), self.holder(books, 1 - older)
        source.stop()
        snapshots = {source: source.snapshot()}
        staying = books.collection.search(ORIGIN, 400, exact=True, allow_partial=True).ids
        source.start().await_ready()
        migrant = min(books.points.keys() - set(staying))
        books.points[migrant] = books.points[staying[0]]
        books.collection.upsert([migrant], [books.points[migrant]])
        target.stop()
        snapshots[target] = target.snapshot()
        target.start().await_ready()
        Model(books.collection).upsert(range(400, 500))

        folders_before = len(source.set_aside())
        for node, snapshot in snapshots.items():
            node.kill()
            node.put_back(snapshot)
            node.start()
        for command in [named_command(self.await_stop(books, shard)) for shard in (0, 1)]:
            self.space.text(*command)
        self.assert_heals(books)
        self.assertEqual(len(source.set_aside()), folders_before + 1)


if __name__ == "__main__":
    unittest.main()
