"""Refuses an #include that runs against the order of the layers.

Every CMake target sees the whole source tree, so the compiler accepts any include. This check is
what keeps dependencies pointing one way. The tables below are the rules.

Usage: check_layers.py [TOP]     (TOP is a git checkout; the current folder by default)
"""

import re
import subprocess
import sys
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

# The layers of each folder, lowest first. A layer may include itself and those to its left.
# Layers joined by "|" are peers, and never include each other. "*" stands for the files directly
# in the folder. A layer with no line of its own takes in all its subfolders.
ORDERS = {
    "": "cmake | common < gen | pages < thrift < shard | coordinator < tools < tests",
    "common": "base < flags < metrics < process < security < vector < points < results < db"
    " < rpc < http < server",
    "thrift": "* < client",
    "shard": "index < segment < store < server",
    "coordinator": "runtime < catalog < membership < placement < query < replication"
    " < jobs | upkeep | election < service < frontend < main.cpp",
    "tools": "output < readers < backup < load < local_cluster < command < benchmark < stress",
}

# Folders that the build writes: Thrift's generated code, and the embedded web pages.
GENERATED = ("gen", "pages")

# Includes that neither the order nor a ban refuses, as (from, to).
EXCEPTIONS = (
    ("common/server", "gen"),  # Both servers answer the API's `authenticate`.
    ("tools/benchmark", "shard/index"),  # It measures the index without a server.
)


@dataclass(frozen=True)
class Ban:
    """What some folders must not include, even through other headers of ours."""

    rule: str
    folders: tuple[str, ...]
    # Our folders and files, and the starts of libraries' headers, such as "<rocksdb/".
    banned: tuple[str, ...]
    headers_only: bool = False


BANS = (
    Ban(
        "shard/index is a library without Thrift, Asio or RocksDB",
        folders=("shard/index",),
        banned=(
            *("gen", "thrift", "<thrift/", "<boost/asio", "<boost/beast", "<rocksdb/"),
            *("common/db", "common/rpc", "common/http", "common/server"),  # These hide them.
        ),
    ),
    Ban(
        "coordinator/service knows no transport",
        folders=("coordinator/service",),
        banned=(
            "common/http",
            "common/server",
            "common/rpc/service.h",
            "common/rpc/frame_server.h",
            "common/rpc/listener.h",
            "common/rpc/stream.h",
            "gen/Gorgeous.h",
            "<boost/asio",
            "<boost/beast",
            "<thrift/transport",
        ),
    ),
    Ban(
        "the headers of catalog, placement and replication include no generated header",
        folders=("coordinator/catalog", "coordinator/placement", "coordinator/replication"),
        banned=GENERATED,
        headers_only=True,
    ),
    Ban(
        "tools reach the servers through the API",
        folders=("tools",),
        banned=("shard", "coordinator"),
    ),
)

HEADER_SUFFIXES = (".h", ".hpp", ".inc")
SOURCE_SUFFIXES = (*HEADER_SUFFIXES, ".c", ".cc", ".cpp")
INCLUDE = re.compile(r'\s*#\s*include\s*(?:"([^"]*)"|(<[^>]*>))')


@dataclass(frozen=True)
class Include:
    line: int
    # A quoted path without its quotes, or a library's header with its angle brackets.
    target: str


# The includes of each source, by its path from the top.
Tree = dict[str, list[Include]]


def read_tree(top: Path) -> Tree:
    """Reads the sources that git tracks or would track."""
    command = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    tree: Tree = {}
    for path in sorted(subprocess.check_output(command, cwd=top, text=True).split("\0")):
        if path.endswith(SOURCE_SUFFIXES) and (top / path).is_file():
            lines = (top / path).read_text(encoding="utf-8", errors="replace").split("\n")
            matches = enumerate(map(INCLUDE.match, lines), start=1)
            tree[path] = [Include(line, match[1] or match[2]) for line, match in matches if match]
    return tree


