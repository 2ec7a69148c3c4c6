"""`Auto` on simulations with a known truth: noise comes out flat, real differences are found, and it never fails."""

import numpy as np
import pandas as pd
import pytest

import glmcred as gc


def fitted(family, data, columns, **options):
    return gc.GLM(family, response="total", terms=[gc.Auto(list(columns))], **options).fit(data)


def pairs_of(fit):
    return [set(term.columns) for term in fit.terms if isinstance(term, gc.Interaction)]


def log_error(rates, truth):
    return np.sqrt(np.mean(np.log(rates / truth) ** 2))


def levels(random, count, rows):
    return np.char.add("L", random.integers(0, count, rows).astype(str))


# Noise comes out flat


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A few rows hold much")
@pytest.mark.parametrize(
    "sizes",
    [lambda random: random.lognormal(0, 1.5, 1000), lambda random: random.pareto(2.2, 1000)],
    ids=["lognormal", "Pareto"],
)
def test_heavy_tailed_sizes_that_depend_on_nothing_get_nearly_one_rate_and_their_total(sizes):
    errors = []
    for seed in range(5):
        random = np.random.default_rng(seed)
        data = pd.DataFrame({name: random.integers(0, 40, 1000) for name in "abcde"})
        data = data.assign(f=levels(random, 40, 1000), total=2000 * sizes(random))
        fit = fitted("gamma", data, "abcdef")
        assert not pairs_of(fit)
        assert fit.predict(data).sum() == pytest.approx(data["total"].sum())
        errors.append(log_error(fit.predict(data), data["total"].mean()))
    # Free tables would scatter by more than 0.7.
    assert np.median(errors) < 0.15


def years_of_policies(seed):
    random, size = np.random.default_rng(seed), 3000
    policies = pd.DataFrame({"policy": range(size), "age": random.integers(20, 70, size)})
    policies = policies.assign(
        area=levels(random, 10, size), make=levels(random, 50, size), fuel=levels(random, 2, size)
    )
    policies["truth"] = np.where(policies["fuel"] == "L0", 0.2, 0.15)
    own = policies["truth"] * random.gamma(1, 1, size)
    return pd.concat([policies.assign(total=random.poisson(own)) for _ in range(6)], ignore_index=True)


def test_the_years_of_a_policy_are_no_independent_evidence():
    data = years_of_policies(0)
    fit = fitted("poisson", data, ["age", "area", "make", "fuel"], cluster="policy")
    assert not pairs_of(fit)
    assert log_error(fit.predict(data), data["truth"]) < 0.06 < np.log(data["truth"]).std()


def test_a_random_effect_on_the_clusters_leaves_the_rates_as_they_are_without_clusters():
    data, terms = years_of_policies(1), [gc.Smooth("age"), gc.Factor("fuel", shrink=True), gc.RandomEffect("policy")]
    plain, clustered = (
        gc.GLM("poisson", response="total", terms=terms, cluster=by).fit(data) for by in (None, "policy")
    )
    np.testing.assert_allclose(clustered.predict(data), plain.predict(data), rtol=1e-6)


def test_overdispersed_counts_that_depend_on_nothing_get_one_rate():
    random, size = np.random.default_rng(0), 20_000
    data = pd.DataFrame(
        {name: levels(random, count, size) for name, count in {"a": 20, "b": 20, "c": 20, "d": 60}.items()}
    )
    data["total"] = random.poisson(0.45 * random.gamma(1, 1, size))
    fit = fitted("poisson", data, "abcd")
    assert not pairs_of(fit)
    assert log_error(fit.predict(data), 0.45) < 0.03
    assert fit.dispersion == 1


def test_one_claim_does_not_set_a_rate():
    counts = pd.DataFrame({"kind": "usual", "years": 1.0, "total": np.random.default_rng(1).poisson(0.1, 20_000)})
    counts.loc[len(counts)] = ["rare", 0.25, 1]
    sizes = pd.DataFrame({"kind": "usual", "total": np.random.default_rng(1).exponential(2000, 2000)})
    sizes.loc[len(sizes)] = ["rare", 100.0]
    for fit in fitted("poisson", counts, ["kind"], exposure="years"), fitted("gamma", sizes, ["kind"]):
        usual, rare = fit.tariff().predict(pd.DataFrame({"kind": ["usual", "rare"]}))
        assert rare == pytest.approx(usual, rel=0.05)


