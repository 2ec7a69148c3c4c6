"""A fit, put into words and tables."""

import math

import pandas as pd

from glmcred.display import Summary, readable, summarise
from glmcred.errors import quoted
from glmcred.glm.distributions.families import BINOMIAL, NegativeBinomial, Tweedie, family_of
from glmcred.glm.distributions.links import IDENTITY, LOG
from glmcred.glm.results.estimates import Estimates

_EXTREME_LEVELS = 5
_NEXT_BEST_PAIRS = 3


def headline(fit: Estimates) -> str:
    """The model in a line, such as "poisson GLM of 'claims' per 'years', log link"."""
    model = fit._model
    if isinstance(fit.family, Tweedie):
        family = f"Tweedie (power {fit.family.power:.4g})"
    elif isinstance(fit.family, NegativeBinomial):
        family = f"negative binomial (theta {fit.family.theta:.4g})"
    else:
        family = fit.family
    outcome = f"'{model.response or model.ratio}'"
    if model.exposure is not None:
        joined_by = "per" if model.response else "weighted by"
        outcome += f" {joined_by} '{model.exposure}'"
    kind = "HGLM" if model._effects else "GLM"
    return f"{family} {kind} of {outcome}, {model._link.name} link"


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
    tables = {}
    if len(fit.variance_table):
        tables["Random effects"] = fit.variance_table
    for name, slopes in fit._slopes.items():
        tables[f"Covariance of the intercepts and slopes of '{name}'"] = slopes.covariance_in_units().rename_axis("of")
    if len(fit._shrunk):
        tables["Shrunk tables"] = _shrunk_tables(fit)
    if len(fit._pairs):
        heading = "Pairs that the search chose, and the next best, with their gain in restricted log-likelihood"
        tables[heading] = _best_pairs(fit._pairs)
    tables |= _tables_of_terms(fit)
    title = headline(fit)
    return summarise(title[0].upper() + title[1:], _facts(fit), tables, _notes(fit))


def _shrunk_tables(fit: Estimates) -> pd.DataFrame:
    shapes = [
        ", ".join(f"{shape} {readable(variance, 2)}" for shape, variance in row.dropna().items())
        for _, row in fit._shrunk.drop(columns=["parameters", "flat"]).iterrows()
    ]
    columns = {"effective parameters": fit._shrunk["parameters"].map("{:.1f}".format), "variance of each shape": shapes}
    return pd.DataFrame(columns)


def _best_pairs(pairs: pd.DataFrame) -> pd.DataFrame:
    best = pairs.sort_values(["chosen", "gain"], ascending=False).head(int(pairs["chosen"].sum()) + _NEXT_BEST_PAIRS)
    return best.assign(chosen=best["chosen"].map({True: "yes", False: "no"}))


def _tables_of_terms(fit: Estimates) -> dict[str, pd.DataFrame]:
    """Each term's relativities by their heading. A long table whose rows have no order shows only its extremes."""
    relativities = fit.relativities()
    maps = fit._coordinates
    tables = {}
    for name in fit._fitted:
        rows = relativities[relativities["term"] == name].drop(columns="term")
        heading = name
        traits = fit._blocks[name].traits
        is_unordered = name in fit._blocks.effects or name in maps or (traits.shrunk and traits.crossed)
        if is_unordered and len(rows) > 4 * _EXTREME_LEVELS:
            heading = f"{name} (the {_EXTREME_LEVELS} lowest and highest of {len(rows):,} levels)"
            ranked = rows.sort_values("relativity", kind="stable")
            rows = pd.concat([ranked.head(_EXTREME_LEVELS), ranked.tail(_EXTREME_LEVELS)])
        has_entries = (rows.notna() & rows.ne("")).any()
        tables[heading] = rows.loc[:, has_entries]
    return tables


def _facts(fit: Estimates) -> dict[str, object]:
    model = fit._model
    facts: dict[str, object] = {"Rows with exposure": fit.rows}
    if model.prior is None:
        facts["Base rate"] = float(model._link.rate(fit._base))
    elif model._link is LOG:
        facts["Base factor on the prior"] = math.exp(fit._base)
    else:
        facts["Base shift of the prior"] = fit._base
    facts["Deviance"] = fit.deviance
    facts["Null deviance"] = fit.null_deviance
    facts["Residual degrees of freedom"] = fit.df_residual
    if not family_of(fit.family).has_dispersion:
        facts["Dispersion"] = 1
        per_degree = fit._pearson / fit.df_residual if fit.df_residual > 0 else None
        facts["Pearson statistic per degree of freedom"] = per_degree
    elif model._effects:
        facts["Within variance (a priori scale)"] = fit.dispersion
    else:
        facts["Dispersion (Pearson)"] = fit.dispersion
    if fit.family_interval:
        parameter = "power" if isinstance(fit.family, Tweedie) else "theta"
        facts[f"95% interval of {parameter}"] = " to ".join(map(readable, fit.family_interval))
    if not math.isnan(fit.aic):
        facts |= {"Log-likelihood": fit.log_likelihood, "AIC": fit.aic, "BIC": fit.bic}
    return facts


def _notes(fit: Estimates) -> list[str]:
    model = fit._model
    link = model._link
    if model.cluster:
        errors = f"clustered by '{model.cluster}'"
    elif model.robust:
        errors = "robust"
    else:
        errors = "the model's"
    notes = [f"Intervals are at 95%, and standard errors are {errors}."]
    if link is not LOG:
        meaning = f"multiplies the {link.multiplies}" if link.multiplies else "is added to the linear predictor"
        notes.append(f"Under the {link.name} link a relativity {meaning}.")
    return [*notes, *fit._notes, *_notes_on_shrunk_tables(fit), *_notes_on_slopes(fit), *_notes_on_variances(fit)]


def _notes_on_shrunk_tables(fit: Estimates) -> list[str]:
    notes = []
    if len(fit._shrunk):
        notes.append("A shrunk table's intervals compare each row with the table's mean, so its base has one too.")
    flat = [name for name, is_flat in fit._shrunk["flat"].items() if is_flat]
    if flat:
        notes.append(f"Flat, since the data shows no differences beyond chance: {quoted(flat, 40)}.")
    for name, block in fit._blocks.tables.items():
        if block.zones:
            notes.append(f"'{name}' is rounded to at most {block.zones} zones. The deviance is that before rounding.")
    return notes


def _notes_on_slopes(fit: Estimates) -> list[str]:
    notes = []
    for name, slopes in fit._slopes.items():
        bases = " and ".join(f"'{column}' at {base:.10g}" for column, base in slopes.bases.items())
        notes.append(f"The variance and the relativities of '{name}' are those with {bases}.")
        if not slopes.solved.components.keys() <= fit._kappas.keys():
            notes.append(f"The covariance of '{name}' is singular: the data shows no variance in some direction.")
    return notes


def _notes_on_variances(fit: Estimates) -> list[str]:
    if not len(fit.variance_table):
        return ["This fit has no likelihood, so there is no AIC."] if math.isnan(fit.aic) else []
    if fit._model._by_likelihood:
        on_aic = "The AIC rests on the marginal likelihood, with the random effects integrated out by Laplace's method."
    else:
        on_aic = "The variances come from Pearson's equations, which have no likelihood, so there is no AIC."
    return [f"kappa, the weight that earns a credibility of one half, is in {kappa_unit(fit)}.", on_aic]
