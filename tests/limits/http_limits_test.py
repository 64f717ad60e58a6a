"""The limits of the HTTP port."""

import http.client
import json
import select
import unittest
from contextlib import ExitStack

from tests.limits.support import CAP_BYTES, LimitsTest, RefusedError
from tests.limits.table import limit
from tests.operations.support import Web
from tests.tools.harness import wait_until

POST = b"POST /v1/collections/points/search HTTP/1.1\r\n"
QUERY = b'{"vector": [1, 2]}'
BODY = limit("kMaxBodyBytes")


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
            lists = b"[" * (depth - 2) + b"]" * (depth - 2)
            self.send(post(b'{"like": 1, "filter": "a<1", "parameters": {"p": %s}}' % lists))

        self.assert_limit(limit("kMaxJsonDepth", "coordinator"), nest, 1_000_000)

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
        most = limit("kMaxArrivingBytes")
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
