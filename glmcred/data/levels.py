"""From a column's values to level codes."""

import enum
import string
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints
from glmcred.data.columns import column_of, refuse_missing
from glmcred.data.keys import MISSING, bare_key, key_owners, known_keys, level_key, level_label, natural_order, spelt_as
from glmcred.data.storage import widened
from glmcred.errors import DataError

__all__ = [
    "MISSING",
    "Coded",
    "CodedPath",
    "bare_key",
    "compact",
    "encode",
    "encode_path",
    "key_owners",
    "level_key",
    "level_label",
    "natural_order",
    "spelt_as",
]

_NOT_PLAIN = r"^$|^ | $|[^ -~]|[0-9]{16}|^-[0-9]|^[0-9]+\.[0-9]+$|^([Tt]rue|[Ff]alse)$"
_NOT_DIGITS = f" {string.ascii_letters}{string.punctuation}"
_GLANCE = 20_000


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
    frame: pd.DataFrame,
    column: str,
    *,
    allow_missing: bool = False,
    remedy: str = "",
    ordered: bool = True,
    known: Collection[str] | None = None,
) -> Coded:
    """The levels that occur in a column: in natural order, or unsorted if not `ordered`.

    Given a table's `known` keys, the levels take their spelling. Otherwise those that differ only in padding are one.
    """
    series = column_of(frame, column)
    codes, labels = _distinct(series)
    if labels.dtype.kind == "f":
        labels = _exact_floats(labels.to_numpy(), column)
    if codes.min(initial=0) < 0:
        codes = np.where(codes < 0, len(labels), codes)
        labels = pd.Index([*labels.tolist(), MISSING], dtype=object)
    keep_order = not ordered or (isinstance(series.dtype, pd.CategoricalDtype) and bool(series.dtype.ordered))
    if labels.dtype.kind in "biuf":
        coded = Coded(codes, labels)
        if not (keep_order or labels.is_monotonic_increasing):
            coded = _reordered(coded, labels.argsort())
        return coded if known is None else _with_keys(coded, spelt_as(coded.keys, known))
    if known is None and not keep_order:
        order = _order_of_plain_text(labels)
        if order is not None:
            return _reordered(Coded(codes, labels), order)
    if known is None:
        keys = _without_stray_padding([level_key(label) for label in labels.tolist()])
    else:
        keys = known_keys(labels.tolist(), known, column)
    coded = _merge_equal_keys(_with_keys(Coded(codes, labels), keys), keep_order)
    if not allow_missing and MISSING in coded.keys:
        refuse_missing(frame, coded.codes == coded.keys.index(MISSING), column, remedy)
    return coded


