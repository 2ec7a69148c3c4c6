"""A cover's experience by each factor: as it stands, and period by period beside the model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from glmcred.arrays import Bools, Floats, Ints, divide, sum_by
from glmcred.data.columns import observations
from glmcred.glm.details import FitDetails
from glmcred.glm.distributions.families import Family
from glmcred.glm.result import Fit
from glmcred.review.comparison.covers import CoverRates
from glmcred.review.validation.experience import RatedExperience, Target, rated_experience
from glmcred.review.validation.intervals import dispersion_of, ratio_table
from glmcred.review.validation.segments import MOST_LEVELS, Segments, segment
from glmcred.review.validation.sums import SegmentSums, segment_sums, sum_terms, with_margins_matched
from glmcred.tariff.core.tables import Table
from glmcred.tariff.rating.sources import source_of

_FEWEST_CLAIMS = 3
"""Expected in a cell that enters the test: with fewer, its error is too far from normal."""
_CLAIMS_TO_DRAW = 10
_MOST_BANDS = 12
_ONE_WAY = {
    "exposure": ("exposure", None),
    "claims": ("claims", None),
    "frequency": ("claims", "exposure"),
    "amount": ("amount", None),
    "severity": ("amount", "claims"),
    "pure_premium": ("amount", "exposure"),
    "current_premium": ("current_premium", None),
    "current_loss_ratio": ("current_amount", "current_premium"),
    "proposed_premium": ("proposed_premium", None),
    "proposed_loss_ratio": ("proposed_amount", "proposed_premium"),
}
"""The columns of a one-way table, each with its sum and the sum that this is divided by."""


@dataclass(frozen=True, eq=False)
class Stability:
    """One model's relativities for one factor, period by period."""

    cover: str
    model: str
    name: str
    table: pd.DataFrame
    """By level and period: the relativity of that period alone, with its interval, beside the `fitted` one."""
    thin: Bools
    """The rows of the table that have too few claims to show a shape."""
    p_value: float
    """Of the test that the relativities are the same in every period."""


def one_way_tables(cover: CoverRates, segments_by: Mapping[str, Segments]) -> dict[str, pd.DataFrame]:
    """The experience by each column. A loss ratio is over the policies that have that premium."""
    terms: dict[str, Floats] = {"exposure": cover.exposure}
    if cover.count is not None:
        terms["claims"] = cover.count
    if cover.amount is not None:
        terms["amount"] = cover.amount
        for basis in ("current", "proposed"):
            if basis in cover.rates:
                terms[f"{basis}_premium"] = cover.exposure * cover.rates[basis]
                terms[f"{basis}_amount"] = cover.amount * (cover.rates[basis] > 0)
    found = sum_terms(lambda rows: [values[rows] for values in terms.values()], list(segments_by.values()))
    tables = {}
    for (column, segments), own in zip(segments_by.items(), found, strict=True):
        sums = dict(zip(terms, own, strict=True))
        figures = {}
        for name, (total, per) in _ONE_WAY.items():
            if total in sums and per is None:
                figures[name] = sums[total]
            elif total in sums and per in sums:
                figures[name] = divide(sums[total], sums[per])
        tables[column] = pd.DataFrame(figures, segments.labels.rename("level"))[sums["exposure"] > 0]
    return tables


def stabilities(
    cover: CoverRates, model: str, fit: Fit, segments_by: Mapping[str, Segments], period: str
) -> list[Stability]:
    """Each factor of a fit, period by period."""
    periods = segments_by[period]
    target = Target().completed_by(fit)
    measured = all(column in cover.policies for column in (target.response, target.exposure) if column)
    if len(periods.labels) < 2 or not measured:
        return []
    total, volume = observations(cover.policies, target.response, target.ratio, target.exposure)
    impossible, _ = target.family_in_use.impossible(total, volume)
    # Nil claims count in the frequency, and have no part in the severity.
    rows = (volume > 0) & ~impossible
    tables = {name: [table for table in source_of(fit).tables if table.factor == (name,)] for name in segments_by}
    levels = {name: _widened(cover, name, segments_by[name], own) for name, own in tables.items() if own}
    levels = {name: own.at(rows) for name, own in levels.items() if _spans_periods(own, periods)}
    if not (levels and rows.any()):
        return []

    policies, experience = rated_experience(cover.policies if rows.all() else cover.policies[rows], fit, target)
    cells = [own.crossed(periods.at(rows), names=["level", "period"]) for own in levels.values()]
    found = []
    for name, own_cells, sums in zip(levels, cells, segment_sums(experience, cells), strict=True):
        fitted = _fitted_relativities(tables[name], policies, experience, levels[name])
        table = _by_period(sums, own_cells.labels, fitted, experience.family)
        p_value, claims = _test_of_stability(sums, len(fitted), experience.family)
        thin = ~(claims >= _CLAIMS_TO_DRAW)[sums.exposure > 0]
        found.append(Stability(cover.name, model, name, table, thin, p_value))
    return found


