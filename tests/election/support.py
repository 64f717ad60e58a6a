"""Real etcd members and coordinators, on ports that the test holds."""

import base64
import http.client
import json
import signal
import socket
import subprocess
from contextlib import contextmanager, suppress

import gorgeous

from tests.operations.support import Server, Web
from tests.tools.harness import DEADLINE_SECONDS, CommandTest, Workspace, wait_until


def reserve_port(test):
    """It stays bound, so only a server that reuses addresses can listen on it."""
    held = test.enterContext(socket.socket())
    held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    held.bind(("127.0.0.1", 0))
    return held.getsockname()[1]


def encoded(text):
    return base64.b64encode(text.encode()).decode()


class Member:
    def __init__(self, test, name, peers, scheme, flags):
        self.port = reserve_port(test)
        self.address = f"127.0.0.1:{self.port}"
        self.folder = test.space.path / name
        settings = {
            "name": name,
            "data-dir": self.folder,
            "listen-client-urls": f"{scheme}://{self.address}",
            "advertise-client-urls": f"{scheme}://{self.address}",
            "listen-peer-urls": peers[name],
            "initial-advertise-peer-urls": peers[name],
            "initial-cluster": ",".join(f"{peer}={url}" for peer, url in peers.items()),
        }
        self.command = ["etcd", *(f"--{flag}={value}" for flag, value in settings.items()), *flags]
        self.start()
        test.addCleanup(self.kill)

    def start(self):
        with self.folder.with_suffix(".log").open("a") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log)

    def kill(self):
        self.process.kill()
        self.process.wait()

    @contextmanager
    def stopped(self):
        self.kill()
        yield
        self.start()

    def ask(self, path, **body):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, DEADLINE_SECONDS)
        try:
            connection.request("POST", f"/v3/{path}", json.dumps(body))
            return json.load(connection.getresponse())
        finally:
            connection.close()

    def is_leader(self):
        status = self.ask("maintenance/status")
        return status.get("leader") == status["header"]["member_id"]


def is_active(coordinator):
    with suppress(OSError, http.client.HTTPException):
        return Web(coordinator.address).metrics()["gorgeous_coordinator_active"] == 1
    return False


def serves(coordinator, **access):
    return Web(coordinator.address, **access).get("/servingz").status == 200


def thaw(server):
    server.process.send_signal(signal.SIGCONT)


class EtcdTest(CommandTest):
    def setUp(self):
        self.space = Workspace(self.addCleanup)

    def start_etcd(self, count=1, *flags, scheme="http"):
        peers = {f"etcd-{i}": f"http://127.0.0.1:{reserve_port(self)}" for i in range(count)}
        election_ms = 100 if count == 1 else 500  # Shorter than the default, to save time.
        flags = (
            f"--heartbeat-interval={election_ms // 10}",
            f"--election-timeout={election_ms}",
            *flags,
        )
        self.members = [Member(self, name, peers, scheme, flags) for name in peers]
        self.etcd = ("--etcd", ",".join(member.address for member in self.members))

    def coordinator(self, folder, *flags):
        (self.space.path / folder / "address").unlink(missing_ok=True)
        return Server(self, "gorgeous-coordinator", folder, *flags)

    def start_pair(self, *flags):
        """Returns the active one and the standby. Commands go to both."""
        active = self.coordinator("first", *self.etcd, *flags)
        wait_until(lambda: is_active(active))
        standby = self.coordinator("second", *self.etcd, *flags)
        self.space.address = f"{active.address},{standby.address}"
        return active, standby

    def start_nodes(self, count, address):
        for i in range(count):
            Server(self, "gorgeous-shard", f"node-{i}", "--coordinator", address, "--threads", 1)
        client = self.connect(address)

        def all_are_live():
            with suppress(gorgeous.StandbyError):
                return sum(node.live for node in client.status().nodes) == count
            return False

        wait_until(all_are_live)
        return client

    def connect(self, address, **options):
        return self.enterContext(gorgeous.connect(address, **options))

    def assert_exits(self, server, status, message):
        self.assertEqual(server.process.wait(DEADLINE_SECONDS), status, server.log)
        self.assertIn(message, server.log)
