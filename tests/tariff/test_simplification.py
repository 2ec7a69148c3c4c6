"""Fewer rows within a tolerance. Every change is measured here, on the policies' own rates."""

from itertools import product

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest

import glmcred as gc
from glmcred.data.axes import Intervals, Levels
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.tables import GridTable
from tests.glm.portfolios import COUNTS, simulated


@pytest.fixture(scope="module")
def policies():
    frame = simulated(6_000)
    return frame.assign(value=frame["value"].mask(frame.index % 40 == 0), glass=frame.index % 3 == 0)


@pytest.fixture(scope="module")
def tariff(policies):
    terms = [gc.Smooth("age"), gc.Smooth("value", missing=True, monotone="increasing"), "area", "fuel"]
    terms += [gc.Interaction(gc.Bands("age", 8), "fuel"), gc.RandomEffect("fleet"), gc.Linear("tariff")]
    return gc.GLM("poisson", terms=terms, **COUNTS).fit(policies).tariff()


def banded(column, relativities, base=0):
    axis = Intervals(column, tuple(float(edge) for edge in range(1, len(relativities))))
    return GridTable((axis,), np.array(relativities, dtype=float), (base,))


def of_tables(*tables):
    return gc.Tariff((Cover(100.0, tables),))


def changes(old, new, policies, exposure):
    """The root mean square by premium and by exposure, and the largest."""
    before, after = old.predict(policies).to_numpy(), new.predict(policies).to_numpy()
    exposure, logs = np.asarray(exposure)[before > 0], np.log(after[before > 0] / before[before > 0])
    squares = [np.average(logs**2, weights=weights) for weights in (exposure * before[before > 0], exposure)]
    return *np.sqrt(squares), max(np.expm1(logs), key=abs)


def test_a_merged_band_takes_the_premium_weighted_mean():
    book = pd.DataFrame({"x": [0, 1, 2], "years": [3.0, 1.0, 1.0]})
    old = of_tables(banded("x", [1, 1.04, 2]))
    table = old.simplify(book, tolerance=0.03, exposure="years").relativities()
    assert table["level"].tolist() == ["< 2", ">= 2"]
    assert table["relativity"].tolist() == pytest.approx([1, 2 / 1.04 ** (1.04 / 4.04)])


@pytest.mark.parametrize("tolerance", [0.005, 0.03, 0.05])
def test_the_tolerance_is_kept_and_used_and_the_total_stays(tariff, policies, tolerance):
    simpler = tariff.simplify(policies, tolerance=tolerance, exposure="years")
    *squares, largest = changes(tariff, simpler, policies, policies["years"])
    assert 0.7 * tolerance < max(squares) <= tolerance
    total = tariff.predict(policies) @ policies["years"]
    assert simpler.predict(policies) @ policies["years"] == pytest.approx(total, rel=1e-12)
    before, after = tariff.relativities(), simpler.relativities()
    assert len(after) < len(before)
    assert f"from {len(before):,} rows to {len(after):,}" in simpler.steps[-1]
    assert f"largest change of any policy {largest:+.1%}" in simpler.steps[-1]
    assert after.query("term == 'value'")["relativity"][:-1].is_monotonic_increasing
    rows = after.dropna(subset="frequency_relativity")
    np.testing.assert_allclose(rows.groupby("term")["frequency_exposure"].sum(), policies["years"].sum())
    np.testing.assert_allclose(rows["frequency_relativity"], rows["relativity"])


def test_tables_whose_changes_add_up_share_one_tolerance():
    """On copies of one column, independent costs would allow the square root of 3 times the tolerance."""
    values = np.arange(50)
    book = pd.DataFrame({"a": values, "b": values, "c": values})
    old = of_tables(*(banded(column, np.exp(0.01 * values)) for column in "abc"))
    assert 0.025 < changes(old, old.simplify(book), book, np.ones(50))[0] <= 0.03


def test_it_comes_near_the_fewest_rows():
    rng = np.random.default_rng(0)
    logs, book = np.cumsum(rng.normal(0, 0.05, 12)), pd.DataFrame({"x": range(12), "years": rng.uniform(1, 3, 12)})
    premium = book["years"].to_numpy() * np.exp(logs)
    fewest = 12
    for cuts in product([0, 1], repeat=11):
        band = np.cumsum([0, *cuts])
        means = np.bincount(band, premium * logs) / np.bincount(band, premium)
        if np.average((means[band] - logs) ** 2, weights=premium) <= 0.02**2:
            fewest = min(fewest, len(means))
    simpler = of_tables(banded("x", np.exp(logs))).simplify(book, 0.02, exposure="years")
    assert fewest <= len(simpler.relativities()) <= fewest + 1


def test_a_tolerance_of_0_loses_nothing():
    book = pd.DataFrame({"x": range(4), "y": [0, 1, 0, 1]})
    simpler = of_tables(banded("x", [1, 1, 1.3, 1.3]), banded("y", [1, 1])).simplify(book, 0)
    assert simpler.relativities()["relativity"].tolist() == [1, 1.3]
    assert simpler.steps[-1].endswith("Dropped 'y'.")