def _widened(cover: CoverRates, column: str, levels: Segments, tables: Sequence[Table]) -> Segments:
    """Ten bands in place of many fine ones, which would leave one period a few claims in each."""
    banded = all(table.bands_of(column) for table in tables)
    if banded and len(levels.labels) > _MOST_BANDS + 1:
        return segment(cover.policies, column, cover.exposure, (), 10)
    return levels


def _spans_periods(levels: Segments, periods: Segments) -> bool:
    """Whether the levels are few, and any has several periods. Those of the year itself do not."""
    if len(levels.labels) > MOST_LEVELS + 1:
        return False
    one_period_of_level = np.zeros(len(levels.labels), dtype=periods.codes.dtype)
    one_period_of_level[levels.codes] = periods.codes
    return bool((one_period_of_level[levels.codes] != periods.codes).any())


def _fitted_relativities(
    tables: Sequence[Table], policies: pd.DataFrame, experience: RatedExperience, levels: Segments
) -> Floats:
    """Each level's mean, by volume, of the product of the tables."""
    codes: Ints = levels.codes.astype(np.intp)
    weighted = np.prod([table.rate(policies) for table in tables], axis=0) * experience.volume
    return divide(sum_by(codes, weighted, len(levels.labels)), sum_by(codes, experience.volume, len(levels.labels)))


def _by_period(sums: SegmentSums, cells: pd.Index, fitted: Floats, family: Family) -> pd.DataFrame:
    """A period's relativity is the fitted one, times the cell's actual over expected, over the whole period's."""
    actual = sums.actual.reshape(len(fitted), -1)
    expected = sums.expected.reshape(len(fitted), -1)
    exposed = sums.exposure > 0
    scale = np.outer(fitted, divide(expected.sum(axis=0), actual.sum(axis=0))).ravel()[exposed]
    ratios = ratio_table(sums, cells, family)
    return ratios[["exposure", "actual", "expected"]].assign(
        fitted=np.repeat(fitted, actual.shape[1])[exposed],
        relativity=ratios["ratio"] * scale,
        lower=ratios["lower"] * scale,
        upper=ratios["upper"] * scale,
    )


def _test_of_stability(sums: SegmentSums, levels: int, family: Family) -> tuple[float, Floats]:
    """The p-value of Pearson's test of the cells, once each level and each period has been brought to its own total.

    It comes with each cell's precision, as the number of claims that a Poisson count would need for it.
    """
    actual = sums.actual.reshape(levels, -1)
    expected = sums.expected.reshape(levels, -1)
    fitted = with_margins_matched(expected, actual)
    dispersion, own_squares = dispersion_of(sums, family)
    # The sums' variances are those at the overall level of the experience.
    moved = divide(fitted, expected * actual.sum() / expected.sum(), 0.0)
    variance = dispersion * sums.variance.reshape(levels, -1) * moved**family.power
    claims = divide(fitted**2, variance, 0.0)
    used = (fitted > 0) & (claims >= _FEWEST_CLAIMS)
    if family.has_dispersion:
        # One very large claim is no change in the relativities.
        variance = np.maximum(variance, own_squares.reshape(levels, -1))
    freedom = used.sum() - used.any(axis=0).sum() - used.any(axis=1).sum() + 1
    if freedom < 1 or not used.any():
        return np.nan, claims.ravel()
    statistic = ((actual - fitted)[used] ** 2 / variance[used]).sum()
    return float(chdtrc(freedom, statistic)), claims.ravel()


def control_table(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """The relativities of the terms that are fitted, but that the tariff does not charge for."""
    frames: list[pd.DataFrame] = []
    for model, fit in fits.items():
        for name, table in FitDetails(fit).control_tables.items():
            columns = table.parts[0].columns
            known = {key: columns[key] for key in ("relativity", "lower", "upper", "exposure") if key in columns}
            frames.append(pd.DataFrame({"model": model, "term": name, "level": table.labels, **known}))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
