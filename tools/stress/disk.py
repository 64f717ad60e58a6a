"""Simulates power loss for a data folder, from the syncs that sync_recorder.cpp recorded."""

import os
import random
import shutil
from collections import Counter
from pathlib import Path

SECTOR_BYTES = 512
FOLDER = 0  # In place of an inode.

Listing = dict[str, int]


def list_folder(folder: Path) -> Listing:
    return {path.name: FOLDER if path.is_dir() else path.stat().st_ino for path in folder.iterdir()}


class Disk:
    """One server's data folder, and the journal of what has been synced in it.

    Only `environment` and `ignore_later_syncs` may be called while the server runs.
    """

    def __init__(self, data: Path, state: Path, recorder: Path) -> None:
        self._data = data
        self._state = state
        self._recorder = recorder
        self._journal = state / "journal"
        self._heeded_bytes: int | None = None
        state.mkdir()
        self._journal.touch()

    def environment(self) -> dict[str, str]:
        libraries = [str(self._recorder.parent), os.environ.get("LD_LIBRARY_PATH")]
        return {
            # By name, since LD_PRELOAD cannot hold a path with a space.
            "LD_PRELOAD": self._recorder.name,
            "LD_LIBRARY_PATH": os.pathsep.join(filter(None, libraries)),
            "SYNC_RECORDER_DATA": str(self._data),
            "SYNC_RECORDER_STATE": str(self._state),
        }

    def ignore_later_syncs(self) -> None:
        """Makes the disk ignore syncs: a power loss takes all that is written from here on."""
        self._heeded_bytes = self._journal.stat().st_size

    def keep_power(self) -> None:
        """Handles a kill without power loss. Unsynced data stays, and a later one may take it."""
        self._write_journal(*self._read_journal())

    def lose_power(self, source: random.Random) -> Counter[str]:
        """Undoes some or all of what was not synced. Returns a count of each kind of damage."""
        sizes, listings = self._read_journal()
        total = self._heeded_bytes is not None
        damage: Counter[str] = Counter()
        # A file system logs a folder's changes in order, so they are not undone one by one.
        for folder in self._folders():
            if folder.exists() and (total or source.random() < 0.7):
                self._revert(folder, listings.get(folder, {}), damage)
        for inode, path in self._files().items():
            synced, size = sizes.get(inode, 0), path.stat().st_size
            if size > synced:
                how = "cut" if total else source.choice(["cut", "torn", "zeroed", "spared"])
                damage_tail(path, synced, size, how, source)
                damage[f"unsynced tails {how}"] += 1
            if path.name == "LEDGER" and (total or source.random() < 0.5):
                # The ledger is overwritten without a sync, so a power loss may empty it.
                os.truncate(path, 0)
                damage["ledgers emptied"] += 1
        self.sync_all()
        return damage

    def sync_all(self) -> None:
        """Takes the folder as it is now for durable, as after it has been replaced."""
        self._write_journal(
            {inode: path.stat().st_size for inode, path in self._files().items()},
            {folder: list_folder(folder) for folder in self._folders()},
        )

    def _folders(self) -> list[Path]:
        return [self._data, *sorted(path for path in self._data.rglob("*") if path.is_dir())]

    def _files(self) -> dict[int, Path]:
        return {
            path.stat().st_ino: path for path in sorted(self._data.rglob("*")) if path.is_file()
        }

    def _revert(self, folder: Path, synced: Listing, damage: Counter[str]) -> None:
        present = list_folder(folder)
        for name, inode in present.items():
            if synced.get(name) != inode:
                (shutil.rmtree if inode == FOLDER else Path.unlink)(folder / name)
                damage["unsynced names removed"] += 1
        for name, inode in synced.items():
            if inode != FOLDER and present.get(name) != inode:
                (folder / name).hardlink_to(self._state / str(inode))
                damage["removed files brought back"] += 1

    def _read_journal(self) -> tuple[dict[int, int], dict[Path, Listing]]:
        sizes: dict[int, int] = {}
        listings: dict[str, list[str]] = {}
        # The last piece is empty, or a line that the kill cut short.
        for line in self._journal.read_bytes()[: self._heeded_bytes].decode().split("\n")[:-1]:
            kind, subject, *fields = line.split("\t")
            if kind == "F":  # Two syncs of one file may be recorded in either order.
                sizes[int(subject)] = max(int(fields[0]), sizes.get(int(subject), 0))
            else:
                listings[subject] = fields
        return sizes, {
            Path(folder): dict(zip(fields[::2], map(int, fields[1::2]), strict=True))
            for folder, fields in listings.items()
        }

    def _write_journal(self, sizes: dict[int, int], listings: dict[Path, Listing]) -> None:
        """Keeps a link to each file that exists or could come back, and to no other."""
        files = self._files()
        needed = {inode for listing in listings.values() for inode in listing.values()} | set(files)
        linked = {int(path.name) for path in self._state.iterdir() if path != self._journal}
        for inode in linked - needed:
            (self._state / str(inode)).unlink()
        for inode in files.keys() - linked:
            (self._state / str(inode)).hardlink_to(files[inode])
        lines = [f"F\t{inode}\t{size}\n" for inode, size in sizes.items() if inode in needed]
        for folder, listing in listings.items():
            entries = "".join(f"\t{name}\t{inode}" for name, inode in listing.items())
            lines.append(f"D\t{folder}{entries}\n")
        self._journal.write_text("".join(lines))
        if self._heeded_bytes is not None:
            self.ignore_later_syncs()


def damage_tail(path: Path, synced: int, size: int, how: str, source: random.Random) -> None:
    with path.open("r+b") as file:
        if how == "cut":
            file.truncate(synced)
        elif how == "torn":
            file.truncate(source.randrange(synced, size))
        elif how == "zeroed":  # The new size reached the disk, but not the last sectors.
            file.truncate(
                max(synced, source.randrange(synced, size) // SECTOR_BYTES * SECTOR_BYTES)
            )
            file.truncate(size)