def test_one_huge_claim_makes_no_pair():
    random = np.random.default_rng(3)
    data = pd.DataFrame({"a": levels(random, 8, 4000), "b": levels(random, 20, 4000)})
    data["total"] = random.gamma(2, 500, 4000)
    data.loc[0, "total"] = 2e5
    assert not pairs_of(fitted("gamma", data, "ab"))


# Real differences are found


def test_a_claim_on_a_policy_of_one_day_flattens_no_table():
    random, size = np.random.default_rng(2), 20_000
    data = pd.DataFrame({"group": random.choice(["young", "middle", "old"], size), "years": 1.0})
    data["total"] = random.gamma(random.poisson(data["group"].map({"young": 0.15, "middle": 0.1, "old": 0.08})), 2000)
    data.loc[len(data)] = ["middle", 1 / 365, 40_000.0]
    young, old = fitted(gc.Tweedie(1.5), data, ["group"], exposure="years").predict(
        data[:2].assign(group=["young", "old"])
    )
    observed = data.groupby("group")["total"].mean()
    assert young / old == pytest.approx(observed["young"] / observed["old"], rel=0.06)


def test_a_true_rare_level_keeps_most_of_its_difference():
    data = pd.DataFrame(
        {"kind": ["usual"] * 20_000 + ["rare"] * 100, "total": [1, *[0] * 9] * 2000 + [1, 1, 1, *[0] * 7] * 10}
    )
    usual, rare = fitted("poisson", data, ["kind"]).predict(data.iloc[[0, -1]])
    assert 2.5 < rare / usual < 3


@pytest.mark.parametrize("family", ["poisson", "gamma", gc.Tweedie(1.5)])
def test_a_true_jump_and_a_true_pair_are_found_beside_scatter(family):
    random, size = np.random.default_rng(5), 60_000
    data = pd.DataFrame({"age": random.integers(18, 60, size), "car": random.integers(0, 20, size)})
    data = data.assign(sex=levels(random, 2, size), area=levels(random, 5, size))
    truth = np.where(data["car"] == 0, 2, 1) * np.where((data["age"] < 30) & (data["sex"] == "L0"), 1.6, 1)
    counts = random.poisson(truth * random.gamma(2, 0.5, size))
    totals = {"poisson": counts, "gamma": truth * random.lognormal(-0.5, 1, size)}.get(family, random.gamma(counts, 1))
    fit = fitted(family, data.assign(total=totals), ["age", "car", "sex", "area"])
    assert pairs_of(fit) == [{"age", "sex"}]
    new, older = fit.predict(data[:2].assign(age=40, sex="L1", area="L0", car=[0, 1]))
    assert new / older == pytest.approx(2, rel=0.15)
    assert log_error(fit.predict(data), truth) < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("case", ["overdispersed", "clustered", "lognormal"])
