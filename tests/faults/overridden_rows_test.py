"""Clients write to ids that a running import has too."""

import json
import unittest

import numpy as np

from tests.faults.support import DIMENSION, ORIGIN, FaultTest, stored
from tests.thrift.python.relay import Relay
from tests.tools.harness import json_lines

ROWS = np.random.default_rng(1).integers(1, 1000, (3000, DIMENSION)).tolist()


class OverriddenRowsTest(FaultTest):
    def setUp(self):
        super().setUp()
        self.start_cluster(2)

    def older(self, name, ids, **settings):
        books = self.create(name, **settings).collection
        books.upsert(ids, [ORIGIN] * len(ids), [{"old": True}] * len(ids))
        return books

    def test_a_payload_and_a_delete_by_filter(self):
        books = self.older("books", range(100), replicas=2)

        def meanwhile():
            books.set_payloads([5], [{"kept": True}])
            books.delete(filter="old == true")

        relay = Relay(self, self.space.address, {"importBatch": meanwhile})
        points = ({"id": key, "vector": row} for key, row in enumerate(ROWS))
        file = self.space.write("rows.jsonl", json_lines(points))
        done = self.space.run("import", "books", file, "--json", "--coordinator", relay.address)
        job = json.loads(done.stdout)
        self.assertEqual((job["rows"], job["overridden_rows"]), (3000, 100))
        self.assertRegex(done.stderr, "warning: .*100")
        self.assertEqual(stored(books), {5: ORIGIN} | dict(list(enumerate(ROWS))[100:]))
        self.assertEqual(books.get(5).payload, {"kept": True})

        self.coordinator.stop()
        self.restart_coordinator()
        self.assertEqual(self.client.get_job(job["id"]).overridden_rows, 100)

    def test_each_of_the_imports_ids_counts_once_and_no_other_does(self):
        for id_type, key, moment in (("int64", int, "beginImport"), ("string", str, "importBatch")):
            with self.subTest(id_type):
                older = [key(n) for n in (1, 2, 3, 900, 901)]
                books = self.older(id_type, older, id_type=id_type, partitioning="hash")

                def meanwhile(books=books, key=key):
                    for _ in range(2):
                        books.upsert([key(1), key(7), key(902)], [ORIGIN] * 3)
                    books.delete([key(2), key(8), key(900)])  # Only the import has 8.

                relayed = self.connect(Relay(self, self.space.address, {moment: meanwhile}).address)
                ids = [key(n) for n in range(300)]
                job = relayed.collection(id_type).import_vectors(ROWS[:300], ids)
                self.assertEqual((job.rows, job.overridden_rows), (300, 3))
                right = dict(zip(ids, ROWS, strict=False))
                right |= {key(n): ORIGIN for n in (1, 7, 901, 902)}
                del right[key(2)]
                self.assertEqual(stored(books), right)
                self.assertEqual(books.import_vectors(ROWS[:300], ids).overridden_rows, 0)


if __name__ == "__main__":
    unittest.main()
