"""Checks at the edge: from the columns of a user's frame to clean arrays."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats
from glmcred.data.storage import engine_of, from_arrow, plain_series, widened
from glmcred.errors import DataError, ModelError, counted, listed, quoted, suggestion
from glmcred.findings import Finding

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
    engine = engine_of(data)
    if engine:
        method = ".df()" if engine == "duckdb" else ".toPandas()"
        raise DataError(
            "This needs the rows in memory, but the data is in an engine.",
            f"Fetch them, or a sample of them, with {method}.",
            kind="rows in an engine",
        )
    return _converted_to_pandas(data, wanted)


def _converted_to_pandas(data: Any, wanted: list[str] | None) -> pd.DataFrame:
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
    if wide:
        frame = frame.with_columns(narwhals.col(wide).cast(narwhals.String))
    table = frame.to_arrow()
    # By position at first, since names may repeat.
    by_position = {position: from_arrow(column) for position, column in enumerate(table.columns)}
    converted = pd.DataFrame(by_position, pd.RangeIndex(len(table)), copy=False)
    converted.columns = pd.Index(table.column_names)
    return converted


def _without_arrow_types(frame: pd.DataFrame, wanted: list[str] | None) -> pd.DataFrame:
    """The frame with Arrow-backed columns in pandas' own types, since pandas cannot even select rows from some."""
    places = [place for place, kind in enumerate(frame.dtypes) if isinstance(kind, pd.ArrowDtype)]
    if places:
        frame = frame.copy(deep=False)
    for place in places:
        if wanted is None or frame.columns[place] in wanted or "view" in str(frame.dtypes.iloc[place]):
            frame.isetitem(place, plain_series(frame.iloc[:, place]).array)
    return frame


def column_of(frame: pd.DataFrame, column: str) -> "pd.Series[Any]":
    """A column in one of pandas' plain types."""
    series = frame.get(column) if isinstance(column, str) else None
    if not isinstance(series, pd.Series):
        # This check lists all the frame's columns, so it runs only when the quick look-up has failed.
        require_columns(frame, [column])
        series = frame[column]
    return plain_series(series)


def require_columns(frame: Any, columns: Iterable[str]) -> None:
    present = frame.columns.tolist() if isinstance(frame, pd.DataFrame) else list(frame.columns)
    for column in _names(columns):
        if column not in present:
            remedy = suggestion(column, present).strip()
            raise DataError(f"The data has no column '{column}'.", remedy, kind="no column", column=column)
        if present.count(column) > 1:
            problem = f"The data has {present.count(column)} columns called '{column}'."
            raise DataError(problem, "Rename them.", kind="repeated column", column=column)


def _names(columns: Iterable[str]) -> list[str]:
    """The names as a list. pandas allows numbers and tuples as names too, but no list or array of values."""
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
    return f"{noun}s {labels}" if len(positions) > 1 else f"{noun} {labels}"


def refuse_rows(
    frame: pd.DataFrame, faulty: Bools, fault: str, remedy: str, *, kind: str = "", column: str | None = None
) -> None:
    """Raise '<n> rows have <fault> (rows ...). <remedy>' if any row is faulty."""
    if faulty.any():
        raise DataError.of([finding_on_rows(frame, faulty, fault, remedy, kind=kind, column=column)])


def finding_on_rows(
    frame: pd.DataFrame, faulty: Bools, fault: str, remedy: str, *, kind: str = "", column: str | None = None
) -> Finding:
    """What `refuse_rows` raises."""
    rows = int(row_counts(frame)[faulty].sum())
    places = "" if frame.index.name is TALLY else f" ({name_rows(frame, faulty)})"
    problem = f"{counted(rows, 'row has', 'rows have')} {fault}{places}."
    return Finding(problem, remedy, kind, column, rows)


def row_counts(frame: pd.DataFrame) -> Floats:
    """How many of the user's rows each row stands for."""
    return frame.index.to_numpy(np.float64) if frame.index.name is TALLY else np.ones(len(frame))


