"""The columns of the policies that a spec's models read, and what each must hold."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from operator import or_
from typing import Any

from glmcred.errors import DataError
from glmcred.glm.terms import Smooth, Term
from glmcred.glm.terms.combining import on_one_column, rating_columns
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.portfolio import Portfolio, with_every_level
from glmcred.pricing.spec import Spec
from glmcred.tariff.core.price import ChangeLimit
from glmcred.tariff.tariff import Tariff


def columns_of(spec: Spec, terms: Sequence[Term], priors: Iterable[Tariff]) -> ModelColumns:
    named = [model.cluster for model in spec.models.values()]
    if spec.validation:
        named += [*(spec.validation.group or ()), spec.validation.period]
    groups = tuple(dict.fromkeys(filter(None, named)))
    of_groups = ModelColumns(levels=groups, complete=dict.fromkeys(groups, "Fill them in or remove them."))
    of_priors = [ModelColumns.of_tariff(prior._at_cost()) for prior in priors]
    return reduce(or_, [*map(_of_term, terms), *of_priors, of_groups])


def _of_term(term: Any) -> ModelColumns:
    if term._traits.chooses:
        return ModelColumns(either=term.columns)
    if not hasattr(term, "missing"):
        remedy = "Fill them in, or use bands with missing = true."
    else:
        remedy = "" if term.missing else "Fill them in, or give them a level of their own with missing = true."
    complete = {term.column: remedy} if remedy else {}
    if term._traits.by_level:
        coordinates = tuple(column for column in term._fitted_columns if column not in term.columns)
        return ModelColumns(levels=term.columns, numbers=coordinates, complete=complete)
    return ModelColumns(numbers=term.columns, complete=complete, positive=term.columns * getattr(term, "log", False))


@contextmanager
def advising(terms: Iterable[Term], limit: ChangeLimit | None) -> Iterator[None]:
    """The ledger names a column's fault. Why the column is read, and so the likely way out, is known only here."""
    try:
        yield
    except DataError as error:
        advice = {
            f"no number in '{term.name}'": f"If '{term.name}' holds levels, list them in their order with "
            'levels = [...], or use type = "factor" with shrink = true.'
            for term in terms
            if isinstance(term, Smooth)
        }
        if limit:
            advice[f"no column '{limit.column}'"] = (
                f"'{limit.column}' holds the last rates for the limit on change, which carries over from a prior "
                "unless limit_change in [tariff] names another column."
            )
        raise DataError("\n".join([str(error), *(advice[fault] for fault in advice if fault in str(error))])) from None


def with_all_levels(portfolio: Portfolio, terms: Sequence[Term]) -> Any:
    """The claims, and a row without volume for each level that has policies but no claims: it too needs a rate."""
    sides = on_one_column(terms)
    factors = [term.name for term in sides if term._traits.by_level and not term._traits.random]
    others = [column for column in rating_columns(terms) if column not in factors]
    return with_every_level(portfolio.claims, portfolio.policies, factors, others, portfolio.measures)
