"""A run's tariff, its priors and the current tariff: their columns' names and definitions, and the handover."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmcred as gc
from glmcred.data.axes import Intervals, Levels
from glmcred.tariff.core.tables import GridTable
from tests.cli.running import succeed
from tests.tariff.examples import bands, deriving, factor, points, tariff_of

pytestmark = pytest.mark.filterwarnings("ignore:(.*The indicated change of|The rate rises by more|.*premium at stake)")

AGE = "date_sub('year', born, start)"
POLICIES = pd.DataFrame(
    {
        "area": list("ABC") * 4,
        "fuel_type": ["gas"] * 6 + ["oil"] * 6,
        "born": (["2000-07-01"] * 3 + ["2000-07-02"] * 3) * 2,
        "start": "2025-07-01",
        "value": 150.0,
        "years": 100.0,
    }
)
IS_YOUNG = (POLICIES["born"] > "2000-07-01").to_numpy()
RATES = POLICIES["area"].map({"A": 0.1, "B": 0.15, "C": 0.2}).to_numpy() * np.where(IS_YOUNG, 2, 1)
POLICIES["claims"] = (100 * RATES).round()
SPEC = """policies = { file = "policies.csv", exposure = "years", exposure_unit = "years", count = "claims" }
terms.area = { type = "factor", base = "A" }
terms.age = { type = "bands", edges = [25] }
"""
BY_AGE = deriving(tariff_of(0.1, bands("age", [25], [2.0, 1.0], base=1)), age=AGE)


@pytest.fixture
def folder(tmp_path):
    POLICIES.to_csv(tmp_path / "policies.csv", index=False)
    return tmp_path


def run(folder, text, old=None):
    if old is not None:
        old.save(folder / "old.json")
    (folder / "spec.toml").write_text(SPEC + text, encoding="utf-8")
    return gc.run_spec(folder / "spec.toml")


def rated(folder, tariff, policies):
    tariff.save(folder / "rated.json")
    policies.to_csv(folder / "new.csv", index=False)
    result = succeed("rate", folder / "rated.json", folder / "new.csv", "--out", folder / "rated.csv")
    return pd.read_csv(folder / "rated.csv")["rate"], result.err


def test_a_priors_spelling_of_a_column_is_the_runs(folder):
    old = tariff_of(0.1, factor("Area", {"A": 1, "B": 1.5, "C": 2}), factor("Fuel Type", {"gas": 1, "oil": 1}))
    text = 'frequency = { terms = ["area"], prior = "old.json" }\ntariff.cap.area.upper = 1.6'
    tariff = run(folder, text, old).tariff
    assert tariff.columns == ("area", "fuel_type")
    assert_allclose(tariff.predict(POLICIES[:3]), [0.15, 0.225, 0.24])


def test_the_tariff_derives_the_specs_columns_and_is_rounded(folder):
    text = f'columns.age = "{AGE}"\nfrequency.terms = ["area", "age"]\ntariff.round_rate = 0.04'
    run(folder, text).save(folder / "out")
    tariff = gc.load_tariff(folder / "out" / "tariff.json")
    assert tariff.predict(POLICIES.iloc[[0, 1, 2, 3, 5]]).tolist() == [0.12, 0.16, 0.2, 0.2, 0.4]
    assert_allclose(gc.load_tariff(folder / "out" / "frequency.json").predict(POLICIES), RATES)
    quotes = pd.read_csv(folder / "out" / "test_quotes.csv")
    assert list(quotes) == ["checks", "area", "born", "start", "age", "rate"]
    assert tariff.predict(quotes).tolist() == quotes["rate"].tolist()
    assert set(quotes["area"]) == {"A", "B", "C"}


def test_the_command_derives_a_column_or_takes_the_given_one(folder):
    expected = np.where(IS_YOUNG, 0.2, 0.1)
    for policies in (POLICIES, POLICIES.assign(age=25 - IS_YOUNG), pd.DataFrame({"Age": 25 - IS_YOUNG})):
        rates, messages = rated(folder, BY_AGE, policies)
        assert_allclose(rates, expected)
        assert "derives" not in messages
    rates, messages = rated(folder, BY_AGE, POLICIES.assign(age=25))
    assert_allclose(rates, expected)
    assert "6 rows have a value in 'age' other than the tariff derives" in " ".join(messages.split())


def test_a_manual_is_a_prior_whole(folder):
    old = (BY_AGE * tariff_of(1.0, points("value", {100: 0.5, 200: 1.5}))).with_rounding(0.001)
    result = run(folder, 'frequency = { terms = ["area"], prior = "old.json" }', old)
    result.save(folder / "out")
    tariff = gc.load_tariff(folder / "out" / "tariff.xlsx")
    assert_allclose(tariff.predict(POLICIES), RATES)
    assert_allclose(tariff.predict(POLICIES.assign(value=101)), RATES * 0.51, atol=0.000501)
    assert tariff.predict(POLICIES.assign(value=100.4))[0] == 0.05


@pytest.mark.parametrize("own", ["", 'columns.age = "year(start) - year(born)"\n'], ids=["none", "another"])
def test_the_current_tariff_keeps_its_own_definition(folder, own):
    terms = 'frequency.terms = ["area"]\n'
    result = run(folder, own + terms + 'current.file = "old.json"', BY_AGE)
    result.save(folder / "out")
    assert result.indication["indicated_change"].item() == pytest.approx(RATES.sum() / 1.8 - 1)


def test_a_prior_and_the_spec_must_agree_on_a_definition(folder):
    text = 'columns.age = "year(start) - year(born)"\nfrequency = { terms = ["area"], prior = "old.json" }'
    with pytest.raises(gc.ModelError, match=r"The prior 'old\.json' derives 'age' as date_sub"):
        run(folder, text, BY_AGE)


def test_two_tariffs_are_compared_each_on_its_own_definition(folder):
    BY_AGE.save(folder / "old.json")
    deriving(tariff_of(0.1, bands("age", [25], [2.0, 1.0])), age="year(start) - year(born)").save(folder / "new.json")
    succeed("compare", folder / "old.json", folder / "new.json", folder / "policies.csv", "--out", folder / "both.csv")
    assert_allclose(pd.read_csv(folder / "both.csv")["rate_change"], np.where(IS_YOUNG, -0.5, 0))


@pytest.mark.parametrize("role", ['frequency.terms = ["area"]\ncurrent.file', "frequency.terms = []\nfrequency.prior"])
def test_three_columns_points_and_a_rounding_in_the_rates_in_force(folder, role):
    axes = (Levels("area", ("A", "B", "C")), Intervals("age", (25.0,)), Levels("fuel_type", ("gas", "oil")))
    cube = GridTable(axes, np.repeat([2, 1, 3, 1.5, 4, 2], 2).astype(float), (0, 1, 0))
    old = deriving(tariff_of(0.08, cube, points("value", {100: 0.5, 200: 1.5})), age=AGE).with_rounding(0.01)
    result = run(folder, f'{role} = "old.json"\ntariff.change = 0.25', old)
    result.save(folder / "out")
    assert result.indication["indicated_change"].item() == pytest.approx(0.25)
    assert result.tariff.predict(POLICIES).sum() == pytest.approx(RATES.sum())
