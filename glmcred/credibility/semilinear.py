"""Semi-linear credibility: the mean of all claims, estimated from capped ones (Bühlmann and Gisler 2005, ch. 5)."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmcred.arrays import Floats, divide, sum_by
from glmcred.credibility.common.panel import weight_unit, weighted_means
from glmcred.credibility.common.results import GroupRates, LevelEstimates, estimate_columns, kappa_note
from glmcred.credibility.common.variances import between_variance as between_covariance
from glmcred.credibility.common.variances import collective_of, credibility_of, kappa_of
from glmcred.credibility.experience.cells import HistoryCells, HistoryColumns, read_cells
from glmcred.credibility.experience.rules import Rules
from glmcred.credibility.experience.shares import estimate_share, relative_caps, share_at
from glmcred.display import Summary, readable, summarise
from glmcred.errors import ModelError, as_number, counted, require_name, warn
from glmcred.tariff.prior import Prior, warn_of_cancelled_loadings

_SERIES = ["uncapped", "capped"]
_NOTABLE_DRIFT = 0.05


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Semilinear(GroupRates):
    """The result of `semilinear`.

    A group's estimate is `collective + slope * credibility * (capped - capped_collective)`.

    Attributes
    ----------
    table : DataFrame
        By group: `weight`, `observed`, `credibility`, `estimate`, `mse` and the observed `capped` ratio.
    cap : float or None
        The one used: infinite if none of the candidates beats no cap, and None with `capped=`.
    caps : DataFrame
        For each cap tried: `kappa`, `correlation`, `slope`, and as `efficiency` the share of the between variance that
        it explains.
    collective, capped_collective : float
        The means of the uncapped and the capped claims.
    within_variance, between_variance : DataFrame
        Matrices of the uncapped and the capped claims.
    kappa, slope, correlation : float
        The capped claims' kappa, and the regression of the groups' uncapped means on their capped ones.
    """

    cap: float | None
    caps: pd.DataFrame
    collective: float
    capped_collective: float
    within_variance: pd.DataFrame
    between_variance: pd.DataFrame
    kappa: float
    slope: float
    correlation: float
    _unit: str

    _title: ClassVar[str] = "Semi-linear credibility"

    def summary(self) -> Summary:
        """The structural parameters and the groups' estimates, as text that a notebook shows as tables."""
        facts = {
            **({} if self.cap is None else {"Cap": self.cap}),
            "Collective": self.collective,
            "Collective, capped": self.capped_collective,
            "Between variance": self.between_variance.iloc[0, 0],
            "Correlation of the capped and uncapped means": self.correlation,
            "Slope": self.slope,
            "Kappa of the capped claims": self.kappa,
        }
        tried = {"Caps": self.caps} if len(self.caps) > 1 else {}
        return summarise(self._heading, facts, {**tried, "Groups": self.table}, [kappa_note(self._unit)])


class _Given(NamedTuple):
    collective: Floats | None
    within: Floats | None
    between: Floats | None


@dataclass(frozen=True, eq=False)
class _AtCap:
    """The model at one cap. Pairs and matrices hold the uncapped claims first."""

    weight: Floats
    observed: tuple[Floats, Floats]
    within: Floats
    between: Floats

    def kappa(self, series: int) -> float:
        return kappa_of(float(self.within[series, series]), float(self.between[series, series]))

    @property
    def slope(self) -> float:
        return float(self.between[0, 1] / self.between[1, 1]) if self.between[1, 1] > 0 else 0.0

    @property
    def correlation(self) -> float:
        limit = math.sqrt(self.between[0, 0] * self.between[1, 1])
        return min(max(float(self.between[0, 1]) / limit, -1.0), 1.0) if limit > 0 else 0.0

    @property
    def explained(self) -> Floats:
        """The share of the between variance that each group's estimate accounts for (eq. 5.17)."""
        return self.correlation**2 * credibility_of(self.weight, self.kappa(1))

    @property
    def figures(self) -> dict[str, float]:
        efficiency = float(np.average(self.explained, weights=self.weight))
        return {"kappa": self.kappa(1), "correlation": self.correlation, "slope": self.slope, "efficiency": efficiency}


