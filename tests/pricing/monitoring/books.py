"""A small motor book with known rates, a year at a time."""

import numpy as np
import pandas as pd

SPEC = """
policies = { file = "policies.csv", id = ["policy", "year"], year = "year", exposure = "years" }
claims = { file = "claims.csv", amount = "amount", cap = 6_000 }
terms.area = { type = "factor" }
terms.age = { type = "bands", edges = [26, 41, 61] }
terms.fuel = { type = "factor" }
frequency.terms = ["area", "age", "fuel"]
severity.terms = ["fuel"]
tariff = { loadings = { expenses = 1.3 }, fees = { policy = 20 } }
"""


def policies_of(rows, year, seed=0, town_share=0.2):
    random = np.random.default_rng(seed)
    others = (1 - town_share) / 3
    return pd.DataFrame(
        {
            "policy": [f"P{number}" for number in range(rows)],
            "year": year,
            "years": random.choice([0.5, 1.0], rows),
            "area": random.choice(["coast", "hills", "plain", "town"], rows, p=[others, others, others, town_share]),
            "age": random.integers(18, 80, rows),
            "fuel": random.choice(["diesel", "petrol"], rows),
        }
    )


def true_frequency(policies):
    by_area = policies["area"].map({"coast": 1, "hills": 0.8, "plain": 0.9, "town": 1.4}).to_numpy(float)
    return 0.3 * by_area * np.where(policies["age"] < 26, 1.6, 1) * np.where(policies["fuel"] == "diesel", 1.1, 1)


def claims_of(policies, seed=0, drift=1.0, spread=1.0):
    """`drift` multiplies the frequency, and `spread` is the standard deviation of a claim's logarithm."""
    random = np.random.default_rng(seed)
    counts = random.poisson(true_frequency(policies) * policies["years"].to_numpy() * drift)
    claims = policies.iloc[np.repeat(np.arange(len(policies)), counts)]
    size = np.where(claims["fuel"] == "diesel", 1800, 1500) * random.lognormal(-(spread**2) / 2, spread, len(claims))
    return claims[["policy", "year"]].assign(amount=size.round(2) + 0.01)
