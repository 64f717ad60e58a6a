"""Backups of real clusters, and their restoring on a cluster of another size."""

import json
import random
import shutil
import struct
import threading
import unittest
from concurrent.futures import ThreadPoolExecutor

from tests.backup.support import BackupCase, exported, make_points, size_of
from tests.tools.harness import Workspace, bin_file, nearest, pack, random_rows, wait_until


class TwoClustersCase(BackupCase):
    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        cls.other = Workspace(cls.addClassCleanup)
        cls.other.up("--nodes", 1)


class UnderWritesTest(TwoClustersCase):
    buffer_size = "64KiB"  # Small, so that replicas flush and merge throughout.

    def write_until(self, stop, history):
        """Appends each acknowledged write: the points by id, or None for those that it deleted."""
        client, api, source = self.connect(), self.api, random.Random(7)
        while not stop.is_set():
            step = len(history)
            ids = source.sample(range(2200), 24)
            sent_ids = [api.PointId(number=id) for id in ids]
            if step % 4 == 0:
                client.deletePoints(api.DeletePointsRequest(self.name, sent_ids))
                history.append(dict.fromkeys(ids))
                continue
            # A new vector, anywhere in the space, mostly moves its point to another shard.
            points = make_points(ids, seed=step)
            vectors = api.Vectors(pack([point["vector"] for point in points.values()]), 8)
            payloads = [json.dumps(point["payload"]) for point in points.values()]
            request = api.UpsertPointsRequest(self.name, api.Points(sent_ids, vectors, payloads))
            try:
                client.upsertPoints(request)
            except api.GorgeousError as error:
                if error.code != api.ErrorCode.OVERLOADED:
                    raise
                continue
            history.append(points)

    def take_by_api(self, client, history):
        """Returns how many writes may have preceded a new backup, and its points."""
        first = len(history)
        begun = client.beginBackup(self.api.BeginBackupRequest(self.name))
        # The write that is under way may have applied too.
        span = range(first, len(history) + 2)
        found = self.read_parts(client, begun)
        client.finishBackup(self.api.FinishBackupRequest(begun.job.id))
        return span, found

    def take_by_command(self, history, copy):
        first = len(history)
        self.space.text(*self.backup)
        span = range(first, len(history) + 2)
        shutil.copytree(self.folder, copy)
        return span

    def assert_each_is_one_moment(self, taken, history):
        """Each backup must equal the collection after some number of writes.

        Each write has points in several shards, so shards taken at different moments match none.
        """
        state, matches = {}, [0] * len(taken)
        for length, write in enumerate(history, start=1):
            state = {id: point for id, point in (state | write).items() if point}
            for number, (span, found) in enumerate(taken):
                matches[number] += length in span and found == state
        self.assertEqual(matches, [1] * len(taken))

    def assert_exact_answers(self, name, points):
        queries = random_rows(5, 8, seed=99)
        file = self.other.write("queries.fbin", bin_file(queries))
        ids = sorted(points)
        rows = [points[id]["vector"] for id in ids]
        answers = self.other.lines("search", name, "--queries", file, "--exact")
        self.assertEqual(
            [[(hit["id"], hit["distance"]) for hit in answer["hits"]] for answer in answers],
            [[(ids[hit["id"]], hit["distance"]) for hit in nearest(rows, q, 10)] for q in queries],
        )

    def test_a_backup_is_one_moment_of_all_shards(self):
        imported = make_points(range(2000), seed=0)
        self.write("import", imported, "--shards", 4, "--replicas", 2)
        self.assertGreater(self.space.json("describe", self.name)["centroids"], 0)
        history, stop, client = [imported], threading.Event(), self.connect()
        taken, copies = [], {}
        with ThreadPoolExecutor() as pool:
            writing = pool.submit(self.write_until, stop, history)
            try:
                for number in range(2):
                    # A write falls between two shards' snapshots only now and then, so take many.
                    taken += [self.take_by_api(client, history) for _ in range(20)]
                    copy = self.space.path / f"copy-{number}"
                    copies[copy] = self.take_by_command(history, copy)
            finally:
                stop.set()
            writing.result()
        self.assertGreater(len(history), len(taken), "too few writes came among the backups")

        for shards, (copy, span) in enumerate(copies.items(), start=1):
            self.other.text("restore", copy.name, copy, "--shards", shards)
            found = exported(self.other, copy.name)
            taken.append((span, found))
            self.assert_exact_answers(copy.name, found)
        self.assert_each_is_one_moment(taken, history)


