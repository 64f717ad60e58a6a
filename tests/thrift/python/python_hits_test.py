"""Packed replies in the Python package, and the Hits that are made from them on use."""

import copy
import dataclasses
import os
import pickle
import signal
import struct
import unittest
import weakref
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import gorgeous
import numpy as np
from gorgeous import Hit, Hits
from gorgeous._wire import api

from tests.thrift.python.cluster_case import ClusterCase, byte_rows
from tests.thrift.python.relay import Relay, reply_frame
from tests.tools.harness import wait_until

NUMBERS = [-(2**63), -1, 0, 7, 8, 9, 10, 2**63 - 1]
STRINGS = ["", "a", "b\0é", "c", "d", "e", "f", "z" * 1024]
# A SearchRequest's field 15, and one that no server knows.
PACK_RESULTS, UNKNOWN_FIELD = b"\x02\x00\x0f\x01", b"\x02\x7f\x0f\x01"


class HitsCase(ClusterCase):
    def fill(self, ids, shards=4):
        """Point n lies at n, and has a payload if n is odd."""
        id_type = "string" if isinstance(ids[0], str) else "int64"
        name = f"{self.points.name}-{id_type}"
        points = self.client.create_collection(name, 1, shards=shards, id_type=id_type)
        payloads = [{"n": n, "é": "ü"} if n % 2 else None for n in range(len(ids))]
        points.upsert(ids, np.arange(len(ids))[:, None], payloads)
        return points

    def unpacked(self, points):
        """The same collection, on a server that ignores the request for packed results."""
        relay = Relay(self, self.space.address, {})
        relay.edit_request = lambda frame: frame.replace(PACK_RESULTS, UNKNOWN_FIELD, 1)
        return self.enterContext(gorgeous.connect(relay.address)).collection(points.name)


class AgreementTest(HitsCase):
    def assert_agree(self, points, plain, *queries, **options):
        found = [each.search(*queries, **options) for each in (points, plain)]
        ours, theirs = ([each] if isinstance(each, Hits) else each for each in found)
        for packed, given in zip(ours, theirs, strict=True):
            self.assertEqual((hasattr(packed, "_source"), hasattr(given, "_source")), (True, False))
            # These come first, while they are still read from the columns.
            self.assertEqual(len(packed), len(given))
            self.assertEqual((packed.ids, packed.distances), (given.ids, given.distances))
            self.assertEqual(packed.id_array.tolist(), given.id_array.tolist())
            np.testing.assert_array_equal(packed.distance_array, given.distance_array, strict=True)
            self.assertEqual(repr(packed), repr(given))
        return found[0]

    def test_every_option_with_both_id_types(self):
        for ids in (NUMBERS, STRINGS):
            with self.subTest(type(ids[0])):
                points = self.fill(ids)
                both = points, self.unpacked(points)
                batch = [[0.1], [100], [7]]
                hits = self.assert_agree(*both, batch)[0]
                self.assertEqual(hits.ids, ids)
                self.assertEqual(hits.payloads[:2], [None, {"n": 1, "é": "ü"}])
                self.assert_agree(*both, batch, with_payloads=False)
                cut = self.assert_agree(*both, batch, k=3, offset=2, max_distance=50)
                self.assertEqual([len(hits) for hits in cut], [3, 0, 3])
                self.assertEqual(self.assert_agree(*both, like=ids[0], k=1).ids, [ids[1]])
                none = self.assert_agree(*both, [0], filter="n > $n", params={"n": 99})
                self.assertEqual(list(none), [])

    def test_estimates_pages_and_kinds_of_arrays(self):
        rows = byte_rows(5000, 64) + 0.5
        self.points.import_vectors(rows, shards=1)
        plain, queries = self.unpacked(self.points), byte_rows(4, 64, seed=2)
        for each in (self.points, plain):
            self.assertTrue(each.search(queries[0], estimate_distances=True).estimated)
            self.assertFalse(each.search(queries[0]).estimated)
            self.assertGreater(each.search(queries[0], exact=True).pages_read, 0)
        right = [hits.hits for hits in plain.search(queries, exact=True)]
        kinds = [queries.astype(kind) for kind in ("<f4", ">f4", "f8", ">f2", "u1", "i1", "i8")]
        for given in (*kinds, np.asfortranarray(queries), queries.repeat(2, 1)[:, ::2]):
            self.assertEqual([hits.hits for hits in self.points.search(given, exact=True)], right)
            self.assertEqual(self.points.search(given[1], exact=True).hits, right[1])

    def test_the_server_is_told_the_time_that_is_left(self):
        relay = Relay(self, self.space.address, {"search": "lose"})
        client = self.enterContext(gorgeous.connect(relay.address))
        points = client.collection(self.fill(NUMBERS).name)
        self.assertEqual(points.search([0], k=1, timeout=100).ids, NUMBERS[:1])
        points.search([0])
        first, second, third = (request.timeout_ms for request in relay.requests("search"))
        self.assertTrue(100_000 > first > second > 50_000 and third is None, (first, second, third))

    def test_options_are_checked_every_time(self):
        points = self.fill(NUMBERS)
        self.assertEqual(len(points.search([0], k=2)), 2)
        self.assertEqual(len(points.search([0], k=np.int64(3), max_distance=np.array(1.5))), 2)
        self.assertEqual(points.search(np.empty((0, 1))), [])
        with self.assertRaisesRegex(gorgeous.LimitExceededError, "16,384,000"):
            points.search(np.zeros(5_000_000, np.float32))
        for bad in ({"k": "2"}, {"k": [2]}, {"k": 2**31}, {"k": 0}, {"timeout": 1e9}):
            for _ in range(2):
                with self.subTest(bad), self.assertRaises(ValueError) as caught:
                    points.search([0], **bad)
                self.assertIsInstance(caught.exception, gorgeous.GorgeousError)


