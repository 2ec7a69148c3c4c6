"""A file whose columns nobody has named, with each as numbers, dates or text."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from glmcred.data.reader import scan_table
from glmcred.data.reader.numerals import is_numeral
from glmcred.errors import DataError, pass_on
from glmcred.pricing.first_spec.values import Column, is_date, is_number

_NO_QUANTITY = re.compile(r"^0[0-9]|^[0-9]{16}|[0-9][-/][0-9]|\.[0-9]{1,2}\.|^[A-Za-z]+[0-9]")
"""A padded or long key, a range, a date or a code."""


def read_all(path: Path, options: Mapping[str, Any]) -> pd.DataFrame:
    """The file, in which a column is numbers or dates in spite of a few cells such as NA."""
    scan = scan_table(path, **options)
    if scan.frame.empty:
        raise DataError(f"'{path.name}' has no rows.", kind="no rows")
    numbers = [column for column in scan.frame.columns if _mostly_numbers(scan.frame[column])]
    if numbers:
        scan = scan_table(path, numbers=numbers, **options)
    for finding in (*scan.notes, *(fault.finding.within(f"In '{path.name}'") for fault in scan.faults)):
        pass_on(finding)
    frame = scan.frame[[column for column in scan.frame.columns if _holds_single_values(scan.frame[column])]]
    dates = [column for column in frame.columns if is_date(frame[column]) and frame[column].dtype.kind != "M"]
    return frame.assign(**_read_dates(path, dates, options)).reset_index(drop=True)


def _holds_single_values(values: Column) -> bool:
    """As against the lists and records that Parquet can hold."""
    return bool(pd.api.types.is_scalar(next(iter(values.dropna().head(1)), None)))


def _read_dates(path: Path, columns: list[str], options: Mapping[str, Any]) -> dict[str, Column]:
    """Those of the columns that are dates. Read together, one can show the others' order of day and month."""
    if not columns:
        return {}
    try:
        frame = scan_table(path, dates=columns, only_named=True, **options).frame
    except DataError as error:
        if len(columns) > 1:
            return {name: dates for column in columns for name, dates in _read_dates(path, [column], options).items()}
        for finding in error.findings:
            pass_on(finding)
        return {}
    return {column: frame[column] for column in columns if frame[column].notna().any()}


def _mostly_numbers(values: Column) -> bool:
    """Whether a column of text is numbers but for at most one cell in a hundred."""
    if is_number(values) or pd.api.types.infer_dtype(values) not in ("string", "decimal"):
        return False
    texts = [str(text) for text in values.dropna().unique()[:1000]]
    numerals = [text for text in texts if is_numeral(text)]
    if any(map(_NO_QUANTITY.search, numerals)):
        return False
    words = set(texts) - set(numerals) - {"NA", "N/A", "NULL", "NaN", "."}
    return bool(numerals) and 100 * values.isin(words).sum() <= len(values) and len(words) < len(numerals)
