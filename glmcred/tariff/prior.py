"""A priori rates, which mean the same for a GLM and for every credibility model."""

from collections.abc import Callable, Collection, Iterable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, Protocol, TypeAlias, runtime_checkable

import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.axes import as_prior
from glmcred.data.status import Treatment
from glmcred.errors import ModelError, quoted, require_flag, warn
from glmcred.findings import setting
from glmcred.tariff.core.combining import product_of
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.parts import PRIOR, Part
from glmcred.tariff.core.record import CLAIM_LOADINGS, covers_of, margins_in, tables_of, with_tables
from glmcred.tariff.core.tables import Table
from glmcred.tariff.rating.sources import ConstantRate, RateSource, as_source
from glmcred.tariff.tariff import Tariff


@runtime_checkable
class ModelResult(Protocol):
    """A fit or a credibility result."""

    def predict(self, data: Any) -> Any: ...

    def tariff(self) -> Tariff: ...


Prior: TypeAlias = str | Tariff | ModelResult | Callable[[pd.DataFrame], Any]


def prior_source(prior: object, noun: str = "prior") -> RateSource:
    """The prior as a source of rates, with its margins and price rules. No prior is a rate of 1."""
    if prior is None:
        return ConstantRate(1.0)
    source = None if isinstance(prior, tuple) else as_source(prior, noun)
    if source is None or not source.can_be_prior:
        raise ModelError(
            f"prior= cannot be a {type(prior).__name__}. Give a column name, a Fit, a Tariff, or a function from "
            "the frame to rates per unit of exposure. Wrap another library's model in such a function, since its "
            "own predict may return counts or read columns by position."
        )
    return source


def check_prior(prior: object) -> None:
    prior_source(prior)


def prior_rates(
    prior: Prior,
    frame: pd.DataFrame,
    *,
    positive: bool = True,
    noun: str = "prior",
    unseen: Treatment | None = None,
    margins: Collection[str] = (),
) -> Floats:
    """Each row's a priori rate: its expected cost per unit of exposure, without margins, fees and limits.

    `unseen` is for rating with a model that has been fitted. `margins` names any that are to be kept. Messages call
    the rates' source `noun`.
    """
    source = prior_source(prior, noun).at_cost(margins)
    is_for_fitting = unseen is None and noun == "prior"
    with as_prior() if is_for_fitting else nullcontext():
        rates = source.rates(frame, unseen or "error")
    if positive:
        source.require_positive(rates, frame, noun)
    return rates


def with_unseen(prior: Prior, treatment: Treatment) -> Prior:
    """The prior, with that treatment of the rows for which its own tables have no relativity."""
    source = prior_source(prior).at_cost()
    if treatment == "error" or isinstance(prior, str):
        return prior
    # Whoever leaves rows out finds them by their flags, so any rate will do for those here.
    return lambda frame: source.rates(frame, "all at base" if treatment == "leave out" else treatment)


def prior_columns(prior: Prior | None) -> tuple[str, ...] | None:
    """The columns that `prior_rates` reads, or None if that cannot be known."""
    return prior_source(prior).at_cost().columns_to_fetch


def margins_of(prior: Prior | None) -> frozenset[str]:
    return frozenset(name for tariff in prior_source(prior).tariffs for name in margins_in(tariff))


def has_future_level(prior: Prior | None) -> bool:
    """Whether the prior's level was set for a day to come, so that claims as they were reported cannot judge it."""
    return isinstance(prior, Tariff) and "effective" in prior.provenance


def warn_of_cancelled_loadings(prior: Prior | None) -> None:
    """Rates that are fitted to claims undo any factor on all of the prior's, unless it is kept apart as a margin."""
    covers = [cover for tariff in prior_source(prior).at_cost().tariffs for cover in covers_of(tariff)]
    loadings = [loading for cover in covers for loading in cover.loadings]
    names = dict.fromkeys(name for name, factor in loadings if name not in CLAIM_LOADINGS and factor != 1)
    if names:
        as_margin = setting(
            "make it a margin, as in with_loading(name, factor, margin=True)",
            spec="give it again in a spec's [tariff] section",
            flags="give it again in a spec's [tariff] section",
        )
        warn(
            f"The fit cancels the prior's loading for {quoted(names)}: the new rates still list it, but follow "
            "the claims alone. That is right for a cost that these claims include.",
            f"To charge it on top of them, {as_margin}.",
            kind="cancelled loading",
        )


def warn_if_prior_rates(prior: Prior | None, groups: Iterable[str]) -> None:
    source = prior_source(prior).at_cost()
    columns = {*(source.columns or ()), *source.definitions}
    rated = [group for group in groups if group in columns]
    if rated:
        warn(
            f"The prior already rates {quoted(rated)}, so the same experience may count twice.",
            "Use a prior without that column, unless it was fitted on other data.",
            kind="experience counted twice",
            column=rated[0],
        )


def times_prior(corrections: Tariff, prior: Prior | None, corrections_only: bool) -> Tariff:
    """The tariff of a model that corrects a prior: the two multiplied, unless only the first is wanted."""
    require_flag("corrections_only", corrections_only)
    if prior is None or corrections_only:
        return corrections
    if isinstance(prior, str):
        return Tariff((Cover.of_column(prior),)) * corrections
    if isinstance(prior, Tariff):
        # Its exposure, claims and intervals are those of other data, and would pass for this model's.
        return product_of(with_tables(prior, _as_prior_table), corrections, corrects=True)
    if isinstance(prior, ModelResult):
        return product_of(_superseded(prior.tariff(), corrections), corrections, corrects=True)
    raise ModelError(
        "The prior is a function, which no table can hold. Ask for tariff(corrections_only=True) and multiply its "
        "rates onto the function's, or put the prior rates in a column."
    )


def _as_prior_table(table: Table) -> Table:
    """The table with its own relativities as its only part. So a chain of priors gathers no columns."""
    return replace(table, parts=(Part(PRIOR, {"relativity": table.relativity}),))


def _superseded(tariff: Tariff, corrections: Tariff) -> Tariff:
    """A model's tariff keeps what it said of its tables, but for those of which the correction says the same again."""
    said = {(table.factor, part.name) for table in tables_of(corrections) for part in table.parts}

    def shown(table: Table) -> Table:
        return _as_prior_table(table) if any((table.factor, part.name) in said for part in table.parts) else table

    return with_tables(tariff, shown)
