"""Current, indicated and proposed relativities, on rows that all three tariffs share."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints, divide, sum_by
from glmcred.data.axes import Intervals
from glmcred.data.columns import numbers
from glmcred.data.levels import compact
from glmcred.review.comparison.covers import BASES, CoverRates
from glmcred.review.validation.segments import segment
from glmcred.tariff.core.tables import GridTable, Table

_MOST_SWEEPS = 60
_TOLERANCE = 1e-4
"""Of the method of marginal totals: the mean relative step below which it has converged."""


@dataclass(frozen=True, eq=False)
class FactorChange:
    cover: str
    name: str
    columns: tuple[str, ...]
    """Those whose levels make up a row's label."""
    table: pd.DataFrame
    """By level: the exposure, the three relativities, their changes about the mean, and the change in premium."""
    edges: tuple[float, ...]
    """Between the first rows, if those are bands."""
    implied: tuple[str, ...]
    """The bases that have no table of their own here, whose relativities are fitted to their premiums."""


@dataclass(frozen=True, eq=False)
class _SharedRows:
    """The rows on which the tariffs' tables of one factor are compared. Each has policies."""

    codes: Ints
    """Each policy's row."""
    labels: list[str]
    edges: tuple[float, ...] = ()


def factor_changes(cover: CoverRates, proposed: Sequence[Table], covers_held: Ints | None = None) -> list[FactorChange]:
    """`proposed` has the tables of all the policies' covers, and `covers_held` codes which of those each policy has."""
    implied = tuple(basis for basis in BASES if basis not in cover.tables)
    tables_by_factor: dict[tuple[str, ...], list[Table]] = defaultdict(list)
    for table in (*proposed, *cover.tables.get("current", ()), *cover.tables.get("indicated", ())):
        # Premiums alone do not tell an interaction from its two factors.
        if len(table.factor) == 1 or not implied:
            tables_by_factor[table.factor].append(table)
    fine = "proposed" not in implied
    rows_by_factor = {factor: _shared_rows(cover, tables, fine) for factor, tables in tables_by_factor.items()}
    codes = [rows.codes for rows in rows_by_factor.values()]
    if covers_held is not None:
        codes.append(covers_held)
    from_premiums = {basis: _marginal_totals(cover, basis, codes) for basis in implied}

    changes = []
    for place, (factor, rows) in enumerate(rows_by_factor.items()):
        own = {basis: [table for table in cover.tables.get(basis, ()) if table.factor == factor] for basis in BASES}
        values = {
            basis: from_premiums[basis][place] if basis in implied else _mean_relativity(own[basis], cover, rows.codes)
            for basis in BASES
        }
        first = tables_by_factor[factor][0]
        figures = _side_by_side(cover, rows, values, own["proposed"])
        changes.append(FactorChange(cover.name, first.name, first.columns, figures, rows.edges, implied))
    return changes


def _mean_relativity(tables: Sequence[Table], cover: CoverRates, codes: Ints) -> Floats:
    """The product of the tables in each row. Only a linear term varies within a row, and is averaged there."""
    size = int(codes.max()) + 1
    varies = any(table.is_continuous for table in tables)
    policies = cover.policies if varies else _one_policy_a_row(cover, codes, tables)
    product = np.ones(len(policies))
    for table in tables:
        product *= table.rate(policies)
    if not varies:
        return product
    return divide(sum_by(codes, product * cover.exposure, size), sum_by(codes, cover.exposure, size))


def _one_policy_a_row(cover: CoverRates, codes: Ints, tables: Sequence[Table]) -> pd.DataFrame:
    positions = np.empty(int(codes.max()) + 1, dtype=np.intp)
    positions[codes] = np.arange(len(codes))
    columns = dict.fromkeys(column for table in tables for column in table.columns)
    return cover.policies[list(columns)].iloc[positions]


