"""Parquet files. Their columns have types already, but go through the same checks as text."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glmcred.data.reader.files import damaged, require_few_columns
from glmcred.data.reader.grid import Cells, Grid, distinct
from glmcred.data.reader.numerals import matches, number_text
from glmcred.errors import DataError

MOST_CELLS = 2_000_000_000


def read_parquet(content: bytes, name: str) -> Grid:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        rows, width = file.metadata.num_rows, file.metadata.num_columns
        require_few_columns(width, name)
        if rows * width > MOST_CELLS:
            raise DataError(f"'{name}' has {rows * width:,} cells; the limit is {MOST_CELLS:,}. Export fewer columns.")
        table = file.read()
        table.validate(full=True)
        # pandas saves an index without a name as a column.
        places = [place for place, column in enumerate(table.column_names) if not column.startswith("__index_level_")]
        header = [table.column_names[place] for place in places]
        columns = [_cells(table.column(place)) for place in places]
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise damaged(name, "Parquet file", error) from None
    return Grid(name, header, columns, np.arange(1, table.num_rows + 1), noun="row")


def is_text(kind: pa.DataType) -> bool:
    """Categories in an order of their own count as a type."""
    if pa.types.is_dictionary(kind) and not kind.ordered:
        kind = kind.value_type
    return str(kind) in ("string", "large_string", "string_view")


def _cells(original: pa.ChunkedArray) -> Cells:
    values = original.cast(original.type.value_type) if pa.types.is_dictionary(original.type) else original
    if is_text(values.type):
        values = values.cast(pa.large_string())
    try:
        codes, found = distinct(values)
        texts = _texts(found)
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        # Lists, records and raw bytes have no text in Arrow.
        codes = np.arange(len(values))
        texts = pa.array(["" if value is None else str(value) for value in values.to_pylist()], pa.large_string())
    return Cells.of(codes, texts, not is_text(values.type), original)


def _texts(values: pa.Array) -> pa.Array:
    """Each value as a workbook or a CSV file would give it, so that keys agree across formats."""
    kind = values.type
    if pa.types.is_timestamp(kind):
        local = pc.local_timestamp(values) if kind.tz else values
        return pc.replace_substring_regex(
            local.cast(pa.large_string()), r"( 00:00:00)?(\.0+)?$", "", max_replacements=1
        )
    texts = values.cast(pa.large_string())
    if pa.types.is_boolean(kind):
        return pc.ascii_upper(texts)
    if pa.types.is_decimal(kind):
        return pc.replace_substring_regex(texts, r"\.0*$|(\.[0-9]*[1-9])0+$", r"\1")
    if pa.types.is_floating(kind):
        texts = pc.if_else(pc.is_nan(values), "", texts).fill_null("")
        odd = matches(texts, r"e|^-0$|^-?0\.0000")
        plain = [number_text(float(text)) for text in texts.filter(odd).to_pylist()]
        return pc.replace_with_mask(texts, pa.array(odd), pa.array(plain, pa.large_string()))
    return texts
