"""One server of a cluster: its process, its folder and its log."""

import http.client
import os
import re
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .disk import Disk
from .network import Host
from .violation import Violation

SOURCES = Path(__file__).parents[2]
LOG_LINES_SHOWN = 12
HTTP_SECONDS = 10


def crash_points() -> list[str]:
    """The names of all crash points. They are read from the sources, so none is forgotten."""
    files = [file for top in ("coordinator", "shard") for file in (SOURCES / top).rglob("*.cpp")]
    text = "".join(file.read_text() for file in files)
    return sorted(set(re.findall(r'CrashPoint\(\s*"([\w-]+)"', text)))


class Server:
    """One data folder and address, and the process that serves them now, if any."""

    def __init__(self, folder: Path, host: Host, port: int, recorder: Path | None) -> None:
        self.name = folder.name
        self.role = self.name.partition("-")[0]
        self.host = host
        self.port = port
        self.address = f"{host.ip}:{port}"
        self.command: list[str] = []
        self.crash_point: str | None = None
        self.paused = False
        self.held_down = True  # It is meant to be down, so its death is no fault of its own.
        self.data = folder / "data"
        self.data.mkdir(mode=0o700, parents=True)
        self.disk = None if recorder is None else Disk(self.data, folder / "synced", recorder)
        self._log = folder / "log"
        self._log_start = 0
        self._process: subprocess.Popen[bytes] | None = None

    def start(self, crash_point: str | None) -> None:
        self.crash_point, self.paused, self.held_down = crash_point, False, False
        # The caller's variables could point a server at another cluster, or ask for keys.
        environment = {
            k: v for k, v in os.environ.items() if not k.startswith(("GORGEOUS_", "ETCD_"))
        }
        if crash_point is not None:
            environment["GORGEOUS_CRASH_AT"] = crash_point
        if self.disk is not None:
            environment |= self.disk.environment()
            # AddressSanitizer otherwise insists on being the first library.
            environment.setdefault("ASAN_OPTIONS", "verify_asan_link_order=0")
        with self._log.open("ab") as log, self.host.entered():
            self._log_start = log.tell()
            self._process = subprocess.Popen(
                self.command,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # Ctrl-C is for the tool, which then kills it.
            )

    @property
    def pid(self) -> int:
        assert self._process is not None
        return self._process.pid

    def is_dead(self) -> bool:
        return self._process is None or self._process.poll() is not None

    def kill(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def ask_to_stop(self) -> None:
        if self._process is not None:
            self._process.terminate()

    def check_stopped_cleanly(self) -> None:
        if status := self._process and self._process.returncode:
            raise Violation(f"{self.name} stopped with status {status}:\n{self.log_tail()}")

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """No thread of the server runs meanwhile, so its folder is as a crash would leave it."""
        self.set_paused(True)
        try:
            if self._process is not None and not self.is_dead():
                os.waitid(os.P_PID, self._process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
            yield
        finally:
            self.set_paused(False)

    def why_not_ready(self) -> str:
        """What /readyz says against the server, or "" if it is ready."""
        connection = http.client.HTTPConnection(self.host.ip, self.port + 1, HTTP_SECONDS)
        try:
            connection.request("GET", "/readyz")
            reply = connection.getresponse()
            return "" if reply.status == 200 else f"{reply.status}: {reply.read().decode()}"
        except (OSError, http.client.HTTPException) as error:
            return repr(error)
        finally:
            connection.close()

    def set_paused(self, paused: bool) -> None:
        self.paused = paused
        if self._process is not None:
            self._process.send_signal(signal.SIGSTOP if paused else signal.SIGCONT)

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
