"""Checks at the edge: from the columns of a user's frame to clean arrays."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats
from glmcred.data.engine import engine_of
from glmcred.data.storage import from_arrow, plain_series, widened
from glmcred.errors import DataError, ModelError, counted, listed, quoted, suggestion

TALLY = object()
"""The name of an index that holds how many of an engine's rows each row stands for."""


class Observations(NamedTuple):
    """Each row's response as a total, and its volume. A row without volume has a total of 0."""

    total: Floats
    volume: Floats


def as_frame(data: Any, columns: Iterable[str] | None = None) -> pd.DataFrame:
    """A pandas frame without a copy; of a Polars or Arrow one, a copy of `columns` (or of all)."""
    wanted = None if columns is None else list(dict.fromkeys(_names(columns)))
    if isinstance(data, pd.DataFrame):
        return _without_arrow_types(data, wanted)
    if engine := engine_of(data):
        raise DataError(
            "This needs the rows in memory, but the data is in an engine. Fetch them, or a sample of them, with "
            f"{'.df()' if engine == 'duckdb' else '.toPandas()'}."
        )
    import narwhals

    frame = narwhals.from_native(data, pass_through=True)
    if not isinstance(frame, narwhals.DataFrame | narwhals.LazyFrame):
        raise DataError(
            f"The data is a {type(data).__name__}, not a data frame. Pass a pandas, Polars or Arrow "
            "frame; glmcred.read_table reads one from a file."
        )
    if wanted is not None:
        require_columns(frame, wanted)
        frame = frame.select(wanted) if wanted else frame
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    # Arrow has no whole numbers of 128 bits. As text they keep every digit.
    wide = [name for name, kind in frame.schema.items() if kind in (narwhals.Int128, narwhals.UInt128)]
    table = (frame.with_columns(narwhals.col(wide).cast(narwhals.String)) if wide else frame).to_arrow()
    converted = pd.DataFrame(dict(enumerate(map(from_arrow, table.columns))), pd.RangeIndex(len(table)), copy=False)
    converted.columns = pd.Index(table.column_names)
    return converted


def _without_arrow_types(frame: pd.DataFrame, wanted: list[str] | None) -> pd.DataFrame:
    """pandas holds any of Arrow's types, but cannot so much as pick rows from some."""
    places = [place for place, kind in enumerate(frame.dtypes) if isinstance(kind, pd.ArrowDtype)]
    if places:
        frame = frame.copy(deep=False)
    for place in places:
        if wanted is None or frame.columns[place] in wanted or "view" in str(frame.dtypes.iloc[place]):
            frame.isetitem(place, plain_series(frame.iloc[:, place]).array)
    return frame


def column_of(frame: pd.DataFrame, column: str) -> "pd.Series[Any]":
    """A column in one of pandas' plain types."""
    # The check lists all the frame's columns, so it waits until there is something to explain.
    if not isinstance(column, str) or not isinstance(series := frame.get(column), pd.Series):
        require_columns(frame, [column])
        series = frame[column]
    return plain_series(series)


def require_columns(frame: Any, columns: Iterable[str]) -> None:
    present = frame.columns.tolist() if isinstance(frame, pd.DataFrame) else list(frame.columns)
    for column in _names(columns):
        if column not in present:
            raise DataError(f"The data has no column '{column}'.{suggestion(column, present)}")
        if present.count(column) > 1:
            raise DataError(f"The data has {present.count(column)} columns called '{column}'. Rename them.")


def _names(columns: Iterable[str]) -> list[str]:
    """pandas also has numbers and tuples for names, but nothing that cannot be hashed or that has a shape."""
    names = list(columns)
    for name in names:
        if not isinstance(name, Hashable) or len(getattr(name, "shape", ())) > 0:
            raise ModelError(
                f"A column is given by its name, in quotes, not as a {type(name).__name__}. "
                "Put the values in a column of the data, and give the name of that column."
            )
    return names


def name_rows(frame: pd.DataFrame, faulty: Bools) -> str:
    """'rows 17, 902', by index label; 'lines 17, 902' if the index holds a file's line numbers."""
    positions = np.flatnonzero(faulty)
    noun = "line" if frame.index.name == "line" else "row"
    labels = listed(frame.index[positions[:5]].tolist(), total=len(positions))
    return f"{noun}{'s' * (len(positions) > 1)} {labels}"


