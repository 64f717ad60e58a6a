"""The Python package's calls, against a real cluster."""

import dataclasses
import multiprocessing
import pickle
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gorgeous
import numpy as np
from gorgeous._wire import api

from tests.thrift.python.cluster_case import ClusterCase, byte_rows


class CoverageTest(unittest.TestCase):
    def test_every_method_of_the_idl_is_called(self):
        source = "".join(file.read_text() for file in Path(gorgeous.__file__).parent.glob("*.py"))
        for method in api.Gorgeous.thrift_services:
            self.assertRegex(source, rf'(call\(|begin\(\s*own,)\s*"{method}"')

    def test_every_error_code_has_a_class(self):
        codes = {kind.code.upper() for kind in gorgeous.GorgeousError.__subclasses__()}
        self.assertEqual(codes, set(api.ErrorCode._NAMES_TO_VALUES))

    def test_errors_cross_process_boundaries(self):
        error = pickle.loads(pickle.dumps(gorgeous.OverloadedError("full", True)))
        self.assertEqual((str(error), error.retryable), ("full", True))


class SearchTest(ClusterCase):
    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        cls.rows = byte_rows(3000, 16)
        cls.stored = cls.client.collection("stored")
        cls.stored.import_vectors(cls.rows)

    def distances(self, query):
        return ((self.rows - query) ** 2).sum(axis=1)

    def test_one_query_gives_hits(self):
        query = byte_rows(1, 16, seed=2)[0]
        hits = self.stored.search(query.tolist(), k=5, exact=True)
        nearest = np.argsort(self.distances(query), kind="stable")[:5]
        self.assertEqual(hits.ids, nearest.tolist())
        self.assertEqual(hits.distances, self.distances(query)[nearest].tolist())
        self.assertEqual(list(hits), hits[:])
        self.assertIsNone(hits[0].payload)
        self.assertEqual((hits.shards_searched, hits.is_partial), ([0, 1], False))
        self.assertGreater(hits.pages_read, 0)

    def test_every_form_of_a_matrix_gives_the_same_hits(self):
        queries = self.rows[:3]
        column = np.empty(3, object)
        column[:] = list(queries)
        forms = [queries.tolist(), list(queries), np.asfortranarray(queries), column]
        forms += [queries.astype(kind) for kind in (">f4", "f8", "f2", ">f2", "u1", "i1", "i8")]
        expected = [hits.hits for hits in self.stored.search(queries)]
        self.assertEqual([hits[0] for hits in expected], [gorgeous.Hit(i, 0) for i in range(3)])
        for form in forms:
            self.assertEqual([hits.hits for hits in self.stored.search(form)], expected)
        self.assertEqual(self.stored.search(queries[:0]), [])

    def test_many_queries_are_split(self):
        results = self.stored.search(np.tile(self.rows, (2, 1)), k=np.int64(1), timeout=120)
        found = np.array([hits.ids[0] for hits in results])
        self.assertGreater((found == np.arange(6000) % 3000).mean(), 0.95)

    def test_a_reply_past_the_frame_limit_is_split(self):
        results = self.stored.search(self.rows[:210], k=3000, exact=True)
        self.assertEqual(
            [(len(hits), hits[0].id) for hits in results], [(3000, i) for i in range(210)]
        )

    def test_an_error_in_a_later_part_says_where_it_counts_from(self):
        queries = np.tile(self.rows, (2, 1))
        queries[5000, 3] = np.nan
        with self.assertRaises(gorgeous.InvalidArgumentError) as caught:
            self.stored.search(queries, k=1, timeout=120)
        words = str(caught.exception).replace(":", " ").replace(",", " ").split()
        self.assertEqual(sum([int(word) for word in words if word.isdigit()][:2]), 5000, words)

    def test_options_reach_the_server(self):
        query = byte_rows(1, 16, seed=3)[0]
        pages = [self.stored.search(query, recall=recall).pages_read for recall in (0.5, 1)]
        self.assertLess(*pages)
        with self.assertRaisesRegex(gorgeous.InvalidArgumentError, "only one of"):
            self.stored.search(query, recall=0.9, queue_size=20)
        self.assertEqual(len(self.stored.search(query, queue_size=20, estimate_distances=True)), 10)

    def test_bad_queries_name_their_cause(self):
        query = self.rows[0]
        for arguments, error, cause in [
            ((query[:5],), gorgeous.InvalidArgumentError, "dimension"),
            (([],), gorgeous.InvalidArgumentError, "dimension"),
            (([[1, 2], [3]],), gorgeous.InvalidArgumentError, "same length"),
            ((["a"] * 16,), gorgeous.InvalidArgumentError, "real numbers"),
            ((query * 1j,), gorgeous.InvalidArgumentError, "real numbers"),
            ((query[None, None],), gorgeous.InvalidArgumentError, "shape"),
            (([1e300] * 16,), gorgeous.InvalidArgumentError, "inf"),
            ((query, 2**31 - 1), gorgeous.LimitExceededError, "10,?000"),
            ((query, 2**32 + 1), gorgeous.InvalidArgumentError, "type or size"),
        ]:
            with self.subTest(cause), self.assertRaisesRegex(error, cause):
                self.stored.search(*arguments)
        with self.assertRaisesRegex(gorgeous.NotFoundError, "absent"):
            self.client.collection("absent").search(query)

    def nearest_id(self, row):
        return self.stored.search(self.rows[row], k=1, exact=True).ids[0]

    def test_threads_share_a_client(self):
        with ThreadPoolExecutor(8) as pool:
            self.assertEqual(list(pool.map(self.nearest_id, range(300))), list(range(300)))

    def test_a_forked_child_does_not_take_its_parents_replies(self):
        def check(rows):
            self.assertEqual([self.nearest_id(row) for row in rows], list(rows))

        check(range(1))
        child = multiprocessing.get_context("fork").Process(target=check, args=(range(200),))
        child.start()
        check(range(200, 400))
        child.join()
        self.assertEqual(child.exitcode, 0)


