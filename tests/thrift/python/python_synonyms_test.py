"""The Python package takes each name in the table of synonyms in docs/api.md."""

import inspect
import io
import os
import typing
import unittest
from unittest import mock

import gorgeous
import pyarrow
import pyarrow.parquet
from gorgeous import _synonyms
from gorgeous._arguments import Settings

from tests.thrift.python.cluster_case import ClusterCase
from tests.tools.synonyms_test import documented_names

ROWS = [[0, 0], [1, 0], [2, 0]]
PAYLOADS = [{"n": n} for n in range(3)]


class SynonymsTest(ClusterCase):
    def test_the_documented_names_are_those_of_the_package(self):
        arguments = {synonym.argument for synonym in _synonyms.SYNONYMS.values()}
        self.assertEqual(documented_names(), {*_synonyms.SYNONYMS, *arguments})

    def test_every_call_declares_the_synonyms_of_its_arguments_and_refuses_both_names(self):
        methods = [*inspect.getmembers(self.client), *inspect.getmembers(self.points)]
        calls = [call for name, call in methods if inspect.ismethod(call) and name[0] != "_"]
        tried = set()
        for call in [gorgeous.connect, *calls]:
            parameters = inspect.signature(call).parameters
            own = {*parameters, *(Settings.__annotations__ if "settings" in parameters else ())}
            expected = {name for name, it in _synonyms.SYNONYMS.items() if it.argument in own} - own
            declared = set()
            if rest := parameters.get("synonyms") or parameters.get("settings"):
                kind = getattr(_synonyms, rest.annotation.removeprefix("Unpack[")[:-1])
                declared = typing.get_type_hints(kind).keys() - own
            with self.subTest(call.__name__):
                self.assertEqual(declared, expected)
                for name in expected:
                    argument = _synonyms.SYNONYMS[name].argument
                    both = f"{argument} and {name} are two names"
                    with self.assertRaisesRegex(gorgeous.InvalidArgumentError, both):
                        call(**{name: 1, argument: 1})
            tried |= expected
        self.assertEqual(tried, _synonyms.SYNONYMS.keys())

    def test_wrong_calls_name_the_cause(self):
        with self.assertRaisesRegex(gorgeous.InvalidArgumentError, "params and parameters"):
            self.points.count("n == $n", {"n": 1}, parameters={"n": 1})
        with self.assertRaisesRegex(gorgeous.InvalidArgumentError, "vector and vectors"):
            self.points.search(vector=ROWS[0], vectors=ROWS)
        for keyword in ("paramters", "dim", "synonyms"):
            with self.assertRaisesRegex(TypeError, f"unexpected keyword argument '{keyword}'"):
                self.points.count(**{keyword: 1})
        with self.assertRaisesRegex(TypeError, "needs a dimension"):
            self.client.create_collection("a")
        with self.assertRaisesRegex(TypeError, "needs to_node"):
            self.points.move(0)

    @mock.patch("gorgeous._connection.DEFAULT_PORT", 0)  # So that it never uses the default.
    def test_connect(self):
        address, expected = self.space.address, self.client.status().cluster_id
        with gorgeous.connect(coordinator=address, timeout_ms=60_000) as client:
            self.assertEqual(client.status().cluster_id, expected)
        with mock.patch.dict(os.environ, GORGEOUS_ADDRESS=address, GORGEOUS_COORDINATOR=""):
            with gorgeous.connect() as client:
                self.assertEqual(client.status().cluster_id, expected)
            os.environ["GORGEOUS_COORDINATOR"] = address
            with self.assertRaisesRegex(gorgeous.InvalidArgumentError, "two names"):
                gorgeous.connect()

    def test_settings(self):
        for ids, id_type in [("int", "int64"), ("string", "string")]:
            made = self.client.create_collection(ids, dim=2, type="int8", ids=ids, partition="hash")
            config = made.describe().config
            self.assertEqual(
                (config.dimension, config.element_type, config.id_type, config.partitioning),
                (2, "int8", id_type, "hash"),
            )

    def test_reads(self):
        self.points.import_vectors(ROWS, ids=[5, 6, 7], payloads=PAYLOADS, type="uint8")
        chosen = {"filter": "n >= $n", "parameters": {"n": 1}, "timeout_ms": 3_600_000}
        self.assertEqual(self.points.count(**chosen), 2)
        self.assertEqual(self.points.export(to=io.StringIO(), **chosen), 2)
        scrolled = self.points.scroll(no_vectors=True, **chosen)
        self.assertEqual([(each.id, each.vector) for each in scrolled], [(6, None), (7, None)])
        self.assertEqual(self.points.get(6, no_vectors=False).vector.dtype, "uint8")
        hits = self.points.search(vector=ROWS[0], no_payloads=True, **chosen)
        self.assertEqual((hits.ids, hits.payloads, hits.partial), ([6, 7], [None, None], False))
        each_query = self.points.search(vectors=ROWS, k=1, target_recall=0.99)
        self.assertEqual([hits.ids for hits in each_query], [[5], [6], [7]])
        with self.assertRaisesRegex(gorgeous.InvalidArgumentError, "recall"):
            self.points.search(ROWS[0], target_recall=2)
        with self.assertRaisesRegex(gorgeous.GorgeousError, "3600000"):
            self.points.count(timeout_ms=3_601_000)
        self.assertEqual(self.points.delete(**chosen), 2)

    def test_jobs(self):
        path = self.space.path / "two.parquet"
        pyarrow.parquet.write_table(pyarrow.table({"a": [[9.0]] * 3, "b": ROWS}), path)
        job = self.points.import_parquet(path, vector_columns="b", shards=1, detach=True)
        self.assertEqual(job.state, "running")
        self.client.wait_for_job(job.id, timeout_ms=120_000)
        self.assertEqual(self.points.reshard(partition="hash", detach=False).state, "succeeded")
        info = self.points.describe()
        self.assertEqual((info.config.dimension, info.config.partitioning), (2, "hash"))
        source = info.shards[0].replicas[0].node_id
        (target,) = {node.node_id for node in self.client.status().nodes} - {source}
        with self.assertRaises(gorgeous.GorgeousError):
            self.points.move(0, to=target, **{"from": "no-such-node"})
        self.points.move(0, to=target, **{"from": source})
        self.assertEqual(self.points.describe().shards[0].replicas[0].node_id, target)


if __name__ == "__main__":
    unittest.main()
