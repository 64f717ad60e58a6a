"""Each route of the API against a real cluster, beside what the command prints."""

import json
import os
import signal
import socket
import time
import unittest
from urllib.parse import quote

from tests.rest.support import API_ROUTES, RestTest, filled
from tests.tools.harness import freeze, nearest, random_rows, wait_until

POINTS = [{"id": i, "vector": [i, 0.5], "payload": {"n": i}} for i in range(20)]
# A backup waits 5 s for a client that has gone.
PAST_THE_BACKUPS_WAIT_SECONDS = 6.5


class CollectionsTest(RestTest):
    nodes = 2

    def assert_printed(self, path, *words):
        """The nodes' reports may change between the two, so it waits for them to agree."""
        wait_until(lambda: self.call("GET", path) == self.space.json(*words))

    def test_collections_are_what_the_command_prints(self):
        config = {
            "dimension": 3,
            "element_type": "uint8",
            "metric": "ip",
            "id_type": "string",
            "shards": 3,
            "replicas": 2,
            "partitioning": "hash",
            "memory": {"size_bytes": 1 << 20},
        }
        path = self.create("whole", **config)
        self.assertEqual(self.call("GET", path)["config"], config)
        self.assert_printed(path, "describe", "whole")
        self.assertEqual(self.call("GET", "collections"), {"collections": self.space.lines("list")})
        again = self.web.ask("PUT", f"/v1/{path}", json.dumps(config))
        self.assertEqual((again.status, again.json["error"]["code"]), (409, "already_exists"))
        self.assert_printed("cluster", "status")

    def test_the_names_of_the_commands_flags_work_too(self):
        flags = {"dim": 4, "type": "int8", "ids": "int", "partition": "hash"}
        for name, memory in (("share", "50%"), ("size", "4GiB")):
            made = self.call("PUT", f"collections/{name}", memory=memory, shards=None, **flags)
            self.assertEqual(self.call("DELETE", f"collections/{name}"), {"dropped": name})
            words = [f"--{flag}={value}" for flag, value in flags.items()]
            again = self.space.json("create", name, "--memory", memory, *words)
            self.assertNotEqual(made.pop("collection_id"), again.pop("collection_id"))
            self.assertEqual(made, again)
            self.assertEqual(self.space.json("drop", name, "--yes"), {"dropped": name})

    def test_synonyms_whose_values_differ_in_meaning(self):
        path = self.create("opposites", POINTS)
        for said in (True, False):
            got = self.call("POST", f"{path}/points/get", ids=[3], no_vectors=said, timeout=60.5)
            self.assertEqual("vector" in got["points"][0], not said)
            found = self.call("POST", f"{path}/search", like=3, k=1, no_payloads=said)
            self.assertEqual("payload" in found["hits"][0], not said)
        for keys, cause in (
            ({"timeout": 3601}, "timeout_ms is 3601000"),
            ({"timeout": 0}, "timeout must be a number of seconds above 0"),
            ({"timeout": 1, "timeout_ms": 1}, "give one"),
        ):
            self.assertIn(cause, self.web.search("opposites", like=3, **keys).error)

    def test_an_import_outlasts_a_batch_of_uneven_lists_and_waiters_that_leave(self):
        begun = self.call("POST", "collections/waited/import", create_config={"dim": 1})
        job = f"jobs/{begun['id']}"
        uneven = self.web.ask(
            "POST", f"/v1/{job}/import-batch", '{"first_row": 0, "vectors": [[1]], "ids": []}'
        )
        self.assertEqual(
            (uneven.status, uneven.error), (400, 'the body has 1 "vectors" but 0 "ids"')
        )
        with socket.create_connection((self.web.host, self.web.port), 30) as waiter:
            waiter.sendall(f"GET /v1/{job}?wait_ms=60000 HTTP/1.1\r\n\r\n".encode())
            waiter.shutdown(socket.SHUT_WR)
            self.assertIn(b'"state": "running"', waiter.makefile("rb").read())
        self.assertEqual(self.call("POST", f"{job}/cancel")["state"], "cancelled")

    def test_aliases(self):
        for name in ("a", "b"):
            self.create(name)
        made = self.call("PUT", "aliases/z", collection="a")
        self.assertEqual(made, {"alias": "z", "collection": "a"})
        self.assertEqual(self.call("GET", "aliases/z"), made)
        self.call("PUT", "aliases/y", collection="a")
        switched = self.call("PUT", "aliases/y", collection="b")
        self.assertEqual(switched, {"alias": "y", "collection": "b", "previous": "a"})
        self.assertEqual(self.call("GET", "aliases"), {"aliases": self.space.lines("aliases")})
        self.assertEqual(self.call("GET", "collections/y")["name"], "b")
        for name in ("y", "z"):
            self.assertEqual(self.call("DELETE", f"aliases/{name}"), {"dropped": name})
        self.assertEqual([self.web.get(f"/v1/aliases/{name}").status for name in "za"], [404] * 2)

    def test_points(self):
        points = self.create("points", POINTS) + "/points"
        got = self.call("POST", f"{points}/get", ids=[5, 99, 3])
        self.assertEqual(got, {"points": [POINTS[5], POINTS[3]]})
        self.assertEqual(got["points"], self.space.lines("get", "points", 5, 3))

        changed = self.call("PUT", f"{points}/payloads", ids=[5, 3, 99], payloads=[{}, None, {}])
        self.assertEqual(changed, {"updated": 2})
        bare = self.call("POST", f"{points}/get", ids=[5, 3], with_vectors=False)["points"]
        self.assertEqual(bare, [{"id": 5, "payload": {}}, {"id": 3, "payload": None}])

        for key in ("parameters", "params"):
            high = {"filter": "n >= $n", key: {"n": 15}}
            self.assertEqual(self.call("POST", f"{points}/count", **high), {"count": 5})
        page = self.call("POST", f"{points}/scroll", after=16, page_size=2, **high)
        self.assertEqual(
            page.pop("collection_id"), self.call("GET", "collections/points")["collection_id"]
        )
        self.assertEqual(page, {"points": POINTS[17:19], "next_after": 18})
        self.assertEqual(self.call("POST", f"{points}/delete", **high), {"deleted": 5})
        self.assertEqual(self.call("POST", f"{points}/delete", ids=[0, 19]), {"deleted": 1})
        self.assertEqual(self.call("POST", f"{points}/delete", ids=[]), {"deleted": 0})
        self.assertEqual(self.call("POST", f"{points}/count"), {"count": 14})

        found = self.web.search("points", queries=[[1, 0.5]], k=1, target_recall=1, like=None)
        self.assertEqual(found.json["results"][0]["hits"], [{"id": 1, "distance": 0}])

    def test_digits_and_the_order_of_keys_are_kept(self):
        points = "/v1/" + self.create("digits") + "/points"
        payload = '{"z":123456789012345678901234567890,"a":[1.10,1e2,"\\u00e9"]}'
        point = f'{{"id": {-(2**63)}, "vector": [0.1, -1e-07], "payload": {payload}}}'
        self.web.ask("PUT", points, f'\ufeff{{"points": [{point}]}}'.encode())
        self.assertIn(f'{{"points": [{point}], ', self.web.ask("POST", f"{points}/scroll").text)

    def test_a_scroll_stays_with_the_collection_of_its_first_page(self):
        path = self.create("first", POINTS)
        self.create("second")
        self.call("PUT", "aliases/paged", collection="first")
        self.addCleanup(self.call, "DELETE", "aliases/paged")
        scroll = "collections/paged/points/scroll"
        page = self.call("POST", scroll, limit=5)
        rest = {"after": page["next_after"], "collection_id": page["collection_id"]}
        self.call("PUT", "aliases/paged", collection="second")
        self.assertEqual(self.call("POST", scroll, **rest)["points"], POINTS[5:])
        self.call("DELETE", path)
        self.call("PUT", path, dimension=2)
        for route in (scroll, f"{path}/points/scroll"):
            gone = self.web.ask("POST", f"/v1/{route}", json.dumps(rest))
            self.assertEqual(gone.status, 404)
            self.assertIn("dropped", gone.error)

    def test_string_ids_and_parameters_beyond_ascii(self):
        texts = ["", 'a"\\\n\0', "é \\u00e9", "😀"]
        written = [{"id": text, "vector": [1, 2], "payload": {"t": text}} for text in texts]
        points = self.create("texts", written, id_type="string") + "/points"
        page = self.call("POST", f"{points}/scroll", after="", limit=2)
        self.assertEqual((page["points"], page["next_after"]), (written[1:3], texts[2]))
        # As escapes, which is how they are sent, these are past the limit on parameters.
        many = [*texts, *(f"{i}" + "я" * 9 for i in range(9000))]
        counted = self.call("POST", f"{points}/count", filter="t in $t", parameters={"t": many})
        self.assertEqual(counted, {"count": 4})

    def test_replies_give_the_stored_values(self):
        for kind, sent, stored in (
            ("float16", [0.1, 1e-99], [0.099975586, 0]),
            ("uint8", [0, 255.0], [0, 255]),
            ("int8", [-128, 127], [-128, 127]),
        ):
            path = self.create(kind, [{"id": 1, "vector": sent}], element_type=kind)
            got = self.call("POST", f"{path}/points/get", ids=[1])
            self.assertEqual(got, {"points": [{"id": 1, "vector": stored}]})

    def test_large_requests_and_replies(self):
        rows = random_rows(3000, 256, seed=1)
        written = [{"id": i, "vector": row} for i, row in enumerate(rows)]
        path = self.create("large", written, dimension=256)
        self.assertGreater(len(json.dumps(written)), 2 << 20)
        got = self.call("POST", f"{path}/points/get", ids=list(range(3000)))
        self.assertEqual(got["points"], written)
        results = self.call("POST", f"{path}/search", vectors=rows[:100], k=20, exact=True)
        self.assertEqual(results["results"][99]["hits"], nearest(rows, rows[99], 20))

    def test_an_import(self):
        job = self.call(
            "POST", "collections/loaded/import", create_config={"dim": 2}, expected_rows=3
        )
        self.addCleanup(self.call, "DELETE", "collections/loaded")
        self.assertEqual((job["state"], job["config"]["dimension"]), ("running", 2))
        batch = f"jobs/{job['id']}/import-batch"
        first = {"first_row": 0, "vectors": [[1, 2], [3, 4]], "payloads": [None, {"a": 1}]}
        for _ in range(2):
            self.assertEqual(self.call("POST", batch, **first), {"rows": 2})
        malformed = self.web.ask("POST", f"/v1/{batch}", '{"first_row": 2, "vectors": [[5, "6"]]}')
        self.assertEqual(malformed.status, 400)
        self.assertEqual(
            self.call("POST", batch, first_row=2, vectors=[[5, 6]], ids=[9])["rows"], 3
        )
        ended = self.await_job(self.call("POST", f"jobs/{job['id']}/finish-import"))
        self.assertEqual(self.call("GET", "jobs?collection=lo%61ded"), {"jobs": [ended]})
        self.assertEqual(self.call("GET", "jobs")["jobs"], self.space.lines("jobs"))
        self.assertEqual(
            self.call("POST", "collections/loaded/points/scroll")["points"],
            [
                {"id": 0, "vector": [1, 2]},
                {"id": 1, "vector": [3, 4], "payload": {"a": 1}},
                {"id": 9, "vector": [5, 6]},
            ],
        )
        taken = '{"create_config": {"dimension": 2}, "only_if_new": true}'
        self.assertEqual(self.web.ask("POST", "/v1/collections/loaded/import", taken).status, 409)

    def test_a_job_is_cancelled_by_either_route(self):
        path = self.create("kept")
        for method, route in (("POST", "/cancel"), ("DELETE", "")):
            job = self.call("POST", f"{path}/import")
            self.assertEqual(self.call("GET", f"jobs/{job['id']}?wait_ms=20")["state"], "running")
            self.assertEqual(self.call(method, f"jobs/{job['id']}{route}")["state"], "cancelled")
        late = self.web.ask("POST", f"/v1/jobs/{job['id']}/finish-import")
        self.assertEqual((late.status, late.json["error"]["code"]), (409, "cancelled"))

    def test_a_backup_outlasts_its_connections(self):
        path = self.create("saved", POINTS, shards=1)
        self.await_job(self.call("POST", f"{path}/rebuild", memory={"share": 4}))
        self.call("POST", f"{path}/points/delete", ids=[3, 11])
        job = self.call("POST", f"{path}/backup", known_parts=["-7", 8])
        (part,) = job["parts"]
        self.assertEqual((part["rows"], part["points"]), (20, 18))
        self.assertEqual(job["config"]["memory"], {"share": 4})
        self.assertRegex(job["collection_id"] + part["id"], r"^[-\d]+$")
        time.sleep(PAST_THE_BACKUPS_WAIT_SECONDS)

        read = f"jobs/{job['id']}/read-backup"
        pages = [
            self.call("POST", read, part_id=part["id"], first_row=row, limit=1) for row in range(20)
        ]
        saved = [point for page in pages for point in page["points"]]
        self.assertCountEqual(saved, [point for point in POINTS if point["id"] not in (3, 11)])
        live = "".join(str(len(page["points"])) for page in pages)
        whole = self.call("POST", read, part_id=int(part["id"]), with_points=False)
        self.assertEqual(whole, {"rows": 20, "live": live})
        self.assertEqual(self.call("POST", f"jobs/{job['id']}/finish-backup")["state"], "succeeded")

    def test_placement_and_checks(self):
        path = self.create("placed", POINTS, shards=1)

        def holders():
            shards = self.call("GET", path)["shards"]
            return [replica["node_id"] for shard in shards for replica in shard["replicas"]]

        nodes = {node["node_id"]: node for node in self.call("GET", "cluster")["nodes"]}
        (first,) = holders()
        (second,) = set(nodes) - {first}
        self.await_job(self.call("POST", f"{path}/move", shard=0, from_node=first, to=second))
        self.assertEqual(holders(), [second])
        self.await_job(self.call("POST", f"{path}/reshard", shards=2, partitioning="hash"))
        self.await_job(self.call("POST", f"nodes/{quote(nodes[second]['address'])}/drain"))
        self.assertEqual(holders(), [first] * 2)
        self.assertEqual(self.call("POST", f"nodes/{second}/undrain"), {"undrained": second})
        self.await_job(self.call("POST", "cluster/rebalance"))
        self.assertCountEqual(holders(), nodes)

        checks = [self.call("POST", f"{path}/check", shard=shard) for shard in range(2)]
        self.assertEqual(checks, self.space.json("check", "placed")["shards"])
        self.assertEqual(sum(check["points"] for check in checks), 20)
        for server in ("cluster", f"nodes/{first}"):
            check = self.call("POST", f"{server}/check", timeout_ms=60_000)
            self.assertEqual((check["problems"], check["repairs"]), ([], []))
        self.assertEqual(self.web.ask("POST", "/v1/nodes/absent/check").status, 404)


