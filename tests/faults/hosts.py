"""Servers that keep their address and their folder while a test stops, copies and restarts them."""

import ctypes
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import unittest
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from stat import S_IWUSR

from tests.election.support import reserve_port
from tests.operations.support import Server, Web
from tests.tools.harness import DEADLINE_SECONDS, freeze, wait_until

PTRACE_DETACH, PTRACE_SYSCALL, PTRACE_SEIZE, PTRACE_INTERRUPT = 17, 24, 0x4206, 0x4207
WAIT_FOR_THREADS = 0x40000000  # __WALL


def reserve_two_ports(test):
    """Returns the first. A server's HTTP port is the one after its own."""
    while True:
        port = reserve_port(test)
        held = test.enterContext(socket.socket())
        with suppress(OSError, OverflowError):
            held.bind(("127.0.0.1", port + 1))
            # Only now, or the bind could share a port that another test holds.
            held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            return port


def ptrace(request, thread_id):
    libc = ctypes.CDLL(None, use_errno=True)
    if libc.ptrace(request, thread_id, None, None) != 0:
        raise OSError(ctypes.get_errno(), f"ptrace of thread {thread_id}")


@contextmanager
def held(thread, is_there):
    """Lets a thread go from one system call to the next, and keeps it once `is_there()`."""
    thread_id = int(thread.name)
    wait_until(lambda: ") S " in (thread / "stat").read_text())
    try:
        ptrace(PTRACE_SEIZE, thread_id)
    except PermissionError as refusal:
        raise unittest.SkipTest("this machine does not allow ptrace") from refusal
    try:
        ptrace(PTRACE_INTERRUPT, thread_id)
        os.waitpid(thread_id, WAIT_FOR_THREADS)
        deadline = time.monotonic() + DEADLINE_SECONDS
        while not is_there():
            assert time.monotonic() < deadline, f"still false: {is_there}"
            ptrace(PTRACE_SYSCALL, thread_id)
            os.waitpid(thread_id, WAIT_FOR_THREADS)
        yield
    finally:
        ptrace(PTRACE_DETACH, thread_id)


class Host:
    """A subclass has `folder`, and a `start` that sets `process`."""

    folder: Path
    process: subprocess.Popen

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        self.process.wait(DEADLINE_SECONDS)

    def kill(self):
        self.stop(signal.SIGKILL)

    def threads(self):
        return list(Path(f"/proc/{self.process.pid}/task").iterdir())

    @contextmanager
    def frozen(self):
        try:
            if self.process.poll() is None:
                freeze(self.process.pid)
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    @contextmanager
    def hung(self, name, is_there=lambda: True):
        """Holds the idle threads of that name, as a stuck disk would, while heartbeats go on."""
        named = []
        for thread in self.threads():
            with suppress(FileNotFoundError, ProcessLookupError):
                if (thread / "comm").read_text().strip() == name:
                    named.append(thread)
        assert named, f"no thread is named {name}"
        with ExitStack() as stack:
            for thread in named:
                stack.enter_context(held(thread, is_there))
            yield

    def snapshot(self):
        """Returns a copy of the folder as it is at one moment."""
        copy = Path(tempfile.mkdtemp(prefix="snapshot-", dir=self.folder.parent))
        with self.frozen():
            subprocess.run(["cp", "-aT", "--sparse=always", self.folder, copy], check=True)
        return copy

    def put_back(self, snapshot):
        """Uses the snapshot up, and returns the folder that it has replaced. None may run on it."""
        replaced = Path(tempfile.mkdtemp(prefix="replaced-", dir=self.folder.parent))
        if self.folder.exists():
            self.folder.rename(replaced)
        snapshot.rename(self.folder)
        return replaced

    def roll_back_in_place(self, snapshot):
        """As a file system's rollback does, it leaves no sign that the folder is a copy."""
        for path in list(self.folder.rglob("*")):
            if path.is_file():
                path.unlink()
        shutil.copytree(snapshot, self.folder, dirs_exist_ok=True)

    def lose_folder(self):
        self.kill()
        shutil.rmtree(self.folder)


class ServerHost(Host):
    def __init__(self, test, program, name, *flags):
        self.test, self.program, self.flags = test, program, flags
        self.folder = test.space.path / name
        self.port = reserve_two_ports(test)
        self.address = f"127.0.0.1:{self.port}"
        self.web = Web(self.address)

    def start(self, *flags):
        """Returns once it listens. The flags override its usual ones, for this run."""
        (self.folder / "address").unlink(missing_ok=True)
        flags = ("--port", self.port, "--threads", 1, *self.flags, *flags)
        self.server = Server(self.test, self.program, self.folder.name, *flags)
        self.process = self.server.process
        assert self.server.address == self.address
        return self

    def readiness(self):
        return self.web.get("/readyz")

    def await_ready(self):
        try:
            wait_until(lambda: self.readiness().status == 200)
        except TimeoutError:
            raise AssertionError(f"{self.readiness().text}\n{self.server.log}") from None

    def await_refusal(self, reason):
        """Until both its log and /readyz give the reason."""
        self.server.await_log(reason)
        wait_until(lambda: reason in self.readiness().text)
        assert self.readiness().status == 503

    def is_writing_a_segment(self):
        for descriptor in Path(f"/proc/{self.process.pid}/fd").iterdir():
            with suppress(FileNotFoundError):
                # The link has the permissions that the file was opened with.
                writes = descriptor.lstat().st_mode & S_IWUSR
                if writes and descriptor.readlink().parent.name == "segments":
                    return True
        return False

    def set_aside(self):
        return sorted(self.folder.glob("set-aside/*"))


class EtcdHost(Host):
    def __init__(self, test):
        self.test = test
        test.start_etcd()
        self.folder = test.space.path / "etcd-0"
        self.process = test.members[0].process

    def start(self):
        with self.folder.with_suffix(".log").open("a") as log:
            self.process = subprocess.Popen(self.process.args, stdout=log, stderr=log)
        self.test.addCleanup(self.process.wait)
        self.test.addCleanup(self.process.kill)
