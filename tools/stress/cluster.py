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
# If etcd gets faults. Otherwise one is enough.
ETCD_MEMBERS = 3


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


def etcd_command(server: Server, members: list[Server]) -> list[str]:
    urls = {each.name: f"http://{each.host.ip}:{each.port + 1}" for each in members}
    clients, peers = f"http://{server.address}", urls[server.name]
    return [
        "etcd",
        f"--name={server.name}",
        f"--data-dir={server.data}",
        f"--listen-client-urls={clients}",
        f"--advertise-client-urls={clients}",
        f"--listen-peer-urls={peers}",
        f"--initial-advertise-peer-urls={peers}",
        "--initial-cluster=" + ",".join(f"{name}={url}" for name, url in urls.items()),
        # Half the defaults, so that a run waits less for etcd's own elections.
        "--heartbeat-interval=50",
        "--election-timeout=500",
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
        self._options = options
        self._folder = folder
        self._stack = stack
        recorder = options.build / "stress/libsync_recorder.so" if options.power_loss else None

        def add(role: str, count: int, recorder: Path | None) -> list[Server]:
            return [self._add(f"{role}-{at}", recorder) for at in range(count)]

        members = ETCD_MEMBERS if "etcd" in options.kinds else 1
        self.etcd = add("etcd", members if options.coordinators > 1 else 0, None)
        self.coordinators = add("coordinator", options.coordinators, recorder)
        self.nodes = add("node", options.nodes, recorder)
        self.servers = [*self.etcd, *self.coordinators, *self.nodes]
        self.active = self.coordinators[0]  # The one that was active when last asked.
        self.spares: dict[str, Server] = {}
        for server in self.etcd:
            server.command = etcd_command(server, self.etcd)
        for server in self.coordinators:
            self._set_up_coordinator(server, self.etcd)
        for server in self.nodes:
            self.point(server, self.coordinators)

    def point(self, node: Server, coordinators: list[Server]) -> None:
        """Chooses the coordinators that the node tries, from its next start on."""
        flags = ["--threads=2", f"--buffer-size={self._options.buffer_size}"]
        flags.append("--coordinator=" + ",".join(each.address for each in coordinators))
        self._set_command(node, "gorgeous-shard", flags)

    def spare(self, role: str) -> Server:
        """A further node or coordinator, at an address of its own, to run on a copied folder.

        The node has yet to be pointed at a coordinator. The coordinator uses no etcd.
        """
        if role not in self.spares:
            server = self.spares[role] = self._add(f"{role}-copy", None)
            if role == "coordinator":
                self._set_up_coordinator(server, [])
        return self.spares[role]

    @cached_property
    def client(self) -> gorgeous.Client:
        """Returns a client that never retries, so that the model learns of each failure."""
        addresses = [each.address for each in self.coordinators]
        client = gorgeous.connect(addresses, api_key="", tls=False, retries=0)
        return self._stack.enter_context(client)

    def find_active(self) -> None:
        active = [each.address for each in self.client.status().coordinators if each.active]
        self.active = next((at for at in self.coordinators if at.address in active), self.active)

    def _set_up_coordinator(self, server: Server, etcd: list[Server]) -> None:
        flags = ["--threads=1", f"--replace-after={self._options.replace_after}"]
        if etcd:
            flags.append("--etcd=" + ",".join(each.address for each in etcd))
        self._set_command(server, "gorgeous-coordinator", flags)

    def _set_command(self, server: Server, program: str, flags: list[str]) -> None:
        place = [f"--data={server.data}", f"--host={server.host.ip}", f"--port={server.port}"]
        # The servers need no keys, since only this tool can reach their namespaces.
        access = ["--allow-unauthenticated"] if self.network else []
        server.command = [str(self._options.build / "bin" / program), *place, *access, *flags]

    def _add(self, name: str, recorder: Path | None) -> Server:
        folder = self._folder / name
        if self.network is None:
            server = Server(folder, LOOPBACK, reserve_ports(self._stack), recorder)
        else:
            server = Server(folder, self.network.add_host(), PORT_IN_A_NAMESPACE, recorder)
        self._stack.callback(server.kill)
        return server
