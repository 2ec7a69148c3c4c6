"""A portfolio with every column that a plan can read, and plans that use them all."""

import numpy as np
import pandas as pd

from tests.credibility.oracles import fleets, single_claims

COLUMNS = {"group": "fleet", "period": "year", "response": "amount", "exposure": "years", "prior": "rate"}
INFLATION = {2020: 1.2, 2021: 1.15, 2022: 1.1, 2023: 1.0}
RULES = {
    "plain": {},
    "capped": {"cap": 3000, "decay": 0.8, "floor": 0.7, "ceiling": 1.6, "balance": "expected"},
    "indexed": {"cap": 3000, "inflation": INFLATION, "development": {2020: 1, 2021: 1, 2022: 1.1, 2023: 1.3}},
    "tweedie": {"cap": 3000, "power": 1.5, "weights": [1, 0.7, 0.4]},
    "split": {"cap": 20_000, "split": 1500, "excess_weight": 0.3, "limit_change": (0.1, 0.2)},
    "by column": {"cap": "cap", "floor": "floor", "ceiling": "ceiling", "development": "factor"},
    "shares by column": {"cap": "cap", "share_below_cap": "share", "power": 1.3},
}


def portfolio(seed=0, size=150, years=4):
    """A history and its claims. Odd fleets have claims three times as large, and larger caps."""
    history = fleets(seed, size=size, years=years, variance=0.3, vehicles=(10, 120))
    claims = single_claims(history, seed, sigma=1.1)
    is_large = history["fleet"] % 2 == 1
    claims["amount"] *= np.where(claims["fleet"] % 2, 3, 1)
    history["rate"] = 1000 * history["frequency"] * np.where(is_large, 3, 1)
    history["cap"] = np.where(is_large, 12_000, 2500)
    history["share"] = np.where(is_large, 0.87, 0.8)
    history["floor"] = np.where(is_large, 0.6, 0.8)
    history["ceiling"] = np.where(is_large, 1.8, 1.3)
    history["factor"] = np.where(history["year"] == history["year"].max(), np.where(is_large, 1.3, 1.1), 1.0)
    return history.drop(columns=["claims", "truth", "future"]), claims


def of_fleet(frame, fleet):
    return frame[frame["fleet"] == fleet]


def last_year(history):
    """Modifications for the even fleets; the odd ones are new."""
    renewed = history["fleet"].unique()[::2]
    return pd.Series(np.linspace(0.7, 1.4, len(renewed)), index=renewed)
