"""Evolutionary credibility for one premium in each group (Bühlmann and Gisler 2005, chapters 9 and 10)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, divide
from glmcred.credibility.arguments import group_columns, number
from glmcred.credibility.matrix import quasi_likelihood as search
from glmcred.credibility.matrix.kalman import Series, System, arrange, likelihood
from glmcred.credibility.matrix.step import Collective
from glmcred.credibility.matrix.timeline import predictions, read_series
from glmcred.credibility.matrix.vectors import crossed
from glmcred.credibility.panel import read_panel
from glmcred.credibility.results import GroupRates, Layer, estimate_columns
from glmcred.credibility.scalar.structure import Assumptions, warn_if_far_from_poisson
from glmcred.data.columns import require_one_response
from glmcred.display import Summary, summarise
from glmcred.errors import DataError, ModelError, counted, require_choice, warn
from glmcred.tariff.prior import Prior

_PARAMETERS = {
    "process": ("between_variance", "movement_variance", "persistence"),
    "common": ("common_start_variance", "common_movement_variance", "common_persistence"),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evolutionary(GroupRates):
    """Estimates for `next_period`. With a prior, all figures are those of the ratio to the prior rate."""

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
    """By period: the collective plus the common movement, as predicted from the periods before."""
    next_period: int
    log_likelihood: float
    _history: Mapping[str, Floats]
    _shown_parameters: tuple[str, ...]

    _title: ClassVar[str] = "Evolutionary credibility"

    @cached_property
    def history(self) -> pd.DataFrame:
        """By group and past period: the premium from the periods before, and the credibility of the period itself."""
        columns = {name: values.ravel() for name, values in self._history.items()}
        return pd.DataFrame(columns, index=crossed(self._layers[0].groups, self.common.index[:-1]), copy=True)

    def summary(self) -> Summary:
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

    `process` is how each group moves: "random_walk", "ar1" (back towards the collective) or "ar1_level" (back towards
    a level of its own). `common`, "random_walk" or "ar1", adds a movement that all groups share.

    The structural parameters are estimated by quasi-likelihood unless given. `within_variance` may also be "poisson".
    """
    require_choice("process", process, ("random_walk", "ar1", "ar1_level"))
    own = _Process.of("process", process, between_variance, movement_variance, persistence)
    if common is not None:
        require_choice("common", common, ("random_walk", "ar1"))
    joint = _Process.of("common", common, common_start_variance, common_movement_variance, common_persistence)
    if level_variance is not None and process != "ar1_level":
        raise ModelError('level_variance= needs process="ar1_level".')
    collective = None if collective is None else number("collective", collective)
    columns, column = group_columns("group", group), require_one_response(response, ratio)
    panel = read_panel(
        data, columns, response=response, ratio=ratio, exposure=exposure, prior=prior, power=power, also=[period]
    )
    sums, size = panel.sums(), 1 + (process == "ar1_level")
    series, periods = read_series(panel, period, np.ones((len(panel.ratio), size)))
    centre = float(np.average(series.ratio, weights=series.weight)) if collective is None else collective

    if isinstance(within_variance, str):
        require_choice("within_variance", within_variance, ("poisson",))
        Assumptions(collective, "poisson").check_panel(panel, column, power)
        warn_if_far_from_poisson(sums)
        if centre == 0:
            raise DataError(f"'{column}' has no claims, so there is no Poisson variance. Give collective=.")
        within_variance = centre
    given = {**own.given, **joint.given}
    if within_variance is not None:
        given["within_variance"] = number("within_variance", within_variance, above=0)
    if level_variance is not None or process != "ar1_level":
        given["level_variance"] = number(
            "level_variance", 0.0 if level_variance is None else level_variance, at_least=0
        )

    model = _Model(own, joint, given, size, len(periods) - 1, centre, collective is None)
    blocks = arrange(series, sums.groups.size, model.periods)
    found = search.estimate_parameters(model.system, model.unknowns(series, sums.groups.size), series, blocks)
    system, parameters = model.system(found), model.parameters(found)
    fitted = likelihood(system, blocks)
    predicted = predictions(system, blocks, fitted, np.ones((1, size)))

    estimate, mse, own_mse = (each[..., 0] for each in predicted[:3])
    weight = np.zeros((sums.groups.size, model.periods))
    weight[series.group, series.period] = series.weight
    signal = weight * own_mse[:, :-1]
    credibility = 1 - predicted.last_slopes[:, 0].sum(axis=1)
    shown = estimate_columns(sums.weight, sums.observed, credibility, estimate[:, -1], mse[:, -1])
    path = centre + (system.direct[:, 1:] * predicted.shared).sum(axis=1)
    if (negative := int((estimate[:, -1] < 0).sum())) and (panel.response >= 0).all():
        warn(
            f"{counted(negative, 'group has', 'groups have')} a negative estimate, since a linear one knows no floor. "
            "Set one before charging them, or choose a simpler model."
        )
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
        _shown_parameters=(
            "within_variance",
            *own.names,
            *["level_variance"] * (size - 1),
            *joint.names * bool(common),
        ),
        _layers=(Layer(sums.groups, estimate[:, -1], shown, {"exposure": sums.exposure, "response": sums.response}),),
        _new_rate=float(path[-1]),
        _prior=prior,
    )


