"""The columns of the policies that a spec's models read, and what each must hold."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from glmcred.errors import DataError
from glmcred.findings import Finding
from glmcred.glm.terms import Smooth, Term
from glmcred.glm.terms.combining import fitted_columns, on_one_column, rating_columns, traits_of
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.portfolio import Portfolio, with_every_level
from glmcred.pricing.spec import Spec
from glmcred.tariff.core.price import ChangeLimit
from glmcred.tariff.core.record import at_cost
from glmcred.tariff.tariff import Tariff


def columns_of(spec: Spec, terms: Sequence[Term], priors: Iterable[Tariff]) -> ModelColumns:
    """What one cover's terms, priors, clusters and validation read."""
    columns = _of_models(terms, priors)
    for term in terms:
        # Such as a map's coordinates, which only the fit reads.
        columns |= ModelColumns(numbers=tuple(name for name in fitted_columns([term]) if name not in term.columns))
    named = [model.cluster for model in spec.models.values()]
    if spec.validation:
        named += [*(spec.validation.group or ()), spec.validation.period]
    # `terms` has an interaction's sides, and not the interaction.
    listed = [spec.terms[key] for model in spec.models.values() for key in model.terms]
    shrinks = any(traits_of(term).shrunk for term in terms) or any(entry.arguments.get("shrink") for entry in listed)
    if shrinks and not all(model.cluster for model in spec.models.values()):
        columns |= ModelColumns(levels=policy_key(spec))
    groups = tuple(dict.fromkeys(name for name in named if name))
    return columns | ModelColumns(levels=groups, complete=dict.fromkeys(groups, "Fill them in or remove them."))


def columns_to_rate(terms: Sequence[Term], priors: Iterable[Tariff]) -> ModelColumns:
    """What the tariff of these terms and priors will read."""
    return _of_models([term for term in terms if not traits_of(term).control], priors)


def _of_models(terms: Sequence[Term], priors: Iterable[Tariff]) -> ModelColumns:
    columns = ModelColumns()
    for term in terms:
        columns |= _of_term(term)
    for prior in priors:
        columns |= ModelColumns.of_tariff(at_cost(prior))
    return columns


def policy_key(spec: Spec) -> tuple[str, ...]:
    """The columns that name a policy, if it may have a row for each of several periods; and otherwise none."""
    section = spec.policies
    if not (section.year or section.start):
        return ()
    return tuple(name for name in section.id or () if name not in (section.year, section.start, section.end))


def _of_term(term: Any) -> ModelColumns:
    traits = traits_of(term)
    if traits.chooses:
        return ModelColumns(either=term.columns)
    complete = {}
    if not hasattr(term, "missing"):
        complete[term.column] = "Fill them in, or use bands with missing = true."
    elif not term.missing:
        complete[term.column] = "Fill them in, or give them a level of their own with missing = true."
    if traits.by_level:
        return ModelColumns(levels=term.columns, complete=complete)
    positive = term.columns if getattr(term, "log", False) else ()
    return ModelColumns(numbers=term.columns, complete=complete, positive=positive)


@contextmanager
def advising(terms: Iterable[Term], limit: ChangeLimit | None) -> Iterator[None]:
    """The ledger names a column's fault. Why the column is read, and so the likely way out, is known only here."""
    advice: dict[tuple[str, str | None], str] = {}
    for term in terms:
        if isinstance(term, Smooth):
            advice["not a number", term.name] = (
                f"If '{term.name}' holds levels, list them in their order with levels = [...], or use "
                'type = "factor" with shrink = true.'
            )
    if limit:
        advice["no column", limit.column] = (
            f"'{limit.column}' holds the last rates for the limit on change, which carries over from a prior unless "
            "limit_change in [tariff] names another column."
        )

    def advised(finding: Finding) -> Finding:
        more = advice.get((finding.kind, finding.column), "")
        return replace(finding, remedy=f"{finding.remedy} {more}".strip())

    try:
        yield
    except DataError as error:
        if any((finding.kind, finding.column) in advice for finding in error.findings):
            raise DataError.of(map(advised, error.findings), error.heading) from None
        raise


def with_all_levels(portfolio: Portfolio, terms: Sequence[Term]) -> Any:
    """The claims, and a row without volume for each level that has policies but no claims: it too needs a rate."""
    factors = [term.name for term in on_one_column(terms) if traits_of(term).by_level and not traits_of(term).random]
    others = [column for column in rating_columns(terms) if column not in factors]
    return with_every_level(portfolio.claims, portfolio.policies, factors, others, portfolio.measures)
