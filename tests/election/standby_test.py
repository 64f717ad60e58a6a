"""Searches and reads through a standby, and the calls that it passes on."""

import json
import subprocess
import threading
import time
import unittest
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import gorgeous
import numpy as np
from gorgeous.errors import StandbyError

from tests.election.support import EtcdTest, encoded, is_active, serves, thaw
from tests.operations.support import ADMIN_KEY, KEYS, READ_KEY, Web, make_certificates
from tests.recall.support import DIMENSION, topic_rows
from tests.tools.harness import bin_file, finish, freeze, random_rows, wait_until


def queries_of(coordinator):
    return Web(coordinator.address).metrics()["gorgeous_queries_total"]


def passed_on_to(coordinator, method):
    series = f'gorgeous_request_seconds_count{{method="forwarded.{method}"}}'
    return Web(coordinator.address).metrics()[series]


@contextmanager
def frozen(server):
    freeze(server.process.pid)
    try:
        yield
    finally:
        thaw(server)


@contextmanager
def repeating(*calls):
    """Each call is repeated on a thread of its own. An error fails the test at the end."""
    stop = threading.Event()

    def repeat(call):
        while not stop.is_set():
            call()

    with ThreadPoolExecutor(len(calls)) as pool:
        loops = [pool.submit(repeat, call) for call in calls]
        try:
            yield
        finally:
            stop.set()
        for loop in loops:
            loop.result()


