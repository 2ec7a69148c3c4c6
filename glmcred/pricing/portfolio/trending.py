"""A portfolio with its amounts brought to another level, period by period, and capped afresh."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.pricing.portfolio.portfolio import Measures, Portfolio
from glmcred.pricing.portfolio.reconciliation import Reconciliation


def trended_in_memory(portfolio: Portfolio, period: str, factors: Mapping[int, float]) -> Portfolio:
    measures = portfolio.measures
    claims = portfolio.claims
    uncapped = claims[measures.uncapped].to_numpy() * _factor_of(claims[period], factors)
    capped = _capped(uncapped, claims[measures.count].to_numpy() / portfolio.paid_weight, portfolio.cap)
    claims = claims.assign(**{measures.amount: capped, measures.uncapped: uncapped})
    return replace(portfolio, policies=with_amounts_of(portfolio.policies, [claims], measures), claims=claims)


def with_amounts_of(policies: pd.DataFrame, claims: Sequence[pd.DataFrame], measures: Measures) -> pd.DataFrame:
    """The policies, with the sums of these claims as their amounts."""
    totals = {name: np.zeros(len(policies)) for name in (measures.amount, measures.uncapped)}
    for own in claims:
        owners = policies.index.get_indexer(own.index)
        for name, total in totals.items():
            total += np.bincount(owners, own[name].to_numpy(), len(policies))
    return policies.assign(**totals)


def trended_totals(portfolio: Portfolio, factors: Mapping[int, float]) -> Reconciliation:
    """The reconciliation, with the totals that the trend changes."""
    assert portfolio.transactions is not None
    claims = portfolio.transactions.groupby(["claim", "period", "count", "used"], as_index=False).agg({"amount": "sum"})
    amounts = claims["amount"].to_numpy() * _factor_of(claims["period"], factors)
    used = claims["used"].to_numpy()
    capped = _capped(amounts, claims["count"].to_numpy(), portfolio.cap)
    return replace(
        portfolio.reconciliation,
        trended=float(amounts[used].sum()),
        capped=float(capped[used].sum()),
        negative=float(amounts[~used].sum()),
    )


def _factor_of(periods: "pd.Series[int]", factors: Mapping[int, float]) -> Floats:
    return periods.map(dict(factors)).to_numpy(np.float64, na_value=1.0)


def _capped(amounts: Floats, counts: Floats, cap: float | None) -> Floats:
    return np.minimum(amounts, cap * counts) if cap else amounts
