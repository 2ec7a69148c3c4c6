"""Hierarchical credibility of any depth (Jewell 1975; Bühlmann and Gisler 2005, chapter 6)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints, sum_by
from glmcred.credibility.common.arguments import group_columns
from glmcred.credibility.common.panel import GroupSums, outer_path, read_panel, weight_unit, weighted_means
from glmcred.credibility.common.poisson_check import warn_if_not_poisson
from glmcred.credibility.common.results import GroupRates, LevelEstimates, estimate_columns, kappa_note
from glmcred.credibility.common.structural_parameters import (
    Assumptions,
    pooled_within_variance,
    warn_if_single_group,
    warn_of_no_differences,
    warn_of_no_noise,
)
from glmcred.credibility.common.variances import (
    SumsOfSquares,
    collective_of,
    credibility_of,
    fixed_point,
    iterative_between_variance,
    kappa_of,
    pooling_weight,
    squares_about,
    squares_between,
)
from glmcred.credibility.experience.engine import group_sums
from glmcred.data.columns import require_one_response
from glmcred.data.engine import engine_of
from glmcred.data.levels import CodedPath
from glmcred.display import Summary, summarise
from glmcred.errors import ModelError, as_number, quoted, require_choice, suggestion
from glmcred.tariff.prior import Prior

ESTIMATORS = ("buhlmann-gisler", "ohlsson", "iterative", "actuar")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Hierarchical(GroupRates):
    """The result of `hierarchical`. A new group gets the estimate of its nearest known ancestor.

    Attributes
    ----------
    table : DataFrame
        The innermost level, indexed by path: `weight`, `observed`, `credibility`, `estimate` and `mse`.
    collective, within_variance : float
        The structural parameters that all levels share.
    between_variance, kappa : Series
        By level, outermost first.
    raw_between_variance : Series
        The estimates before negative ones are set to 0.
    """

    collective: float
    within_variance: float
    between_variance: "pd.Series[float]"
    raw_between_variance: "pd.Series[float]"
    kappa: "pd.Series[float]"
    _units: tuple[str, ...]

    _title: ClassVar[str] = "Hierarchical credibility"

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each level's table, by its column."""
        return {level.groups.columns[-1]: level.frame() for level in self._levels}

    def summary(self) -> Summary:
        """The structural parameters and the groups' estimates, as text that a notebook shows as tables."""
        collective = "Collective" if self._prior is None else "Collective, as a factor on the prior"
        levels = pd.DataFrame(
            {
                "groups": [level.groups.size for level in self._levels],
                "between variance": self.between_variance,
                "kappa": self.kappa,
                "unit of weight": self._units,
            }
        )
        return summarise(
            self._heading,
            {collective: self.collective, "Within variance": self.within_variance},
            {"Levels": levels, **self.tables},
            [kappa_note("see each level's unit of weight")],
        )


class _Level(NamedTuple):
    groups: CodedPath
    parent: Ints
    variance: float | str
    """As given, or the name of its estimator."""


class _Pooled(NamedTuple):
    """A level after the upward pass."""

    weight: Floats
    observed: Floats
    raw_variance: float
    variance: float
    kappa: float


class _Tree(NamedTuple):
    levels: list[_Pooled]
    """Outermost first."""
    mean: float
    mean_error: float


