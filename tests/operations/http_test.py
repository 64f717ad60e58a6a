"""Health, metrics and JSON search."""

import email.utils
import json
import os
import random
import signal
import socket
import time
import unittest

from tests.operations.support import Web, import_rows
from tests.tools.harness import DEADLINE_SECONDS, CommandTest, Workspace, nearest, wait_until

SEARCH = "/v1/collections/points/search"
ZEROS = "[0, 0, 0, 0, 0, 0, 0, 0]"
BAD_SEARCHES = {
    "": 'either "vector" or "vectors"',
    " ": "not JSON",
    '{"vector": [1, 2': "not JSON, at byte 17",
    "[1, 2]": "must be an object",
    "{}": 'either "vector" or "vectors"',
    '{"vector": [1], "vectors": [[1]]}': 'either "vector" or "vectors"',
    '{"vector": [1], "like": 1}': 'either "vector" or "vectors" or "like"',
    '{"like": 1.5}': "a string or a whole number",
    '{"like": 9223372036854775808}': "a string or a whole number",
    '{"like": "1"}': "its id is text",
    '{"like": 1, "filter": 1}': "must be a string",
    '{"like": 1, "filter": "a =="}': "filter",
    '{"like": 1, "parameters": {}}': 'needs a "filter"',
    '{"like": 1, "filter": "a == $a", "parameters": [1]}': "must be an object",
    '{"like": 1, "offset": -1}': "the offset is -1",
    '{"vector": [1, 2]}': "dimension",
    '{"vector": []}': "dimension",
    '{"vector": "1,2"}': "^vector must be a list of numbers",
    '{"vectors": []}': "^vectors must be a list of vectors",
    '{"vectors": [[1, 2], [1]]}': r"^vectors\[1\] has dimension 1, but the first",
    '{"vector": [1, null]}': r"^vector\[1\] must be a number",
    '{"vector": [1e39]}': r"^vector\[0\] is out of range",
    '{"vector": [1e999]}': "out of range",
    '{"vector": ' + "[" * 100_000: r"^vector\[0\] must be a number",
    '{"vector": [' + "{}," * 600_000 + "{}]}": r"^vector\[0\] must be a number",
    '{"\\"[[[[[[[[[[": 1, "vector": [1]}': "unknown key",
    f'{{"vector": {ZEROS}, "k": 2147483647}}': "the limit is 10000",
    f'{{"vector": {ZEROS}, "k": 4294967297}}': "whole number",
    f'{{"vector": {ZEROS}, "k": 1.5}}': "whole number",
    f'{{"vector": {ZEROS}, "exact": 1}}': "true or false",
    f'{{"vector": {ZEROS}, "recall": 95}}': "at most 1",
    f'{{"vector": {ZEROS}, "limit": 5}}': "unknown key 'limit'",
    f'{{"vectors": [{", ".join([ZEROS] * 11)}], "k": 10000}}': "limit of 100000 hits",
    " " * (2 << 20) + "{}": "past the limit of 2097152 bytes",
}


