from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmcred as gc
from tests.review.portfolios import FREQUENCY, motor

dislocation = gc.review.dislocation


def test_a_small_portfolio_by_hand():
    data = pd.DataFrame({"old": [100.0, 200, 100, 50], "new": [110.0, 150, 101, 100], "years": [1, 1, 2.5, 0.5]})
    result = dislocation(data.assign(area=list("abab")), "old", "new", exposure="years", by="area")
    assert (result.rows, result.exposure, result.current, result.proposed) == (4, 5, 575, 562.5)
    assert result.change == pytest.approx(562.5 / 575 - 1)
    assert_allclose(result.changes, [0.1, -0.25, 0.01, 1])
    assert_allclose(result.quantiles.loc[[0, 0.05, 0.25, 0.5, 0.75, 0.95]], [-0.25, -0.25, 0.01, 0.01, 0.1, 1])
    shares = result.distribution["share"]
    assert shares[shares > 0].to_dict() == {
        "-30% to -20%": 0.2,
        "within 2%": 0.5,
        "+5% to +10%": 0.2,
        "above +50%": 0.1,
    }
    assert result.segments["change"].to_dict() == pytest.approx({("area", "a"): 12.5 / 350, ("area", "b"): -25 / 225})
    assert "-2.2%" in result.summary() and "-11.1%" in result.summary()


def test_segments_are_the_columns_of_either_tariff():
    data = motor()
    current, proposed = replace(FREQUENCY, terms=["area", "year"]).fit(data).tariff(), FREQUENCY.fit(data).tariff()
    segments = dislocation(data, current, proposed, exposure="years").segments
    assert set(segments.index.get_level_values("column")) == {"area", "year", "age"}
    assert segments.index[0] == ("age", "< 30")
    young = data[data["age"] < 30]
    by_hand = (proposed.predict(young) @ young["years"]) / (current.predict(young) @ young["years"]) - 1
    assert segments["change"].iloc[0] == pytest.approx(by_hand)
    assert_allclose(segments.groupby("column")["share"].sum(), 1)


@pytest.mark.parametrize(("factor", "band"), [(1.1, "+5% to +10%"), (0.9, "-10% to -5%"), (1, "within 2%")])
def test_a_change_on_an_edge_falls_in_one_band(factor, band):
    data = motor()
    result = dislocation(data, "value", data["value"] * factor)
    assert result.distribution.loc[band, "rows"] == len(data)
    assert result.segments.empty and "Largest" not in result.summary()


def test_a_tiny_segment_is_listed_but_not_among_the_movers():
    data = pd.DataFrame({"area": ["tiny"] + ["large"] * 199, "old": 1.0, "new": [3.0] + [1.2] * 199})
    result = dislocation(data, "old", "new", by=["area"])
    assert result.segments.index[0] == ("area", "tiny")
    assert "large" in result.summary() and "tiny" not in result.summary()


def test_unseen_levels_and_bad_rates():
    data = motor()
    tariff = FREQUENCY.fit(data).tariff()
    with pytest.raises(gc.DataError, match="has not seen"):
        dislocation(data.assign(area="Z"), tariff, tariff)
    assert dislocation(data.assign(area="Z"), tariff, tariff, unseen="base").change == 0
    with pytest.raises(gc.DataError, match="a current rate of 0"):
        dislocation(data, lambda frame: np.zeros(len(frame)), tariff)
    with pytest.raises(gc.DataError, match="no rows with exposure"):
        dislocation(data.head(0), tariff, tariff)
