"""From a fitted random effect to its table."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from glmcred.arrays import Floats, divide
from glmcred.glm.blocks.sample import Path
from glmcred.glm.design.preparation import Preparation
from glmcred.glm.distributions.effects import EffectDistribution, Normal
from glmcred.glm.distributions.links import IDENTITY, LINKS, LOG
from glmcred.glm.results.fixed_tables import shown
from glmcred.glm.results.unpriced import NO_DATA
from glmcred.glm.results.variance_error import effect_doubt
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.tariff.core.tables import CredibilityTable, Part


@dataclass(frozen=True, eq=False)
class FittedEffect:
    """Keys and intervals are slow for a million levels, so they wait until they are asked for."""

    path: Path
    link: str
    law: EffectDistribution
    shift: Floats
    spread: Floats | None
    """None if the variance is zero."""
    doubt: Floats
    """What the error in an estimated variance adds to each level's spread; the last is for a new level."""
    unseen_shift: float
    part: Part

    @cached_property
    def table(self) -> CredibilityTable:
        link = LINKS[self.link]
        return CredibilityTable(self.path.groups, shown(self.shift, link), float(shown(self.unseen_shift, link)))

    @cached_property
    def described(self) -> CredibilityTable:
        bounds = (
            (self.shift, self.shift)
            if self.spread is None
            else self.law.interval(self.shift, self.spread + self.doubt[:-1])
        )
        lower, upper = (shown(bound, LINKS[self.link]) for bound in bounds)
        columns = {"relativity": self.table.relativity, "lower": lower, "upper": upper, **self.part.columns}
        return replace(self.table, parts=(Part(self.part.name, columns),))


def fitted_effect(name: str, preparation: Preparation, statistics: FitStatistics) -> FittedEffect:
    iterate, block = statistics.iterate, preparation.blocks.effects[name]
    link, active = iterate.problem.link, name in iterate.distributions
    law = iterate.distributions[name] if active else preparation.problem.distributions[name]
    shift = iterate.estimate.effects[name] if active else np.zeros(block.size)

    volume, actual, expected, _ = iterate.experience(name)
    weight = expected if link is LOG else volume
    observed = divide(actual - expected, volume) if link is IDENTITY else divide(actual, expected)
    credibility = weight / (weight + iterate.kappas.get(name, np.inf))
    unseen_shift, has_data = 0.0, volume > 0
    if active and block.term.distribution == "normal":
        credibility = np.where(has_data, np.maximum(statistics.effective_df(name), 0), 0.0)
    if isinstance(law, Normal) and link is not IDENTITY:
        # The levels' mean rate: that of a shift of 0 is too low, and that of the lognormal's mean too high.
        centre = 0.0 if link is LOG else special.logit(iterate.mean_a_priori_rate)
        unseen_shift = float(link.predictor(link.rate(centre + shift[has_data]).mean()) - centre)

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
        block.path,
        link.name,
        law,
        np.where(has_data, shift, unseen_shift),
        statistics.conditional_variances(name) if active else None,
        effect_doubt(name, statistics, has_data),
        unseen_shift,
        Part(iterate.problem.family.part, columns),
    )
