"""The three ways in which a column's values pick a row of a table: by level, by band, and by group.

Each has `flags`, for the policies whose value it does not list, and `locate`, which finds all rows under a treatment of
those. `Levels` and `Intervals` answer the same questions, so that code need not ask an axis for its kind.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, repeat
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints
from glmcred.data.columns import numbers, require_columns, row_counts
from glmcred.data.levels import MISSING, Coded, CodedPath, encode, encode_path, level_key, level_label, spelt_as
from glmcred.data.status import FlaggedRows, Status, Treatment, treat
from glmcred.data.status import Unseen as Unseen
from glmcred.errors import counted, listed
from glmcred.findings import Finding, setting

UNSEEN = -1
"""In place of a row, for a value that the axis does not list."""
UNSEEN_LABEL = "(unseen)"

_MOST_EDGES_TO_SCAN = 40
_LEADING_ZEROS = re.compile(r"^0+(?=.)")
_DECIMAL = re.compile(r"^(-?[0-9]+)[.,]([0-9]*?)0*$")
_rating_a_prior: ContextVar[bool] = ContextVar("rating_a_prior", default=False)


def missing_remedy() -> str:
    flag = setting("missing=True", spec="missing = true", flags="missing = true")
    return f"Fill them in, or fit the term with {flag} to give them a level of their own."


@contextmanager
def as_prior() -> Iterator[None]:
    """Inside, the tables are a prior's. A model cannot be fitted on a base level in place of an unseen one."""
    earlier = _rating_a_prior.set(True)
    try:
        yield
    finally:
        _rating_a_prior.reset(earlier)


class _Placement(NamedTuple):
    """Where the policies stand on an axis, in two steps, so that each distinct value is looked up once."""

    codes: Ints
    """For each policy, which of the distinct values it has."""
    rows: Ints
    """For each distinct value, its row, or UNSEEN."""
    flags: list[FlaggedRows]


