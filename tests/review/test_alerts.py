import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred.review.monitoring.factors import monitored_factors
from glmcred.tariff.core.record import tables_of
from tests.review.later_years import alerts_of, alerts_of_books, book_of, fitted, with_claims
from tests.review.portfolios import COUNTS


@pytest.fixture(scope="module")
def sold():
    policies = book_of(10_000)
    return policies, fitted(policies.assign(years=policies["years"] * 10), seed=0)


@pytest.mark.slow
def test_nothing_is_flagged_in_nine_of_ten_books_although_the_tariff_rests_on_one_year():
    assert sum(len(alerts) > 0 for alerts, _ in alerts_of_books(80, 4000, 1, spread=1.2, drift=1.0)) <= 8


def test_a_drift_of_15_percent_in_a_segment_of_700_claims_is_flagged_alone(sold):
    policies, tariffs = sold
    drift = np.where(policies["area"] == "town", 1.15, 1)
    found = [set(alerts_of(with_claims(policies, seed, drift), *tariffs)["level"]) for seed in range(1, 11)]
    assert sum(levels == {"town"} for levels in found) >= 7


def test_a_rise_in_the_whole_book_is_one_alert_and_one_huge_claim_none(sold):
    policies, tariffs = sold
    assert set(alerts_of(with_claims(policies, 1, drift=1.3), *tariffs)["by"]) == {"all"}
    later = with_claims(policies, 1)
    later.loc[later["claims"].idxmax(), "amount"] = 0.3 * later["amount"].sum()
    assert len(alerts_of(later, *tariffs)) == 0


def test_larger_claims_in_one_segment_are_flagged_in_amounts_only(sold):
    policies, tariffs = sold
    later = with_claims(policies, 1)
    later["amount"] *= np.where(later["age"] < 26, 1.5, 1)
    assert alerts_of(later, *tariffs)[["level", "measure"]].to_numpy().tolist() == [["< 26", "amounts"]]


def test_a_curve_is_monitored_in_about_ten_of_its_recorded_bands_and_a_pair_by_its_sides(data):
    terms = [gc.Smooth("age"), gc.Interaction("area", gc.Bands("value", [10_000]))]
    tariff = gc.GLM("poisson", terms=terms, **COUNTS).fit(data).tariff()
    factors = monitored_factors(tables_of(tariff), data.head(5), np.ones(5))
    assert [len(factor.recorded[factor.recorded > 0]) for factor in factors] == [10, 4, 2]
    for factor in factors:
        codes, labels = factor.segments(data, data["years"].to_numpy())
        exposure = pd.Series(np.bincount(codes, data["years"], len(labels)), labels)
        assert factor.recorded[labels].to_numpy() == pytest.approx(exposure.to_numpy())
