"""Records what this version stores and offers, in a folder named after it."""

import contextlib
import json
import lzma
import os
import re
import shutil
import signal
import subprocess
import tarfile
from pathlib import Path

from tests.tools.harness import BUILD, Workspace, json_lines, random_rows, wait_until

HERE = Path(__file__).parent
DIMENSION = 8
# Each with its rows, and its flags.
COLLECTIONS = {
    "numbers": (2400, "--shards 2 --replicas 2 --memory 200%"),
    "words": (700, "--shards 1 --type float16 --metric cosine --partition hash --memory 64KiB"),
    "bytes": (50, "--shards 3 --type uint8 --metric ip --partition hash"),
}
NOT_DATA = ("RESERVE", "LOCK", "log", "lock", "pid", "address", "settings")


def help_of(*words):
    program, *rest = words
    return subprocess.check_output([BUILD / "bin" / program, *rest, "--help"], text=True)


def flags_of(program):
    return re.findall(r"(?m)^  (--[\w-]+)", help_of(*program.split()))


def programs():
    commands = re.findall(r"(?m)^  ([a-z]+) ", help_of("gorgeous"))
    return ["gorgeous-coordinator", "gorgeous-shard", *(f"gorgeous {name}" for name in commands)]


def make_points(name, numbers, seed):
    return [
        {
            "id": f"wört {number:03}" if name == "words" else number + 2**53,
            "vector": [value // 16 + 1 for value in vector],
            "payload": {"year": 1900 + number % 100},
        }
        for number, vector in zip(numbers, random_rows(len(numbers), DIMENSION, seed), strict=True)
    ]


def fill(space, name):
    """Returns the collection's points, after an import and some writes."""
    rows, flags = COLLECTIONS[name]
    imported = make_points(name, range(rows), seed=1)
    space.text("import", name, space.write("points.jsonl", json_lines(imported)), *flags.split())
    space.text("backup", name, space.path / "backups" / name)
    upserted = make_points(name, range(rows - 2, rows + 20), seed=2)
    space.text("upsert", name, space.write("points.jsonl", json_lines(upserted)))
    space.text("delete", name, imported[0]["id"])
    space.text("backup", name, space.path / "backups" / name)
    return list({point["id"]: point for point in imported[1:] + upserted}.values())


def pack(folder, archive):
    def keep(entry):
        entry.uid = entry.gid = entry.mtime = 0
        entry.uname = entry.gname = ""
        name = Path(entry.name).name
        return None if name in NOT_DATA or name.startswith("OPTIONS-") else entry

    with tarfile.open(archive, "w:xz") as tar:
        tar.add(folder, folder.name, filter=keep)


def record(space):
    processes = space.up("--nodes", 2)
    out = HERE / space.json("status")["version"]
    out.mkdir()
    space.text("create", "empty", "--dim", DIMENSION)
    space.text("alias", "current", "empty")
    points = {"empty": []}
    space.text("backup", "empty", space.path / "backups/empty")
    for name in COLLECTIONS:
        # So that RocksDB has tables, and not only logs.
        space.text("down", "--data", space.data)
        processes = space.up()
        points[name] = fill(space, name)
    for process in processes.values():
        os.kill(process["pid"], signal.SIGKILL)
    wait_until(lambda: space.run("down", "--data", space.data).returncode == 0)

    pack(space.data, out / "cluster.tar.xz")
    pack(space.path / "backups", out / "backups.tar.xz")
    (out / "points.json.xz").write_bytes(lzma.compress(json.dumps(points).encode()))
    shutil.copy(HERE.parents[1] / "thrift/gorgeous.thrift", out)
    lines = (f" {json.dumps(name)}: {json.dumps(flags_of(name))}" for name in programs())
    (out / "flags.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    with contextlib.ExitStack() as stack:
        record(Workspace(stack.callback))