def hierarchical(
    data: Any,
    *,
    groups: Sequence[str],
    response: str | None = None,
    ratio: str | None = None,
    exposure: str | None = None,
    prior: Prior | None = None,
    power: float = 1.0,
    collective: float | None = None,
    within_variance: float | str | None = None,
    between_variance: str | Mapping[str, float | str] = "buhlmann-gisler",
) -> Hierarchical:
    """Rates for groups that are nested in one another, each shrunk towards its parent's.

    Parameters
    ----------
    data
        As in `buhlmann_straub`.
    groups : list of str
        The columns of the levels, outermost first. A group is its whole path, so a label may recur under other parents.
    response, ratio, exposure, prior, power, collective
        As in `buhlmann_straub`.
    within_variance : float or "poisson", optional
        By default it is estimated. With "poisson", one total for each group is enough.
    between_variance : str or dict
        One of the estimators "buhlmann-gisler", "ohlsson", "iterative" and "actuar", or a number or an estimator for
        each level. A level that is left out gets the default.

    Returns
    -------
    Hierarchical
        The estimates and the structural parameters of every level.

    Notes
    -----
    The upward pass starts at the innermost level, with the within variance as the noise, and the downward pass at the
    collective (Bühlmann and Gisler 2005, chapter 6):

        up:    credibility       = Z = weight / (weight + noise / between)
               parent's weight   = sum of Z
               parent's observed = sum of Z * observed / sum of Z
               noise             = between, for the next level up
        down:  estimate = Z * observed + (1 - Z) * parent's estimate
               mse      = between * (1 - Z) + (1 - Z)^2 * parent's mse

    So above the innermost level, `weight` and `kappa` count credibilities, not exposure. The innermost estimates
    balance, unless the collective is given or a prior has a power other than 1. The estimators of a level's variance
    are:

    - "buhlmann-gisler": the mean of each parent's own estimate, with negative ones set to 0, which biases it upwards. A
      parent with one child is left out.
    - "ohlsson": one estimate, pooled over the parents.
    - "iterative": the value that equals the credibility-weighted spread that it implies.
    - "actuar": the default of R's actuar, in which a parent with one child counts as an estimate of 0.

    If a level's variance comes out at 0 or below, its groups get their parents' estimates, with a warning. actuar
    instead keeps a negative Ohlsson estimate. If every parent has only one child, that level's variance must be given.

    Examples
    --------
    >>> import glmcred as gc
    >>> states = gc.credibility.textbook("hachemeister")
    >>> columns = {"ratio": "average_claim", "exposure": "claims"}
    >>> tree = gc.credibility.hierarchical(states, groups=["cohort", "state"], **columns)
    >>> tree.tables["cohort"]["estimate"].round().tolist()
    [1942.0, 1543.0]
    """
    columns = group_columns("groups", groups)
    column = require_one_response(response, ratio)
    variances = _variances_by_level(between_variance, columns)
    if isinstance(within_variance, str):
        require_choice("within_variance", within_variance, ("poisson",))
    given = Assumptions(collective, within_variance, of_totals=response is not None)
    if engine_of(data):
        sums = group_sums(data, columns, response, ratio, exposure, prior, power, given)
    else:
        panel = read_panel(data, columns, response=response, ratio=ratio, exposure=exposure, prior=prior, power=power)
        given.check_panel(panel, column, power)
        sums = panel.sums()
    levels = _levels(sums.groups, variances)
    within = _within_variance(sums, levels, given)
    tree = _upward(sums, levels, within, collective)
    for level, pooled in zip(levels, tree.levels, strict=True):
        if isinstance(level.variance, str) and pooled.variance == 0:
            fallback = "the collective" if level is levels[0] else "its parent's estimate"
            warn_of_no_differences(level.groups.columns[-1], pooled.raw_variance, fallback)
    if collective is None:
        warn_if_single_group(sums)
    mean, error = (tree.mean, tree.mean_error) if collective is None else (float(collective), 0.0)
    index = pd.Index(columns, name="level")
    return Hierarchical(
        collective=mean,
        within_variance=within,
        between_variance=pd.Series([pooled.variance for pooled in tree.levels], index),
        raw_between_variance=pd.Series([pooled.raw_variance for pooled in tree.levels], index),
        kappa=pd.Series([pooled.kappa for pooled in tree.levels], index),
        _levels=_downward(sums, levels, tree, mean, error),
        _new_rate=mean,
        _prior=prior,
        _units=_units(columns, tree, weight_unit(column, exposure, prior, power)),
    )


def _variances_by_level(given: Any, columns: tuple[str, ...]) -> list[float | str]:
    by_level = dict.fromkeys(columns, given) if isinstance(given, str) else given
    if not isinstance(by_level, Mapping | pd.Series):
        raise ModelError(
            f"between_variance= takes one of {quoted(ESTIMATORS)}, or a value for each level, "
            f"such as {{'{columns[0]}': 0.01, ...}}."
        )
    variances: dict[Any, float | str] = {}
    for name, value in by_level.items():
        if name not in columns:
            raise ModelError(f"between_variance= names '{name}', which is not in groups.{suggestion(name, columns)}")
        if isinstance(value, str):
            require_choice("between_variance", value, ESTIMATORS)
        variances[name] = value if isinstance(value, str) else as_number(f"The variance of '{name}'", value, at_least=0)
    return [variances.get(column, ESTIMATORS[0]) for column in columns]


def _levels(risks: CodedPath, variances: list[float | str]) -> list[_Level]:
    levels = []
    groups = risks
    for depth in range(len(variances) - 1, 0, -1):
        parents = outer_path(groups, depth)
        levels.append(_Level(groups, parents.codes, variances[depth]))
        groups = parents.without_rows()
    return [_Level(groups, np.zeros(groups.size, dtype=np.intp), variances[0]), *reversed(levels)]


