"""Stored values as text, a whole column at a time."""

import datetime
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glmcred.arrays import Bools, pieces
from glmcred.data.storage import local_clock

TEXT = pa.large_string()


def flags(truths: pa.Array) -> Bools:
    """Arrow's truth values as a NumPy array that may be written to. A null is false."""
    if truths.null_count:
        truths = truths.fill_null(False)
    return np.array(truths.to_numpy(zero_copy_only=False), bool)


def matches(texts: pa.Array, pattern: str) -> Bools:
    return flags(pc.match_substring_regex(texts, pattern))


def all_bytes(texts: pa.Array) -> pa.Buffer:
    """The texts end to end, without a copy."""
    _, offsets, content = texts.buffers()
    if not len(texts) or content is None:
        return pa.py_buffer(b"")
    ends = np.frombuffer(offsets, np.int64 if texts.type == TEXT else np.int32, len(texts) + texts.offset + 1)
    return content[int(ends[texts.offset]) : int(ends[-1])]


def may_hold(texts: pa.Array, signs: str) -> bool:
    """Whether any text may hold one of some signs. It takes a hundredth of the time of a pattern."""
    content = all_bytes(texts)
    first_bytes = {sign.encode()[0] for sign in signs}
    runs = (content[run].to_pybytes() for run in pieces(len(content)))
    return any(first in run for run in runs for first in first_bytes)


def rewritten(texts: pa.Array, chosen: Bools, rewrite: Any) -> pa.Array:
    """The texts with a Python function applied to the chosen ones, once for each different one."""
    if not chosen.any():
        return texts
    encoded = texts.filter(chosen).dictionary_encode()
    new = pa.array([rewrite(text) for text in encoded.dictionary.to_pylist()], texts.type)
    return pc.replace_with_mask(texts, pa.array(chosen), new.take(encoded.indices))


def value_text(value: Any, decimal: str = ".") -> str:
    """One value as a file would show it, with `decimal` as the decimal mark."""
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, float | np.floating | Decimal):
        digits = f"{value:f}" if isinstance(value, Decimal) else str(value).removesuffix(".0")
        return digits.replace(".", decimal)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value)


def column_text(values: pa.Array) -> pa.Array:
    """An array of one of Arrow's plain types as text. NaN is missing, and a zoned time is that of its own clock."""
    kind = values.type
    if pa.types.is_timestamp(kind):
        values = local_clock(values)
        # Whole seconds, which are the usual case, need no pattern.
        with suppress(pa.ArrowInvalid):
            return pc.replace_substring(values.cast(pa.timestamp("s")).cast(TEXT), " 00:00:00", "")
    if pa.types.is_timestamp(kind) or pa.types.is_time(kind):
        return pc.replace_substring_regex(values.cast(TEXT), r"( 00:00:00)?(\.0+)?$", "", max_replacements=1)
    if pa.types.is_duration(kind):
        ticks = values.cast(pa.int64()).cast(TEXT)
        return rewritten(ticks, flags(ticks.is_valid()), lambda count: _duration_text(int(count), kind.unit))
    try:
        texts = values.cast(TEXT)
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        # Lists, records and raw bytes have no text in Arrow.
        return pa.array([_nested_text(value) for value in values], TEXT)
    if pa.types.is_boolean(kind):
        return pc.ascii_upper(texts)
    if pa.types.is_decimal(kind) and may_hold(texts, "E"):
        return rewritten(texts, matches(texts, "E"), lambda text: value_text(Decimal(text)))
    if pa.types.is_floating(kind):
        return _as_python_spells(values, texts)
    return texts


def _as_python_spells(floats: pa.Array, texts: pa.Array) -> pa.Array:
    """Arrow's texts of floats, mended where Arrow and Python turn to an exponent at different sizes. NaN is null."""
    sizes = np.abs(floats.to_numpy(zero_copy_only=False))
    is_extreme = (sizes >= 1e9) | ((sizes > 0) & (sizes < 1e-4))
    texts = rewritten(texts, is_extreme, lambda text: value_text(float(text)))
    return pc.if_else(pc.is_nan(floats), None, texts) if np.isnan(sizes).any() else texts


def _duration_text(ticks: int, unit: str) -> str:
    places = {"s": 0, "ms": 3, "us": 6, "ns": 9}[unit]
    seconds, fraction = divmod(abs(ticks), 10**places)
    clock = f"{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if fraction:
        clock += f".{fraction:0{places}}"
    sign = "-" if ticks < 0 else ""
    return f"{sign}{seconds // 86_400} days {clock}"


def _nested_text(value: pa.Scalar) -> str | None:
    try:
        return str(value.as_py()) if value.is_valid else None
    except (ValueError, OverflowError):
        # A moment that Python cannot hold.
        return " ".join(pa.repeat(value, 1).to_string(window=2**30).split())
