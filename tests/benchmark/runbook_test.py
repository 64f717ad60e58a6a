"""The benchmark's streaming runbooks."""

import os
import tempfile
import unittest
from pathlib import Path
from unittest import mock

import numpy as np

from tools.benchmark import runbook, streaming
from tools.benchmark.dataset import Dataset
from tools.benchmark.runbook import Delete, RunbookError, Search, Upsert

FILE = """
random-s:
  max_pts: 400
  1: {operation: "insert", start: 0, end: 400}
  2: {operation: "search"}
  3: {operation: "delete", start: 0, end: 100}
  4: {operation: "replace", tags_start: 100, tags_end: 300, ids_start: 400, ids_end: 600}
  5: {operation: "search"}
  gt_url: "none"
"""
ROWS = 600
BAD_STEPS = {
    "operation must be": {"operation": "update"},
    "step 1: start is 5 and end is 4": {"operation": "insert", "start": 5, "end": 4},
    "the set's 600 rows": {"operation": "delete", "start": 0, "end": 601},
    "start is None": {"operation": "insert", "end": 4},
    "start is '0'": {"operation": "insert", "start": "0", "end": 4},
    "2 tags, but 3 ids": {
        "operation": "replace",
        **{"tags_start": 0, "tags_end": 2, "ids_start": 0, "ids_end": 3},
    },
}


class RunbookTest(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.enterContext(mock.patch.dict(os.environ, GORGEOUS_BENCH_CACHE=str(self.folder)))

    def read(self, text):
        path = self.folder / "runbook.yaml"
        path.write_text(text)
        return runbook.read(path, "small")

    def test_a_file_gives_its_steps_in_order(self):
        self.assertEqual(
            runbook.steps_of(self.read(FILE), ROWS),
            [
                Upsert(range(400), range(400)),
                Search(),
                Delete(range(100)),
                Upsert(range(100, 300), range(400, 600)),
                Search(),
            ],
        )
        self.assertEqual(self.read(FILE + "small: {max_pts: 7}"), {"max_pts": 7})

    def test_a_bad_runbook_is_refused_with_the_cause(self):
        for cause, entry in BAD_STEPS.items():
            with self.assertRaisesRegex(RunbookError, cause):
                runbook.steps_of({1: entry}, ROWS)
        with self.assertRaisesRegex(RunbookError, "without gaps"):
            runbook.steps_of({1: {"operation": "search"}, 3: {"operation": "search"}}, ROWS)
        files = {"cannot read": "a: [", "must map": "- 1", "no runbook for": FILE + "other: {}"}
        for cause, text in files.items():
            with self.assertRaisesRegex(RunbookError, cause):
                self.read(text)

    def test_our_own_runbooks_write_every_row_once(self):
        for make in (runbook.sliding_window, runbook.replacements):
            steps = runbook.steps_of(make(ROWS), ROWS)
            rows = [row for step in steps if isinstance(step, Upsert) for row in step.rows]
            self.assertEqual(rows, list(range(ROWS)))
            self.assertEqual(steps.count(Search()), runbook.SLICES)

    def test_each_search_is_scored_against_the_points_of_its_moment(self):
        vectors = np.random.default_rng(1).normal(size=(ROWS + 40, 8))
        data = Dataset("small")
        data.write(vectors[:ROWS], vectors[ROWS:])
        result = streaming.run(data, self.read(FILE))
        # So few points are scanned, so any miss would be the truth's fault.
        self.assertEqual(
            [(each["step"], each["points"], each["recall"]) for each in result["searches"]],
            [(2, 400, 1), (5, 300, 1)],
        )
        self.assertEqual(result["written"], 700)


if __name__ == "__main__":
    unittest.main()