def test_intervals_cover_on_average(case):
    age = np.repeat(np.arange(20), 200)
    truth = np.exp(0.4 * np.sin(np.arange(20) / 3))
    covered = []
    for seed in range(15):
        random = np.random.default_rng(seed)
        own = random.gamma(1, 1, len(age) // 4).repeat(4) if case == "clustered" else random.gamma(1, 1, len(age))
        total = (
            truth[age] * random.lognormal(-0.5, 1, len(age))
            if case == "lognormal"
            else random.poisson(truth[age] * own)
        )
        data = pd.DataFrame({"age": age, "total": total, "policy": np.arange(len(age)) // 4})
        options = {"cluster": "policy"} if case == "clustered" else {}
        bounds = fitted("gamma" if case == "lognormal" else "poisson", data, ["age"], **options).predict_interval(
            data[::200]
        )
        covered.extend((bounds["lower"] <= truth) & (truth <= bounds["upper"]))
    assert 0.92 < np.mean(covered) < 0.995


# It never fails on ordinary data


@pytest.mark.slow
@pytest.mark.parametrize("rows", [2, 5, 18])
def test_a_few_claims_on_many_columns_give_flat_tables(rows):
    random = np.random.default_rng(1)
    data = pd.DataFrame(random.integers(0, 12, (rows, 18))).add_prefix("x")
    fit = fitted("gamma", data.assign(total=random.gamma(3, 700, rows)), data.columns)
    assert fit.predict(data).max() < 1.5 * fit.predict(data).min()
    assert "Flat, since the data shows no differences beyond chance" in fit.summary()


@pytest.mark.parametrize("family", ["gamma", "binomial", gc.NegativeBinomial(2.0)])
@pytest.mark.parametrize("rows", [60, 400])
def test_a_column_with_a_level_for_each_row_is_no_reason_to_stop(family, rows):
    random = np.random.default_rng(2)
    total = random.gamma(2, 1, rows) if family == "gamma" else random.integers(0, 2, rows)
    data = pd.DataFrame({"name": [f"n{row}" for row in range(rows)], "total": total})
    fit = fitted(family, data, ["name"])
    np.testing.assert_allclose(fit.predict(data), total.mean(), rtol=0.01)
    assert ("'name' has too many levels" in fit.summary()) == (rows == 400)


def test_an_effect_that_repeats_a_factor_of_the_users_is_no_reason_to_stop():
    random = np.random.default_rng(3)
    data = pd.DataFrame({"code": random.integers(0, 40, 4000), "total": random.poisson(1.0, 4000)})
    data["name"] = "n" + data["code"].astype(str)
    fit = gc.GLM("poisson", response="total", terms=["code", gc.Auto(["name"])]).fit(data)
    np.testing.assert_allclose(fit.predict(data), data.groupby("code")["total"].transform("mean"), rtol=1e-6)


@pytest.mark.slow
def test_of_150_columns_those_that_matter_get_the_bands_and_the_pair():
    random = np.random.default_rng(4)
    data = pd.DataFrame(random.normal(size=(3000, 150)).round(3)).add_prefix("x")
    # On its own, x149 shows nothing: it only undoes the part of x7 that the claims do not depend on.
    truth = np.exp(0.4 * data["x7"] + 0.5 * (data["x90"] > 0) + 0.3 * data["x7"] * np.sign(data["x90"]))
    data["x7"] += data["x149"] / 2
    fit = fitted("poisson", data.assign(total=random.poisson(truth)), data.columns)
    bands = {term.name: len(term.edges) + 1 for term in fit.terms if isinstance(term, gc.Smooth)}
    assert min(bands["x7"], bands["x90"], bands["x149"]) > 50 and np.median(list(bands.values())) == 10
    assert {"x7", "x90"} in pairs_of(fit)
    assert all(name in bands or f"'{name}'" in fit.summary() for name in ("x0", "x1", "x2", "x3"))
    assert log_error(fit.predict(data), truth) < 0.5 * np.log(truth).std()


@pytest.mark.slow
def test_seventy_smooth_terms_of_the_users_all_stay_and_share_their_bands():
    random = np.random.default_rng(5)
    data = pd.DataFrame(random.normal(size=(1000, 70)).round(3)).add_prefix("x")
    truth, terms = np.exp(0.5 * data["x3"]), [gc.Smooth(name) for name in data]
    fit = gc.GLM("poisson", response="total", terms=terms).fit(data.assign(total=random.poisson(truth)))
    assert fit.columns == tuple(data) and len(fit.terms[3].edges) > 90 and len(fit.relativities()) < 1500
    assert log_error(fit.predict(data), truth) < 0.4 * np.log(truth).std()


def test_a_few_heavy_rows_do_not_make_the_tables_fit_every_row():
    random = np.random.default_rng(6)
    errors = []
    for _ in range(4):
        data = pd.DataFrame({"value": random.normal(size=25), "claims": np.ceil(random.lognormal(1, 2, 25))})
        data["total"] = random.gamma(data["claims"], 1000)
        fit = fitted("gamma", data, ["value"], exposure="claims")
        assert fit.df_residual > 15
        errors.append(log_error(fit.predict(data), 1000))
    assert np.mean(errors) < 0.1


def test_clustered_errors_of_a_wide_model_are_those_of_the_dense_scores(monkeypatch):
    data = years_of_policies(2)[::7].assign(dealer=lambda rows: np.arange(len(rows)) % 40)
    terms = [gc.Smooth("age"), "area", gc.Linear("policy"), gc.RandomEffect("dealer", variance=0.1)]
    model = gc.GLM("poisson", response="total", terms=terms, cluster="make")
    dense = model.fit(data).coefficients
    monkeypatch.setattr("glmcred.glm.solver.rows.passes._MOST_DENSE_SCORES", 0)
    pd.testing.assert_frame_equal(model.fit(data).coefficients, dense, rtol=1e-8)
