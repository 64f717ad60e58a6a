"""Who may call each method and route of a cluster that has keys."""

import base64
import importlib
import os
import socket
import struct
import subprocess
import sys
import unittest

from thrift.protocol.TBinaryProtocol import TBinaryProtocol
from thrift.transport.TSocket import TSocket
from thrift.transport.TTransport import TFramedTransport

from tests.operations.support import (
    ADMIN_KEY,
    KEYS,
    READ_KEY,
    SECRET,
    SOURCE,
    Server,
    Web,
    import_rows,
)
from tests.tools.harness import DEADLINE_SECONDS, CommandTest, Workspace

WRONG_KEY = "wrong-key-of-the-tests"
# Any other method counts as one that changes state.
READING = {
    "clusterStatus",
    "countPoints",
    "describeCollection",
    "getJob",
    "getPoints",
    "listCollections",
    "listJobs",
    "scrollPoints",
    "search",
}
# Likewise any other route. The values are the bodies to send.
READING_ROUTES = {
    "GET /": None,
    "GET /absent": None,
    "GET /healthz": None,
    "GET /metrics": None,
    "GET /openapi.json": None,
    "GET /readyz": None,
    "GET /servingz": None,
    "GET /status.css": None,
    "GET /status.js": None,
    "GET /v1/aliases": None,
    "GET /v1/aliases/NAME": None,
    "GET /v1/cluster": None,
    "GET /v1/collections": None,
    "GET /v1/collections/NAME": None,
    "GET /v1/jobs": None,
    "GET /v1/jobs/ID": None,
    "GET /v1/overview": None,
    "PATCH /metrics": None,
    "POST /v1/collections/NAME/points/count": None,
    "POST /v1/collections/NAME/points/get": '{"ids": [1]}',
    "POST /v1/collections/NAME/points/scroll": None,
    "POST /v1/collections/NAME/search": '{"vector": [1, 2, 3, 4, 5, 6, 7, 8]}',
}
# What a reader gets from those that name nothing that exists.
NOT_SUCCESSFUL = {"GET /absent": 404, "GET /v1/aliases/NAME": 404, "PATCH /metrics": 405}
HEALTH = {"/healthz", "/readyz", "/servingz"}


