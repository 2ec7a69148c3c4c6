"""What each term adds to a model that has all the others."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from glmcred.display import readable
from glmcred.errors import DataError, ModelError
from glmcred.glm.blocks.sample import Sample
from glmcred.glm.design.preparation import prepare
from glmcred.glm.fitting import fit_sample
from glmcred.glm.model import GLM
from glmcred.glm.result import Fit
from glmcred.glm.solver.covariance import model_covariance, sandwich_covariance
from glmcred.glm.terms import Term
from glmcred.glm.terms.combining import named_terms, needed_by
from glmcred.selection.refitting import quietly, solved_at_kappas

_COLUMNS = ["df", "deviance", "aic", "test", "statistic", "p_value", "note"]


def drop_one(data: Any, fit: Fit) -> pd.DataFrame:
    """Fit the model without each term in turn, and test whether that term has any effect.

    The test is the likelihood ratio, or F if the dispersion is estimated. It is Wald's under robust or clustered
    errors, beside shrunk tables, and beside random effects that have no likelihood. A shrunk table gets no test, as
    credibility has already weighed it. A term that an interaction or a nested effect rests on is not dropped.

    Parameters
    ----------
    data : data frame
        The data that was fitted. Other data is an error.
    fit : Fit
        The whole model.

    Returns
    -------
    pandas.DataFrame
        By term, after a first row ``(none)`` for the whole model: `df`, the parameters that the term adds to all the
        others; the `deviance` and `aic` of the model without it; the `test`, its `statistic` and its `p_value`; and a
        `note` on why there is no test, or what it rests on.

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> policies = pd.DataFrame({"area": list("aabb"), "fuel": list("dpdp"), "claims": [20, 24, 42, 38]})
    >>> fit = gc.GLM("poisson", response="claims", terms=["area", "fuel"]).fit(policies)
    >>> gc.review.drop_one(policies, fit)["p_value"].dropna().round(3).to_dict()
    {'area': 0.001, 'fuel': 1.0}
    """
    if not isinstance(fit, Fit):
        raise ModelError(f"drop_one takes the data and then its Fit, not a {type(fit).__name__}. Pass model.fit(data).")
    model = replace(fit.model, terms=fit.terms, family=fit.family)
    with quietly():
        sample = model._sample(data)
        _require_same_data(fit, _refit(model, sample, fit.terms))
        rows: dict[str, dict[str, Any]] = {"(none)": {"deviance": fit.deviance, "aic": fit.aic}}
        for name, term in zip(fit._fitted, fit.terms, strict=True):
            rows[name] = _dropped(name, term, fit, model, sample)
    table = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="term"), columns=_COLUMNS)
    words = {column: [row.get(column, "") for row in rows.values()] for column in ("test", "note")}
    return table.assign(**words).astype({column: float for column in _COLUMNS if column not in words})


def _refit(model: GLM, sample: Sample, terms: tuple[Term, ...]) -> Fit:
    return fit_sample(replace(model, terms=terms, robust=False, cluster=None), sample)


def _require_same_data(fit: Fit, again: Fit) -> None:
    if again.rows != fit.rows or not math.isclose(
        again.deviance, fit.deviance, rel_tol=1e-5, abs_tol=1e-9 * fit.null_deviance
    ):
        raise DataError(
            f"This is not the data of the fit: it has {again.rows:,} rows with exposure and a deviance of "
            f"{readable(again.deviance, 7)}, against {fit.rows:,} and {readable(fit.deviance, 7)}. Pass the data that "
            "was fitted. To test on other data, use validate."
        )


def _dropped(name: str, term: Term, fit: Fit, model: GLM, sample: Sample) -> dict[str, Any]:
    traits = term._traits
    row = _boundary_test(name, fit) if traits.random else {}
    if traits.shrunk:
        note = (
            "flat: credibility gives it no weight"
            if fit._shrunk["flat"][name]
            else "no test: credibility has weighed it"
        )
        row = {"df": fit._shrunk["parameters"][name], "note": note}
    if reason := needed_by(term, fit.terms):
        return row | {"note": f"not dropped: {reason}"}
    try:
        reduced = _refit(model, sample, tuple(other for other in fit.terms if other is not term))
    except ModelError as error:
        return row | {"note": f"no fit without it: {error}"}
    # A power or theta that is held was estimated all the same.
    aic = np.nan if math.isnan(fit.aic) else reduced.aic + 2 * fit.model._estimates_family
    row |= {"deviance": reduced.deviance, "aic": aic}
    if traits.random or traits.shrunk:
        return row
    if traits.fixed:
        return row | {"note": "no test: it has fixed relativities"}
    df = len(fit.coefficients) - len(reduced.coefficients)
    has_dispersion = model._family.has_dispersion
    held = len(fit._shrunk) or (model._effects and (has_dispersion or math.isnan(fit.aic)))
    wald = bool(model.robust or model.cluster or held)
    # A level without claims has no coefficient, but lowers the deviance as a parameter does.
    df += 0 if wald else fit._at_limits - reduced._at_limits
    if df <= 0:
        return row | {"df": 0, "note": "no test: it adds no parameter to the other terms"}

    notes = ["monotone, so the p-value errs high"] if traits.monotone else []
    if wald:
        test, statistic = "Wald", _wald_statistic(term, fit, model, sample)
        notes += ["variances held"] if model._effects or held else []
    elif has_dispersion:
        test, statistic = "F", max(reduced.deviance - fit.deviance, 0) / df / (fit.dispersion or np.nan)
    else:
        gain = 2 * (fit.log_likelihood - reduced.log_likelihood) if model._effects else reduced.deviance - fit.deviance
        test, statistic = "likelihood ratio", max(gain, 0)
        notes += ["marginal likelihood, variances refitted"] if model._effects else []
    p_value = special.fdtrc(df, fit.df_residual, statistic) if test == "F" else special.chdtrc(df, statistic)
    return row | {"df": df, "test": test, "statistic": statistic, "p_value": p_value, "note": "; ".join(notes)}


def _boundary_test(name: str, fit: Fit) -> dict[str, Any]:
    p_value = float(fit.variance_table["p_value"][name])
    if not math.isnan(p_value):
        return {"df": 1, "test": "boundary", "p_value": p_value, "note": "test of a variance of 0"}
    effect = fit._blocks.effects[name].term
    given = effect.variance is not None or effect.kappa is not None
    return {"note": "no test: its variance is given" if given else "no likelihood: see its variance's interval"}


def _wald_statistic(term: Term, fit: Fit, model: GLM, sample: Sample) -> float:
    preparation = prepare(model, sample)
    if preparation.aliased and not term._traits.monotone:
        # Listed last, the term keeps only the parameters that the others cannot stand in for.
        model = replace(model, terms=[*(other for other in fit.terms if other is not term), term])
        preparation = prepare(model, sample)
    name = next(name for name, other in named_terms(model._terms).items() if other is term)
    solved = solved_at_kappas(preparation.problem, fit)
    covariance = (
        sandwich_covariance(solved, model._sandwich or "HC0")
        if model.robust or model.cluster
        else model_covariance(solved)
    )
    places = preparation.problem.design.places[name]
    estimate, covariance = solved.iterate.estimate.coefficients[places], covariance[np.ix_(places, places)]
    if not np.isfinite(covariance).all():
        return np.nan
    precision = np.linalg.pinv(covariance, rtol=1e-10, hermitian=True)
    # With too few clusters the covariance is singular, and some contrasts cannot be tested at all.
    testable = np.allclose(covariance @ precision @ estimate, estimate, atol=1e-6 * np.abs(estimate).max())
    return float(estimate @ precision @ estimate) if testable else np.nan
