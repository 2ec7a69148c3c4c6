"""A small book of two covers, with missing values, a map, and markup in a column's name and in its levels."""

import numpy as np
import pandas as pd

from tests.cli.running import write

USE = '<i id="x">use</i>'
HOSTILE = '<img src=x onerror=alert(1)> "q" \'#] {{7*7}}'

SPEC = """\
# A household book.

[policies]
file = "policies.csv"
id = "policy"
year = "year"

[claims]
file = "claims.csv"
date = "date"
amount = "amount"
cover = "peril"
cap = 6_000  # about the 99th percentile

[terms]
area = { type = "factor", base = "B" }  # as filed
age = { type = "bands", edges = [30, 45, 60], missing = true }
'<i id="x">use</i>' = { type = "factor" }
sex = { type = "factor", control = "mix" }

# Both covers start from these.
[frequency]
terms = [
    "area",  # always
    "age",
    '<i id="x">use</i>',
    "sex",
]

[severity]
terms = ["area"]

[covers.fire]
claims = ["fire"]

[covers.theft]
claims = ["theft"]
when = "has_theft"

# Last year's rates.
[current]
column = "premium"
"""
ONE_COVER = SPEC.replace('cover = "peril"\n', "").replace(SPEC[SPEC.index("[covers.fire]") : SPEC.index("# Last")], "")


def tables(size=1500):
    random = np.random.default_rng(3)
    town = random.integers(0, 36, size)
    policies = pd.DataFrame(
        {
            "policy": [f"P{number}" for number in range(size)],
            "year": random.choice([2023, 2024], size),
            "area": random.choice(list("ABCD"), size),
            "age": np.where(random.random(size) < 0.08, np.nan, random.integers(18, 80, size)),
            USE: random.choice(["home", "let", HOSTILE], size),
            "sex": random.choice(["F", "M"], size),
            "alarm": random.choice(["bell", "none"], size),
            "rooms": random.integers(1, 6, size),
            "town": [f"T{number}" for number in town],
            "east": 4 + town % 6 / 10,
            "north": 50 + town // 6 / 10,
            "has_theft": random.choice(["yes", "no"], size, p=[0.8, 0.2]),
            "premium": random.uniform(900, 1300, size).round(2),
        }
    )
    rate = 0.25 * policies["area"].map({"A": 0.6, "B": 1, "C": 1.2, "D": 1.7}) * np.exp(town % 6 / 6 - 0.4)
    rate *= np.where(policies["alarm"] == "none", 2, 1)
    parts = []
    for peril, covered in (("fire", True), ("theft", policies["has_theft"] == "yes")):
        own = policies.loc[policies.index.repeat(random.poisson(rate * covered))]
        dates = own["year"].astype(str) + "-06-15"
        amounts = random.gamma(2, 700, len(own)).round(2)
        parts.append(pd.DataFrame({"policy": own["policy"], "date": dates, "peril": peril, "amount": amounts}))
    return {"policies": policies, "claims": pd.concat(parts, ignore_index=True)}


def written(folder, spec=SPEC):
    """The spec's path."""
    return write(folder, spec, **tables())[1]
