"""Calls and commands that take several requests, while the collection or the connection changes."""

import io
import json
import subprocess
import unittest
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import gorgeous
import numpy as np

from tests.thrift.python.cluster_case import ClusterCase
from tests.thrift.python.relay import Relay
from tests.tools.harness import bin_file, finish, json_lines, wait_until

# More than a page of either export.
ROWS = 4200
# More than one request takes.
MANY = np.arange(16_385)


class OneCollectionTest(ClusterCase):
    """Every point of the collection `old` has the vector [1]. Others have [2]."""

    def fill(self, name, value):
        collection = self.client.create_collection(name, 1, shards=1)
        collection.upsert(np.arange(ROWS), np.full((ROWS, 1), value))
        return collection

    def setUp(self):
        self.old, self.new = self.fill("old", 1), self.fill("new", 2)
        self.addCleanup(self.old.drop)
        self.addCleanup(self.new.drop)
        self.relay = Relay(self, self.space.address, {})
        self.relayed = self.enterContext(gorgeous.connect(self.relay.address))

    def command(self, *words):
        return self.space.run(*words, "--coordinator", self.relay.address)

    def test_the_timeout_of_bench_does_not_cut_its_search_for_the_truth_short(self):
        queries = self.space.write("queries.fbin", bin_file([[1]]))
        flags = ["--queries", queries, "--seconds", 0, "--queue-size", 10, "--timeout", "30s"]
        done = self.command("bench", "old", *flags)
        self.assertEqual(done.returncode, 0, done.stderr)
        truth, measured = self.relay.requests("search")
        self.assertTrue(truth.exact)
        self.assertGreater(truth.timeout_ms, 500_000)
        self.assertLessEqual(measured.timeout_ms, 30_000)

    def test_a_switch_of_the_alias_is_not_followed(self):
        self.addCleanup(self.client.drop_alias, "live")
        live = self.relayed.collection("live")

        def switched_after(method):
            self.assertEqual(self.relay.faults, {})
            self.client.set_alias("live", "old")
            self.relay.faults[method] = lambda: self.client.set_alias("live", "new")

        def assert_all_old(lines):
            self.assertEqual([json.loads(line)["vector"] for line in lines], [[1]] * ROWS)

        switched_after("scrollPoints")
        live.export(stream := io.StringIO())
        assert_all_old(stream.getvalue().splitlines())
        switched_after("scrollPoints")
        assert_all_old(self.command("export", "live", "-").stdout.splitlines())
        switched_after("getPoints")
        self.assertEqual({point.vector[0] for point in live.get(MANY[::-1])}, {1})
        switched_after("search")
        queries = self.space.write("queries.fbin", bin_file([[1]] * 129))
        found = self.command("search", "live", "--queries", queries, "--k", 1, "--json").stdout
        distances = [json.loads(line)["hits"][0]["distance"] for line in found.splitlines()]
        self.assertEqual(distances, [0] * 129)
        switched_after("upsertPoints")
        live.upsert(MANY, np.ones((len(MANY), 1)))
        switched_after("deletePoints")
        self.assertEqual(live.delete(MANY[::-1]), len(MANY))
        self.assertEqual((self.old.count(), self.new.count()), (0, ROWS))

    def test_an_upsert_follows_an_alias_only_from_a_pipe(self):
        self.addCleanup(self.client.drop_alias, "live")
        point = json_lines([{"id": -1, "vector": [3]}])
        for source, holder in [(self.space.write("one.jsonl", point), self.old), ("-", self.new)]:
            self.client.set_alias("live", "old")
            self.relay.faults["describeCollection"] = lambda: self.client.set_alias("live", "new")
            words = ("upsert", "live", source, "--coordinator", self.relay.address)
            self.space.start(*words, stdin=subprocess.PIPE).communicate(point.decode())
            self.assertEqual(holder.delete(-1), 1)

    def test_a_new_collection_of_the_name_fails_the_call(self):
        def replace():
            self.old.drop()
            self.fill("old", 2)

        old = self.relayed.collection("old")
        for method, call in [
            ("scrollPoints", lambda: old.export(io.StringIO())),
            ("scrollPoints", lambda: list(old.scroll())),
            ("getPoints", lambda: old.get(MANY)),
            ("search", lambda: old.search(np.ones((2, 1)).repeat(2049, 0), k=1)),
            ("upsertPoints", lambda: old.upsert(MANY, np.ones((len(MANY), 1)))),
            ("setPayloads", lambda: old.set_payloads(MANY, [None] * len(MANY))),
            ("deletePoints", lambda: old.delete(MANY[::-1])),
            ("checkShard", old.check),
        ]:
            self.relay.faults[method] = replace
            with self.subTest(method), self.assertRaisesRegex(gorgeous.NotFoundError, "dropped"):
                call()
            self.assertEqual(self.old.count(), ROWS)

        queries = self.space.write("queries.fbin", bin_file([[1]]))
        points = self.space.write("points.jsonl", json_lines([{"id": 1, "vector": [1]}]))
        for method, words in [
            ("scrollPoints", ["export", "old", self.space.path / "out.jsonl"]),
            ("countPoints", ["export", "old", self.space.path / "out.npy"]),
            ("search", ["search", "old", "--queries", queries]),
            ("upsertPoints", ["upsert", "old", points]),
            ("checkShard", ["check", "old"]),
        ]:
            self.relay.faults[method] = replace
            done = self.command(*words)
            self.assertEqual((done.returncode, done.stdout), (1, ""), words)
            self.assertIn("dropped", done.stderr)
        self.assertEqual(list(self.space.path.glob("out.*")), [])


