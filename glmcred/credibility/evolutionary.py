"""Evolutionary credibility for one premium in each group (Bühlmann and Gisler 2005, chapters 9 and 10)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from glmcred.arrays import Floats, divide
from glmcred.credibility.common.arguments import group_columns
from glmcred.credibility.common.panel import read_panel, weighted_means
from glmcred.credibility.common.poisson_check import warn_if_not_poisson
from glmcred.credibility.common.results import GroupRates, LevelEstimates, estimate_columns
from glmcred.credibility.common.structural_parameters import Assumptions
from glmcred.credibility.linear import quasi_likelihood as search
from glmcred.credibility.linear.kalman import FilterLikelihood, TimeSeries, arrange, likelihood
from glmcred.credibility.linear.periods import predictions, read_series
from glmcred.credibility.linear.processes import Process, ScalarModel
from glmcred.credibility.linear.results import crossed
from glmcred.data.columns import require_one_response
from glmcred.display import Summary, summarise
from glmcred.errors import DataError, ModelError, as_number, counted, require_choice, warn
from glmcred.tariff.prior import Prior


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evolutionary(GroupRates):
    """The result of `evolutionary`. `predict` gives the rate in `next_period`, whatever period a row names.

    With a prior, all figures are those of the ratio to the prior rate.

    Attributes
    ----------
    table : DataFrame
        By group: `weight`, `observed`, `credibility` (the total weight on its own experience), and `estimate` and `mse`
        for the next period.
    common : Series
        By period, the next included: the collective plus the common movement, as predicted from the periods before. A
        new group gets the last value.
    collective, within_variance, between_variance, movement_variance, persistence, level_variance
        The structural parameters, as given or estimated.
    common_start_variance, common_movement_variance, common_persistence
        Those of the common movement.
    next_period : int
        The period that the estimates are for.
    log_likelihood : float
        The normal log-likelihood of the prediction errors, restricted if the collective is estimated.
    """

    collective: float
    within_variance: float
    between_variance: float
    movement_variance: float
    persistence: float
    level_variance: float
    common_start_variance: float
    common_movement_variance: float
    common_persistence: float
    common: "pd.Series[float]"
    next_period: int
    log_likelihood: float
    _history: Mapping[str, Floats]
    _shown_parameters: tuple[str, ...]

    _title: ClassVar[str] = "Evolutionary credibility"

    @cached_property
    def history(self) -> pd.DataFrame:
        """By group and past period: the premium from the periods before, and the credibility of the period itself."""
        columns = {name: values.ravel() for name, values in self._history.items()}
        return pd.DataFrame(columns, index=crossed(self._levels[0].groups, self.common.index[:-1]), copy=True)

    def summary(self) -> Summary:
        """The structural parameters and the groups' estimates, as text that a notebook shows as tables."""
        facts = {
            "Collective" if self._prior is None else "Collective, times the prior": self.collective,
            **{name.replace("_", " ").capitalize(): getattr(self, name) for name in self._shown_parameters},
            "A new group's estimate": self._new_rate,
            "Log-likelihood": self.log_likelihood,
        }
        return summarise(self._heading, facts, {"Groups": self.table}, self._steps())

    def _steps(self) -> tuple[str, ...]:
        return (f"The estimates are for '{self.common.index.name}' {self.next_period}.",)