@dataclass(frozen=True)
class Levels:
    """The levels of a factor. Missing values are allowed if they have a key."""

    column: str
    keys: tuple[str, ...]
    unseen: bool = False
    """Whether one more row, after those of the keys, rates every other level. A missing value is not such a level."""

    is_banded: ClassVar[bool] = False
    edges: ClassVar[tuple[float, ...]] = ()

    @property
    def size(self) -> int:
        return len(self.keys) + self.unseen

    @property
    def missing(self) -> bool:
        return MISSING in self.row_of

    @property
    def labels(self) -> list[str]:
        labels = [level_label(key) for key in self.keys]
        return [*labels, UNSEEN_LABEL] if self.unseen else labels

    @cached_property
    def row_of(self) -> dict[str, int]:
        return {key: row for row, key in enumerate(self.keys)}

    def position_of(self, value: object) -> int | None:
        """The row that a user means by one value, if there is one."""
        key = level_key(value)
        unseen_row = len(self.keys) if self.unseen and key == UNSEEN_LABEL else None
        return self.row_of.get(spelt_as([key], self.keys)[0], unseen_row)

    def locate(self, frame: pd.DataFrame, treatment: Treatment = "error", base_row: int = 0) -> Ints:
        """Each policy's row."""
        codes, rows = self.coded(frame, treatment, base_row)
        return rows.take(codes)

    def coded(self, frame: pd.DataFrame, treatment: Treatment, base_row: int) -> tuple[Ints, Ints]:
        """Each policy's code, and each code's row. What passes the treatment takes the unseen row, or else the base."""
        codes, rows, flags = self._place(frame)
        treat(flags, treatment)
        rows[rows == UNSEEN] = len(self.keys) if self.unseen else base_row
        return codes, rows

    def flags(self, frame: pd.DataFrame) -> list[FlaggedRows]:
        return self._place(frame).flags

    def _place(self, frame: pd.DataFrame) -> _Placement:
        coded = encode(frame, self.column, allow_missing=True, ordered=False, known=self.keys)
        rows = np.array([self.row_of.get(key, UNSEEN) for key in coded.keys], dtype=np.intp)
        is_unlisted = rows == UNSEEN
        flags = []
        if is_unlisted.any() and not self.missing and MISSING in coded.keys:
            code = coded.keys.index(MISSING)
            flags.append(FlaggedRows.missing(frame, coded.codes == code, self.column, missing_remedy()))
            is_unlisted[code] = False
        if is_unlisted.any():
            unlisted = np.flatnonzero(is_unlisted)
            keys = tuple(coded.keys[code] for code in unlisted)
            flagged = FlaggedRows(Status.NEW, self.column, is_unlisted.take(coded.codes), keys)
            if self.unseen:
                flags.append(replace(flagged, warning=self.warning_of_new(keys, coded.size)))
            else:
                flags.append(self._as_unseen(flagged, frame, coded, unlisted))
        return _Placement(coded.codes, rows, flags)

    def warning_of_new(self, new: Sequence[str], present: int) -> Finding | None:
        """`new` are the unlisted ones among the `present` distinct levels of some policies."""
        return _warning_of_slips(self.column, "level", new, self.keys, present)

    def _as_unseen(self, flagged: FlaggedRows, frame: pd.DataFrame, coded: Coded, unlisted: Ints) -> FlaggedRows:
        counts = np.bincount(coded.codes, row_counts(frame))
        total = int(counts[unlisted].sum())
        found = [f"'{coded.keys[code]}' ({counted(int(counts[code]), 'row')})" for code in unlisted[:5]]
        if _rating_a_prior.get():
            holder = "prior"
            remedy = (
                "Correct them, or add each to the prior: give it a row with a relativity in that table of the prior's "
                "workbook or CSV file, which Tariff.save and `glmcred export` write."
            )
        else:
            holder = "tariff"
            choice = setting('unseen="base"', flags="--unseen base")
            remedy = f"Correct them, or choose {choice} to rate them at the base level."
        problem = (
            f"'{self.column}' has {counted(len(unlisted), 'level')} that the {holder} has not seen: "
            f"{listed(found, total=len(unlisted))}."
        )
        warning = None
        alike = look_alikes(flagged.values, self.keys)
        if alike:
            problem = f"{problem} {alike}"
            at_base = f"'{self.column}' has unseen levels, rated at the base level. {alike}"
            warning = Finding(at_base, kind="look-alike level", column=self.column, rows=total)
        refusal = Finding(problem, remedy, Status.UNSEEN.value, self.column, total)
        return replace(flagged, status=Status.UNSEEN, refusal=refusal, warning=warning)


@dataclass(frozen=True)
class Intervals:
    """Bands between inner edges: closed on the left, open at both ends. Missing values take a last row."""

    column: str
    edges: tuple[float, ...]
    missing: bool = False

    is_banded: ClassVar[bool] = True
    keys: ClassVar[tuple[str, ...]] = ()
    unseen: ClassVar[bool] = False

    @property
    def size(self) -> int:
        return len(self.edges) + 1 + self.missing

    @property
    def labels(self) -> list[str]:
        edges = [edge_label(edge) for edge in self.edges]
        inner = [f"[{low}, {high})" for low, high in pairwise(edges)]
        bands = [f"< {edges[0]}", *inner, f">= {edges[-1]}"] if edges else ["all"]
        return [*bands, level_label(MISSING)] if self.missing else bands

    @property
    def starts(self) -> Floats:
        """A value in each row: the lower edge of each band, and NaN for the row of missing values."""
        starts = [-np.inf, *self.edges]
        return np.array([*starts, np.nan] if self.missing else starts)

    def position_of(self, value: object) -> int | None:
        """The row that a user means by a number in it or by its label, if there is one."""
        key = level_key(value)
        if key == MISSING:
            return self.size - 1 if self.missing else None
        try:
            number = float(key)
        except ValueError:
            return self.labels.index(key) if key in self.labels else None
        return int(self.band(np.array([number]))[0]) if np.isfinite(number) else None

    def locate(self, frame: pd.DataFrame, treatment: Treatment = "error", base_row: int = 0) -> Ints:
        """Each policy's row. Every number has one."""
        values = numbers(frame, self.column, allow_missing=True)
        flags = self._flags(frame, values)
        treat(flags, treatment)
        rows = self.band(values)
        for flagged in flags:
            rows[flagged.rows] = base_row
        return rows

    def flags(self, frame: pd.DataFrame) -> list[FlaggedRows]:
        return self._flags(frame, numbers(frame, self.column, allow_missing=True))

    def band(self, values: Floats) -> Ints:
        if len(self.edges) < _MOST_EDGES_TO_SCAN:
            # A pass for each edge is faster than a binary search for each row.
            rows: Ints = np.zeros(len(values), dtype=np.int8)
            for edge in self.edges:
                rows += (values >= edge).view(np.int8)
        else:
            rows = np.searchsorted(self.edges, values, side="right")
        if self.missing:
            rows[np.isnan(values)] = self.size - 1
        return rows

    def _flags(self, frame: pd.DataFrame, values: Floats) -> list[FlaggedRows]:
        if self.missing:
            return []
        is_missing = np.isnan(values)
        return [FlaggedRows.missing(frame, is_missing, self.column, missing_remedy())] if is_missing.any() else []


