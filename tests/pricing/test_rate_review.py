"""A year's review from a spec: priors, covers, and the way from cost to price. The right values are group totals."""

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred.pricing.portfolio import sources
from tests.cli.running import fail, succeed, write

pytestmark = [
    pytest.mark.usefixtures("reports"),
    pytest.mark.filterwarnings("ignore:(.*The indicated change of|The limits leave|The rate rises by more)"),
]

FILES = """
[policies]
id = "policy"
[terms]
area = { type = "factor", base = "A" }
fuel = { type = "factor" }
[claims]
amount = "amount"
"""
BOTH = '[frequency]\nterms = ["area"]\n[severity]\nterms = ["area"]\n'
COVERS = """cover = "peril"
[covers.damage]
claims = "Damage"
[covers.theft]
claims = ["Theft", "Attempt"]
when = "has_theft"
cap = 1500
loadings = { expenses = 1.5 }
severity = { terms = [] }
frequency = { terms = ["fuel"] }
"""


@pytest.fixture(scope="module")
def policies():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"policy": range(1200), "area": random.choice(list("ABC"), 1200)})
    last = np.where(frame["policy"] % 10 == 0, np.nan, random.uniform(250, 700, 1200).round())
    return frame.assign(fuel=random.choice(["diesel", "petrol"], 1200), has_theft=frame["policy"] % 3 > 0, last=last)


@pytest.fixture(scope="module")
def claims(policies):
    random = np.random.default_rng(1)
    owners = policies.loc[policies.index.repeat(random.poisson(policies["area"].map({"A": 0.3, "B": 0.4, "C": 0.6})))]
    peril = np.where(owners["has_theft"], random.choice(["Damage", "Theft", "Attempt"], len(owners)), "Damage")
    return (
        owners[["policy"]].assign(peril=peril, amount=random.gamma(4, 250, len(owners)).round()).reset_index(drop=True)
    )


@pytest.fixture
def run(tmp_path, policies, claims):
    return lambda text, **given: gc.run_spec(
        write(tmp_path, FILES + text)[1], **{"policies": policies, "claims": claims} | given
    )


def cost(policies, claims, by):
    amounts = policies["policy"].map(claims.groupby("policy")["amount"].sum()).fillna(0)
    return amounts.groupby(policies[by]).transform("mean")


def premium(run, policies):
    total = run.tariff.predict(policies).sum()
    assert list(run.reconciliation.values())[-1]["total"].iloc[-1] == pytest.approx(total)
    return total


def test_each_cover_is_balanced_to_its_own_claims(run, policies, claims, tmp_path):
    result = run(COVERS + BOTH + "[tariff]\nloadings = { expenses = 1.25, profit = 1.1 }")
    assert list(result.fits) == ["damage.frequency", "damage.severity", "theft.frequency", "theft.severity"]
    damage, theft = claims[claims["peril"] == "Damage"], claims[claims["peril"] != "Damage"]
    counts = cost(policies[policies["has_theft"]], theft.assign(amount=1), "fuel").reindex(policies.index, fill_value=0)
    expected = 1.1 * (1.25 * cost(policies, damage, "area") + 1.5 * counts * theft["amount"].mean())
    np.testing.assert_allclose(result.tariff.predict(policies), expected, rtol=1e-6)
    assert premium(result, policies) == pytest.approx(
        1.1 * (1.25 * damage["amount"].sum() + 1.5 * theft["amount"].sum())
    )
    bridge = result.reconciliation["theft: From claims to premium"]["total"]
    assert bridge["Capped at 1,500"] == pytest.approx(theft["amount"].clip(upper=1500).sum())
    result.save(tmp_path / "out")
    own = gc.load_tariff(tmp_path / "out" / "theft.frequency.json").predict(policies[policies["has_theft"]])
    np.testing.assert_allclose(own, counts[policies["has_theft"]], rtol=1e-6)


def test_a_cover_is_compared_with_its_own_premiums(run, policies, claims, tmp_path, reports):
    charged = policies.assign(premium=300.0 * policies["has_theft"])
    run(COVERS.replace('"has_theft"', '"premium"\ncurrent = "premium"') + BOTH, policies=charged).save(tmp_path / "out")
    indicated = 1.5 * claims["amount"][claims["peril"] != "Damage"].sum()
    change = reports[-1]["rate_review"].level["indicated_change"]["theft"]
    assert change == pytest.approx(indicated / charged["premium"].sum() - 1)


