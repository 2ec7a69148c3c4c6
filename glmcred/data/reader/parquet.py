"""Parquet files and Arrow tables. Their columns have types already, but go through the same checks as text."""

import importlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glmcred.data.reader.files import damaged, require_few_columns
from glmcred.data.reader.grid import ColumnCells, Grid, distinct
from glmcred.data.reader.numerals import number_text
from glmcred.data.spelling import column_text, rewritten
from glmcred.data.storage import plain_arrow
from glmcred.errors import DataError

MOST_CELLS = 2_000_000_000


def read_parquet(content: bytes, name: str) -> Grid:
    with _opened(pa.BufferReader(content), name) as file:
        cells = file.metadata.num_rows * file.metadata.num_columns
        if cells > MOST_CELLS:
            raise DataError(f"'{name}' has {cells:,} cells; the limit is {MOST_CELLS:,}. Export fewer columns.")
        table = file.read()
        table.validate(full=True)
        return grid_of(_with_index(table, _row_numbers(file), 0), name)


def parquet_batches(path: Path, rows: int, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
    """A file's `columns`, or all of them, in pieces of at most `rows`. A file without rows gives an empty piece."""
    with _opened(path, path.name) as file:
        index = {name: keys for name, keys in _row_numbers(file).items() if columns is None or name in columns}
        stored = None if columns is None else [name for name in columns if name not in index]
        start = 0
        # One row group at a time, since Arrow otherwise holds on to all that it has read.
        for group in range(file.num_row_groups):
            for batch in file.iter_batches(rows, [group], stored):
                batch.validate(full=True)
                yield _with_index(pa.Table.from_batches([batch]), index, start)
                start += len(batch)
        if start == 0:
            yield _with_index(file.read(stored), index, 0)


@contextmanager
def _opened(source: Any, name: str) -> Iterator[Any]:
    from pyarrow import parquet

    # Until pandas has told Arrow of its periods, the year 2022 reads as 52.
    importlib.import_module("pandas.core.arrays.arrow.extension_types")
    try:
        # In nanoseconds, Spark's and Hive's 9999-12-31 would wrap around to 1816.
        with parquet.ParquetFile(source, coerce_int96_timestamp_unit="us") as file:
            require_few_columns(file.metadata.num_columns, name)
            yield file
    except DataError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise damaged(name, "Parquet file", error) from None


def _row_numbers(file: Any) -> dict[str, range]:
    """The columns that pandas saved as a note of their start and step: named indexes of consecutive keys."""
    try:
        indexes = [each for each in file.schema_arrow.pandas_metadata["index_columns"] if isinstance(each, dict)]
        keys = {each["name"]: range(each["start"], each["stop"], each["step"]) for each in indexes if each["name"]}
    except (TypeError, LookupError, ValueError):
        return {}
    taken = file.schema_arrow.names
    # The note outlives a change to the rows.
    return {str(name): own for name, own in keys.items() if name not in taken and len(own) == file.metadata.num_rows}


def _with_index(table: pa.Table, index: dict[str, range], start: int) -> pa.Table:
    """A piece that begins at row `start`, with its part of each index as a column."""
    rows = len(table)
    for name, keys in index.items():
        column = pa.array(keys.start + keys.step * np.arange(start, start + rows))
        table = table.append_column(name, column) if table.num_columns else pa.table({name: column})
    return _without_unnamed_index(table)


def _without_unnamed_index(table: pa.Table) -> pa.Table:
    """pandas saves an index without a name as a column."""
    return table.select([at for at, name in enumerate(table.column_names) if not name.startswith("__index_level_")])


def grid_of(table: pa.Table, name: str) -> Grid:
    table = _without_unnamed_index(table)
    return Grid(name, table.column_names, list(map(_cells, table.columns)), np.arange(1, len(table) + 1), noun="row")


def is_text(kind: pa.DataType) -> bool:
    """Whether a column is plain text. Categories in an order of their own are not."""
    if pa.types.is_dictionary(kind) and not kind.ordered:
        kind = kind.value_type
    return str(kind) in ("string", "large_string", "string_view")


def _cells(original: pa.ChunkedArray) -> ColumnCells:
    values = plain_arrow(original)
    if pa.types.is_nested(values.type) or pa.types.is_null(values.type):
        values = pa.chunked_array([column_text(values.combine_chunks())])
    codes, found = distinct(values)
    return ColumnCells.of(codes, _texts(found), not is_text(values.type) and "binary" not in str(values.type), original)


def _texts(values: pa.Array) -> pa.Array:
    """Each value as a workbook or a CSV file would give it, so that keys agree across formats."""
    texts = column_text(values)
    if pa.types.is_decimal(values.type):
        return pc.replace_substring_regex(texts, r"\.0*$|(\.[0-9]*[1-9])0+$", r"\1")
    if pa.types.is_floating(values.type):
        numbers = values.to_numpy(zero_copy_only=False)
        odd = (np.abs(numbers) >= 1e15) | ((numbers == 0) & np.signbit(numbers))
        return rewritten(texts, odd, lambda text: number_text(float(text)))
    return texts
