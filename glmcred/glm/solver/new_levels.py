"""The effect (3.8) that a level without experience gets, so that such levels are priced at the mean of the fitted ones.

An effect of 0 is too low for two reasons. A normal effect's rates average more than its median's. And the estimates of
a make and of its models rise and fall together, so that their product averages more than 1, and the base rate is lower
by as much.
"""

from collections.abc import Mapping

import numpy as np
from scipy import special

from glmcred.arrays import Floats
from glmcred.glm.distributions.effects import Normal
from glmcred.glm.distributions.links import IDENTITY, LOG
from glmcred.glm.solver.problem import Iterate
from glmcred.glm.solver.rows.cells import Cells
from glmcred.glm.solver.rows.parts import joined
from glmcred.glm.solver.rows.passes import Runs


def new_level_effects(iterate: Iterate) -> dict[str, float]:
    """By effect. Each is measured beside the effects with fewer levels, which include those that it is nested in."""
    problem = iterate.problem
    finest_first = list(problem.structure.sizes)
    lone_conjugate = len(finest_first) == 1 and not isinstance(problem.distributions[finest_first[0]], Normal)
    if problem.link is IDENTITY or lone_conjugate:
        # By (2.1) and (2.2), the levels' deviations add up to 0.
        return dict.fromkeys(finest_first, 0.0)
    found: dict[str, float] = {}
    for place, name in enumerate(finest_first):
        coarser = {other: iterate.estimate.effects[other] for other in finest_first[place + 1 :]}
        volume, weighted = joined([problem.rows.add_up(_other_effects_by_level, name, coarser)]).T
        has_data = volume > 0
        others = weighted[has_data] / volume[has_data]
        own = iterate.estimate.effects[name][has_data]
        if problem.link is LOG:
            found[name] = float(special.logsumexp(others + own) - special.logsumexp(others))
        else:
            # Where this effect's level is new, so are those nested in it.
            others += special.logit(iterate.mean_a_priori_rate) + sum(found.values())
            found[name] = _shift_to_mean_probability(others, own)
    return found


def _other_effects_by_level(cells: Cells, effect: str, others: Mapping[str, Floats]) -> Runs:
    """A pass: for each level of an effect its volume, and its rows' sum of volume times the other effects."""
    total = np.zeros(len(cells.volume))
    for name, values in others.items():
        total += values.take(cells.effects[name].codes)
    first, codes = cells.run_of(effect)
    return {first: np.column_stack([codes.sum(cells.volume), codes.sum(cells.volume * total)])}


def _shift_to_mean_probability(logits: Floats, effects: Floats) -> float:
    """The one shift of the logits that gives the same mean probability as the levels' own effects do."""
    from scipy.optimize import brentq

    target = special.expit(logits + effects).mean()

    def gap(shift: float) -> float:
        return float(special.expit(logits + shift).mean() - target)

    return float(brentq(gap, np.min(effects) - 1, np.max(effects) + 1, xtol=1e-14))
