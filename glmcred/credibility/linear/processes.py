"""The random walk and the AR(1), and the state-space form of a premium made of them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from glmcred.arrays import Floats
from glmcred.credibility.linear import quasi_likelihood as search
from glmcred.credibility.linear.credibility_formula import Collective
from glmcred.credibility.linear.kalman import System, TimeSeries
from glmcred.errors import ModelError, as_number

_PARAMETERS = {
    "process": ("between_variance", "movement_variance", "persistence"),
    "common": ("common_start_variance", "common_movement_variance", "common_persistence"),
}


class Process(NamedTuple):
    """A deviation that starts with one variance, and each period is multiplied by the persistence and gains another."""

    kind: str | None
    names: tuple[str, str, str]
    given: Mapping[str, float]

    @classmethod
    def of(cls, argument: str, kind: str | None, *values: float | None) -> "Process":
        """The process that `argument` chooses, with the start variance, movement variance and persistence given."""
        names = _PARAMETERS[argument]
        start, movement, persistence = names
        given = {}
        for name, value in zip(names, values, strict=True):
            if value is None:
                continue
            if name == persistence:
                given[name] = as_number(name, value, above=-1, at_most=1)
            else:
                given[name] = as_number(name, value, at_least=0)
        if kind is None:
            if given:
                raise ModelError(f'{next(iter(given))}= needs common="random_walk" or common="ar1".')
            return cls(kind, names, {start: 0.0, movement: 0.0, persistence: 1.0})
        if kind == "random_walk":
            if given.get(persistence, 1.0) != 1:
                raise ModelError(f'A random walk has a {persistence} of 1. For another, choose {argument}="ar1".')
            given[persistence] = 1.0
        elif given.get(persistence) == 1:
            raise ModelError(f'A {persistence} of 1 is a random walk. Choose {argument}="random_walk".')
        return cls(kind, names, given)

    @property
    def free_variances(self) -> list[str]:
        """The variances to estimate. A stationary process has one, and so has a common random walk."""
        start, movement, _ = self.names
        if self.kind != "random_walk":
            return [] if start in self.given or movement in self.given else [start]
        free = [start, movement] if start == "between_variance" else [movement]
        return [name for name in free if name not in self.given]

    def completed(self, values: Mapping[str, float]) -> dict[str, float]:
        """Both variances. For a missing one: movement = start * (1 - persistence^2), or in a random walk = start."""
        start, movement = (values.get(name) for name in self.names[:2])
        renewed = 1.0 if self.kind == "random_walk" else 1 - values[self.names[2]] ** 2
        start = values[self.names[1]] / renewed if start is None else start
        movement = start * renewed if movement is None else movement
        return {self.names[0]: start, self.names[1]: movement}

    def covariance(self, values: Mapping[str, float], periods: int) -> Floats:
        """The covariance matrix of the deviation over the periods."""
        start, movement, persistence = (values[name] for name in self.names)
        steps = np.arange(periods)
        lasting = np.tril(persistence ** np.abs(steps[:, None] - steps))
        covariance: Floats = (lasting * np.where(steps == 0, start, movement)) @ lasting.T
        return covariance


class ScalarModel(NamedTuple):
    """The state is a group's deviation, and its level if it has one. The shared effects are measured from `centre`."""

    own: Process
    joint: Process
    given: Mapping[str, float]
    size: int
    periods: int
    centre: float
    estimates_collective: bool

    def unknowns(self, series: TimeSeries, groups: int) -> list[search.Unknown]:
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
        values = self.parameters(found)
        size = self.size
        periods = self.periods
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
