"""From a spec's models and a portfolio to fits."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from glmcred.errors import DataError, ModelError, quoted
from glmcred.findings import Finding
from glmcred.glm.details import by_policy, model_details
from glmcred.glm.distributions.families import FamilyChoice, NegativeBinomial, Tweedie
from glmcred.glm.model import GLM
from glmcred.glm.result import Fit
from glmcred.glm.results.unpriced import NO_CLAIMS
from glmcred.glm.terms import Bands, Factor, Interaction, Smooth, Term
from glmcred.glm.terms.combining import rating_columns, traits_of
from glmcred.pricing.portfolio import leaks
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.portfolio import Measures, Portfolio
from glmcred.pricing.run.columns import columns_of, policy_key, with_all_levels
from glmcred.pricing.run.fixed_relativities import fixed_under_both_priors
from glmcred.pricing.run.steps import faults_of, section_name, step
from glmcred.pricing.run.totals import sample_of
from glmcred.pricing.spec import Spec
from glmcred.pricing.spec.sections import Frequency, Model, PurePremium, Severity
from glmcred.pricing.spec.terms import TYPES
from glmcred.tariff.tariff import Tariff


def rows_to_fit(model: GLM, portfolio: Portfolio) -> Any:
    """The claims for a model of their size, and otherwise the policies."""
    if model.exposure == portfolio.measures.count:
        return with_all_levels(portfolio, model_details(model).terms)
    return portfolio.policies


def fit_model(model: GLM, select: bool, portfolio: Portfolio) -> tuple[Fit, Any]:
    """The fit; and with `select` the selection whose terms it has, or else None."""
    rows = rows_to_fit(model, portfolio)
    if not select:
        return model.fit(rows), None
    from glmcred.review import select_terms

    selection = select_terms(rows, model)
    return replace(model, terms=selection.terms).fit(rows), selection


@dataclass(frozen=True, eq=False)
class FittedModels:
    """A cover's fits. The mappings are by section."""

    models: "Models"
    fits: dict[str, Fit]
    selections: dict[str, Any]
    """What `select_terms` proposed, for the models that ask for it."""


