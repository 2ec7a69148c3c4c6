"""The bias of the indicated cost, and the coverage of its interval, on simulated books with a known truth.

python -m benchmarks.level [BOOKS] [POLICIES]
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import glmcred as gc
from tests.pricing.level import books

TRENDS = {"given": books.GIVEN, "fitted": '"fitted"'}
CAPS = {"none": "", "6,000": "cap = 6_000"}


def one_book(folder: Path, policies: int, as_of: str, seed: int) -> list[dict[str, object]]:
    book = books.simulate(policies, as_of, seed)
    book.in_force.to_parquet(folder / "in_force.parquet")
    truth = books.true_cost(book.in_force).mean()
    rows = []
    for trend, setting in TRENDS.items():
        # Each book has one of the caps, so that all cases together take half the time.
        cap = list(CAPS)[seed % len(CAPS)]
        text = books.spec_of(as_of, setting, CAPS[cap]) + '[current]\npolicies = "in_force.parquet"\n'
        (folder / "spec.toml").write_text(text, encoding="utf-8")
        run = gc.run_spec(folder / "spec.toml", book.policies, book.bookings)
        row = run.indication.iloc[0]
        found = {"ratio": row["indicated_cost"] / truth, "covered": row["lower"] <= truth <= row["upper"]}
        rows.append({"as_of": as_of, "trend": trend, "cap": cap, **found, "warned": bool(run.warnings)})
    return rows


def main(count: int = 200, policies: int = 30_000) -> None:
    warnings.simplefilter("ignore", gc.GlmcredWarning)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for first_seed, as_of in ((0, "2025-12-31"), (count, "2025-06-30")):
            for seed in range(first_seed, first_seed + count):
                rows += one_book(Path(folder), policies, as_of, seed)
    results = pd.DataFrame(rows)
    for by in (["as_of", "trend"], ["cap", "trend"]):
        table = results.groupby(by).agg(
            books=("ratio", "size"),
            mean_ratio=("ratio", "mean"),
            its_error=("ratio", lambda ratios: np.std(ratios) / len(ratios) ** 0.5),
            covered=("covered", "mean"),
            warned=("warned", "mean"),
        )
        print(table.round(4), end="\n\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
