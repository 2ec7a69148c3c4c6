"""Each claim's amounts by the age at which they were booked: what triangles and trends are made from."""

import pandas as pd

from glmcred.pricing.portfolio.ledger import Ledger
from glmcred.pricing.portfolio.periods import Calendar


def transactions_of(claims: Ledger, priced: str, cover: int, calendar: Calendar | None) -> pd.DataFrame:
    """The `transactions` of one cover's `Portfolio`. `priced` is the table of claims, with `period` and `factor`."""
    if calendar is None:
        ages = "0 AS reported, 0 AS booked"
    else:
        known = "greatest(reported, day)"
        ages = f"""{calendar.period_in_sql(known)} - period AS reported,
            {calendar.period_in_sql(f"greatest(booked, {known})")} - period AS booked"""
    rows = f"""SELECT claim, period, count, {ages}, COALESCE(amount, 0) * factor AS amount, used
        FROM (SELECT claim, day, reported, booked, amount FROM {claims.rows} WHERE cover = {cover})
        JOIN (SELECT place AS claim, period, count, factor, used FROM {priced} WHERE cover = {cover}) USING (claim)"""
    found = claims.database.arrays(
        f"""SELECT claim, period, count, reported, booked, fsum(amount) AS amount, used FROM ({rows})
        GROUP BY ALL ORDER BY claim, booked"""
    )
    return pd.DataFrame(found).astype(dict.fromkeys(["period", "reported", "booked"], "int64"))
