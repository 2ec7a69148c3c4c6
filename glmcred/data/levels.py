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
        if keep_order or labels.is_monotonic_increasing:
            return Coded(codes, labels)
        order = labels.argsort()
        return Coded(order.argsort()[codes], labels[order])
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
    occurs[codes] = True
    if occurs[:-1].all():
        return codes, labels
    return np.append(np.cumsum(occurs[:-1]) - 1, -1).astype(codes.dtype)[codes], labels[occurs[:-1]]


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
        codes, pairs = compact(codes.astype(np.int64) * coded.size + coded.codes)
        positions = [*(outer[pairs // coded.size] for outer in positions), pairs % coded.size]
    members = tuple(_at(coded, at) for coded, at in zip([first, *inner], positions, strict=True))
    return CodedPath(tuple(columns), codes, members)


def _at(coded: Coded, codes: Ints) -> Coded:
    moved = Coded(codes, coded.labels)
    if "keys" in coded.__dict__:
        moved.__dict__["keys"] = coded.keys
    return moved


def compact(codes: Ints) -> tuple[Ints, Ints]:
    """Codes renumbered from 0 without gaps, in their order, and the old code of each new one."""
    span = int(codes.max(initial=0)) + 1
    if span > 4 * len(codes):
        renumbered, kept = pd.factorize(codes, sort=True)
        return renumbered, kept
    occurs = np.zeros(span, dtype=bool)
    occurs[codes] = True
    return (np.cumsum(occurs) - 1)[codes], np.flatnonzero(occurs)