Axis: TypeAlias = Levels | Intervals


def edge_label(edge: float) -> str:
    """The shortest decimal that is exactly the edge, without an exponent."""
    return np.format_float_positional(float(edge) + 0.0, trim="-")


@dataclass(frozen=True)
class Groups:
    """The groups of a random effect or credibility model: a path of columns, outermost first."""

    columns: tuple[str, ...]
    keys: tuple[tuple[str, ...], ...]
    missing: bool = False
    bands: tuple[Intervals, ...] = ()
    """Of the columns that are cut into bands, where a key holds the band's label. Each has a band for missing
    values, since it is for the column's own table to refuse them."""

    @classmethod
    def of(cls, path: CodedPath, missing: bool = False, bands: Sequence[Intervals] = ()) -> "Groups":
        """With `bands`, the path is that of `in_bands(frame, columns, bands)`."""
        own = tuple(replace(axis, missing=True) for column in path.columns for axis in bands if axis.column == column)
        return cls(path.columns, tuple(_keys_of(path)), missing, own)

    def bands_of(self, column: str) -> Intervals | None:
        return next((axis for axis in self.bands if axis.column == column), None)

    @property
    def size(self) -> int:
        return len(self.keys)

    @property
    def labels(self) -> list[str]:
        return list(self._labels)

    @cached_property
    def _labels(self) -> list[str]:
        return [" / ".join(map(level_label, key)) for key in self.keys]

    @cached_property
    def row_of(self) -> dict[tuple[str, ...], int]:
        return {key: row for row, key in enumerate(self.keys)}

    @cached_property
    def levels(self) -> list[tuple[str, ...]]:
        """For each column, the keys that occur in it."""
        return [tuple(dict.fromkeys(key[place] for key in self.keys)) for place in range(len(self.columns))]

    @cached_property
    def _known(self) -> list[dict[str, None]]:
        """The same, for looking up."""
        return [dict.fromkeys(keys) for keys in self.levels]

    def position_of(self, values: Sequence[object]) -> int | None:
        """The row that a user means by a value for each column, if there is one."""
        key = []
        for column, value, known in zip(self.columns, values, self._known, strict=True):
            bands = self.bands_of(column)
            band = bands.position_of(value) if bands else None
            if bands and band is not None:
                key.append(bands.labels[band])
            else:
                key.append(spelt_as([level_key(value)], known)[0])
        return self.row_of.get(tuple(key))

    def locate(self, frame: pd.DataFrame, treatment: Treatment = "error") -> Ints:
        """Each policy's row, or UNSEEN. Warns where new groups look like a slip in the keys."""
        codes, rows = self.coded(frame, treatment)
        return rows.take(codes)

    def coded(self, frame: pd.DataFrame, treatment: Treatment) -> tuple[Ints, Ints]:
        """Each policy's code, and each code's row. A missing value that passes the treatment counts as a new group."""
        codes, rows, flags = self._place(frame)
        treat(flags, treatment)
        return codes, rows

    def flags(self, frame: pd.DataFrame) -> list[FlaggedRows]:
        return self._place(frame).flags

    def _place(self, frame: pd.DataFrame) -> _Placement:
        frame = in_bands(frame, self.columns, self.bands)
        path = encode_path(frame, self.columns, allow_missing=True, ordered=False, known=self._known)
        keys = _keys_of(path)
        rows = np.fromiter(map(self.row_of.get, keys, repeat(UNSEEN)), np.intp, len(keys))
        is_new = rows == UNSEEN
        flags = []
        for column, member in zip(self.columns, path.members, strict=True):
            if not self.missing and MISSING in member.keys:
                is_missing = member.codes == member.keys.index(MISSING)
                flags.append(FlaggedRows.missing(frame, is_missing.take(path.codes), column, missing_remedy()))
                rows[is_missing] = UNSEEN
                is_new &= ~is_missing
        if is_new.any():
            new = tuple(" / ".join(keys[group]) for group in np.flatnonzero(is_new))
            warning = self.warning_of_new(new, len(keys))
            flags.append(FlaggedRows(Status.NEW, self.columns[-1], is_new.take(path.codes), new, warning=warning))
        return _Placement(path.codes, rows, flags)

    def warning_of_new(self, new: Sequence[str], present: int) -> Finding | None:
        """`new` are the labels of the unlisted ones among the `present` distinct groups of some policies."""
        return _warning_of_slips(" / ".join(self.columns), "group", new, self._labels, present)


