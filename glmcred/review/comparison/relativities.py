"""Current, indicated and proposed relativities, on rows that all three tariffs share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints, divide, sum_by
from glmcred.data.axes import Intervals
from glmcred.data.columns import numbers
from glmcred.data.levels import compact
from glmcred.review.comparison.covers import BASES, Book
from glmcred.review.validation.rates import factor_of
from glmcred.review.validation.segments import segment
from glmcred.tariff.core.tables import CredibilityTable, GridTable, LinearTable, Table

_MOST_SWEEPS = 60
_SETTLED = 1e-4


@dataclass(frozen=True, eq=False)
class FactorChange:
    cover: str
    name: str
    table: pd.DataFrame
    """By level: the exposure, the three relativities, their changes about the mean, and the change in premium."""
    edges: tuple[float, ...]
    """Between the first rows, if those are bands."""
    implied: tuple[str, ...]
    """The bases that have no table of their own here, whose relativities are fitted to their premiums."""


@dataclass(frozen=True, eq=False)
class _Cut:
    """Every level has policies."""

    codes: Ints
    labels: list[str]
    edges: tuple[float, ...] = ()


def factor_changes(book: Book, proposed: Sequence[Table], covers_held: Ints | None = None) -> list[FactorChange]:
    """`proposed` has the tables of all the book's covers, and `covers_held` codes which of those each policy has."""
    implied = tuple(basis for basis in BASES if basis not in book.tables)
    known: dict[tuple[str, ...], list[Table]] = {}
    for table in (*proposed, *book.tables.get("current", ()), *book.tables.get("indicated", ())):
        if len(factor_of(table)) == 1 or not implied:
            known.setdefault(factor_of(table), []).append(table)
    cuts = {factor: _cut(book, tables, fine="proposed" not in implied) for factor, tables in known.items()}
    controls = [] if covers_held is None else [covers_held]
    codes = [cut.codes for cut in cuts.values()] + controls
    fitted = {basis: dict(zip(cuts, _marginal_totals(book, basis, codes), strict=False)) for basis in implied}
    changes = []
    for factor, cut in cuts.items():
        own = {basis: [t for t in tables if factor_of(t) == factor] for basis, tables in book.tables.items()}
        values = {
            basis: fitted[basis][factor] if basis in implied else _mean_relativity(own[basis], book, cut.codes)
            for basis in BASES
        }
        frame = _side_by_side(book, cut, values, own.get("proposed", []))
        changes.append(FactorChange(book.name, known[factor][0].name, frame, cut.edges, implied))
    return changes


def _mean_relativity(tables: Sequence[Table], book: Book, codes: Ints) -> Floats:
    """The product of the tables for each code. Only a linear term varies within one."""
    size = int(codes.max()) + 1
    if not any(isinstance(table, LinearTable) for table in tables):
        samples = _one_of_each(book, codes, tables)
        return reduce(np.multiply, (table.rate(samples) for table in tables), np.ones(size))
    weighted = reduce(np.multiply, (table.rate(book.policies) for table in tables), book.exposure)
    return divide(sum_by(codes, weighted, size), sum_by(codes, book.exposure, size))


def _one_of_each(book: Book, codes: Ints, tables: Sequence[Table]) -> pd.DataFrame:
    rows = np.empty(int(codes.max()) + 1, dtype=np.intp)
    rows[codes] = np.arange(len(codes))
    return book.policies[list(dict.fromkeys(column for table in tables for column in table.columns))].iloc[rows]


def _cut(book: Book, tables: Sequence[Table], fine: bool) -> _Cut:
    """Bands take the edges of every tariff; or, unless `fine`, a few of equal exposure."""
    first = tables[0]
    columns = first.columns if len(factor_of(first)) > 1 else factor_of(first)
    sides = [_side(book, column, tables, fine) for column in columns]
    if len(sides) == 1:
        return sides[0]
    width = len(sides[1].labels)
    codes, cells = compact(sides[0].codes.astype(np.intp) * width + sides[1].codes)
    return _Cut(codes, [f"{sides[0].labels[cell // width]} / {sides[1].labels[cell % width]}" for cell in cells])


def _side(book: Book, column: str, tables: Sequence[Table], fine: bool) -> _Cut:
    axes = [axis for table in tables if isinstance(table, GridTable) for axis in table.axes if axis.column == column]
    banded = [axis for axis in axes if isinstance(axis, Intervals)]
    by_level = len(banded) < len(axes) or any(isinstance(table, CredibilityTable) for table in tables)
    if by_level or not (banded and fine):
        deciding = [table for table in tables if not (by_level and _is_continuous(table, column))]
        codes, index = segment(book.policies, column, book.exposure, deciding)
        codes, kept = compact(codes)
        return _Cut(codes, list(index[kept]))
    edges = sorted({edge for axis in banded for edge in axis.edges})
    codes, kept = compact(
        Intervals(column, tuple(edges), True).band(numbers(book.policies, column, allow_missing=True))
    )
    # A band without policies joins the one before it.
    axis = Intervals(
        column, tuple(edges[band - 1] for band in kept[1:] if band <= len(edges)), bool(kept[-1] > len(edges))
    )
    return _Cut(codes, axis.labels[-len(kept) :], axis.edges)


def _is_continuous(table: Table, column: str) -> bool:
    axes = table.axes if isinstance(table, GridTable) else ()
    return isinstance(table, LinearTable) or any(isinstance(a, Intervals) and a.column == column for a in axes)


def _marginal_totals(book: Book, basis: str, factors: Sequence[Ints]) -> list[Floats]:
    """The relativities whose product gives each level its premium (Bailey 1963)."""
    codes = [each.astype(np.intp) for each in factors]
    premium, fitted = book.exposure * book.rates[basis], book.exposure.copy()
    totals = [np.bincount(each, premium) for each in codes]
    relativities: list[Floats] = [np.ones(len(total)) for total in totals]
    for _ in range(_MOST_SWEEPS):
        moved = 0.0
        for each, total, relativity in zip(codes, totals, relativities, strict=True):
            step = total / np.bincount(each, fitted)
            relativity *= step
            fitted *= step.take(each)
            moved = max(moved, abs(step - 1) @ total / total.sum())
        if moved < _SETTLED:
            break
    return relativities


def _side_by_side(book: Book, cut: _Cut, values: Mapping[str, Floats], proposed: Sequence[Table]) -> pd.DataFrame:
    """All agree with the proposed table at its base level, or on average if it has none."""
    size = len(cut.labels)
    exposure = sum_by(cut.codes, book.exposure, size)
    anchor = exposure
    if grid := next((table for table in proposed if isinstance(table, GridTable)), None):
        at_base = exposure * (grid.locate(_one_of_each(book, cut.codes, [grid])) == grid.base_row)
        anchor = np.arange(size) == np.argmax(at_base) if at_base.any() else exposure
    level = anchor @ values["proposed"] if proposed else anchor.sum()
    columns = {basis: each * (level / (anchor @ each)) for basis, each in values.items()}
    about_mean = {basis: each / (exposure @ each) for basis, each in values.items()}
    columns |= {f"{basis}_change": about_mean[basis] / about_mean["current"] - 1 for basis in BASES[1:]}
    old, new = (sum_by(cut.codes, book.exposure * book.rates[basis], size) for basis in ("current", "proposed"))
    return pd.DataFrame(
        {"exposure": exposure, **columns, "premium_change": new / old - 1}, pd.Index(cut.labels, name="level")
    )