def numbers(frame: pd.DataFrame, column: str, *, allow_missing: bool = False) -> Floats:
    """A column as finite floats, with NaN for missing values if those are allowed. Never write to it."""
    values = _as_floats(frame, column)
    if not np.isfinite(values).all():
        fault = f"an infinite value in '{column}'"
        refuse_rows(frame, np.isinf(values), fault, "Correct or remove them.", kind="infinite value", column=column)
        if not allow_missing:
            refuse_missing(frame, np.isnan(values), column)
    return values


def refuse_missing(frame: pd.DataFrame, missing: Bools, column: str, remedy: str = "") -> None:
    remedy = remedy or "Fill them in or remove them."
    refuse_rows(frame, missing, f"a missing value in '{column}'", remedy, kind="missing value", column=column)


def _as_floats(frame: pd.DataFrame, column: str) -> Floats:
    series = column_of(frame, column)
    if series.dtype in (np.float32, np.float16):
        return widened(series.to_numpy())
    if series.dtype.kind in "biuf":
        if isinstance(series.dtype, np.dtype):
            return series.to_numpy(dtype=np.float64)
        return series.to_numpy(dtype=np.float64, na_value=np.nan)
    if series.dtype.kind in "mM":
        problem = f"'{column}' holds dates or durations, not numbers."
        raise DataError(problem, "Derive a number, such as an age.", kind="dates for numbers", column=column)
    return _parsed_floats(frame, series, column)


def _parsed_floats(frame: pd.DataFrame, series: "pd.Series[Any]", column: str) -> Floats:
    """A column of text or objects as floats. Each different value is parsed once."""
    try:
        codes, written = pd.factorize(series)
    except TypeError:
        problem = f"'{column}' holds lists or records, not numbers."
        raise DataError(problem, "Derive a column of numbers.", kind="nested values", column=column) from None
    # Iterating over an index would widen single precision.
    parsed = [_as_float(value) for value in np.asarray(written)]
    # A missing value has the code -1, and so takes the entry that is added at the end.
    unreadable = np.array([value is None for value in parsed] + [False])
    if unreadable.any():
        fault = f"text that is no number in '{column}': {quoted(written[unreadable[:-1]])}"
        remedy = "Correct them, or use the column as a factor."
        refuse_rows(frame, unreadable[codes], fault, remedy, kind="not a number", column=column)
    return np.array([*parsed, np.nan], dtype=np.float64)[codes]


def _as_float(value: Any) -> float | None:
    """The value as a float: NaN for blank text, and None for what is no number."""
    if isinstance(value, np.float32 | np.float16):
        value = str(value)
    if isinstance(value, np.datetime64 | np.timedelta64):
        return None
    if isinstance(value, str) and not value.strip():
        return np.nan
    if isinstance(value, str) and "_" in value:
        return None  # Python would read "1_2" as 12.
    try:
        return float(value)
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
    fault = f"a negative exposure in '{exposure}'"
    refuse_rows(frame, volume < 0, fault, "Correct or remove them.", kind="negative exposure", column=exposure)
    return volume


def observations(frame: pd.DataFrame, response: str | None, ratio: str | None, exposure: str | None) -> Observations:
    """Totals and volumes, whichever way the data gives them."""
    column = require_one_response(response, ratio)
    require_columns(frame, [column] if exposure is None else [column, exposure])
    if len(frame) == 0:
        raise DataError("The data has no rows.", kind="no rows")
    volume = volumes(frame, exposure)
    values = numbers(frame, column, allow_missing=ratio is not None)
    if ratio is not None:
        # The ratio of a row without volume is 0 / 0, so it may be missing.
        undefined = np.isnan(values)
        refuse_missing(frame, undefined & (volume > 0), column)
        values = np.where(undefined, 0.0, values)
    if not volume.all():
        fault = f"a response in '{column}' but no exposure in '{exposure}'"
        remedy = "Correct their exposure or remove them."
        refuse_rows(frame, (volume == 0) & (values != 0), fault, remedy, kind="no exposure", column=exposure)
        if not volume.any():
            problem = f"No row has any exposure in '{exposure}'."
            raise DataError(problem, "Check that it is the right column.", kind="no exposure", column=exposure)
    return Observations(values if ratio is None else values * volume, volume)


def is_among(labels: pd.Index, others: pd.Index) -> Bools:
    """As `labels.isin(others)`, which goes through labels of text one by one."""
    found: Bools = others.unique().get_indexer(labels) >= 0
    return found
