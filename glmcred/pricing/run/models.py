"""From a spec's models and a portfolio to fits."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from glmcred.errors import DataError, ModelError, quoted
from glmcred.glm.distributions.families import FamilyChoice, NegativeBinomial, Tweedie
from glmcred.glm.model import GLM
from glmcred.glm.result import Fit
from glmcred.glm.results.unpriced import NO_CLAIMS
from glmcred.glm.terms import Bands, Factor, Interaction, Smooth, Term
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.portfolio import Measures, Portfolio
from glmcred.pricing.run.columns import columns_of, with_all_levels
from glmcred.pricing.run.steps import as_in_spec, faults_of, section_name, step
from glmcred.pricing.spec import Spec
from glmcred.pricing.spec.sections import Frequency, Model, PurePremium, Severity
from glmcred.pricing.spec.terms import TYPES
from glmcred.tariff.tariff import Tariff


@dataclass(frozen=True, eq=False)
class Fitted:
    fit: Fit
    rows: Any
    selection: Any = None


@dataclass(frozen=True, eq=False)
class Models:
    """The models of one cover, or of a spec without covers."""

    spec: Spec
    cover: str = ""
    priors: Mapping[str, Tariff | None] = field(default_factory=dict)
    areas: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    def heading(self, words: str) -> str:
        """'Frequency', or 'theft: Frequency'."""
        return f"{self.cover}: " * bool(self.cover) + words.replace("_", " ").capitalize()

    def in_words(self, words: str) -> str:
        return words.replace("_", " ") + f" of '{self.cover}'" * bool(self.cover)

    @property
    def terms(self) -> list[Term]:
        return [self.term(key) for key in self.spec.entries_in_use]

    @property
    def columns(self) -> ModelColumns:
        return columns_of(self.spec, self.terms, filter(None, self.priors.values()))

    def term(self, key: str, shared: Mapping[str, Term] | None = None) -> Term:
        if shared and key in shared:
            return shared[key]
        entry = self.spec.terms[key]
        arguments: dict[str, Any] = entry.arguments | {
            name: self.term(side, shared) for name, side in zip("ab", entry.sides, strict=False)
        }
        if "column" in type(entry).model_fields:
            arguments["column"] = self.spec.column_of(key)
        if "parent" in arguments:
            arguments["parent"] = self.spec.column_of(arguments["parent"])
        if "columns" in arguments:
            arguments["columns"] = list(map(self.spec.column_of, arguments["columns"]))
        if "areas" in arguments:
            arguments["areas"] = self.areas.get(key)
        term: Term = TYPES[entry.type](**arguments)
        return term

    def describe(self, section: str, measures: Measures, frequency: Fit | None = None) -> GLM:
        """A section's model. Severity takes the edges and bases of the terms that it shares with `frequency`."""
        model, shared = self.spec.models[section], self._shared_terms(frequency) if frequency else {}
        terms = [self._listed_term(key, model.terms, shared) for key in model.terms]
        if frequency and not self.spec.models["frequency"].select:
            terms += self._chosen_for_both(frequency, terms)
        return GLM(
            _family(model),
            response=measures.count if isinstance(model, Frequency) else measures.amount,
            exposure=measures.count if isinstance(model, Severity) else measures.exposure,
            terms=terms,
            prior=self.priors.get(section),
            variance_method=model.variance_method,
            robust=model.robust,
            cluster=model.cluster,
        )

    def fit(self, portfolio: Portfolio) -> dict[str, Fitted]:
        fitted: dict[str, Fitted] = {}
        for section, model in self.spec.models.items():
            doing = f"{'Selecting terms and fitting' if model.select else 'Fitting'} {self.in_words(section)}"
            with step(doing, self.heading(section)), faults_of(section_name(self.cover, section)):
                glm = self.describe(section, portfolio.measures, fitted["frequency"].fit if fitted else None)
                fitted[section] = fit_model(glm, model.select, portfolio)
                _require_tariff(fitted[section].fit)
        return fitted

    def chosen(self, section: str, fit: Fit) -> list[Term]:
        """The terms of a fit that its `auto` entry stands for."""
        listed = [self.term(key) for key in self.spec.models[section].terms]
        if not any(term._traits.chooses for term in listed):
            return []
        named = {(type(term), term.name) for term in listed}
        return [term for term in fit.terms if (type(term), term.name) not in named]

    def _listed_term(self, key: str, listed: Sequence[str], shared: Mapping[str, Term]) -> Term:
        """A shrunk interaction names the model's own tables by their columns, and so widens their bands."""
        term, entry = self.term(key, shared), self.spec.terms[key]
        if not (isinstance(term, Interaction) and term.shrink):
            return term
        first = {self.spec.column_of(each): each for each in reversed(listed) if self.spec.is_table(each)}
        a, b = (
            column if first.get(column) == side else given
            for side, column, given in zip(entry.sides, term.columns, (term.a, term.b), strict=True)
        )
        return replace(term, a=a, b=b)

    def _chosen_for_both(self, frequency: Fit, terms: Sequence[Term]) -> list[Term]:
        """An `auto` entry's one-way tables are cut once, on the policies. Each model searches for its own pairs."""
        left = {column for term in terms if term._traits.chooses for column in term.columns}
        left -= {term.name for term in terms if not term._traits.chooses}
        return [term for term in self.chosen("frequency", frequency) if term.name in left]

    def _shared_terms(self, frequency: Fit) -> dict[str, Term]:
        """A fixed relativity is the tariff's. Frequency carries it, so severity holds that level at 1."""
        assert self.spec.frequency is not None
        settled = {
            (type(term), term.name): term for term in frequency.terms if isinstance(term, Factor | Bands | Smooth)
        }
        shared: dict[str, Term] = {}
        for key in self.spec.frequency.terms:
            if term := settled.get((TYPES[self.spec.terms[key].type], self.spec.column_of(key))):
                if not isinstance(term, Smooth) and term.fixed:
                    shared[key] = replace(term, fixed=dict.fromkeys(term.fixed, 1.0))
                elif not self.spec.frequency.select:  # Levels that are alike in frequency need not be in severity.
                    shared[key] = term
        return shared


