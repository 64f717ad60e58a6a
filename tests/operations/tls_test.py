"""TLS between clients and the coordinator, between servers, and on HTTP."""

import socket
import ssl
import unittest

from tests.operations.support import KEYS, READ_KEY, Server, Web, import_rows, make_certificates
from tests.tools.harness import (
    DEADLINE_SECONDS,
    CommandTest,
    Workspace,
    bin_file,
    nearest,
    wait_until,
)


class TlsTest(CommandTest):
    @classmethod
    def setUpClass(cls):
        cls.space = Workspace(cls.addClassCleanup)
        cls.tls = make_certificates(cls.space.path / "tls", "127.0.0.1", "other.test")
        cls.space.variables = KEYS | cls.tls
        cls.node = cls.space.up("--nodes", 2)["node-0"]["address"]
        cls.rows = import_rows(cls.space, "points", 3000, dimension=64)

    def test_large_requests_and_replies_cross_both_links(self):
        queries = self.space.write("queries.fbin", bin_file(self.rows[:100]))
        results = self.space.lines("search", "points", "--queries", queries, "--k", 3000, "--exact")
        self.assertEqual([len(result["hits"]) for result in results], [3000] * 100)
        self.assertEqual(results[99]["hits"], nearest(self.rows, self.rows[99], 3000))

    def test_http_answers_only_health_without_it(self):
        for address in (self.space.address, self.node):
            plain, secure = Web(address, READ_KEY), Web(address, READ_KEY, self.tls["TLS_CA"])
            self.assertEqual(plain.get("/readyz").status, 200)
            self.assertIn("use https://", plain.get("/metrics").error)
            self.assertEqual(secure.get("/metrics").status, 200)
        web = Web(self.space.address, READ_KEY, self.tls["TLS_CA"])
        self.assertEqual(web.search("points", vector=self.rows[7]).json["hits"][0]["id"], 7)

    def test_a_client_checks_the_authority_and_the_name(self):
        other = make_certificates(self.space.path / "other", "127.0.0.1")
        self.assert_fails(["list", "--tls-ca", other["TLS_CA"]], "certificate is refused")
        self.assert_fails(["list", "--tls-name", "wrong.test"], "hostname mismatch")
        self.assert_fails(["list", "--tls-name", "127.0.0.2"], "IP address mismatch")
        by_name = self.space.address.replace("127.0.0.1", "localhost")
        self.assert_fails(["list", "--coordinator", by_name], "hostname mismatch")
        self.space.text("list", "--coordinator", by_name, "--tls-name", "other.test")

    def test_a_client_is_told_when_only_one_side_has_it(self):
        self.assert_fails(["list", "--tls=false"], "takes only TLS")
        other = Workspace(self.addCleanup)
        other.up("--nodes", 1)
        self.assert_fails(["list", "--coordinator", other.address], "does not speak TLS")

    def test_a_variable_cannot_turn_off_what_the_command_line_asks_for(self):
        self.space.variables["TLS"] = "false"
        self.addCleanup(self.space.variables.pop, "TLS")
        self.assertEqual(
            self.space.text("count", "points", "--tls-ca", self.tls["TLS_CA"]), "3000\n"
        )

    def test_a_broken_handshake_harms_nobody_else(self):
        host, port = self.space.address.split(":")
        with socket.create_connection((host, int(port)), DEADLINE_SECONDS) as connection:
            connection.sendall(b"\x16\x03\x01\x00\x10" + bytes(16))
            while connection.recv(100):
                pass
        with socket.create_connection((host, int(port)), DEADLINE_SECONDS) as connection:
            context = ssl.create_default_context(cafile=self.tls["TLS_CA"])
            with context.wrap_socket(connection, server_hostname=host) as secure:
                secure.sendall(b"\x7f\xff\xff\xff")
                self.assertIn(b"frame is 2147483647 bytes", secure.recv(1000))
        self.assertEqual(self.space.text("count", "points"), "3000\n")

    def test_a_node_checks_the_coordinator(self):
        node = Server(self, "gorgeous-shard", "wary", "--tls-name", "wrong.test")
        node.await_log("certificate is refused: hostname mismatch")


class CoordinatorChecksTest(CommandTest):
    def test_a_node_with_another_hosts_certificate_gets_no_data(self):
        self.space = Workspace(self.addCleanup)
        self.space.variables = make_certificates(self.space.path / "tls", "127.0.0.1")
        self.space.address = Server(self, "gorgeous-coordinator", "coordinator").address
        self.space.variables = make_certificates(self.space.path / "tls", "other.test")
        Server(self, "gorgeous-shard", "node")
        wait_until(lambda: Web(self.space.address).get("/readyz").status == 200)
        file = self.space.write("a.fbin", bin_file([[1, 2]]))
        self.assert_fails(["import", "points", file], "certificate is refused: IP address mismatch")


if __name__ == "__main__":
    unittest.main()
