"""Maps: areas without policies, many areas, zones, and bad coordinates."""

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred.glm.terms import spatial

PLACE = ("long", "lat")


def country(areas=150, seed=1):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"zip": range(areas), "long": random.uniform(3, 6, areas), "lat": random.uniform(50, 52, areas)}
    )
    frame["truth"] = 0.1 * np.exp(0.4 * np.sin(2 * frame["long"]) + 0.3 * np.cos(3 * frame["lat"]))
    return frame.assign(years=400.0, claims=random.poisson(400 * frame["truth"]))


def fitted(data, **options):
    return gc.GLM("poisson", response="claims", exposure="years", terms=[gc.Spatial("zip", PLACE, **options)]).fit(data)


def test_areas_without_policies_are_rated_from_their_neighbours():
    areas = country()
    fit, held_out = fitted(areas[:100].drop(columns=list(PLACE)), areas=areas), areas[100:]
    error = np.log(fit.tariff().predict(held_out[["zip"]]) / held_out["truth"])
    assert error.std() < 0.45 * np.log(held_out["truth"]).std()
    table = fit.relativities()
    assert set(table["status"][100:]) == {"no data"}
    assert table["credibility"][:100].mean() > table["credibility"][100:150].mean() > 0.3


def test_knots_and_a_random_effect_come_close_to_the_exact_map(monkeypatch):
    data = country(300)
    data["claims"] = np.random.default_rng(2).poisson(
        400 * data["truth"] * np.random.default_rng(3).gamma(30, 1 / 30, 300)
    )
    exact = fitted(data)
    monkeypatch.setattr(spatial, "MOST_EXACT_AREAS", 100)
    large = fitted(data)
    assert np.log(large.tariff().predict(data) / exact.predict(data)).std() < 0.02
    ours, theirs = (fit.relativities() for fit in (large, exact))
    assert set(ours["term"]) == {"zip"}
    assert np.sqrt(np.mean((ours["credibility"] - theirs["credibility"]) ** 2)) < 0.02
    np.testing.assert_allclose(ours["upper"] / ours["lower"], theirs["upper"] / theirs["lower"], rtol=0.1)


def test_zones_keep_the_total_and_are_the_best_of_their_number():
    from itertools import combinations

    data = country(25)
    fine, zoned = fitted(data), fitted(data, zones=3)
    rates = zoned.tariff().predict(data)
    assert zoned.relativities()["relativity"].nunique() == zoned.relativities()["group"].nunique() == 3
    assert rates @ data["years"] == pytest.approx(data["claims"].sum())
    logs = np.log(fine.predict(data))

    def squares(zone):
        return float(((logs - logs.groupby(zone).transform("mean")) ** 2).sum())

    best = min(squares(np.digitize(logs, cuts)) for cuts in combinations(np.sort(logs), 2))
    assert squares(rates) == pytest.approx(best)


def test_a_map_across_the_date_line_is_the_same_map():
    data = country(40)
    moved = data.assign(long=(data["long"] + 175.5 + 180) % 360 - 180)
    np.testing.assert_allclose(fitted(moved).predict(data), fitted(data).predict(data), rtol=1e-6)


def test_terms_are_equal_if_their_areas_are():
    first, second, other = (gc.Spatial("zip", PLACE, areas=country(20, seed)) for seed in (1, 1, 2))
    assert first == second != other
    assert len({first, second, other}) == 2


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("lat", np.nan, "1 area with a missing coordinate in 'lat': '3'"),
        ("lat", 151.0, "outside the range -90 to 90: '3'.*longitude first"),
        ("long", 4e5, "outside the range -180 to 180"),
        ("zip", 4, "coordinates that differ between its rows.*'4'"),
    ],
)
def test_bad_coordinates(column, value, message):
    good = country(20)
    bad = good.copy()
    bad.loc[3, column] = value
    with pytest.raises(gc.DataError, match=message):
        fitted(bad)
    with pytest.raises(gc.DataError, match=f"areas= of 'zip'.*{message}"):
        fitted(good, areas=bad)


def test_bad_arguments():
    data = country(20)
    with pytest.raises(gc.DataError, match="areas= does not list: '0'"):
        fitted(data, areas=data[1:])
    with pytest.raises(gc.ModelError, match="zones="):
        fitted(data, zones=1)
    with pytest.raises(gc.ModelError, match="two other columns"):
        gc.Spatial("zip", "long")
