"""Runbooks in the format of big-ann-benchmarks' streaming track: lists of writes and searches.

That format calls a point's id its *tag*, and a row of the set an *id*. Here they have their usual
names. A runbook is a mapping from the numbers 1, 2, ... to steps:

    {"operation": "insert", "start": 0, "end": 100}     each row under its own number
    {"operation": "delete", "start": 0, "end": 50}
    {"operation": "replace", "tags_start": 50, "tags_end": 60, "ids_start": 100, "ids_end": 110}
    {"operation": "search"}
"""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

Runbook = dict[Any, Any]

# Each write of our own runbooks covers one of this many equal slices of the set.
SLICES = 20


class RunbookError(ValueError):
    pass


@dataclass(frozen=True)
class Upsert:
    ids: range
    rows: range


@dataclass(frozen=True)
class Delete:
    ids: range


@dataclass(frozen=True)
class Search:
    pass


Step = Upsert | Delete | Search


def _range_in(entry: dict[object, object], prefix: str, rows: int) -> range:
    start, end = entry.get(f"{prefix}start"), entry.get(f"{prefix}end")
    if type(start) is not int or type(end) is not int or not 0 <= start <= end <= rows:
        raise RunbookError(
            f"{prefix}start is {start!r} and {prefix}end is {end!r}, "
            f"but they must be whole numbers in order, from 0 to the set's {rows} rows"
        )
    return range(start, end)


def _step_of(entry: object, rows: int) -> Step:
    match entry:
        case {"operation": "insert", **fields}:
            span = _range_in(fields, "", rows)
            return Upsert(span, span)
        case {"operation": "delete", **fields}:
            return Delete(_range_in(fields, "", rows))
        case {"operation": "replace", **fields}:
            step = Upsert(_range_in(fields, "tags_", rows), _range_in(fields, "ids_", rows))
            if len(step.ids) != len(step.rows):
                raise RunbookError(f"it has {len(step.ids)} tags, but {len(step.rows)} ids")
            return step
        case {"operation": "search"}:
            return Search()
    raise RunbookError("its operation must be insert, delete, replace or search")


def steps_of(runbook: Runbook, rows: int) -> list[Step]:
    """Checks the runbook against a set of `rows`. Other keys, such as max_pts, are ignored."""
    numbers = sorted(key for key in runbook if type(key) is int)
    if not numbers or numbers != list(range(1, len(numbers) + 1)):
        raise RunbookError("the steps must be numbered 1, 2, 3 and so on, without gaps")
    steps = []
    for number in numbers:
        try:
            steps.append(_step_of(runbook[number], rows))
        except RunbookError as error:
            raise RunbookError(f"step {number}: {error}") from None
    return steps


def read(path: Path, set_name: str) -> Runbook:
    """A file holds runbooks by the names of their sets. If it has only one, any name will do."""
    try:
        by_set = yaml.safe_load(path.read_bytes())
    except (OSError, yaml.YAMLError) as error:
        raise RunbookError(f"cannot read it: {error}") from None
    if not isinstance(by_set, dict) or not all(isinstance(each, dict) for each in by_set.values()):
        raise RunbookError("it must map the names of sets to their steps")
    if set_name not in by_set and len(by_set) != 1:
        raise RunbookError(f"it has no runbook for {set_name}, only for {[*by_set]}")
    return dict(by_set[set_name] if set_name in by_set else next(iter(by_set.values())))


def _slices(rows: int) -> list[range]:
    return [range(*ends) for ends in pairwise(rows // SLICES * i for i in range(SLICES + 1))]


def _entry(operation: str, span: range) -> dict[str, Any]:
    return {"operation": operation, "start": span.start, "end": span.stop}


def _with_searches(rounds: list[list[dict[str, Any]]]) -> Runbook:
    entries = (entry for writes in rounds for entry in (*writes, {"operation": "search"}))
    return dict(enumerate(entries, 1))


def sliding_window(rows: int) -> Runbook:
    """Inserts the slices in turn. Once half are in, each insert pushes the oldest one out."""
    slices = _slices(rows)
    old, new = slices[: SLICES // 2], slices[SLICES // 2 :]
    filling = [[_entry("insert", span)] for span in old]
    sliding = [[_entry("insert", b), _entry("delete", a)] for a, b in zip(old, new, strict=True)]
    return _with_searches(filling + sliding)


def replacements(rows: int) -> Runbook:
    """Inserts half the slices in turn, and then gives their points the rows of the other half."""
    slices = _slices(rows)
    old, new = slices[: SLICES // 2], slices[SLICES // 2 :]
    filling = [[_entry("insert", span)] for span in old]
    replacing = [
        [
            {
                "operation": "replace",
                **{"tags_start": a.start, "tags_end": a.stop},
                **{"ids_start": b.start, "ids_end": b.stop},
            }
        ]
        for a, b in zip(old, new, strict=True)
    ]
    return _with_searches(filling + replacing)