def test_covers_from_columns_of_totals(tmp_path, policies, claims):
    totals = claims.assign(theft=claims["peril"] != "Damage").pivot_table("amount", "policy", "theft", ["size", "sum"])
    totals.columns = ["n_damage", "n_theft", "damage", "theft"]
    text = '[policies]\n[terms]\narea = { type = "factor" }\n' + BOTH
    text += "".join(f'[covers.{name}]\ncount = "n_{name}"\namount = "{name}"\n' for name in ("damage", "theft"))
    result = gc.run_spec(write(tmp_path, text)[1], policies.join(totals, on="policy").fillna(0))
    np.testing.assert_allclose(result.tariff.predict(policies), cost(policies, claims, "area"), rtol=1e-6)


def test_fees_then_the_limit_then_the_minimum(run, policies, claims):
    rules = """[tariff]
loadings = { expenses = 1.25 }
fees = { policy = 25 }
limit_change = { column = "last", down = 0.1, up = 0.15 }
minimum = 300
"""
    indicated = 1.25 * cost(policies, claims, "area") + 25
    limited = indicated.clip(0.9 * policies["last"], 1.15 * policies["last"]).clip(lower=300)
    result = run(BOTH + rules)
    np.testing.assert_allclose(result.tariff.predict(policies), limited, rtol=1e-6)
    assert premium(result, policies) < indicated.sum() - 1000
    assert premium(run(BOTH + rules + "rebalance = 600_000"), policies) == pytest.approx(600_000)
    wider = rules.replace("0.15", "0.6") + "rebalance = true"
    assert premium(run(BOTH + wider), policies) == pytest.approx(indicated.sum())
    with pytest.raises((gc.ModelError, gc.DataError), match=r"\[tariff\].*pay at least"):
        run(BOTH + rules + "rebalance = 6_000")


def test_last_years_models_are_corrected_by_the_change_in_level(run, policies, claims, tmp_path, reports):
    rules = "[tariff]\nloadings = { expenses = 1.25 }\nfees = { policy = 10 }\n"
    old = run("cap = 2000\n" + BOTH + rules)
    old.save(tmp_path / "old")
    priors = "".join(f'[{name}]\nprior = "old/{name}.json"\nterms = []\n' for name in ("frequency", "severity"))
    new = run("cap = 2200\n" + priors + rules, claims=claims.assign(amount=1.1 * claims["amount"]))
    np.testing.assert_allclose(new.tariff.predict(policies) - 10, 1.1 * (old.tariff.predict(policies) - 10), rtol=1e-6)
    new.save(tmp_path / "new")
    change = premium(new, policies) / premium(old, policies) - 1
    assert reports[-1]["rate_review"].level["indicated_change"].iloc[-1] == pytest.approx(change)
    assert "SHA-256 of old/frequency.json" in new.tariff.provenance
    with pytest.raises(gc.ModelError, match="is an input"):
        new.save(tmp_path / "old")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("again", "margin", "fee"),
    [("", 1.03**2 * 1.25, 25), ("loadings = { expenses = 1.3 }\nfees = { policy = 30, post = 2 }", 1.03**2 * 1.3, 32)],
)
@pytest.mark.parametrize("cap", ["", "cap = 2000\n"])
def test_a_priors_margins_and_fees_carry_over_or_are_replaced(run, policies, claims, tmp_path, cap, again, margin, fee):
    rules = "trend = { rate = 0.03, years = 2 }\nloadings = { expenses = 1.25 }\nfees = { policy = 25 }\nminimum = 5"
    run(f"cap = 1800\n{BOTH}[tariff]\n{rules}").tariff.save(tmp_path / "old.xlsx")
    new = run(f'{cap}[pure_premium]\npower = 1.5\nprior = "old.xlsx"\nterms = ["fuel"]\n[tariff]\n{again}')
    assert premium(new, policies) == pytest.approx(margin * claims["amount"].sum() + fee * len(policies))
    assert new.tariff._price.minimum == 5


def test_an_unmarked_loading_that_the_spec_gives_again_is_charged_once(run, policies, claims, tmp_path):
    run(BOTH).tariff.with_loading("expenses", 1.4).save(tmp_path / "old.json")
    new = run('[pure_premium]\npower = 1.5\nprior = "old.json"\nterms = []\n[tariff]\nloadings = { expenses = 1.25 }')
    assert premium(new, policies) == pytest.approx(1.25 * claims["amount"].sum())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The models' total")
