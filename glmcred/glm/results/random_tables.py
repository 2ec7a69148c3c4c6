"""From a fitted random effect to its table."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, divide
from glmcred.data.status import Treatment
from glmcred.errors import diverted_warnings
from glmcred.glm.blocks.sample import Path
from glmcred.glm.design.preparation import Preparation
from glmcred.glm.distributions.effects import EffectDistribution, Normal
from glmcred.glm.distributions.links import IDENTITY, LINKS, LOG
from glmcred.glm.results.fixed_tables import as_relativity
from glmcred.glm.results.random_slopes import FittedSlopes, credibility
from glmcred.glm.results.unpriced import NO_DATA
from glmcred.glm.results.variance_error import added_variance_of_levels
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.new_levels import NewLevel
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
    slopes: FittedSlopes | None = None
    """If it has any, the other fields are those at the columns' bases."""

    def at(self, values: Mapping[str, float]) -> "FittedEffect":
        """An effect with slopes, at these values of their columns."""
        slopes = self.slopes
        assert slopes is not None
        t = slopes.t_at(values)
        new_level_effect = slopes.new_level_effect(t)
        has_data = self.part.columns["status"] != NO_DATA
        variances = np.maximum(slopes.conditional_covariances @ t @ t, 0)
        believed = credibility(variances, float(t @ slopes.covariance @ t))
        return replace(
            self,
            effects=np.where(has_data, slopes.vectors @ t, new_level_effect),
            conditional_variances=variances,
            new_level_effect=new_level_effect,
            part=Part(self.part.name, {**self.part.columns, "credibility": np.where(has_data, believed, 0.0)}),
        )

    def beyond_bases(self, frame: pd.DataFrame, treatment: Treatment) -> Floats:
        """What the slopes add to each policy's linear predictor, beyond what `table` gives."""
        assert self.slopes is not None
        # The table itself warns of new levels.
        with diverted_warnings():
            levels = self.path.groups.locate(frame, treatment)
        at_bases: Floats = np.append(self.effects, self.new_level_effect)[levels]
        return self.slopes.effects(levels, self.slopes.t_of(frame, treatment)) - at_bases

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
    name: str, preparation: Preparation, statistics: FitStatistics, new_level: NewLevel | None
) -> FittedEffect:
    iterate = statistics.iterate
    link = iterate.problem.link
    block = preparation.blocks.effects[name]
    has_variance = name in iterate.distributions
    if has_variance:
        distribution = iterate.distributions[name]
        effects = iterate.estimate.effects[name]
    else:
        distribution = Normal() if block.slopes else preparation.problem.distributions[name]
        effects = np.zeros(block.size)

    volume, actual, expected, _ = iterate.experience(name)
    has_data = volume > 0
    weight = expected if link is LOG else volume
    observed = divide(actual - expected, volume) if link is IDENTITY else divide(actual, expected)
    if has_variance and block.term.distribution == "normal":
        credibilities = np.where(has_data, np.maximum(statistics.effective_df(name), 0), 0.0)
    else:
        credibilities = weight / (weight + iterate.kappas.get(name, np.inf))
    new_level_effect = new_level.effect(effects) if new_level and has_variance else 0.0

    exposure, response = preparation.sums(name)
    columns = {
        "status": np.array(["", NO_DATA], dtype=object).take(~has_data),
        "exposure": exposure,
        "response": response,
        "weight": weight,
        "observed": observed,
        "credibility": credibilities,
    }
    fitted = FittedEffect(
        path=block.path,
        link=link.name,
        distribution=distribution,
        effects=np.where(has_data, effects, new_level_effect),
        conditional_variances=statistics.conditional_variances(name) if has_variance else None,
        added_variances=added_variance_of_levels(name, statistics, has_data),
        new_level_effect=new_level_effect,
        part=Part(iterate.problem.family.part, columns),
    )
    if not block.slopes:
        return fitted
    slopes = FittedSlopes.of(block, statistics, new_level)
    return replace(fitted, slopes=slopes).at(slopes.bases)
