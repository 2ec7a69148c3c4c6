import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import glmcred as gc
from tests.glm.portfolios import AMOUNTS, COUNTS, PREMIUMS, TERMS, design, dummies, simulated
from tests.review.portfolios import FREQUENCY, motor

DATA = simulated()
PLACES = {"area": [1, 2, 3], "age": [4, 5, 6], "value": [7]}


def peer(family, frame, matrix, response, exposure, **options):
    model = sm.GLM(frame[response] / frame[exposure], matrix, family, var_weights=frame[exposure])
    return model.fit(tol=1e-12, **options)


def counts_peer(matrix, family=None, frame=DATA, **options):
    claims, years = frame["claims"].to_numpy(), frame["years"].to_numpy()
    model = sm.GLM(claims, matrix, family or sm.families.Poisson(), exposure=years)
    return model.fit(tol=1e-12, **options)


def table_of(family="poisson", terms=TERMS, frame=DATA, columns=COUNTS, **options):
    fit = gc.GLM(family, **columns, terms=terms, **options).fit(frame)
    return fit, gc.review.drop_one(frame, fit)


def test_likelihood_ratios_and_aic_agree_with_statsmodels():
    _, table = table_of()
    full = counts_peer(design(DATA))
    assert table.loc["(none)", "aic"] == pytest.approx(full.aic)
    for name, places in PLACES.items():
        reduced = counts_peer(np.delete(design(DATA), places, axis=1))
        ratio = 2 * (full.llf - reduced.llf)
        expected = [len(places), reduced.deviance, reduced.aic, ratio, stats.chi2.sf(ratio, len(places))]
        assert list(table.loc[name, ["df", "deviance", "aic", "statistic", "p_value"]]) == pytest.approx(
            expected, rel=1e-6, abs=0
        )


@pytest.mark.parametrize(
    ("family", "theirs", "columns"),
    [
        ("gamma", sm.families.Gamma(sm.families.links.Log()), AMOUNTS),
        ("quasipoisson", sm.families.Poisson(), COUNTS),
        (gc.Tweedie(1.4), sm.families.Tweedie(var_power=1.4), PREMIUMS),
    ],
)
def test_f_tests_agree_with_statsmodels(family, theirs, columns):
    _, table = table_of(family, columns=columns)
    frame = DATA[DATA[columns["exposure"]] > 0]
    full = peer(theirs, frame, design(frame), **columns, scale="X2")
    for name, places in PLACES.items():
        reduced = peer(theirs, frame, np.delete(design(frame), places, axis=1), **columns)
        f = (reduced.deviance - full.deviance) / len(places) / full.scale
        assert table.loc[name, "test"] == "F"
        assert table.loc[name, "statistic"] == pytest.approx(f, rel=1e-6)
        assert table.loc[name, "p_value"] == pytest.approx(stats.f.sf(f, len(places), full.df_resid), rel=1e-4, abs=0)


def test_an_estimated_theta_is_held_and_still_counts_in_the_aic():
    fit, table = table_of(gc.NegativeBinomial())
    family = sm.families.NegativeBinomial(alpha=1 / fit.family.theta)
    full, reduced = counts_peer(design(DATA), family), counts_peer(design(DATA)[:, :-1], family)
    assert table.loc["value", "statistic"] == pytest.approx(2 * (full.llf - reduced.llf), rel=1e-6)
    assert table.loc["value", "aic"] == pytest.approx(reduced.aic + 2)


def test_an_estimated_power_is_held():
    fit, table = table_of(gc.Tweedie(), columns=PREMIUMS)
    reduced = peer(sm.families.Tweedie(var_power=fit.family.power), DATA, design(DATA)[:, :-1], **PREMIUMS)
    assert table.loc["value", "deviance"] == pytest.approx(reduced.deviance)


def test_the_sides_of_an_interaction_stay():
    _, table = table_of(terms=["area", "fuel", gc.Interaction("area", "fuel")])
    assert list(table.loc[["area", "fuel"], "note"]) == ["not dropped: part of 'area:fuel'"] * 2
    sides = sm.add_constant(np.column_stack([dummies(DATA["area"]), dummies(DATA["fuel"])]))
    cells = sm.add_constant(dummies(DATA["area"] + DATA["fuel"]))
    gain = counts_peer(sides).deviance - counts_peer(cells).deviance
    assert list(table.loc["area:fuel", ["df", "statistic"]]) == pytest.approx([3, gain])


