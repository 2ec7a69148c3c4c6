"""The steps of a fit, from checked data to the result."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glmcred.glm.blocks.sample import Sample
from glmcred.glm.design.description import Description
from glmcred.glm.design.preparation import prepare
from glmcred.glm.diagnostics.cross_checks import warn_of_overdispersion, warn_of_rates_near_zero, warn_of_variances
from glmcred.glm.interactions import with_interactions
from glmcred.glm.result import Fit
from glmcred.glm.results.tables import fitted_terms
from glmcred.glm.results.variance_table import variance_rows
from glmcred.glm.solver.covariance import model_covariance, sandwich_covariance
from glmcred.glm.solver.variances.start import FirstVariances
from glmcred.glm.solving import solved, solver_settings
from glmcred.glm.terms import Term
from glmcred.glm.terms.auto import expanded


def fit_sample(model: Description, sample: Sample) -> Fit:
    with solver_settings():
        expansion = expanded(model._terms, sample, model._takes_effects)
        terms, pairs = with_interactions(model, expansion, sample, first := FirstVariances())
        fit = _fit(replace(model, terms=terms), sample, first, written=model._terms)
        return replace(fit, model=model, _notes=expansion.notes, _pairs=pairs)


def _fit(model: Description, sample: Sample, first: FirstVariances, written: Sequence[Term]) -> Fit:
    preparation = prepare(model, sample)
    solution, choice, family_interval = solved(model, preparation, sample.rows, first)
    final, likelihood = solution.final, solution.likelihood
    problem, options = final.iterate.problem, final.options
    warn_of_variances(solution, [name for name, term in preparation.terms.items() if term in written])
    warn_of_overdispersion(model, solution)
    warn_of_rates_near_zero(final.iterate)

    deviance = likelihood.deviance(final.iterate)
    has_likelihood = not options.effects or options.by_likelihood
    log_likelihood = likelihood.marginal(final, deviance) if has_likelihood else np.nan
    parameters = final.rank + sum(map(options.estimated, options.effects))
    parameters += problem.family.has_dispersion + model._estimates_family

    sandwich = model._sandwich or (model.cluster and "HC0")
    covariance = sandwich_covariance(final, sandwich) if sandwich else model_covariance(final)
    return Fit(
        model=model,
        family=choice,
        family_interval=family_interval,
        rows=options.rows,
        df_residual=final.df_residual,
        deviance=deviance,
        null_deviance=likelihood.null_deviance(),
        dispersion=final.dispersion,
        log_likelihood=log_likelihood,
        aic=2 * parameters - 2 * log_likelihood,
        bic=math.log(options.rows) * parameters - 2 * log_likelihood,
        _variances=variance_rows(solution, preparation.problem.distributions),
        _pearson=final.pearson,
        _at_limits=problem.at_limits,
        **fitted_terms(preparation, final, covariance),
    )
