"""`glmcred init` and then `fit` on 60 numeric columns, of which five matter, against an earlier commit.

python -m benchmarks.many_columns COMMIT [ROWS]
"""

import os
import sys
import tempfile
from pathlib import Path

from benchmarks.commands import ROOT, check_out, compare, measure

WRITE_FILE = """
import sys, numpy as np, pandas as pd
random, rows = np.random.default_rng(0), int(sys.argv[2])
policies = pd.DataFrame(random.normal(size=(rows, 60)).round(3)).add_prefix("score_")
risk = np.exp(policies.iloc[:, :4] @ [0.3, -0.2, 0.15, 0.1] + 0.1 * policies["score_4"] ** 2)
years = random.uniform(0.2, 1, rows).round(3)
claims = random.poisson(0.12 * years * risk)
amount = random.gamma(2 * claims, 600 * np.exp(0.1 * policies["score_0"])).round(2)
policies.assign(exposure=years, claims=claims, amount=amount).to_csv(f"{sys.argv[1]}/policies.csv", index=False)
"""
INIT_AND_FIT = """
import subprocess, sys, tempfile
tree, policies = sys.argv[1:]
with tempfile.TemporaryDirectory() as out:
    for words in (["init", policies, "--out", f"{out}/spec.toml"], ["fit", f"{out}/spec.toml", "--out", out]):
        subprocess.run([sys.executable, "-m", "glmcred", *words], cwd=tree, check=True)
"""


def main(commit: str, rows: str, folder: Path) -> None:
    # Both trees run from compiled modules, as an installed package does.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ["PYTHONPYCACHEPREFIX"] = str(folder / "compiled")
    measure(["-c", WRITE_FILE, folder, rows])
    trees = {"now": ROOT, commit: check_out(commit, folder / "earlier")}
    commands = {name: ["-c", INIT_AND_FIT, tree, folder / "policies.csv"] for name, tree in trees.items()}
    compare("init and fit, 60 columns", commands, rounds=1)


if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], sys.argv[2] if sys.argv[2:] else "20000", Path(scratch))
