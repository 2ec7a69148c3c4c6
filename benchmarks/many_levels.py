"""`glmcred fit` with a random effect of 200,000 levels, against an earlier commit.

python -m benchmarks.many_levels COMMIT
"""

import os
import sys
import tempfile
from pathlib import Path

from benchmarks.commands import ROOT, RUN_FROM, check_out, compare, measure

WRITE_FILES = """
import sys, numpy as np, pandas as pd
random, levels = np.random.default_rng(0), 200_000
customer = np.repeat(np.arange(levels), 3)
policies = pd.DataFrame({
    "policy": range(len(customer)),
    "customer": np.char.add("C", customer.astype(str)),
    "area": random.choice(list("ABCDEF"), levels)[customer],
    "age": random.integers(18, 80, levels)[customer],
    "years": random.uniform(0.3, 1, len(customer)).round(3),
})
risk = np.where(policies["age"] < 25, 1.6, 1) * random.gamma(2, 0.5, levels)[customer]
claims = pd.DataFrame({"policy": np.repeat(policies["policy"], random.poisson(0.15 * policies["years"] * risk))})
policies.to_parquet(f"{sys.argv[1]}/policies.parquet")
claims.assign(amount=random.gamma(2, 600, len(claims)).round(2)).to_parquet(f"{sys.argv[1]}/claims.parquet")
"""
SPEC = """
policies = { file = "policies.parquet", id = "policy", exposure = "years" }
claims = { file = "claims.parquet", amount = "amount" }
frequency = { terms = ["area", "age", "customer"] }
severity = { terms = ["area"] }

[terms]
area = { type = "factor" }
age = { type = "bands", edges = [25, 35, 50, 65] }
customer = { type = "random" }
"""


def main(commit: str, folder: Path) -> None:
    # Both trees run from compiled modules, as an installed package does.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ["PYTHONPYCACHEPREFIX"] = str(folder / "compiled")
    measure(["-c", WRITE_FILES, folder])
    (folder / "spec.toml").write_text(SPEC, encoding="utf-8")
    trees = {"now": ROOT, commit: check_out(commit, folder / "earlier")}
    commands = {
        name: ["-c", RUN_FROM, tree, "fit", folder / "spec.toml", "--out", folder / f"out {place}"]
        for place, (name, tree) in enumerate(trees.items())
    }
    compare("fit, 200,000 levels", commands, rounds=1)


if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(scratch))
