"""What `status`, `describe` and the metrics say of a node's disk."""

import base64
import random
import shutil
import subprocess
import unittest

from tests.operations.support import Web
from tests.tools.harness import (
    CommandTest,
    Workspace,
    bin_file,
    json_lines,
    random_rows,
    wait_until,
)

POINTS = 3000
RANDOM_BYTES_PER_PAYLOAD = 3000


def is_near(reported, true):
    return abs(reported - true) <= true / 20


class DiskUseTest(CommandTest):
    def setUp(self):
        self.space = Workspace(self.addCleanup)
        self.space.up("--nodes", 1)
        self.folder = self.space.data / "node-0"

    def node(self):
        return self.space.json("status")["nodes"][0]

    def used_bytes(self):
        # It complains of files that go while it runs, and still gives the total.
        du = subprocess.run(["du", "-sB1", self.folder], capture_output=True, check=False)
        return int(du.stdout.split()[0])

    def await_true_figures(self):
        web = Web(self.node()["address"])

        def are_true():
            node, metrics = self.node(), web.metrics()
            used = (node["disk_bytes"], metrics["gorgeous_index_disk_bytes"])
            free = (node["disk_free_bytes"], metrics["gorgeous_disk_free_bytes"])
            return all(is_near(each, self.used_bytes()) for each in used) and all(
                is_near(each, shutil.disk_usage(self.folder).free) for each in free
            )

        wait_until(are_true)

    def test_payloads_and_all_else_in_the_folder_count(self):
        source = random.Random(1)
        payloads = (
            {"text": base64.b64encode(source.randbytes(RANDOM_BYTES_PER_PAYLOAD)).decode()}
            for _ in range(POINTS)
        )
        rows = self.space.write("rows.fbin", bin_file(random_rows(POINTS, 8, seed=1)))
        payload_file = self.space.write("payloads.jsonl", json_lines(payloads))
        self.space.text("import", "texts", rows, "--payloads", payload_file)
        least = POINTS * RANDOM_BYTES_PER_PAYLOAD

        def replica_bytes():
            return self.space.json("describe", "texts")["shards"][0]["replicas"][0]["disk_bytes"]

        wait_until(lambda: least < replica_bytes() < 2 * least)
        self.await_true_figures()
        self.assertGreater(self.node()["disk_bytes"], least)

        # No write to a replica causes this change, and it must be reported all the same.
        (self.folder / "notes").write_bytes(source.randbytes(self.used_bytes()))
        self.await_true_figures()
        self.assertRegex(self.space.text("status"), "DISK +FREE")


if __name__ == "__main__":
    unittest.main()
