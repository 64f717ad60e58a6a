"""Writes points as JSON Lines."""

import json
import os
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import chain
from typing import Any, TextIO

import numpy as np

from ._arguments import Array
from ._reads import unpack
from .models import Id


def to_line(id: Id, vector: Array | None, payload: str) -> str:
    fields = [f'"id":{json.dumps(id, ensure_ascii=False)}']
    if vector is not None:
        # numpy prints the fewest digits that give the same float32 back.
        values = vector.astype(np.float32) if vector.dtype.kind == "f" else vector.tolist()
        fields.append(f'"vector":[{",".join(map(str, values))}]')
    if payload:
        fields.append(f'"payload":{payload}')  # As stored, so that numbers keep every digit.
    return f"{{{','.join(fields)}}}\n"


def export(pages: Iterator[Any], to: str | os.PathLike[str] | TextIO) -> int:
    # Fetch before opening the file, so that a wrong name or filter leaves an older one alone.
    first = next(pages)
    count = 0
    with (
        open(to, "w", encoding="utf-8", newline="\n")
        if isinstance(to, str | os.PathLike)
        else nullcontext(to)
    ) as stream:
        for page in chain([first], pages):
            lines = [to_line(*point) for point in unpack(page)]
            stream.writelines(lines)
            count += len(lines)
    return count