def test_a_tariff_of_covers_is_the_prior_of_each_cover_or_of_their_sum(run, policies, claims, tmp_path, reports):
    old = run(COVERS + BOTH + "[tariff]\nfees = { policy = 25 }")
    old.tariff.save(tmp_path / "old.json")
    prior = '[pure_premium]\npower = 1.5\nprior = "old.json"\nterms = []\n'
    dearer = claims.assign(amount=claims["amount"] * np.where(claims["peril"] == "Damage", 1.2, 1))
    new = run(COVERS.partition("loadings")[0] + prior, claims=dearer)
    before, after = (each.tariff.breakdown(policies)[["rate_damage", "rate_theft"]] for each in (old, new))
    np.testing.assert_allclose(after, before * [1.2, 1], rtol=1e-6)
    new.save(tmp_path / "new")
    change = premium(new, policies) / premium(old, policies) - 1
    assert reports[-1]["rate_review"].level["indicated_change"].tolist() == pytest.approx([0.2, 0, change], abs=1e-6)
    whole = run(prior)
    np.testing.assert_allclose(whole.tariff.predict(policies), old.tariff.predict(policies), rtol=1e-6)
    whole.save(tmp_path / "whole")


def test_a_prior_that_rates_something_else_is_pointed_out(run, tmp_path):
    run(BOTH).save(tmp_path / "old")
    with pytest.warns(gc.GlmcredWarning, match=r"rates of \[frequency\] are 0.000\d+ times those of its prior"):
        run(BOTH.replace("terms", 'prior = "old/tariff.json"\nterms', 1))


def test_a_column_that_a_priors_limit_needs_is_explained(run, policies, tmp_path):
    run(BOTH).tariff.limit_change("last", up=0.1).save(tmp_path / "old.json")
    with pytest.raises(gc.DataError, match="carries over from a prior"):
        run('[pure_premium]\nprior = "old.json"\nterms = []', policies=policies.drop(columns="last"))


def test_covers_and_limits_beyond_memory_give_the_same_rates(run, policies, claims, tmp_path, monkeypatch):
    rules = '[tariff]\nlimit_change = { column = "last", down = 0.1 }\nrebalance = true'
    in_memory = run(COVERS + BOTH + rules)
    policies.to_parquet(tmp_path / "policies.parquet")
    for limit in ("MOST_VALUES", "MOST_OF_FOLDER"):
        monkeypatch.setattr(sources, limit, 0)
    beyond = run(COVERS + BOTH + rules, policies=tmp_path / "policies.parquet")
    assert "cells of like policies" in " ".join(beyond._result.notes)
    np.testing.assert_allclose(beyond.tariff.predict(policies), in_memory.tariff.predict(policies), rtol=1e-8)


def test_validation_compares_claims_with_a_prior_at_cost(run, tmp_path, reports):
    run(BOTH + "[tariff]\nloadings = { expenses = 2 }\nfees = { policy = 100 }").tariff.save(tmp_path / "old.json")
    for validation in ("", "[validation]\nfolds = 2"):
        run('[pure_premium]\npower = 1.5\nprior = "old.json"\nterms = []\n' + validation).save(tmp_path / "out")
        (result,) = reports[-1]["validation"].values()
        assert result.actual / result.expected == pytest.approx(1, abs=0.03)