class _Process(NamedTuple):
    """A deviation that starts with one variance, and each period is multiplied by the persistence and gains another."""

    kind: str | None
    names: tuple[str, str, str]
    given: Mapping[str, float]

    @classmethod
    def of(cls, argument: str, kind: str | None, *values: float | None) -> "_Process":
        start, movement, persistence = names = _PARAMETERS[argument]
        given = {
            name: number(name, value, above=-1, at_most=1) if name == persistence else number(name, value, at_least=0)
            for name, value in zip(names, values, strict=True)
            if value is not None
        }
        if kind is None:
            if given:
                raise ModelError(f'{next(iter(given))}= needs common="random_walk" or common="ar1".')
            return cls(kind, names, {start: 0.0, movement: 0.0, persistence: 1.0})
        if kind == "random_walk":
            if given.setdefault(persistence, 1.0) != 1:
                raise ModelError(f'A random walk has a {persistence} of 1. For another, choose {argument}="ar1".')
        elif given.get(persistence) == 1:
            raise ModelError(f'A {persistence} of 1 is a random walk. Choose {argument}="random_walk".')
        return cls(kind, names, given)

    @property
    def free_variances(self) -> list[str]:
        """Those to estimate. In a stationary process one follows from the other, and so does a common walk's start."""
        start, movement, _ = self.names
        if self.kind != "random_walk":
            return [] if start in self.given or movement in self.given else [start]
        free = [start, movement] if start == "between_variance" else [movement]
        return [name for name in free if name not in self.given]

    def completed(self, values: Mapping[str, float]) -> dict[str, float]:
        start, movement = (values.get(name) for name in self.names[:2])
        renewed = 1.0 if self.kind == "random_walk" else 1 - values[self.names[2]] ** 2
        start = values[self.names[1]] / renewed if start is None else start
        movement = start * renewed if movement is None else movement
        return {self.names[0]: start, self.names[1]: movement}

    def covariance(self, values: Mapping[str, float], periods: int) -> Floats:
        """Of the deviation's path."""
        start, movement, persistence = (values[name] for name in self.names)
        steps = np.arange(periods)
        reach = np.tril(persistence ** np.abs(steps[:, None] - steps))
        covariance: Floats = (reach * np.where(steps == 0, start, movement)) @ reach.T
        return covariance


class _Model(NamedTuple):
    """The state is a group's deviation, and its level if it has one. The shared effects are measured from `centre`."""

    own: _Process
    joint: _Process
    given: Mapping[str, float]
    size: int
    periods: int
    centre: float
    estimates_collective: bool

    def unknowns(self, series: Series, groups: int) -> list[search.Unknown]:
        within = self.given.get("within_variance") or search.rough_within_variance(series, groups)
        noise = search.typical_noise(series, within)
        variances = [*self.own.free_variances, "level_variance", *self.joint.free_variances]
        unknowns = [
            search.unknown_within_variance(within),
            *(search.unknown_variance(name, noise) for name in variances),
            *(search.unknown_persistence(each.names[2]) for each in (self.own, self.joint)),
        ]
        return [unknown for unknown in unknowns if unknown.name not in self.given]

    def parameters(self, found: Mapping[str, float]) -> dict[str, Any]:
        values = {**self.given, **found}
        return {**values, **self.own.completed(values), **self.joint.completed(values)}

    def system(self, found: Mapping[str, float]) -> System:
        values, size, periods = self.parameters(found), self.size, self.periods
        # With a common movement there is a shared effect for each period; without, one for all.
        shared = np.ones((periods + 1, 1)) if self.joint.kind is None else np.eye(periods + 1)
        effects = shared.shape[1]

        def diagonal(deviation: float, level: float) -> Floats:
            return np.diag([deviation, level][:size])

        return System(
            start=np.zeros((size, 1 + effects)),
            start_variance=diagonal(values["between_variance"], values["level_variance"]),
            transition=np.tile(diagonal(values["persistence"], 1.0), (periods, 1, 1)),
            drift=np.zeros((periods, size)),
            movement_variance=np.tile(diagonal(values["movement_variance"], 0.0), (periods, 1, 1)),
            within_variance=values["within_variance"],
            direct=np.column_stack([np.full(periods + 1, self.centre), shared]),
            shared_mean=Collective(np.zeros(effects), np.ones((effects, int(self.estimates_collective)))),
            shared_variance=self.joint.covariance(values, effects),
        )