class AdminTest(ClusterCase):
    def test_a_collections_life(self):
        points = self.client.create_collection(
            self.points.name, 8, metric="ip", element_type="int8", shards=3, memory="1.5 MiB"
        )
        with self.assertRaises(gorgeous.AlreadyExistsError):
            self.client.create_collection(points.name, 8)
        job = points.import_vectors(byte_rows(100, 8))
        self.assertEqual((job.kind, job.state, job.rows), ("import", "succeeded", 100))
        info = points.describe()
        budget = gorgeous.MemoryBudget(None, 1536 * 1024)
        self.assertEqual(dataclasses.astuple(info.config)[:5], (8, "int8", "ip", "int64", 3))
        self.assertEqual((info.config.memory, points.count()), (budget, 100))
        self.assertEqual(sum(shard.points for shard in info.shards), 100)
        self.assertEqual(info.shards[0].replicas[0].memory.quantizer, "none")

        rebuild = points.rebuild(memory="50%", wait=False)
        self.assertEqual(self.client.wait_for_job(rebuild.id), self.client.get_job(rebuild.id))
        self.assertEqual(self.client.cancel_job(rebuild.id).state, "succeeded")
        self.assertEqual(points.describe().config.memory.share, 0.5)
        kinds = [job.kind for job in self.client.list_jobs(points.name)]
        self.assertEqual(kinds, ["import", "rebuild"])
        self.assertEqual([node.live for node in self.client.status().nodes], [True, True])
        points.drop()
        self.assert_nothing_was_made()

    def test_ids_survive_and_later_rows_are_numbered_on(self):
        rows, ids = byte_rows(4, 4), [-(2**63), 2**53 + 1, 7]
        self.points.import_vectors(rows[:3].astype(np.uint8), ids)
        self.points.import_vectors(rows[3:].tolist())
        self.assertEqual([hits.ids[0] for hits in self.points.search(rows)], [*ids, 2**53 + 2])
        self.assertEqual(self.points.describe().config.element_type, "uint8")

    def test_an_import_past_the_frame_limit_is_split(self):
        rows = byte_rows(300, 16384)
        self.points.import_vectors(rows, np.arange(300) * 2)
        self.assertEqual(
            [hits.ids for hits in self.points.search(rows[::99], k=1)], [[0], [198], [396], [594]]
        )

    def test_a_bad_import_names_its_cause_and_leaves_nothing(self):
        rows = byte_rows(200, 8192)
        spoiled = rows.copy()
        spoiled[150, 2] = np.nan
        for arguments, settings, cause in [
            ((spoiled,), {}, "row 150.*2"),
            ((rows[0],), {}, "shape"),
            ((rows, [1, 2]), {}, "200 vectors"),
            ((rows[:1], [1.0]), {}, "integers"),
            ((rows[:1], [2**63]), {}, "integers"),
            ((rows[:2], [-1, 2**63]), {}, "integers"),
            ((rows,), {"metric": "dot"}, "l2, ip, cosine"),
            ((rows,), {"memory": 0.2}, "'20%'"),
            ((rows,), {"memory": "lots"}, "'20%'"),
            ((rows,), {"memory": 100}, "minimum"),
        ]:
            with self.subTest(cause):
                with self.assertRaisesRegex(gorgeous.InvalidArgumentError, cause):
                    self.points.import_vectors(*arguments, **settings)
                self.assert_nothing_was_made()
        with self.assertRaisesRegex(TypeError, "'shard' is not a setting"):
            self.points.import_vectors(rows, shard=2)

    def test_a_running_job_can_be_watched_and_cancelled(self):
        # Only a raw call leaves an import waiting for rows for as long as the test needs.
        request = api.BeginImportRequest(self.points.name, api.CollectionConfig(4))
        job_id = self.client._channel.call("beginImport", request).job.id
        seen = []
        with self.assertRaisesRegex(gorgeous.DeadlineExceededError, "has not ended"):
            self.client.wait_for_job(job_id, on_progress=seen.append, timeout=0)
        self.assertEqual([job.step for job in seen], ["receiving rows"])
        self.assertEqual(self.client.cancel_job(job_id).state, "cancelled")
        with self.assertRaises(gorgeous.CancelledError):
            self.client.wait_for_job(job_id)
        self.assert_nothing_was_made()


