"""From a column's values to level codes.

A level is known by its key, a text that does not depend on how the value was stored: 1, 1.0, "1" and
"1.0" share the key "1", while "01" has its own. Missing and empty values have the key "".
"""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints
from glmcred.data.columns import refuse_missing, require_columns
from glmcred.errors import DataError

MISSING = ""

_WHOLE_WITH_POINT = re.compile(r"(0|-?[1-9][0-9]*)\.0+")
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_DIGITS = re.compile(r"([0-9]+)")
_NOT_PLAIN = r"^$|[^ -~]|[0-9]{16}|^-[0-9]|^[0-9]+\.[0-9]+$|^([Tt]rue|[Ff]alse)$"
_GLANCE = 20_000
_TRUTH = {"True": "TRUE", "true": "TRUE", "False": "FALSE", "false": "FALSE"}


def level_key(value: Any) -> str:
    if isinstance(value, str):
        whole = _WHOLE_WITH_POINT.fullmatch(value) if value.endswith("0") else None
        return whole[1] if whole else _TRUTH.get(value, str(value))
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return MISSING
    if isinstance(value, float | np.floating):
        return str(int(value)) if float(value).is_integer() else str(value)
    if isinstance(value, Decimal):
        return str(int(value)) if value == value.to_integral_value() else str(float(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)


def level_label(key: str) -> str:
    return "(missing)" if key == MISSING else key


def natural_order(key: str) -> tuple[int, float, list[Any], str]:
    """Sorts numbers by value, then 'B2' before 'B10', and the missing level last."""
    if _NUMBER.fullmatch(key):
        return 0, float(key), [], key
    pieces = _DIGITS.split(key.casefold())
    chunks = [float(piece) if place % 2 else piece for place, piece in enumerate(pieces)]
    return (2 if key == MISSING else 1), 0.0, chunks, key


@dataclass(frozen=True, eq=False)
class Coded:
    """Each row's level as a position in `labels`, which holds the levels as the user wrote them."""

    codes: Ints
    labels: pd.Index

    @property
    def size(self) -> int:
        return len(self.labels)

    @cached_property
    def keys(self) -> list[str]:
        if isinstance(self.labels.dtype, np.dtype) and self.labels.dtype.kind in "iu":
            return list(map(str, self.labels.tolist()))
        return [level_key(label) for label in self.labels.tolist()]


def encode(
    frame: pd.DataFrame, column: str, *, allow_missing: bool = False, remedy: str = "", ordered: bool = True
) -> Coded:
    """The levels that occur in a column: in natural order, or unsorted if not `ordered`."""
    require_columns(frame, [column])
    series = frame[column]
    codes, labels = _distinct(series)
    if labels.dtype.kind == "f":
        labels = _exact_floats(labels.to_numpy(), column)
    if codes.min(initial=0) < 0:
        codes = np.where(codes < 0, len(labels), codes)
        labels = pd.Index([*labels.tolist(), MISSING], dtype=object)
    keep_order = not ordered or (isinstance(series.dtype, pd.CategoricalDtype) and bool(series.dtype.ordered))
    if labels.dtype.kind in "biuf":
        in_order = keep_order or labels.is_monotonic_increasing
        return Coded(codes, labels) if in_order else Coded(_ranks(order := labels.argsort())[codes], labels[order])
    if not keep_order and (plain_order := _order_of_plain_text(labels)) is not None:
        return Coded(_ranks(plain_order)[codes], labels[plain_order])
    coded = _merge_equal_keys(Coded(codes, labels), keep_order)
    if not allow_missing and MISSING in coded.keys:
        refuse_missing(frame, coded.codes == coded.keys.index(MISSING), column, remedy)
    return coded


def _distinct(series: "pd.Series[Any]") -> tuple[Ints, pd.Index]:
    """Codes, with -1 for missing, and the values that occur."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        codes, labels = np.asarray(series.array.codes), series.dtype.categories
    elif (span := _short_span(series)) is not None:
        codes, labels = series.to_numpy(np.int64) - span.start, pd.Index(np.arange(span.start, span.stop))
    else:
        if series.dtype == object and pd.api.types.infer_dtype(series).startswith("mixed"):
            # Hashing would take True for 1.
            series = series.map(level_key)
        return pd.factorize(series)
    occurs = np.zeros(len(labels) + 1, dtype=bool)
    # With few levels, the first rows usually show them all.
    occurs[codes[:_GLANCE]] = True
    if not occurs[:-1].all():
        occurs[codes[_GLANCE:]] = True
    if occurs[:-1].all():
        return codes, labels
    return np.append(np.cumsum(occurs[:-1]) - 1, -1).astype(codes.dtype).take(codes), labels[occurs[:-1]]


def _exact_floats(values: Floats, column: str) -> pd.Index:
    largest = np.abs(values).max(initial=0)
    if largest > 2.0 ** (np.finfo(values.dtype).nmant + 1):
        raise DataError(
            f"'{column}' holds floating-point numbers too long to be exact, such as {largest}, so different levels "
            "may have become one. Read the column as text or as integers."
        )
    return pd.Index(values if values.dtype == np.float64 else values.astype(str).astype(np.float64))


def _short_span(series: "pd.Series[Any]") -> range | None:
    """The range of whole numbers that lie close together: those need no hashing."""
    if not (isinstance(series.dtype, np.dtype) and series.dtype.kind == "i" and len(series)):
        return None
    low, high = int(series.to_numpy().min()), int(series.to_numpy().max())
    return range(low, high + 1) if high - low <= 2 * len(series) and high < 2**62 else None


def _ranks(order: Ints) -> Ints:
    ranks = np.empty(len(order), dtype=np.intp)
    ranks[order] = np.arange(len(order))
    return ranks


def _order_of_plain_text(labels: pd.Index) -> Ints | None:
    """The natural order of many labels that are their own keys, such as policy numbers, without a loop over them."""
    if len(labels) < 5000 or pd.api.types.infer_dtype(labels, skipna=False) != "string":
        return None
    import pyarrow as pa
    import pyarrow.compute as pc

    text = pa.array(labels, pa.large_string())
    if pc.any(pc.match_substring_regex(text, _NOT_PLAIN)).as_py():
        return None
    padded = pc.replace_substring_regex(pc.ascii_lower(text), "[0-9]+", "\x01" + "0" * 14 + r"\0")
    outline = pc.replace_substring_regex(padded, r"\x010*([0-9]{15})", "\x01" + r"\1")
    columns = {"text": pc.invert(pc.ascii_is_decimal(text)), "outline": outline, "key": text}
    order: Ints = pc.sort_indices(pa.table(columns), [(name, "ascending") for name in columns]).to_numpy()
    return order.astype(np.intp)


def _merge_equal_keys(coded: Coded, keep_order: bool) -> Coded:
    first: dict[str, int] = {}
    for position, key in enumerate(coded.keys):
        first.setdefault(key, position)
    keys = list(first) if keep_order else sorted(first, key=natural_order)
    if keys == coded.keys:
        return coded
    place = {key: position for position, key in enumerate(keys)}
    recode = np.array([place[key] for key in coded.keys], dtype=np.min_scalar_type(-len(keys)))
    merged = Coded(recode.take(coded.codes), coded.labels[[first[key] for key in keys]])
    merged.__dict__["keys"] = keys
    return merged


@dataclass(frozen=True, eq=False)
class CodedPath:
    """Each row's group, where a group is a combination of levels, such as a model within its make."""

    columns: tuple[str, ...]
    codes: Ints
    members: tuple[Coded, ...]
    """For each column, the level that each group has in it."""

    @property
    def size(self) -> int:
        return len(self.members[0].codes)

    @property
    def index(self) -> pd.Index:
        """The groups as the user wrote them: a MultiIndex if there are several columns."""
        if len(self.members) == 1:
            return self.members[0].labels.rename(self.columns[0])
        levels, codes = [each.labels for each in self.members], [each.codes for each in self.members]
        return pd.MultiIndex(levels, codes, names=self.columns, verify_integrity=False)  # type: ignore[arg-type]

    def without_rows(self) -> "CodedPath":
        """The groups alone, for a result that must keep no copy of the data."""
        return CodedPath(self.columns, self.codes[:0].copy(), self.members)


def encode_path(
    frame: pd.DataFrame,
    columns: Sequence[str],
    *,
    allow_missing: bool = False,
    remedy: str = "",
    ordered: bool = True,
) -> CodedPath:
    """The combinations of levels that occur, sorted by the first column, then the second, and so on."""
    first, *inner = (
        encode(frame, column, allow_missing=allow_missing, remedy=remedy, ordered=ordered) for column in columns
    )
    codes = first.codes
    positions: list[Ints] = [np.arange(first.size)]
    for coded in inner:
        codes, pairs = _pairs(codes, len(positions[0]), coded)
        positions = [*(outer[pairs // coded.size] for outer in positions), pairs % coded.size]
    members = tuple(_at(coded, at) for coded, at in zip([first, *inner], positions, strict=True))
    return CodedPath(tuple(columns), codes, members)


def _pairs(outer: Ints, outer_size: int, inner: Coded) -> tuple[Ints, Ints]:
    """Each row's pair among those that occur, and each pair as outer code * inner size + inner code."""
    if outer_size * inner.size > 4 * len(outer):
        # Too many possible pairs to tick off. But if each inner level has one parent, they need no hashing either.
        parent = np.empty(inner.size, dtype=np.int64)
        parent[inner.codes] = outer
        if np.array_equal(parent.take(inner.codes), outer):
            pairs = np.sort(parent * inner.size + np.arange(inner.size))
            return _ranks(pairs % inner.size).take(inner.codes), pairs
    return compact(outer.astype(np.int64) * inner.size + inner.codes)


def _at(coded: Coded, codes: Ints) -> Coded:
    moved = Coded(codes, coded.labels)
    if "keys" in coded.__dict__:
        moved.__dict__["keys"] = coded.keys
    return moved


def compact(codes: Ints) -> tuple[Ints, Ints]:
    """Codes renumbered from 0 without gaps, in their order, and the old code of each new one."""
    span = int(codes.max(initial=0)) + 1
    if span <= 4 * len(codes):
        occurs = np.zeros(span, dtype=bool)
        occurs[codes] = True
        return (np.cumsum(occurs) - 1)[codes], np.flatnonzero(occurs)
    bits = len(codes).bit_length()
    if not 0 < bits < 63 - span.bit_length():
        renumbered, kept = pd.factorize(codes, sort=True)
        return renumbered, kept
    # Sorting values is far quicker than sorting places by them, so each code carries its place in its lowest bits.
    ordered = codes.astype(np.int64) << bits | np.arange(len(codes))
    ordered.sort()
    places = ordered & (2**bits - 1)
    ordered >>= bits
    is_new = np.append(True, ordered[1:] != ordered[:-1])
    renumbered = np.empty(len(codes), dtype=np.intp)
    renumbered[places] = np.cumsum(is_new) - 1
    return renumbered, ordered[is_new]
