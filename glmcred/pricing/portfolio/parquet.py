"""A Parquet file of any size, or a folder of them, as one table that is read in pieces."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa

from glmcred.data.reader.parquet import parquet_batches
from glmcred.data.spelling import column_text
from glmcred.data.storage import plain_arrow
from glmcred.errors import DataError, quoted
from glmcred.pricing.portfolio.paths import files_in, is_parquet, refuse_part_of_table

_NO_VALUE = ("__HIVE_DEFAULT_PARTITION__", "NULL")


class ParquetFiles:
    """The files of one table, with the number of rows in each (`lengths`) and of `values` in all."""

    def __init__(self, path: Path) -> None:
        self.path = path
        refuse_part_of_table(path)
        self.files = files_in(path) if path.is_dir() else [path]
        if not self.files:
            raise DataError(f"'{path}' is a folder without files. Name a file, or a folder of Parquet files.")
        shapes = [shape_of(file) for file in self.files]
        if None in shapes:
            raise DataError(
                f"'{self.files[shapes.index(None)]}' is no Parquet file, or a damaged one. A folder must hold Parquet "
                'files and nothing else. In a spec, name other files by a pattern, such as file = "policies/*.csv".'
            )
        self.lengths = [rows for rows, _ in filter(None, shapes)]
        self.values = sum(rows * columns for rows, columns in filter(None, shapes))

    @cached_property
    def schema(self) -> pa.Schema:
        """The types of the columns. One that the files store in unlike types takes the wider, or becomes text."""
        schemas = [next(self._batches_of(file, 1, None)).schema for file in self.files]
        for file, schema in zip(self.files, schemas, strict=True):
            differing = sorted({*schemas[0].names} ^ {*schema.names})
            if differing:
                raise DataError(
                    f"Only one of '{self.files[0]}' and '{file}' has {quoted(differing)}. Give all the same columns."
                )
            twice = sorted({name for name in schema.names if schema.names.count(name) > 1})
            if twice:
                raise DataError(f"'{file}' has several columns called {quoted(twice)}. Rename all but one.")
        return _common_schema(schemas)

    def pieces(self, rows: int, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """All rows in their order, about `rows` at a time. Small files share a piece."""
        schema = pa.schema(map(self.schema.field, columns or self.schema.names))
        waiting: list[pa.Table] = []
        size = 0
        for file in self.files:
            for batch in self._batches_of(file, rows, schema.names):
                if size + len(batch) > rows and size:
                    yield pa.concat_tables(waiting)
                    waiting = []
                    size = 0
                waiting.append(_in_types(batch, schema, file))
                size += len(batch)
        yield pa.concat_tables(waiting)

    def _batches_of(self, file: Path, rows: int, columns: Sequence[str] | None) -> Iterator[pa.Table]:
        """One file's rows. Each subfolder name=value that it lies in, below the one named, gives a column of text."""
        pairs = (folder.partition("=") for folder in file.relative_to(self.path).parts[:-1])
        given = {unquote(name): unquote(value) for name, sign, value in pairs if name and sign}
        stored = [name for name in columns or () if name not in given]
        for batch in parquet_batches(file, rows, stored or None):
            for name, value in given.items():
                if name in batch.column_names:
                    batch = batch.drop_columns([name])
                cell = pa.scalar(None if value in _NO_VALUE else value, pa.string())
                batch = batch.append_column(name, pa.repeat(cell, len(batch)))
            yield batch


def shape_of(path: Path) -> tuple[int, int] | None:
    """The rows and columns of a sound Parquet file. Of any other file the reader says what it is."""
    if not is_parquet(path):
        return None
    from pyarrow import parquet

    try:
        with path.open("rb") as file:
            found = parquet.read_metadata(file)
    except (pa.ArrowException, OSError, ValueError):
        return None
    return found.num_rows, found.num_columns


def in_common_types(tables: Iterator[pa.Table], name: str, *, all_at_once: bool) -> Iterator[pa.Table]:
    """Tables with the same columns, for one Parquet file. Unless they fit in memory, the first sets the types."""
    seen = list(tables) if all_at_once else [next(tables)]
    schema = _common_schema([table.schema for table in seen])
    return (_in_types(table, schema, name) for table in chain(seen, tables))


def _common_schema(schemas: Sequence[pa.Schema]) -> pa.Schema:
    return pa.schema((name, _common([each.field(name).type for each in schemas])) for name in schemas[0].names)


def _in_types(table: pa.Table, schema: pa.Schema, file: Path | str) -> pa.Table:
    return pa.table([_cast(table[field.name], field, file) for field in schema], schema=schema)


def _common(kinds: Sequence[pa.DataType]) -> pa.DataType:
    different = list(dict.fromkeys(kind for kind in kinds if kind != pa.null())) or [pa.null()]
    if len(different) > 1 and pa.float32() in different:
        return pa.large_string()  # Widened, a stored 0.7 would fall below an edge at 0.7.
    try:
        return pa.unify_schemas([pa.schema([("", kind)]) for kind in different], promote_options="permissive").types[0]
    except pa.ArrowException:
        return pa.large_string()


def _cast(column: pa.ChunkedArray, field: pa.Field, file: Path | str) -> pa.ChunkedArray:
    if column.type == field.type:
        return column
    if field.type == pa.large_string():
        column = pa.chunked_array([column_text(plain_arrow(column).combine_chunks())])
    try:
        return column.cast(field.type)
    except pa.ArrowException:
        raise DataError(
            f"'{file}' stores '{field.name}' as {column.type}, and its values do not fit the type of the other files. "
            "Export all with the same types."
        ) from None
