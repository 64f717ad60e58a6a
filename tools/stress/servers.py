"""The processes of a cluster on loopback."""

import os
import re
import signal
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path

from .disk import Disk
from .violation import Violation

HOST = "127.0.0.1"
SOURCES = Path(__file__).parents[2]
LOG_LINES_SHOWN = 12


def crash_points() -> list[str]:
    """Read from the sources, so that a new one is tried from the day it is written."""
    files = [file for top in ("coordinator", "shard") for file in (SOURCES / top).rglob("*.cpp")]
    text = "".join(file.read_text() for file in files)
    return sorted(set(re.findall(r'CrashPoint\(\s*"([\w-]+)"', text)))


def reserve_ports(stack: ExitStack) -> int:
    """Two ports in a row. They stay bound, so no stranger gets them while their server is down."""

    def bind(port: int) -> int:
        holder = stack.enter_context(socket.socket())
        holder.bind((HOST, port))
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


class Server:
    """One data folder and address, and the process that serves them now, if any."""

    def __init__(self, folder: Path, port: int, command: list[str], recorder: Path | None) -> None:
        self.name = folder.name
        self.role = self.name.partition("-")[0]
        self.address = f"{HOST}:{port}"
        self.crash_point: str | None = None
        data = folder / "data"
        data.mkdir(parents=True)
        self.disk = None if recorder is None else Disk(data, folder / "synced", recorder)
        self._command = [*command, f"--data={data}", f"--host={HOST}", f"--port={port}"]
        self._log = folder / "log"
        self._log_start = 0
        self._process: subprocess.Popen[bytes] | None = None

    def start(self, crash_point: str | None) -> None:
        self.crash_point = crash_point
        # The caller's variables could point a server at another cluster, or ask for keys.
        environment = {k: v for k, v in os.environ.items() if not k.startswith("GORGEOUS_")}
        if crash_point is not None:
            environment["GORGEOUS_CRASH_AT"] = crash_point
        if self.disk is not None:
            environment |= self.disk.environment()
            # AddressSanitizer otherwise insists on being the first library.
            environment.setdefault("ASAN_OPTIONS", "verify_asan_link_order=0")
        with self._log.open("ab") as log:
            self._log_start = log.tell()
            self._process = subprocess.Popen(
                self._command,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # Ctrl-C is for the tool, which then kills it.
            )

    def is_dead(self) -> bool:
        return self._process is None or self._process.poll() is not None

    def kill(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def cause_of_death(self) -> str | None:
        """The crash point that it hit, or None if it was killed."""
        status = self._process and self._process.returncode
        if status != -signal.SIGKILL:
            raise Violation(
                f"{self.name} ended by itself, with status {status}:\n{self.log_tail()}"
            )
        return self.crash_point if f"crashing at {self.crash_point}," in self._read_log() else None

    def log_tail(self) -> str:
        return "\n".join(f"  {line}" for line in self._read_log().splitlines()[-LOG_LINES_SHOWN:])

    def _read_log(self) -> str:
        with self._log.open("rb") as log:
            log.seek(self._log_start)
            return log.read().decode(errors="replace")


def make_servers(
    stack: ExitStack, build: Path, folder: Path, nodes: int, buffer_size: str, record_syncs: bool
) -> list[Server]:
    """The coordinator, then the nodes. None is started, and `stack` kills them all."""
    recorder = build / "stress/libsync_recorder.so" if record_syncs else None

    def add(name: str, program: str, *flags: str) -> Server:
        command = [str(build / "bin" / program), *flags]
        server = Server(folder / name, reserve_ports(stack), command, recorder)
        stack.callback(server.kill)
        return server

    coordinator = add("coordinator", "gorgeous-coordinator", "--threads=1")
    flags = [f"--coordinator={coordinator.address}", f"--buffer-size={buffer_size}", "--threads=2"]
    return [coordinator, *(add(f"node-{at}", "gorgeous-shard", *flags) for at in range(nodes))]
