"""A tariff that is each year's prior for the next."""

import duckdb
import numpy as np
import openpyxl
import pandas as pd
from numpy.testing import assert_allclose

import glmcred as gc
from glmcred.data.axes import Groups, Intervals
from glmcred.errors import diverted_warnings
from glmcred.tariff.core.tables import CredibilityTable
from tests.tariff.examples import bands, tariff_of

TERMS = [
    gc.Smooth("value"),
    gc.Spline("power", df=3),
    gc.Bands("age", 5),
    gc.RandomEffect("fleet", parent="age", variance=0.02),
]


def year_of(seed, rows=2000):
    random = np.random.default_rng(seed)
    policies = pd.DataFrame(
        {
            "value": random.lognormal(9, 0.5, rows),
            "power": random.uniform(40, 200, rows),
            "age": random.uniform(18, 80, rows),
            "fleet": random.integers(0, 5, rows),
        }
    )
    return policies.assign(claims=random.poisson((policies["value"] / 8000) ** 0.3 * np.exp(1 - policies["age"] / 40)))


def test_its_tables_gain_neither_rows_nor_columns():
    """Edges that come from the data differ by chance from year to year."""
    prior, shapes = None, []
    for year in range(5):
        policies = year_of(year)
        with diverted_warnings():
            fit = gc.GLM("poisson", response="claims", terms=TERMS, prior=prior).fit(policies)
        prior = fit.tariff()
        assert_allclose(prior.predict(policies), fit.predict(policies), rtol=1e-12)
        shapes.append(prior.relativities().shape)
    assert shapes[-1][0] < 1.1 * shapes[0][0]
    assert shapes[-1][1] == shapes[1][1]


def test_an_edge_moves_to_a_priors_only_if_that_is_near():
    policies = pd.DataFrame({"age": np.arange(100.0), "claims": 1})
    prior = tariff_of(1.0, bands("age", [5, 29, 90], [1, 1, 1, 1]))
    model = gc.GLM("poisson", response="claims", terms=[gc.Bands("age", 4)], prior=prior)
    assert model.fit(policies).terms[0].edges == model.fit(duckdb.from_df(policies)).terms[0].edges == (29, 50, 75)


def test_groups_within_different_bands_become_one_table():
    def within(edge, keys, relativities, default):
        groups = Groups(("age", "fleet"), keys, bands=(Intervals("age", (edge,), missing=True),))
        return tariff_of(1.0, CredibilityTable(groups, np.array(relativities), default))

    first = within(30.0, (("< 30", "a"), (">= 30", "a"), ("(missing)", "b")), [2.0, 3.0, 5.0], 1.0)
    second = within(40.0, (("< 40", "a"), (">= 40", "b")), [7.0, 11.0], 0.5)
    policies = pd.DataFrame({"age": [20, 35, 45, np.nan] * 2, "fleet": list("aaaabbbb")})
    assert (first * second).predict(policies).tolist() == [14, 21, 1.5, 0.5, 0.5, 0.5, 11, 2.5]
    assert set((first * second).relativities()["term"]) == {"fleet"}


def test_the_workbook_shows_this_years_exposure_beside_the_priors_relativities(tmp_path):
    def fitted(years, claims, terms, prior=None):
        policies = pd.DataFrame({"zone": list("abab"), "fuel": list("xxyy"), "years": years, "claims": claims})
        return gc.GLM("poisson", response="claims", exposure="years", terms=terms, prior=prior).fit(policies).tariff()

    old = fitted(100.0, [10, 20, 10, 20], [gc.Factor("zone", base="a"), "fuel"])
    fitted(70.0, [7, 21, 7, 21], [gc.Factor("zone", base="a")], old).save(tmp_path / "rates.xlsx")
    book = openpyxl.load_workbook(tmp_path / "rates.xlsx")
    zone, fuel = (list(book[name].values)[3:] for name in ("zone", "fuel"))
    row = dict(zip(zone[0], zone[2], strict=True))
    shown = [row[name] for name in ("Relativity", "Exposure", "Claims", "Prior relativity", "Frequency relativity")]
    assert_allclose(shown, [3, 140, 42, 2, 1.5])
    assert "Exposure" not in fuel[0]
