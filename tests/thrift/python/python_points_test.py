"""Writes, reads, filters, aliases and checks through the Python package, against a real cluster."""

import datetime
import io
import json
import unittest
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import gorgeous
import numpy as np
from gorgeous import Hit, Point

from tests.operations.support import Web
from tests.thrift.python.cluster_case import ClusterCase, byte_rows


def nested(depth):
    return {"a": nested(depth - 1)} if depth else 1


class PointsCase(ClusterCase):
    def create(self, dimension=2, **settings):
        self.client.create_collection(self.points.name, dimension, **settings)

    def calls(self):
        """Returns a function that lists the methods called from now on."""
        channel = self.client._channel
        spy = self.enterContext(mock.patch.object(channel, "call", wraps=channel.call))
        return lambda: [call.args[0] for call in spy.call_args_list]


class WriteTest(PointsCase):
    def test_a_points_life(self):
        for id_type, (a, b, c) in [
            ("int64", (-(2**63), 0, 2**63 - 1)),
            ("string", ("", "b\0", "é")),
        ]:
            with self.subTest(id_type):
                self.create(id_type=id_type)
                self.points.upsert([c, a, c], [[9, 9], [1, 2], [3, 4]], [{"n": 0}, None, {"n": 1}])
                both = [Point(c, np.array([3, 4]), {"n": 1}), Point(a, np.array([1, 2]))]
                self.assertEqual(self.points.get([c, b, a]), both)
                self.assertEqual(list(self.points.scroll(page_size=1)), both[::-1])
                self.assertEqual(list(self.points.scroll(after=a)), both[:1])
                self.assertIsNone(self.points.get(b))
                self.assertEqual(self.points.search([1, 2])[:], [Hit(a, 0), Hit(c, 8, {"n": 1})])

                self.assertEqual(
                    self.points.set_payloads([a, b, c, a], [{"n": 2}, {}, None, {}]), 2
                )
                self.assertEqual(self.points.get(a, with_vectors=False), Point(a, None, {}))
                self.assertEqual(self.points.get(c), Point(c, np.array([3, 4])))
                self.assertEqual((self.points.delete(a), self.points.delete([a, b])), (1, 0))
                self.assertEqual(self.points.count(), 1)
                self.points.drop()

    def test_empty_calls_do_nothing(self):
        self.create(id_type="string")
        self.points.upsert([], [])
        self.assertEqual((self.points.set_payloads([], []), self.points.delete([])), (0, 0))
        self.assertEqual((self.points.get([]), list(self.points.scroll())), ([], []))

    def test_vectors_come_back_in_the_collections_type(self):
        for kind in ("float32", "float16", "uint8", "int8"):
            with self.subTest(kind):
                self.create(element_type=kind, metric="cosine")
                self.points.upsert(np.array([5], np.uint8), [[3.0, 4.0]])
                vector = self.points.get(np.int64(5)).vector
                self.assertEqual((vector.dtype.name, vector.tolist()), (kind, [3, 4]))
                self.points.drop()

    def test_payloads_take_numpy_values_and_dates(self):
        self.create()
        payload = {"n": np.int64(2**60 + 1), "v": np.ones(2), "on": datetime.date(2020, 1, 2)}
        self.points.upsert([1, 2], [[0, 0]] * 2, [payload, nested(32)])
        self.assertEqual(
            [point.payload for point in self.points.scroll()],
            [{"n": 2**60 + 1, "v": [1, 1], "on": "2020-01-02"}, nested(32)],
        )

    def test_many_points_are_split(self):
        self.create()
        ids = np.arange(20_000)
        self.points.upsert(ids, byte_rows(len(ids), 2))
        self.assertEqual(self.points.set_payloads([*ids, 0], [{"a": 1}] * 20_001), 20_000)
        self.assertEqual([point.id for point in self.points.get(ids[::-1])], ids[::-1].tolist())
        self.assertEqual(self.points.delete(range(1, 20_000)), 19_999)

    def test_a_piece_fits_once_its_bytes_have_become_floats(self):
        self.create(16384)
        self.points.upsert(range(300), byte_rows(300, 16384).astype(np.uint8))
        self.assertEqual(len(self.points.get(range(300))), 300)

    def test_large_payloads_split_requests_and_replies(self):
        self.create(shards=1)
        rows, payload = byte_rows(300, 2), {"text": "x" * 65_000}
        self.points.upsert(range(300), rows, [payload] * 300)
        calls = self.calls()
        results = self.points.search(rows[:30], k=10)
        self.assertEqual([hits.payloads for hits in results], [[payload] * 10] * 30)
        self.assertEqual(calls(), ["search", "describeCollection"] * 3)
        self.assertEqual([point.id for point in self.points.get(range(300))], list(range(300)))
        self.assertEqual([point.id for point in self.points.scroll()], list(range(300)))
        with self.assertRaises(gorgeous.LimitExceededError):
            self.points.search(rows[0], k=300)
        self.assertEqual(len(self.points.search(rows[0], k=300, with_payloads=False)), 300)

    def test_a_bad_point_in_a_late_piece_refuses_them_all(self):
        self.create(element_type="uint8", metric="cosine")
        good = {"ids": list(range(17_000)), "vectors": [[1, 1]] * 17_000, "payloads": [{}] * 17_000}
        calls = self.calls()
        for field, value, cause in [
            ("ids", "a", "all signed 64-bit integers or all strings"),
            ("ids", 1.0, "integers"),
            ("ids", True, "integers"),
            ("vectors", [1, np.nan], "element 1 is nan"),
            ("vectors", [256, 1], "element 0 is 256"),
            ("vectors", [1, 0.5], "element 1 is 0.5"),
            ("vectors", [0, 0], "zero"),
            ("payloads", [1], "must be a dict"),
            ("payloads", {"a": np.inf}, "cannot be JSON"),
            ("payloads", {"a": b"b"}, "bytes"),
            ("payloads", {"a": "\ud800"}, "cannot be JSON"),
            ("payloads", {"a": "x" * 65_529}, "65,537 bytes"),
            ("payloads", nested(33), "32 deep"),
        ]:
            with self.subTest(cause), self.assertRaisesRegex(ValueError, f"point 17000.*{cause}"):
                self.points.upsert(
                    **{
                        name: [*all, value if name == field else all[0]]
                        for name, all in good.items()
                    }
                )
        self.assertNotIn("upsertPoints", calls())

    def test_bad_calls_name_their_cause(self):
        self.create()
        points = self.points
        for call, cause in [
            (lambda: points.upsert([1, 2], [[0, 0]]), "1 vectors, but 2 ids"),
            (lambda: points.upsert([1], [[0, 0]], [{}, {}]), "1 vectors, but 2 payloads"),
            (lambda: points.upsert([1], [[0, 0]], {"a": 1}), "must be a list"),
            (lambda: points.upsert([1], [[0, 0, 0]]), "dimension"),
            (lambda: points.upsert([1, 2], [[0, 0], [0, np.inf]]), "inf"),
            (lambda: points.upsert(["a"], [[0, 0]]), "id"),
            (lambda: points.upsert(["é" * 513], [[0, 0]]), "1,026 bytes"),
            (lambda: points.set_payloads([1], []), "1 ids, but 0 payloads"),
            (lambda: points.get(b"ab"), "not bytes"),
            (lambda: points.delete(), "either ids or filter"),
            (lambda: points.delete([1], filter="a == 1"), "either ids or filter"),
            (lambda: points.delete(filter=""), "filter"),
            (lambda: points.count({"a": 1}), "filter must be text"),
            (lambda: points.count(params={"a": 1}), "no filter"),
            (lambda: points.count("a = 1"), "column 3"),
            (lambda: points.count("a == $b"), r"\$b"),
            (lambda: points.count(timeout=0), "above 0"),
            (lambda: list(points.scroll(page_size=0)), "page_size"),
            (lambda: points.search(), "either queries or like"),
            (lambda: points.search(like=[1]), "one id"),
        ]:
            with self.subTest(cause), self.assertRaisesRegex(ValueError, cause):
                call()
        self.assertEqual(points.count(), 0)


