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
from glmcred.glm.details import FitDetails, by_policy, model_details, sample_of
from glmcred.glm.fitting import fit_sample
from glmcred.glm.model import GLM
from glmcred.glm.result import Fit
from glmcred.glm.solver.covariance import model_covariance, sandwich_covariance
from glmcred.glm.terms import Term
from glmcred.glm.terms.combining import named_terms, needed_by, traits_of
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

    Notes
    -----
    - F is over the Pearson dispersion, where R's `drop1` takes the mean deviance. Wald's test is blank if there are too
      few clusters. A term with `fixed`, or one that says the same as the others, has no test.
    - Beside random effects the likelihood ratio is marginal, with the variances estimated again. The deviance can then
      fall when a term is dropped, so read the test. For a term that is constant within the few levels of an effect, the
      p-value errs low. An effect's own test is that of `Fit.variance_table`.
    - Monotone bands count a degree of freedom for every edge, so their p-value errs high. A shrunk table's `df` is its
      effective number of parameters.
    - An estimated Tweedie power or theta is held at the fit's value, and still counts in every AIC.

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
        sample = sample_of(model, data)
        _require_same_data(fit, _refit(model, sample, fit.terms))
        rows: dict[str, dict[str, Any]] = {"(none)": {"deviance": fit.deviance, "aic": fit.aic}}
        for name, term in FitDetails(fit).terms.items():
            rows[name] = _dropped(name, term, fit, model, sample)
    table = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="term"), columns=_COLUMNS)
    words = {column: [row.get(column, "") for row in rows.values()] for column in ("test", "note")}
    return table.assign(**words).astype({column: float for column in _COLUMNS if column not in words})


def _refit(model: GLM, sample: Sample, terms: tuple[Term, ...]) -> Fit:
    """Without robust errors, which are slow. The cluster still counts for the dispersion of shrunk tables."""
    plain = replace(model, terms=terms, robust=False, cluster=None)
    return fit_sample(by_policy(plain, [model.cluster] if model.cluster else []), sample)


def _require_same_data(fit: Fit, again: Fit) -> None:
    if again.rows != fit.rows or not math.isclose(
        again.deviance, fit.deviance, rel_tol=1e-5, abs_tol=1e-9 * fit.null_deviance
    ):
        raise DataError(
            f"This is not the data of the fit: it has {again.rows:,} rows with exposure and a deviance of "
            f"{readable(again.deviance, 7)}, against {fit.rows:,} and {readable(fit.deviance, 7)}.",
            "Pass the data that was fitted. To test on other data, use validate.",
            kind="other data",
        )


def _dropped(name: str, term: Term, fit: Fit, model: GLM, sample: Sample) -> dict[str, Any]:
    """A term's row of the table."""
    traits = traits_of(term)
    row: dict[str, Any] = {}
    if traits.random:
        row = _boundary_test(name, fit)
    elif traits.shrunk:
        row = _shrunk_row(name, fit)
    reason = needed_by(term, fit.terms)
    if reason:
        return row | {"note": f"not dropped: {reason}"}
    try:
        reduced = _refit(model, sample, tuple(other for other in fit.terms if other is not term))
    except ModelError as error:
        return row | {"note": f"no fit without it: {error}"}
    row["deviance"] = reduced.deviance
    row["aic"] = np.nan if math.isnan(fit.aic) else reduced.aic
    if model_details(fit.model).estimates_family:
        # The refit holds the power or theta, which was estimated all the same.
        row["aic"] += 2
    if traits.random or traits.shrunk:
        return row
    if traits.fixed:
        return row | {"note": "no test: it has fixed relativities"}
    return row | _test_of_fixed_term(term, fit, reduced, model, sample)


