"""Smooth and shrink=True, against graduation, the mixed model and known truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import glmcred as gc
from tests.glm.portfolios import AMOUNTS, COUNTS, PREMIUMS, relativities, simulated


def counts(*terms, **options):
    return gc.GLM("poisson", terms=terms, **COUNTS, **options)


def by_age(log_rate, seed, years=2000.0):
    years = np.full(len(log_rate), years)
    claims = np.random.default_rng(seed).poisson(0.1 * years * np.exp(log_rate))
    return pd.DataFrame({"age": 18 + np.arange(len(log_rate)), "years": years, "claims": claims})


@pytest.fixture(scope="module")
def frame():
    return simulated()


def test_a_curve_with_a_strong_trend_is_whittaker_henderson_graduation():
    random, ages = np.random.default_rng(1), np.repeat(np.arange(30), 4)
    weight = np.full(len(ages), 3.0)
    y = 20 * ages + 3 * np.sin(ages / 4) + random.normal(0, weight**-0.5)
    design, differences = np.eye(30)[ages], np.diff(np.eye(30), 2, axis=0)

    def graduated(log_penalty):
        matrix = design.T * weight @ design + np.exp(log_penalty) * differences.T @ differences
        curve = np.linalg.solve(matrix, design.T @ (weight * y))
        squares = weight @ (y - curve[ages]) ** 2 + np.exp(log_penalty) * np.sum((differences @ curve) ** 2)
        return curve, (len(y) - 2) * np.log(squares) + np.linalg.slogdet(matrix)[1] - 28 * log_penalty

    best = optimize.minimize_scalar(lambda x: graduated(x)[1], bounds=(-5, 15), options={"xatol": 1e-8}).x
    data = pd.DataFrame({"age": ages, "y": y, "weight": weight})
    fit = gc.GLM("normal", ratio="y", exposure="weight", terms=[gc.Smooth("age", jumps=False)]).fit(data)
    np.testing.assert_allclose(fit.predict(data), graduated(best)[0][ages], atol=1e-3)


def test_own_alone_is_the_linear_mixed_model():
    from statsmodels.regression.mixed_linear_model import MixedLM

    random = np.random.default_rng(2)
    data = pd.DataFrame({"brand": random.choice(12, 150, p=np.arange(1, 13) / 78), "x": random.normal(size=150)})
    data["y"] = data["x"] + random.normal(size=12)[data["brand"]] + random.normal(size=150)
    peer = MixedLM(data["y"], np.column_stack([np.ones(150), data["x"]]), data["brand"]).fit(gtol=1e-9)
    fit = gc.GLM("normal", response="y", terms=[gc.Linear("x"), gc.Factor("brand", shrink=True)]).fit(data)
    np.testing.assert_allclose(fit.predict(data), peer.fittedvalues, atol=1e-4)
    assert fit.dispersion == pytest.approx(peer.scale, rel=1e-4)
    unseen = fit.predict(pd.DataFrame({"brand": [0, 99], "x": 0.0}))[1]
    assert unseen == pytest.approx(peer.fe_params.iloc[0], abs=1e-4)


def test_a_shrunk_slope_is_the_positive_part_james_stein_estimate():
    random = np.random.default_rng(3)
    data = pd.DataFrame({"x": random.normal(50, 10, 80)})
    data["y"] = 0.03 * data["x"] + random.normal(size=80)
    free, shrunk = (gc.GLM("normal", response="y", terms=[gc.Linear("x", shrink=on)]).fit(data) for on in (False, True))
    estimate, error = free.coefficients.loc["x", ["estimate", "std_error"]]
    believed = 1 - (error / estimate) ** 2
    assert 0.2 < believed < 0.98
    assert shrunk.coefficients["estimate"]["x"] == pytest.approx(believed * estimate, rel=1e-4)
    assert relativities(shrunk, "x")["credibility"].item() == pytest.approx(believed, rel=1e-4)


def test_a_true_jump_stays_unless_jumps_are_off():
    def steps(years, jumps):
        data = by_age(0.6 * (np.arange(40) >= 20), seed=4, years=years)
        return np.diff(np.log(counts(gc.Smooth("age", jumps=jumps)).fit(data).predict(data)))

    np.testing.assert_allclose(steps(20_000.0, True), 0.6 * (np.arange(39) == 19), atol=0.08)
    # On that much data even a curve bends sharply.
    assert steps(1_000.0, False)[19] < steps(1_000.0, True)[19] - 0.1


def test_noise_comes_out_flat():
    fits = [counts(gc.Smooth("age")).fit(by_age(np.zeros(40), seed)) for seed in range(12)]
    spreads = [np.log(fit.relativities()["relativity"]).std() for fit in fits]
    # A free table would scatter by 1 / sqrt(200).
    assert np.mean(spreads) < 0.25 / np.sqrt(200)
    assert "Flat, since the data shows no differences beyond chance: 'age'" in fits[np.argmin(spreads)].summary()


def test_intervals_cover_on_average():
    truth, covered = 0.4 * np.sin(np.arange(40) / 6) + 0.3 * (np.arange(40) < 3), []
    for seed in range(25):
        table = counts(gc.Smooth("age")).fit(by_age(truth, seed)).relativities()
        scaled = np.exp(truth - truth.mean() + np.log(table["relativity"]).mean())
        covered.extend((table["lower"] <= scaled) & (scaled <= table["upper"]))
    assert 0.92 < np.mean(covered) < 0.99


def test_a_prior_that_is_right_does_not_move():
    data = by_age(np.zeros(30), 0).assign(known=np.linspace(0.05, 0.3, 30))
    data["claims"] = (data["known"] * data["years"]).round()
    np.testing.assert_allclose(
        counts(gc.Smooth("age"), prior="known").fit(data).predict(data), data["known"], rtol=1e-3
    )


def test_levels_in_an_order_are_smoothed_like_their_ranks():
    data = by_age(np.linspace(0, 1, 6), 5, years=300.0).assign(power=list("fbdace"))
    as_text, as_number = counts(gc.Smooth("power", levels=list("fbdace"))).fit(data), counts(gc.Smooth("age")).fit(data)
    np.testing.assert_allclose(as_text.predict(data), as_number.predict(data), rtol=1e-5)
    rates = counts(gc.Smooth("power", levels=list("fbdace"))).fit(data.drop(index=3)).predict(data)
    assert rates[2] < rates[3] < rates[4]


@pytest.mark.filterwarnings("ignore:The response is overdispersed")
def test_monotone_missing_and_control():
    data = by_age(np.append(np.sin(np.arange(29) / 7), -1), 6)
    data["age"] = data["age"].where(data.index < 29)
    term = gc.Smooth("age", monotone="increasing", missing=True, jumps=False, base=18)
    table = counts(term).fit(data).relativities()
    assert table["relativity"][0] == 1
    assert table["relativity"][:-1].is_monotonic_increasing
    assert table["relativity"].iloc[-1] < 0.6
    assert counts(gc.Smooth("age", base=20, missing=True, control=True)).fit(data).tariff().columns == ()


def test_bands_are_round_and_finer_in_the_tails(frame):
    (term,) = counts(gc.Smooth("value")).fit(frame).terms
    shares = np.bincount(np.digitize(frame["value"], term.edges), frame["years"]) / frame["years"].sum()
    assert 90 < len(shares) <= 100
    assert shares.min() > 0
    assert max(shares[0], shares[-1]) < 0.002 < 0.01 < shares[45:55].mean()
    assert all(edge == round(edge) for edge in term.edges)


def test_a_shrunk_interaction_finds_its_cells_and_has_few_bands():
    data = pd.concat([by_age(0.5 * (np.arange(60) < 12) * on, on).assign(fuel=on) for on in (0, 1)], ignore_index=True)
    pair = gc.Interaction("age", "fuel", shrink=True)
    for mains in ([gc.Smooth("age"), gc.Factor("fuel", shrink=True)], [gc.Smooth("age")]):
        fit = counts(*mains, pair).fit(data)
        ratio = np.log(fit.predict(data)[60:].to_numpy() / fit.predict(data)[:60].to_numpy())
        assert (ratio[:9].mean(), ratio[15:].mean()) == pytest.approx((0.5, 0), abs=0.08)
        assert len(relativities(fit, "age:fuel")) == 20 * 3


@pytest.mark.parametrize(
    ("family", "columns"),
    [("gamma", AMOUNTS), (gc.Tweedie(1.5), PREMIUMS), ("binomial", {"response": "lapses", "exposure": "trials"})],
)
def test_other_families_beside_a_random_effect(frame, family, columns):
    def rates(shrink):
        terms = [gc.Factor("area", shrink=shrink), gc.RandomEffect("fleet")]
        return gc.GLM(family, terms=terms, **columns).fit(frame).predict(frame)

    free, shrunk = rates(False), rates(True)
    np.testing.assert_allclose(shrunk, free, rtol=0.06)
    assert np.log(shrunk.groupby(frame["area"]).mean()).std() < np.log(free.groupby(frame["area"]).mean()).std()


def test_a_level_without_claims_and_an_unseen_one_have_rates_in_a_saved_tariff(frame, tmp_path):
    data = pd.concat([frame, frame.head(3).assign(area="E", claims=0)], ignore_index=True)
    fit = counts(gc.Factor("area", shrink=True)).fit(data)
    fit.tariff().save(tmp_path / "tariff.json")
    rates = gc.load_tariff(tmp_path / "tariff.json").predict(pd.DataFrame({"area": ["C", "E", "new", "D"]}))
    assert rates[0] < rates[2] < rates[3]
    assert relativities(fit, "area")["credibility"]["(unseen)"] == 0
    assert 0.5 < rates[1] / rates[2] < 1


def test_a_table_and_its_correction_export_as_one_with_the_priors_margin(frame):
    current = counts("area", gc.Bands("age", [25, 40])).fit(frame[:1000]).tariff()
    current = current.with_loading("expenses", 1.25, margin=True)
    fit = counts(gc.Factor("area", shrink=True), gc.Smooth("age"), prior=current).fit(frame)
    tariff = fit.tariff()
    assert list(tariff._covers[0].named_tables) == ["area", "age"]
    np.testing.assert_allclose(tariff.predict(frame), fit.predict(frame))
    assert tariff.predict(frame) @ frame["years"] == pytest.approx(1.25 * frame["claims"].sum())
    with pytest.raises(gc.DataError, match=r"the prior has not seen: 'E'.*add each to the prior"):
        fit.model.fit(frame.replace({"area": {"D": "E"}}))


def test_a_loading_that_is_no_margin_is_cancelled_with_a_warning(frame):
    current = counts("area").fit(frame).tariff().with_loading("expenses", 1.25)
    with pytest.warns(gc.GlmcredWarning, match="cancels the prior's loading for 'expenses'"):
        fit = counts("fuel", prior=current).fit(frame)
    assert fit.tariff().predict(frame) @ frame["years"] == pytest.approx(frame["claims"].sum())


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (lambda: [gc.Smooth("area")], "text that is no number in 'area'.*levels="),
        (lambda: [gc.Smooth("area", levels=list("ABC"))], "levels= does not list: 'D'"),
        (lambda: [gc.Smooth("area", levels=list("ABA"))], "each once"),
        (lambda: [gc.Smooth("area", levels=list("ABCD"), base="E")], "no level 'E'"),
        (lambda: [gc.Smooth("age", [30], levels=[1, 2])], "not both"),
        (lambda: [gc.Smooth("age", jumps="False")], "jumps= of 'age' must be True or False"),
        (lambda: [gc.Linear("age", log="False")], "log= of 'age' must be True or False"),
        (lambda: [gc.Interaction("area", "fuel", shrink="no")], "True or False"),
        (lambda: [gc.Factor(pd.Series([1]))], "name of a column"),
        (lambda: [gc.RandomEffect("fleet", variance=pd.Series([1, 2]))], "must be a number"),
        (lambda: [gc.Factor("fleet", shrink=True), gc.RandomEffect("fleet")], "cannot be told apart"),
        (lambda: [gc.Smooth("age"), gc.Interaction("age", "fuel")], "shrink=True"),
        (lambda: [gc.Factor("area", fixed={"B": 1.1}), gc.Interaction("area", "fuel", shrink=True)], "would undo"),
        (lambda: [gc.Interaction(gc.Bands("value", 90), "fleet", shrink=True)], "the limit is 2,500"),
    ],
)
def test_bad_terms(frame, terms, message):
    with pytest.raises((gc.ModelError, gc.DataError), match=message):
        counts(*terms()).fit(frame)


def test_too_many_rows_of_tables(frame):
    wide = frame.assign(**{f"x{number}": frame["value"] for number in range(7)})
    with pytest.raises(gc.ModelError, match="7,000 rows in all; the limit is 6,000"):
        counts(*(gc.Smooth(f"x{number}", range(999)) for number in range(7))).fit(wide)


def test_every_level_of_a_shrunk_factor_may_be_fixed():
    data = pd.DataFrame({"area": list("aabb"), "claims": [3, 4, 5, 9]})
    term = gc.Factor("area", fixed={"a": 1.2, "b": 0.9}, shrink=True)
    rates = gc.GLM("poisson", response="claims", terms=[term]).fit(data).predict(data)
    np.testing.assert_allclose(rates, np.array([1.2, 1.2, 0.9, 0.9]) * 21 / 4.2)