class HttpTest(CommandTest):
    @classmethod
    def setUpClass(cls):
        cls.space = Workspace(cls.addClassCleanup)
        cls.space.variables["CLIENT_TIMEOUT"] = "2s"
        cls.space.up("--nodes", 2)
        cls.rows = import_rows(cls.space, "points", 3000)
        cls.web = Web(cls.space.address)

    def connect(self):
        address = (self.web.host, self.web.port)
        return self.enterContext(socket.create_connection(address, DEADLINE_SECONDS))

    def exchange(self, request):
        connection = self.connect()
        connection.sendall(request)
        connection.shutdown(socket.SHUT_WR)
        with connection, connection.makefile("rb") as replies:
            return replies.read()

    def test_a_search_gives_what_the_command_prints(self):
        query = self.rows[5]
        found = self.web.search("points", vector=query, k=3, exact=True)
        self.assertEqual(found.json["hits"], nearest(self.rows, query, 3))
        self.assertEqual(found.headers["Content-Type"], "application/json")
        words = ["search", "points", "--vector", ",".join(map(str, query)), "--k", 3, "--exact"]
        self.assertEqual(found.json, self.space.json(*words))
        results = self.web.search("points", vectors=self.rows[:4], recall=0.99).json["results"]
        self.assertEqual([result["hits"][0]["id"] for result in results], [0, 1, 2, 3])

    def write_points(self, name, points, *flags):
        self.space.text("create", name, "--dim", 1, *flags)
        self.addCleanup(self.space.text, "drop", name)
        lines = "".join(json.dumps(point) + "\n" for point in points)
        self.space.text("upsert", name, self.space.write(f"{name}.jsonl", lines.encode()))

    def test_a_search_filters_and_keeps_every_digit_of_ids_and_payloads(self):
        ids = [2**63 - 1 - i for i in range(6)]
        points = [{"id": n, "vector": [i], "payload": {"n": n}} for i, n in enumerate(ids)]
        before = self.web.metrics()
        self.write_points("large", points)
        self.space.text("delete", "large", ids[1])
        for kind, count in (("written", 6), ("deleted", 1)):
            series = f"gorgeous_points_{kind}_total"
            self.assertEqual(self.web.metrics()[series] - before[series], count)

        options = {"filter": "n != $n", "parameters": {"n": ids[3]}, "max_distance": 16}
        found = self.web.search("large", like=ids[0], offset=1, with_payloads=True, **options)
        hit = {"id": ids[4], "distance": 16, "payload": {"n": ids[4]}}
        self.assertEqual(found.json["hits"], [hit])
        self.assertEqual(self.web.search("large", like=ids[1]).status, 404)

    def test_a_search_takes_and_gives_string_ids(self):
        points = [{"id": name, "vector": [1], "payload": {}} for name in ("7", 'é"\n')]
        self.write_points("named", points, "--ids", "string")
        hits = self.web.search("named", like="7").json["hits"]
        self.assertEqual(hits, [{"id": 'é"\n', "distance": 0}])

    def test_a_bad_search_names_its_cause(self):
        for body, cause in BAD_SEARCHES.items():
            with self.subTest(body[:60]):
                answer = self.web.ask("POST", SEARCH, body)
                self.assertEqual((answer.status, answer.json["error"]["retryable"]), (400, False))
                self.assertRegex(answer.error, cause)
        self.assertEqual(self.web.search("absent", vector=[1]).status, 404)
        self.assertIn("POST /v1/collections/NAME/search", self.web.get(SEARCH).error)

    def test_a_wrong_method_gets_those_of_its_path(self):
        for method, path, allowed in (
            ("GET", SEARCH, "POST"),
            ("POST", "/v1/collections/points", "PUT, GET, HEAD, DELETE"),
            ("OPTIONS", "/healthz", "GET, HEAD"),
        ):
            answer = self.web.ask(method, path)
            self.assertEqual((answer.status, answer.headers["Allow"]), (405, allowed))
        for path in ("/v1/collections/", "/v1/collections/points/", "/v1%2Fcollections"):
            self.assertEqual(self.web.get(path).status, 404)

    def test_a_name_may_be_percent_encoded(self):
        self.assertEqual(self.web.search("%70oint%73", vector=self.rows[0]).status, 200)
        self.assertIn("'%70oints'", self.web.search("%2570oints", vector=self.rows[0]).error)

    def test_a_search_ignores_a_query_string(self):
        answer = self.web.ask("POST", f"{SEARCH}?k=1&%", f'{{"vector": {ZEROS}}}')
        self.assertEqual(len(answer.json["hits"]), 10)

    def test_replies_have_the_date(self):
        for path in ("/healthz", "/absent"):
            date = self.web.get(path).headers["Date"]
            self.assertRegex(date, r"^\w{3}, \d\d \w{3} \d{4} \d\d:\d\d:\d\d GMT$")
            sent_at = email.utils.parsedate_to_datetime(date).timestamp()
            self.assertAlmostEqual(sent_at, time.time(), delta=30)

    def test_a_connection_takes_pipelined_chunked_and_head_requests(self):
        body = json.dumps({"vector": self.rows[9], "k": 1}).encode()
        replies = self.exchange(
            b"HEAD /healthz HTTP/1.1\r\n\r\n"
            b"POST %s HTTP/1.1\r\nTransfer-Encoding: chunked\r\nExpect: 100-continue\r\n\r\n"
            b"1\r\n%s\r\n%x\r\n%s\r\n0\r\n\r\n"
            b"GET /readyz?verbose HTTP/1.1\r\nConnection: close\r\n\r\n"
            % (SEARCH.encode(), body[:1], len(body) - 1, body[1:])
        )
        self.assertRegex(
            replies,
            rb'(?s)^HTTP/1.1 200 .*?\r\n\r\nHTTP/1.1 100 .*"id": 9, .*HTTP/1.1 200 .*\nready\n$',
        )

    def test_what_is_not_http_is_refused(self):
        self.assertIn(b"speaks HTTP", self.exchange(b"\x00\x00\x00\x10\x80\x01\x00\x01" * 4))
        self.assertIn(b"headers are past", self.exchange(b"GET / HTTP/1.1\r\nA: " + b"a" * 50_000))
        self.assertIn(
            b"only a POST", self.exchange(b"GET /healthz HTTP/1.1\r\nContent-Length: 9\r\n\r\n")
        )
        self.assert_fails(["list", "--coordinator", f"127.0.0.1:{self.web.port}"], "right port")
        sound = b"POST %s HTTP/1.1\r\nContent-Length: 2\r\n\r\n{}" % SEARCH.encode()
        source = random.Random(1)
        for _ in range(300):
            damaged = bytearray(sound)
            damaged[source.randrange(len(sound))] = source.randrange(256)
            self.assertRegex(self.exchange(damaged), rb"^(HTTP/1.1 40[045] |$)")

    def test_headers_that_come_in_pieces_have_the_same_limit(self):
        connection = self.connect()
        connection.sendall(b"GET /healthz HTTP/1.1\r\nA")
        for _ in range(3):
            time.sleep(0.05)
            connection.sendall(b": " + b"a" * 7000 + b"\r\nA")
        self.assertIn(b"headers are past", connection.recv(1000))

    def test_a_client_that_stalls_is_cut_off(self):
        starts = (
            b"",
            b"GET /hea",
            b"POST %s HTTP/1.1\r\nContent-Length: 9\r\n\r\n" % SEARCH.encode(),
        )
        connections = [self.connect() for _ in starts]
        for connection, start in zip(connections, starts, strict=True):
            connection.sendall(start)
        start = time.monotonic()
        self.assertEqual([connection.recv(100) for connection in connections], [b""] * 3)
        self.assertLess(time.monotonic() - start, 30)

    def test_without_keys_it_answers_no_other_domain(self):
        self.assertEqual(self.web.get("/v1/overview", Host="localhost:1").status, 200)
        self.assertEqual(self.web.get("/v1/overview", Host="rebound.test").status, 403)

    def test_metrics_count_what_replies_report(self):
        webs = [self.web, *(Web(node["address"]) for node in self.space.json("status")["nodes"])]
        before = [web.metrics() for web in webs]
        results = self.web.search("points", vectors=self.rows[:20]).json["results"]
        self.assert_fails(["count", "absent"], "absent")
        after = [web.metrics() for web in webs]

        def rise(series):
            return [
                new.get(series, 0) - old.get(series, 0)
                for old, new in zip(before, after, strict=True)
            ]

        pages = sum(result["pages_read"] for result in results)
        self.assertGreater(pages, 0)
        coordinator_pages, *node_pages = rise("gorgeous_pages_read_total")
        self.assertEqual((coordinator_pages, sum(node_pages)), (pages, pages))
        # Each node has one shard, and counts the queries that were routed to it.
        coordinator_queries, *node_queries = rise("gorgeous_queries_total")
        routed = sum(result["shards_searched"] for result in results)
        self.assertEqual((coordinator_queries, sum(node_queries)), (20, routed))
        self.assertEqual(rise('gorgeous_search_seconds_bucket{le="+Inf"}'), [1, 0, 0])
        # A routed batch takes at most two rounds.
        calls = 'gorgeous_request_seconds_count{method="searchShards"}'
        self.assertLessEqual(set(rise(calls)[1:]), {1, 2})
        errors = rise('gorgeous_errors_total{code="not_found",method="countPoints"}')
        self.assertEqual(errors, [1, 0, 0])
        self.assertGreater(rise('gorgeous_cache_hits_total{cache="graph"}')[1], 0)
        self.assertEqual(after[0]['gorgeous_collection_points{collection="points"}'], 3000)
        self.assertEqual(after[0]['gorgeous_nodes{state="live"}'], 2)
        self.assertEqual(after[1]['gorgeous_queue_depth{queue="queries"}'], 0)
        used = after[1]["gorgeous_index_memory_bytes"]
        self.assertTrue(0 < used < after[1]["process_resident_memory_bytes"])

        self.web.search("points", vectors=self.rows[:20], exact=True)
        before, after = after, [web.metrics() for web in webs]
        self.assertEqual((rise("gorgeous_queries_total"), rise(calls)), ([20, 20, 20], [0, 1, 1]))

    def test_readiness_follows_the_cluster_and_health_does_not(self):
        processes = self.space.up()
        self.addCleanup(self.space.up)
        node = Web(processes["node-0"]["address"])
        self.assertEqual([web.get("/readyz").status for web in (self.web, node)], [200, 200])

        os.kill(processes["node-1"]["pid"], signal.SIGKILL)
        wait_until(lambda: self.web.get("/readyz").status == 503)
        self.assertEqual(self.web.get("/healthz").status, 200)
        # So many hits need both shards, whichever the query lies in.
        query = {"vector": self.rows[0], "k": 200}
        failed = self.web.search("points", **query)
        self.assertEqual((failed.status, failed.json["error"]["retryable"]), (503, True))
        partial = self.web.search("points", **query, allow_partial=True).json
        self.assertEqual((partial["partial"], len(partial["failures"])), (True, 1))

        os.kill(processes["coordinator"]["pid"], signal.SIGKILL)
        wait_until(lambda: node.get("/readyz").status == 503)
        self.assertEqual(node.get("/healthz").status, 200)


if __name__ == "__main__":
    unittest.main()
