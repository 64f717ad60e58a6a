"""What payloads and many small collections cost a node in reads, writes and memory."""

import random
import unittest

from tests.storage.support import MIB, StorageCase
from tests.thrift.python.cluster_case import byte_rows
from tests.tools.harness import wait_until

ROWS = 20_000
PAGE_BYTES = 4096


def document(number):
    source = random.Random(number)
    return {"user": source.randbytes(16).hex(), "text": source.randbytes(700).hex()}


class FootprintTest(StorageCase):
    def test_payloads_cost_a_few_pages_and_burden_no_other_collection(self):
        self.start()
        rows, texts = byte_rows(ROWS, 16), self.client.collection("texts")
        # The default share of such short vectors would leave the payloads no memory at all.
        texts.import_vectors(rows, payloads=[document(n) for n in range(ROWS)], memory="4MiB")
        memory_kib = self.node_figure("status", "RssAnon")

        def find(number):
            wanted = {"user": document(number)["user"]}
            (hit,) = texts.search(rows[0], 10, filter="user == $user", params=wanted)
            self.assertEqual((hit.id, hit.payload), (number, document(number)))

        find(0)
        read_bytes = self.growth_of("rchar", lambda: [find(number) for number in range(1, 201)])
        self.assertLess(read_bytes / 200, 6 * PAGE_BYTES)
        read_bytes = self.growth_of("rchar", lambda: texts.search(rows[:200], 10))
        self.assertLess(read_bytes / 200, 15 * PAGE_BYTES)

        passing = sum(document(number)["text"] > "8" for number in range(ROWS))
        self.assertEqual(texts.count("text > '8'"), passing)
        # The payloads take 28 MiB, and so does the index of `text`.
        wait_until(lambda: self.node_figure("status", "RssAnon") - memory_kib < 20 << 10)
        (replica,) = self.replicas("texts")
        self.assertLessEqual(replica["memory"]["used_bytes"], replica["memory"]["budget_bytes"])

        def flush_and_drop():
            small = self.client.create_collection("small", 8)
            small.upsert(range(600), byte_rows(600, 8))
            self.await_settled("small")
            small.drop()
            wait_until(lambda: len(self.index_files()) == 1)

        self.assertLess(self.growth_of("write_bytes", flush_and_drop), 2 * MIB)

    def test_many_small_collections_keep_to_their_budgets(self):
        self.start()
        rows, names = byte_rows(1400, 1536) + 0.1, [f"small-{number}" for number in range(8)]
        for name in names:
            points = self.client.create_collection(name, 1536, shards=3, memory="20%")
            points.upsert(range(len(rows)), rows)
        for name in names:
            self.await_settled(name)
            used, budget = self.memory_of(name)
            self.assertTrue(0 < used <= budget <= rows.nbytes * 0.2, (used, budget))
        self.assertEqual(points.search(rows[7], 1)[0].id, 7)

        points.upsert([5000], rows[:1])  # It stays in a memtable, which counts.
        wait_until(lambda: self.memory_of(names[-1])[0] > used + rows[0].nbytes)

    def test_the_vector_cache_pays_for_dead_rows(self):
        self.start()
        rows, points = byte_rows(ROWS, 128) + 0.1, self.client.collection("shrinking")
        points.import_vectors(rows, shards=1, memory="50%")
        self.await_settled("shrinking")
        files, (used, _) = self.index_files(), self.memory_of("shrinking")
        left = ROWS * 92 // 100  # Too few are deleted for a merge.
        budget = rows[:left].nbytes * 0.5
        self.assertGreater(used, budget)
        points.delete(range(left, ROWS))
        wait_until(lambda: self.memory_of("shrinking")[0] <= budget)
        self.assertLessEqual(self.memory_of("shrinking")[1], budget)
        self.assertEqual(self.index_files(), files)
        self.assertEqual([hits[0].id for hits in points.search(rows[:50], 1)], list(range(50)))


if __name__ == "__main__":
    unittest.main()
