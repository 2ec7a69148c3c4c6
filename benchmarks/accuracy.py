"""`Auto` against LightGBM on held-out rows: claim counts of large portfolios, and small portfolios and amounts.

GLMCRED_DATA=... python -m benchmarks.accuracy [portfolio ...]
"""

import multiprocessing
import resource
import sys
import tempfile
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import glmcred as gc
from benchmarks.timing import race, report
from tests.glm.held_out_portfolios import HALVES, SPLITS, Split, poisson_deviance

Rates = Callable[[pd.DataFrame], Any]

_OBJECTIVES = {1: "poisson", 1.5: "tweedie", 2: "gamma"}


def fit_auto(split: Split) -> gc.Fit:
    warnings.simplefilter("ignore", gc.GlmcredWarning)
    return gc.GLM("poisson", response="claims", exposure="years", terms=split.terms).fit(split.train)


def from_workbook(fit: gc.Fit) -> gc.Tariff:
    with tempfile.TemporaryDirectory() as folder:
        fit.tariff().save(Path(folder) / "tariff.xlsx")
        return gc.load_tariff(Path(folder) / "tariff.xlsx")


def fit_lightgbm(features: pd.DataFrame, total: Any, volume: Any, power: float, leaves: Sequence[int]) -> Rates:
    """The leaves and the number of trees are chosen on a fifth of the rows. The model is then fitted on all of them."""
    import lightgbm

    mean = total.sum() / volume.sum()

    def data(rows: Any) -> Any:
        if power == 1:
            return lightgbm.Dataset(features[rows], total[rows], init_score=np.log(mean * volume[rows]))
        ratio = total[rows] / volume[rows] / mean
        return lightgbm.Dataset(features[rows], ratio, weight=volume[rows], init_score=np.zeros(len(ratio)))

    is_watched = np.random.default_rng(0).random(len(features)) < 0.2
    runs = []
    for count in leaves:
        settings = {"objective": _OBJECTIVES[power], "learning_rate": 0.05, "num_leaves": count, "verbose": -1}
        stopping = lightgbm.early_stopping(50, verbose=False)
        run = lightgbm.train(settings, data(~is_watched), 5000, [data(is_watched)], callbacks=[stopping])
        runs.append((run.best_score["valid_0"][_OBJECTIVES[power]], run.best_iteration, settings))
    _, trees, settings = min(runs, key=lambda run: run[0])
    model = lightgbm.train(settings, data(np.ones(len(features), dtype=bool)), trees)
    return lambda frame: mean * model.predict(frame[features.columns])


def boosted_counts(split: Split, leaves: Sequence[int]) -> Rates:
    columns = [*split.columns, *(each for term in split.maps for each in term.coordinates)]
    return fit_lightgbm(split.train[columns], split.train["claims"], split.train["years"], 1, leaves)


def peak_memory(name: str) -> float:
    """In GB, of a whole process that reads the portfolio and fits it."""
    fit_auto(SPLITS[name]())
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def compare_counts(name: str) -> None:
    """The mean Poisson deviance of a held-out row, and the time against LightGBM's with one number of leaves."""
    split = SPLITS[name]()
    seconds, fits = race({"Auto": lambda: fit_auto(split), "LightGBM": lambda: boosted_counts(split, [32])}, 3)
    rates = {
        "one rate": split.train["claims"].sum() / split.train["years"].sum(),
        "Auto": from_workbook(fits["Auto"]).predict(split.test),
        "LightGBM": boosted_counts(split, [4, 8, 32])(split.test),
    }
    report(name, seconds, ", ".join(f"{who} {poisson_deviance(split.test, each):.3f}" for who, each in rates.items()))


def compare_halves(name: str) -> None:
    """The per cent of one rate's held-out deviance that each model explains."""
    warnings.simplefilter("ignore", gc.GlmcredWarning)
    halves = HALVES[name]()
    auto = halves.explained(lambda rows: halves.model.fit(rows).predict)
    boosted = halves.explained(
        lambda rows: fit_lightgbm(rows[halves.columns], rows["total"], rows["volume"], halves.power, [4, 16])
    )
    print(f"{name}: Auto {auto:.2f}%, LightGBM {boosted:.2f}%", flush=True)


def main(names: list[str]) -> None:
    if "freMTPL2" in names:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            print(f"Auto on freMTPL2 takes {process.submit(peak_memory, 'freMTPL2').result():.2f} GB.")
    for name in names:
        if name in SPLITS:
            compare_counts(name)
        else:
            compare_halves(name)


if __name__ == "__main__":
    main(sys.argv[1:] or [*SPLITS, *HALVES])