def check_models(covers: Iterable[Models]) -> None:
    """Everything that the library would refuse, at once and before any policy is read."""
    faults = dict.fromkeys(as_in_spec(fault) for models in covers for fault in _faults(models))
    if faults:
        raise ModelError("\n- ".join(["The spec's models cannot be fitted:", *faults]))


def _faults(models: Models) -> list[str]:
    faults = []
    for key in models.spec.entries_in_use:
        try:
            models.term(key)
        except (DataError, ModelError) as error:
            faults.append(f"[terms] {key}: {error}")
    for section in models.spec.models if not faults else ():
        try:
            models.describe(section, Measures.beside(models.columns.names))
        except ModelError as error:
            faults.append(f"[{section_name(models.cover, section)}]: {error}")
    return faults


def fit_model(model: GLM, select: bool, portfolio: Portfolio) -> Fitted:
    of_claims = model.exposure == portfolio.measures.count
    rows = with_all_levels(portfolio, model._terms) if of_claims else portfolio.policies
    if not select:
        return Fitted(model.fit(rows), rows)
    from glmcred.review import select_terms

    selection = select_terms(rows, model)
    return Fitted(replace(model, terms=selection.terms).fit(rows), rows, selection)


def _family(model: Model) -> FamilyChoice:
    if isinstance(model, PurePremium):
        return Tweedie(model.power)
    assert isinstance(model, Frequency | Severity)
    return NegativeBinomial(model.theta) if model.family == "negative_binomial" else model.family


def _require_tariff(fit: Fit) -> None:
    try:
        fit.tariff(corrections_only=True)
        return
    except (DataError, ModelError):
        table = fit.relativities()
        levels = table[table["status"] == NO_CLAIMS]
        if levels.empty:
            raise
    places = [f"{quoted(list(rows['level']))} in '{term}'" for term, rows in levels.groupby("term", sort=False)]
    raise DataError(
        f"There are policies but no claims at {'; and at '.join(places)}, so their rate would be 0. In [terms], merge "
        'such a level with others (groups = { name = ["a", "b"] }, or fewer edges), give it a relativity '
        '(fixed = { a = 0.8 }), or let credibility price it (shrink = true, type = "smooth" or type = "random").'
    )