def evolutionary(
    data: Any,
    *,
    group: str | Sequence[str],
    period: str,
    response: str | None = None,
    ratio: str | None = None,
    exposure: str | None = None,
    prior: Prior | None = None,
    power: float = 1.0,
    process: str = "random_walk",
    common: str | None = None,
    collective: float | None = None,
    within_variance: float | str | None = None,
    between_variance: float | None = None,
    movement_variance: float | None = None,
    persistence: float | None = None,
    level_variance: float | None = None,
    common_start_variance: float | None = None,
    common_movement_variance: float | None = None,
    common_persistence: float | None = None,
) -> Evolutionary:
    """Each group's rate for the period after the last, when true rates drift, so that recent experience counts more.

    Structural parameters that are not given are estimated by quasi-likelihood.

    Parameters
    ----------
    data : DataFrame
        A pandas, Polars or Arrow frame, with one row for each observation.
    group
        As in `buhlmann_straub`.
    period : str
        The column of periods: whole numbers that rise by 1, such as years.
    response, ratio, exposure, prior, power
        As in `buhlmann_straub`.
    process : {"random_walk", "ar1", "ar1_level"}
        Whether a group's rate stays where it has moved, tends back to the collective, or tends back to a level of its
        own.
    common : {"random_walk", "ar1"}, optional
        Adds a movement that all groups share.
    collective : float, optional
        The mean rate; with a common movement, that of the first period.
    within_variance : float or "poisson", optional
        "poisson" takes the given collective, or else the data's mean ratio.
    between_variance : float, optional
        The variance of the groups' deviations in the first period.
    movement_variance : float, optional
        The variance of one period's step. A random walk with 0 is Bühlmann-Straub.
    persistence : float, optional
        For an AR(1), the share of a deviation that lasts into the next period, between -1 and 1.
    level_variance : float, optional
        For "ar1_level", the variance of the groups' lasting levels.
    common_start_variance, common_movement_variance, common_persistence : float, optional
        The same three parameters for the common movement. By default a common random walk starts with the variance of
        one step.

    Returns
    -------
    Evolutionary
        The estimates for the next period, and the structural parameters.

    Notes
    -----
    The model is that of Bühlmann and Gisler (2005), chapters 9 and 10:

        true rate      = collective + common movement + level + deviation
        next deviation = persistence * deviation + a random step of variance movement_variance
        ratio          = true rate + noise of variance within_variance / weight

    An AR(1) is stationary unless both of its variances are given. Every group moves in every period, so a row without
    exposure in a later period carries the forecast further. Without `prior` or `common`, a warning comes if the groups
    move together beyond chance and some period's premiums were more than 5% out.

    The parameters maximise the normal likelihood of the filter's prediction errors, and the rates are the best linear
    ones whatever the distribution. If the collective is estimated the likelihood is the restricted one, so compare
    `log_likelihood` only between fits that treat it alike, on the same data and prior. Parameters that the data cannot
    tell apart are refused by name. A variance at 0, or a persistence at the edge of its range, gets a warning. A common
    movement rests on one series, however many groups there are.

    Examples
    --------
    >>> import glmcred as gc
    >>> states = gc.credibility.textbook("hachemeister")
    >>> columns = {"ratio": "average_claim", "exposure": "claims"}
    >>> walk = gc.credibility.evolutionary(states, group="state", period="quarter", common="random_walk", **columns)
    >>> walk.next_period, walk.table["estimate"].round(-1).tolist()
    (13, [2460.0, 1590.0, 2090.0, 1500.0, 1680.0])
    """
    require_choice("process", process, ("random_walk", "ar1", "ar1_level"))
    own = Process.of("process", process, between_variance, movement_variance, persistence)
    if common is not None:
        require_choice("common", common, ("random_walk", "ar1"))
    joint = Process.of("common", common, common_start_variance, common_movement_variance, common_persistence)
    if level_variance is not None and process != "ar1_level":
        raise ModelError('level_variance= needs process="ar1_level".')
    collective = None if collective is None else as_number("collective", collective)
    columns = group_columns("group", group)
    column = require_one_response(response, ratio)
    panel = read_panel(
        data, columns, response=response, ratio=ratio, exposure=exposure, prior=prior, power=power, also=[period]
    )
    sums = panel.sums()
    size = 2 if process == "ar1_level" else 1
    series, periods = read_series(panel, period, np.ones((len(panel.ratio), size)))
    centre = float(np.average(series.ratio, weights=series.weight)) if collective is None else collective

    if isinstance(within_variance, str):
        require_choice("within_variance", within_variance, ("poisson",))
        Assumptions(collective, "poisson").check_panel(panel, column, power)
        warn_if_not_poisson(sums, response is not None)
        if centre == 0:
            raise DataError(f"'{column}' has no claims, so there is no Poisson variance. Give collective=.")
        within_variance = centre
    given = {**own.given, **joint.given}
    if within_variance is not None:
        given["within_variance"] = as_number("within_variance", within_variance, above=0)
    if level_variance is not None:
        given["level_variance"] = as_number("level_variance", level_variance, at_least=0)
    elif process != "ar1_level":
        given["level_variance"] = 0.0

    model = ScalarModel(own, joint, given, size, len(periods) - 1, centre, collective is None)
    blocks = arrange(series, sums.groups.size, model.periods)
    found = search.estimate_parameters(model.system, model.unknowns(series, sums.groups.size), series, blocks)
    system = model.system(found)
    parameters = model.parameters(found)
    fitted = likelihood(system, blocks)
    predicted = predictions(system, blocks, fitted, np.ones((1, size)))

    estimate, mse, own_mse = (each[..., 0] for each in predicted[:3])
    weight = np.zeros((sums.groups.size, model.periods))
    weight[series.group, series.period] = series.weight
    signal = weight * own_mse[:, :-1]
    credibility = 1 - predicted.last_slopes[:, 0].sum(axis=1)
    shown = estimate_columns(sums.weight, sums.observed, credibility, estimate[:, -1], mse[:, -1])
    path = centre + (system.direct[:, 1:] * predicted.shared).sum(axis=1)
    if (panel.response >= 0).all():
        _warn_if_negative(estimate[:, -1])
    if found and common is None:
        _warn_if_groups_move_together(series, estimate, fitted, centre)
    return Evolutionary(
        **parameters,
        collective=centre + float(fitted.shared.collective[0]),
        common=pd.Series(path, index=periods, name="common"),
        next_period=int(periods[-1]),
        log_likelihood=fitted.log_likelihood,
        _history={
            "credibility": divide(signal, signal + system.within_variance),
            "estimate": estimate[:, :-1],
            "mse": mse[:, :-1],
        },
        _shown_parameters=_parameters_in_use(own, joint),
        _levels=(
            LevelEstimates(sums.groups, estimate[:, -1], shown, {"exposure": sums.exposure, "response": sums.response}),
        ),
        _new_rate=float(path[-1]),
        _prior=prior,
    )


