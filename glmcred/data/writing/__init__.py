"""Writing files: so that a failure leaves the earlier one whole, and users' text never becomes a formula."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import pyarrow as pa

from glmcred.data.writing.columns import Piece, as_arrow
from glmcred.data.writing.delimited import write_delimited
from glmcred.data.writing.drafts import replacing
from glmcred.data.writing.guard import guard_text, unguard_text
from glmcred.data.writing.workbook import ExactNumber, write_workbook
from glmcred.errors import ModelError

__all__ = ["TABLE_SUFFIXES", "ExactNumber", "guard_text", "replacing", "unguard_text", "write_table", "write_tables"]

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")


def write_table(
    table: Piece, path: str | os.PathLike[str], *, delimiter: str | None = None, decimal: str = "."
) -> None:
    """Write a frame, without its index, or an Arrow table, in the format of the suffix.

    `delimiter` is that of a .csv file, and `decimal` the mark of the numbers in a .csv or .tsv file.
    """
    write_tables([table], path, delimiter=delimiter, decimal=decimal)


def write_tables(
    pieces: Iterable[Piece], path: str | os.PathLike[str], *, delimiter: str | None = None, decimal: str = "."
) -> None:
    """`write_table` for one or more pieces with the same columns. Only for a workbook are they all held at once."""
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in TABLE_SUFFIXES:
        raise ModelError(f"'{path.name}' must end in one of {', '.join(TABLE_SUFFIXES)}.")
    with replacing(path) as draft:
        if suffix == ".parquet":
            _write_parquet(map(as_arrow, pieces), draft)
        elif suffix == ".xlsx":
            write_workbook(pieces, draft)
        else:
            tables = (as_arrow(piece, decimal) for piece in pieces)
            write_delimited(tables, draft, "\t" if suffix == ".tsv" else delimiter or ",", decimal)


def _write_parquet(tables: Iterator[pa.Table], path: Path) -> None:
    from pyarrow import parquet

    first = next(tables)
    with path.open("wb") as file, parquet.ParquetWriter(file, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table if table.schema == first.schema else table.cast(first.schema))