def _distinct(series: "pd.Series[Any]") -> tuple[Ints, pd.Index]:
    """Codes, with -1 for missing, and the values that occur."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return _those_that_occur(np.asarray(series.array.codes), series.dtype.categories)
    span = _short_span(series)
    if span is not None:
        return _those_that_occur(series.to_numpy(np.int64) - span.start, pd.Index(np.arange(span.start, span.stop)))
    if series.dtype == object and pd.api.types.infer_dtype(series).startswith("mixed"):
        # Hashing would take True for 1.
        series = series.map(_hashable, na_action="ignore")
    if series.dtype == np.float16:
        # No index holds half precision.
        series = pd.Series(widened(series.to_numpy()))
    return pd.factorize(series)


def _those_that_occur(codes: Ints, labels: pd.Index) -> tuple[Ints, pd.Index]:
    """The labels that some row has, and the codes renumbered for them. A code of -1 stays."""
    occurs = np.zeros(len(labels) + 1, dtype=bool)
    # With few levels, the first rows usually show them all.
    occurs[codes[:_GLANCE]] = True
    if not occurs[:-1].all():
        occurs[codes[_GLANCE:]] = True
    if occurs[:-1].all():
        return codes, labels
    return np.append(np.cumsum(occurs[:-1]) - 1, -1).astype(codes.dtype).take(codes), labels[occurs[:-1]]


def _hashable(value: Any) -> Any:
    return value if isinstance(value, enum.Enum) else level_key(value)


def _exact_floats(values: Floats, column: str) -> pd.Index:
    """Floats as levels, unless they are too large to hold every whole number."""
    largest = np.abs(values).max(initial=0)
    if largest > 2.0 ** (np.finfo(values.dtype).nmant + 1):
        raise DataError(
            f"'{column}' holds floating-point numbers too long to be exact, such as {largest}, so different levels "
            "may have become one. Read the column as text or as integers."
        )
    return pd.Index(widened(values))


def _short_span(series: "pd.Series[Any]") -> range | None:
    """The range of whole numbers that lie close together: those need no hashing."""
    if not (isinstance(series.dtype, np.dtype) and series.dtype.kind == "i" and len(series)):
        return None
    low = int(series.to_numpy().min())
    high = int(series.to_numpy().max())
    return range(low, high + 1) if high - low <= 2 * len(series) and high < 2**62 else None


def _reordered(coded: Coded, order: Ints) -> Coded:
    return Coded(_ranks(order)[coded.codes], coded.labels[order])


def _ranks(order: Ints) -> Ints:
    """The new position of each old one, where `order` has the old position of each new one."""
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
    columns = {"text": pc.invert(pc.ascii_is_decimal(text)), "outline": _padded(pc.ascii_lower(text)), "key": text}
    order: Ints = pc.sort_indices(pa.table(columns), [(name, "ascending") for name in columns]).to_numpy()
    return order.astype(np.intp)


def _padded(text: Any) -> Any:
    """Arrow's text with each run of digits padded with zeros to 15, behind a mark that sorts before any letter."""
    import pyarrow as pa
    import pyarrow.compute as pc

    numbers = pc.ascii_ltrim(text, _NOT_DIGITS)
    if pc.all(pc.ascii_is_decimal(numbers)).as_py():
        # Most keys are a prefix and one number. Patterns take ten times as long.
        mark = pa.scalar("\x01", text.type)
        return pc.binary_join_element_wise(pc.ascii_rtrim(text, string.digits), pc.ascii_lpad(numbers, 15, "0"), mark)
    with_zeros = pc.replace_substring_regex(text, "[0-9]+", "\x01" + "0" * 14 + r"\0")
    return pc.replace_substring_regex(with_zeros, r"\x010*([0-9]{15})", "\x01" + r"\1")


def _without_stray_padding(keys: list[str]) -> list[str]:
    """Keys that differ only in padding become the bare one. A level that is always padded alike keeps its spelling."""
    bare = list(map(bare_key, keys))
    if bare == keys:
        return keys
    spellings = Counter(map(bare_key, set(keys)))
    return [own if spellings[own] > 1 or own == MISSING else key for key, own in zip(keys, bare, strict=True)]


def _with_keys(coded: Coded, keys: list[str]) -> Coded:
    """The levels under keys that are already known, which take the place of the cached property."""
    coded.__dict__["keys"] = keys
    return coded


def _merge_equal_keys(coded: Coded, keep_order: bool) -> Coded:
    """Labels that have one key, as 1 and '1.0' do, become one level, under the first of them."""
    if keep_order and len(set(coded.keys)) == coded.size:
        return coded
    first: dict[str, int] = {}
    for position, key in enumerate(coded.keys):
        if key not in first:
            first[key] = position
    keys = list(first) if keep_order else sorted(first, key=natural_order)
    if keys == coded.keys:
        return coded
    place = {key: position for position, key in enumerate(keys)}
    recode = np.array([place[key] for key in coded.keys], dtype=np.min_scalar_type(-len(keys)))
    labels = coded.labels[[first[key] for key in keys]]
    if len(keys) < coded.size and any(isinstance(label, str) and label != label.strip(" ") for label in labels):
        bare = [key if isinstance(label, str) else label for key, label in zip(keys, labels, strict=True)]
        labels = pd.Index(bare, dtype=labels.dtype)
    return _with_keys(Coded(recode.take(coded.codes), labels), keys)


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
        levels = [each.labels for each in self.members]
        codes = [each.codes for each in self.members]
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
    known: Sequence[Collection[str]] | None = None,
) -> CodedPath:
    """The combinations of levels that occur, sorted by the first column, then the second, and so on.

    `known` holds a table's keys for each column.
    """
    each_known: Sequence[Collection[str] | None] = known or [None for _ in columns]
    first, *inner = (
        encode(frame, column, allow_missing=allow_missing, remedy=remedy, ordered=ordered, known=keys)
        for column, keys in zip(columns, each_known, strict=True)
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
    """The same levels for other rows. Their keys are kept if they have been worked out."""
    moved = Coded(codes, coded.labels)
    return _with_keys(moved, coded.keys) if "keys" in coded.__dict__ else moved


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