def _test_of_fixed_term(term: Term, fit: Fit, reduced: Fit, model: GLM, sample: Sample) -> dict[str, Any]:
    """The test of a term without credibility, by the fit without it or by its own coefficients."""
    details = model_details(model)
    has_dispersion = details.family.has_dispersion
    has_shrunk_tables = len(FitDetails(fit).shrunk) > 0
    lacks_likelihood = has_shrunk_tables or (bool(details.effects) and (has_dispersion or math.isnan(fit.aic)))
    by_wald = lacks_likelihood or bool(model.robust or model.cluster)
    df = len(fit.coefficients) - len(reduced.coefficients)
    if not by_wald:
        # A level without claims has no coefficient, but lowers the deviance as a parameter does.
        df += FitDetails(fit).separated_parameters - FitDetails(reduced).separated_parameters
    if df <= 0:
        return {"df": 0, "note": "no test: it adds no parameter to the other terms"}

    notes = ["monotone, so the p-value errs high"] if traits_of(term).monotone else []
    test = "likelihood ratio"
    if by_wald:
        test = "Wald"
        statistic = _wald_statistic(term, fit, model, sample)
        if details.effects or has_shrunk_tables:
            notes.append("variances held")
    elif has_dispersion:
        test = "F"
        statistic = max(reduced.deviance - fit.deviance, 0) / df / (fit.dispersion or np.nan)
    elif details.effects:
        statistic = max(2 * (fit.log_likelihood - reduced.log_likelihood), 0)
        notes.append("marginal likelihood, variances refitted")
    else:
        statistic = max(reduced.deviance - fit.deviance, 0)
    p_value = special.fdtrc(df, fit.df_residual, statistic) if test == "F" else special.chdtrc(df, statistic)
    return {"df": df, "test": test, "statistic": statistic, "p_value": p_value, "note": "; ".join(notes)}


def _shrunk_row(name: str, fit: Fit) -> dict[str, Any]:
    shrunk = FitDetails(fit).shrunk
    note = "flat: credibility gives it no weight" if shrunk["flat"][name] else "no test: credibility has weighed it"
    return {"df": shrunk["parameters"][name], "note": note}


def _boundary_test(name: str, fit: Fit) -> dict[str, Any]:
    """A random effect's test of a variance of 0, which the fit has made already."""
    p_value = float(fit.variance_table["p_value"][name])
    if not math.isnan(p_value):
        return {"df": 1, "test": "boundary", "p_value": p_value, "note": "test of a variance of 0"}
    effect = FitDetails(fit).blocks.effects[name].term
    if effect.slopes:
        return {"note": "no test of a whole covariance: compare the AIC"}
    if effect.variance is not None or effect.kappa is not None:
        return {"note": "no test: its variance is given"}
    return {"note": "no likelihood: see its variance's interval"}


def _wald_statistic(term: Term, fit: Fit, model: GLM, sample: Sample) -> float:
    """b' inverse(V) b for the term's coefficients b and their covariance V, with all variances held."""
    preparation = prepare(model, sample)
    if preparation.aliased and not traits_of(term).monotone:
        # Listed last, the term keeps only the parameters that the others cannot stand in for.
        model = replace(model, terms=[*(other for other in fit.terms if other is not term), term])
        preparation = prepare(model, sample)
    name = next(name for name, other in named_terms(model_details(model).terms).items() if other is term)
    solved = solved_at_kappas(preparation.problem, fit)
    if model.robust or model.cluster:
        covariance = sandwich_covariance(
            solved, model_details(model).sandwich or "HC0", by_cluster=model.cluster is not None
        )
    else:
        covariance = model_covariance(solved)
    places = preparation.problem.design.places[name]
    estimate = solved.iterate.estimate.coefficients[places]
    covariance = covariance[np.ix_(places, places)]
    if not np.isfinite(covariance).all():
        return np.nan
    precision = np.linalg.pinv(covariance, rtol=1e-10, hermitian=True)
    # With too few clusters the covariance is singular, and some contrasts cannot be tested at all.
    testable = np.allclose(covariance @ precision @ estimate, estimate, atol=1e-6 * np.abs(estimate).max())
    return float(estimate @ precision @ estimate) if testable else np.nan
