"""The effect (3.8) that a level without experience gets, so that such levels are priced at the mean of the fitted ones.

An effect of 0 is too low for two reasons. A normal effect's rates average more than its median's. And the estimates of
a make and of its models rise and fall together, so that their product averages more than 1, and the base rate is lower
by as much.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from glmcred.arrays import Bools, Floats
from glmcred.glm.distributions.effects import Normal
from glmcred.glm.distributions.links import IDENTITY, LOG
from glmcred.glm.solver.problem import Iterate
from glmcred.glm.solver.rows import passes
from glmcred.glm.solver.rows.parts import joined


@dataclass(frozen=True, eq=False)
class NewLevel:
    """The fitted levels of one effect, as far as a new level's effect is found from them."""

    link: str
    has_data: Bools
    others: Floats
    """o of (3.8), for each level with data."""

    def effect(self, effects: Floats) -> float:
        """The one effect that gives the levels the same mean rate as their own `effects` do."""
        own = effects[self.has_data]
        if self.link == IDENTITY.name:
            return float(own.mean())
        if self.link == LOG.name:
            return float(special.logsumexp(self.others + own) - special.logsumexp(self.others))
        from scipy.optimize import brentq

        target = special.expit(self.others + own).mean()

        def gap(effect: float) -> float:
            return float(special.expit(self.others + effect).mean() - target)

        return float(brentq(gap, own.min() - 1, own.max() + 1, xtol=1e-14))


def new_levels(iterate: Iterate) -> dict[str, NewLevel]:
    """For each effect whose new level is not simply at 0.

    Each is measured beside the effects with fewer levels, which include those that it is nested in.
    """
    problem = iterate.problem
    sizes = problem.structure.sizes
    finest_first = list(dict.fromkeys(map(problem.effect_of, sizes)))
    lone_conjugate = len(sizes) == 1 and not any(isinstance(each, Normal) for each in problem.distributions.values())
    if lone_conjugate or (problem.link is IDENTITY and problem.random_slopes is None):
        # By (2.1) and (2.2), the levels' deviations add up to 0.
        return {}
    found = {}
    # Under the logit link, what else is in the linear predictor matters. Where a level is new, so are those within it.
    centre = 0.0 if problem.link in (LOG, IDENTITY) else float(special.logit(iterate.mean_a_priori_rate))
    for place, name in enumerate(finest_first):
        coarser = finest_first[place + 1 :]
        effects = {each: v for each, v in iterate.estimate.effects.items() if problem.effect_of(each) in coarser}
        tables = replace(iterate.tables, effects=effects)
        volume, weighted = joined([problem.rows.add_up(passes.effects_by_level, tables, name)]).T
        has_data = volume > 0
        found[name] = NewLevel(problem.link.name, has_data, centre + weighted[has_data] / volume[has_data])
        centre += found[name].effect(_at_mean_of_slopes(iterate, name, len(volume)))
    return found


def _at_mean_of_slopes(iterate: Iterate, name: str, levels: int) -> Floats:
    slopes = iterate.problem.random_slopes
    if slopes is None or slopes.effect != name:
        return np.asarray(iterate.estimate.effects[name])
    return slopes.vectors(iterate.estimate.effects, levels)[:, 0]