def test_robust_errors_give_walds_test():
    _, table = table_of(robust=True)
    wald = counts_peer(design(DATA), cov_type="HC0").wald_test(np.eye(8)[PLACES["area"]], scalar=True)
    assert table.loc["area", "test"] == "Wald"
    assert table.loc["area", "statistic"] == pytest.approx(wald.statistic, rel=1e-6)


def test_too_few_clusters_give_no_p_value():
    with pytest.warns(gc.GlmcredWarning):
        _, table = table_of(cluster="fuel")
    assert np.isnan(table.loc["area", "p_value"])


def test_a_term_of_fleets_is_judged_against_the_differences_between_fleets():
    frame = DATA.assign(broker=DATA["fleet"] % 8)
    _, alone = table_of(terms=[*TERMS, "broker"], frame=frame)
    fit, table = table_of(terms=[*TERMS, "broker", gc.RandomEffect("fleet")], frame=frame)
    assert alone.loc["broker", "p_value"] < 0.01
    assert table.loc["broker", "p_value"] > 0.05
    assert table.loc["fleet", "p_value"] == fit.variance_table.loc["fleet", "p_value"]
    assert table.loc["fleet", "aic"] == pytest.approx(alone.loc["(none)", "aic"])


def test_walds_test_beside_a_normal_effect_is_that_of_generalised_least_squares():
    frame = DATA.head(400)
    fit, table = table_of("normal", [*TERMS, gc.RandomEffect("fleet", kappa=5)], frame, {"response": "claims"})
    fleet = frame["fleet"].to_numpy()
    gls = sm.GLS(frame["claims"], design(frame), sigma=np.eye(400) + (fleet[:, None] == fleet) / 5).fit()
    wald = 3 * gls.f_test(np.eye(8)[PLACES["area"]]).fvalue * gls.scale / fit.dispersion
    assert table.loc["area", "statistic"] == pytest.approx(wald, rel=1e-6)
    assert table.loc["fleet", "note"] == "no test: its variance is given"


def test_a_parent_stays():
    _, table = table_of(terms=["area", gc.RandomEffect("fleet", parent="area")])
    assert table.loc["area", "note"] == "not dropped: parent of 'fleet'"


@pytest.mark.parametrize("robust", [False, True])
def test_terms_that_overlap_are_tested_on_what_they_add(robust):
    frame = DATA.assign(zone=DATA["area"].map({"A": "north", "B": "north", "C": "south", "D": "south"}))
    with pytest.warns(gc.GlmcredWarning, match="says the same"):
        _, table = table_of(terms=["area", "zone"], frame=frame, robust=robust)
    assert list(table["df"].iloc[1:]) == [2, 0]
    full = counts_peer(sm.add_constant(dummies(frame["area"])), cov_type="HC0")
    wald = full.wald_test([[0, 1, 0, 0], [0, 0, 1, -1]], scalar=True).statistic
    ratio = counts_peer(sm.add_constant(dummies(frame["zone"]))).deviance - full.deviance
    assert table.loc["area", "statistic"] == pytest.approx(wald if robust else ratio, rel=1e-6)


def test_a_level_without_claims_counts_as_a_degree_of_freedom():
    frame = DATA.assign(claims=DATA["claims"].where(DATA["area"] != "D", 0))
    with pytest.warns(gc.GlmcredWarning, match="no claims"):
        _, table = table_of(frame=frame)
    assert table.loc["area", "df"] == 3


def test_fixed_relativities_get_no_test_and_monotone_bands_all_their_degrees():
    terms = [gc.Factor("area", fixed={"B": 1.2}), gc.Bands("age", [25, 40, 60], monotone="decreasing")]
    _, table = table_of(terms=terms)
    assert np.isnan(table.loc["area", "p_value"])
    assert table.loc["area", "aic"] > table.loc["(none)", "aic"]
    assert table.loc["age", "df"] == 3


