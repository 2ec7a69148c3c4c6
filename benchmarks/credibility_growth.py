"""How the time of regression and evolutionary credibility grows with the number of risks.

    python -m benchmarks.credibility_growth [RISKS ...]

Each risk has five years, and every structural parameter is estimated. "growth" is the time over that at the size
before; "per risk" divides it by the growth in risks, so linear growth shows as 1 or less.
"""

import argparse
import time
from functools import partial

import numpy as np
import pandas as pd

import glmcred as gc

YEARS = 5
MODELS = {
    "regression, barycentre": partial(gc.credibility.regression, regressors="year"),
    "regression, Hachemeister": partial(gc.credibility.regression, regressors="year", method="hachemeister"),
    "evolutionary, random walk": partial(gc.credibility.evolutionary, period="year"),
    "evolutionary, AR(1)": partial(gc.credibility.evolutionary, period="year", process="ar1"),
}


def portfolio(risks):
    """True rates that follow a stationary AR(1), which gives every model something to find."""
    random = np.random.default_rng(0)
    deviation = [random.normal(0, 10, risks)]
    for _ in range(YEARS - 1):
        deviation.append(0.8 * deviation[-1] + random.normal(0, 6, risks))
    exposure = random.uniform(1, 10, (risks, YEARS))
    ratio = 200 + np.transpose(deviation) + random.normal(0, 20 / np.sqrt(exposure))
    risk, year = np.indices((risks, YEARS)).reshape(2, -1)
    return pd.DataFrame({"risk": risk, "year": 2021 + year, "ratio": ratio.ravel(), "exposure": exposure.ravel()})


def seconds(model, data):
    """The best of up to three runs, table included. A slow run is not repeated."""
    times = []
    while len(times) < 3 and sum(times) < 5:
        start = time.perf_counter()
        _ = model(data, group="risk", ratio="ratio", exposure="exposure").table
        times.append(time.perf_counter() - start)
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("risks", nargs="*", type=int, default=[10_000, 100_000, 1_000_000])
    portfolios = {risks: portfolio(risks) for risks in parser.parse_args().risks}
    print(f"{'model':<28}{'risks':>10}{'seconds':>10}{'growth':>9}{'per risk':>10}")
    for name, model in MODELS.items():
        before = None
        for risks, data in portfolios.items():
            taken, ratios = seconds(model, data), ""
            if before is not None:
                growth = taken / before[1]
                ratios = f"{growth:>9.1f}{growth * before[0] / risks:>10.2f}"
            print(f"{name:<28}{risks:>10,}{taken:>10.3f}{ratios}", flush=True)
            before = risks, taken


if __name__ == "__main__":
    main()