def test_the_premiums_charged_or_a_tariff_are_what_the_rates_are_compared_with(tmp_path, policies, claims):
    files = ("--policies", tmp_path / "policies.csv", "--claims", tmp_path / "claims.csv")
    result = succeed(
        *write(tmp_path, FILES + BOTH + '[current]\ncolumn = "last"', policies=policies, claims=claims), *files
    )
    renews = policies["last"].notna()
    change = cost(policies, claims, "area")[renews].sum() / policies["last"].sum() - 1
    assert f"indicated change in level is {change:+.1%}" in result.out
    gc.load_tariff(tmp_path / "out" / "tariff.json").with_loading("more", 1.25).save(tmp_path / "in_force.csv")
    result = succeed(*write(tmp_path, FILES + BOTH + '[current]\nfile = "in_force.csv"'), *files)
    assert "indicated change in level is -20.0%" in result.out
    assert "Relativities" in pd.ExcelFile(tmp_path / "out" / "tariff.xlsx", engine="calamine").sheet_names


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            '[frequency]\nterms = []\nprior = "nowhere.json"',
            "[frequency]: prior is 'nowhere.json', and there is no file",
        ),
        ('[frequency]\nterms = []\nprior = "old.json"', "'C'"),
        (BOTH.replace("terms", 'prior = "old.json"\nterms'), "count twice"),
        (COVERS + BOTH.replace("terms", 'prior = "old.json"\nterms', 1), "a prior of its own"),
        (BOTH + "[current]", "either file"),
        (BOTH + '[current]\ncolumn = "lats"', "Did you mean 'last'"),
        (BOTH + '[tariff]\nlimit_change = { column = "last" }', "down, up or both"),
        (COVERS.replace('"Attempt"', '"Damage"') + BOTH, "charged twice"),
        (COVERS.replace('["fuel"]', '["fule"]') + BOTH, "[covers.theft.frequency] terms has 'fule'"),
        (COVERS.replace("when", "wen") + BOTH, "Did you mean 'when'"),
        (COVERS.replace("covers.theft", 'covers."../theft"') + BOTH, "gives its name to files"),
        (
            '[terms.held]\ntype = "factor"\ncolumn = "fuel"\nfixed = { diesel = 1.1 }\n[terms.all]\ntype = "auto"\n'
            'columns = ["fuel"]\n[frequency]\nterms = ["held"]\n[severity]\nterms = ["all"]',
            "auto adds in [severity] would move",
        ),
        (COVERS, "For the cover 'damage': The spec needs [frequency]"),
    ],
)
def test_a_fault_names_its_place(tmp_path, policies, claims, text, message):
    known = pd.DataFrame({"area": ["A", "B"], "claims": [30, 40]})
    gc.GLM("poisson", response="claims", terms=["area"]).fit(known).tariff().save(tmp_path / "old.json")
    files = ("--policies", tmp_path / "policies.csv", "--claims", tmp_path / "claims.csv")
    assert message in fail(*write(tmp_path, FILES + text, policies=policies, claims=claims), *files)


@pytest.mark.parametrize(
    "rule", ["cap = { power = { upper = 1.2 } }", "override = { power = { 8 = 1.2 } }", "override.bands = { 8 = 1.2 }"]
)
def test_an_adjustment_binds_the_product_of_both_models_tables(tmp_path, policies, claims, rule):
    policies = policies.assign(power=policies["area"].map({"A": 4, "B": 6, "C": 8}))
    dearer = claims["policy"].isin(policies["policy"][policies["power"] == 8])
    text = FILES.replace("[terms]", '[terms]\npower = { type = "factor", base = 4 }')
    text = text.replace("[terms]", '[terms]\nbands = { type = "bands", column = "power", edges = [7], base = 4 }')
    text += f'[frequency]\nterms = ["power"]\n[severity]\nterms = ["bands"]\n[tariff]\n{rule}'
    run = gc.run_spec(write(tmp_path, text)[1], policies, claims.assign(amount=claims["amount"] * (1 + dearer / 2)))
    rates = run.tariff.predict(pd.DataFrame({"power": [8, 4]}))
    assert rates[0] / rates[1] == pytest.approx(1.2)


@pytest.mark.filterwarnings("ignore:The models' total")
def test_a_severity_that_rests_on_one_claim_is_pointed_out(run, policies, claims):
    island = pd.DataFrame({"policy": range(2000, 2010), "area": "island"})
    claims = pd.concat([claims, pd.DataFrame({"policy": [2000], "amount": 12_000.0})])
    with pytest.warns(gc.GlmcredWarning, match="Severity.*island"):
        run(
            '[frequency]\nterms = []\n[severity]\nterms = ["area"]',
            policies=pd.concat([policies, island]),
            claims=claims,
        )


def test_a_specs_margins_survive_a_refit_and_experience_rating(run, policies, claims):
    """The large-claim loading is a cost, and with `inflation` so is the trend."""
    current = run(f"cap = 2000\n{BOTH}[tariff]\ntrend = {{ rate = 0.03, years = 2 }}\nloadings = {{ expenses = 1.25 }}")
    amounts = policies["policy"].map(claims.groupby("policy")["amount"].sum()).fillna(0)
    history = policies.assign(amount=amounts, fleet=policies["policy"] % 12, year=2024)
    common = {"response": "amount", "prior": current.tariff}
    refitted = gc.GLM("quasipoisson", terms=["fleet"], **common).fit(history)
    rated = gc.credibility.experience_rating(history, group="fleet", kappa=50_000, **common)
    inflated = gc.credibility.experience_rating(
        history, group="fleet", period="year", inflation={2024: 1.1}, kappa=50_000, **common
    )
    for result, margin in ((refitted, 1.03**2 * 1.25), (rated, 1.03**2 * 1.25), (inflated, 1.1 * 1.25)):
        assert result.tariff().predict(history).sum() == pytest.approx(margin * amounts.sum())
