import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmcred as gc
from tests.review.portfolios import AMOUNTS, COUNTS, FREQUENCY, SEVERITY, motor, poisson_deviance

validate = gc.review.validate


def test_deviance_and_totals(data, fit):
    result, expected = validate(data, fit), fit.predict(data) * data["years"]
    flat = data["years"] * data["claims"].sum() / data["years"].sum()
    assert result.deviance == pytest.approx(poisson_deviance(data["claims"], expected))
    assert result.null_deviance == pytest.approx(poisson_deviance(data["claims"], flat))
    assert (result.rows, result.actual) == (len(data), data["claims"].sum())
    assert result.expected == pytest.approx(expected.sum())
    assert f"{result.gini:.3f}" in result.summary()


def test_tweedie_deviance_of_a_tariff(data, fit):
    tariff = fit.tariff() * SEVERITY.fit(data).tariff()
    y, m = data["amount"] / data["years"], tariff.predict(data)
    by_hand = (4 * data["years"] * (np.sqrt(y) - np.sqrt(m)) ** 2 / np.sqrt(m)).sum()
    assert validate(data, tariff, **AMOUNTS, family=gc.Tweedie(1.5)).deviance == pytest.approx(by_hand)


def test_every_source_of_rates_gives_the_same(data, fit):
    rates, reference = fit.predict(data), validate(data, fit)
    extended = data.assign(rate=rates, observed=data["claims"] / data["years"])
    results = [validate(extended, each, **COUNTS) for each in (fit.tariff(), "rate", rates, fit.predict, (0.5, fit, 2))]
    results.append(validate(extended, fit, ratio="observed"))
    for result in results:
        assert (result.deviance, result.gini) == pytest.approx((reference.deviance, reference.gini))


def test_a_credibility_result(data, fit):
    fleets = gc.credibility.buhlmann_straub(data, group="fleet", **COUNTS, prior=fit, within_variance="poisson")
    expected = fleets.predict(data) * data["years"]
    assert validate(data, fleets, **COUNTS).deviance == pytest.approx(poisson_deviance(data["claims"], expected))


def test_the_lorenz_curve_weighs_by_exposure_and_pools_ties():
    data = pd.DataFrame({"rate": [1.0, 3.0, 1.0, 3.0], "years": [0.1, 1, 1, 0.1], "claims": [1, 2, 0, 1]})
    for order in ([0, 1, 2, 3], [2, 3, 0, 1], [3, 2, 1, 0]):
        result = validate(data.iloc[order], "rate", **COUNTS)
        assert_allclose(result.lorenz, [[0, 0], [0.5, 0.25], [1, 1]])
        assert result.gini == pytest.approx(0.25)
        assert_allclose(result.lift["actual_rate"], [1 / 1.1, 3 / 1.1])


@pytest.mark.parametrize("rates", ["frequency", "value"])
def test_the_gini_is_the_balance_of_concordant_pairs(rates):
    data = motor(1200, seed=3)
    order = np.sign(np.subtract.outer(data[rates].to_numpy(), data[rates].to_numpy()))
    pairs = data["claims"].to_numpy() @ order @ data["years"].to_numpy()
    result = validate(data, rates, **COUNTS)
    assert result.gini == pytest.approx(pairs / data["claims"].sum() / data["years"].sum())
    assert len(result.lorenz) <= 500
    assert_allclose(result.lorenz.iloc[[0, -1]], [[0, 0], [1, 1]])


def test_rates_that_differ_by_rounding_are_flat(data):
    result = validate(data, 0.3 + 1e-16 * data["claims"], **COUNTS)
    assert result.gini == pytest.approx(0, abs=1e-12)
    assert len(result.lift) == 1


def test_shuffling_or_splitting_policies_changes_neither_gini_nor_lift(data, fit):
    pieces = pd.concat([data.assign(years=0.3 * data["years"], claims=0), data.assign(years=0.7 * data["years"])])
    whole, split = validate(data, fit), validate(pieces.sample(frac=1, random_state=0), fit)
    assert split.gini == pytest.approx(whole.gini)
    assert_allclose(split.lift[["exposure", "actual", "expected"]], whole.lift[["exposure", "actual", "expected"]])


def test_lift_on_equal_exposures_is_by_decile(data):
    deciles = data.groupby(pd.qcut(data["value"], 10), observed=True)[["claims", "value"]].mean()
    assert_allclose(validate(data, "value", response="claims").lift[["actual_rate", "expected_rate"]], deciles)


def test_double_lift_is_by_decile_of_the_ratio(data):
    table = gc.review.double_lift(data, "frequency", "value", response="claims")
    deciles = data.groupby(pd.qcut(data["value"] / data["frequency"], 10), observed=True)
    means = deciles[["frequency", "value", "claims"]].mean()
    assert_allclose(table[["current_rate", "proposed_rate", "actual_rate"]], means)
    assert_allclose(table["change"], means["value"] / means["frequency"] - 1)
    assert (table["lower"] < table["actual_rate"]).all() and (table["actual_rate"] < table["upper"]).all()


def test_double_lift_of_a_plain_rise_has_one_band(data, fit):
    table = gc.review.double_lift(data, fit, fit.tariff().with_loading("rise", 1.07))
    assert table["change"].tolist() == pytest.approx([0.07])


def test_a_claim_at_a_rate_of_zero():
    data = pd.DataFrame({"rate": [0.0, 0.0, 1.0], "claims": [0, 1, 1]})
    with pytest.warns(gc.GlmcredWarning, match=r"deviance is infinite.*row 1"):
        assert validate(data, "rate", response="claims").deviance == np.inf
    assert validate(data.drop(1), "rate", response="claims").deviance == 0


def test_a_portfolio_without_claims_has_no_gini(data, fit):
    result = validate(data.assign(claims=0), fit)
    assert np.isnan(result.gini)
    assert result.deviance == pytest.approx(2 * result.expected)
    assert "nan" not in result.summary()


def test_a_polars_frame(data, fit):
    polars = pytest.importorskip("polars")
    assert validate(polars.from_pandas(data), fit).gini == pytest.approx(validate(data, fit).gini)


def test_bad_input(data, fit):
    class Outside:
        def predict(self, frame):
            return np.ones(len(frame))

    with pytest.raises(gc.ModelError, match="wrap another library's model"):
        validate(data, Outside(), **COUNTS)
    with pytest.raises(gc.ModelError, match="Fit a GLM first"):
        validate(data, FREQUENCY)
    with pytest.raises(gc.ModelError, match="response="):
        validate(data, fit.tariff())
    with pytest.raises(gc.DataError, match="not on the data's index"):
        validate(data, fit.predict(data).iloc[::-1], **COUNTS)
    with pytest.raises(gc.DataError, match="a negative rate"):
        validate(data, -data["frequency"], **COUNTS)
    with pytest.raises(gc.DataError, match="a negative response in 'claims'"):
        validate(data.assign(claims=-data["claims"]), fit)
    with pytest.raises(gc.DataError, match="0 or below in 'amount'"):
        validate(data, "frequency", **AMOUNTS, family="gamma")
    with pytest.raises(gc.DataError, match="Did you mean 'area'"):
        validate(data, fit, by="aera")
