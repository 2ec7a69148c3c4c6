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

    Notes
    -----
    A column that is not named stays text if it holds `01234`, `NA`, `3+`, a number of 16 digits or more, or both `1.1`
    and `1.10`. A column without a name is called `column 3`, and a second `area` is `area (2)`. Unicode is recognised;
    another encoding is guessed, and a warning shows some words as they were read. A Stata value has its label, unless
    the column is wanted as numbers.

    Numbers. `1,234.50`, `1.234,50`, `1 234,50`, `1'234.50`, `$5` and `CHF 5` are numbers, and `(5.00)` and `5.00-` are
    negative. In a column of `numbers`, `12.5%` is 0.125, and `NA`, `NULL` and `.` are missing. Durations are refused,
    since they could mean years or days. The first of these that applies settles what `1,234` is:

    - `decimal`.
    - Other cells of the column, such as `0,5`. Less than one cell in twenty does not make fractions of the rest.
    - In a comma-separated file, `1.234` is a fraction, unless other columns of `numbers` have decimal commas.
    - The file's other numeric columns, if they agree. One that is not named may hold codes, so it cannot overrule the
      habit of points with commas, and of commas with semicolons.

    Dates. `2024-03-25`, `20240325`, `25.03.2024`, `25MAR2024`, `Monday, March 25, 2024` and the timestamps of the
    common databases are dates, with the months' names in most West European languages. A time of day is kept, and a
    time zone is ignored. Months such as `Mar-24` give their first days. A count of days such as `45292` is a date only
    in a workbook, since spreadsheets and SAS count from different years. The order of day and month comes from a date
    such as `25/03/2024` in the column, or else in another column of dates. A year of two digits comes last and lies
    from 1969 to 2068, with a warning if it seems to come first or lands over five years ahead.

    Totals. A total, such as a pivot table or a database's `ROLLUP` writes, shows three signs: a label, gaps where
    policies have values, and figures that are the sum of other rows. One is seldom enough, since Total is also a cover.

    - A label or gaps, with figures that add up, make a total. So does a last row with sums beyond chance.
    - A label at the row's start, with gaps and no other text, makes a total even if it is out of date. With figures of
      an ordinary size in every column the row is data, with a warning.
    - Complete rows without a label, each the sum of the rows next to it, are data, with a warning. They are subtotals
      if a grand total leaves them out.
    - A last row with a label, whose figures are far above the others' but not their sum, is a fault.
    - A row of `Total loss`, or a complete row that holds `Total` and sums nothing, is data.

    Workbooks. `sheet` is needed if several visible sheets hold something, unless just one has all the named columns. A
    label that is merged down holds for each of its rows; a merged amount counts once, with a warning. A header may have
    two rows: `Claims` over `count` gives the column `Claims count`.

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
