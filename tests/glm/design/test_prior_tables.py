"""Under a prior, an order binds the finished table, and a fixed relativity is a correction."""

import duckdb
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import isotonic_regression

import glmcred as gc
from glmcred.errors import diverted_warnings
from tests.glm.portfolios import COUNTS

STEEP = [1, 1.5, 2.2, 3.0]
FLAT = [1, 1.1, 1.2, 1.5]
CLASSES = pd.DataFrame({"malus": [1, 2, 3, 4]})


def book(relativities):
    return CLASSES.assign(years=25_000.0, claims=np.round(2_500 * np.array(relativities)))


def fitted(data, *terms, prior=None, **options):
    with diverted_warnings(lambda finding: finding.kind == "overdispersion" or pytest.fail(str(finding))):
        return gc.GLM("poisson", terms=terms, prior=prior, **COUNTS, **options).fit(data)


def finished(fit, policies=CLASSES):
    rates = fit.tariff().predict(policies).to_numpy()
    np.testing.assert_allclose(fit.predict(policies), rates, rtol=1e-12)
    return rates / 0.1


def warnings_of(data, *terms, prior):
    found = []
    with diverted_warnings(found.append):
        gc.GLM("poisson", terms=terms, prior=prior, **COUNTS).fit(data)
    return [str(finding) for finding in found if finding.kind != "overdispersion"]


PRIORS = {
    "the same bands": [gc.Bands("malus", [2, 3, 4])],
    "other edges": [gc.Bands("malus", [1.5, 3.5])],
    "a smooth": [gc.Smooth("malus")],
    "a factor": ["malus"],
    "a random effect": [gc.RandomEffect("malus", kappa=10)],
    "a slope": [gc.Linear("malus", log=True)],
    "two tables": [gc.Linear("malus"), gc.Bands("malus", [4])],
}


@pytest.mark.parametrize("kind", PRIORS)
@pytest.mark.parametrize("term", [gc.Bands, gc.Smooth])
def test_a_prior_that_is_too_steep_is_flattened(kind, term):
    with diverted_warnings():
        prior = gc.GLM("poisson", terms=PRIORS[kind], **COUNTS).fit(book(STEEP))
    for given in (prior, prior.tariff()):
        fit = fitted(book(FLAT), term("malus", [2, 3, 4], monotone="increasing"), prior=given)
        np.testing.assert_allclose(finished(fit), FLAT, rtol=1e-6 if term is gc.Bands else 0.03)
        assert (np.diff(finished(fit, pd.DataFrame({"malus": [1, 2, 3, 4]}))) > -1e-12).all()


@pytest.mark.parametrize("old", [STEEP, STEEP[::-1], [1, 2, 1, 2]])
@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
def test_free_bands_give_the_isotonic_rates_whatever_the_prior(old, direction):
    new = [1, 1.4, 1.2, 1.5] if direction == "increasing" else [1.5, 1.2, 1.4, 1]
    prior = fitted(book(old), gc.Bands("malus", [2, 3, 4])).tariff()
    expected = isotonic_regression(new, increasing=direction == "increasing").x
    for data in (book(new), duckdb.from_df(book(new))):
        fit = fitted(data, gc.Bands("malus", [2, 3, 4], monotone=direction), prior=prior)
        np.testing.assert_allclose(finished(fit), expected, rtol=1e-6)


def test_wide_bands_keep_the_priors_shape_and_pool_it_where_it_breaks_the_order():
    prior = fitted(book(STEEP), gc.Bands("malus", [2, 3, 4]))
    fit = fitted(book(FLAT), gc.Bands("malus", [3], monotone="increasing"), prior=prior)
    unordered = np.array(STEEP) * np.repeat([2.1 / 2.5, 2.7 / 5.2], 2)
    middle = unordered[1:3].mean()
    np.testing.assert_allclose(finished(fit), [unordered[0], middle, middle, unordered[3]], rtol=1e-6)
    assert fit.terms[0].edges == (3,)
    assert fit.predict_interval(CLASSES).notna().all(axis=None)


