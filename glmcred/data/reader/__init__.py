"""The one reader of tables: CSV and its kin, xlsx and Parquet, as people save them."""

import pandas as pd

from glmcred.data.reader.grid import Fault
from glmcred.data.reader.scan import Location, Names, Scan, as_names, column_names, scan_table
from glmcred.errors import ModelError, pass_on, quoted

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
    """Read a table as a spreadsheet, a database or SAS saved it.

    Titles, totals and notes are left out, with a warning. The last five arguments are found from the file, and an
    error says when one is needed. Names match in spite of spaces, underscores, letter case and quotation marks, and
    come back as asked for.

    Parameters
    ----------
    path : str or Path
        A CSV or TSV file (also gzipped), an xlsx workbook, a Parquet file, or a data set of SAS or Stata. The content
        decides, not the suffix.
    text : str or list of str, optional
        Keys and levels: columns to keep as written, but for surrounding spaces.
    numbers : str or list of str, optional
        Columns whose cells must be numbers, or missing. Other columns become numbers only where nothing is lost by it.
    dates : str or list of str, optional
        Columns whose cells must be dates, or missing.
    sheet : str or int, optional
        A sheet's name, or its number from 1.
    encoding : str, optional
        Such as "cp1252". A byte-order mark overrules it.
    delimiter : str, optional
        One sign, or "tab".
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    day_first : bool, optional
        Whether 01/02/2024 is 1 February.

    Returns
    -------
    pandas.DataFrame
        The rows of data, with their line numbers in the file as the index. If any cells are faulty, one `DataError`
        reports them all.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import glmcred as gc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "policies.csv")
    ...     _ = path.write_text("Postcode;Sum insured;Start\\n01067;12.500,50;31.01.2024\\n")
    ...     gc.read_table(path, text="postcode", numbers="sum_insured", dates="start")  # doctest: +NORMALIZE_WHITESPACE
         postcode  sum_insured      start
    line
    2       01067      12500.5 2024-01-31
    """
    text = as_names(text, "text")
    numbers = as_names(numbers, "numbers")
    dates = as_names(dates, "dates")
    twice = sorted({*text} & {*numbers} | {*text} & {*dates} | {*numbers} & {*dates})
    if twice:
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
        pass_on(note)
    return scan.frame
