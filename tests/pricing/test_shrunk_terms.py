"""The spec's terms with credibility, against the same terms in the library."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred.pricing.spec.writing import toml_value
from tests.cli.running import fail, succeed, write

pytestmark = pytest.mark.usefixtures("reports")

POLICIES = 'policies = { file = "policies.csv", exposure = "years", count = "claims", amount = "amount" }\n'
AREAS = pd.DataFrame({"postcode": [f"{n:04}" for n in range(30)], "long": 4 + np.arange(30) / 10, "lat": 51.0})


@pytest.fixture(scope="module")
def policies():
    """Young drivers of diesel cars have more claims and larger ones, and claims rise towards the east."""
    random, rows = np.random.default_rng(0), 3_000
    frame = AREAS.iloc[random.integers(0, 28, rows)].reset_index(drop=True)
    frame = frame.assign(age=random.integers(18, 48, rows), size=random.choice(["S", "M", "L"], rows), years=1.0)
    frame["fuel type"] = random.choice(["diesel", "petrol"], rows)
    risky = 1 + 2 * ((frame["age"] < 28) & (frame["fuel type"] == "diesel"))
    frame["claims"] = random.poisson(0.1 * risky * frame["long"])
    return frame.assign(amount=random.gamma(4 * frame["claims"], 100 * risky).round(2))


def rates(folder, policies):
    return gc.load_tariff(folder / "out" / "tariff.json").predict(policies)


@pytest.mark.parametrize("areas", [None, AREAS])
def test_the_entries_are_the_librarys_terms(tmp_path, policies, areas):
    text = f"""{POLICIES}frequency.terms = ["age", "size", "fuel", "postcode", "pair"]
[terms]
age = {{ type = "smooth", edges = 25, jumps = false }}
size = {{ type = "smooth", levels = ["S", "M", "L"] }}
fuel = {{ type = "factor", column = "fuel type", shrink = true }}
postcode = {{ type = "spatial", coordinates = ["long", "lat"]{"" if areas is None else ', areas = "areas.csv"'} }}
pair = {{ type = "interaction", a = "age", b = "fuel", shrink = true }}
"""
    read = policies if areas is None else policies.drop(columns=["long", "lat"])
    assert succeed(*write(tmp_path, text, policies=read, areas=AREAS)).err == ""
    terms = [
        gc.Smooth("age", 25, jumps=False),
        gc.Smooth("size", levels=["S", "M", "L"]),
        gc.Factor("fuel type", shrink=True),
        gc.Spatial("postcode", coordinates=("long", "lat"), areas=areas),
        gc.Interaction("age", "fuel type", shrink=True),
    ]
    fit = gc.GLM("poisson", response="claims", exposure="years", terms=terms).fit(policies)
    quotes = policies[:30].assign(postcode=AREAS["postcode"])
    np.testing.assert_allclose(rates(tmp_path, quotes), fit.predict(quotes), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("age", "frequency", "severity"),
    [
        ({"type": "bands", "edges": [30]}, ["all"], ["all"]),
        ({"type": "smooth"}, ["age", "all"], ["all"]),
        ({"type": "linear"}, ["age", "all"], []),
    ],
)
def test_what_auto_chose_gives_the_same_tariff_when_pasted(tmp_path, policies, age, frequency, severity):
    def spec(document):
        return POLICIES + "\n".join(f"{name} = {toml_value(section)}" for name, section in document.items())

    entries = {"age": age, "all": {"type": "auto", "columns": ["age", "fuel type", "size"]}}
    document = {"terms": entries, "frequency": {"terms": frequency}, "severity": {"terms": severity}}
    printed = succeed(*write(tmp_path, spec(document), policies=policies)).out
    searched = rates(tmp_path, policies)
    assert "Ranking 3 pairs" in printed
    pasted = tomllib.loads(printed[printed.index("# What auto chose") : printed.index("Reconciliation")])
    assert "age:fuel type" in pasted["frequency"]["terms"]
    assert not entries.keys() & pasted["terms"].keys()
    again = succeed(*write(tmp_path, spec(document | pasted | {"terms": entries | pasted["terms"]})))
    assert "Ranking" not in again.out
    np.testing.assert_allclose(rates(tmp_path, policies), searched, rtol=1e-6)


def test_what_auto_chose_among_many_columns_keeps_its_bands_when_pasted(tmp_path, monkeypatch):
    monkeypatch.setattr("glmcred.glm.choosing._WIDE", 100)
    random = np.random.default_rng(1)
    policies = pd.DataFrame(random.normal(size=(2_000, 3)).round(3), columns=list("abc")).assign(years=1.0)
    policies = policies.assign(claims=random.poisson(np.exp(policies["a"] / 2 + policies["b"] / 20)), amount=1.0)
    policies["amount"] = policies["claims"] * 100.0
    text = f'{POLICIES}frequency.terms = ["all"]\nterms.all = {{ type = "auto", columns = ["a", "b", "c"] }}'
    printed = succeed(*write(tmp_path, text, policies=policies)).out
    chosen = tomllib.loads(printed[printed.index("# What auto chose") : printed.index("Reconciliation")])
    assert len(chosen["terms"]["c"]["edges"]) == 9 and len(chosen["terms"]["a"]["edges"]) > 90


@pytest.mark.parametrize(("cluster", "used"), [("", "policy"), ('frequency.cluster = "household"', "household")])
def test_the_policy_is_the_cluster_of_shrunk_tables_where_it_has_periods(tmp_path, cluster, used):
    random, size = np.random.default_rng(0), 1_000
    once = pd.DataFrame({"policy": range(size), "age": random.integers(20, 50, size), "years": 1.0})
    once["household"] = once["policy"] // 2
    risk = np.exp(-once["age"] / 50) * random.gamma(1, 1, size)
    policies = pd.concat([once.assign(year=2020 + number, claims=random.poisson(risk)) for number in range(4)])
    text = f"""