def test_a_prior_stays_in_every_refit():
    _, table = table_of(terms=["area"], prior="tariff")
    reduced = counts_peer(np.ones((len(DATA), 1)), frame=DATA.assign(years=DATA["years"] * DATA["tariff"]))
    assert table.loc["area", "deviance"] == pytest.approx(reduced.deviance)


def test_other_data_and_other_arguments_are_refused():
    fit, _ = table_of()
    for other in (DATA.head(2000), DATA.assign(claims=DATA["claims"].to_numpy()[::-1])):
        with pytest.raises(gc.DataError, match="not the data of the fit"):
            gc.review.drop_one(other, fit)
    with pytest.raises(gc.DataError, match="no column 'area'"):
        gc.review.drop_one(DATA.drop(columns="area"), fit)
    with pytest.raises(gc.ModelError, match="then its Fit"):
        gc.review.drop_one(DATA, fit.model)


@pytest.mark.slow
def test_shrunk_tables_get_no_test_and_the_others_one_at_their_variances():
    data = motor().assign(noise=lambda rows: rows.index % 3)
    terms = [gc.Smooth("age"), "area", gc.Linear("value"), gc.Factor("noise", shrink=True), gc.Auto(["fleet"])]
    fit = replace(FREQUENCY, terms=terms).fit(data)
    table = gc.review.drop_one(data, fit)
    assert list(table.index) == ["(none)", "age", "area", "value", "noise", "fleet"]
    assert table.loc[["age", "noise", "fleet"], "p_value"].isna().all()
    assert table.loc["age", "df"] > 1 and table.loc["age", "aic"] > fit.aic + 20
    estimate, error = fit.coefficients.loc["value", ["estimate", "std_error"]]
    assert table.loc["value", "statistic"] == pytest.approx((estimate / error) ** 2, rel=1e-4)
    in_thousands = data.assign(value=data["value"] / 1000)
    again = gc.review.drop_one(in_thousands, replace(FREQUENCY, terms=terms).fit(in_thousands))
    assert again["aic"].to_numpy() == pytest.approx(table["aic"].to_numpy())


def test_refits_do_not_mute_the_warnings_of_another_thread():
    data, heard = pd.DataFrame({"area": list("aabb"), "claims": [10, 20, 40, 50]}), []
    model = gc.GLM("poisson", response="claims", terms=["area"])

    def fit_without_claims():
        with pytest.warns(gc.GlmcredWarning, match="no claims"):
            model.fit(data.assign(claims=[10, 12, 0, 0]))

    def prior(frame):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(fit_without_claims).result()
        heard.append(list(warnings.filters))
        return np.ones(len(frame))

    fit, filters = replace(model, prior=prior).fit(data), list(warnings.filters)
    heard.clear()
    gc.review.drop_one(data, fit)
    assert heard and all(each == filters for each in heard)


def test_the_aic_of_claim_sizes_is_that_of_the_maximised_likelihood():
    rng = np.random.default_rng(0)
    claims = pd.DataFrame({"area": np.resize(["a", "b"], 2000)})
    claims["amount"] = rng.lognormal(7, 1.5, 2000) * np.where(claims["area"] == "a", 1, 2)

    def aic(mean, coefficients):
        ratio = claims["amount"] / mean
        shape = stats.gamma.fit(ratio, floc=0)[0]
        return 2 * (coefficients + 1) - 2 * stats.gamma.logpdf(claims["amount"], shape, scale=mean / shape).sum()

    table = gc.review.drop_one(claims, gc.GLM("gamma", response="amount", terms=["area"]).fit(claims))
    expected = aic(claims.groupby("area")["amount"].transform("mean"), 2), aic(claims["amount"].mean(), 1)
    np.testing.assert_allclose(table["aic"], expected, rtol=1e-7)


def test_a_refit_keeps_the_cluster_that_a_shrunk_tables_dispersion_rests_on():
    policies = simulated(600).assign(policy=range(600))
    years = policies.loc[policies.index.repeat(4)].reset_index(drop=True)
    model = gc.GLM("quasipoisson", terms=[gc.Factor("area", shrink=True), "fuel"], cluster="policy", **COUNTS)
    table = gc.review.drop_one(years, model.fit(years))
    without = replace(model, terms=model.terms[:1]).fit(years)
    assert table.loc["fuel", "deviance"] == pytest.approx(without.deviance, rel=1e-8)