class GroupTest(PointsCase):
    def appends(self):
        nodes = (Web(node.address) for node in self.client.status().nodes)
        series = 'gorgeous_request_seconds_count{method="append"}'
        return sum(node.metrics().get(series, 0) for node in nodes)

    def test_writes_that_wait_together_share_an_entry_but_keep_their_own_counts(self):
        self.create(shards=1)
        before = self.appends()
        with ThreadPoolExecutor(16) as pool:
            list(pool.map(lambda number: self.points.upsert([number], [[number, 0]]), range(400)))
            self.assertLess(self.appends() - before, 400)
            deleted = pool.map(lambda number: self.points.delete([number // 2]), range(400))
            self.assertEqual(sum(deleted), 200)
        self.assertEqual(self.points.count(), 200)

    def test_new_payloads_for_more_vectors_than_a_frame_holds_go_in_steps(self):
        self.create(16384, shards=1)
        rows = byte_rows(260, 16384)
        self.points.upsert(range(260), rows)
        self.assertEqual(self.points.set_payloads([*range(261), 0], [{"a": 1}] * 262), 260)
        self.assertEqual(self.points.count(filter="a == 1"), 260)
        np.testing.assert_array_equal(self.points.get(259).vector, rows[259])
        self.points.drop()


class ReadTest(PointsCase):
    def setUp(self):
        super().setUp()
        payloads = [{"n": n, "who": "O'\"Brien" if n % 10 == 0 else "x"} for n in range(100)]
        self.points.import_vectors([[n, 0] for n in range(100)], payloads=payloads)

    def test_filters_take_parameters(self):
        test = {"filter": "who == $who and n >= $n", "params": {"who": "O'\"Brien", "n": 70}}
        self.assertEqual(self.points.search([100, 0], **test).ids, [90, 80, 70])
        self.assertEqual([point.id for point in self.points.scroll(**test)], [70, 80, 90])
        self.assertEqual(self.points.count("n in $n", {"n": np.arange(98, 105)}), 2)
        self.assertEqual((self.points.delete(**test), self.points.count(**test)), (3, 0))
        self.assertEqual(self.points.count(), 97)

    def test_search_options(self):
        self.assertEqual(self.points.search(like=0, k=2).ids, [1, 2])
        self.assertEqual(self.points.search([0, 0], k=2, offset=3).ids, [3, 4])
        self.assertEqual(self.points.search([0, 0], max_distance=4).distances, [0, 1, 4])
        self.assertEqual(self.points.search([0, 0], max_distance=0).ids, [0])
        self.assertEqual(self.points.search([1, 0], k=1).payloads, [{"n": 1, "who": "x"}])
        self.assertEqual(self.points.search([1, 0], k=1, with_payloads=False).payloads, [None])
        with self.assertRaises(gorgeous.NotFoundError):
            self.points.search(like=100)

    def test_export_loses_nothing(self):
        vector = np.array([0.1, 1 / 3e-12], np.float32)
        self.points.upsert([100], [vector])
        path = self.space.path / "points.jsonl"
        self.assertEqual(self.points.export(path), 101)
        lines = [json.loads(line) for line in path.read_text().splitlines()]
        self.assertEqual(lines[1], {"id": 1, "vector": [1, 0], "payload": {"n": 1, "who": "x"}})
        self.assertEqual(np.float32(lines[100]["vector"]).tolist(), vector.tolist())

        self.space.text("import", "copy", path)
        self.assertEqual(list(self.client.collection("copy").scroll()), list(self.points.scroll()))
        with self.assertRaises(gorgeous.NotFoundError):
            self.client.collection("absent").export(path)
        self.assertEqual(len(path.read_text().splitlines()), 101)
        self.assertEqual(self.points.export(io.StringIO(), "n < $n", {"n": 5}), 5)

    def test_an_alias_is_switched(self):
        other = self.client.collection("other")
        other.import_vectors([[0, 0]], ["a"], [{"b": 1}])
        self.assertIsNone(self.client.set_alias("live", self.points.name))
        live = self.client.collection("live")
        self.assertEqual(live.count(), 100)
        self.assertEqual(self.client.set_alias("live", "other"), self.points.name)
        self.assertEqual(live.search([0, 0])[:], [Hit("a", 0, {"b": 1})])
        self.assertEqual(self.client.list_aliases(), {"live": "other"})
        self.client.drop_alias("live")
        with self.assertRaises(gorgeous.NotFoundError):
            live.count()

    def test_a_snapshot_ignores_later_writes_and_ends_its_job(self):
        before = list(self.points.scroll())
        snapshot = self.points.snapshot()
        first = next(snapshot)
        self.points.delete([point.id for point in before[:50]])
        self.assertEqual(sorted([first, *snapshot], key=lambda point: point.id), before)
        abandoned = self.points.snapshot()
        next(abandoned)
        abandoned.close()
        states = [(job.kind, job.state) for job in self.client.list_jobs()[-2:]]
        self.assertEqual(states, [("backup", "succeeded"), ("backup", "cancelled")])

    def test_check_servers_asks_the_coordinator_and_each_node(self):
        nodes = [node.node_id for node in self.client.status().nodes]
        self.assertEqual(
            [(each.node_id, each.problems, each.repairs) for each in self.client.check_servers()],
            [(server, [], []) for server in (None, *nodes)],
        )

    def test_check_finds_a_damaged_segment(self):
        checks = self.points.check()
        self.assertEqual([(each.shard, each.problems) for each in checks], [(0, []), (1, [])])
        self.assertEqual(sum(each.points for each in checks), 100)
        before = set(self.space.data.rglob("*.seg"))
        damaged = self.client.collection("damaged")
        damaged.import_vectors(byte_rows(100, 8), shards=1)
        (segment,) = set(self.space.data.rglob("*.seg")) - before
        with segment.open("r+b") as file:
            file.seek(4096 + 100)
            file.write(b"damage")
        self.assertIn("checksum", " ".join(damaged.check(shard=0)[0].problems))


if __name__ == "__main__":
    unittest.main()
