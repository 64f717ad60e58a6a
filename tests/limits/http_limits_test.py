"""The limits of the HTTP port."""

import http.client
import json
import select
import unittest
from contextlib import ExitStack

from tests.limits.support import CAP_BYTES, LimitsTest, RefusedError, nested, payload_of
from tests.limits.table import limit
from tests.operations.support import Web
from tests.tools.harness import wait_until

POST = b"POST /v1/collections/points/search HTTP/1.1\r\n"
QUERY = b'{"vector": [1, 2]}'
BODY = limit("kMaxBodyBytes")


def listed(item, count):
    return "[" + ",".join([item] * count) + "]"


def post(body, claimed=None):
    return POST + b"Content-Length: %d\r\n\r\n" % (claimed or len(body)) + body


class HttpTest(LimitsTest):
    def open(self):
        web = Web(self.space.address)
        return self.connect(web.host, web.port)

    def receive(self, connection):
        with http.client.HTTPResponse(connection) as response:
            response.begin()
            answer = json.load(response)
        if response.status != 200:
            raise RefusedError(answer["error"]["code"], answer["error"]["message"])

    def send(self, data):
        with self.open() as connection:
            connection.sendall(data)
            self.receive(connection)

    def search(self, **body):
        self.send(post(json.dumps(body).encode()))

    def call(self, method, path, body=None):
        answer = Web(self.space.address).ask(method, f"/v1/{path}", body)
        if answer.status != 200:
            raise RefusedError(answer.json["error"]["code"], answer.error)
        return answer.json

    def create(self, name, dimension):
        self.call("PUT", f"collections/{name}", f'{{"dimension": {dimension}}}')
        self.addCleanup(self.call, "DELETE", f"collections/{name}")
        return f"collections/{name}"