class JobConnectionTest(ClusterCase):
    def jobs(self, name):
        return [job.state for job in self.client.list_jobs(name)]

    def test_a_job_has_a_connection_that_other_calls_cannot_close(self):
        relay = Relay(self, self.space.address, {})
        client = self.enterContext(gorgeous.connect(relay.address))
        self.client.create_collection("kept", 1, shards=2).upsert(range(50), np.ones((50, 1)))
        points = client.collection("kept").snapshot()
        next(points)
        client.close()
        wait_until(lambda: relay.open_connections() == 1)
        self.assertEqual(len(list(points)), 49)
        self.assertEqual(len(relay.accepted), 2)

    def test_a_job_whose_client_is_gone_does_not_keep_the_next_from_beginning(self):
        """Each case waits 5 s for the abandoned job to end, so they run together."""
        file = self.space.write("rows.u8bin", bin_file([[1], [2]], "B"))

        def python_import(name):
            relay = Relay(self, self.space.address, {"beginImport": "lose"})
            with gorgeous.connect(relay.address) as client:
                client.collection(name).import_vectors(np.ones((2, 1), np.uint8))

        def command_import(name):
            relay = Relay(self, self.space.address, {"beginImport": "lose"})
            self.space.text("import", name, file, "--coordinator", relay.address)

        def import_after_a_kill(name):
            sender = self.space.start("import", name, "-", "--format=fvecs", stdin=subprocess.PIPE)
            sender.stdin.buffer.write(b"\1\0\0\0\0\0\0\0" * 20_000)
            sender.stdin.flush()
            wait_until(lambda: self.jobs(name) == ["running"])
            sender.kill()
            sender.wait()
            finish(sender)
            self.space.text("import", name, file)

        def snapshot(name):
            self.client.create_collection(name, 1, element_type="uint8").upsert([0, 1], [[1], [2]])
            relay = Relay(self, self.space.address, {"beginBackup": "lose"})
            with gorgeous.connect(relay.address) as client:
                self.assertEqual(len(list(client.collection(name).snapshot())), 2)

        cases = [python_import, command_import, import_after_a_kill, snapshot]
        with ThreadPoolExecutor(len(cases)) as pool:
            for running in [pool.submit(partial(case, case.__name__)) for case in cases]:
                running.result()
        for name in (case.__name__ for case in cases):
            collection = self.client.collection(name)
            self.assertEqual(self.jobs(name)[1:], ["succeeded"], name)
            self.assertEqual(collection.count(), 2, name)
            self.assertEqual(collection.describe().config.element_type, "uint8", name)


if __name__ == "__main__":
    unittest.main()
