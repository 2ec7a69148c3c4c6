"""The change in the overall level, apart from the changes in relativities, and what the limits do to the premium."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from glmcred.review.comparison.covers import BASES, Book
from glmcred.tariff.tariff import Tariff

GIVEN_AWAY = "Rises held at the limit"


def level_table(books: Sequence[Book]) -> pd.DataFrame:
    """`relativity_change` is the mean change, up or down, that is left if the indicated total is the current one."""
    rows = {}
    for book in books:
        current, indicated, proposed = (float(book.exposure @ book.rates[basis]) for basis in BASES)
        at_current_level = book.rates["indicated"] * (current / indicated)
        rows[book.name] = {
            "policies": len(book.exposure),
            "exposure": book.exposure.sum(),
            "current": current,
            "indicated": indicated,
            "proposed": proposed,
            "indicated_change": indicated / current - 1,
            "proposed_change": proposed / current - 1,
            "relativity_change": book.exposure @ abs(at_current_level - book.rates["current"]) / current,
        }
    return pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="cover"))


def limits_table(book: Book, tariff: Tariff) -> pd.DataFrame:
    """The premium that each limit adds, or gives away; `change` is against the premium without any limit."""
    price, rows = tariff._price, {}
    if price.limit or price.minimum:
        rates = tariff._sum_of_covers(book.policies, "error")
        rates = rates + price.total_fee * (rates > 0)
        limited = replace(price, fees=(), minimum=None).apply(rates, book.policies)
        moves = {}
        if price.limit:
            moves = {
                GIVEN_AWAY: np.minimum(limited - rates, 0),
                "Falls held at the limit": np.maximum(limited - rates, 0),
            }
        if price.minimum:
            moves["Raised to the minimum"] = book.rates["proposed"] - limited
        for rule, move in (moves | {"Net": book.rates["proposed"] - rates}).items():
            moved, premium = abs(move) > 1e-9 * rates, float(book.exposure @ move)
            share, change = book.exposure[moved].sum() / book.exposure.sum(), premium / (book.exposure @ rates)
            rows[rule] = {"policies": int(moved.sum()), "share": share, "premium": premium, "change": change}
    return pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="rule"))
