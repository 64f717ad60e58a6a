"""schemathesis makes up requests from the OpenAPI file, and checks each reply against it."""

import os
import subprocess
import sys
import unittest
from pathlib import Path

from tests.rest.support import OPERATIONS, RestTest

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_schema_conformance",
    "negative_data_rejection",
    "unsupported_method",
]
SEED = os.environ.get("SCHEMATHESIS_SEED", "1")


class SchemathesisTest(RestTest):
    nodes = 2

    def test_no_reply_differs_from_the_file(self):
        points = [{"id": i, "vector": [i, 1], "payload": {"n": i}} for i in range(100)]
        self.call("PUT", "collections/books", dimension=2)
        self.call("PUT", "collections/books/points", points=points)
        outcomes = self.space.path / "outcomes"
        # One wrong method for each path is enough.
        self.space.write("schemathesis.toml", b'phases.coverage.unexpected-methods = ["PATCH"]')
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"http://{self.web.host}:{self.web.port}/openapi.json",
            f"--checks={','.join(CHECKS)}",
            f"--seed={SEED}",
            "--phases=examples,coverage,fuzzing",
            "--max-examples=5",
            "--generation-database=none",
            "--no-color",
        ]
        variables = {
            "SCHEMATHESIS_HOOKS": "tests.rest.schemathesis_hooks",
            "COORDINATOR_ADDRESS": self.space.address,
            "OUTCOMES_FILE": str(outcomes),
            "NO_PROXY": "*",
            "PYTHONDONTWRITEBYTECODE": "1",
        }
        done = subprocess.run(
            command,
            cwd=self.space.path,
            env=os.environ | variables,
            capture_output=True,
            text=True,
        )
        print(done.stdout, done.stderr)
        self.assertEqual(done.returncode, 0)

        # Each operation's successful reply was checked, but that of the file, which it skips, and
        # those that a healthy cluster refuses.
        seen = [line.split() for line in outcomes.read_text().splitlines()]
        succeeded = {operation for operation, status in seen if status == "200"}
        operations = {operation["operationId"] for operation in OPERATIONS.values()}
        self.assertEqual(operations - succeeded, {"openApi", "promoteReplica", "recoverCatalog"})


if __name__ == "__main__":
    unittest.main()