def in_bands(frame: pd.DataFrame, columns: Sequence[str], bands: Sequence[Intervals]) -> pd.DataFrame:
    """A frame with `columns`, in which those that have bands hold their band's label, in the order of the bands."""
    cut = [replace(axis, missing=True) for axis in bands if axis.column in columns]
    if not cut:
        return frame
    require_columns(frame, columns)
    labelled = frame[list(columns)].copy(deep=False)
    for axis in cut:
        labelled[axis.column] = pd.Categorical.from_codes(axis.locate(frame), pd.Index(axis.labels), ordered=True)
    return labelled


def _keys_of(path: CodedPath) -> list[tuple[str, ...]]:
    columns = [np.array(member.keys, dtype=object)[member.codes].tolist() for member in path.members]
    return list(zip(*columns, strict=True))


def _warning_of_slips(name: str, noun: str, new: Sequence[str], known: Sequence[str], present: int) -> Finding | None:
    """New levels are expected, but not such as resemble known ones, nor a file in which every level is new."""
    alike = look_alikes(new, known)
    if alike:
        problem = f"'{name}' has unseen {noun}s, rated without experience of their own. {alike}"
        return Finding(problem, kind="look-alike level", column=name)
    if new and len(new) == present:
        return Finding(
            f"No row matches a known {noun} of '{name}', so all are rated without experience of their own.",
            f"If they are not all new, check the keys: the data has '{new[0]}', and the known ones look like "
            f"'{listed(known[:1])}'.",
            kind="no known level",
            column=name,
        )
    return None


def look_alikes(unseen: Sequence[str], known: Sequence[str], holder: str = "the tariff") -> str:
    """Two sentences on the unseen keys that are known ones but for zeros, case or spaces; '' if there are none.

    `holder` names what has the known keys.
    """
    # Keys with one outline have one skeleton too, which is far quicker to work out.
    skeletons = set(map(_skeleton, unseen))
    by_outline = {_outline(key): key for key in known if _skeleton(key) in skeletons} if skeletons else {}
    pairs = [f"'{key}' and '{by_outline[_outline(key)]}'" for key in unseen if _outline(key) in by_outline]
    if not pairs:
        return ""
    return (
        f"{counted(len(pairs), 'differs', 'differ')} from a known key only in leading zeros, case, spaces or decimals: "
        f"{listed(pairs, 3)}. If they are the same, write them as {holder} does."
    )


def _skeleton(key: str) -> str:
    """The key without case, spaces, zeros and points."""
    return "".join(key.casefold().split()).replace("0", "").replace(".", "")


def _outline(key: str) -> str:
    """The key without case, spaces, leading zeros and trailing decimal zeros."""
    parts = "".join(key.casefold().split()).split("/")
    return "/".join(_DECIMAL.sub(r"\1.\2", _LEADING_ZEROS.sub("", part)).rstrip(".") for part in parts)
