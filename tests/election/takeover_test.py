"""What clients see when the active coordinator, or a member of etcd, fails."""

import itertools
import json
import subprocess
import threading
import unittest
from concurrent.futures import ThreadPoolExecutor

import gorgeous
from gorgeous.errors import StandbyError

from tests.election.support import EtcdTest, encoded, is_active, thaw
from tests.operations.support import Web
from tests.tools.harness import finish, freeze, wait_until


class TakeoverTest(EtcdTest):
    def test_a_standby_names_the_active_one_and_takes_over_when_that_stops(self):
        self.start_etcd()
        active, standby = self.start_pair()
        news = f"the active one is {active.address}"
        web = Web(standby.address)
        wait_until(lambda: news in web.get("/").text)
        self.assertEqual(web.get("/healthz").status, 200)
        self.assertEqual(web.get("/readyz").status, 503)
        self.assertEqual(web.metrics()["gorgeous_coordinator_active"], 0)
        # This is how clients find the active one.
        refused = web.get("/v1/jobs?collection=")
        self.assertEqual((refused.status, refused.json["error"]["code"]), (503, "standby"))
        with self.assertRaisesRegex(StandbyError, news):
            self.connect(standby.address, api_key="any-key-will-do-here").list_jobs("")

        client = self.connect(f"{standby.address},{active.address}")
        wait_until(lambda: len(client.status().coordinators) == 2)
        status = client.status()
        roles = {each.address: each.active for each in status.coordinators}
        self.assertEqual(roles, {active.address: True, standby.address: False})
        self.assertEqual(status.catalog, "etcd")
        active.process.terminate()
        self.assertEqual(active.process.wait(), 0)
        # Its lease was revoked, and did not have to expire.
        self.assertEqual(len(self.members[0].ask("lease/leases")["leases"]), 1)
        self.assertEqual(client.status().cluster_id, status.cluster_id)

    def test_searches_and_writes_go_on_through_a_kill(self):
        self.start_etcd()
        active, _ = self.start_pair()
        client = self.start_nodes(2, self.space.address)
        client.create_collection("books", 2, shards=2, replicas=2)
        client.set_alias("live", "books")
        points, acknowledged, stop = client.collection("live"), [], threading.Event()

        def write_and_search():
            for number in itertools.takewhile(lambda _: not stop.is_set(), itertools.count()):
                points.upsert([number], [[number, 0]])
                acknowledged.append(number)
                self.assertEqual(points.search([number, 0], k=1, exact=True)[0].id, number)

        def await_more_writes():
            wanted = len(acknowledged) + 20
            wait_until(lambda: len(acknowledged) >= wanted or load.done())

        with ThreadPoolExecutor() as pool:
            load = pool.submit(write_and_search)
            try:
                await_more_writes()
                active.process.kill()
                self.assertEqual(
                    len(self.space.json("search", "live", "--vector", "0,0")["hits"]), 10
                )
                await_more_writes()
            finally:
                stop.set()
            load.result()
        self.assertEqual(sorted(point.id for point in points.scroll()), acknowledged)
        self.assertEqual(client.list_aliases(), {"live": "books"})
        self.space.text("check")

    def test_clients_leave_a_frozen_coordinator_which_then_commits_nothing(self):
        self.start_etcd()
        active, standby = self.start_pair()
        client = self.start_nodes(1, self.space.address)
        books = client.create_collection("books", 2)
        stranded, careful = self.connect(active.address), self.connect(self.space.address)
        # It has a connection to the active one when that freezes, and then waits for input.
        command = self.space.start("upsert", "books", "-", stdin=subprocess.PIPE)
        self.addCleanup(command.kill)
        print(json.dumps({"id": 1, "vector": [1, 1]}), file=command.stdin, flush=True)
        wait_until(books.count)

        with ThreadPoolExecutor() as pool:
            freeze(active.process.pid)
            try:
                late = pool.submit(stranded.set_alias, "late", "books")
                unknown = pool.submit(careful.set_alias, "undecided", "books")
                print(json.dumps({"id": 2, "vector": [2, 2]}), file=command.stdin)
                written = pool.submit(finish, command)
                self.assertEqual(books.search([0, 0])[0].id, 1)
                self.assertEqual(written.result().returncode, 0, written.result().stderr)
                self.assertRegex(str(unknown.exception()), f"{standby.address} has taken over")
                wait_until(lambda: client.status().nodes[0].live)
                self.space.text("create", "films", "--dim", 2)  # Not repeatable, nor lost.
            finally:
                thaw(active)
            self.assertIsInstance(late.exception(), (StandbyError, gorgeous.UnavailableError))

        active.await_log("lost the lease")
        standby.process.terminate()
        wait_until(lambda: is_active(active))  # Which reads the catalog anew.
        self.assertEqual([each.name for each in client.list_collections()], ["books", "films"])
        self.assertEqual(client.list_aliases(), {})
        self.assertEqual(books.count(), 2)

    def test_the_active_one_outlasts_a_frozen_and_a_dead_member_of_etcd(self):
        self.start_etcd(3)
        active, standby = self.start_pair()
        client = self.start_nodes(1, self.space.address)
        client.create_collection("books", 2)

        freeze(self.members[0].process.pid)
        client.set_alias("frozen", "books")
        thaw(self.members[0])
        wait_until(lambda: sum(member.is_leader() for member in self.members) == 1)
        leader, survivor, _ = sorted(self.members, key=lambda member: not member.is_leader())
        leader.process.kill()
        client.set_alias("killed", "books")
        # Until a lease that nobody renews has expired.
        lease = survivor.ask("lease/grant", TTL=4)["ID"]
        wait_until(lambda: survivor.ask("lease/timetolive", ID=lease).get("TTL") == "-1")
        self.assertEqual(sorted(client.list_aliases()), ["frozen", "killed"])
        self.assertNotIn("lost the lease", active.log)
        self.assertNotIn("elected", standby.log)

    def test_a_coordinator_whose_key_is_deleted_stands_down(self):
        self.start_etcd()
        only = self.coordinator("only", *self.etcd)
        wait_until(lambda: is_active(only))
        self.members[0].ask("kv/deleterange", key=encoded("/gorgeous/control/active"))
        wait_until(lambda: only.log.count("coordinating cluster") == 2)
        self.assertIn("lost the lease", only.log)
        self.assertEqual(self.connect(only.address).list_jobs(), [])


if __name__ == "__main__":
    unittest.main()
