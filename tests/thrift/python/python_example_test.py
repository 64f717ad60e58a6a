"""The worked example, with its real model and passages."""

import os
import subprocess
import sys
import unittest
from pathlib import Path

from tests.tools.harness import Workspace

EXAMPLE = Path(__file__).parents[3] / "thrift/python/examples/ask_about_food.py"


class ExampleTest(unittest.TestCase):
    def test_questions_in_plain_words_find_their_answers(self):
        space = Workspace(self.addCleanup)
        space.up("--nodes", 1)
        for question, answer in [
            ("a flat Italian bread baked with tomato and cheese", "pizza"),
            ("what sweet liquid do bees make?", "honey"),
        ]:
            done = subprocess.run(
                [sys.executable, EXAMPLE, question],
                env={**os.environ, "GORGEOUS_COORDINATOR": space.address},
                capture_output=True,
                text=True,
            )
            if done.returncode != 0 and "in hf_hub_download" in done.stderr:
                self.skipTest(f"the model cannot be downloaded: {done.stderr.splitlines()[-1]}")
            self.assertEqual(done.returncode, 0, done.stderr)
            self.assertIn(answer, done.stdout)
        self.assertEqual(space.text("count", "food"), "2573\n")


if __name__ == "__main__":
    unittest.main()
