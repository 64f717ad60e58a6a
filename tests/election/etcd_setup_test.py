"""Setting coordinators up on etcd: flags, keys, TLS, and the move of a catalog."""

import base64
import http.client
import json
import signal
import socketserver
import struct
import subprocess
import threading
import unittest
from contextlib import suppress

import gorgeous
from gorgeous.errors import StandbyError

from tests.election.support import EtcdTest, encoded, is_active, reserve_port
from tests.operations.support import KEYS, READ_KEY, Web, make_certificates
from tests.tools.harness import wait_until


def answers(member):
    with suppress(OSError):
        return member.is_leader()
    return False


class Trap(socketserver.StreamRequestHandler):
    """Passes requests to etcd, but kills the victim when it writes the fatal key."""

    def handle(self):
        with suppress(OSError):
            while line := self.rfile.readline():
                length = int(http.client.parse_headers(self.rfile)["Content-Length"])
                request = self.rfile.read(length).decode()
                fatal = encoded(self.server.fatal_key) in request
                if not fatal or self.server.delivers:
                    path = line.split()[1].decode().removeprefix("/v3/")
                    reply = json.dumps(self.server.etcd.ask(path, **json.loads(request))).encode()
                if fatal:
                    self.server.victim.process.kill()
                    return
                self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % len(reply))
                self.wfile.write(reply)


