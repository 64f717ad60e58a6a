"""A cluster to back up, with a stock Thrift client and a model of a collection."""

import importlib
import json
import os
import struct
import subprocess
import sys
from pathlib import Path

from thrift.protocol.TBinaryProtocol import TBinaryProtocol

from tests.operations.support import SOURCE
from tests.thrift.stock_transport import open_transport
from tests.tools.harness import CommandTest, Workspace, json_lines, random_rows


def make_points(ids, seed, dimension=8):
    """Returns random points by id, in the form that `exported` returns."""
    rows = random_rows(len(ids), dimension, seed)
    return {
        id: {"id": id, "vector": row, "payload": {"seed": seed}}
        for id, row in zip(ids, rows, strict=True)
    }


def exported(space, name):
    lines = space.text("export", name, "-").splitlines()
    points = {point["id"]: point for point in map(json.loads, lines)}
    assert len(points) == len(lines)
    return points


def size_of(folder):
    return sum(file.stat().st_size for file in Path(folder).iterdir())


class BackupCase(CommandTest):
    """Each test has a collection's name and a folder of its own."""

    nodes = 3
    buffer_size = "4MiB"

    @classmethod
    def setUpClass(cls):
        cls.space = Workspace(cls.addClassCleanup)
        cls.space.variables = {"BUFFER_SIZE": cls.buffer_size}
        cls.processes = cls.space.up("--nodes", cls.nodes)
        generate = [os.environ["THRIFT_COMPILER"], "--gen", "py", "-out", cls.space.path]
        subprocess.run([*generate, SOURCE / "thrift/gorgeous.thrift"], check=True)
        sys.path.insert(0, str(cls.space.path))
        cls.api = importlib.import_module("gorgeous_api.Gorgeous")

    def setUp(self):
        self.name = self._testMethodName
        self.folder = self.space.path / "backups" / self.name
        self.backup = ("backup", self.name, self.folder)

    def connect(self):
        transport = open_transport(self, self.space.address)
        return self.api.Client(TBinaryProtocol(transport))

    def write(self, command, points, *flags):
        file = self.space.write("points.jsonl", json_lines(points.values()))
        self.space.text(command, self.name, file, *flags)
        return points

    def restored(self, space=None, folder=None):
        """Returns the backup's points, by restoring it to a temporary collection."""
        space = space or self.space
        space.text("restore", "restored", folder or self.folder)
        points = exported(space, "restored")
        space.text("drop", "restored", "--yes")
        return points

    def read_parts(self, client, begun):
        """Reads a backup through the API, in the form of `exported`. Only int ids and float32."""
        points = {}
        for part in begun.parts:
            row = 0
            while row < part.rows:
                page = client.readBackup(self.api.ReadBackupRequest(begun.job.id, part.id, row, 77))
                self.assertEqual(page.rows, min(77, part.rows - row))
                row += page.rows
                some = page.points
                self.assertEqual(int.from_bytes(page.live).bit_count(), len(some.ids))
                vectors = struct.iter_unpack(f"<{begun.config.dimension}f", some.vectors.data)
                for id, vector, payload in zip(some.ids, vectors, some.payloads, strict=True):
                    point = {"id": id.number, "vector": [*vector], "payload": json.loads(payload)}
                    self.assertIs(points.setdefault(id.number, point), point)
        return points

    def assert_refused(self, method, request, code, cause):
        with self.assertRaisesRegex(self.api.GorgeousError, cause) as refusal:
            method(request)
        self.assertEqual(self.api.ErrorCode._VALUES_TO_NAMES[refusal.exception.code], code)