class RequestsTest(HttpTest):
    def test_headers(self):
        def with_head(size):
            start = POST + b"Content-Length: %d\r\nPadding: " % len(QUERY)
            self.send(start.ljust(size - 4, b"x") + b"\r\n\r\n" + QUERY)

        self.assert_limit(limit("kMaxHeadBytes"), with_head, 20_000_000)

    def test_bodies(self):
        def body(size):
            return QUERY.ljust(min(size, BODY + 1))

        def chunked(size):
            head = POST + b"Transfer-Encoding: chunked\r\n\r\n%x\r\n" % size
            self.send(head + body(size) + b"\r\n0\r\n\r\n")

        self.assert_limit(BODY, lambda n: self.send(post(body(n), n)), 2**63 - 1)
        self.assert_limit(BODY, chunked, 2**63 - 1)

    def test_nesting(self):
        def nest(depth):
            parameters = nested(depth).encode()
            self.send(post(b'{"like": 1, "filter": "a<1", "parameters": %s}' % parameters))

        self.assert_limit(limit("kMaxPayloadDepth"), nest, 1_000_000)

    def test_bodies_with_points(self):
        most = limit("kMaxBulkBodyBytes")

        def upsert(size):
            head = b"PUT /v1/collections/points/points HTTP/1.1\r\nContent-Length: %d\r\n\r\n"
            self.send(head % size + b'{"points": []}'.ljust(min(size, most + 1)))

        self.assert_limit(most, upsert, 2**63 - 1)

    def test_lists(self):
        path = self.create("lists", 1)
        point = '{"id":1,"vector":[1]}'
        for method, route, body, huge in (
            ("PUT", "", lambda n: f'{{"points":{listed(point, n)}}}', 1_000_000),
            ("POST", "/get", lambda n: f'{{"ids":{listed("1", n)}}}', 16_000_000),
            ("POST", "/delete", lambda n: f'{{"ids":{listed("1", n)}}}', 16_000_000),
            (
                "PUT",
                "/payloads",
                lambda n: f'{{"payloads":{listed("{}", n)},"ids":{listed("1", n)}}}',
                6_000_000,
            ),
        ):

            def send(count, method=method, route=route, body=body):
                self.call(method, f"{path}/points{route}", body(count))

            self.assert_limit(limit("kMaxPointsPerRequest"), send, huge)

        def import_ids(count):
            body = f'{{"first_row":0,"ids":{listed("1", count)},"vectors":{listed("[1]", count)}}}'
            self.call("POST", f"jobs/{job['id']}/import-batch", body)

        job = self.call("POST", f"{path}/import")
        self.assert_limit(limit("kMaxIdsPerBatch"), import_ids, 5_000_000)
        self.call("DELETE", f"jobs/{job['id']}")

        def back_up(count):
            self.call("POST", f"{path}/backup", f'{{"known_parts":{listed("1", count)}}}')

        self.assert_limit(limit("kMaxBackupParts"), back_up, 1_000_000)

    def test_payloads_and_decoded_bytes(self):
        path = self.create("sizes", 1998) + "/points"

        def set_payload(size):
            self.call("PUT", f"{path}/payloads", f'{{"ids":[1],"payloads":[{payload_of(size)}]}}')

        self.assert_limit(limit("kMaxPayloadBytes"), set_payload, 30_000_000)

        # With its id, each point takes 8,000 bytes.
        def upsert(size):
            point = f'{{"id":1,"vector":{listed("1", 1998)}}}'
            self.call("PUT", path, f'{{"points":{listed(point, -(-size // 8000))}}}')

        self.assert_limit(limit("kMaxFrameBytes"), upsert, 64_000_000)

    def test_hits_and_queries(self):
        self.assert_limit(limit("kMaxK"), lambda n: self.search(vector=[1, 2], k=n))
        self.assert_limit(
            limit("kMaxQueriesPerSearch"), lambda n: self.search(vectors=[[1, 2]] * n, k=1), 99_999
        )
        # 100,001 is 11 times 9,091.
        self.assert_limit(
            limit("kMaxJsonHits"),
            lambda n: self.search(vectors=[[1, 2]] * 11, k=n // 11),
            11 * (2**31 - 1),
        )

    def test_more_unfinished_bodies_than_memory_holds(self):
        request = post(QUERY.ljust(BODY))
        connections = [self.open() for _ in range(CAP_BYTES // BODY + 4)]
        for connection in connections:
            connection.sendall(request[:1000])
        most = limit("kMaxHeldBodyBytes")
        wait_until(
            lambda: len(select.select(connections, [], [], 0)[0]) == len(connections) - most // BODY
        )
        self.send(post(QUERY))
        refused = select.select(connections, [], [], 0)[0]
        self.assert_refused(self.receive, refused[0], f"limit of {most}", "overloaded")
        for connection in set(connections) - set(refused):
            connection.sendall(request[1000:])
            self.receive(connection)
        self.send(request)


class RepliesTest(HttpTest):
    def test_more_unread_replies_than_memory_holds(self):
        path = self.create("large", 1) + "/points"
        point = f'{{"id":1,"vector":[1],"payload":{payload_of(60_000)}}}'
        self.call("PUT", path, f'{{"points":[{point}]}}')
        body = f'{{"ids":{listed("1", 200)}}}'.encode()
        request = b"POST /v1/%s/get HTTP/1.1\r\nContent-Length: %d\r\n\r\n%s"
        request %= (path.encode(), len(body), body)

        # Each reply is 12 MB, which is more than the kernel takes for a client that does not read.
        most = limit("kMaxUnsentReplyBytes")
        connections = []
        for _ in range(most // 12_000_000 + 1):
            connections.append(self.open())
            connections[-1].sendall(request)
            wait_until(lambda: select.select(connections[-1:], [], [], 0)[0])
        self.assert_refused(self.receive, connections.pop(), f"limit of {most}", "overloaded")
        self.send(post(QUERY))
        for connection in connections:
            self.receive(connection)
        self.send(request)


class ConnectionsTest(HttpTest):
    """On a server of its own, which has no connections left from other tests."""

    def test_connections(self):
        most = limit("kMaxConnections", "common/http")
        with ExitStack() as stack:
            connections = [stack.enter_context(self.open()) for _ in range(most + 1)]
            self.assertEqual(connections[most].recv(1), b"")
            connections[most - 1].sendall(post(QUERY))
            self.receive(connections[most - 1])


if __name__ == "__main__":
    unittest.main()
