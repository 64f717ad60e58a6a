"""Runs a runbook and scores each search against the points of its moment."""

import time
from collections.abc import Iterator
from pathlib import Path

import gorgeous
import numpy as np

from tools.benchmark import runbook
from tools.benchmark.dataset import TRUTH_DEPTH, Dataset, write_truth
from tools.benchmark.measuring import MEMORY_SHARE, Figures
from tools.benchmark.ours import new_cluster
from tools.benchmark.runbook import Delete, Runbook, RunbookError, Search, Step, Upsert
from tools.benchmark.sources import obtain
from tools.benchmark.writing import UPSERT_BATCH, until_taken

SEARCH_SECONDS = 0.5
ABSENT = -1


def truth_file(folder: Path, step_number: int) -> Path:
    return folder / f"truth-{step_number}.bin"


def write_truths(data: Dataset, steps: list[Step], folder: Path) -> dict[int, int]:
    """Writes the exact neighbours for each search. Returns its number of points, by its step."""
    base, queries = data.base(), data.queries()
    row_of_id = np.full(len(base), ABSENT)
    points = {}
    for number, step in enumerate(steps, 1):
        if isinstance(step, Upsert):
            row_of_id[step.ids] = step.rows
        elif isinstance(step, Delete):
            row_of_id[step.ids] = ABSENT
        else:
            ids = np.flatnonzero(row_of_id != ABSENT)
            if len(ids) <= TRUTH_DEPTH:
                raise RunbookError(f"step {number}: a search needs over {TRUTH_DEPTH} points")
            write_truth(truth_file(folder, number), ids, base[row_of_id[ids]], queries)
            points[number] = len(ids)
    return points


def batches(span: range) -> Iterator[range]:
    return (span[at : at + UPSERT_BATCH] for at in range(0, len(span), UPSERT_BATCH))


def write(collection: gorgeous.Collection, base: np.ndarray, step: Upsert | Delete) -> None:
    if isinstance(step, Delete):
        for ids in batches(step.ids):
            until_taken(collection.delete, ids)
    else:
        for ids, rows in zip(batches(step.ids), batches(step.rows), strict=True):
            until_taken(collection.upsert, ids, base[rows])


def run(data: Dataset, book: Runbook, shards: int = 1) -> Figures:
    base = data.base()
    steps = runbook.steps_of(book, len(base))
    searches, written, seconds = [], 0, 0.0
    with new_cluster(data.name) as cluster, gorgeous.connect(cluster.address) as client:
        # Beforehand, so that the cluster gets no rest between a write and the search after it.
        points = write_truths(data, steps, cluster.folder)
        memory = f"{MEMORY_SHARE * 100:g}%"
        cluster.run("create", "--dim", base.shape[1], "--memory", memory, "--shards", shards)
        for number, step in enumerate(steps, 1):
            if isinstance(step, Search):
                truth = truth_file(cluster.folder, number)
                figures = cluster.bench(data, "--truth", truth, seconds=SEARCH_SECONDS)
                searches.append({"step": number, "points": points[number], **figures})
            else:
                start = time.perf_counter()
                write(client.collection("vectors"), base, step)
                seconds += time.perf_counter() - start
                written += len(step.ids)
        imbalance = cluster.run("describe")[0]["imbalance"]
    return {
        "searches": searches,
        "written": written,
        "writing_seconds": seconds,
        "imbalance": imbalance,
    }


def streaming(data: Dataset, shards: int = 1) -> Figures:
    rows = len(data.base())
    return {
        "Sliding window": run(data, runbook.sliding_window(rows), shards),
        "Ordered by cluster": run(
            obtain(f"{data.name}-clustered"), runbook.replacements(rows), shards
        ),
    }
