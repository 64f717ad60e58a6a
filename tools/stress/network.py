"""Network namespaces: one for each server, and a hub that routes between them and has the clients.

They have no names, so they go with the tool's processes. The machine's own network is not touched.
"""

import ctypes
import itertools
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

CLONE_NEWNET = 0x40000000

libc = ctypes.CDLL(None, use_errno=True)


class NoNamespaces(Exception):
    """The message says what is missing."""


def require(result: int) -> None:
    if result != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def open_namespace() -> int:
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


def become_root_of_own_users() -> None:
    """Restarts the program as root of a user namespace, if that gives it rights that it lacks."""
    unshare = ["unshare", "--user", "--map-root-user"]
    if os.geteuid() == 0 or shutil.which("unshare") is None:
        return
    if subprocess.run([*unshare, "true"], stderr=subprocess.DEVNULL).returncode == 0:
        os.execvp("unshare", [*unshare, *sys.orig_argv])


@dataclass(frozen=True)
class Host:
    ip: str
    namespace: int | None = None  # A descriptor. None is the tool's own.

    @contextmanager
    def entered(self) -> Iterator[None]:
        """The sockets and processes that this thread makes meanwhile belong to the host."""
        if self.namespace is None:
            yield
            return
        before = open_namespace()
        try:
            require(libc.setns(self.namespace, CLONE_NEWNET))
            yield
        finally:
            require(libc.setns(before, CLONE_NEWNET))
            os.close(before)


LOOPBACK = Host("127.0.0.1")


class Network:
    """Moves the calling thread, and those that it starts later, into the hub for good."""

    def __init__(self) -> None:
        ip = shutil.which("ip") or shutil.which("ip", path="/usr/sbin:/sbin")
        if ip is None:
            raise NoNamespaces("the ip command of iproute2 is missing")
        self._ip_program = ip
        try:
            require(libc.unshare(CLONE_NEWNET))
            settings = Path("/proc/sys/net/ipv4")
            (settings / "ip_forward").write_text("1")
            # Reverse path filtering would make every one-way cut drop packets in both directions.
            for scope in ("all", "default"):
                (settings / "conf" / scope / "rp_filter").write_text("0")
        except OSError as error:
            raise NoNamespaces(f"cannot make a network namespace: {error.strerror}") from error
        self._hub = Host("", open_namespace())
        self._hosts = itertools.count(1)
        self._cuts = itertools.count()
        self._ip(self._hub, ["link set lo up"])

    def add_host(self) -> Host:
        number = next(self._hosts)
        link, subnet = f"host{number}", f"10.47.{number}"
        with self._hub.entered():
            require(libc.unshare(CLONE_NEWNET))
            host = Host(f"{subnet}.2", open_namespace())
        peer = f"peer name eth0 netns /proc/{os.getpid()}/fd/{host.namespace}"
        self._ip(self._hub, [f"link add {link} type veth {peer}"])
        self._ip(self._hub, [f"address add {subnet}.1/24 dev {link}", f"link set {link} up"])
        self._ip(host, [f"address add {host.ip}/24 dev eth0", "link set eth0 up"])
        self._ip(host, ["link set lo up", f"route add default via {subnet}.1"])
        return host

    def cut(self, ways: Iterable[tuple[Host, Host]]) -> Callable[[], None]:
        """Drops the packets from each first host to its second, until the result is called."""
        # A priority of its own, ahead of the main table's, lets cuts overlap.
        priority = 1 + next(self._cuts) % 32000
        rules = [f"from {a.ip} to {b.ip} priority {priority} blackhole" for a, b in ways]
        self._ip(self._hub, [f"rule add {rule}" for rule in rules])
        return lambda: self._ip(self._hub, [f"rule delete {rule}" for rule in rules])

    def _ip(self, host: Host, commands: list[str]) -> None:
        with host.entered():
            script = "".join(f"{command}\n" for command in commands)
            subprocess.run([self._ip_program, "-batch", "-"], input=script, text=True, check=True)
