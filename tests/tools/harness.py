"""Runs the gorgeous command, and clusters of real processes, for tests written in Python."""

import json
import os
import random
import signal
import struct
import subprocess
import tempfile
import time
import unittest
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

BUILD = Path(os.environ["GORGEOUS_BUILD"])
GORGEOUS = BUILD / "bin" / "gorgeous"
DEADLINE_SECONDS = 180

Rows = Sequence[Sequence[float]]


def random_rows(count: int, dimension: int, seed: int) -> list[list[int]]:
    """Whole numbers, so that every element type holds them and distances are exact."""
    source = random.Random(seed)
    return [list(source.randbytes(dimension)) for _ in range(count)]


def pack(rows: Rows, element: str = "f") -> bytes:
    return b"".join(struct.pack(f"<{len(row)}{element}", *row) for row in rows)


def bin_file(rows: Rows, element: str = "f") -> bytes:
    return struct.pack("<II", len(rows), len(rows[0])) + pack(rows, element)


def json_lines(values: Iterable[object]) -> bytes:
    return "".join(json.dumps(value) + "\n" for value in values).encode()


def nearest(rows: Rows, query: Sequence[float], k: int) -> list[dict[str, float]]:
    distances = [sum((a - b) ** 2 for a, b in zip(row, query, strict=True)) for row in rows]
    order = sorted(range(len(rows)), key=distances.__getitem__)
    return [{"id": row, "distance": distances[row]} for row in order[:k]]


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + DEADLINE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"still false after {DEADLINE_SECONDS} s: {condition}")
        time.sleep(0.02)


def freeze(pid: int) -> None:
    """Stops a process, and waits until all its threads stand still: a signal takes time to act."""

    def stands_still() -> bool:
        with suppress(FileNotFoundError, ProcessLookupError):  # A thread has just ended.
            stats = [file.read_text() for file in Path(f"/proc/{pid}/task").glob("*/stat")]
            return all(") T " in stat or ") Z " in stat for stat in stats)
        return False

    os.kill(pid, signal.SIGSTOP)
    wait_until(stands_still)


class Workspace:
    """A temporary folder with a cluster's folder in it. Commands go to that cluster."""

    def __init__(self, add_cleanup: Callable[..., None]) -> None:
        # In the build tree, since /tmp is often a tmpfs, which has no direct reads.
        folder = tempfile.TemporaryDirectory(prefix="test ", dir=BUILD)
        add_cleanup(folder.cleanup)
        self.path = Path(folder.name)
        self.data = self.path / "cluster"
        # Not an address, so that no command can fall back on the default port.
        self.address = "none"
        # For the command, and for the servers that it starts.
        self.variables: dict[str, object] = {}
        add_cleanup(self.run, "down", "--data", self.data)

    def write(self, name: str, contents: bytes) -> Path:
        (self.path / name).write_bytes(contents)
        return self.path / name

    def environment(self) -> dict[str, str]:
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("GORGEOUS_")}
        ours = {f"GORGEOUS_{name}": str(value) for name, value in self.variables.items()}
        return {**inherited, "GORGEOUS_COORDINATOR": self.address, "TERM": "xterm", **ours}

    def start(self, *words: object, **streams: Any) -> subprocess.Popen[str]:
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(
            [GORGEOUS, *map(str, words)],
            env=self.environment(),
            text=True,
            **(pipes | streams),
        )

    def run(self, *words: object) -> subprocess.CompletedProcess[str]:
        return finish(self.start(*words))

    def text(self, *words: object) -> str:
        """The output of a command that must succeed."""
        done = self.run(*words)
        if done.returncode != 0:
            raise AssertionError(f"{words} exited with {done.returncode}: {done.stderr}")
        return done.stdout

    def lines(self, *words: object) -> list[Any]:
        return [json.loads(line) for line in self.text(*words, "--json").splitlines()]

    def json(self, *words: object) -> Any:
        (value,) = self.lines(*words)
        return value

    def up(self, *flags: object) -> dict[str, Any]:
        """Returns the processes by name."""
        report = self.json("up", "--data", self.data, "--port", 0, "--detach", *flags)
        self.address = report["address"]
        return {process["name"]: process for process in report["processes"]}


def finish(process: subprocess.Popen[str]) -> subprocess.CompletedProcess[str]:
    try:
        stdout, stderr = process.communicate(timeout=DEADLINE_SECONDS)
    finally:
        process.kill()
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


class CommandTest(unittest.TestCase):
    space: Workspace

    def assert_fails(self, words: Sequence[object], cause: str, status: int = 1) -> None:
        """`cause` is a regular expression."""
        done = self.space.run(*words)
        self.assertEqual((done.returncode, done.stdout), (status, ""), done.stderr)
        self.assertRegex(done.stderr, cause)