@dataclass(frozen=True, eq=False)
class Models:
    """The models of one cover, or of a spec without covers."""

    spec: Spec
    cover: str = ""
    priors: Mapping[str, Tariff] = field(default_factory=dict)
    """By section, for the models that have one."""
    areas: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """By the key of each spatial entry that names a file of them."""
    columns_of_time: frozenset[str] = frozenset()
    """Those whose terms are held at their mix, because the level comes from all periods."""
    fitter: Callable[[GLM, bool, Portfolio], tuple[Fit, Any]] = fit_model
    """Every fit of a run goes through this, so that a caller who makes many runs can remember them."""

    def heading(self, words: str) -> str:
        """'Frequency', or 'theft: Frequency'."""
        subject = words.replace("_", " ").capitalize()
        return f"{self.cover}: {subject}" if self.cover else subject

    def in_words(self, words: str) -> str:
        """'frequency', or "frequency of 'theft'"."""
        subject = words.replace("_", " ")
        return f"{subject} of '{self.cover}'" if self.cover else subject

    @property
    def terms(self) -> list[Term]:
        return [self.term(key) for key in self.spec.entries_in_use]

    @property
    def columns(self) -> ModelColumns:
        return columns_of(self.spec, self.terms, self.priors.values())

    def term(self, key: str, shared: Mapping[str, Term] | None = None) -> Term:
        """The library's term for an entry of [terms], unless `shared` has one under its key."""
        if shared and key in shared:
            return shared[key]
        entry = self.spec.terms[key]
        arguments = entry.arguments
        for name, side in zip(("a", "b"), entry.sides, strict=False):
            arguments[name] = self.term(side, shared)
        if "column" in type(entry).model_fields:
            arguments["column"] = self.spec.column_of(key)
        if "parent" in arguments:
            arguments["parent"] = self.spec.column_of(arguments["parent"])
        if "columns" in arguments:
            columns = (self.spec.column_of(name) for name in arguments["columns"])
            arguments["columns"] = [column for column in columns if column not in self.columns_of_time]
        if arguments.get("column") in self.columns_of_time:
            arguments["control"] = "mix"
        if "areas" in arguments:
            arguments["areas"] = self.areas.get(key)
        term: Term = TYPES[entry.type](**arguments)
        return term

    def with_time_at_mix(self, columns: frozenset[str]) -> "Models":
        """The models in which no table on these columns reaches the tariff. An `auto` entry passes them over."""
        for key, entry in self.spec.entries_in_use.items():
            own = {self.spec.column_of(name) for name in entry.arguments.get("columns", [key])}
            if own <= columns and "control" not in type(entry).model_fields:
                raise ModelError(
                    f"[terms] {key} is on the period, whose part in the rates is set by [level].",
                    'Give it type = "factor", which is then fitted and held at its mix, or take it out.',
                    kind="term on the period",
                )
        listed = {key for model in self.spec.models.values() for key in model.terms}
        for key in listed:
            if any(self.spec.column_of(side) in columns for side in self.spec.terms[key].sides):
                raise ModelError(
                    f"[terms] {key} is an interaction with the period, so the tariff could not rate a future year.",
                    "Take it out. The report shows how the relativities differ between periods.",
                    kind="term on the period",
                )
        return replace(self, columns_of_time=columns)

    def describe(self, section: str, measures: Measures, frequency: Fit | None = None) -> GLM:
        """A section's model. Severity takes the edges and bases of the terms that it shares with `frequency`."""
        model = self.spec.models[section]
        shared = self._shared_terms(frequency) if frequency else {}
        terms = [self._listed_term(key, model.terms, shared) for key in model.terms]
        if frequency and not self.spec.models["frequency"].select:
            terms += self._chosen_for_both(frequency, terms)
        glm = GLM(
            _family(model),
            response=measures.count if isinstance(model, Frequency) else measures.amount,
            exposure=measures.count if isinstance(model, Severity) else measures.exposure,
            terms=terms,
            prior=self.priors.get(section),
            variance_method=model.variance_method,
            robust=model.robust,
            cluster=model.cluster,
        )
        return by_policy(glm, policy_key(self.spec))

    def fit(self, portfolio: Portfolio) -> FittedModels:
        """Fit each model, frequency first."""
        measures = portfolio.measures
        amount = measures.amount if self.spec.prices_amounts else None
        sample = sample_of(portfolio.policies, leaks.MOST_ROWS)
        leaks.warn_of_leaks(sample, rating_columns(self.terms), measures.count, amount)
        fits: dict[str, Fit] = {}
        selections = {}
        for section, model in self.spec.models.items():
            doing = "Selecting terms and fitting" if model.select else "Fitting"
            with (
                step(f"{doing} {self.in_words(section)}", self.heading(section)),
                faults_of(section_name(self.cover, section)),
                fixed_under_both_priors(section, self.priors, fits),
            ):
                glm = self.describe(section, measures, fits.get("frequency"))
                fits[section], selection = self.fitter(glm, model.select, portfolio)
                _require_tariff(fits[section])
            if selection:
                selections[section] = selection
        return FittedModels(self, fits, selections)

    def chosen(self, section: str, fit: Fit) -> list[Term]:
        """The terms of a fit that its `auto` entry stands for."""
        listed = [self.term(key) for key in self.spec.models[section].terms]
        if not any(traits_of(term).chooses for term in listed):
            return []
        named = {(type(term), term.name) for term in listed}
        return [term for term in fit.terms if (type(term), term.name) not in named]

    def _listed_term(self, key: str, listed: Sequence[str], shared: Mapping[str, Term]) -> Term:
        """An entry's term in a model that lists these entries.

        Where a side of a shrunk interaction is the model's own table on that column, it is given as the column's
        name, so that the interaction may widen the table's bands.
        """
        term = self.term(key, shared)
        if not (isinstance(term, Interaction) and term.shrink):
            return term
        own_tables = {self.spec.column_of(each): each for each in reversed(listed) if self.spec.is_table(each)}
        sides: dict[str, Any] = {}
        for name, side, column in zip(("a", "b"), self.spec.terms[key].sides, term.columns, strict=True):
            if own_tables.get(column) == side:
                sides[name] = column
        return replace(term, **sides)

    def _chosen_for_both(self, frequency: Fit, terms: Sequence[Term]) -> list[Term]:
        """An `auto` entry's one-way tables are cut once, on the policies.

        Each model searches for its own pairs, and decides for itself whether a random effect suits its data.
        """
        searched = {column for term in terms if traits_of(term).chooses for column in term.columns}
        searched -= {term.name for term in terms if not traits_of(term).chooses}
        tables = [term for term in self.chosen("frequency", frequency) if not traits_of(term).random]
        return [term for term in tables if term.name in searched]

    def _shared_terms(self, frequency: Fit) -> dict[str, Term]:
        """By key, the terms that severity takes as the frequency fit settled them.

        A fixed relativity is the tariff's. Frequency carries it, so severity holds that level at 1.
        """
        section = self.spec.models["frequency"]
        settled = {(type(term), term.name): term for term in frequency.terms}
        shared: dict[str, Term] = {}
        for key in section.terms:
            term = settled.get((TYPES[self.spec.terms[key].type], self.spec.column_of(key)))
            if isinstance(term, Factor | Bands) and term.fixed:
                shared[key] = replace(term, fixed=dict.fromkeys(term.fixed, 1.0))
            elif isinstance(term, Factor | Bands | Smooth) and not section.select:
                # Levels that selection found alike in frequency need not be so in severity.
                shared[key] = term
        return shared