def semilinear(
    data: Any,
    *,
    group: str | Sequence[str],
    period: str | None = None,
    response: str | None = None,
    ratio: str | None = None,
    exposure: str | None = None,
    prior: Prior | None = None,
    power: float = 1.0,
    claims: Any = None,
    cap: float | Iterable[float] | None = None,
    capped: str | None = None,
    collective: ArrayLike | None = None,
    within_variance: ArrayLike | None = None,
    between_variance: ArrayLike | None = None,
) -> Semilinear:
    """Each group's rate for all claims, where its experience enters through capped claims only.

    Parameters
    ----------
    data : DataFrame
        A pandas, Polars or Arrow frame, with one row for each observation.
    group
        As in `buhlmann_straub`.
    period : str, optional
        As in `experience_rating`.
    response, ratio, exposure, prior, power
        As in `buhlmann_straub`.
    claims : DataFrame, optional
        For rows with volumes, the single claims or at least those above the cap, as in `experience_rating`.
    cap : float or list of float, optional
        The most that one claim counts. Of several caps, and no cap at all, the one with the least mean squared error is
        used. Without `claims`, each row is capped, and has exposure 1.
    capped : str, optional
        In place of `cap`, a column that holds the response or the ratio after capping, or after any other
        transformation.
    collective : pair of float, optional
        If known: `[uncapped, capped]`.
    within_variance, between_variance : 2 by 2 matrix, optional
        If known: `[[uncapped, covariance], [covariance, capped]]`.

    Returns
    -------
    Semilinear
        The estimates, the cap that was used and the structural parameters.

    Notes
    -----
    The model is that of Bühlmann and Gisler (2005), chapter 5:

        estimate   = collective + slope * credibility * (capped - capped_collective)
        slope      = between covariance / between variance of the capped claims
        efficiency = correlation^2 * credibility
        mse        = between variance of the uncapped claims * (1 - efficiency)

    Only single claims are capped, since the mean of a capped ratio would depend on its volume. With a prior and a power
    above 1, capped claims are set against the share below the cap at their rate, as in `experience_rating`. The
    estimates do not balance, and a negative one gets a warning.

    Examples
    --------
    >>> import glmcred as gc
    >>> import pandas as pd
    >>> claims = pd.DataFrame({"risk": list("aaabbbccc"), "amount": [1, 2, 3, 4, 5, 9, 8, 9, 22]})
    >>> sizes = gc.credibility.semilinear(claims, group="risk", response="amount", cap=10)
    >>> sizes.table["estimate"].round(1).tolist()
    [2.2, 7.4, 11.4]
    """
    if (cap is None) == (capped is None) or (capped is not None and claims is not None):
        raise ModelError("Give either cap=, with claims= if the rows hold totals, or capped=, a column already capped.")
    caps = _candidates(math.inf if cap is None else cap)
    given = _Given(
        _pair(collective), _matrix("within_variance", within_variance), _matrix("between_variance", between_variance)
    )
    rules = Rules(
        group=group, period=period, response=response, ratio=ratio, exposure=exposure, prior=prior, power=power
    )
    require_name("capped", capped)
    columns = replace(HistoryColumns.of(rules), capped=capped)
    cells = read_cells(data, columns, claims, capping=cap is not None)
    warn_of_cancelled_loadings(prior)
    figures = [_at_cap(cells, each, given, rules.power).figures for each in caps]
    tried = pd.DataFrame(figures, index=pd.Index([capped] if cap is None else caps, name="cap"))
    best = caps[int(tried["efficiency"].to_numpy().argmax())]
    at_cap = _at_cap(cells, best, given, rules.power)
    means = [collective_of(at_cap.observed[series], at_cap.weight, at_cap.kappa(series)) for series in (0, 1)]
    mean, capped_mean = means if given.collective is None else given.collective.tolist()
    level = _estimates(cells, at_cap, mean, capped_mean)
    _warn_of_unusable_slope(at_cap, level.rate, estimated=given.between is None)
    if given.collective is None and cells.actual.any():
        _warn_if_total_drifts(cells, at_cap, level.rate)
    return Semilinear(
        cap=None if cap is None else best,
        caps=tried,
        collective=mean,
        capped_collective=capped_mean,
        within_variance=pd.DataFrame(at_cap.within, _SERIES, _SERIES),
        between_variance=pd.DataFrame(at_cap.between, _SERIES, _SERIES),
        kappa=at_cap.kappa(1),
        slope=at_cap.slope,
        correlation=at_cap.correlation,
        _levels=(level,),
        _new_rate=mean,
        _prior=prior,
        _unit=weight_unit(columns.measured, exposure, prior, power),
    )


def _at_cap(cells: HistoryCells, cap: float, given: _Given, power: float) -> _AtCap:
    """The structural parameters of both series (pages 130, 134 and 135)."""
    codes = cells.groups.codes
    size = cells.groups.size
    weight = cells.precision
    capped = cells.actual - cells.claims.excess(cap) if cells.claims else cells.capped
    assert capped is not None
    if cells.claims and math.isfinite(cap) and all(each is None for each in given):
        capped = capped / _relative_share(cells, capped, cap, power)
    ratios = [divide(total, cells.expected, 0.0) for total in (cells.actual, capped)]
    group_weight, first = weighted_means(codes, ratios[0], weight, size)
    _, second = weighted_means(codes, ratios[1], weight, size)
    within = given.within
    between = given.between
    groups = np.count_nonzero(group_weight)
    if within is None:
        degrees = np.count_nonzero(weight) - groups
        if degrees == 0:
            raise ModelError(
                "No group has more than one observation, so the variance within groups cannot be estimated. "
                "Give several periods for each, with period= if there is claims=, or give within_variance=."
            )
        deviations = np.array([ratios[0] - first.take(codes), ratios[1] - second.take(codes)])
        within = (deviations * weight) @ deviations.T / degrees
    if between is None:
        if groups < 2:
            raise ModelError("Only one group has any weight. Add groups, or give collective= and between_variance=.")
        uncapped = max(between_covariance(first, group_weight, within[0, 0]), 0.0)
        of_capped = max(between_covariance(second, group_weight, within[1, 1]), 0.0)
        limit = math.sqrt(uncapped * of_capped)
        shared = min(max(between_covariance(first, group_weight, within[0, 1], other=second), -limit), limit)
        between = np.array([[uncapped, shared], [shared, of_capped]])
    return _AtCap(group_weight, (first, second), within, between)


