"""The one reader of tables: CSV and its kin, xlsx and Parquet, as people save them."""

import pandas as pd

from glmcred.data.reader.grid import Fault
from glmcred.data.reader.scan import Location, Names, Scan, as_names, column_names, scan_table
from glmcred.errors import ModelError, quoted, warn

__all__ = ["Fault", "Scan", "column_names", "read_table", "scan_table"]


def read_table(
    path: Location,
    *,
    text: Names = (),
    numbers: Names = (),
    dates: Names = (),
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> pd.DataFrame:
    """Read a CSV or TSV file (also gzipped), an xlsx workbook or a Parquet file.

    Columns named in `text` are kept as written, but for surrounding spaces. Those in `numbers` and `dates` must
    hold such, or be empty. Names are matched in spite of spaces and letter case, and come back as asked for.
    Other columns become numbers only where nothing is lost by it. The index holds the file's line numbers.

    `sheet`, `encoding`, `delimiter`, `decimal` and `day_first` are found from the file; an error says when one is
    needed. All faulty cells are reported in one `DataError`. Title rows and totals are left out, with a warning.
    """
    text, numbers, dates = as_names(text, "text"), as_names(numbers, "numbers"), as_names(dates, "dates")
    if twice := sorted({*text} & {*numbers} | {*text} & {*dates} | {*numbers} & {*dates}):
        raise ModelError(f"Name {quoted(twice)} in only one of text, numbers and dates.")
    scan = scan_table(
        path,
        text=text,
        numbers=numbers,
        dates=dates,
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        day_first=day_first,
    )
    scan.refuse_faults()
    for note in scan.notes:
        warn(note)
    return scan.frame
