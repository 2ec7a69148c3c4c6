"""From a solution to all that a fit says of its terms."""

from typing import Any

from glmcred.arrays import Floats
from glmcred.glm.design.preparation import Preparation
from glmcred.glm.diagnostics.constraint_checks import warn_of_undone_constraints
from glmcred.glm.results.coefficients import Coefficients
from glmcred.glm.results.fixed_tables import FixedPart
from glmcred.glm.results.random_tables import fitted_effect
from glmcred.glm.results.unpriced import warn_of_dominant_claim
from glmcred.glm.solver.fit_statistics import FitStatistics


def fitted_terms(preparation: Preparation, final: FitStatistics, covariance: Floats) -> dict[str, Any]:
    """The fields of a `Fit` that describe its terms."""
    blocks, fixed = preparation.blocks, FixedPart(preparation, final, covariance)
    effects = {name: fitted_effect(name, preparation, final) for name in blocks if name in blocks.effects}
    shifts = fixed.shifts | {name: each.shift for name, each in effects.items()}
    warn_of_undone_constraints(preparation, shifts, fixed.bases)
    warn_of_dominant_claim(preparation, final, shifts)
    return {
        "terms": tuple(fixed.terms.values()),
        "_coefficients": Coefficients.of(final, covariance, blocks.slopes),
        "_base": fixed.base,
        "_fitted": {name: effects.get(name) or fixed.tables[name] for name in blocks},
        "_shrunk_terms": fixed.shrunk(),
        "_ratios": final.iterate.problem.shrinkage.ratios,
        "_blocks": blocks,
        "_uncertainty": fixed.uncertainty,
    }
