"""A client goes away in the middle of an import or of a slow call."""

import subprocess
import unittest

from gorgeous import UnavailableError
from gorgeous._wire import api

from tests.faults.support import DIMENSION, ORIGIN, FaultTest, send, stored
from tests.thrift.python.relay import Relay
from tests.tools.harness import finish, pack, wait_until

FVECS_ROW = pack([[DIMENSION]], "i") + pack([ORIGIN])


class ImportTest(FaultTest):
    def start_sending(self, name):
        sender = self.space.start("import", name, "-", "--format=fvecs", stdin=subprocess.PIPE)
        self.addCleanup(sender.kill)
        sender.stdin.buffer.write(FVECS_ROW * 20_000)
        sender.stdin.flush()
        wait_until(lambda: self.client.list_jobs(name))
        return sender

    def lose_first_reply(self, name):
        relay = Relay(self, self.space.address, {"beginImport": "lose"})
        request = api.BeginImportRequest(name, api.CollectionConfig(DIMENSION))
        with self.assertRaises(UnavailableError):
            self.connect(relay.address, retries=0)._channel.call("beginImport", request)

    def test_its_job_ends_and_frees_the_collection(self):
        # Each case takes 5 s, so they run together.
        self.start_cluster(1)
        models = [self.create(name) for name in ("killed", "unanswered")]
        for model in models:
            model.upsert(range(20))
        patient = self.connect(self.space.address)._channel
        request = api.BeginImportRequest("patient", api.CollectionConfig(DIMENSION))
        patient_job = patient.call("beginImport", request).job.id
        for name in ("killed", "killed-new"):
            sender = self.start_sending(name)
            sender.kill()
            sender.wait()
            finish(sender)
        for name in ("unanswered", "unanswered-new"):
            self.lose_first_reply(name)

        wait_until(lambda: all(job.ended_at_ms for job in self.client.list_jobs()[1:]))
        self.assertEqual(len(self.client.list_jobs()), 5)
        for job in self.client.list_jobs()[1:]:
            self.assertEqual(job.state, "failed", job)
            self.assertIn("client", job.error_message)
            self.assertLess(job.ended_at_ms - job.started_at_ms, 60_000)
        names = [each.name for each in self.client.list_collections()]
        self.assertEqual(names, ["killed", "patient", "unanswered"])
        for model in models:
            model.collection.rebuild()
            self.assert_holds(model)

        # This client has been silent for longer than any of those, but is still connected.
        rows = api.Vectors(pack([ORIGIN]), DIMENSION)
        patient.call("importBatch", api.ImportBatchRequest(patient_job, 0, rows))
        patient.call("finishImport", api.FinishImportRequest(patient_job))
        self.client.wait_for_job(patient_job)
        self.assertEqual(stored(self.client.collection("patient")), {0: ORIGIN})


class SlowFilterTest(FaultTest):
    def cpu_seconds(self):
        return self.nodes[0].web.metrics()["process_cpu_seconds_total"]

    def assert_work_stops(self, begin):
        """`begin` sends a slow call, and returns the function by which its client leaves."""
        node, before = self.nodes[0].web, self.cpu_seconds()
        leave = begin()
        wait_until(lambda: self.cpu_seconds() > before + 0.1)
        self.assertGreater(node.metrics()["gorgeous_requests_in_hand"], 0)
        leave()
        left = self.cpu_seconds()
        wait_until(lambda: node.metrics()["gorgeous_requests_in_hand"] == 0)
        self.assertLess(self.cpu_seconds() - left, 2)

    def test_the_node_stops_working_on_it(self):
        self.space.variables["BUFFER_SIZE"] = "64MiB"
        self.start_cluster(1)
        books = self.create("books").collection
        # A call takes many seconds: each test of the filter looks at every number.
        books.upsert(range(200), [ORIGIN] * 200, [{"n": [0] * 30_000}] * 200)
        slow = " or ".join(f"n < -{number}" for number in range(1, 257))

        def over_thrift(*words):
            command = self.space.start(*words, "--filter", slow)
            self.addCleanup(finish, command)
            self.addCleanup(command.kill)
            return command.kill

        def over_http(route, **body):
            path = f"/v1/collections/books/{route}"
            body |= {"filter": slow, "timeout_ms": 600_000}
            return send(self, self.coordinator.web, path, **body).close

        for name, begin in {
            "count": lambda: over_thrift("count", "books"),
            "export": lambda: over_thrift("export", "books", "-"),
            "delete": lambda: over_thrift("delete", "books"),
            "search": lambda: over_thrift("search", "books", "--like", 0, "--timeout", "10m"),
            "HTTP count": lambda: over_http("points/count"),
            "HTTP search": lambda: over_http("search", vector=ORIGIN),
        }.items():
            with self.subTest(name):
                # An idle replica would flush and index the field, which is work of its own.
                books.upsert([0], [ORIGIN], [{"case": name}])
                self.assert_work_stops(begin)
        self.assertEqual(books.count(), 200)


if __name__ == "__main__":
    unittest.main()
