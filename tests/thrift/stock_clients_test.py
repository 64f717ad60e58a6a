"""The IDL works with Thrift's own generators, and the coordinator with their clients."""

import importlib
import sys
import unittest
from typing import Any

from thrift.protocol.TBinaryProtocol import TBinaryProtocol
from thrift.protocol.TCompactProtocol import TCompactProtocol

from tests.thrift.stock_transport import generate, open_transport
from tests.tools.harness import Workspace, nearest, pack, random_rows

PROTOCOLS = (TBinaryProtocol, TCompactProtocol)


class GeneratorsTest(unittest.TestCase):
    def test_the_idl_compiles_without_warnings(self) -> None:
        space = Workspace(self.addCleanup)
        suffixes = {"py": "py", "java": "java", "go": "go", "js:node": "js", "rs": "rs"}
        for language, suffix in suffixes.items():
            with self.subTest(language):
                folder = space.path / suffix
                self.assertEqual(generate(language, folder), "")
                code = "".join(file.read_text() for file in folder.rglob(f"*.{suffix}"))
                self.assertIn("SearchRequest", code)


class PythonClientTest(unittest.TestCase):
    space: Workspace
    api: Any
    service: Any

    @classmethod
    def setUpClass(cls) -> None:
        cls.space = Workspace(cls.addClassCleanup)
        generate("py", cls.space.path / "generated")
        sys.path.insert(0, str(cls.space.path / "generated"))
        cls.api = importlib.import_module("gorgeous_api.ttypes")
        cls.service = importlib.import_module("gorgeous_api.Gorgeous")
        cls.space.up("--nodes", 2)

    def connect(self, protocol: type) -> Any:
        transport = open_transport(self, self.space.address)
        return self.service.Client(protocol(transport))

    def test_imports_and_searches_in_both_protocols(self) -> None:
        api = self.api
        rows = random_rows(500, 8, seed=1)
        queries = random_rows(3, 8, seed=2)
        first_id = 2**60
        ids = [api.PointId(first_id + row) for row in range(len(rows))]
        for protocol in PROTOCOLS:
            with self.subTest(protocol.__name__):
                client = self.connect(protocol)
                name = protocol.__name__
                begin = api.BeginImportRequest(name, api.CollectionConfig(dimension=8))
                job = client.beginImport(begin).job
                client.importBatch(
                    api.ImportBatchRequest(job.id, 0, api.Vectors(pack(rows), 8), ids)
                )
                client.finishImport(api.FinishImportRequest(job.id))
                while job.state == api.JobState.RUNNING:
                    job = client.getJob(api.GetJobRequest(job.id, wait_ms=1000)).job
                self.assertEqual(job.state, api.JobState.SUCCEEDED, job.error_message)

                request = api.SearchRequest(name, api.Vectors(pack(queries), 8), k=5, exact=True)
                found = [
                    [{"id": hit.id.number - first_id, "distance": hit.distance} for hit in hits]
                    for hits in (result.hits for result in client.search(request).results)
                ]
                self.assertEqual(found, [nearest(rows, query, 5) for query in queries])

                request = api.SearchRequest(name, api.Vectors(pack(rows[7:8]), 8))
                (result,) = client.search(request).results
                self.assertEqual((len(result.hits), result.hits[0].id), (10, ids[7]))

    def test_writes_and_filters_in_both_protocols(self) -> None:
        api = self.api
        ids = [api.PointId(text=text) for text in ("007", "7", "Zoë")]
        payloads = ['{"n":1}', "", '{"n":3}']
        points = api.Points(ids, api.Vectors(pack([[1], [2], [3]]), 1), payloads)
        large = api.Filter("n > $least", '{"least": 1}')
        for protocol in PROTOCOLS:
            with self.subTest(protocol.__name__):
                client = self.connect(protocol)
                name = f"live-{protocol.__name__}"
                self.space.text("create", name, "--dim", 1, "--ids", "string")
                client.upsertPoints(api.UpsertPointsRequest(name, points))
                page = client.scrollPoints(api.ScrollPointsRequest(name)).points
                self.assertEqual((page.ids, page.payloads), (ids, payloads))

                search = api.SearchRequest(name, like=ids[0], filter=large, with_payloads=True)
                (result,) = client.search(search).results
                self.assertEqual(result.hits, [api.Hit(ids[2], 4, '{"n":3}')])

                deleted = client.deletePoints(api.DeletePointsRequest(name, filter=large)).deleted
                left = client.getPoints(api.GetPointsRequest(name, ids)).points
                self.assertEqual((deleted, left.ids), (1, ids[:2]))

    def test_errors_are_typed_in_both_protocols(self) -> None:
        api = self.api
        self.space.text("create", "wide", "--dim", 16384)
        row = bytes(4 * 16384)
        cases = [
            (api.SearchRequest("absent", api.Vectors(row, 16384)), api.ErrorCode.NOT_FOUND),
            (api.SearchRequest("wide", api.Vectors(bytes(8), 2)), api.ErrorCode.INVALID_ARGUMENT),
            (
                api.SearchRequest("wide", api.Vectors(row, 16384), k=2**31 - 1),
                api.ErrorCode.LIMIT_EXCEEDED,
            ),
            (
                api.SearchRequest("wide", api.Vectors(row * 250, 16384)),
                api.ErrorCode.LIMIT_EXCEEDED,
            ),
        ]
        for protocol in PROTOCOLS:
            client = self.connect(protocol)
            for request, code in cases:
                with self.assertRaises(api.GorgeousError) as raised:
                    client.search(request)
                self.assertEqual((raised.exception.code, raised.exception.retryable), (code, False))


if __name__ == "__main__":
    unittest.main()
