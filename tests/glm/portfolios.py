"""Seeded portfolios with a column for every family, and the design that statsmodels needs for them."""

import numpy as np
import pandas as pd

import glmcred as gc

EDGES = [25, 40, 60]
TERMS = [
    gc.Factor("area", base="A"),
    gc.Bands("age", EDGES, base=0),
    gc.Linear("value", log=True),
]
COUNTS = {"response": "claims", "exposure": "years"}
AMOUNTS = {"response": "amount", "exposure": "claims"}
PREMIUMS = {"response": "amount", "exposure": "years"}


def simulated(rows=3000, seed=1):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "area": random.choice(list("ABCD"), rows, p=[0.4, 0.3, 0.2, 0.1]),
            "fuel": random.choice(["petrol", "diesel"], rows),
            "age": random.integers(18, 80, rows),
            "value": np.exp(random.normal(9.5, 0.5, rows)),
            "years": random.uniform(0.1, 3, rows).round(2),
            "fleet": random.integers(0, 40, rows),
            "trials": random.integers(1, 12, rows),
        }
    )
    risk = frame["area"].map({"A": 1, "B": 1.3, "C": 0.8, "D": 1.6}) * np.where(frame["age"] < 25, 1.5, 1)
    risk *= (frame["value"] / 13_000) ** 0.2 * random.gamma(10, 0.1, 40)[frame["fleet"]]
    frame["claims"] = random.poisson(0.4 * risk * frame["years"])
    frame["amount"] = random.gamma(2 * frame["claims"], 500 * risk**0.5)
    frame["lapses"] = random.binomial(frame["trials"], 0.1 * risk)
    frame["tariff"] = random.uniform(0.2, 0.3, rows)
    return frame


def dummies(values):
    """A column for each level but the first."""
    return pd.get_dummies(np.asarray(values), drop_first=True).to_numpy(dtype=float)


def band(values, edges=EDGES):
    return np.digitize(values, edges)


def design(frame):
    """The matrix of TERMS."""
    return np.column_stack(
        [np.ones(len(frame)), dummies(frame["area"]), dummies(band(frame["age"])), np.log(frame["value"])]
    )


def relativities(result, term):
    table = result.relativities()
    return table[table["term"] == term].set_index("level")
