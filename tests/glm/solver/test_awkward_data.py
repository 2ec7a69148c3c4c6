"""Many small, awkward data sets against a general optimiser. Set GLMCRED_AWKWARD to a larger number for more."""

import os

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import glmcred as gc

pytestmark = pytest.mark.filterwarnings(
    "ignore::glmcred.GlmcredWarning", "ignore::RuntimeWarning:scipy", "error:.*edge of the possible"
)

SEEDS = range(int(os.environ.get("GLMCRED_AWKWARD", 8)))
INVERSE_LINKS = {
    "log": np.exp,
    "identity": lambda x: x,
    "inverse": lambda x: 1 / x,
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda x: -np.expm1(-np.exp(x)),
}
LOSSES = {
    "poisson": lambda y, w, m: w * m - special.xlogy(y, m),
    "negative binomial": lambda y, w, m: (y + 2) * np.log(w * m + 2) - special.xlogy(y, m),
    "tweedie": lambda y, w, m: 2 * w * np.sqrt(m) + 2 * y / np.sqrt(m),
    "gamma": lambda y, w, m: y / m + w * np.log(m),
    "inverse_gaussian": lambda y, w, m: y / m**2 / 2 - w / m,
    "binomial": lambda y, w, m: -special.xlogy(y, m) - special.xlog1py(w - y, -m),
}
FAMILIES = {"negative binomial": gc.NegativeBinomial(2), "tweedie": gc.Tweedie(1.5)}
CASES = [(family, link) for family in LOSSES for link in ("log", "identity")]
CASES += [("gamma", "inverse"), ("inverse_gaussian", "inverse"), *(("binomial", link) for link in ("logit", "cloglog"))]


def awkward(family, seed):
    """Few rows, volumes of very different sizes, a skewed number and heavy tails."""
    random = np.random.default_rng(seed)
    rows = int(random.integers(8, 60))
    x, town = random.lognormal(0, random.uniform(0.2, 1.5), rows), np.arange(rows) % 2
    volume = np.ceil(random.lognormal(2, random.uniform(0, 1.5), rows))
    risk = (1 + 0.5 * town) * (1 + x / x.max()) * random.lognormal(0, random.uniform(0, 1.5), rows)
    if family == "binomial":
        total = random.binomial(volume.astype(int), risk / (risk + 3))
    elif family in ("gamma", "inverse_gaussian"):
        total = volume * risk
    else:
        total = random.poisson(0.3 * volume * risk) * (random.gamma(2, 1, rows) if family == "tweedie" else 1)
    return pd.DataFrame({"x": x / x.max(), "town": town, "volume": volume, "total": total})


def lowest(loss, starts):
    options = {"xatol": 1e-7, "fatol": 1e-9, "maxfev": 1500}
    return min(
        (optimize.minimize(loss, start, method="Nelder-Mead", options=options) for start in starts),
        key=lambda found: found.fun,
    )


@pytest.mark.slow
@pytest.mark.parametrize(("family", "link"), CASES)
def test_a_fit_is_at_a_maximum_and_a_refusal_has_none_inside(family, link):
    for seed in SEEDS:
        data = awkward(family, seed)
        matrix, total, volume = (
            np.column_stack([np.ones(len(data)), data.town, data.x]),
            *data[["total", "volume"]].to_numpy().T,
        )

        def rates(coefficients, matrix=matrix):
            return INVERSE_LINKS[link](matrix @ coefficients)

        def loss(coefficients, total=total, volume=volume, rates=rates):
            with np.errstate(all="ignore"):
                rate = rates(coefficients)
                possible = rate.min() > 0 and (family != "binomial" or rate.max() <= 1)
                return LOSSES[family](total, volume, rate).sum() if possible else 1e300

        terms = [gc.Factor("town", base=0), gc.Linear("x")]
        model = gc.GLM(FAMILIES.get(family, family), response="total", exposure="volume", terms=terms, link=link)
        try:
            ours = model.fit(data).coefficients["estimate"].to_numpy()
        except (gc.ModelError, gc.GlmcredWarning):
            mean = total.sum() / volume.sum()
            flat = {"log": np.log(mean), "identity": mean, "inverse": 1 / mean}.get(link, -1)
            best = rates(lowest(loss, [lowest(loss, [[flat, 0.01, 0.01]]).x]).x)
            at_edge = best.min() < 1e-3 * mean or best.max() > (0.999 if family == "binomial" else 1e3 * mean)
            assert at_edge, f"seed {seed}"
        else:
            if len(ours) == 3:
                assert loss(ours) <= lowest(loss, [ours]).fun + 1e-7, f"seed {seed}"


