"""From a solution to all that a fit says of its terms."""

from typing import Any

from glmcred.arrays import Floats
from glmcred.glm.design.preparation import Preparation
from glmcred.glm.diagnostics.constraint_checks import warn_of_undone_constraints
from glmcred.glm.diagnostics.prior_checks import warn_of_constraints_under_prior
from glmcred.glm.diagnostics.thin_data import warn_of_dominant_claim
from glmcred.glm.results.coefficients import Coefficients
from glmcred.glm.results.controls import effect_of_mix
from glmcred.glm.results.fixed_tables import FixedPart
from glmcred.glm.results.random_tables import fitted_effect
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.new_levels import new_levels


def fitted_terms(preparation: Preparation, statistics: FitStatistics, covariance: Floats) -> dict[str, Any]:
    """The fields of a `Fit` that describe its terms."""
    blocks = preparation.blocks
    fixed = FixedPart(preparation, statistics, covariance)
    of_new_levels = new_levels(statistics.iterate)
    random = {
        name: fitted_effect(name, preparation, statistics, of_new_levels.get(name))
        for name in blocks
        if name in blocks.effects
    }
    effects = fixed.effects | {name: each.effects for name, each in random.items()}
    warn_of_undone_constraints(preparation, effects, fixed.base_rows)
    warn_of_constraints_under_prior(preparation, statistics, effects, fixed.base_rows)
    warn_of_dominant_claim(preparation, statistics, effects)
    return {
        "terms": tuple(fixed.terms.values()),
        "_coefficients": Coefficients.of(statistics, covariance, blocks.slopes),
        "_base": fixed.base,
        "_mix_effect": effect_of_mix(preparation, fixed.base, effects, statistics.iterate),
        "_fitted": {name: random.get(name) or fixed.tables[name] for name in blocks},
        "_shrunk_terms": fixed.shrunk(),
        "_ratios": statistics.iterate.problem.shrinkage.ratios,
        "_kappas": statistics.iterate.kappas,
        "_blocks": blocks,
        "_uncertainty": fixed.uncertainty,
    }
