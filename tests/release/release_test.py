"""This version opens what each release has stored, and serves what was written against it."""

import importlib
import json
import lzma
import math
import os
import subprocess
import sys
import tarfile
import unittest
from pathlib import Path

from thrift.protocol.TBinaryProtocol import TBinaryProtocol

from tests.release.record import DIMENSION, flags_of
from tests.thrift.stock_transport import IDL, generate, open_transport
from tests.tools.harness import CommandTest, Workspace, json_lines, pack, random_rows

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/gorgeous.thrift"))


def distance(metric, a, b):
    dot = sum(x * y for x, y in zip(a, b, strict=True))
    by_metric = {
        "l2": math.dist(a, b) ** 2,
        "ip": -dot,
        "cosine": 1 - dot / math.hypot(*a) / math.hypot(*b),
    }
    return by_metric[metric]


class ReleaseCase(CommandTest):
    release: Path

    def setUp(self):
        self.space = Workspace(self.addCleanup)
        self.points = json.loads(lzma.decompress((self.release / "points.json.xz").read_bytes()))

    def unpack(self, name):
        with tarfile.open(self.release / f"{name}.tar.xz") as tar:
            tar.extractall(self.space.path)

    def assert_holds(self, name, points):
        self.assertEqual(
            self.space.lines("export", name, "-"), sorted(points, key=lambda p: p["id"])
        )
        metric = self.space.json("describe", name)["config"]["metric"]
        for query in random_rows(3, DIMENSION, seed=3):
            query = [value // 16 + 1 for value in query]
            words = ("search", name, "--vector", ",".join(map(str, query)), "--k", 5)
            for effort, least_year in (
                (["--exact"], 0),
                (["--queue-size", 500], 0),
                (["--exact", "--filter", "year >= 1940"], 1940),
            ):
                passing = [point for point in points if point["payload"]["year"] >= least_year]
                right = sorted(distance(metric, query, point["vector"]) for point in passing)[:5]
                hits = self.space.json(*words, *effort)["hits"]
                for hit, expected in zip(hits, right, strict=True):
                    self.assertAlmostEqual(hit["distance"], expected, places=5)

    def test_its_data_folder_opens_whole_and_takes_writes(self):
        self.unpack("cluster")
        self.space.up()
        report = self.space.json("check")
        self.assertEqual((report["problems"], report["repairs"]), ([], []))
        self.assertEqual(self.space.json("describe", "current")["name"], "empty")
        self.assertGreater(self.space.json("describe", "numbers")["centroids"], 0)
        self.assertIn("import", {job["kind"] for job in self.space.lines("jobs")})
        for name, points in self.points.items():
            self.assert_holds(name, points)

        for name in ("numbers", "words"):
            points = self.points[name]
            points[0]["vector"] = [1] * DIMENSION
            self.space.text("upsert", name, self.space.write("one.jsonl", json_lines(points[:1])))
            self.space.text("rebuild", name)
            self.assert_holds(name, points)

    def test_its_backups_restore(self):
        self.unpack("backups")
        self.space.up("--nodes", 1)
        for name, points in self.points.items():
            self.space.text("restore", name, self.space.path / "backups" / name)
            self.assert_holds(name, points)

    def test_its_flags_are_all_still_taken(self):
        for program, flags in json.loads((self.release / "flags.json").read_text()).items():
            self.assertLessEqual(set(flags), set(flags_of(program)), program)

    def test_its_idl_has_only_been_added_to(self):
        audit = [os.environ["THRIFT_COMPILER"], "--audit", self.release / "gorgeous.thrift", IDL]
        done = subprocess.run(audit, capture_output=True, text=True, check=False)
        self.assertEqual((done.returncode, done.stdout + done.stderr), (0, ""))

    def connect_old_client(self):
        folder = self.space.path / "generated"
        generate("py", folder, self.release / "gorgeous.thrift")
        sys.path.insert(0, str(folder))
        self.addCleanup(sys.path.remove, str(folder))
        for module in [name for name in sys.modules if name.startswith("gorgeous_api")]:
            del sys.modules[module]
        self.api = importlib.import_module("gorgeous_api.ttypes")
        service = importlib.import_module("gorgeous_api.Gorgeous")
        self.client = service.Client(TBinaryProtocol(open_transport(self, self.space.address)))
        self.uncalled = {name for name in vars(service.Iface) if not name.startswith("_")}

    def call(self, method, **fields):
        self.uncalled.discard(method)
        request = getattr(self.api, f"{method[0].upper()}{method[1:]}Request")(**fields)
        return getattr(self.client, method)(request)

    def run_job(self, method, **fields):
        job = self.call(method, **fields).job
        while job.state == self.api.JobState.RUNNING:
            job = self.call("getJob", job_id=job.id, wait_ms=1000).job
        self.assertEqual(job.state, self.api.JobState.SUCCEEDED, job.error_message)

    def test_a_client_generated_from_its_idl_calls_every_method(self):
        self.space.up("--nodes", 2)
        self.connect_old_client()
        self.call("authenticate", key="any")
        self.call_point_methods()
        self.call_job_methods()
        self.call("setAlias", name="d", collection="c")
        self.assertEqual(self.call("listCollections").collections[0].aliases, ["d"])
        self.call("dropAlias", name="d")
        self.assertEqual(self.call("checkShard", collection="c", shard=0).problems, [])
        self.assertEqual(self.call("checkServer").problems, [])
        self.call("dropCollection", name="c")
        with self.assertRaises(self.api.GorgeousError) as refusal:
            self.call("countPoints", collection="c")
        self.assertEqual(refusal.exception.code, self.api.ErrorCode.NOT_FOUND)
        self.assertEqual(self.uncalled, set())

    def vectors(self, *rows):
        return self.api.Vectors(data=pack(rows), dimension=2)

    def call_point_methods(self):
        api = self.api
        ids = [api.PointId(number=number) for number in range(3)]
        self.call("createCollection", name="c", config=api.CollectionConfig(dimension=2))
        points = api.Points(ids=ids, vectors=self.vectors([0, 0], [3, 4], [9, 9]))
        self.call("upsertPoints", collection="c", points=points)
        self.call("setPayloads", collection="c", ids=ids[1:2], payloads=['{"a":1}'])
        self.assertEqual(self.call("deletePoints", collection="c", ids=ids[2:]).deleted, 1)
        got = self.call("getPoints", collection="c", ids=ids[1:]).points
        self.assertEqual((got.vectors.data, got.payloads), (pack([[3, 4]]), ['{"a":1}']))
        self.assertEqual(self.call("scrollPoints", collection="c").points.ids, ids[:2])
        only_a = api.Filter(expression="a == 1")
        found = self.call("search", collection="c", queries=self.vectors([0, 0]), filter=only_a)
        self.assertEqual(found.results[0].hits, [api.Hit(id=ids[1], distance=25)])

    def call_job_methods(self):
        job = self.call("beginImport", collection="c").job
        self.call("importBatch", job_id=job.id, first_row=0, vectors=self.vectors([5, 5]))
        self.run_job("finishImport", job_id=job.id)
        job = self.call("beginImport", collection="c").job
        self.assertEqual(
            self.call("cancelJob", job_id=job.id).job.state, self.api.JobState.CANCELLED
        )
        self.run_job("rebuild", collection="c")
        self.run_job("reshard", collection="c", shards=1)

        home = self.call("describeCollection", name="c").collection.shards[0].replicas[0].node_id
        (other,) = {node.node_id for node in self.call("clusterStatus").nodes} - {home}
        self.run_job("moveReplica", collection="c", shard=0, to_node=other)
        self.run_job("drainNode", node=other)
        self.call("undrainNode", node=other)
        self.run_job("rebalance")

        backup = self.call("beginBackup", collection="c")
        (part,) = backup.parts
        page = self.call("readBackup", job_id=backup.job.id, part_id=part.id, first_row=0)
        self.assertEqual(sorted(each.number for each in page.points.ids), [0, 1, 2])
        self.run_job("finishBackup", job_id=backup.job.id)
        self.assertEqual(self.call("listJobs").jobs[-1].kind, self.api.JobKind.BACKUP)
        self.assertEqual(self.call("countPoints", collection="c").points, 3)


def load_tests(loader, _tests, _pattern):
    assert RELEASES
    cases = (type(f"Release {path.name}", (ReleaseCase,), {"release": path}) for path in RELEASES)
    return unittest.TestSuite(map(loader.loadTestsFromTestCase, cases))


if __name__ == "__main__":
    unittest.main()