class FrozenNodeTest(RestTest):
    """A frozen node keeps a request in the coordinator's hands."""

    def signal(self, process, number):
        os.kill(self.processes[process]["pid"], number)

    def send_to_frozen_node(self, path, **body):
        """Returns the connection, on which no reply has come."""
        freeze(self.processes["node-0"]["pid"])
        self.addCleanup(self.signal, "node-0", signal.SIGCONT)
        connection = self.web.connect()
        self.addCleanup(connection.close)
        connection.request("POST", f"/v1/{path}", json.dumps(body))
        return connection


class HangUpTest(FrozenNodeTest):
    def test_a_backup_fails_if_its_client_leaves_during_a_call(self):
        job = self.call("POST", self.create("left", POINTS) + "/backup")
        path = f"jobs/{job['id']}"
        connection = self.send_to_frozen_node(f"{path}/read-backup", part_id=job["parts"][0]["id"])
        time.sleep(0.5)
        connection.close()
        self.signal("node-0", signal.SIGCONT)
        self.assertIn("the client has gone", self.await_job(job, "failed")["error_message"])


class DrainTest(FrozenNodeTest):
    def test_a_stopping_coordinator_refuses_the_api_but_finishes_what_it_has(self):
        self.call("PUT", "collections/last", dimension=2)
        self.call("PUT", "collections/last/points", points=POINTS)
        connection = self.send_to_frozen_node("collections/last/search", vector=[0, 0])
        wait_until(lambda: self.web.metrics()['gorgeous_queue_depth{queue="searches"}'] == 1)
        self.signal("coordinator", signal.SIGTERM)
        wait_until(lambda: "stopping" in self.web.get("/readyz").text)
        for method, pattern in API_ROUTES:
            refused = self.web.ask(method, filled(pattern))
            self.assertEqual((refused.status, refused.error), (503, "the server is stopping"))
        self.assertEqual(
            [self.web.get(path).status for path in ("/healthz", "/metrics")], [200] * 2
        )
        self.signal("node-0", signal.SIGCONT)
        self.assertEqual(len(json.load(connection.getresponse())["hits"]), 10)


if __name__ == "__main__":
    unittest.main()