policies = {{ file = "policies.csv", id = "policy", year = "year", exposure = "years", count = "claims" }}
terms.age = {{ type = "smooth" }}
frequency.terms = ["age"]
{cluster}"""
    succeed(*write(tmp_path, text, policies=policies))
    by_rows, by_clusters = (
        gc.GLM("poisson", response="claims", terms=[gc.Smooth("age")], cluster=name).fit(policies).predict(once)
        for name in (None, used)
    )
    np.testing.assert_allclose(rates(tmp_path, once), by_clusters, rtol=1e-6)
    assert np.abs(by_rows / by_clusters - 1).max() > 0.02


def test_a_random_effect_that_suits_only_frequency_does_not_stop_severity(tmp_path):
    policies = pd.DataFrame({"fleet": [f"F{row // 20}" for row in range(3_000)], "years": 1.0})
    policies["claims"] = (policies.index % 40 == 0).astype(int)
    policies["amount"] = policies["claims"] * np.random.default_rng(0).gamma(2, 500, 3_000).round(2)
    text = f'{POLICIES}frequency.terms = ["all"]\nseverity.terms = ["all"]\n'
    assert (
        succeed(*write(tmp_path, text + 'terms.all = { type = "auto", columns = ["fleet"] }', policies=policies)).err
        == ""
    )
    np.testing.assert_allclose(rates(tmp_path, policies), policies["amount"].mean(), rtol=0.01)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('{ type = "auto", columns = ["age", "claims"] }', "'claims'"),
        ('{ type = "auto", columns = ["aeg"] }', "Did you mean 'age'"),
        ('{ type = "spatial", column = "postcode", coordinates = "long" }', "longitude and latitude"),
        ('{ type = "spatial", column = "postcode", coordinates = ["long", "lat"], areas = "no.csv" }', "no file"),
        ('{ type = "smooth", column = "size" }', "levels = "),
    ],
)
def test_a_fault_of_such_an_entry_is_named(tmp_path, policies, entry, message):
    text = f'{POLICIES}frequency.terms = ["it"]\nterms.it = {entry}'
    assert message in fail(*write(tmp_path, text, policies=policies))
