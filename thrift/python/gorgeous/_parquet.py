"""Reads vectors, ids and payloads from a Parquet file, a batch at a time."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any

import numpy as np

try:
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.parquet as pq
except ImportError as missing:
    raise ImportError("Parquet needs pyarrow: pip install 'gorgeous[parquet]'") from missing

from ._batches import Batch
from ._ids import to_ids
from ._import import Source
from ._json import to_payloads
from .errors import InvalidArgumentError, LimitExceededError

ROWS_PER_READ = 4096
READ_BUFFER_BYTES = 1 << 20


def holds_vectors(kind: Any) -> bool:
    types = pa.types
    if not (types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)):
        return False
    return types.is_floating(kind.value_type) or types.is_integer(kind.value_type)


def holds_ids(kind: Any) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return pa.types.is_integer(kind) or str(kind) in ("string", "large_string", "string_view")


def choose_vector_column(schema: Any, name: str | None) -> str:
    candidates = [field.name for field in schema if holds_vectors(field.type)]
    if not candidates:
        raise InvalidArgumentError(f"no column holds lists of numbers; there are {schema.names}")
    if name is None and len(candidates) == 1:
        return candidates[0]
    if name is None or name not in candidates:
        raise InvalidArgumentError(f"set vector_column to one of {candidates}")
    return name


def choose_id_column(schema: Any, name: str | bool) -> str | None:
    if name is True and "id" in schema.names:
        name = "id"
    if isinstance(name, bool):
        return None
    candidates = [field.name for field in schema if holds_ids(field.type)]
    if name not in candidates:
        raise InvalidArgumentError(
            f"{name!r} is not a column of integers or strings: set id_column to one of "
            f"{candidates}, or to False to number the rows"
        )
    return name


def choose_payload_columns(schema: Any, names: Sequence[str] | bool, taken: list[str]) -> list[str]:
    if isinstance(names, bool):
        return [name for name in schema.names if names and name not in taken]
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        if name not in schema.names:
            raise InvalidArgumentError(f"there is no column {name!r}; there are {schema.names}")
    return names


def read_payloads(batch: Any, columns: list[str], first_row: int) -> list[bytes] | None:
    if not columns:
        return None
    # Data frames write NaN for a missing number, and only NaN differs from itself.
    rows = (
        {name: value for name, value in row.items() if value is not None and value == value}
        for row in batch.select(columns).to_pylist()
    )
    return to_payloads((row or None for row in rows), first_row)


def refuse_nulls(values: Any, column: str, first_row: int, values_per_row: int = 1) -> None:
    if values.null_count > 0:
        row = first_row + values.is_null().index(True).as_py() // values_per_row
        raise InvalidArgumentError(f"row {row} has a null in the column {column!r}")


def read_chunks(
    file: Any, vector_column: str, id_column: str | None, payload_columns: Sequence[str] | bool
) -> Iterator[Batch]:
    first_row, dimension = 0, None
    columns = [vector_column] if id_column is None else [vector_column, id_column]
    fields = choose_payload_columns(file.schema_arrow, payload_columns, columns)
    for batch in file.iter_batches(ROWS_PER_READ, columns=list(dict.fromkeys(columns + fields))):
        if len(batch) == 0:
            continue
        for column in columns:
            refuse_nulls(batch[column], column, first_row)
        lengths = pc.list_value_length(batch[vector_column]).to_numpy()
        dimension = int(lengths[0]) if dimension is None else dimension
        for row in np.flatnonzero(lengths != dimension)[:1]:
            raise InvalidArgumentError(
                f"row {first_row + row} has {lengths[row]} values, but row 0 has {dimension}"
            )
        values = batch[vector_column].flatten()
        refuse_nulls(values, vector_column, first_row, dimension)
        yield Batch(
            values.to_numpy().reshape(len(batch), dimension),
            None if id_column is None else to_ids(batch[id_column].to_pylist(), first_row),
            read_payloads(batch, fields, first_row),
        )
        first_row += len(batch)


@contextmanager
def open_source(
    path: str | os.PathLike[str],
    vector_column: str | None,
    id_column: str | bool,
    payload_columns: Sequence[str] | bool,
) -> Iterator[Source]:
    """Errors about the contents, also from inside the `with`, get the file's name."""
    # Opened here, since pyarrow would take a name such as s3://… for a place on the network.
    with open(path, "rb") as stream:
        try:
            file = pq.ParquetFile(stream, buffer_size=READ_BUFFER_BYTES, pre_buffer=False)
            chunks = read_chunks(
                file,
                choose_vector_column(file.schema_arrow, vector_column),
                choose_id_column(file.schema_arrow, id_column),
                payload_columns,
            )
            if (first := next(chunks, None)) is None or first.vectors is None:
                raise InvalidArgumentError("it has no rows")
            yield Source(file.metadata.num_rows, first.vectors, first.ids, chain([first], chunks))
        except LimitExceededError as error:
            raise LimitExceededError(f"{os.fspath(path)}: {error}") from error
        except (InvalidArgumentError, pa.ArrowInvalid, OSError) as error:
            raise InvalidArgumentError(f"{os.fspath(path)}: {error}") from error
