"""Copies of servers' data folders, to put back later or to start a second time."""

import itertools
import random
import shutil
import subprocess
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from .servers import Server

# Of the same servers. A new one takes the place of a random one, so some grow very old.
KEPT = 4

# A folder with one copy for each of some servers, all from the same moment.
Snapshot = Path


def copy_contents(source: Path, target: Path) -> None:
    # Sparse, since etcd allocates its log in advance.
    subprocess.run(["cp", "--recursive", "--sparse=always", f"{source}/.", target], check=True)


def empty(folder: Path, spared_levels: int = 0) -> None:
    """Removes all files, and all folders but those of the first levels."""
    for path in folder.iterdir():
        if not path.is_dir():
            path.unlink()
        elif spared_levels > 0 and path.name != "set-aside":
            empty(path, spared_levels - 1)
        else:
            shutil.rmtree(path)


def replace_folder(server: Server, copy: Path | None, in_place: bool = False) -> None:
    """Gives a server that is down the contents of `copy`, or an empty folder.

    With `in_place` its top folders keep their inodes, as when a whole disk is rolled back, so that
    the server cannot tell from those that it runs on a copy.
    """
    empty(server.data, spared_levels=int(in_place))
    if copy is not None:
        copy_contents(copy, server.data)
    if server.disk is not None:
        server.disk.sync_all()


class Snapshots:
    def __init__(self, folder: Path, source: random.Random) -> None:
        self._folder = folder
        self._source = source
        self._numbers = itertools.count(1)
        self._kept: dict[tuple[Server, ...], list[Snapshot]] = {}

    def take(self, servers: Sequence[Server]) -> Snapshot:
        """Servers that run are frozen meanwhile. The caller passes it to `keep` or `discard`."""
        snapshot = self._folder / str(next(self._numbers))
        snapshot.mkdir(parents=True)
        with ExitStack() as stack:
            for server in servers:
                stack.enter_context(server.frozen())
            for server in servers:
                copy_contents(server.data, snapshot / server.name)
        return snapshot

    def keep(self, servers: Sequence[Server], snapshot: Snapshot) -> None:
        kept = self._kept.setdefault(tuple(servers), [])
        if len(kept) == KEPT:
            self.discard(kept.pop(self._source.randrange(KEPT)))
        kept.append(snapshot)

    def earlier(self, servers: Sequence[Server]) -> Snapshot | None:
        """One of those kept, which stays until the next `keep`."""
        kept = self._kept.get(tuple(servers))
        return self._source.choice(kept) if kept else None

    def discard(self, snapshot: Snapshot) -> None:
        shutil.rmtree(snapshot)
