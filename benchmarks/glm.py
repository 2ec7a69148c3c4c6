"""GLM fits and rating against glum.

GLMCRED_DATA=... python -m benchmarks.glm
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import glmcred as gc
from benchmarks.portfolios import french_motor, many_factors
from benchmarks.timing import race, report


def fit_glmcred(frame: pd.DataFrame, columns: list[str], power: float = 1) -> gc.Fit:
    family, response = ("poisson", "claims") if power == 1 else (gc.Tweedie(power), "amount")
    return gc.GLM(family, response=response, exposure="years", terms=columns).fit(frame)


def fit_glum(frame: pd.DataFrame, columns: list[str], power: float = 1) -> Any:
    import glum

    family, response = ("poisson", "claims") if power == 1 else (glum.TweedieDistribution(power), "amount")
    model = glum.GeneralizedLinearRegressor(family=family, link="log", alpha=0, drop_first=True)
    return model.fit(frame[columns], frame[response] / frame["years"], sample_weight=frame["years"])


def agreement(ours: Any, theirs: Any) -> str:
    """glum stops at its default tolerance, which sets how close the two can be."""
    gap = float(np.abs(np.asarray(ours) / theirs - 1).max())
    assert gap < 0.01, f"The rates differ by {gap:.1e}."
    return f"Rates agree to {gap:.0e}."


def compare(work: str, frame: pd.DataFrame, columns: list[str], power: float, rounds: int) -> dict[str, Any]:
    contenders = {
        "glmcred": lambda: fit_glmcred(frame, columns, power),
        "glum": lambda: fit_glum(frame, columns, power),
    }
    seconds, fits = race(contenders, rounds)
    report(work, seconds, agreement(fits["glmcred"].predict(frame), fits["glum"].predict(frame[columns])))
    return fits


def main() -> None:
    # Area is nearly a banding of Density, and glmcred says so at every fit.
    warnings.simplefilter("ignore", gc.GlmcredWarning)
    frame, columns = french_motor()
    fits = compare("Poisson, freMTPL2", frame, columns, 1, rounds=9)
    compare("Tweedie 1.5, freMTPL2", frame, columns, 1.5, rounds=5)
    quotes, tariff = frame[columns].sample(1_000_000, replace=True, random_state=0), fits["glmcred"].tariff()
    seconds, rates = race({"glmcred": lambda: tariff.predict(quotes), "glum": lambda: fits["glum"].predict(quotes)}, 9)
    report("Rating 1 million policies", seconds, agreement(*rates.values()))
    compare("Poisson, 25 factors on 2 million rows", *many_factors(2_000_000), 1, rounds=3)


if __name__ == "__main__":
    main()
