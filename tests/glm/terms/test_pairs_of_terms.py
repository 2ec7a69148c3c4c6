"""Every pair of kinds of term, on two columns, on one, crossed and nested: all ways to its rates agree."""

import pickle
from itertools import combinations_with_replacement

import duckdb
import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred.errors import diverted_warnings

KINDS = {
    "factor": lambda x: gc.Factor(x),
    "grouped": lambda x: gc.Factor(x, groups={"low": [1, 2]}),
    "fixed": lambda x: gc.Factor(x, base=1, fixed={3: 0.6}),
    "shrunk": lambda x: gc.Factor(x, shrink=True, groups={"low": [1, 2]}),
    "bands": lambda x: gc.Bands(x, 3),
    # A band for each value, so that a column which the values decide is nested in the bands.
    "monotone": lambda x: gc.Bands(x, [2, 3, 4, 5], monotone="decreasing"),
    "control": lambda x: gc.Bands(x, [3], base=1, control=True),
    "spline": lambda x: gc.Spline(x, 2),
    "smooth": lambda x: gc.Smooth(x),
    "ordered": lambda x: gc.Smooth(x, levels=[1, 2, 3, 4, 5], monotone="decreasing"),
    "linear": lambda x: gc.Linear(x, log=True),
    "shrunk linear": lambda x: gc.Linear(x, shrink=True),
    "random": lambda x: gc.RandomEffect(x),
    "spatial": lambda x: gc.Spatial(x, (f"{x} long", f"{x} lat"), zones=3),
    "auto": lambda x: gc.Auto([x]),
}
CONSTRAINED = ("fixed", "monotone", "ordered", "grouped", "shrunk")
ARRANGEMENTS = ["apart", "one column", "crossed", "crossed and shrunk", "nested", "nested in the data"]


@pytest.fixture(scope="module")
def data():
    random = np.random.default_rng(1)
    frame = pd.DataFrame({"a": random.integers(1, 6, 600), "b": random.integers(1, 6, 600), "years": 20.0})
    frame["c"] = np.array([0, 2, 1, 4, 3, 5])[frame["a"]]
    frame["claims"] = random.poisson(np.exp(0.25 * frame["a"] + random.normal(0, 0.3, (6, 6))[frame["a"], frame["b"]]))
    for column in "abc":
        frame[f"{column} long"], frame[f"{column} lat"] = frame[column] * 0.1, 50 + frame[column] % 2 * 0.1
    return frame


def arranged(first, second, arrangement):
    other = {"one column": "a", "nested in the data": "c"}.get(arrangement, "b")
    terms = [KINDS[first]("a"), KINDS[second](other)]
    if arrangement == "nested":
        terms[1] = gc.RandomEffect("b", parent="a") if second == "random" else terms[1]
    if arrangement.startswith("crossed"):
        terms.append(gc.Interaction("a", "b", shrink=arrangement != "crossed"))
    return terms


def cases():
    """One arrangement for each pair, by lot; and all of them where a random effect may nest."""
    random = np.random.default_rng(2)
    # The constraints that are checked are those of the first.
    for first, second in combinations_with_replacement(sorted(KINDS, key=lambda kind: kind not in CONSTRAINED), 2):
        yield first, second, ARRANGEMENTS[random.choice([0, 1, 2, 3, 5])]
    yield from ((first, "random", "nested") for first in KINDS)
    yield from (("ordered", second, "nested in the data") for second in ("bands", "linear", "control"))


def check(data, first, second, arrangement):
    said = []
    with diverted_warnings(lambda finding: said.append(str(finding))):
        try:
            model = gc.GLM("poisson", response="claims", exposure="years", terms=arranged(first, second, arrangement))
            fit = model.fit(data)
        except gc.ModelError as error:
            assert arrangement != "apart" or first == second == "auto", error
            assert "converge" not in str(error)
            return
        rates = fit.predict(data)
        np.testing.assert_allclose(model.fit(duckdb.from_df(data)).predict(data), rates, rtol=1e-5)
        np.testing.assert_allclose(pickle.loads(pickle.dumps(fit)).predict_interval(data)["rate"], rates)
        if "control" not in (first, second):
            np.testing.assert_allclose(fit.tariff().predict(data), rates, rtol=1e-12)
        if any("offset" in message and "'a" in message for message in said):
            return
        # With the other column held, or following this one where the data nests it.
        rows = data[data["b"] == 1].drop_duplicates("a").set_index("a", drop=False).sort_index()
        along = fit.predict(rows)
    if first == "fixed":
        assert along[3] / along[1] == pytest.approx(0.6, rel=0.03)
    if first in ("monotone", "ordered"):
        assert (np.diff(np.log(along)) < 0.03).all()
    if first in ("grouped", "shrunk") and arrangement.startswith(("apart", "crossed")):
        assert along[1] == pytest.approx(along[2])


@pytest.mark.slow
@pytest.mark.parametrize(("first", "second", "arrangement"), list(cases()))
def test_the_fit_its_tariff_and_duckdb_agree_and_constraints_hold_or_are_reported(data, first, second, arrangement):
    check(data, first, second, arrangement)
