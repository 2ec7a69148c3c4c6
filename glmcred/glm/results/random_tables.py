"""From a fitted random effect to its table."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from glmcred.arrays import Floats, divide
from glmcred.glm.blocks.sample import Path
from glmcred.glm.design.preparation import Preparation
from glmcred.glm.distributions.effects import EffectDistribution
from glmcred.glm.distributions.links import IDENTITY, LINKS, LOG
from glmcred.glm.results.fixed_tables import as_relativity
from glmcred.glm.results.unpriced import NO_DATA
from glmcred.glm.results.variance_error import added_variance_of_levels
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.tariff.core.tables import CredibilityTable, Part


@dataclass(frozen=True, eq=False)
class FittedEffect:
    """A random effect's estimates. Its tables are made on demand, as they are slow for a million levels."""

    path: Path
    link: str
    distribution: EffectDistribution
    effects: Floats
    """By level, on the scale of the link."""
    conditional_variances: Floats | None
    """None if the variance between levels is zero."""
    added_variances: Floats
    """What the error in an estimated variance adds to each level's conditional one; the last is for a new level."""
    new_level_effect: float
    part: Part

    @cached_property
    def table(self) -> CredibilityTable:
        """The table that rates."""
        link = LINKS[self.link]
        default = float(as_relativity(self.new_level_effect, link))
        return CredibilityTable(self.path.groups, as_relativity(self.effects, link), default)

    @cached_property
    def described(self) -> CredibilityTable:
        """The same table, with each level's interval and experience."""
        link = LINKS[self.link]
        lower = upper = self.effects
        if self.conditional_variances is not None:
            variances = self.conditional_variances + self.added_variances[:-1]
            lower, upper = self.distribution.interval(self.effects, variances)
        columns = {
            "relativity": self.table.relativity,
            "lower": as_relativity(lower, link),
            "upper": as_relativity(upper, link),
            **self.part.columns,
        }
        return replace(self.table, parts=(Part(self.part.name, columns),))


def fitted_effect(
    name: str, preparation: Preparation, statistics: FitStatistics, new_level_effect: float
) -> FittedEffect:
    iterate = statistics.iterate
    link = iterate.problem.link
    block = preparation.blocks.effects[name]
    has_variance = name in iterate.distributions
    if has_variance:
        distribution = iterate.distributions[name]
        effects = iterate.estimate.effects[name]
    else:
        distribution = preparation.problem.distributions[name]
        effects = np.zeros(block.size)

    volume, actual, expected, _ = iterate.experience(name)
    has_data = volume > 0
    weight = expected if link is LOG else volume
    observed = divide(actual - expected, volume) if link is IDENTITY else divide(actual, expected)
    if has_variance and block.term.distribution == "normal":
        credibility = np.where(has_data, np.maximum(statistics.effective_df(name), 0), 0.0)
    else:
        credibility = weight / (weight + iterate.kappas.get(name, np.inf))

    exposure, response = preparation.sums(name)
    columns = {
        "status": np.array(["", NO_DATA], dtype=object).take(~has_data),
        "exposure": exposure,
        "response": response,
        "weight": weight,
        "observed": observed,
        "credibility": credibility,
    }
    return FittedEffect(
        path=block.path,
        link=link.name,
        distribution=distribution,
        effects=np.where(has_data, effects, new_level_effect),
        conditional_variances=statistics.conditional_variances(name) if has_variance else None,
        added_variances=added_variance_of_levels(name, statistics, has_data),
        new_level_effect=new_level_effect,
        part=Part(iterate.problem.family.part, columns),
    )