class PartialTest(HitsCase):
    def test_partial_results(self):
        points = self.fill(STRINGS)
        os.kill(self.processes["node-1"]["pid"], signal.SIGKILL)
        wait_until(lambda: points.search([0], allow_partial=True).is_partial)
        packed, plain = (
            each.search([0], allow_partial=True) for each in (points, self.unpacked(points))
        )
        self.assertTrue(packed.partial)
        self.assertEqual((packed.hits, packed.shards_searched), (plain.hits, plain.shards_searched))
        failed = [failure.shard for failure in packed.failures]
        self.assertEqual(sorted(failed + packed.shards_searched), [0, 1, 2, 3])


class DataclassTest(HitsCase):
    def test_hits_are_the_dataclass_of_the_first_release(self):
        points = self.fill([4, 5], shards=1)
        listed = [Hit(4, 0.0), Hit(5, 1.0, {"n": 1, "é": "ü"})]
        given = Hits(listed, 0, [0], False, False, [])
        uses = [
            *(repr, list, len, bool, type, copy.copy, copy.deepcopy),
            *(dataclasses.asdict, dataclasses.astuple),
            lambda hits: list(vars(hits).items()),
            lambda hits: (hits == given, given == hits, hits != listed, isinstance(hits, Sequence)),
            lambda hits: (hits[-1], hits[1:], list(reversed(hits))),
            lambda hits: (listed[1] in hits, hits.index(listed[1]), hits.count(listed[0])),
            lambda hits: (hash(hits[0]), hits[0] is hits[0], hits.payloads[1] is hits[1].payload),
            lambda hits: dataclasses.replace(hits, pages_read=3),
            lambda hits: pickle.loads(pickle.dumps(hits, 0)),
            lambda hits: pickle.loads(pickle.dumps(hits)),
            lambda hits: weakref.ref(hits)() is hits,
        ]
        for number, use in enumerate(uses):
            with self.subTest(number):
                self.assertEqual(use(points.search([0])), use(given))
        self.assertNotIn(b"_packed", pickle.dumps(points.search([0])))

        hits = points.search([0])
        with self.assertRaises(dataclasses.FrozenInstanceError):
            hits.pages_read = 1
        match hits:
            case Hits([Hit(first), _], 0, [0]):
                hits.hits.pop(0)
        self.assertEqual((first, len(hits), hits.ids, hits.distances), (4, 1, [5], [1.0]))
        self.assertEqual(hits.id_array.tolist(), [5])

    def test_no_hit_is_made_until_one_is_used(self):
        points = self.fill(NUMBERS)
        with mock.patch("gorgeous.models._set_id", wraps=gorgeous.models._set_id) as made:
            first, second = points.search([[0], [7]], k=3)
            self.assertEqual((len(first), first.ids, first.pages_read), (3, NUMBERS[:3], 0))
            np.testing.assert_array_equal(second.id_array, np.array(NUMBERS[:4:-1]), strict=True)
            self.assertEqual((second.distance_array.tolist(), made.call_count), ([0, 1, 4], 0))
            self.assertEqual((second[0].id, made.call_count), (NUMBERS[-1], 3))

    def test_threads_get_their_own_answers(self):
        points = self.fill(NUMBERS)
        with ThreadPoolExecutor(8) as pool:
            found = pool.map(lambda n: points.search([n % 8], k=1 + n % 3)[0].id, range(200))
            self.assertEqual(list(found), NUMBERS * 25)


def one_result(counts=(1, 2, 1, 3), ends=(2, 1), text_ends=(1, 2, 0, 2), text=b"ab{}"):
    """Packed results of two hits with string ids, as the IDL describes them."""
    return struct.pack("<4Iq2f2I2I4I", *counts, 9, 0.5, 1.5, *ends, 2, 7, *text_ends) + text


class DamageTest(HitsCase):
    def test_a_damaged_reply_is_a_clear_error(self):
        relay = Relay(self, self.space.address, {})
        points = self.enterContext(gorgeous.connect(relay.address)).collection("any")

        def answered(packed):
            reply = api.SearchReply([], [], packed)
            relay.faults["search"] = reply_frame("search", success=reply)
            return points.search([0])

        right = Hits([Hit("a", 0.5), Hit("b", 1.5, {})], 9, [7], False, True, [])
        self.assertEqual(answered(one_result()), right)
        for number, packed in enumerate(
            [
                *(one_result()[:size] for size in range(len(one_result()))),
                None,
                one_result(text=b"ab{} "),
                one_result(counts=(2, 2, 1, 3)),
                one_result(counts=(1, 2**32 - 1, 1, 3)),
                one_result(counts=(1, 2, 1, 7)),
                one_result(ends=(1, 1)),
                one_result(ends=(2, 2)),
                one_result(text_ends=(3, 2, 0, 2)),
            ]
        ):
            with self.subTest(number), self.assertRaisesRegex(gorgeous.InternalError, "the reply"):
                answered(packed)
        whole = reply_frame("search", success=api.SearchReply([], [], one_result()))[4:]
        for size in range(len(whole)):
            relay.faults["search"] = struct.pack(">I", size) + whole[:size]
            with self.subTest(cut=size), self.assertRaises(gorgeous.InternalError):
                points.search([0])
        for text in (b"a\xff{}", b"ab{]"):
            with self.subTest(text), self.assertRaisesRegex(gorgeous.InternalError, "malformed"):
                list(answered(one_result(text=text)))


if __name__ == "__main__":
    unittest.main()