class BackupTest(TwoClustersCase):
    def test_a_second_backup_copies_only_what_is_new(self):
        points = make_points(range(2000), seed=1, dimension=64)
        self.write("import", points, "--replicas", 2)
        first = self.space.json(*self.backup)
        self.assertEqual((first["points"], first["reused_bytes"]), (2000, 0))
        self.assertEqual(first["copied_bytes"], size_of(self.folder))
        bytes_a_point = first["copied_bytes"] / 2000
        self.assertLess(bytes_a_point, 64 * 4 + 30)
        kept = {file: file.stat().st_mtime_ns for file in self.folder.glob("*.points")}

        points |= self.write("upsert", make_points(range(1990, 2010), seed=2, dimension=64))
        self.space.text("delete", self.name, 5, 6)
        del points[5], points[6]
        second = self.space.json(*self.backup)
        self.assertEqual(second["points"], 2008)
        self.assertEqual(second["reused_bytes"], sum(file.stat().st_size for file in kept))
        self.assertLess(second["copied_bytes"], 20 * bytes_a_point + 1500)
        self.assertEqual(second["size_bytes"], size_of(self.folder))
        self.assertEqual({file: file.stat().st_mtime_ns for file in kept}, kept)
        self.assertLess(self.space.json(*self.backup)["copied_bytes"], 1000)
        self.assertEqual(self.restored(self.other), points)

        self.space.text("rebuild", self.name)
        self.assertEqual(self.space.json(*self.backup)["copied_bytes"], size_of(self.folder))
        self.assertFalse(any(file.exists() for file in kept))
        jobs = [job for job in self.space.lines("jobs", self.name) if job["kind"] == "backup"]
        self.assertEqual(
            [(job["state"], job["rows"]) for job in jobs],
            [("succeeded", rows) for rows in (2000, 2008, 2008, 2008)],
        )

    def test_settings_ids_and_payloads_are_kept(self):
        texts = ["", "007", "7", "naïve 🙂", "a\0b", "../x\n", "x" * 1024]
        numbers = [-(2**63), -1, 0, 2**53 + 1, 2**63 - 1]
        for kind, metric, ids, memory in (
            ("float32", "cosine", numbers, "3MiB"),
            ("float16", "ip", texts, "50%"),
            ("uint8", "l2", texts, "1MiB"),
        ):
            with self.subTest(kind):
                self.name = kind
                flags = ("--type", kind, "--metric", metric, "--memory", memory, "--shards", 2)
                points = make_points(ids, seed=3)
                points[ids[0]]["payload"] = {"big": 2**70, "text": "é" * 10000}
                del points[ids[1]]["payload"]
                self.write("import", points, *flags, "--partition", "hash")
                points |= self.write("upsert", make_points(ids[-2:], seed=4))
                self.space.text("backup", kind, self.folder / kind)
                self.other.text("restore", kind, self.folder / kind)
                self.assertEqual(exported(self.other, kind), points)
                self.assertEqual(
                    *(each.json("describe", kind)["config"] for each in (self.space, self.other))
                )

    def test_vectors_are_kept_bit_for_bit_over_many_pages(self):
        source, api = random.Random(5), self.api
        rows = [[source.gauss(0, 1) for _ in range(4096)] for _ in range(16)]
        rows[0][:3] = [-0.0, 1e-45, 1e15]
        rows = [[*rows[i % 16][:-1], i] for i in range(400)]
        file = self.space.write("wide.fbin", bin_file(rows))
        self.space.text("import", self.name, file, "--shards", 1)
        self.assertGreater(self.space.json(*self.backup)["copied_bytes"], 6 << 20)
        self.space.text("delete", self.name, 399)
        self.space.text(*self.backup)
        self.space.text("restore", "wide", self.folder, "--shards", 4)
        ids = [api.PointId(number=id) for id in range(400)]
        points = self.connect().getPoints(api.GetPointsRequest("wide", ids)).points
        self.assertTrue(points.vectors.data == pack(rows[:399]))
        self.assertEqual(points.vectors.data[:4], struct.pack("<I", 1 << 31))

    def test_an_empty_collection_on_fewer_nodes_than_its_replicas(self):
        self.space.text("create", self.name, "--dim", 8, "--replicas", 3)
        self.assertIn("Backed up 0 points", self.space.text(*self.backup))
        done = self.other.run("restore", "empty", self.folder)
        self.assertRegex(done.stdout, "Restored 0 points as of .* with 3 shards and 1 replica")
        self.assertIn("had 3 replicas, but this cluster can hold only 1", done.stderr)
        self.assertEqual(self.other.json("count", "empty"), 0)

        self.write("upsert", make_points([1], seed=1))
        self.space.text("delete", self.name, 1)
        self.assertEqual(self.space.json(*self.backup)["points"], 0)
        self.assertEqual(self.restored(), {})

    def test_flags_change_the_sharding_and_a_failure_leaves_nothing(self):
        points = self.write("import", make_points(range(100), seed=1))
        self.space.text(*self.backup)
        restore = ("restore", "changed", self.folder)
        self.assert_fails([*restore, "--replicas", 4], "4 replicas")
        self.assert_fails([*restore, "--memory", "10"], "too small")
        self.assert_fails(["count", "changed"], "no collection")
        flags = ("--shards", 5, "--replicas", 2, "--partition", "hash", "--memory", "40%")
        report = self.space.json(*restore, *flags, "--detach")
        self.assertEqual((report["points"], report["size_bytes"]), (100, size_of(self.folder)))
        wait_until(lambda: self.space.json("jobs", "changed")["state"] == "succeeded")
        config = self.space.json("describe", "changed")["config"]
        self.assertEqual(
            [config[key] for key in ("shards", "replicas", "partitioning", "memory")],
            [5, 2, "hash", {"share": 0.4}],
        )
        self.assertEqual(exported(self.space, "changed"), points)

    def test_nothing_that_exists_is_overwritten(self):
        self.assert_fails(self.backup, "no collection")
        self.assertFalse(self.folder.exists())
        points = self.write("import", make_points(range(10), seed=1))
        self.assert_fails(
            ["backup", self.name, self.space.path], "holds no backup, but other files"
        )
        self.assert_fails(["restore", "new", self.space.path], "holds no finished backup")
        self.assert_fails(["backup", self.name, "-"], "is a folder", status=2)
        self.space.text(*self.backup)
        self.assert_fails(["restore", self.name, self.folder], "already exists")
        request = self.api.BeginImportRequest(self.name, self.api.CollectionConfig(8), None, True)
        self.assert_refused(self.connect().beginImport, request, "ALREADY_EXISTS", "is taken")

        self.space.text("drop", self.name, "--yes")
        self.space.text("create", self.name, "--dim", 8)
        self.assert_fails(self.backup, "holds a backup of another collection")
        self.assertEqual(self.restored(), points)

    def test_the_job_holds_its_moment_and_refuses_wrong_calls(self):
        api, client = self.api, self.connect()
        points = self.write("import", make_points(range(500), seed=1))
        points |= self.write("upsert", make_points(range(490, 510), seed=2))
        begun = client.beginBackup(api.BeginBackupRequest(self.name))
        job, part = begun.job.id, begun.parts[0]
        self.space.text("delete", self.name, "--filter", "seed == 1")
        self.write("upsert", make_points(range(505, 515), seed=3))
        self.assert_fails(["rebuild", self.name], f"busy with job {job}")
        for fields, code, cause in (
            ((job, 0), "NOT_FOUND", "no part 0"),
            ((job, part.id, part.rows), "INVALID_ARGUMENT", "first_row"),
            ((job, part.id, -1), "INVALID_ARGUMENT", "first_row"),
            ((job, part.id, 0, 0), "INVALID_ARGUMENT", "limit"),
            ((job, part.id, 0, 65537), "LIMIT_EXCEEDED", "65536"),
            ((job - 1, part.id), "FAILED_PRECONDITION", "is not a backup"),
        ):
            self.assert_refused(client.readBackup, api.ReadBackupRequest(*fields), code, cause)
        finish = api.FinishImportRequest(job)
        self.assert_refused(client.finishImport, finish, "FAILED_PRECONDITION", "not an import")
        self.assertEqual(self.read_parts(client, begun), points)
        for _ in range(2):
            ended = client.finishBackup(api.FinishBackupRequest(job)).job
            self.assertEqual((ended.state, ended.rows), (api.JobState.SUCCEEDED, 510))
        read = api.ReadBackupRequest(job, part.id)
        self.assert_refused(client.readBackup, read, "FAILED_PRECONDITION", "is finished")

        read.job_id = client.beginBackup(api.BeginBackupRequest(self.name)).job.id
        self.space.text("jobs", "--cancel", read.job_id)
        self.assert_refused(client.readBackup, read, "CANCELLED", "cancelled")


if __name__ == "__main__":
    unittest.main()