class SetupTest(EtcdTest):
    def move_until_killed(self, fatal_key, delivers):
        trap = self.enterContext(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Trap))
        trap.etcd, trap.fatal_key, trap.delivers = self.members[0], fatal_key, delivers
        address = f"127.0.0.1:{trap.server_address[1]}"
        trap.victim = self.coordinator("own", "--etcd", address, "--move-catalog")
        threading.Thread(target=trap.serve_forever, args=(0.02,)).start()
        self.addCleanup(trap.shutdown)
        self.assert_exits(trap.victim, -signal.SIGKILL, "")

    def test_a_catalog_moves_whole_however_often_the_move_is_killed(self):
        self.start_etcd()
        own = self.coordinator("own")
        port = ("--port", own.address.rpartition(":")[2])
        client = self.start_nodes(1, own.address)
        client.create_collection("books", 2).upsert([7], [[1, 1]])
        client.set_alias("dropped", "books")
        move = (*self.etcd, "--move-catalog")
        own.process.terminate()
        own.process.wait()
        self.assert_exits(self.coordinator("own", *self.etcd), 1, "--move-catalog")

        # While the records are copied, the folder's catalog is still the one that counts.
        self.move_until_killed("/gorgeous/catalog/adropped", delivers=True)
        other = self.coordinator("other", *self.etcd)
        with self.assertRaisesRegex(StandbyError, "unfinished"):
            self.connect(other.address).list_collections()
        own = self.coordinator("own", *port)
        client = self.connect(own.address)
        client.drop_alias("dropped")
        aliases = {f"alias-{i}": "books" for i in range(120)}  # More than one transaction takes.
        for alias in aliases:
            client.set_alias(alias, "books")
        own.process.terminate()
        own.process.wait()

        # Just before the last step neither counts, and just after it only etcd's.
        self.move_until_killed("/gorgeous/control/origin", delivers=False)
        self.assert_exits(self.coordinator("own"), 1, "give --etcd")
        self.assert_exits(self.coordinator("own", *self.etcd), 1, "run --move-catalog again")
        self.assertFalse(is_active(other))
        self.move_until_killed("/gorgeous/control/origin", delivers=True)
        wait_until(lambda: is_active(other))
        self.connect(other.address).set_alias("newer", "books")
        for _ in range(2):
            self.assert_exits(self.coordinator("own", *move), 0, "is now in etcd")
        self.assert_exits(self.coordinator("own"), 1, "give --etcd")
        self.assert_exits(self.coordinator("own", *move, "--etcd-prefix=/b"), 1, "no catalog")

        misled = self.coordinator("own", *self.etcd, "--etcd-prefix=/b")
        misled.await_log("the prefix '/b' holds none")
        for server in (misled, other):
            server.process.terminate()
            server.process.wait()
        own = self.coordinator("own", *self.etcd, *port)
        wait_until(lambda: is_active(own) and Web(own.address).get("/readyz").status == 200)
        self.assertEqual(client.list_aliases(), aliases | {"newer": "books"})
        self.assertEqual(client.collection("newer").search([0, 0])[0].id, 7)

    def test_a_move_replaces_no_catalog(self):
        self.start_etcd()
        own, shared = self.coordinator("own"), self.coordinator("shared", *self.etcd)
        cluster = self.connect(own.address).status().cluster_id
        wait_until(lambda: is_active(shared))
        for server in (own, shared):
            server.process.terminate()
            server.process.wait()
        move = (*self.etcd, "--move-catalog")
        self.assert_exits(self.coordinator("own", *move), 1, "already holds a catalog")
        self.assert_exits(self.coordinator("shared", *move), 1, "holds no catalog")
        self.assertEqual(self.connect(self.coordinator("own").address).status().cluster_id, cluster)
        self.members[0].ask("kv/put", key=encoded("/gorgeous/control/format"), value=encoded("2"))
        self.coordinator("shared", *self.etcd).await_log("use a later version")

    def test_a_catalog_of_a_later_feature_level_stops_the_start_and_is_not_touched(self):
        self.start_etcd()
        first = self.coordinator("first", *self.etcd)
        wait_until(lambda: is_active(first))
        first.process.terminate()
        first.process.wait()
        etcd, key = self.members[0], encoded("/gorgeous/catalog/!")
        record = base64.b64decode(etcd.ask("kv/range", key=key)["kvs"][0]["value"])
        # The level follows the last job's id, and the compact protocol doubles a small number.
        no_job_then_level = bytes([0x16, 0, 0x15])
        start, _, rest = record.partition(no_job_then_level)
        later = start + no_job_then_level + bytes([2 * 50]) + rest[1:]
        etcd.ask("kv/put", key=key, value=base64.b64encode(later).decode())
        everything = {"key": encoded("/gorgeous/"), "range_end": encoded("/gorgeous0")}
        before = etcd.ask("kv/range", **everything)["kvs"]
        self.assert_exits(self.coordinator("second", *self.etcd), 1, "is at feature level 50")
        self.assertEqual(etcd.ask("kv/range", **everything)["kvs"], before)

    def test_it_leaves_a_catalog_of_the_first_release_to_a_coordinator_of_that_release(self):
        self.start_etcd()
        etcd, older = self.members[0], encoded("/gorgeous/control/running/0a")
        # The version byte, and the cluster's id, term and last job, each with its sign flipped.
        record = b"\1" + struct.pack(">3Q", 2**63 + 5, 2**63 + 6, 2**63)
        catalog = {"key": encoded("/gorgeous/catalog/!")}
        wait_until(lambda: answers(etcd))
        etcd.ask("kv/put", **catalog, value=base64.b64encode(record).decode())
        etcd.ask("kv/put", key=older, value=encoded("old:1"))
        new = self.coordinator("new", *self.etcd)
        new.await_log("supports only feature level 1 is still running")
        self.assertFalse(is_active(new))
        self.assertEqual(
            base64.b64decode(etcd.ask("kv/range", **catalog)["kvs"][0]["value"]), record
        )

        etcd.ask("kv/deleterange", key=older)
        wait_until(lambda: is_active(new))
        client = self.start_nodes(1, new.address)
        self.assertEqual((client.status().feature_level, client.status().warnings), (2, []))
        etcd.ask("kv/put", key=older, value=encoded("old:1"))
        wait_until(lambda: "could not take over" in str(client.status().warnings))

    def test_bad_flags(self):
        etcd = f"--etcd=127.0.0.1:{reserve_port(self)}"
        for flags, cause in (
            (["--move-catalog"], "--move-catalog needs --etcd"),
            ([f"{etcd},"], "--etcd: '' is not HOST:PORT"),
            ([etcd, "--etcd-prefix=/"], "--etcd-prefix must be"),
            ([etcd, "--etcd-cert=file"], "needs all of"),
            ([etcd, "--etcd-ca=absent"], "--etcd-ca"),
            ([etcd, "--advertise=a b"], "--advertise"),
        ):
            with self.subTest(flags):
                self.assert_exits(self.coordinator("bad", *flags), 2, cause)

    def test_a_standby_without_etcd_tells_why_only_to_those_with_a_key(self):
        self.space.variables = KEYS
        etcd = f"127.0.0.1:{reserve_port(self)}"
        standby = self.coordinator("standby", "--etcd", etcd)
        with self.assertRaisesRegex(StandbyError, f"cannot reach etcd at {etcd} .*refused"):
            self.connect(standby.address, api_key=READ_KEY).list_jobs()
        with self.assertRaises(gorgeous.UnauthenticatedError):
            self.connect(standby.address).list_jobs()
        with self.assertRaises(gorgeous.UnauthenticatedError):
            gorgeous.connect([standby.address, etcd], api_key="not-one-of-the-keys")
        self.assertEqual(Web(standby.address).get("/").status, 401)
        self.assertNotIn(etcd, Web(standby.address).get("/readyz").text)

    def test_tls_with_a_client_certificate(self):
        folder = self.space.path / "tls"
        ca = make_certificates(folder, "127.0.0.1")["TLS_CA"]
        # etcd's gateway shows etcd its own certificate, which must so be good for clients too.
        command = (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -subj /CN=etcd "
            "-keyout both.key -out both.pem -CA ca.pem -CAkey ca.key "
            "-addext subjectAltName=IP:127.0.0.1 -addext extendedKeyUsage=serverAuth,clientAuth"
        )
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
        certificate, key = folder / "both.pem", folder / "both.key"
        files = (f"--cert-file={certificate}", f"--key-file={key}", f"--trusted-ca-file={ca}")
        self.start_etcd(1, *files, "--client-cert-auth", scheme="https")
        identity = ("--etcd-cert", certificate, "--etcd-key", key)
        known = self.coordinator("known", *self.etcd, "--etcd-ca", ca, *identity)
        wait_until(lambda: is_active(known))
        other_ca = make_certificates(self.space.path / "other", "127.0.0.1")["TLS_CA"]
        wary = self.coordinator("wary", *self.etcd, "--etcd-ca", other_ca, *identity)
        unknown = self.coordinator("unknown", *self.etcd, "--etcd-ca", ca)
        wary.await_log("its TLS certificate is refused")
        unknown.await_log("cannot reach etcd")


if __name__ == "__main__":
    unittest.main()