def check_models(covers: Iterable[Models]) -> None:
    """Everything that the library would refuse, at once and before any policy is read."""
    faults = dict.fromkeys(fault for models in covers for fault in _faults(models))
    if faults:
        raise ModelError.of(faults, "The spec's models cannot be fitted:")


def _faults(models: Models) -> list[Finding]:
    faults: list[Finding] = []
    for key in models.spec.entries_in_use:
        try:
            models.term(key)
        except (DataError, ModelError) as error:
            faults += error.within(f"[terms] {key}").findings
    if faults:
        return faults
    for section in models.spec.models:
        try:
            models.describe(section, Measures.beside(models.columns.names))
        except ModelError as error:
            faults += error.within(f"[{section_name(models.cover, section)}]").findings
    return faults


def _family(model: Model) -> FamilyChoice:
    if isinstance(model, PurePremium):
        return Tweedie(model.power)
    assert isinstance(model, Frequency | Severity)
    return NegativeBinomial(model.theta) if model.family == "negative_binomial" else model.family


def _require_tariff(fit: Fit) -> None:
    """Where levels without claims keep a fit from giving a tariff, one error names them all."""
    try:
        fit.tariff(corrections_only=True)
    except (DataError, ModelError):
        table = fit.relativities()
        levels = table[table["status"] == NO_CLAIMS]
        if levels.empty:
            raise
        places = [f"{quoted(list(rows['level']))} in '{term}'" for term, rows in levels.groupby("term", sort=False)]
        raise DataError(
            f"There are policies but no claims at {'; and at '.join(places)}, so their rate would be 0.",
            'In [terms], merge such a level with others (groups = { name = ["a", "b"] }, or fewer edges), give it a '
            'relativity (fixed = { a = 0.8 }), or let credibility price it (shrink = true, type = "smooth" or '
            'type = "random").',
            kind="level without claims",
        ) from None
