import numpy as np
import pandas as pd
import pytest

from tests.cli.running import fail, run
from tests.pricing.first_spec.running import first_spec, fitted


def kinds(spec):
    return {column: term["type"] for column, term in spec["terms"].items()}


@pytest.mark.slow
def test_a_policy_file_gets_roles_and_terms_that_fit(tmp_path, small, reports):
    spec, _ = first_spec(tmp_path, small.policies)
    roles = {"id": ["policy_id", "year"], "exposure": "years", "count": "claims", "amount": "amount"}
    assert spec["policies"] == {"file": "policies.csv"} | roles
    assert kinds(spec) == {
        **dict.fromkeys(["year", "area", "fuel"], "factor"),
        **dict.fromkeys(["driver_age", "vehicle_age", "sum_insured"], "smooth"),
        **dict.fromkeys(["make", "model", "fleet"], "random"),
    }
    assert spec["terms"]["area"] == {"type": "factor", "shrink": True}
    assert spec["terms"]["model"]["parent"] == "make"
    assert spec["terms"]["year"] == {"type": "factor", "control": True, "base": 2025}
    assert (fitted(tmp_path).predict(small.policies) > 0).all()


@pytest.mark.slow
def test_a_claims_file_is_joined_by_date_and_the_policies_own_claims_are_no_terms(tmp_path, small, reports):
    small.claims.drop(columns="year").rename(columns={"policy_id": "Policy No"}).to_csv(tmp_path / "c.csv", index=False)
    policies = small.policies.drop(columns=["year", "years", "make", "model", "fleet"])
    spec, _ = first_spec(tmp_path, policies, "--claims", tmp_path / "c.csv")
    claims = {"file": "c.csv", "id": "Policy No", "amount": "amount", "date": "date", "claim": "claim_id"}
    assert spec["claims"] == claims
    assert (spec["policies"]["start"], spec["policies"]["end"]) == ("start_date", "end_date")
    assert set(spec["terms"]) == {"area", "fuel", "driver_age", "vehicle_age", "sum_insured"}
    premium = fitted(tmp_path).predict(policies) @ small.policies["years"]
    assert premium == pytest.approx(small.claims["amount"].sum(), rel=1e-4)


def test_awkward_columns_give_a_spec_that_fits(tmp_path, small, reports):
    source, row = small.policies, np.arange(len(small.policies))
    policies = pd.DataFrame(
        {
            "Days on risk": (source["years"] * 365.25).round().astype(int),
            "Schadenanzahl": source["claims"],
            'âge "conducteur"': source["driver_age"].where(row % 7 > 0),
            "young": np.where(row % 7 > 0, np.where(source["driver_age"] < 30, "yes", "no"), "unknown"),
            "postcode": [f"{code:05}" for code in row % 300],
            "rare": np.where((source["claims"] == 0) & (row < 20), "yes", "no"),
            "had one": np.where(source["claims"] > 0, "yes", "no"),
            "Premium": source["sum_insured"] / 50,
            "constant": "x",
            "name": [f"Holder {number}" for number in row],
        }
    )
    spec, _ = first_spec(tmp_path, policies, "--decimal", ",", sep=";", decimal=",", na_rep="NA")
    assert (spec["policies"]["exposure_unit"], spec["policies"]["decimal"]) == ("days", ",")
    assert kinds(spec) == {'âge "conducteur"': "smooth", "young": "factor", "postcode": "random", "rare": "factor"}
    assert "severity" not in spec
    frequency = fitted(tmp_path).predict(policies) @ source["years"]
    assert frequency == pytest.approx(source["claims"].sum(), rel=1e-4)


def test_amounts_without_counts_get_a_pure_premium_model(tmp_path, small, reports):
    spec, _ = first_spec(tmp_path, small.policies[["years", "area", "amount"]])
    assert spec["pure_premium"]["terms"] == ["area"]
    assert fitted(tmp_path).predict(small.policies).nunique() == 6


