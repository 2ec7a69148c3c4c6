"""What `fit` makes of its files, and all that the models, the tariff and the outputs are made from."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from glmcred.data.engine.backends import identifier
from glmcred.pricing.portfolio.database import literal
from glmcred.pricing.portfolio.reconciliation import Reconciliation

Trends: TypeAlias = Mapping[str, Mapping[int, float]]
"""By cover and period, the factor that brings amounts to another level. What is left out has 1."""


@dataclass(frozen=True)
class Measures:
    """The names of the columns that are added to the rating columns."""

    exposure: str
    count: str
    amount: str
    """Indexed, trended and capped."""
    uncapped: str

    @classmethod
    def beside(cls, taken: Collection[str]) -> "Measures":
        return cls(*(unused_name(name, taken) for name in ("years", "claims", "amount", "uncapped amount")))


@dataclass(frozen=True, eq=False)
class Portfolio:
    """One cover's rows: pandas frames if they fit in memory, and DuckDB relations if not."""

    policies: Any
    """The rows used, on a unique index: rating columns and measures."""
    claims: Any
    """The rows that severity is fitted on, each with its policy's index label and rating columns."""
    measures: Measures
    reconciliation: Reconciliation
    cap: float | None = None
    paid_weight: float = 1.0
    """The claims that each one in `claims` counts for: itself, and its share of the nil ones."""
    transactions: pd.DataFrame | None = None
    """In a book by period: a row for each claim and age at which something was booked on it.

    `claim` tells the claims apart, and `count` is 1 unless the row holds a policy's totals. `reported` and `booked` are
    ages: 0 within the claim's own `period`, 1 in the next, and so on. Without such dates they are 0; with one of
    them, a claim is reported and first booked at once. `amount` is what was added at that age, indexed but neither
    trended nor capped. `used` is False for the claims that are set aside because their whole amount is 0 or below.
    """


def with_every_level(
    claims: Any, policies: Any, factors: Sequence[str], others: Sequence[str], measures: Measures
) -> Any:
    """The claims, and a row without volume for each level that has policies but no claims: it too needs a rate.

    Of the columns `others`, only being missing or not is a level.
    """
    nothing = dict.fromkeys((measures.count, measures.amount, measures.uncapped), 0.0)
    if isinstance(claims, pd.DataFrame):
        wanted = np.zeros(len(policies), dtype=bool)
        pairs = [(policies[name], claims[name]) for name in factors]
        pairs += [(policies[name].isna(), claims[name].isna()) for name in others]
        for values, claimed in pairs:
            unclaimed = np.flatnonzero(~values.isin(claimed.unique()))
            wanted[unclaimed[~values.iloc[unclaimed].duplicated()]] = True
        return pd.concat([claims, policies.loc[wanted, claims.columns].assign(**nothing)]) if wanted.any() else claims
    whole_row = f"min(struct_pack({', '.join(map(identifier, claims.columns))}))"
    columns = ", ".join("0" if name in nothing else f"first.{identifier(name)}" for name in claims.columns)
    rows = claims
    for level in [*map(identifier, factors), *(f"({identifier(name)} IS NULL)" for name in others)]:
        text = f"COALESCE(CAST({level} AS TEXT), '')"
        without_claims = policies.project(text).distinct().except_(claims.project(text).distinct())
        lacking = [literal(key) for (key,) in without_claims.fetchall()]
        if lacking:
            found = policies.filter(f"{text} IN ({', '.join(lacking)})")
            rows = rows.union(found.aggregate(f"{whole_row} AS first", level).project(columns))
    return rows


def unused_name(name: str, taken: Collection[str]) -> str:
    """The name, with as many underscores after it as tell it from those taken, in any case."""
    folded = {str(column).casefold() for column in taken}
    while name.casefold() in folded:
        name += "_"
    return name
