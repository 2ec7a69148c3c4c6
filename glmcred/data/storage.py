"""The many ways in which pandas and Arrow store a column, brought down to a few."""

import datetime
import re
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from glmcred.arrays import Floats
from glmcred.errors import DataError

_TICKS_IN_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# From the second day of the year 1 to the last but one of 9999, in seconds since 1970: all that any zone can show.
_CALENDAR = (-62_135_510_400, 253_402_128_000)


def engine_of(data: Any) -> str | None:
    """'duckdb' or 'spark'; None for a frame in memory. It goes by names, so that no engine is imported."""
    for kind in type(data).__mro__:
        if kind.__name__ == "DuckDBPyRelation":
            return "duckdb"
        if kind.__name__ == "DataFrame" and kind.__module__.startswith("pyspark.sql."):
            return "spark"
    return None


def widened(values: NDArray[np.floating[Any]]) -> Floats:
    """Floats as doubles. Single ones go by their decimal form, so that a stored 0.7 stays on an edge at 0.7."""
    if values.dtype.itemsize >= 8:
        return values.astype(np.float64, copy=False)
    codes, bits = pd.factorize(values.view(f"u{values.dtype.itemsize}"))
    return np.asarray(bits).view(values.dtype).astype(str).astype(np.float64)[codes]


def plain_series(series: "pd.Series[Any]") -> "pd.Series[Any]":
    """The series with an Arrow-backed, sparse or masked single-precision type replaced by a plain one."""
    kind = series.dtype
    if isinstance(kind, pd.ArrowDtype) and kind.pyarrow_dtype not in (pa.string(), pa.large_string()):
        return from_arrow(pa.chunked_array(pa.array(series)))
    if isinstance(kind, pd.SparseDtype):
        return pd.Series(np.asarray(series, dtype=kind.subtype if kind.subtype.kind == "f" else None))
    if isinstance(kind, pd.Float32Dtype):
        return pd.Series(series.to_numpy(np.float32, na_value=np.nan))
    return series


def plain_arrow(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """The values in a type that Arrow's functions all know: no dictionary, run, view, extension or short decimal."""
    kind = values.type
    if isinstance(kind, pa.BaseExtensionType):
        return _without_extension(values)
    if pa.types.is_dictionary(kind):
        entries = [plain_arrow(pa.chunked_array([chunk.dictionary])) for chunk in values.chunks]
        decoded = [own.take(chunk.indices) for own, chunk in zip(entries, values.chunks, strict=True)]
        pieces = [piece for own in decoded for piece in own.chunks]
        return pa.chunked_array(pieces) if pieces else plain_arrow(pa.chunked_array([], kind.value_type))
    if pa.types.is_run_end_encoded(kind):
        return plain_arrow(pc.run_end_decode(values))
    if pa.types.is_decimal(kind) and kind.bit_width < 128:
        return values.cast(pa.decimal128(kind.precision, kind.scale))
    if pa.types.is_float16(kind):
        return pa.chunked_array([pa.array(widened(values.to_numpy()), from_pandas=True)])
    views = {"string_view": pa.large_string(), "binary_view": pa.large_binary()}
    return values.cast(views[str(kind)]) if str(kind) in views else values


def _without_extension(values: pa.ChunkedArray) -> pa.ChunkedArray:
    name = values.type.extension_name
    if name == "arrow.uuid":
        return pa.chunked_array([[None if each is None else str(each) for each in values.to_pylist()]])
    if name == "arrow.bool8":
        return pa.chunked_array([values.to_pylist()], pa.bool_())
    if name.startswith("pandas."):
        return pa.chunked_array([pa.array(values.to_pandas().astype("string"), pa.large_string())])
    return plain_arrow(pa.chunked_array([chunk.storage for chunk in values.chunks], values.type.storage_type))


def from_arrow(values: pa.ChunkedArray) -> "pd.Series[Any]":
    """An Arrow column as a series. A dictionary becomes a categorical where pandas allows its entries."""
    if pa.types.is_dictionary(values.type) and str(values.type.value_type) == "string_view":
        values = values.cast(pa.dictionary(values.type.index_type, pa.large_string(), values.type.ordered))
    if pa.types.is_dictionary(values.type) and _makes_categories(values):
        series: pd.Series[Any] = values.to_pandas()
    else:
        # Whole numbers with gaps would otherwise become floats, and long keys lose digits.
        series = plain_arrow(values).to_pandas(integer_object_nulls=True)
    return series


def _makes_categories(values: pa.ChunkedArray) -> bool:
    """Arrow's dictionaries may hold a null, or an entry twice; pandas' categories may not."""
    entries = [plain_arrow(pa.chunked_array([chunk.dictionary])) for chunk in values.chunks]
    return all(
        not pa.types.is_nested(own.type)
        and pc.count_distinct(own).as_py() == len(own)
        and not (pa.types.is_floating(own.type) and pc.any(pc.is_nan(own)).as_py())
        and own.type == values.type.value_type
        for own in entries
    )


def local_clock(moments: pa.Array) -> pa.Array:
    """Zoned timestamps as the clocks of their zone show them. Arrow has no database of zones on Windows; Python has."""
    kind = moments.type
    if not kind.tz:
        return moments
    ticks = moments.cast(pa.int64())
    ticks_in_second = _TICKS_IN_SECOND[kind.unit]
    zone = _zone(kind.tz)
    seconds = np.clip(ticks.fill_null(0).to_numpy() // ticks_in_second, *_CALENDAR)

    def offsets(instants: NDArray[np.int64]) -> NDArray[np.int64]:
        start = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
        local = ((start + datetime.timedelta(seconds=each)).astimezone(zone) for each in instants.tolist())
        return np.array([(each.utcoffset() or datetime.timedelta()).total_seconds() for each in local], np.int64)

    # The offset is looked up once for each day, and for each value only on the days when the clocks change.
    codes, days = pd.factorize(seconds // 86_400 * 86_400)
    at_start = offsets(days)
    clocks_change = (at_start != offsets(days + 86_399))[codes]
    offset = at_start[codes]
    offset[clocks_change] = offsets(seconds[clocks_change])
    return pc.add(ticks, pa.array(offset * ticks_in_second)).cast(pa.timestamp(kind.unit))


def _zone(name: str) -> datetime.tzinfo:
    if offset := re.fullmatch(r"([+-])([01][0-9]):?([0-5][0-9])?", name):
        ahead = datetime.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return datetime.timezone(ahead if offset[1] == "+" else -ahead)
    try:
        return datetime.UTC if name in ("UTC", "Z") else zoneinfo.ZoneInfo(name.removeprefix("dateutil/"))
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise DataError(
            f"The time zone '{name}' is not known on this machine. Run `pip install tzdata`, or store the times "
            "without a zone."
        ) from None