def test_a_file_without_claims_or_exposure_says_what_is_needed(tmp_path, small):
    spec, result = first_spec(tmp_path, small.policies[["area", "driver_age"]])
    assert kinds(spec) == {"area": "factor", "driver_age": "smooth"}
    assert "--claims" in result.err
    assert "exposure" in result.err
    assert "needs count" in fail("fit", tmp_path / "spec.toml", "--out", tmp_path / "out")


def test_the_latest_of_twelve_periods_is_the_base(tmp_path, small):
    policies = small.policies[["years", "claims"]].assign(period=np.arange(len(small.policies)) % 12 + 1)
    assert first_spec(tmp_path, policies)[0]["terms"]["period"] == {"type": "factor", "control": True, "base": 12}


def test_areas_with_coordinates_become_a_map(tmp_path, small, reports):
    code = np.arange(len(small.policies)) % 40
    policies = small.policies[["years", "claims"]].assign(zip=1000 + code, lat=50 + code % 7 / 9, long=4 + code / 30)
    spec, _ = first_spec(tmp_path, policies)
    assert spec["terms"] == {"zip": {"type": "spatial", "coordinates": ["long", "lat"]}}
    assert fitted(tmp_path).predict(policies) @ policies["years"] == pytest.approx(policies["claims"].sum())


def test_only_an_unedited_spec_is_written_again(tmp_path, small):
    policies = small.policies[["years", "area", "claims", "driver_age"]]
    first_spec(tmp_path, policies)
    command = ("init", tmp_path / "policies.csv", "--out", tmp_path / "spec.toml")
    assert "exists already" in fail(*command)
    assert first_spec(tmp_path, policies, "--exposure", "driver_age")[0]["policies"]["exposure"] == "driver_age"
    assert "Did you mean 'years'" in fail(*command, "--exposure", "year")
    assert "holds no numbers" in fail(*command, "--count", "area")
    edited = (tmp_path / "spec.toml").read_text().replace("poisson", "quasipoisson")
    (tmp_path / "spec.toml").write_text(edited)
    assert "exists already" in fail(*command, "--exposure", "years")
    assert (tmp_path / "spec.toml").read_text() == edited


def test_fit_warns_of_a_leak_that_the_user_adds_to_the_spec(tmp_path, small, reports):
    policies = small.policies[["years", "claims"]].assign(status=np.where(small.policies["claims"] > 0, "open", "none"))
    assert "status is left out: it gives away the claims" in first_spec(tmp_path, policies)[1].out
    spec = (tmp_path / "spec.toml").read_text().replace("terms = []", 'terms = ["status"]')
    (tmp_path / "spec.toml").write_text(spec.replace("[terms]", '[terms]\nstatus = { type = "factor", shrink = true }'))
    result = run("fit", tmp_path / "spec.toml", "--out", tmp_path / "out")
    assert "The term 'status' gives away the response" in result.err


def test_many_numbers_beside_many_levels_get_fewer_bands(tmp_path, small):
    rng, rows = np.random.default_rng(0), len(small.policies)
    numbers = {f"size {place}": rng.integers(20, 90, rows) for place in range(15)}
    policies = small.policies[["years", "claims"]].assign(town=[f"T{row % 1000}" for row in range(rows)], **numbers)
    assert first_spec(tmp_path, policies)[0]["terms"]["size 0"] == {"type": "smooth", "edges": 20}


@pytest.mark.slow
def test_seventy_numbers_give_a_spec_that_fits(tmp_path, small, reports):
    scores = pd.DataFrame(np.random.default_rng(1).normal(size=(400, 70)).round(3)).add_prefix("score_")
    policies = pd.concat([small.policies[["years", "claims"]][:400], scores], axis=1)
    assert len(first_spec(tmp_path, policies, "--exposure", "years")[0]["terms"]) == 70
    assert fitted(tmp_path).predict(policies) @ policies["years"] == pytest.approx(policies["claims"].sum())
