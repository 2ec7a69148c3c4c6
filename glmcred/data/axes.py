"""The three ways in which a column's values pick a row of a table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints
from glmcred.data.columns import numbers, refuse_missing, row_counts
from glmcred.data.levels import MISSING, Coded, CodedPath, encode, encode_path, level_label
from glmcred.errors import DataError, counted, listed, warn

Unseen: TypeAlias = Literal["error", "base"]
UNSEEN = -1
MISSING_REMEDY = "Fill them in, or fit the term with missing=True to give them a level of their own."

_LEADING_ZEROS = re.compile(r"^0+(?=.)")
_DECIMAL = re.compile(r"^(-?[0-9]+)[.,]([0-9]*?)0*$")


@dataclass(frozen=True)
class Levels:
    """The levels of a factor. Missing values are allowed if they have a key."""

    column: str
    keys: tuple[str, ...]

    @property
    def size(self) -> int:
        return len(self.keys)

    @property
    def missing(self) -> bool:
        return MISSING in self.keys

    @property
    def labels(self) -> list[str]:
        return [level_label(key) for key in self.keys]

    def locate(self, frame: pd.DataFrame, unseen_row: int | None = None) -> Ints:
        """Each policy's row. An unseen level is an error, unless there is a row for it."""
        coded = encode(frame, self.column, allow_missing=self.missing, remedy=MISSING_REMEDY, ordered=False)
        row_of = {key: row for row, key in enumerate(self.keys)}
        rows = np.array([row_of.get(key, UNSEEN) for key in coded.keys], dtype=np.intp)
        unseen = np.flatnonzero(rows == UNSEEN)
        if len(unseen):
            alike = look_alikes([coded.keys[level] for level in unseen], self.keys)
            if unseen_row is None:
                raise DataError(self._unseen_message(frame, coded, unseen, alike))
            if alike:
                warn(f"'{self.column}' has unseen levels, rated at the base level. {alike}")
            rows[unseen] = unseen_row
        return rows.take(coded.codes)

    def _unseen_message(self, frame: pd.DataFrame, coded: Coded, unseen: Ints, alike: str) -> str:
        counts = np.bincount(coded.codes, row_counts(frame))
        found = [f"'{coded.keys[level]}' ({counted(int(counts[level]), 'row')})" for level in unseen[:5]]
        return (
            f"'{self.column}' has {counted(len(unseen), 'level')} that the tariff has not seen: "
            f"{listed(found, total=len(unseen))}. {alike}{' ' * bool(alike)}"
            'Correct them, or choose unseen="base" to rate them at the base level.'
        )


@dataclass(frozen=True)
class Intervals:
    """Bands between inner edges: closed on the left, open at both ends. Missing values take a last row."""

    column: str
    edges: tuple[float, ...]
    missing: bool = False

    @property
    def size(self) -> int:
        return len(self.edges) + 1 + self.missing

    @property
    def labels(self) -> list[str]:
        edges = [edge_label(edge) for edge in self.edges]
        inner = [f"[{low}, {high})" for low, high in pairwise(edges)]
        bands = [f"< {edges[0]}", *inner, f">= {edges[-1]}"] if edges else ["all"]
        return bands + [level_label(MISSING)] * self.missing

    def locate(self, frame: pd.DataFrame, unseen_row: int | None = None) -> Ints:
        """Each policy's row. No number is unseen."""
        return self.band(band_values(frame, self.column, self.missing))

    def band(self, values: Floats) -> Ints:
        if len(self.edges) < 40:
            # A pass for each edge is faster than a binary search for each row.
            rows: Ints = np.zeros(len(values), dtype=np.int8)
            for edge in self.edges:
                rows += (values >= edge).view(np.int8)
        else:
            rows = np.searchsorted(self.edges, values, side="right")
        if self.missing:
            rows[np.isnan(values)] = self.size - 1
        return rows


Axis: TypeAlias = Levels | Intervals


def band_values(frame: pd.DataFrame, column: str, missing: bool) -> Floats:
    values = numbers(frame, column, allow_missing=True)
    if not missing:
        refuse_missing(frame, np.isnan(values), column, MISSING_REMEDY)
    return values


def edge_label(edge: float) -> str:
    """The shortest decimal that is exactly the edge, without an exponent."""
    return np.format_float_positional(float(edge) + 0.0, trim="-")


@dataclass(frozen=True)
class Groups:
    """The groups of a random effect or credibility model: a path of columns, outermost first."""

    columns: tuple[str, ...]
    keys: tuple[tuple[str, ...], ...]
    missing: bool = False

    @classmethod
    def of(cls, path: CodedPath, missing: bool = False) -> "Groups":
        return cls(path.columns, tuple(_keys_of(path)), missing)

    @property
    def size(self) -> int:
        return len(self.keys)

    @property
    def labels(self) -> list[str]:
        return [" / ".join(map(level_label, key)) for key in self.keys]

    @cached_property
    def row_of(self) -> dict[tuple[str, ...], int]:
        return {key: row for row, key in enumerate(self.keys)}

    def locate(self, frame: pd.DataFrame) -> Ints:
        """Each policy's row, or UNSEEN. Warns where unseen groups look like a slip in the keys."""
        path = encode_path(frame, self.columns, allow_missing=self.missing, remedy=MISSING_REMEDY, ordered=False)
        keys, row_of = _keys_of(path), self.row_of
        rows = np.array([row_of.get(key, UNSEEN) for key in keys], dtype=np.intp)
        self.warn_of_unseen([keys[group] for group in np.flatnonzero(rows == UNSEEN)], len(keys))
        return rows.take(path.codes)

    def warn_of_unseen(self, unseen: Sequence[tuple[str, ...]], present: int) -> None:
        """`unseen` are the unknown ones among the `present` distinct groups of some policies."""
        if not unseen:
            return
        name = " / ".join(self.columns)
        labels = [" / ".join(key) for key in unseen]
        if alike := look_alikes(labels, self.labels):
            warn(f"'{name}' has unseen groups, rated without experience of their own. {alike}")
        elif len(unseen) == present:
            warn(
                f"No row matches a known group of '{name}', so all are rated without experience of their own. "
                f"If they are not all new, check the keys: the data has '{labels[0]}', and the known ones "
                f"look like '{listed(self.labels[:1])}'."
            )


def _keys_of(path: CodedPath) -> list[tuple[str, ...]]:
    columns = [np.array(member.keys, dtype=object)[member.codes].tolist() for member in path.members]
    return list(zip(*columns, strict=True))


def look_alikes(unseen: Sequence[str], known: Sequence[str]) -> str:
    """A sentence on the unseen keys that are known ones but for zeros, case or spaces; else ''."""
    by_outline = {_outline(key): key for key in known}
    pairs = [f"'{key}' and '{by_outline[_outline(key)]}'" for key in unseen if _outline(key) in by_outline]
    if not pairs:
        return ""
    return (
        f"{counted(len(pairs), 'differs', 'differ')} from a known key only in leading zeros, case, spaces or decimals: "
        f"{listed(pairs, 3)}. If they are the same, write them as the tariff does."
    )


def _outline(key: str) -> str:
    parts = "".join(key.casefold().split()).split("/")
    return "/".join(_DECIMAL.sub(r"\1.\2", _LEADING_ZEROS.sub("", part)).rstrip(".") for part in parts)
