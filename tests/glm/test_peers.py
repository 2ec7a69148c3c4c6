"""Every statistic of a GLM against statsmodels, and fitted values against glum."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize

import glmcred as gc
from tests.glm.portfolios import AMOUNTS, COUNTS, PREMIUMS, TERMS, band, design, dummies, simulated
from tests.support import portfolio

LINKS = {
    "log": sm.families.links.Log,
    "identity": sm.families.links.Identity,
    "inverse": sm.families.links.InversePower,
    "logit": sm.families.links.Logit,
    "probit": sm.families.links.Probit,
    "cloglog": sm.families.links.CLogLog,
}
LAPSES = {"response": "lapses", "exposure": "trials"}
FAMILIES = {
    "poisson": ("poisson", COUNTS, sm.families.Poisson),
    "quasipoisson": ("quasipoisson", COUNTS, sm.families.Poisson),
    "gamma": ("gamma", AMOUNTS, sm.families.Gamma),
    "inverse_gaussian": ("inverse_gaussian", AMOUNTS, sm.families.InverseGaussian),
    "normal": ("normal", AMOUNTS, sm.families.Gaussian),
    "tweedie": (gc.Tweedie(1.4), PREMIUMS, lambda link: sm.families.Tweedie(link, 1.4)),
    "negative_binomial": (gc.NegativeBinomial(4), COUNTS, lambda link: sm.families.NegativeBinomial(link, 1 / 4)),
    "binomial": ("binomial", LAPSES, sm.families.Binomial),
}
CASES = [(name, link) for name in FAMILIES if name != "binomial" for link in ("log", "identity")]
CASES += [(name, "inverse") for name in ("gamma", "inverse_gaussian", "normal", "tweedie")]
CASES += [("binomial", link) for link in ("logit", "probit", "cloglog", "log", "identity")]


def peer_fit(name, link, frame, matrix, start=None, **options):
    """The fit by statsmodels, and its rates. Counts are modelled as counts, other families as weighted ratios."""
    _, columns, family = FAMILIES[name]
    total, volume = (frame[columns[role]].to_numpy(dtype=float) for role in ("response", "exposure"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        family = family(LINKS[link]())
        if name == "binomial":
            model, scale = sm.GLM(np.column_stack([total, volume - total]), matrix, family), 1
        elif columns is not COUNTS:
            model, scale = sm.GLM(total / volume, matrix, family, var_weights=volume), 1
        elif link == "log":
            model, scale = sm.GLM(total, matrix, family, exposure=volume), volume
        else:
            model, scale = sm.GLM(total, matrix * volume[:, None], family), volume
        if start is None:
            start = np.append(family.link(total.sum() / volume.sum()), np.zeros(matrix.shape[1] - 1))
        result = model.fit(start, maxiter=100, tol=1e-14, rtol=1e-10, tol_criterion="params", **options)
    return result, result.fittedvalues / scale


def highest_likelihood(peer):
    """Over the dispersion, where statsmodels' own figure takes Pearson's."""

    def loss(log_factor):
        return -peer.family.loglike(
            peer.model.endog, peer.mu, peer.model.var_weights, scale=peer.scale * np.exp(log_factor)
        )

    return -optimize.minimize_scalar(loss, bounds=(-4, 3), options={"xatol": 1e-4}).fun


def assert_agrees(name, link, frame, terms, matrix):
    family, columns, _ = FAMILIES[name]
    fit = gc.GLM(family, terms=terms, link=link, **columns).fit(frame)
    # From a flat rate, statsmodels' first step lands on negative rates in this case, and it does not recover.
    start = 0.8 * fit.coefficients["estimate"].to_numpy() if (name, link) == ("tweedie", "inverse") else None
    peer, rates = peer_fit(name, link, frame, matrix, start, scale="X2" if name == "quasipoisson" else None)
    assert_allclose(fit.predict(frame), rates, rtol=1e-6)
    assert_allclose(fit.coefficients["estimate"], peer.params, rtol=1e-6)
    assert_allclose(fit.coefficients["std_error"], peer.bse, rtol=1e-6)
    assert_allclose(fit.coefficients["p_value"], peer.pvalues, atol=1e-6)
    assert_allclose([fit.deviance, fit.dispersion], [peer.deviance, peer.scale], rtol=1e-6)
    assert fit.df_residual == peer.df_resid
    assert_allclose(fit.residuals(frame), peer.resid_deviance, rtol=1e-5, atol=1e-6)
    assert_allclose(fit.residuals(frame, "pearson"), peer.resid_pearson, rtol=1e-5, atol=1e-6)
    if name == "quasipoisson":
        assert np.isnan([fit.log_likelihood, fit.aic]).all()
    else:
        has_dispersion = name in ("gamma", "inverse_gaussian", "normal", "tweedie")
        top = highest_likelihood(peer) if has_dispersion else peer.llf
        assert_allclose(fit.log_likelihood, top, rtol=1e-6)
        parameters = matrix.shape[1] + has_dispersion
        assert_allclose(fit.aic, 2 * parameters - 2 * top, rtol=1e-6)
        assert_allclose(fit.bic, np.log(len(frame)) * parameters - 2 * top, rtol=1e-6)
    assert_allclose(fit.null_deviance, peer_fit(name, link, frame, matrix[:, :1])[0].deviance, rtol=1e-6)


def with_volume(frame, name):
    return frame[frame[FAMILIES[name][1]["exposure"]] > 0]


@pytest.fixture(scope="module")
def belgian():
    frame = portfolio("beMTPL97.parquet").iloc[::8]
    frame = frame.rename(columns={"expo": "years", "nclaims": "claims"}).astype({"coverage": str, "fuel": str})
    return frame.assign(lapses=np.minimum(frame["claims"], 1), trials=1)


def belgian_design(frame):
    terms = [gc.Factor(column, base=frame[column].min()) for column in ("coverage", "fuel")]
    terms += [gc.Bands("ageph", [30, 50], base=0), gc.Linear("bm")]
    columns = [dummies(frame["coverage"]), dummies(frame["fuel"]), dummies(band(frame["ageph"], [30, 50]))]
    return terms, np.column_stack([np.ones(len(frame)), *columns, frame["bm"]])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "link"), CASES)
def test_statsmodels_on_simulated_data(name, link):
    frame = with_volume(simulated(), name)
    assert_agrees(name, link, frame, TERMS, design(frame))


@pytest.mark.parametrize("name", FAMILIES)
def test_statsmodels_when_rows_are_summed_into_cells(name):
    frame = with_volume(simulated(), name)
    assert_agrees(name, "log", frame, TERMS[:2], design(frame)[:, :-1])


@pytest.mark.parametrize(("name", "link"), CASES)
def test_statsmodels_on_a_real_portfolio(belgian, name, link):
    frame = with_volume(belgian, name)
    assert_agrees(name, link, frame, *belgian_design(frame))


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("name", [name for name in FAMILIES if name != "quasipoisson"])
def test_glum(request, name, real):
    import glum

    frame = with_volume(request.getfixturevalue("belgian") if real else simulated(), name)
    terms, matrix = belgian_design(frame) if real else (TERMS, design(frame))
    family, columns, _ = FAMILIES[name]
    total, volume = (frame[columns[role]].to_numpy(dtype=float) for role in ("response", "exposure"))
    names = {"tweedie": "tweedie (1.4)", "inverse_gaussian": "inverse.gaussian"}
    names["negative_binomial"] = glum.NegativeBinomialDistribution(1 / 4)
    link = {"binomial": "logit", "normal": "identity"}.get(name, "log")
    peer = glum.GeneralizedLinearRegressor(family=names.get(name, name), link=link, alpha=0, gradient_tol=1e-12)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if name == "negative_binomial":
            peer.fit(matrix[:, 1:], total, offset=np.log(volume))
        else:
            peer.fit(matrix[:, 1:], total / volume, sample_weight=volume)
    fit = gc.GLM(family, terms=terms, **columns).fit(frame)
    assert_allclose(fit.predict(frame), peer.predict(matrix[:, 1:]), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "link"), [("poisson", "log"), ("gamma", "log"), ("gamma", "identity"), ("binomial", "probit")]
)
@pytest.mark.parametrize("clustered", [False, True])
def test_sandwich_errors(name, link, clustered):
    frame = with_volume(simulated(), name)
    family, columns, _ = FAMILIES[name]
    ours = {"cluster": "fleet"} if clustered else {"robust": True}
    theirs = {"cov_type": "cluster", "cov_kwds": {"groups": frame["fleet"]}} if clustered else {"cov_type": "HC0"}
    fit = gc.GLM(family, terms=TERMS, link=link, **columns, **ours).fit(frame)
    assert_allclose(fit.coefficients["std_error"], peer_fit(name, link, frame, design(frame), **theirs)[0].bse, 1e-6)


@pytest.mark.parametrize("kind", ["HC1", "HC3"])
def test_small_sample_corrections_of_the_sandwich(kind):
    frame = with_volume(simulated(300), "normal")
    fit = gc.GLM("normal", terms=TERMS, robust=kind, **AMOUNTS).fit(frame)
    peer = sm.WLS(frame["amount"] / frame["claims"], design(frame), frame["claims"]).fit(cov_type=kind)
    assert_allclose(fit.coefficients["std_error"], peer.bse, rtol=1e-8)


def test_hc3_takes_the_leverages_of_a_poisson_fit():
    frame = simulated(300)
    peer, matrix = peer_fit("poisson", "log", frame, design(frame))[0], design(frame)
    scores = matrix * (peer.resid_response / (1 - peer.get_hat_matrix_diag()))[:, None]
    expected = np.sqrt(np.diag(peer.cov_params() @ scores.T @ scores @ peer.cov_params()))
    fit = gc.GLM("poisson", terms=TERMS, robust="HC3", **COUNTS).fit(frame)
    assert_allclose(fit.coefficients["std_error"], expected, rtol=1e-6)


@pytest.mark.parametrize(("name", "link"), [("poisson", "log"), ("binomial", "logit")])
def test_a_prior_is_an_offset(name, link):
    frame = simulated()
    family, columns, peer_family = FAMILIES[name]
    fit = gc.GLM(family, terms=TERMS, prior="tariff", **columns).fit(frame)
    volume = frame[columns["exposure"]]
    peer, null = (
        sm.GLM(
            frame[columns["response"]] / volume,
            matrix,
            peer_family(),
            offset=LINKS[link]()(frame["tariff"]),
            var_weights=volume,
        ).fit(tol=1e-12)
        for matrix in (design(frame), np.ones(len(frame)))
    )
    assert_allclose(fit.predict(frame), peer.fittedvalues, rtol=1e-8)
    assert_allclose([fit.deviance, fit.null_deviance], [peer.deviance, null.deviance], rtol=1e-8)
