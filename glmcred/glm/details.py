"""What the packages above `glm` may know of a model and of a fit, beyond their public interface."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.glm.blocks.block import MIX, Blocks
from glmcred.glm.blocks.sample import Sample
from glmcred.glm.design.description import Description
from glmcred.glm.distributions.families import Family
from glmcred.glm.distributions.links import Link
from glmcred.glm.model import GLM
from glmcred.glm.result import Fit
from glmcred.glm.results.controls import LevelMove, level_moves
from glmcred.glm.results.random_tables import FittedEffect
from glmcred.glm.solver.random_slopes import RandomSlopes
from glmcred.glm.terms import RandomEffect, Term
from glmcred.tariff.core.tables import Table


@dataclass(frozen=True)
class ModelDetails:
    """A model's arguments, with names resolved into objects and defaults filled in."""

    family: Family
    link: Link
    terms: tuple[Term, ...]
    effects: Mapping[str, RandomEffect]
    columns: list[str]
    """All that fitting reads, apart from the prior's."""
    sandwich: str | None
    """The kind of robust errors, such as "HC0"."""
    estimates_family: bool
    """Whether Tweedie's power or the negative binomial's theta is left to the data."""
    by_likelihood: bool
    """Whether the equations of the variances have a likelihood behind them."""


def model_details(model: Description) -> ModelDetails:
    return ModelDetails(
        family=model._family,
        link=model._link,
        terms=model._terms,
        effects=model._effects,
        columns=model._columns,
        sandwich=model._sandwich,
        estimates_family=model._estimates_family,
        by_likelihood=model._by_likelihood,
    )


@dataclass(frozen=True)
class _ModelOfPeriods(GLM):
    """A model of data in which a policy has a row for each period."""

    policy: tuple[str, ...] = ()

    @property
    def _policy(self) -> tuple[str, ...]:
        return self.policy


def by_policy(model: GLM, columns: Sequence[str]) -> GLM:
    """The model with the key in those columns as the cluster of its shrunk tables' dispersion (6.7) alone.

    A model that names its own cluster, or that has no shrunk table, stays as it is.
    """
    if not columns or model.cluster is not None or not any(term._traits.shrunk for term in model._terms):
        return model
    return _ModelOfPeriods(**{field.name: getattr(model, field.name) for field in fields(GLM)}, policy=tuple(columns))


def sample_of(model: GLM, data: Any) -> Sample:
    """The data, checked for this model, in memory or on its engine."""
    return model._sample(data)


@dataclass(frozen=True)
class FitDetails:
    """A view of a fit. A table is made only when it is asked for, as that is slow for a million levels."""

    fit: Fit

    @property
    def link(self) -> Link:
        return self.fit._model._link

    @property
    def terms(self) -> dict[str, Term]:
        """The fitted terms, under the names of their tables."""
        return dict(zip(self.fit._fitted, self.fit.terms, strict=True))

    @property
    def tables(self) -> dict[str, Table]:
        """Each term's table, with the intervals and the experience of its rows."""
        return dict(zip(self.fit._fitted, self.fit._tables, strict=True))

    @property
    def control_tables(self) -> dict[str, Table]:
        """The tables that are fitted, but left out of the tariff."""
        terms = self.terms
        return {name: table for name, table in self.tables.items() if terms[name]._traits.control}

    @property
    def at_mix(self) -> Fit:
        """For rating only: the fit without the controls that are held at their mix, and balanced in their place."""
        kept = {name: term for name, term in self.terms.items() if term._traits.control != MIX}
        return replace(
            self.fit,
            terms=tuple(kept.values()),
            _fitted={name: self.fit._fitted[name] for name in kept},
            _base=self.fit._base + self.fit._mix_effect,
            _mix_effect=0.0,
        )

    @property
    def level_moves(self) -> list[LevelMove]:
        """For each control that is held at its base, what that does to the level of the rates."""
        return level_moves(self.fit)

    @property
    def rating_tables(self) -> tuple[Table, ...]:
        """Each term's table, with no more than rating needs."""
        return self.fit._rating_tables

    @property
    def coordinates(self) -> dict[str, Floats]:
        """For each map, the longitude and latitude of its rows."""
        return self.fit._coordinates

    @property
    def shrunk(self) -> pd.DataFrame:
        """By shrunk term: its effective `parameters`, whether it is `flat`, and the variance of each shape."""
        return self.fit._shrunk

    @property
    def pairs(self) -> pd.DataFrame:
        """The interactions that `Auto` ranked: `first`, `second`, `gain` and `chosen`."""
        return self.fit._pairs

    @property
    def screened(self) -> bool:
        """Whether the data was so wide that a number's bands depend on the other columns."""
        return self.fit._screened

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on what `Auto` left out, and why."""
        return self.fit._notes

    @property
    def base_rate(self) -> float:
        """The rate at every term's base; with a prior under the log link, the factor on the prior."""
        return float(self.link.rate(self.fit._base))

    def level_rates(self, effect: str) -> Floats:
        """The rate of each level of a random effect, with every other term at its base."""
        fitted = self.fit._fitted[effect]
        assert isinstance(fitted, FittedEffect)
        return np.asarray(self.link.rate(self.fit._base + fitted.effects))

    @property
    def blocks(self) -> Blocks:
        return self.fit._blocks

    @property
    def kappas(self) -> Mapping[str, float]:
        """Those of the random effects whose variance is above 0, as the solver takes them."""
        return self.fit._kappas

    @property
    def slopes(self) -> RandomSlopes | None:
        """The random effect with slopes, as the solver takes it."""
        return next((each.solved for each in self.fit._slopes.values()), None)

    @property
    def variance_ratios(self) -> Floats:
        """The variances of the shrunk tables' shapes, over the dispersion, as the solver takes them."""
        return self.fit._ratios

    @property
    def separated_parameters(self) -> int:
        """How many parameters ran off to infinity, as that of a level without claims does."""
        return self.fit._at_limits