def _relative_share(cells: HistoryCells, capped: Floats, cap: float, power: float) -> float | Floats:
    """Each cell's share below the cap, over the portfolio's. It is 1 unless claim sizes grow with the prior rate."""
    relative_cap = relative_caps(cap, cells.premium, cells.exposure, power)
    share = estimate_share(relative_cap, cells.actual, capped)
    if isinstance(share, float):
        return 1.0
    return share_at(share, relative_cap) / float(capped.sum() / cells.actual.sum())


def _warn_if_total_drifts(cells: HistoryCells, at_cap: _AtCap, estimate: Floats) -> None:
    total = float(cells.actual.sum())
    drift = float(estimate.take(cells.groups.codes) @ cells.premium) - total
    chance = math.sqrt(at_cap.within[0, 0] * cells.variance.sum())
    if abs(drift) > max(_NOTABLE_DRIFT * total, 2 * chance):
        warn(
            f"The estimates add up to {drift / total:+.1%} against the claims, which is more than chance explains.",
            "If the risks with higher rates have larger claims, give a power above 1. Or use experience_rating, which "
            "keeps the total.",
            kind="total drifts",
            money=abs(drift),
        )


def _estimates(cells: HistoryCells, at_cap: _AtCap, mean: float, capped_mean: float) -> LevelEstimates:
    credibility = credibility_of(at_cap.weight, at_cap.kappa(1))
    estimate = mean + at_cap.slope * credibility * (at_cap.observed[1] - capped_mean)
    mse = at_cap.between[0, 0] * (1 - at_cap.explained)
    shown = estimate_columns(at_cap.weight, at_cap.observed[0], credibility, estimate, mse)
    shown["capped"] = np.where(at_cap.weight > 0, at_cap.observed[1], np.nan)
    totals = {"exposure": cells.exposure, "response": cells.actual}
    exported = {name: sum_by(cells.groups.codes, each, cells.groups.size) for name, each in totals.items()}
    return LevelEstimates(cells.groups.without_rows(), estimate, shown, exported)


def _warn_of_unusable_slope(at_cap: _AtCap, estimate: Floats, *, estimated: bool) -> None:
    if estimated and at_cap.slope == 0:
        series = "capped" if at_cap.between[0, 0] > 0 else "uncapped"
        warn(
            f"The groups' {series} claims differ no more than chance explains, so every group gets the collective.",
            "Large claims can hide real differences in this way: experience_rating with cap= need not see them.",
            kind="no between variance",
        )
    negative = int((estimate < 0).sum())
    if negative > 0:
        warn(
            f"{counted(negative, 'estimate is', 'estimates are')} negative, down to {readable(estimate.min())}: the "
            f"slope of {readable(at_cap.slope)} carries the capped experience too far.",
            "Choose a higher cap.",
            kind="negative rate",
        )


def _candidates(cap: float | Iterable[float]) -> list[float]:
    """The caps to try, highest first so that a tie goes to the mildest. A search includes no cap at all."""
    several = [*cap, math.inf] if isinstance(cap, Iterable) and not isinstance(cap, str) else [cap]
    return sorted({as_number("cap", each, above=0, infinite=True) for each in several}, reverse=True)


def _numbers(argument: str, given: ArrayLike, shape: tuple[int, ...], example: str) -> Floats:
    try:
        values = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        values = np.array([])
    if values.shape != shape or not np.isfinite(values).all():
        raise ModelError(f"{argument}= takes the figures of the uncapped and the capped claims: {example}.")
    return values


def _pair(given: ArrayLike | None) -> Floats | None:
    return None if given is None else _numbers("collective", given, (2,), "[uncapped, capped]")


def _matrix(argument: str, given: ArrayLike | None) -> Floats | None:
    if given is None:
        return None
    matrix = _numbers(argument, given, (2, 2), "[[uncapped, covariance], [covariance, capped]]")
    (first, upper), (lower, second) = matrix
    if min(first, second) < 0 or not math.isclose(upper, lower) or upper**2 > first * second * (1 + 1e-9):
        raise ModelError(f"{argument}= must be symmetric, with variances of 0 or more and a correlation within ±1.")
    return matrix