def within(path: str, *places: str) -> bool:
    """Whether `path` is or lies under one of `places`. A library's header matches by its start."""
    return any(
        path.startswith(place) if place.startswith("<") else f"{path}/".startswith(f"{place}/")
        for place in places
    )


@dataclass(frozen=True)
class Layer:
    folder: str  # A key of ORDERS.
    name: str
    rank: int | None  # From 0 for the lowest. None if the folder's order does not list it.

    def __str__(self) -> str:
        return f"{self.folder}/{self.name}".lstrip("/")


def layers_of(path: str) -> Iterator[Layer]:
    """The layers that hold a file, outermost first: `shard`, and then `shard/index`."""
    parts = path.split("/")
    for depth, name in enumerate(parts):
        folder = "/".join(parts[:depth])
        if folder not in ORDERS:
            return
        tiers = enumerate(ORDERS[folder].split("<"))
        ranks = {peer.strip(): rank for rank, tier in tiers for peer in tier.split("|")}
        is_loose_file = depth == len(parts) - 1 and name not in ranks and "*" in ranks
        layer = "*" if is_loose_file else name
        yield Layer(folder, layer, ranks.get(layer))


def spelling_problem(tree: Tree, target: str) -> str | None:
    """The other rules go by an include's text, so each file of ours must have one spelling."""
    path = target.strip("<>")
    if {"", ".", ".."} & set(path.split("/")):
        return "include by the path from the top, not by a relative or an absolute one"
    is_ours = path in tree or within(path, *GENERATED)
    if target.startswith("<"):
        return "our own files are included in quotes" if is_ours else None
    if not is_ours:
        return "no such file: include ours by the path from the top, and a library's in <>"
    return None


def order_problem(source: str, target: str) -> str | None:
    if target.startswith("<"):
        return None
    for ours, theirs in zip(layers_of(source), layers_of(target), strict=False):
        if ours == theirs:
            continue
        # A file in an unknown layer is reported once, not at each include of it.
        if ours.rank is None or theirs.rank is None or theirs.rank < ours.rank:
            return None
        if theirs.rank == ours.rank:
            return f"{ours} and {theirs} never include each other"
        return f"{ours} is below {theirs} in the order {ORDERS[ours.folder]}"
    return None


def is_exception(source: str, target: str) -> bool:
    return any(within(source, origin) and within(target, to) for origin, to in EXCEPTIONS)


def ban_problem(tree: Tree, ban: Ban, source: str, target: str) -> str | None:
    """Names the shortest chain of includes that leads from `target` to something banned."""
    if not within(source, *ban.folders):
        return None
    if ban.headers_only and not source.endswith(HEADER_SUFFIXES):
        return None
    chains = deque([[target]])
    seen = {target}
    while chains:
        chain = chains.popleft()
        if within(chain[-1], *ban.banned) and not is_exception(source, chain[-1]):
            return ban.rule + (f" (through {' -> '.join(chain)})" if len(chain) > 1 else "")
        for include in tree.get(chain[-1], []):
            if include.target not in seen:
                seen.add(include.target)
                chains.append([*chain, include.target])
    return None


def include_problems(tree: Tree, source: str, target: str) -> list[str]:
    if misspelt := spelling_problem(tree, target):
        return [misspelt]
    problems = [ban_problem(tree, ban, source, target) for ban in BANS]
    if not is_exception(source, target):
        problems.append(order_problem(source, target))
    return [problem for problem in problems if problem]


def findings(tree: Tree) -> Iterator[str]:
    for source, includes in tree.items():
        for layer in layers_of(source):
            if layer.rank is None:
                yield (
                    f"{source}:1: {layer} is in no layer: move it, or add it to ORDERS in "
                    "tools/check_layers.py"
                )
        for include in includes:
            for problem in include_problems(tree, source, include.target):
                yield f"{source}:{include.line}: includes {include.target}: {problem}"


def main() -> int:
    found = list(findings(read_tree(Path(sys.argv[1] if len(sys.argv) > 1 else "."))))
    for finding in found:
        print(finding)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