def fleets(seed):
    """A few large fleets and many small ones, each kind with a spread of its own."""
    random = np.random.default_rng(seed)
    counts = random.integers(2, 6), random.integers(10, 50)
    years = np.repeat([10 ** random.uniform(3, 5), 10 ** random.uniform(0.7, 2)], counts).round()
    shape = np.repeat([10 ** random.uniform(2, 6), 10 ** random.uniform(-0.3, 1.5)], counts)
    claims = random.poisson(0.1 * years * random.gamma(shape, 1 / shape))
    return pd.DataFrame({"fleet": range(len(years)), "years": years, "claims": np.minimum(claims, years)})


def profile(log_likelihood, spreads):
    """For each spread, the log-likelihood at its best mean."""
    return np.array(
        [
            -optimize.minimize_scalar(
                lambda mean, at=at: -log_likelihood(mean, at), bounds=(0.01, 0.6), options={"xatol": 1e-7}
            ).fun
            for at in spreads
        ]
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*SEEDS, *{30} - {*SEEDS}])
def test_variances_and_theta_are_on_the_highest_peak(seed):
    """The variances maximise a restricted likelihood, which differs from these by a few units at most."""
    data = fleets(seed)
    claims, years, spreads = data.claims.to_numpy(), data.years.to_numpy(), np.geomspace(1e-7, 10, 17)

    def poisson_gamma(mean, variance):
        return stats.nbinom.logpmf(claims, 1 / variance, 1 / (1 + variance * mean * years)).sum()

    def beta_binomial(mean, inverse_kappa):
        return stats.betabinom.logpmf(claims, years, mean / inverse_kappa, (1 - mean) / inverse_kappa).sum()

    columns, effect = {"response": "claims", "exposure": "years"}, [gc.RandomEffect("fleet")]
    top = profile(poisson_gamma, spreads).max()
    assert gc.GLM(gc.NegativeBinomial(), **columns).fit(data).log_likelihood > top - 1e-4
    for family, log_likelihood in (("poisson", poisson_gamma), ("binomial", beta_binomial)):
        kappa = gc.GLM(family, terms=effect, **columns).fit(data).variance_table["kappa"]["fleet"]
        assert profile(log_likelihood, [max(1 / kappa, 1e-7)])[0] > profile(log_likelihood, spreads).max() - 4, family


@pytest.mark.slow
@pytest.mark.parametrize("family", LOSSES)
def test_only_the_packages_own_errors_leave_a_fit_with_effects(family):
    fitted = 0
    for seed in SEEDS:
        data, random = awkward(family, seed), np.random.default_rng(seed)
        data["broker"], data["region"] = random.integers(0, 5, (2, len(data)))
        law = "normal" if family in ("poisson", "binomial") and seed % 2 else "conjugate"
        effects = [gc.RandomEffect("broker", distribution=law), gc.RandomEffect("region")][: 1 + seed % 3]
        choice = FAMILIES.get(family, family) if family != "negative binomial" else "quasipoisson"
        try:
            fit = gc.GLM(choice, response="total", exposure="volume", terms=["town", gc.Linear("x"), *effects]).fit(
                data
            )
        except (gc.ModelError, gc.DataError):
            continue
        fitted += bool(np.isfinite(fit.predict(data)).all())
    assert fitted >= 0.75 * len(SEEDS)