class StandbyTest(EtcdTest):
    def start(self, *flags, nodes=1):
        """`direct` talks to the active one alone, and `indirect` to the standby alone."""
        self.start_etcd()
        self.active, self.standby = self.start_pair(*flags)
        self.both = self.start_nodes(nodes, self.space.address)
        self.direct = self.connect(self.active.address)
        self.indirect = self.connect(self.standby.address)
        wait_until(lambda: serves(self.standby))

    def create(self, name, ids, **settings):
        collection = self.direct.create_collection(name, 2, **settings)
        collection.upsert(ids, [[each, 0] for each in ids], [{"n": each} for each in ids])
        return collection

    def test_it_serves_searches_and_reads_without_the_active_one(self):
        self.start(nodes=2)
        self.create("books", [1, 2, 3], shards=2, replicas=2)
        books, web = self.indirect.collection("books"), Web(self.standby.address)
        self.assertEqual([hit.id for hit in books.search([0, 0], k=2)], [1, 2])
        self.assertEqual([hit.id for hit in books.search(like=3, k=1)], [2])
        self.assertEqual(web.search("books", vector=[9, 0], k=1).json["hits"][0]["id"], 3)
        self.assertEqual(books.count(filter="n > 1"), 2)
        self.assertEqual(books.get([2])[0].payload, {"n": 2})
        self.assertEqual([point.id for point in books.scroll()], [1, 2, 3])
        self.assertEqual((queries_of(self.active), queries_of(self.standby)), (0, 3))
        for method in ("search", "countPoints", "getPoints", "scrollPoints"):
            self.assertEqual(passed_on_to(self.active, method), 0)
        self.assertEqual(web.get("/readyz").status, 503)
        self.assertEqual(web.metrics()["gorgeous_coordinator_serving"], 1)

    def test_clients_that_list_both_spread_their_searches(self):
        self.start()
        self.create("books", [1, 2, 3])
        queries = self.space.write("queries.fbin", bin_file(random_rows(20, 2, seed=1)))
        books = self.both.collection("books")
        for search in (
            lambda: self.space.text("bench", "books", "--queries", queries, "--seconds", 0.5),
            lambda: [books.search([0, 0]) for _ in range(20)],
        ):
            before = queries_of(self.active), queries_of(self.standby)
            search()
            self.assertGreater(queries_of(self.active), before[0])
            self.assertGreater(queries_of(self.standby), before[1])

    @contextmanager
    def no_takeover(self):
        """Renews the active one's lease in its stead, so that its key stays when it dies."""
        etcd = self.members[0]
        lease = etcd.ask("kv/range", key=encoded("/gorgeous/control/active"))["kvs"][0]["lease"]

        def renew():
            etcd.ask("lease/keepalive", ID=lease)
            time.sleep(0.1)

        with repeating(renew):
            yield
        etcd.ask("lease/revoke", ID=lease)

    def test_no_search_fails_or_waits_for_the_takeover_when_the_active_one_is_killed(self):
        # A write of the catalog that is under way at the kill would end the view's lease.
        self.start("--measure-recall=false", nodes=2)
        books, alone = self.both.collection("books"), self.indirect.collection("books")
        books.import_vectors([[0, 0], [1, 0], [2, 0]], shards=2, replicas=2, memory="100%")
        queries = self.space.write("queries.fbin", bin_file(random_rows(20, 2, seed=1)))
        bench = self.space.start("bench", "books", "--queries", queries, "--seconds", 3)
        self.addCleanup(bench.kill)
        wait_until(lambda: queries_of(self.active) > 0 and queries_of(self.standby) > 0)
        # The ports stay open as the role changes, so a client of the standby alone is served too.
        with repeating(
            lambda: self.assertEqual(books.search([0, 0])[0].id, 0),
            lambda: self.assertEqual(alone.search([0, 0])[0].id, 0),
        ):
            with self.no_takeover():
                self.active.process.kill()
                self.active.process.wait()
                for _ in range(4):
                    self.assertEqual(len(books.search([0, 0])), 3)
                    self.assertEqual(books.count(), 3)
                # These two clients are new.
                found = self.space.json("search", "books", "--vector", "0,0")
                self.assertEqual(len(found["hits"]), 3)
                self.assertEqual(self.connect(self.space.address).collection("books").count(), 3)
                with self.assertRaises(StandbyError):
                    alone.upsert([4], [[4, 0]])
                self.assertFalse(is_active(self.standby))
            books.upsert([5], [[5, 0]])
            self.assertTrue(is_active(self.standby))
            self.assertEqual(alone.count(), 4)
        done = finish(bench)
        self.assertEqual(done.returncode, 0, done.stderr)

    def test_its_searches_count_towards_the_measured_recall(self):
        self.start()
        rows = topic_rows(range(20), 2000, 1)
        self.direct.collection("points").import_vectors(rows)
        points = self.indirect.collection("points")

        def is_measured():
            points.search(topic_rows(range(20), 200, 2), recall=0.9)
            return points.describe().measured_recall is not None

        wait_until(is_measured)
        self.assertGreater(points.describe().measured_recall, 0.8)
        self.assertEqual(queries_of(self.active), 0)

    def test_what_the_active_one_acknowledges_is_seen_at_once(self):
        self.start()
        live = self.indirect.collection("live")
        for number in range(1, 16):
            name = f"books-{number}"
            books = self.direct.create_collection(name, 2, shards=2)
            self.direct.set_alias("live", name)
            self.assertEqual(live.count(), 0)
            books.upsert([number], [[number, 0]])  # The first write of its shard.
            self.assertEqual([hit.id for hit in live.search([0, 0])], [number])
            if number > 1:
                self.direct.collection(f"books-{number - 1}").drop()
                with self.assertRaises(gorgeous.NotFoundError):
                    self.indirect.collection(f"books-{number - 1}").count()
        self.assertEqual(queries_of(self.standby), 15)

    def test_a_frozen_standby_that_wakes_gives_no_stale_answer(self):
        self.start()
        self.create("old", [1])
        self.create("new", [2])
        self.direct.set_alias("live", "old")
        live, books = self.indirect.collection("live"), self.both.collection("live")
        self.assertEqual(live.search([0, 0])[0].id, 1)
        with ThreadPoolExecutor() as pool:
            with frozen(self.standby):
                for _ in range(4):  # A client that lists both leaves the frozen one.
                    self.assertEqual(books.search([0, 0])[0].id, 1)
                self.direct.set_alias("live", "new")
                # The request waits in the standby's socket, and is the first thing that it sees.
                connection = Web(self.standby.address).connect()
                self.addCleanup(connection.close)
                connection.request("POST", "/v1/collections/live/search", '{"vector": [0, 0]}')
                late = pool.submit(live.search, [0, 0])
            with suppress(StandbyError):
                self.assertEqual(late.result()[0].id, 2)
        answer = json.load(connection.getresponse())
        self.assertIn(
            answer["hits"][0]["id"] if "hits" in answer else answer["error"]["code"], (2, "standby")
        )
        wait_until(lambda: serves(self.standby))
        self.assertEqual(live.search([0, 0])[0].id, 2)

    def test_calls_with_a_short_timeout_leave_a_frozen_standby(self):
        self.start()
        self.create("books", [1])
        books, answered = self.both.collection("books"), 0
        with frozen(self.standby):
            for _ in range(20):
                with suppress(gorgeous.DeadlineExceededError):
                    answered += len(books.search([0, 0], timeout=0.8))
        # Half of them would fail if it kept its turn. The margin is for a busy machine.
        self.assertGreater(answered, 14)

    def test_a_change_that_waits_for_a_standby_succeeds_though_the_active_one_stops(self):
        self.start()
        self.create("books", [1])

        def is_committed():
            with suppress(gorgeous.NotFoundError):
                return self.direct.collection("live").count() == 1
            return False

        with ThreadPoolExecutor() as pool:
            with frozen(self.standby):
                change = pool.submit(self.direct.set_alias, "live", "books")
                wait_until(is_committed)
                self.active.process.terminate()
                wait_until(lambda: not is_active(self.active))
            change.result()
        self.assertEqual(self.active.process.wait(), 0)
        self.assertEqual(self.both.list_aliases(), {"live": "books"})

    def test_no_read_misses_a_point_that_moves_or_sees_it_twice(self):
        self.start(nodes=2)
        rows = topic_rows(range(60), 4200, 1)
        points = self.direct.create_collection("points", DIMENSION, shards=4)
        points.upsert(list(range(4000)), rows[:4000], [{"old": True}] * 4000)
        seen = self.indirect.collection("points")

        def count():
            self.assertEqual(seen.count(filter="old == true"), 4000)

        def get():
            self.assertEqual(len(seen.get(list(range(0, 4000, 20)))), 200)

        def search():
            hits = seen.search(rows[0], 4200, exact=True, filter="old == true", with_payloads=False)
            self.assertEqual(len(hits), 4000)

        with repeating(count, get, search):
            points.upsert(list(range(4000, 4200)), rows[4000:])  # Enough for a first router.
            self.active.await_log("have moved to where its router places them")
        with repeating(count, get):
            for shift in range(1, 20):
                ids = np.arange(0, 4000, 20)
                points.upsert(ids.tolist(), rows[ids + shift], [{"old": True}] * 200)

        def reads_by_itself():
            before = passed_on_to(self.active, "countPoints")
            count()
            return passed_on_to(self.active, "countPoints") == before

        wait_until(reads_by_itself)

    def test_writes_imports_and_backups_are_passed_on(self):
        self.start()
        self.space.address = self.standby.address
        rows = self.space.write("rows.fbin", bin_file(random_rows(300, 2, seed=1)))
        self.space.text("import", "books", rows, "--memory", "100%")
        self.indirect.collection("books").upsert([1000], [[1, 2]])
        self.space.text("backup", "books", self.space.path / "backup")
        self.space.text("restore", "copy", self.space.path / "backup")
        self.assertEqual(self.direct.collection("copy").count(), 301)
        self.assertEqual(passed_on_to(self.active, "upsertPoints"), 1)

    def test_an_import_lives_as_long_as_its_client_and_over_http_longer(self):
        self.start()
        self.space.address = self.standby.address
        for name in ("killed", "slow", "web"):
            self.create(name, [1])
        web = Web(self.standby.address)
        by_http = web.ask("POST", "/v1/collections/web/import", "{}")
        self.assertEqual(by_http.status, 200, by_http.text)

        def begin_import(name):
            """The command then waits for more of its input."""
            command = self.space.start(
                "import", name, "-", "--format", "jsonl", stdin=subprocess.PIPE
            )
            self.addCleanup(command.kill)
            for number in range(2, 20_002):
                print(json.dumps({"id": number, "vector": [number, 0]}), file=command.stdin)
            command.stdin.flush()
            wait_until(lambda: self.direct.list_jobs(name))
            return command

        slow, killed = begin_import("slow"), begin_import("killed")
        killed.kill()
        finish(killed)
        wait_until(lambda: self.direct.list_jobs("killed")[0].state == "failed")
        self.assertEqual(self.direct.list_jobs("web")[0].state, "running")
        done = finish(slow)
        self.assertEqual(done.returncode, 0, done.stderr)
        self.assertEqual(self.indirect.collection("slow").count(), 20_001)

    def test_it_checks_the_rights_of_its_caller_and_needs_tls_like_any_client(self):
        tls = make_certificates(self.space.path / "tls", "127.0.0.1")
        self.space.variables = KEYS | tls
        self.start_etcd()
        access = {"key": ADMIN_KEY, "ca": tls["TLS_CA"]}
        active = self.coordinator("first", *self.etcd)
        wait_until(lambda: serves(active, **access))
        standby = self.coordinator("second", *self.etcd)
        wait_until(lambda: serves(standby, **access))
        admin, reader = Web(standby.address, **access), Web(standby.address, READ_KEY, access["ca"])
        self.assertEqual(reader.get("/v1/collections").json, {"collections": []})
        self.assertEqual(reader.ask("DELETE", "/v1/aliases/absent").status, 403)
        self.assertEqual(admin.ask("DELETE", "/v1/aliases/absent").status, 404)
        self.assertEqual(
            Web(standby.address, ca=access["ca"]).search("any", vector=[1]).status, 401
        )


if __name__ == "__main__":
    unittest.main()
