"""The steps of a fit, from checked data to the result."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glmcred.arrays import Floats
from glmcred.errors import ModelError
from glmcred.glm.blocks.sample import Sample
from glmcred.glm.choosing import Choice, choose_terms, without_failed_effect
from glmcred.glm.design.description import Description
from glmcred.glm.design.preparation import prepare
from glmcred.glm.diagnostics.cross_checks import (
    warn_of_overdispersion,
    warn_of_rates_near_zero,
    warn_of_slopes_without_trend,
    warn_of_variances,
)
from glmcred.glm.result import Fit
from glmcred.glm.results.tables import fitted_terms
from glmcred.glm.results.variance_table import variance_rows
from glmcred.glm.solver.control import Convergence
from glmcred.glm.solver.covariance import model_covariance, sandwich_covariance
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.rows.parts import counting_passes
from glmcred.glm.solver.variances.start import FirstVariances
from glmcred.glm.solving import solved, solver_settings
from glmcred.glm.terms import Term
from glmcred.glm.terms.auto import Expansion, expanded


def fit_sample(model: Description, sample: Sample) -> Fit:
    """Let `Auto` choose its terms and interactions, and fit the model that results."""
    with solver_settings(), counting_passes() as counter:
        expansion = expanded(model._terms, sample, model._takes_effects)
        choice, fit = _chosen_and_fitted(model, expansion, sample)
    convergence = replace(fit.convergence, passes=counter.passes)
    return replace(
        fit, model=model, convergence=convergence, _notes=choice.notes, _pairs=choice.pairs, _screened=choice.screened
    )


def _chosen_and_fitted(model: Description, expansion: Expansion, sample: Sample) -> tuple[Choice, Fit]:
    """A random effect that `Auto` chose itself is no reason to stop: after an error, it tries without that effect."""
    while True:
        first = FirstVariances()
        try:
            choice = choose_terms(model, expansion, sample, first)
            return choice, _fit(replace(model, terms=choice.terms), sample, first, written=model._terms)
        except ModelError as error:
            if not expansion.chosen_effects:
                raise
            expansion = without_failed_effect(expansion, error, sample)


def _fit(model: Description, sample: Sample, first: FirstVariances, written: Sequence[Term]) -> Fit:
    """`written` are the terms that the user gave."""
    preparation = prepare(model, sample)
    solution, family, family_interval = solved(model, preparation, sample.rows, first)
    final = solution.final
    own_terms = [name for name, term in preparation.terms.items() if term in written]
    warn_of_variances(solution, own_terms)
    warn_of_slopes_without_trend(model)
    warn_of_overdispersion(model, solution)
    warn_of_rates_near_zero(final.iterate)

    deviance = solution.likelihood.deviance(final.balanced)
    has_likelihood = not final.options.effects or final.options.by_likelihood
    log_likelihood = solution.likelihood.marginal(final, deviance) if has_likelihood else np.nan
    parameters = _estimated_parameters(model, final)
    covariance = _covariance(model, final)
    return Fit(
        model=model,
        family=family,
        family_interval=family_interval,
        rows=final.options.rows,
        df_residual=final.df_residual,
        deviance=deviance,
        null_deviance=solution.likelihood.null_deviance(),
        dispersion=final.dispersion,
        log_likelihood=log_likelihood,
        aic=2 * parameters - 2 * log_likelihood,
        bic=math.log(final.options.rows) * parameters - 2 * log_likelihood,
        convergence=Convergence(converged=True, rounds=solution.stop.rounds, passes=0, rule=solution.stop.rule.value),
        _variances=variance_rows(solution, preparation, own_terms),
        _pearson=final.pearson,
        _at_limits=final.iterate.problem.at_limits,
        **fitted_terms(preparation, final, covariance),
    )


def _estimated_parameters(model: Description, final: FitStatistics) -> float:
    """What AIC and BIC count: the coefficients, and each estimated (co)variance, dispersion, power or theta."""
    count = final.rank
    for name, effect in final.options.effects.items():
        if final.options.estimated(name):
            size = 1 + len(effect.slopes)
            count += size * (size + 1) // 2
    if final.iterate.problem.family.has_dispersion:
        count += 1
    if model._estimates_family:
        count += 1
    return count


def _covariance(model: Description, final: FitStatistics) -> Floats:
    if model._sandwich or model.cluster:
        return sandwich_covariance(final, model._sandwich or "HC0", by_cluster=model.cluster is not None)
    return model_covariance(final)
