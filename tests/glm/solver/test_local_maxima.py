"""A variance is the highest maximum of its likelihood, also where large levels that agree make a lower one at 0."""

import numpy as np
import pandas as pd
import pytest

import glmcred as gc


def schemes(seed):
    """A few large schemes that are alike, and many small ones that differ."""
    random = np.random.default_rng(seed)
    large, small, years = random.integers(2, 8), random.integers(4, 25), random.integers(2, 6)
    scheme = np.repeat(range(large + small), years)
    lives = np.where(scheme < large, 10 ** random.uniform(1.5, 5), 1.0) * random.uniform(0.5, 2, len(scheme))
    effects = np.append(np.zeros(large), random.normal(size=small) * 10 ** random.uniform(-0.3, 0.8))
    age = random.normal(size=len(scheme))
    cost = 80 + age + effects[scheme] + random.normal(size=len(scheme)) / np.sqrt(lives)
    return pd.DataFrame({"scheme": scheme, "lives": lives, "age": age, "cost": cost})


def restricted_deviance(data, ratio):
    """At the best dispersion, for a variance of `ratio` times it."""
    scheme, design = data["scheme"].to_numpy(), np.column_stack([np.ones(len(data)), data["age"]])
    precision = np.linalg.inv(ratio * (scheme[:, None] == scheme) + np.diag(1 / data["lives"]))
    information = design.T @ precision @ design
    residual = data["cost"] - design @ np.linalg.solve(information, design.T @ precision @ data["cost"])
    determinants = np.linalg.slogdet(information)[1] - np.linalg.slogdet(precision)[1]
    return determinants + (len(data) - 2) * np.log(residual @ precision @ residual)


def fitted(family, data):
    return gc.GLM(family, ratio="cost", exposure="lives", terms=[gc.Linear("age"), gc.RandomEffect("scheme")]).fit(data)


@pytest.mark.filterwarnings("ignore:The variance of 'scheme' is estimated at 0")
@pytest.mark.parametrize("seed", range(20))
def test_no_variance_has_a_higher_restricted_likelihood(seed):
    data = schemes(seed)
    fit = fitted("normal", data)
    best = min(restricted_deviance(data, ratio) for ratio in [0, *np.geomspace(1e-7, 1e3, 30)])
    assert restricted_deviance(data, fit.variances["scheme"] / fit.dispersion) < best + 1e-3


@pytest.mark.parametrize(("family", "unit"), [("normal", 1), ("gamma", 80**2), (gc.Tweedie(1.5), 80**2)])
def test_a_variance_of_zero_does_not_hide_behind_the_dispersion_that_it_inflates(family, unit):
    """The variance of gamma effects is relative to the squared mean."""
    scheme = np.repeat(range(19), 4)
    lives = np.where(scheme < 5, 30_000.0, 1.0)
    noise = np.random.default_rng(8).normal(size=(19, 4))
    noise = (noise - noise.mean(axis=1, keepdims=True)).ravel() / np.sqrt(lives)
    cost = 80 + np.array([0] * 5 + [-2.5, 2.5] * 7)[scheme] + noise
    data = pd.DataFrame({"scheme": scheme, "lives": lives, "cost": cost, "age": np.tile([-1, 1, 1, -1], 19)})
    ratios = np.geomspace(1e-7, 1e3, 400)
    best = ratios[np.argmin([restricted_deviance(data, ratio) for ratio in ratios])]
    dispersion = fitted("normal", data).dispersion
    assert fitted(family, data).variances["scheme"] * unit == pytest.approx(best * dispersion, rel=0.05)
