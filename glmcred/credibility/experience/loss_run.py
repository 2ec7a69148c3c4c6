"""From the user's arguments and frames to a plan's draft and the cells that it rates."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from glmcred.arrays import Floats, sum_by
from glmcred.credibility.common.arguments import option
from glmcred.credibility.common.structural_parameters import Assumptions
from glmcred.credibility.experience.cells import HistoryCells, HistoryColumns, read_cells
from glmcred.credibility.experience.claims import ROWS_HOLD_TOTALS
from glmcred.credibility.experience.engine import engine_cells
from glmcred.credibility.experience.history import caps_of, pooled_by_account
from glmcred.credibility.experience.periods import age_weights, dated, inflation_factors, require_development_of_each
from glmcred.credibility.experience.rules import Rules, is_list
from glmcred.data.engine import engine_of
from glmcred.errors import ModelError, counted, diverted_warnings, require_choice, warn
from glmcred.tariff.prior import margins_of


class LossRun(NamedTuple):
    """A history, read for a plan."""

    rules: Rules
    """The plan's rules, as of the period of this rating."""
    cells: HistoryCells
    """A cell for each account and period; without periods, for each account."""
    charged: Floats
    """Each account's premium at the prior rates with their margins."""


def draft_plan(
    *,
    balance: str | None = None,
    collective: float | None = None,
    within_variance: float | str | None = None,
    between_variance: float | str = "unbiased",
    kappa: float | None = None,
    **rules: Any,
) -> tuple[Rules, Assumptions]:
    """The checked arguments of `experience_rating`: the plan's rules, and what is given of its parameters."""
    if rules.get("prior") is None:
        raise ModelError("Experience rating needs prior=, the existing rates. Without any, use buhlmann_straub.")
    if balance is not None:
        require_choice("balance", balance, ("expected", "actual"))
    of_totals = rules.get("response") is not None
    given = Assumptions(collective, within_variance, between_variance, kappa, of_totals=of_totals)
    return Rules(**rules, collective=1.0 if collective is None else collective), given


def read_loss_run(data: Any, claims: Any, rules: Rules, as_of: Any, development: Any, *, estimating: bool) -> LossRun:
    """The loss run as of a period. `development`, if given, takes the place of that in the rules."""
    by_period = development
    if isinstance(development, str) or is_list(development):
        rules = replace(rules, development=development)
        by_period = None
    elif development is not None:
        rules = replace(rules, development=None)
    columns = HistoryColumns.of(rules)
    limits_claims = rules.cap is not None or rules.split is not None
    capping = limits_claims and not (rules.needs_claims and claims is None)
    try:
        cells = _cells(data, columns, claims, rules, capping)
    except ModelError as error:
        if estimating or error.findings[0].kind != ROWS_HOLD_TOTALS:
            raise
        capping = False
        cells = _cells(data, columns, claims, rules, capping)

    rules = dated(rules, cells, as_of, by_period)
    counts = cells.exposure > 0
    if not estimating:
        counts &= age_weights(rules, cells.period, len(counts)) > 0
    require_development_of_each(by_period, cells.period, counts)
    if limits_claims and not capping:
        _require_small_totals(cells, rules, cells.actual * inflation_factors(rules, cells.period, counts) * counts)
    _warn_of_weights(rules, bool(counts.any()))

    with_margins = cells
    margins = margins_of(rules.prior)
    if margins - columns.margins:
        with diverted_warnings():
            with_margins = _cells(data, replace(columns, margins=margins), claims, rules, capping)
    return LossRun(rules, cells, sum_by(cells.groups.codes, with_margins.premium, cells.groups.size))


def _cells(data: Any, columns: HistoryColumns, claims: Any, rules: Rules, capping: bool) -> HistoryCells:
    if engine_of(data) or engine_of(claims):
        cells = engine_cells(data, columns, claims, rules, capping=capping)
    else:
        cells = read_cells(data, columns, claims, capping=capping)
    return pooled_by_account(cells, rules) if columns.period is None and claims is None else cells


def _require_small_totals(cells: HistoryCells, rules: Rules, totals: Floats) -> None:
    """Totals need no single claims if none is large enough to hold one that the plan would cap or split."""
    large = np.count_nonzero(totals > np.minimum(caps_of(cells, rules), rules.split or np.inf))
    if large:
        raise ModelError(
            f"The plan's cap or split applies to single claims, and {counted(int(large), 'total')} in the loss run "
            "could hold one that it cuts.",
            f"Give the single claims, or at least those above the limit, as {option('claims')}.",
            kind=ROWS_HOLD_TOTALS,
        )


def _warn_of_weights(rules: Rules, any_period_counts: bool) -> None:
    if not any_period_counts:
        warn(
            f"No period of the loss run has any weight as of {rules.as_of}, so every account is rated as a new one.",
            f"Check {option('as_of')}, the latest period that the rating uses.",
            kind="no period counts",
        )
    if rules.weights is not None and max(rules.weights) > 1:
        warn(
            f"A period has a weight of {max(rules.weights):g}, so it earns more credibility than its exposure would.",
            "Divide the weights by the largest, unless the plan's kappa was set for them.",
            kind="weight above 1",
        )
