"""Which rows a model is trained on and which it is tested on."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Ints
from glmcred.data.columns import require_columns
from glmcred.data.levels import encode, encode_path
from glmcred.errors import DataError, ModelError, counted, quoted, require_name

_DEFAULT_FOLDS = 5
NOT_TESTED = -1
_LEADS_WITH_TIME = re.compile(r"-?[0-9]+(\.[0-9]+)?|[0-9]{4}[-/ ]?[QHMWqhmw]?[0-9][-/0-9 :.T+Z]*")


@dataclass(frozen=True, eq=False)
class Split:
    """The folds of a validation."""

    scheme: str
    """The split in words."""
    fold_of: Ints
    """The fold in which each row is tested, or NOT_TESTED."""
    labels: pd.Index
    forward: bool = False
    """Whether a fold is trained on the earlier ones only."""

    def training(self, fold: int) -> Bools:
        rows: Bools = self.fold_of < fold if self.forward else self.fold_of != fold
        return rows


def column_names(argument: str, given: str | Iterable[str] | None, data: Any) -> list[str]:
    """One column of the data, several or none."""
    if given is None:
        return []
    names = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if isinstance(given, pd.Series | np.ndarray) and not pd.Series(np.ravel(given)).isin(data.columns).all():
        require_name(argument, given)
    unique = list(dict.fromkeys(names))
    require_columns(data, unique)
    return unique


def split(
    frame: pd.DataFrame, folds: int | None, holdout: float | None, groups: Sequence[str], period: str | None, seed: int
) -> Split:
    """Folds by period if one is given, and otherwise at random, with each of the `groups` kept whole."""
    check_split(folds, holdout, groups, period, seed)
    if period is not None:
        return _by_period(frame, period, folds, holdout)
    if groups:
        path = encode_path(frame, groups)
        codes = path.codes
        size = path.size
    else:
        codes = np.arange(len(frame))
        size = len(frame)
    count = _fold_count(folds, holdout)
    if size < max(count, 2):
        found = counted(size, _unit(groups))
        raise DataError(f"The data has only {found}: too few to split into {max(count, 2)} parts.", kind="too few rows")
    place = np.random.default_rng(seed).permutation(size)
    fold_of = np.where(place < _held_out(size, holdout), 0, NOT_TESTED) if holdout else place % count
    return random_split(fold_of[codes], folds, holdout, groups)


def random_split(fold_of: Ints, folds: int | None, holdout: float | None, groups: Sequence[str]) -> Split:
    """The split with these folds, and its scheme in words."""
    count = _fold_count(folds, holdout)
    if holdout:
        scheme = f"a random {holdout * 100:g}% of {_unit(groups)}s held out"
    else:
        scheme = f"{count} random folds, each held out in turn"
    whole = f", keeping each {quoted(groups)} whole" if groups else ""
    return Split(scheme + whole, fold_of, pd.RangeIndex(1, count + 1, name="fold"))


def _by_period(frame: pd.DataFrame, period: str, folds: int | None, holdout: float | None) -> Split:
    """The last periods in blocks of equal length, each to be predicted from all before it."""
    coded = encode(frame, period)
    _require_time_order(frame[period], period, coded.keys)
    count = _fold_count(folds or min(_DEFAULT_FOLDS, max(coded.size - 1, 1)), holdout)
    if coded.size <= count:
        raise DataError(
            f"'{period}' has {counted(coded.size, 'period')}, and {counted(count, 'fold needs', 'folds need')} "
            f"{count + 1}, as the first period is only trained on. Ask for fewer folds, or split at random."
        )
    length = _held_out(coded.size, holdout) if holdout else coded.size // (count + 1)
    first = coded.size - count * length
    fold_of = np.maximum((np.arange(coded.size) - first) // length, NOT_TESTED)
    labels = [_span(coded.keys[start : start + length]) for start in range(first, coded.size, length)]
    each = f"in {count} folds, each " if count > 1 else "held out and "
    scheme = f"{period} {_span(coded.keys[first:])}, {each}predicted from the periods before"
    return Split(scheme, fold_of[coded.codes], pd.Index(labels, name="fold"), forward=True)


def _require_time_order(series: "pd.Series[float]", period: str, keys: Sequence[str]) -> None:
    """Text such as 'Jan' or '31/01/2020' sorts, but not by time, so the future would leak into training."""
    if series.dtype.kind in "iufM" or getattr(series.dtype, "ordered", False):
        return
    unclear = [key for key in keys if not _LEADS_WITH_TIME.fullmatch(key)]
    if unclear:
        raise DataError(
            f"The order in time of {quoted(unclear)} in '{period}' is unclear.",
            "Give periods as numbers, as dates, as text that starts with the year, or as an ordered categorical.",
            kind="unordered periods",
            column=period,
        )


def _fold_count(folds: int | None, holdout: float | None) -> int:
    if holdout:
        return 1
    return folds or _DEFAULT_FOLDS


def _unit(groups: Sequence[str]) -> str:
    return "group" if groups else "row"


def _held_out(size: int, share: float) -> int:
    """How many of `size` to hold out, with at least one on each side."""
    return min(max(round(size * share), 1), size - 1)


def _span(keys: Sequence[str]) -> str:
    return keys[0] if len(keys) == 1 else f"{keys[0]} to {keys[-1]}"


def check_split(folds: object, holdout: object, groups: Sequence[str], period: str | None, seed: object) -> None:
    require_name("period=", period)
    if folds is not None and holdout is not None:
        raise ModelError("Give either folds=, such as 5, or holdout=, a share such as 0.2.")
    if groups and period is not None:
        raise ModelError("Give either group=, to keep groups whole, or period=, to predict later periods.")
    least = 2 if period is None else 1
    if folds is not None and (isinstance(folds, bool) or not (isinstance(folds, Integral) and int(folds) >= least)):
        raise ModelError(f"folds= cannot be {folds!r}. Give a whole number from {least}, or holdout=0.2 for one split.")
    if holdout is not None and not (isinstance(holdout, Real) and 0 < float(holdout) < 1):
        raise ModelError(f"holdout= cannot be {holdout!r}. Give the share to hold out, between 0 and 1, such as 0.2.")
    if not (isinstance(seed, Integral) and int(seed) >= 0):
        raise ModelError(f"seed= cannot be {seed!r}. Give a whole number from 0.")