def _within_variance(sums: GroupSums, levels: list[_Level], given: Assumptions) -> float:
    if given.within_variance is None:
        within = pooled_within_variance(sums)
        if within == 0:
            warn_of_no_noise()
        return within
    if not isinstance(given.within_variance, str):
        return float(given.within_variance)
    warn_if_not_poisson(sums, given.of_totals)
    if given.collective is not None:
        return float(given.collective)
    overall = collective_of(sums.observed, sums.weight, math.inf)
    return fixed_point(lambda mean: _upward(sums, levels, mean, None).mean, overall) if overall > 0 else 0.0


def _upward(sums: GroupSums, levels: list[_Level], within_variance: float, collective: float | None) -> _Tree:
    """Each level's means, weights and variance, from the risks up (theorem 6.4 and section 6.6)."""
    weight = sums.weight
    observed = sums.observed
    noise = within_variance
    pooled: list[_Pooled] = []
    for level in reversed(levels):
        raw, variance = _level_variance(level, observed, weight, noise, collective if level is levels[0] else None)
        kappa = kappa_of(noise, variance)
        pooled.insert(0, _Pooled(weight, observed, raw, variance, kappa))
        parents = int(level.parent[-1]) + 1
        weight, observed = weighted_means(level.parent, observed, pooling_weight(weight, kappa), parents)
        # A level without variance hands its children's weights and noise on unchanged.
        noise = variance if math.isfinite(kappa) else noise
    return _Tree(pooled, float(observed[0]), noise / float(weight[0]))


def _level_variance(
    level: _Level, observed: Floats, weight: Floats, noise: float, known_mean: float | None
) -> tuple[float, float]:
    """The variance between the level's siblings: before and after negative estimates are set to 0."""
    if not isinstance(level.variance, str):
        return level.variance, level.variance
    found = (
        squares_between(observed, weight, level.parent)
        if known_mean is None
        else squares_about(known_mean, observed, weight)
    )
    _require_siblings(found, level.groups.columns)
    if level.variance in ("buhlmann-gisler", "actuar"):
        by_parent = found.by_parent(noise)
        # actuar counts a parent with one child as an estimate of 0, though it says nothing about the variance.
        parents = np.unique(level.parent[weight > 0]).size if level.variance == "actuar" else len(by_parent)
        return float(by_parent.sum() / parents), float(np.maximum(by_parent, 0).sum() / parents)
    raw = found.pooled(noise)
    if level.variance == "iterative" and raw > 0:
        raw = iterative_between_variance(
            observed, weight, lambda _: noise, raw, parent=level.parent, collective=known_mean
        )
    return raw, max(raw, 0.0)


def _require_siblings(found: SumsOfSquares, columns: tuple[str, ...]) -> None:
    if not found.degrees.any():
        where = "The data has" if len(columns) == 1 else f"Each '{columns[-2]}' has"
        raise ModelError(
            f"{where} only one '{columns[-1]}' with any weight, so the variance between them cannot be estimated. "
            f"Leave that level out of groups, or give between_variance={{'{columns[-1]}': ...}}."
        )


def _downward(
    sums: GroupSums, levels: list[_Level], tree: _Tree, mean: float, error: float
) -> tuple[LevelEstimates, ...]:
    """Each level's estimates and their errors, from the collective down (theorems 6.5, 6.6, 6.8 and 6.9)."""
    totals = [{"exposure": sums.exposure, "response": sums.response}]
    for outer, inner in zip(levels[-2::-1], levels[:0:-1], strict=True):
        totals.insert(0, {name: sum_by(inner.parent, each, outer.groups.size) for name, each in totals[0].items()})
    estimate = np.array([mean])
    mse = np.array([error])
    estimates = []
    for level, pooled, total in zip(levels, tree.levels, totals, strict=True):
        credibility = credibility_of(pooled.weight, pooled.kappa)
        of_parent = estimate.take(level.parent)
        estimate = credibility * pooled.observed + (1 - credibility) * of_parent
        mse = pooled.variance * (1 - credibility) + (1 - credibility) ** 2 * mse.take(level.parent)
        shown = estimate_columns(pooled.weight, pooled.observed, credibility, estimate, mse)
        estimates.append(LevelEstimates(level.groups, estimate, shown, total, of_parent))
    return tuple(estimates)


def _units(columns: tuple[str, ...], tree: _Tree, unit: str) -> tuple[str, ...]:
    units: list[str] = []
    for column, pooled in zip(columns[::-1], tree.levels[::-1], strict=True):
        units.insert(0, unit)
        unit = f"sum of the credibilities of '{column}'" if math.isfinite(pooled.kappa) else unit
    return tuple(units)