class AccessTest(CommandTest):
    @classmethod
    def setUpClass(cls):
        cls.space = Workspace(cls.addClassCleanup)
        generate = [os.environ["THRIFT_COMPILER"], "-r", "--gen", "py", "-out", cls.space.path]
        subprocess.run([*generate, SOURCE / "thrift/shard.thrift"], check=True)
        sys.path.insert(0, str(cls.space.path))
        cls.api = importlib.import_module("gorgeous_api.Gorgeous")
        cls.space.variables = dict(KEYS)
        cls.node = cls.space.up("--nodes", 1)["node-0"]["address"]
        import_rows(cls.space, "points", 50)

    def connect(self, address, key):
        host, port = address.split(":")
        connection = TSocket(host, int(port))
        connection.setTimeout(DEADLINE_SECONDS * 1000)
        protocol = TBinaryProtocol(TFramedTransport(connection))
        protocol.trans.open()
        self.addCleanup(protocol.trans.close)
        if key:
            self.assertEqual(
                self.show(protocol, key), "UNAUTHENTICATED" if key == WRONG_KEY else None
            )
        return protocol

    def refusal(self, call, request):
        try:
            call(request)
        except self.api.GorgeousError as error:
            name = self.api.ErrorCode._VALUES_TO_NAMES[error.code]
            if name in ("UNAUTHENTICATED", "PERMISSION_DENIED"):
                self.assertFalse(error.retryable)
                return name
        return None

    def show(self, protocol, key):
        authenticate = self.api.Client(protocol).authenticate
        return self.refusal(authenticate, self.api.AuthenticateRequest(key))

    def refusals(self, service, protocol):
        """Calls every method that the IDL gives the service, with an empty request."""
        methods = [name for name in vars(service.Iface) if name[0] != "_"]
        client = service.Client(protocol)
        found = {}
        for method in set(methods) - {"authenticate"}:
            request_type = getattr(service, f"{method}_args").thrift_spec[1][3][0]
            found[method] = self.refusal(getattr(client, method), request_type())
        self.assertTrue(found)
        return found

    def test_every_method_of_the_api(self):
        for key, reading, changing in (
            (None, "UNAUTHENTICATED", "UNAUTHENTICATED"),
            (WRONG_KEY, "UNAUTHENTICATED", "UNAUTHENTICATED"),
            (READ_KEY, None, "PERMISSION_DENIED"),
            (SECRET, None, "PERMISSION_DENIED"),
            (ADMIN_KEY, None, None),
        ):
            with self.subTest(key):
                found = self.refusals(self.api, self.connect(self.space.address, key))
                self.assertLess(READING, set(found))
                self.assertEqual(
                    found, {name: reading if name in READING else changing for name in found}
                )

    def test_every_method_between_servers(self):
        for name, address in (("ShardNode", self.node), ("Membership", self.space.address)):
            service = importlib.import_module(f"shard.{name}")
            for key, expected in (
                (None, "UNAUTHENTICATED"),
                (WRONG_KEY, "UNAUTHENTICATED"),
                (READ_KEY, "PERMISSION_DENIED"),
                (ADMIN_KEY, "PERMISSION_DENIED"),
                (SECRET, None),
            ):
                with self.subTest(name=name, key=key):
                    found = self.refusals(service, self.connect(address, key))
                    self.assertEqual(set(found.values()), {expected})

    def test_every_route(self):
        keys = (None, WRONG_KEY, READ_KEY[:-1], READ_KEY, SECRET, ADMIN_KEY)
        for address, count in ((self.space.address, 46), (self.node, 3)):
            routes = Web(address, ADMIN_KEY).routes()
            self.assertEqual(len(routes), count)
            for method, pattern in [*routes, ("GET", "/absent"), ("PATCH", "/metrics")]:
                route = f"{method} {pattern}"
                body = READING_ROUTES.get(route)
                if route in READING_ROUTES:
                    path = pattern.replace("NAME", "points").replace("ID", "1")
                    allowed = NOT_SUCCESSFUL.get(route, 200)
                    refused = 200 if path in HEALTH else 401
                    expected = [refused] * 3 + [allowed] * 3
                else:
                    # The parameter is refused after the key has passed, so nothing changes.
                    path = f"{pattern.replace('ID', '1')}?unknown"
                    expected = [401] * 3 + [403, 403, 400]
                statuses = [Web(address, key).ask(method, path, body).status for key in keys]
                self.assertEqual(statuses, expected, route)

    def test_a_page_from_another_origin_cannot_use_a_browsers_key(self):
        token = base64.b64encode(f"anyone:{ADMIN_KEY}".encode()).decode()
        headers = {"Authorization": f"Basic {token}", "Origin": "https://example.test"}
        web = Web(self.space.address)
        for method, pattern in Web(self.space.address, ADMIN_KEY).routes():
            if f"{method} {pattern}" not in READING_ROUTES:
                refused = web.ask(method, pattern, **headers)
                self.assertEqual(refused.status, 403, pattern)
                self.assertIn("another origin", refused.error)

    def test_a_browser_is_asked_for_the_key_as_a_password(self):
        web = Web(self.space.address)
        self.assertRegex(web.get("/").headers["WWW-Authenticate"], "^Basic ")
        for user in ("", "a", "ab"):
            token = base64.b64encode(f"{user}:{READ_KEY}".encode()).decode()
            self.assertEqual(web.get("/", Authorization=f"basic {token}").status, 200)
        for header in ("Basic", "Basic %%%", "Bearer", READ_KEY, f"Digest {READ_KEY}"):
            self.assertEqual(web.get("/", Authorization=header).status, 401, header)

    def test_a_wrong_key_takes_a_connections_rights_away(self):
        protocol = self.connect(self.space.address, ADMIN_KEY)
        self.assertEqual(self.show(protocol, ""), "UNAUTHENTICATED")
        self.assertEqual(set(self.refusals(self.api, protocol).values()), {"UNAUTHENTICATED"})

    def test_an_anonymous_caller_is_refused_before_its_large_request_has_arrived(self):
        host, port = self.space.address.split(":")
        with socket.create_connection((host, int(port)), DEADLINE_SECONDS) as connection:
            connection.sendall(struct.pack(">IIi6sI", 10_000_000, 0x80010001, 6, b"search", 0))
            self.assertIn(b"needs an API key", connection.recv(1000))

    def test_the_command_says_what_its_key_lacks(self):
        self.assert_fails(["list", "--api-key", WRONG_KEY], "the key is wrong")
        file = self.space.write("read.key", f"# For the page.\r\n{READ_KEY}\r\n".encode())
        self.assertEqual(self.space.text("count", "points", "--api-key-file", file), "50\n")
        self.assert_fails(["drop", "points", "--api-key-file", file], "read-only")
        self.addCleanup(self.space.variables.update, KEYS)
        del self.space.variables["API_KEY"]
        self.assert_fails(["list"], "needs an API key.*GORGEOUS_API_KEY")

    def test_a_node_without_the_secret_cannot_join(self):
        wrong = Server(self, "gorgeous-shard", "wrong", "--cluster-secret", WRONG_KEY)
        wrong.await_log("refuses this server's cluster secret")
        self.assertEqual(Web(wrong.address).get("/readyz").status, 503)
        self.addCleanup(self.space.variables.update, KEYS)
        self.space.variables.clear()
        Server(self, "gorgeous-shard", "none").await_log("needs the cluster secret")
        self.assertEqual(len(self.space.json("status", "--api-key", READ_KEY)["nodes"]), 1)

    def tearDown(self):
        logs = [*self.space.path.glob("*.log"), *self.space.data.glob("*/log")]
        seen = [file.read_text() for file in logs]
        seen += [
            Web(each, READ_KEY).get("/metrics").text for each in (self.space.address, self.node)
        ]
        self.assertNotIn("of-the-tests", "".join(seen))


if __name__ == "__main__":
    unittest.main()
