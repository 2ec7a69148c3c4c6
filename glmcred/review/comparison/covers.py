"""Each cover's policies, with their claims and their current, indicated and proposed rates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats
from glmcred.data.axes import Levels
from glmcred.data.columns import numbers, require_columns, volumes
from glmcred.data.levels import MISSING, level_label
from glmcred.errors import DataError, counted, diverted_warnings, pass_on, quoted, warn
from glmcred.glm.result import Fit
from glmcred.review.validation.rates import unseen_levels
from glmcred.tariff.core.cover import Cover, has_cover
from glmcred.tariff.core.tables import GridTable, Table
from glmcred.tariff.tariff import Tariff

ALL_COVERS = "All covers"
BASES = ("current", "indicated", "proposed")


@dataclass(frozen=True, eq=False, kw_only=True)
class CoverReview:
    """What a run knows of one cover."""

    name: str = ""
    policies: pd.DataFrame
    """Those with the cover, on the index that they have among all policies."""
    count: str | None = None
    amount: str | None = None
    fits: Mapping[str, Fit] = field(default_factory=dict)
    current: Tariff | str | None = None
    """The cover's own current rates, unless the current tariff has a cover of its name."""


@dataclass(frozen=True, eq=False)
class Book:
    """Policies of one cover, or of all covers together."""

    name: str
    policies: pd.DataFrame
    exposure: Floats
    count: Floats | None
    amount: Floats | None
    rates: Mapping[str, Floats]
    """By basis. There may be no current ones, and a current rate of 0 marks a new policy."""
    tables: Mapping[str, Sequence[Table]]
    """For each basis whose rates are one product of tables."""

    def compared(self) -> "Book":
        """The policies that have both a current and a proposed rate."""
        kept = (self.exposure > 0) & (self.rates["current"] > 0) & (self.rates["proposed"] > 0)
        if kept.all():
            return self
        count, amount = (None if each is None else each[kept] for each in (self.count, self.amount))
        rates = {basis: each[kept] for basis, each in self.rates.items()}
        return Book(self.name, self.policies[kept], self.exposure[kept], count, amount, rates, self.tables)


def books_of(
    policies: pd.DataFrame,
    exposure: str | None,
    tariffs: Mapping[str, Tariff],
    current: Tariff | str | None,
    covers: Sequence[CoverReview],
) -> list[Book]:
    """A book for each cover and, if there are several, one for them all. The last has the rates that are charged."""
    _warn_of_other_covers(current, tariffs["proposed"])
    if len(covers) == 1 and len(covers[0].policies) == len(policies):
        own = covers[0].current
        return [_book(covers[0], exposure, tariffs, current if own is None else own)]
    books = []
    for cover in covers:
        alone = {basis: _cover_alone(tariff, cover.name) or tariff for basis, tariff in tariffs.items()}
        whole = current if len(covers) == 1 else None
        with diverted_warnings(pass_on if cover.current is not None else lambda _: None):
            books.append(_book(cover, exposure, alone, cover.current or _cover_alone(current, cover.name) or whole))

    def total(values: Sequence[Floats | None]) -> Floats | None:
        summed = np.zeros(len(policies))
        for book, each in zip(books, values, strict=True):
            if each is None:
                return None
            summed[policies.index.get_indexer(book.policies.index)] += each
        return summed

    rates = {basis: tariff.predict(policies).to_numpy() for basis, tariff in tariffs.items()}
    old = total([book.rates.get("current") for book in books]) if current is None else _current_rates(current, policies)
    count, amount = total([book.count for book in books]), total([book.amount for book in books])
    rates = rates if old is None else {"current": old, **rates}
    return [*books, Book(ALL_COVERS, policies, volumes(policies, exposure), count, amount, rates, {})]


def _book(
    cover: CoverReview, exposure: str | None, tariffs: Mapping[str, Tariff], current: Tariff | str | None
) -> Book:
    frame = cover.policies
    rates = {} if current is None else {"current": _current_rates(current, frame)}
    rates["proposed"] = tariffs["proposed"].predict(frame).to_numpy()
    rates["indicated"] = rates["proposed"] if current is None else tariffs["indicated"].predict(frame).to_numpy()
    tables = {
        basis: tariff._covers[0].tables
        for basis, tariff in {"current": current, **tariffs}.items()
        if isinstance(tariff, Tariff) and len(tariff._covers) == 1
    }
    count, amount = (None if column is None else numbers(frame, column) for column in (cover.count, cover.amount))
    return Book(cover.name, frame, volumes(frame, exposure), count, amount, rates, tables)


def _cover_alone(tariff: Tariff | str | None, name: str) -> Tariff | None:
    """Without the fees and limits, which belong to the whole policy."""
    covers: Sequence[Cover] = tariff._covers if isinstance(tariff, Tariff) else ()
    return next((Tariff((replace(cover, when=None),)) for cover in covers if cover.name == name), None)


def _warn_of_other_covers(current: Tariff | str | None, proposed: Tariff) -> None:
    named = set(current.covers if isinstance(current, Tariff) else ())
    if named and proposed.covers and (unmatched := sorted(named ^ set(proposed.covers))):
        warn(
            f"Only one of the current and the proposed tariff has the cover {quoted(unmatched)}, so their totals may "
            "not be for the same covers. Give a cover the same name in both."
        )


def _current_rates(current: Tariff | str, frame: pd.DataFrame) -> Floats:
    if isinstance(current, str):
        return np.maximum(np.nan_to_num(numbers(frame, current, allow_missing=True)), 0)
    if (limit := current._price.limit) and limit.column not in frame:
        current = replace(current, _price=replace(current._price, limit=None))
    require_columns(frame, current.columns)
    try:
        return np.asarray(current.predict(frame))
    except DataError:
        unrated, faults = _unrated(current, frame)
        if unrated.all() or not unrated.any():
            raise
    warn(
        f"The current tariff has no rate for {counted(int(unrated.sum()), 'policy', 'policies')}, with "
        f"{'; '.join(faults)}. They are left out of the comparison. Add those levels to it, to compare them too."
    )
    rates = np.zeros(len(frame))
    rates[~unrated] = current.predict(frame[~unrated])
    return rates


def _unrated(tariff: Tariff, frame: pd.DataFrame) -> tuple[Bools, list[str]]:
    """The policies with a level, or a missing value, that the tariff has no row for; and those levels in words."""
    unrated, faults = np.zeros(len(frame), dtype=bool), dict[str, None]()
    for cover in tariff._covers:
        covered = np.ones(len(frame), dtype=bool) if cover.when is None else has_cover(frame, cover.when)
        for axis in (axis for table in cover.tables if isinstance(table, GridTable) for axis in table.axes):
            if isinstance(axis, Levels):
                coded, new = unseen_levels(axis, frame)
                rows = new[coded.codes] & covered
                labels = [level_label(coded.keys[level]) for level in np.unique(coded.codes[rows])]
            else:
                rows = np.isnan(numbers(frame, axis.column, allow_missing=True)) & covered & (not axis.missing)
                labels = [level_label(MISSING)]
            faults |= {f"{quoted(labels)} in '{axis.column}'": None} if rows.any() else {}
            unrated |= rows
    return unrated, list(faults)
