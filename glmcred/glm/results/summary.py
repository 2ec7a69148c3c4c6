"""A fit, put into words and tables."""

import math

import pandas as pd

from glmcred.display import Summary, readable, summarise
from glmcred.errors import quoted
from glmcred.glm.distributions.families import BINOMIAL, NegativeBinomial, Tweedie, family_of
from glmcred.glm.distributions.links import IDENTITY, LOG
from glmcred.glm.results.estimates import Estimates

_EXTREME_LEVELS = 5


def headline(fit: Estimates) -> str:
    model, family = fit._model, fit.family
    if isinstance(family, Tweedie):
        name = f"Tweedie (power {family.power:.4g})"
    else:
        name = f"negative binomial (theta {family.theta:.4g})" if isinstance(family, NegativeBinomial) else family
    outcome = model.response or model.ratio
    volume = "" if model.exposure is None else f" {'per' if model.response else 'weighted by'} '{model.exposure}'"
    return f"{name} {'HGLM' if model._effects else 'GLM'} of '{outcome}'{volume}, {model._link.name} link"


def kappa_unit(fit: Estimates) -> str:
    """The unit of a level's weight, and so of kappa."""
    family = family_of(fit.family)
    volume = "rows" if fit._model.exposure is None else f"units of '{fit._model.exposure}'"
    if family is BINOMIAL or fit._model._link is IDENTITY or family.power == 2:
        return volume
    if family.power != 1:
        return f"{volume} times the a priori rate to the power {2 - family.power:.4g}"
    # Only Poisson's response must be a count.
    is_count = not family.has_dispersion or fit._model.response is None
    return "expected claims" if is_count else f"expected claims, measured as in '{fit._model.response}'"


def summarise_fit(fit: Estimates) -> Summary:
    title = headline(fit)
    tables = {"Random effects": fit.variance_table} if len(fit.variance_table) else {}
    if len(fit._shrunk):
        tables["Shrunk tables"] = _shrunk(fit)
    if len(fit._pairs):
        pairs = fit._pairs.sort_values(["chosen", "gain"], ascending=False).head(int(fit._pairs["chosen"].sum()) + 3)
        heading = "Pairs that the search chose, and the next best, with their gain in restricted log-likelihood"
        tables[heading] = pairs.assign(chosen=pairs["chosen"].map({True: "yes", False: "no"}))
    relativities = fit.relativities()
    for name in fit._fitted:
        rows = relativities[relativities["term"] == name].drop(columns="term")
        unordered = name in fit._blocks.effects or name in fit._coordinates or name in _shrunk_pairs(fit)
        heading, rows = _extremes(name, rows) if unordered else (name, rows)
        tables[heading] = rows.loc[:, (rows.notna() & rows.ne("")).any()]
    return summarise(title[0].upper() + title[1:], _facts(fit), tables, _notes(fit))


def _shrunk(fit: Estimates) -> pd.DataFrame:
    shapes = [
        ", ".join(f"{shape} {readable(variance, 2)}" for shape, variance in row.dropna().items())
        for _, row in fit._shrunk.drop(columns=["parameters", "flat"]).iterrows()
    ]
    columns = {"effective parameters": fit._shrunk["parameters"].map("{:.1f}".format), "variance of each shape": shapes}
    return pd.DataFrame(columns)


def _shrunk_pairs(fit: Estimates) -> list[str]:
    return [name for name in fit._shrunk.index if fit._blocks[name].traits.crossed]


def _extremes(name: str, rows: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    if len(rows) <= 4 * _EXTREME_LEVELS:
        return name, rows
    ranked = rows.sort_values("relativity", kind="stable")
    heading = f"{name} (the {_EXTREME_LEVELS} lowest and highest of {len(rows):,} levels)"
    return heading, pd.concat([ranked.head(_EXTREME_LEVELS), ranked.tail(_EXTREME_LEVELS)])


def _facts(fit: Estimates) -> dict[str, object]:
    model = fit._model
    facts: dict[str, object] = {"Rows with exposure": fit.rows}
    if model.prior is None:
        facts["Base rate"] = float(model._link.rate(fit._base))
    else:
        facts["Base shift of the prior" if model._link is not LOG else "Base factor on the prior"] = (
            math.exp(fit._base) if model._link is LOG else fit._base
        )
    facts |= {"Deviance": fit.deviance, "Null deviance": fit.null_deviance}
    facts["Residual degrees of freedom"] = fit.df_residual
    if not family_of(fit.family).has_dispersion:
        facts["Dispersion"] = 1
        facts["Pearson statistic per degree of freedom"] = (
            fit._pearson / fit.df_residual if fit.df_residual > 0 else None
        )
    else:
        facts["Within variance (a priori scale)" if model._effects else "Dispersion (Pearson)"] = fit.dispersion
    if fit.family_interval:
        parameter = "power" if isinstance(fit.family, Tweedie) else "theta"
        facts[f"95% interval of {parameter}"] = " to ".join(map(readable, fit.family_interval))
    if not math.isnan(fit.aic):
        facts |= {"Log-likelihood": fit.log_likelihood, "AIC": fit.aic, "BIC": fit.bic}
    return facts


def _notes(fit: Estimates) -> list[str]:
    model, link = fit._model, fit._model._link
    errors = f"clustered by '{model.cluster}'" if model.cluster else "robust" if model.robust else "the model's"
    notes = [f"Intervals are at 95%, and standard errors are {errors}."]
    if link is not LOG:
        meaning = f"multiplies the {link.multiplies}" if link.multiplies else "is added to the linear predictor"
        notes.append(f"Under the {link.name} link a relativity {meaning}.")
    notes += fit._notes
    if len(fit._shrunk):
        notes.append("A shrunk table's intervals compare each row with the table's mean, so its base has one too.")
    if flat := [name for name, is_flat in fit._shrunk["flat"].items() if is_flat]:
        notes.append(f"Flat, since the data shows no differences beyond chance: {quoted(flat, 40)}.")
    for name, block in fit._blocks.tables.items():
        if block.zones:
            notes.append(f"'{name}' is rounded to at most {block.zones} zones. The deviance is that before rounding.")
    if len(fit.variance_table):
        notes.append(f"kappa, the weight that earns a credibility of one half, is in {kappa_unit(fit)}.")
        notes.append(
            "The AIC rests on the marginal likelihood, with the random effects integrated out by Laplace's method."
            if model._by_likelihood
            else "The variances come from Pearson's equations, which have no likelihood, so there is no AIC."
        )
    elif math.isnan(fit.aic):
        notes.append("This fit has no likelihood, so there is no AIC.")
    return notes