class PlacementTest(ClusterCase):
    def nodes(self):
        """The nodes of each shard's replicas."""
        return [
            [each.node_id for each in shard.replicas] for shard in self.points.describe().shards
        ]

    def test_replicas_are_resharded_moved_drained_and_rebalanced(self):
        client, points, rows = self.client, self.points, byte_rows(600, 8)
        points.import_vectors(rows, shards=1, replicas=2, partitioning="hash")
        first, second = client.status().nodes
        replicas = points.describe().shards[0].replicas
        self.assertEqual([(r.in_sync, r.replaces_node_id) for r in replicas], [(True, None)] * 2)
        with self.assertRaisesRegex(gorgeous.FailedPreconditionError, "no other node"):
            client.drain(first.node_id)
        with self.assertRaisesRegex(gorgeous.FailedPreconditionError, "3 replicas"):
            points.reshard(replicas=3)
        with self.assertRaisesRegex(gorgeous.InvalidArgumentError, "hash, similarity"):
            points.reshard(partitioning="random")

        job = points.reshard(shards=2, replicas=1, partitioning="similarity")
        self.assertEqual((job.kind, job.state, job.rows), ("reshard", "succeeded", 600))
        info = points.describe()
        self.assertEqual(dataclasses.astuple(info.config)[4:7], (2, 1, "similarity"))
        self.assertGreater(info.centroids, 0)
        self.assertAlmostEqual(info.imbalance, max(shard.points for shard in info.shards) / 300)

        shard = self.nodes().index([first.node_id])
        job = points.move(shard, to_node=second.address, from_node=first.node_id, wait=False)
        self.assertEqual(client.wait_for_job(job.id).kind, "move")
        self.assertEqual(self.nodes(), [[second.node_id]] * 2)

        job = client.drain(second.node_id)
        self.assertEqual((job.kind, job.collection), ("drain", ""))
        self.assertEqual(self.nodes(), [[first.node_id]] * 2)
        self.assertEqual([node.drained for node in client.status().nodes], [False, True])
        with self.assertRaisesRegex(gorgeous.FailedPreconditionError, "the last copy"):
            client.drain(first.node_id)

        client.undrain(second.address)
        self.assertEqual(client.rebalance().kind, "rebalance")
        self.assertCountEqual(self.nodes(), [[first.node_id], [second.node_id]])
        np.testing.assert_array_equal([point.vector for point in points.scroll()], rows)
        self.assertEqual([check.problems for check in points.check()], [[], []])


if __name__ == "__main__":
    unittest.main()