def refuse_rows(frame: pd.DataFrame, faulty: Bools, fault: str, remedy: str) -> None:
    """Raise '<n> rows have <fault> (rows ...). <remedy>' if any row is faulty."""
    if faulty.any():
        count = counted(int(row_counts(frame)[faulty].sum()), "row has", "rows have")
        places = "" if frame.index.name is TALLY else f" ({name_rows(frame, faulty)})"
        raise DataError(f"{count} {fault}{places}. {remedy}")


def row_counts(frame: pd.DataFrame) -> Floats:
    """How many of the user's rows each row stands for."""
    return frame.index.to_numpy(np.float64) if frame.index.name is TALLY else np.ones(len(frame))


def numbers(frame: pd.DataFrame, column: str, *, allow_missing: bool = False) -> Floats:
    """A column as finite floats, with NaN for missing values if those are allowed. Never write to it."""
    values = _as_floats(frame, column)
    if not np.isfinite(values).all():
        refuse_rows(frame, np.isinf(values), f"an infinite value in '{column}'", "Correct or remove them.")
        if not allow_missing:
            refuse_missing(frame, np.isnan(values), column)
    return values


def refuse_missing(frame: pd.DataFrame, missing: Bools, column: str, remedy: str = "") -> None:
    refuse_rows(frame, missing, f"a missing value in '{column}'", remedy or "Fill them in or remove them.")


def _as_floats(frame: pd.DataFrame, column: str) -> Floats:
    series = column_of(frame, column)
    if series.dtype in (np.float32, np.float16):
        return widened(series.to_numpy())
    if series.dtype.kind in "biuf":
        if isinstance(series.dtype, np.dtype):
            return series.to_numpy(dtype=np.float64)
        return series.to_numpy(dtype=np.float64, na_value=np.nan)
    if series.dtype.kind in "mM":
        raise DataError(f"'{column}' holds dates or durations, not numbers. Derive a number, such as an age.")
    try:
        codes, written = pd.factorize(series)
    except TypeError:
        raise DataError(f"'{column}' holds lists or records, not numbers. Derive a column of numbers.") from None
    # Iterating over an index would widen single precision.
    parsed = [_as_float(value) for value in np.asarray(written)]
    unreadable = np.array([value is None for value in parsed] + [False])
    if unreadable.any():
        fault = f"text that is no number in '{column}': {quoted(written[unreadable[:-1]])}"
        refuse_rows(frame, unreadable[codes], fault, "Correct them, or use the column as a factor.")
    return np.array([*parsed, np.nan], dtype=np.float64)[codes]


def _as_float(value: Any) -> float | None:
    if isinstance(value, np.float32 | np.float16):
        value = str(value)
    if isinstance(value, np.datetime64 | np.timedelta64):
        return None
    if isinstance(value, str) and not value.strip():
        return np.nan
    try:
        # Python would read "1_2" as 12.
        return None if isinstance(value, str) and "_" in value else float(value)
    except (TypeError, ValueError, OverflowError):
        return None


def require_one_response(response: str | None, ratio: str | None) -> str:
    """The name of whichever was given."""
    given = _names(name for name in (response, ratio) if name is not None)
    if len(given) != 1:
        raise ModelError(
            "Give either response=, a column of totals such as claims, or ratio=, a column that is "
            "already divided by the exposure."
        )
    return given[0]


def volumes(frame: pd.DataFrame, exposure: str | None) -> Floats:
    """The exposure column, checked; 1 for each row if there is none."""
    if exposure is None:
        return np.ones(len(frame))
    volume = numbers(frame, exposure)
    refuse_rows(frame, volume < 0, f"a negative exposure in '{exposure}'", "Correct or remove them.")
    return volume


def observations(frame: pd.DataFrame, response: str | None, ratio: str | None, exposure: str | None) -> Observations:
    """Totals and volumes, whichever way the data gives them."""
    column = require_one_response(response, ratio)
    require_columns(frame, [column] if exposure is None else [column, exposure])
    if len(frame) == 0:
        raise DataError("The data has no rows.")
    volume = volumes(frame, exposure)
    values = numbers(frame, column, allow_missing=ratio is not None)
    if ratio is not None:
        # The ratio of a row without volume is 0 / 0, so it may be missing.
        undefined = np.isnan(values)
        refuse_missing(frame, undefined & (volume > 0), column)
        values = np.where(undefined, 0.0, values)
    if not volume.all():
        fault = f"a response in '{column}' but no exposure in '{exposure}'"
        refuse_rows(frame, (volume == 0) & (values != 0), fault, "Correct their exposure or remove them.")
        if not volume.any():
            raise DataError(f"No row has any exposure in '{exposure}'. Check that it is the right column.")
    return Observations(values if ratio is None else values * volume, volume)
