import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import glmcred as gc
from tests.review.portfolios import COUNTS, SEVERITY

actual_vs_expected = gc.review.actual_vs_expected


def test_sums_are_those_of_a_groupby(data, fit):
    table = actual_vs_expected(data, fit, by="year")
    sums = (
        data.assign(expected=fit.predict(data) * data["years"]).groupby("year")[["years", "claims", "expected"]].sum()
    )
    assert list(table.index) == [str(year) for year in sums.index]
    assert_allclose(table[["exposure", "actual", "expected"]], sums)
    assert_allclose(table["ratio"], sums["claims"] / sums["expected"])
    assert_allclose(table[["actual_rate", "expected_rate"]], sums[["claims", "expected"]].div(sums["years"], axis=0))


def test_a_term_of_a_poisson_fit_balances_on_its_own_bands(data, fit):
    table = actual_vs_expected(data, fit, by="age")
    assert list(table.index) == ["< 30", "[30, 60)", ">= 60"]
    assert_allclose(table["ratio"], 1, rtol=1e-6)


def test_a_continuous_column_gets_bands_of_equal_exposure_with_round_edges(data, fit):
    table = actual_vs_expected(data, fit, by="value")
    assert_allclose(table["exposure"] / data["years"].sum(), 0.1, atol=0.015)
    edge = float(table.index[0].removeprefix("< "))
    assert edge % 10 == 0
    assert table["actual"].iloc[0] == data.loc[data["value"] < edge, "claims"].sum()
    assert len(actual_vs_expected(data, fit, by="value", bands=4)) == 4


def test_given_edges_start_their_band_and_missing_values_get_a_row():
    data = pd.DataFrame({"x": [1, 2.5, 3, np.nan], "n": [1, 2, 3, 4], "rate": 2.0})
    table = actual_vs_expected(data, "rate", by="x", bands=[2.5], response="n")
    assert table["actual"].to_dict() == {"< 2.5": 1, ">= 2.5": 5, "(missing)": 4}


def test_groups_stay_levels_and_nested_ones_keep_their_parent(data):
    nested = gc.credibility.hierarchical(data, groups=["area", "fleet"], **COUNTS)
    table = actual_vs_expected(data, nested, by="fleet", **COUNTS)
    assert table.loc["B / 7", "actual"] == data.query("area == 'B' and fleet == 7")["claims"].sum()
    assert (
        len(
            actual_vs_expected(
                data, gc.credibility.buhlmann_straub(data, group="fleet", **COUNTS), by="fleet", **COUNTS
            )
        )
        == 60
    )


def test_many_dates_are_cut_by_month(data):
    dated = data.assign(start=pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(len(data)) % 366, unit="D"))
    table = actual_vs_expected(dated, "frequency", by="start", **COUNTS)
    assert table.loc["2024-02", "actual"] == dated.loc[dated["start"].dt.month == 2, "claims"].sum()


def test_counts_get_the_exact_poisson_interval():
    data = pd.DataFrame({"level": list("aabbcc"), "claims": [0, 0, 1, 2, 20, 21], "rate": [1.0, 1, 2, 2, 15, 15]})
    table = actual_vs_expected(data, "rate", by="level", response="claims", family="poisson")
    assert_allclose(table["lower"], [0, stats.chi2.ppf(0.025, 6) / 8, stats.chi2.ppf(0.025, 82) / 60])
    assert_allclose(table["upper"], stats.chi2.ppf(0.975, [2, 8, 84]) / [4, 8, 60])


def test_proportions_get_the_exact_binomial_interval():
    data = pd.DataFrame({"level": ["a", "b"], "lapses": [0, 7], "policies": [30, 20], "rate": 0.25})
    table = actual_vs_expected(data, "rate", by="level", response="lapses", exposure="policies", family="binomial")
    exact = [tuple(stats.binomtest(k, n).proportion_ci()) for k, n in ((0, 30), (7, 20))]
    assert_allclose(table[["lower", "upper"]] * 0.25, exact)


def simulated(kind, rows, rng):
    """Totals, volumes and the true rates."""
    volume, frequency = rng.uniform(0.01, 1, rows), rng.choice([0.1, 0.2, 0.5], rows)
    counts = rng.poisson(frequency * volume)
    if kind == "counts":
        return counts, volume, frequency
    if kind == "overdispersed":
        return rng.poisson(10 * frequency * volume * rng.gamma(0.5, 2, rows)), volume, 10 * frequency
    if kind == "normal":
        return rng.normal(frequency * volume, np.sqrt(volume)), volume, frequency
    if kind == "sizes":
        return rng.gamma(0.7 * (counts + 1), 1000 * frequency / 0.7), counts + 1, 1000 * frequency
    claims = rng.lognormal(7, 1.2, counts.sum())
    return np.bincount(np.repeat(np.arange(rows), counts), claims, rows), volume, frequency * np.exp(7 + 1.2**2 / 2)


@pytest.mark.parametrize(
    ("kind", "family", "rows"),
    [
        ("counts", "poisson", 200),
        ("counts", None, 200),
        ("overdispersed", "poisson", 100),
        ("amounts", None, 300),
        ("amounts", gc.Tweedie(1.5), 300),
        ("sizes", "gamma", 30),
        ("normal", "normal", 30),
    ],
)
def test_intervals_cover_the_truth_about_19_times_in_20(kind, family, rows):
    levels = 1000
    total, volume, rate = simulated(kind, rows * levels, np.random.default_rng(1))
    data = pd.DataFrame({"total": total, "volume": volume, "rate": rate, "level": np.arange(len(total)) % levels})
    data["level"] = data["level"].astype("category")
    table = actual_vs_expected(data, "rate", by="level", response="total", exposure="volume", family=family)
    assert 0.935 < ((table["lower"] <= 1) & (table["upper"] >= 1)).mean() < 0.985


def test_a_real_misfit_lies_outside_its_interval(data):
    table = actual_vs_expected(
        data, lambda frame: np.full(len(frame), 400.0), by="area", response="amount", exposure="years"
    )
    assert table.loc["A", "upper"] < 1 < table.loc["D", "lower"]


@pytest.mark.parametrize("family", [None, gc.Tweedie(1.5)])
def test_the_currency_does_not_matter(data, family):
    def ends(unit):
        scaled = data.assign(amount=data["amount"] * unit, rate=data["frequency"] * 1000 * unit)
        table = actual_vs_expected(scaled, "rate", by="area", response="amount", exposure="years", family=family)
        return table[["lower", "upper"]]

    assert_allclose(ends(100), ends(1e-6))


def test_amounts_with_one_row_a_level_have_no_interval():
    cells = pd.DataFrame({"level": ["a", "b"], "amount": [900.0, 2500.0], "rate": 1000.0})
    table = actual_vs_expected(cells, "rate", by="level", response="amount")
    assert table["ratio"].tolist() == [0.9, 2.5]
    assert table[["lower", "upper"]].isna().all(axis=None)


def test_rows_without_claims_need_no_severity(data):
    policies = data.assign(area=data["area"].where(data["claims"] > 0, "never seen"))
    table = actual_vs_expected(policies, SEVERITY.fit(data), by="area")
    assert table["exposure"].to_dict() == data.groupby("area")["claims"].sum().to_dict()


@pytest.mark.parametrize("bands", [0, [3, 2], "ten", 2.5])
def test_bad_bands(data, fit, bands):
    with pytest.raises(gc.ModelError, match="bands= cannot be"):
        actual_vs_expected(data, fit, by="age", bands=bands)