def test_rows_that_few_or_no_policies_have_keep_their_price():
    kinds = GridTable((Levels("kind", ("car", "van", "racer")),), np.array([1, 1.01, 1.2]), (0,))
    old = of_tables(kinds, banded("x", [1, 1.01, 2]))
    book = pd.DataFrame({"kind": ["car", "van", "car"], "x": [0, 1, 2], "years": [1e6, 1e6, 1]})
    simpler = old.simplify(book, exposure="years")
    assert simpler.relativities()["relativity"].round(1).tolist() == [1, 1, 1.2, 1, 2]


def test_fixed_relativities_stay(policies):
    age = gc.Bands("age", list(range(22, 76, 3)), base=40, fixed={44: 1.01})
    terms = [age, gc.Factor("fuel", base="petrol", fixed={"diesel": 1.001}), "area", gc.Interaction("age", "area")]
    old = gc.GLM("poisson", terms=terms, **COUNTS).fit(policies.assign(area=policies["area"] < "C")).tariff()
    book = policies.assign(area=policies["area"] < "C")
    simpler = old.simplify(book, 0.15, exposure="years")
    assert len(simpler.relativities()) < len(old.relativities())
    for area in (True, False):
        quotes = pd.DataFrame({"age": [40, 44, 40], "fuel": ["petrol", "petrol", "diesel"], "area": area})
        rates = simpler.predict(quotes).to_numpy()
        assert rates / rates[0] == pytest.approx([1, 1.01, 1.001], rel=1e-12)


def test_each_cover_keeps_its_own_tables_and_total(tariff, policies):
    glass = of_tables(banded("age", np.linspace(1, 3, 90)))
    covers = {"damage": tariff.with_loading("average claim", 5e4), "glass": glass, "unsold": glass}
    old = gc.Tariff.from_covers(covers, when={"glass": "glass", "unsold": "never"}).with_fee("policy", 20)
    book = policies.assign(never=False)
    simpler = old.simplify(book, exposure="years")
    for name in ("damage", "glass"):
        before, after = old.cover(name), simpler.cover(name)
        assert 0.02 < max(changes(before, after, book, book["years"])[:2]) <= 0.03
        assert after.predict(book) @ book["years"] == pytest.approx(before.predict(book) @ book["years"])
    assert len(simpler.cover("unsold").relativities()) == 90


def test_the_total_is_kept_through_a_minimum(tariff, policies):
    old = tariff.with_minimum(float(tariff.predict(policies).median()))
    total = old.simplify(policies, 0.1, exposure="years").predict(policies) @ policies["years"]
    assert total == pytest.approx(old.predict(policies) @ policies["years"], rel=1e-10)


def test_the_total_is_kept_as_nearly_as_rounded_rates_allow(tariff, policies):
    old = tariff.with_loading("average claim", 2_000).with_rounding(5)
    total = old.simplify(policies, exposure="years").predict(policies) @ policies["years"]
    assert total == pytest.approx(old.predict(policies) @ policies["years"], rel=1e-4)


def test_every_kind_of_frame_gives_the_same_tariff(tariff, policies):
    expected = tariff.simplify(policies, exposure="years")
    for data in (pl.from_pandas(policies), duckdb.from_df(policies)):
        simpler = tariff.simplify(data, exposure="years")
        assert simpler.steps == expected.steps
        np.testing.assert_allclose(simpler.predict(policies), expected.predict(policies), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["json", "csv", "xlsx"])
@pytest.mark.parametrize("tolerance", [0.03, 0.12])
def test_it_can_be_saved_and_be_a_prior(tariff, policies, tmp_path, suffix, tolerance):
    simpler = tariff.simplify(policies, tolerance, exposure="years")
    simpler.save(tmp_path / f"tariff.{suffix}")
    loaded = gc.load_tariff(tmp_path / f"tariff.{suffix}")
    np.testing.assert_allclose(loaded.predict(policies), simpler.predict(policies), rtol=1e-12)
    corrected = gc.GLM("poisson", prior=loaded, **COUNTS).fit(policies)
    np.testing.assert_allclose(corrected.predict(policies), simpler.predict(policies), rtol=1e-6)


def test_slips_are_refused(tariff, policies):
    for tolerance in (3, -0.01, "3%", True):
        with pytest.raises(gc.ModelError, match=r"a share such as 0\.03"):
            tariff.simplify(policies, tolerance)
    with pytest.raises(gc.DataError, match="no exposure"):
        tariff.simplify(policies.assign(years=0.0), exposure="years")
    with pytest.raises(gc.DataError, match="no column 'area'"):
        tariff.simplify(policies.drop(columns="area"))
    with pytest.raises(gc.DataError, match="has not seen"):
        tariff.simplify(policies.assign(area="Z"))
