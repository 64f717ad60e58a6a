"""The Python package installs from a wheel and from a git URL, away from this checkout."""

import os
import shutil
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

from tests.tools.harness import Workspace

THRIFT = Path(__file__).parents[3] / "thrift"
PROGRAM = """
import gorgeous, sys
points = gorgeous.connect(sys.argv[1]).collection("points")
points.import_vectors([[0, 0], [3, 4]])
print(gorgeous.__version__, points.search([3, 3]).ids)
"""


class InstallTest(unittest.TestCase):
    def setUp(self):
        self.space = Workspace(self.addCleanup)
        self.space.up("--nodes", 1)
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        shutil.copytree(THRIFT, self.folder / "source/thrift", symlinks=True)
        self.call(sys.executable, "-m", "venv", "venv")

    def call(self, *command):
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        done = subprocess.run(
            command, cwd=self.folder, env=environment, capture_output=True, text=True
        )
        self.assertEqual(done.returncode, 0, done.stderr)
        return done.stdout

    def assert_installs_and_searches(self, requirement):
        self.call("venv/bin/pip", "install", "--no-compile", requirement)
        shutil.rmtree(self.folder / "source")
        version = self.space.text("--version").split()[-1]
        output = self.call("venv/bin/python", "-c", PROGRAM, self.space.address)
        self.assertEqual(output, f"{version} [1, 0]\n")
        self.assertTrue(list(self.folder.glob("venv/lib/*/site-packages/gorgeous/py.typed")))

    def test_from_a_wheel(self):
        self.call("venv/bin/pip", "wheel", "--no-deps", "source/thrift/python")
        (wheel,) = self.folder.glob("gorgeous-*-py3-none-any.whl")
        self.assert_installs_and_searches(wheel)

    def test_from_a_git_url(self):
        git = ("git", "-C", "source", "-c", "user.name=test", "-c", "user.email=test@localhost")
        for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Add the source"]):
            self.call(*git, *words)
        url = (self.folder / "source").as_uri()
        self.assert_installs_and_searches(f"git+{url}#subdirectory=thrift/python")


if __name__ == "__main__":
    unittest.main()
