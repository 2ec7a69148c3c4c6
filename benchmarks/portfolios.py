"""The portfolios of the benchmarks, as pandas frames with categorical columns."""

import numpy as np
import pandas as pd

import glmcred as gc
from tests.support import portfolio

FRENCH_EDGES = {
    "VehPower": [5, 6, 7, 8, 9, 10, 12],
    "VehAge": [1, 2, 4, 6, 8, 10, 12, 15, 20],
    "DrivAge": [21, 23, 26, 30, 35, 40, 45, 50, 55, 60, 65, 70, 80],
    "BonusMalus": [51, 55, 60, 65, 70, 80, 90, 100, 110, 125],
    "Density": [20, 40, 80, 150, 300, 700, 1500, 3000, 6000],
}
FRENCH_FACTORS = ["Area", "VehBrand", "VehGas", "Region"]


def french_motor() -> tuple[pd.DataFrame, list[str]]:
    """freMTPL2 in nine categorical columns (86 parameters), and their names."""
    policies, claims = portfolio("freMTPL2freq.parquet"), portfolio("freMTPL2sev.parquet")
    frame = policies[FRENCH_FACTORS].astype("category")
    for column, edges in FRENCH_EDGES.items():
        frame[column] = pd.Categorical(np.digitize(policies[column], edges))
    amounts = policies["IDpol"].map(claims.groupby("IDpol")["ClaimAmount"].sum()).fillna(0)
    columns = list(frame.columns)
    return frame.assign(years=policies["Exposure"], claims=policies["ClaimNb"], amount=amounts), columns


def many_factors(rows: int, factors: int = 25) -> tuple[pd.DataFrame, list[str]]:
    """Factors of 3 to 20 levels, so many that all rows differ."""
    random = np.random.default_rng(0)
    columns, predictor = {}, np.full(rows, np.log(0.1))
    for number in range(factors):
        levels = 3 + number * 7 % 18
        codes = random.integers(0, levels, rows, dtype=np.int8)
        predictor += random.normal(0, 0.1, levels)[codes]
        columns[f"x{number}"] = pd.Categorical.from_codes(codes, [f"L{level}" for level in range(levels)])
    years = random.uniform(0.1, 1, rows)
    return pd.DataFrame({**columns, "years": years, "claims": random.poisson(years * np.exp(predictor))}), list(columns)


def with_effects(rows: int, levels: dict[str, int]) -> tuple[pd.DataFrame, list[gc.Factor], list[gc.RandomEffect]]:
    """Three factors, and crossed gamma effects of variance 0.25 with those numbers of levels."""
    frame, factors = many_factors(rows, 3)
    random = np.random.default_rng(1)
    expected = 0.3 * frame["years"].to_numpy() * 1.2 ** frame["x0"].cat.codes.to_numpy()
    for name, count in levels.items():
        codes = random.permutation(rows) % count
        expected *= random.gamma(4, 1 / 4, count)[codes]
        frame[name] = pd.Categorical.from_codes(codes, np.arange(count))
    return frame.assign(claims=random.poisson(expected)), [*map(gc.Factor, factors)], [*map(gc.RandomEffect, levels)]