def _shared_rows(cover: CoverRates, tables: Sequence[Table], fine: bool) -> _SharedRows:
    """Bands take the edges of every tariff; or, unless `fine`, a few of equal exposure."""
    factor = tables[0].factor
    if len(factor) == 1:
        return _rows_of_column(cover, factor[0], tables, fine)
    rows, *others = (_rows_of_column(cover, column, tables, fine) for column in tables[0].columns)
    for inner in others:
        width = len(inner.labels)
        codes, cells = compact(rows.codes.astype(np.intp) * width + inner.codes)
        rows = _SharedRows(codes, [f"{rows.labels[cell // width]} / {inner.labels[cell % width]}" for cell in cells])
    return rows


def _rows_of_column(cover: CoverRates, column: str, tables: Sequence[Table], fine: bool) -> _SharedRows:
    by_level = [table for table in tables if not table.reads_number(column)]
    bands = list(filter(None, (table.bands_of(column) for table in tables)))
    if by_level or not (bands and fine):
        segments = segment(cover.policies, column, cover.exposure, by_level or tables)
        codes, kept = compact(segments.codes)
        return _SharedRows(codes, list(segments.labels[kept]))
    edges = sorted({edge for axis in bands for edge in axis.edges})
    values = numbers(cover.policies, column, allow_missing=True)
    codes, kept = compact(Intervals(column, tuple(edges), missing=True).band(values))
    # A band without policies joins the one before it.
    kept_edges = tuple(edges[band - 1] for band in kept[1:] if band <= len(edges))
    axis = Intervals(column, kept_edges, missing=bool(kept[-1] > len(edges)))
    return _SharedRows(codes, axis.labels[-len(kept) :], axis.edges)


def _marginal_totals(cover: CoverRates, basis: str, factors: Sequence[Ints]) -> list[Floats]:
    """For each factor, the relativities whose product gives each level its premium (Bailey 1963)."""
    all_codes = [codes.astype(np.intp) for codes in factors]
    premium = cover.exposure * cover.rates[basis]
    totals = [np.bincount(codes, premium) for codes in all_codes]
    relativities: list[Floats] = [np.ones(len(total)) for total in totals]
    fitted = cover.exposure.copy()
    for _ in range(_MOST_SWEEPS):
        largest_step = 0.0
        for codes, total, relativity in zip(all_codes, totals, relativities, strict=True):
            step = total / np.bincount(codes, fitted)
            relativity *= step
            fitted *= step.take(codes)
            largest_step = max(largest_step, abs(step - 1) @ total / total.sum())
        if largest_step < _TOLERANCE:
            break
    return relativities


def _side_by_side(
    cover: CoverRates, rows: _SharedRows, values: Mapping[str, Floats], proposed: Sequence[Table]
) -> pd.DataFrame:
    """The three sets of relativities, scaled to agree at the proposed table's base level, or else on average."""
    size = len(rows.labels)
    exposure = sum_by(rows.codes, cover.exposure, size)
    anchor = _anchor(cover, rows, exposure, proposed)
    level = anchor @ values["proposed"] if proposed else anchor.sum()
    about_mean = {basis: own / (exposure @ own) for basis, own in values.items()}
    current_premium = sum_by(rows.codes, cover.exposure * cover.rates["current"], size)
    proposed_premium = sum_by(rows.codes, cover.exposure * cover.rates["proposed"], size)
    columns = {
        "exposure": exposure,
        **{basis: own * (level / (anchor @ own)) for basis, own in values.items()},
        "indicated_change": about_mean["indicated"] / about_mean["current"] - 1,
        "proposed_change": about_mean["proposed"] / about_mean["current"] - 1,
        "premium_change": proposed_premium / current_premium - 1,
    }
    return pd.DataFrame(columns, pd.Index(rows.labels, name="level"))


def _anchor(cover: CoverRates, rows: _SharedRows, exposure: Floats, proposed: Sequence[Table]) -> Floats:
    """The weights of the rows at which the sets agree: the largest row at the base level, or else the exposure."""
    grids = [table for table in proposed if isinstance(table, GridTable)]
    if not grids:
        return exposure
    at_base = exposure * (grids[0].locate(_one_policy_a_row(cover, rows.codes, grids[:1])) == grids[0].base_row)
    if not at_base.any():
        return exposure
    anchor = np.zeros(len(exposure))
    anchor[np.argmax(at_base)] = 1
    return anchor
