"""A cover's experience by each factor: as it stands, and period by period beside the model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from glmcred.arrays import Bools, Floats, Ints, divide, sum_by
from glmcred.data.axes import Intervals
from glmcred.data.columns import observations
from glmcred.glm.distributions.families import Family
from glmcred.glm.result import Fit
from glmcred.review.comparison.covers import Book
from glmcred.review.validation.intervals import compare, scatter
from glmcred.review.validation.rates import control_tables, factor_of, tables_of
from glmcred.review.validation.sample import Target, read_sample
from glmcred.review.validation.segments import MOST_LEVELS, segment
from glmcred.review.validation.sums import Sums, by_segment, summed
from glmcred.tariff.core.tables import GridTable, Table

Cuts = Mapping[str, tuple[Ints, pd.Index]]
"""By column: each policy's level, and the levels' labels."""

_FEWEST_CLAIMS = 3
"""Expected in a cell that enters the test: with fewer, its error is too far from normal."""
_CLAIMS_TO_DRAW = 10
_MOST_BANDS = 12


@dataclass(frozen=True, eq=False)
class Stability:
    cover: str
    model: str
    name: str
    table: pd.DataFrame
    """By level and period: the relativity of that period alone, with its interval, beside the `fitted` one."""
    thin: Bools
    """The rows of the table that have too few claims to show a shape."""
    p_value: float
    """Of the test that the relativities are the same in every period."""


def one_way_tables(book: Book, cuts: Cuts) -> dict[str, pd.DataFrame]:
    """A loss ratio is over the policies that have that premium."""
    terms: dict[str, Floats] = {"exposure": book.exposure}
    terms |= {name: each for name, each in (("claims", book.count), ("amount", book.amount)) if each is not None}
    for basis in ("current", "proposed"):
        if book.amount is not None and basis in book.rates:
            terms[f"{basis}_premium"] = book.exposure * book.rates[basis]
            terms[f"{basis}_amount"] = book.amount * (book.rates[basis] > 0)
    sizes = [(codes, len(labels)) for codes, labels in cuts.values()]
    found, tables = by_segment(lambda rows: [values[rows] for values in terms.values()], sizes), {}
    for (column, (_, labels)), own in zip(cuts.items(), found, strict=True):
        sums = dict(zip(terms, own, strict=True))
        shown = {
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
        figures = {
            name: sums[total] if per is None else divide(sums[total], sums[per])
            for name, (total, per) in shown.items()
            if total in sums and (per is None or per in sums)
        }
        tables[column] = pd.DataFrame(figures, labels.rename("level"))[sums["exposure"] > 0]
    return tables


def stabilities(book: Book, model: str, fit: Fit, cuts: Cuts, period: str) -> list[Stability]:
    """A period's relativity is the fitted one times the level's actual over expected, against the period's own."""
    (times, periods), target = cuts[period], Target(None, None, None, None).completed_by(fit)
    if len(periods) < 2 or not all(column in book.policies for column in (target.response, target.exposure) if column):
        return []
    tables = {name: [table for table in tables_of(fit) if factor_of(table) == (name,)] for name in cuts}
    cuts = {name: _widened(book, name, cut, tables[name]) for name, cut in cuts.items() if tables[name]}
    names = [name for name, (codes, labels) in cuts.items() if len(labels) <= MOST_LEVELS + 1 and _cross(codes, times)]
    total, volume = observations(book.policies, target.response, target.ratio, target.exposure)
    # Nil claims count in the frequency, and have no part in the severity.
    rows = (volume > 0) & ~target.judge.impossible(total, volume)[0]
    if not (names and rows.any()):
        return []
    frame, sample = read_sample(book.policies if rows.all() else book.policies[rows], fit, target)
    levels = {name: cuts[name][0][rows].astype(np.intp) for name in names}
    cells = [(levels[name] * len(periods) + times[rows], len(cuts[name][1]) * len(periods)) for name in names]
    found = []
    for name, sums in zip(names, summed(sample, cells), strict=True):
        index = pd.MultiIndex.from_product([cuts[name][1], periods], names=["level", "period"])
        actual, expected, exposure = (
            each.reshape(-1, len(periods)) for each in (sums.actual, sums.expected, sums.exposure)
        )
        weighted = np.prod([table.rate(frame) for table in tables[name]], axis=0) * sample.volume
        fitted = divide(sum_by(levels[name], weighted, len(actual)), exposure.sum(axis=1))[:, None]
        scale = (fitted * divide(expected.sum(axis=0), actual.sum(axis=0))).ravel()[sums.exposure > 0]
        compared = compare(sums, index, sample.family)
        table = compared[["exposure", "actual", "expected"]].assign(
            fitted=np.repeat(fitted, len(periods))[sums.exposure > 0],
            relativity=compared["ratio"] * scale,
            lower=compared["lower"] * scale,
            upper=compared["upper"] * scale,
        )
        p_value, claims = _test(sums, len(actual), sample.family)
        found.append(Stability(book.name, model, name, table, ~(claims >= _CLAIMS_TO_DRAW)[sums.exposure > 0], p_value))
    return found


def _widened(book: Book, column: str, cut: tuple[Ints, pd.Index], tables: Sequence[Table]) -> tuple[Ints, pd.Index]:
    """Fine bands would leave one period a few claims in each."""
    banded = all(isinstance(table, GridTable) and isinstance(table.axes[0], Intervals) for table in tables)
    return segment(book.policies, column, book.exposure, (), 10) if banded and len(cut[1]) > _MOST_BANDS + 1 else cut


def _cross(levels: Ints, periods: Ints) -> bool:
    """Whether any level has several periods. Those of the year itself do not."""
    one_period = np.zeros(int(levels.max()) + 1, dtype=periods.dtype)
    one_period[levels] = periods
    return bool((one_period[levels] != periods).any())


def _test(sums: Sums, levels: int, family: Family) -> tuple[float, Floats]:
    """Pearson's test of the cells, once each level and each period has been brought to its own total.

    It comes with each cell's precision, as the number of claims that a Poisson count would need for it.
    """
    actual, expected, variance = (each.reshape(levels, -1) for each in (sums.actual, sums.expected, sums.variance))
    fitted = expected
    for axis in (0, 1) * 10:
        fitted = fitted * divide(actual.sum(axis, keepdims=True), fitted.sum(axis, keepdims=True), 0.0)
    dispersion, squares = scatter(sums, family)
    dispersion = dispersion if family.has_dispersion else float(np.fmax(dispersion, 1))
    level = actual.sum() / expected.sum()
    variance = dispersion * variance * divide(fitted, level * expected, 0.0) ** family.power
    claims = divide(fitted**2, variance, 0.0)
    used = (fitted > 0) & (claims >= _FEWEST_CLAIMS)
    if family.has_dispersion:
        # One very large claim is no change in the relativities.
        variance = np.maximum(variance, squares.reshape(levels, -1))
    freedom = used.sum() - used.any(axis=0).sum() - used.any(axis=1).sum() + 1
    if freedom < 1 or not used.any():
        return np.nan, claims.ravel()
    return float(chdtrc(freedom, ((actual - fitted)[used] ** 2 / variance[used]).sum())), claims.ravel()


def control_table(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """The relativities of the terms that are fitted, but held at their base in the tariff."""
    frames: list[pd.DataFrame] = []
    for model, fit in fits.items():
        for name, table in control_tables(fit).items():
            columns = table.parts[0].columns
            known = {key: columns[key] for key in ("relativity", "lower", "upper", "exposure") if key in columns}
            frames.append(pd.DataFrame({"model": model, "term": name, "level": table.labels, **known}))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