def _parameters_in_use(own: Process, joint: Process) -> tuple[str, ...]:
    names = ["within_variance", *own.names]
    if own.kind == "ar1_level":
        names.append("level_variance")
    if joint.kind is not None:
        names.extend(joint.names)
    return tuple(names)


def _warn_if_negative(estimate: Floats) -> None:
    negative = int((estimate < 0).sum())
    if negative:
        warn(
            f"{counted(negative, 'group has', 'groups have')} a negative estimate, since a linear one knows no floor.",
            "Set one before charging them, or choose a simpler model.",
            kind="negative rate",
        )


def _warn_if_groups_move_together(
    series: TimeSeries, estimate: Floats, fitted: FilterLikelihood, centre: float
) -> None:
    """Warn if the periods disagree on the collective beyond chance, and one's premiums were 5% out in total."""
    precision, score = (each.ravel() for each in fitted.information)
    disagreement = divide((score - precision * fitted.shared.collective[0]) ** 2, precision, 0.0).sum()
    error = series.ratio - estimate[series.group, series.period]
    _, mean_error = weighted_means(series.period, error, series.weight, len(score))
    if chdtrc(np.count_nonzero(precision), disagreement) < 1e-4 and np.abs(mean_error).max() > 0.05 * abs(centre):
        warn(
            "The groups move together from period to period, as with inflation, but the model has each move alone. The "
            "estimates will lag, most of all a new group's.",
            'Choose common="random_walk", or put the trend in prior=.',
            kind="common movement",
        )
