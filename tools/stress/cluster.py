"""The servers of a run, and the client that reaches them."""

import socket
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

import gorgeous

from .network import LOOPBACK, Network
from .options import Options
from .servers import Server

PORT_IN_A_NAMESPACE = 9470


def reserve_ports(stack: ExitStack) -> int:
    """Reserves two ports in a row, so that no other program takes them while a server is down."""

    def bind(port: int) -> int:
        holder = stack.enter_context(socket.socket())
        holder.bind((LOOPBACK.ip, port))
        # Only after the bind, which must fail if another program holds the port in the same way.
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        return holder.getsockname()[1]

    while True:
        port = bind(0)
        try:
            bind(port + 1)
        except (OSError, OverflowError):
            continue
        return port


def etcd_command(server: Server) -> list[str]:
    clients, peers = f"http://{server.address}", f"http://{server.host.ip}:{server.port + 1}"
    return [
        "etcd",
        f"--data-dir={server.data}",
        f"--listen-client-urls={clients}",
        f"--advertise-client-urls={clients}",
        f"--listen-peer-urls={peers}",
        f"--initial-advertise-peer-urls={peers}",
        f"--initial-cluster=default={peers}",
        "--auto-compaction-retention=5m",
    ]


class Cluster:
    """Sets the servers up without starting them. Closing `stack` kills them all.

    Without a `network` they all listen on loopback.
    """

    def __init__(
        self, options: Options, folder: Path, network: Network | None, stack: ExitStack
    ) -> None:
        self.network = network
        self.replicas = options.replicas
        self._stack = stack
        recorder = options.build / "stress/libsync_recorder.so" if options.power_loss else None

        def add(role: str, count: int, recorder: Path | None) -> list[Server]:
            return [self._add(folder / f"{role}-{at}", recorder) for at in range(count)]

        def set_command(server: Server, program: str, *flags: str) -> None:
            place = [f"--data={server.data}", f"--host={server.host.ip}", f"--port={server.port}"]
            # The servers need no keys, since only this tool can reach their namespaces.
            access = ["--allow-unauthenticated"] if network else []
            server.command = [str(options.build / "bin" / program), *place, *access, *flags]

        self.etcd = add("etcd", int(options.coordinators > 1), None)
        self.coordinators = add("coordinator", options.coordinators, recorder)
        self.nodes = add("node", options.nodes, recorder)
        self.servers = [*self.etcd, *self.coordinators, *self.nodes]
        self.active = self.coordinators[0]  # The one that was active when last asked.
        for server in self.etcd:
            server.command = etcd_command(server)
        flags = ["--threads=1", f"--replace-after={options.replace_after}"]
        flags += (f"--etcd={server.address}" for server in self.etcd)
        for server in self.coordinators:
            set_command(server, "gorgeous-coordinator", *flags)
        flags = ["--threads=2", f"--buffer-size={options.buffer_size}"]
        flags.append("--coordinator=" + ",".join(each.address for each in self.coordinators))
        for server in self.nodes:
            set_command(server, "gorgeous-shard", *flags)

    @cached_property
    def client(self) -> gorgeous.Client:
        """Returns a client that never retries, so that the model learns of each failure."""
        addresses = [each.address for each in self.coordinators]
        client = gorgeous.connect(addresses, api_key="", tls=False, retries=0)
        return self._stack.enter_context(client)

    def find_active(self) -> None:
        active = [each.address for each in self.client.status().coordinators if each.active]
        self.active = next((at for at in self.coordinators if at.address in active), self.active)

    def _add(self, folder: Path, recorder: Path | None) -> Server:
        if self.network is None:
            server = Server(folder, LOOPBACK, reserve_ports(self._stack), recorder)
        else:
            server = Server(folder, self.network.add_host(), PORT_IN_A_NAMESPACE, recorder)
        self._stack.callback(server.kill)
        return server