def test_a_smooth_puts_a_prior_in_order_that_was_not():
    bumpy = [1, 1.4, 1.2, 1.5]
    prior = fitted(book(bumpy), "malus").tariff()
    for term in (
        gc.Smooth("malus", monotone="increasing"),
        gc.Smooth("malus", levels=[1, 2, 3, 4], monotone="increasing"),
    ):
        np.testing.assert_allclose(finished(fitted(book(bumpy), term, prior=prior)), [1, 1.3, 1.3, 1.5], rtol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_on_any_bands_the_finished_table_is_in_order_and_follows_the_data(seed):
    rng = np.random.default_rng(seed)

    def year(slope):
        cars = pd.DataFrame({"value": rng.uniform(0, 1, 8_000), "years": 10.0})
        cars["claims"] = rng.poisson(np.exp(-slope * cars["value"]))
        return cars.assign(value=cars["value"].mask(cars.index % 50 == 0))

    old = [gc.Smooth("value", 30, missing=True), gc.Bands("value", 12, missing=True)][seed % 2]
    new = [gc.Smooth, gc.Bands][seed // 2 % 2]("value", 9, monotone="decreasing", missing=True)
    data = year(0.5)
    fit = fitted(data, new, prior=fitted(year(1.5), old).tariff())
    rates = finished(fit, pd.DataFrame({"value": np.linspace(-0.1, 1.1, 2_401)}))
    assert (np.diff(rates) < 1e-12).all()
    assert rates[200:600].mean() / rates[1800:2200].mean() == pytest.approx(np.exp(0.5 * 0.8), rel=0.1)
    assert fit.predict(data) @ data["years"] == pytest.approx(data["claims"].sum(), rel=1e-6)


def test_a_fixed_correction_stays_beside_an_order():
    prior = fitted(book(STEEP), gc.Bands("malus", [2, 3, 4])).tariff()
    term = gc.Bands("malus", [2, 3, 4], base=1, fixed={2: 1}, monotone="increasing")
    rates = finished(fitted(book([1, 1.1, 1.2, 2]), term, prior=prior))
    np.testing.assert_allclose(rates, [*(3.3 / 4 * np.array([1, 1.5, 1.5])), 2], rtol=1e-6)
    with pytest.raises(gc.ModelError, match="times the prior's relativities, are not decreasing"):
        fitted(book(FLAT), gc.Bands("malus", [2, 3, 4], base=1, fixed={2: 0.9}, monotone="decreasing"), prior=prior)


def test_the_warning_of_a_fixed_correction_gives_the_finished_figure_and_the_value_to_write():
    prior = fitted(book(STEEP), "malus").tariff()
    (warning,) = warnings_of(book(FLAT), gc.Factor("malus", base=1, fixed={2: 1.2}), prior=prior)
    assert "Against '1', '2' is fixed at 1.2 and comes to 1.8." in warning
    assert "write fixed={'2': 0.8}" in warning
    with diverted_warnings():
        fit = gc.GLM("poisson", terms=[gc.Factor("malus", base=1, fixed={"2": 0.8})], prior=prior, **COUNTS)
        rates = finished(fit.fit(book(FLAT)))
    assert rates[1] / rates[0] == pytest.approx(1.2)
    (warning,) = warnings_of(book(FLAT), gc.Bands("malus", [2, 3], base=1, fixed={3: 0.5}), prior=prior)
    assert "comes to 1.1 to 1.5. The prior varies" in warning
    assert not warnings_of(book(FLAT), gc.Factor("malus", base=1, fixed={2: 1}), prior=prior)


def test_where_the_order_cannot_bind_the_finished_table_a_warning_says_so():
    steep = fitted(book(STEEP), gc.Bands("malus", [2, 3, 4])).tariff()
    data = book(FLAT).assign(old=STEEP)
    term = gc.Bands("malus", [2, 3, 4], monotone="increasing")
    covers = gc.Tariff.from_covers({"damage": steep, "glass": fitted(book(FLAT)).tariff()})
    for prior, cause in (("old", "has no table"), (steep.predict, "has no table"), (covers, "covers differ")):
        (warning,) = warnings_of(data, term, prior=prior)
        assert "holds the rates away from the data" in warning and cause in warning
    assert not warnings_of(book(STEEP).assign(old=FLAT), term, prior="old")

    falling = fitted(book(STEEP[::-1]), gc.Linear("malus")).tariff()
    (warning,) = warnings_of(data, term, prior=falling)
    assert "break its monotone order between the data's values" in warning


def test_a_control_that_the_prior_rates_stays_in_the_tariff():
    prior = fitted(book(STEEP), "malus").tariff()
    (warning,) = warnings_of(book(FLAT), gc.Factor("malus", control="mix"), prior=prior)
    assert "the tariff still depends on it" in warning
