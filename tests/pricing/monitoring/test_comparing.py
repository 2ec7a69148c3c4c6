import re

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import mean_tweedie_deviance

import glmcred as gc
from tests.cli.running import fail, succeed, write
from tests.pricing.monitoring.books import SPEC, claims_of, policies_of


def test_an_edited_tariff_is_set_against_the_fitted_one_on_the_specs_claims(sold, tmp_path):
    policies = policies_of(8000, 2025, seed=3)
    claims = claims_of(policies, seed=3)
    spec = write(tmp_path, SPEC, policies=policies, claims=claims)[1]
    fitted = gc.load_tariff(sold / "out" / "tariff.json")
    edited = fitted.override("area", "town", 0.7)
    edited.save(tmp_path / "edited.xlsx")
    tariffs = sold / "out" / "tariff.json", tmp_path / "edited.xlsx"
    result = succeed("compare", *tariffs, spec, "--out", tmp_path / "both.html", "--by", "year")

    years = policies["years"].to_numpy()
    capped = claims["amount"].clip(upper=6000).groupby(claims["policy"]).sum()
    actual = policies["policy"].map(capped).fillna(0).to_numpy() / years
    costs = [(tariff.predict(policies) - 20).to_numpy() for tariff in (fitted, edited)]
    old, new = (cost * (actual @ years) / (cost @ years) for cost in costs)
    deviances = [
        years.sum() * mean_tweedie_deviance(actual, each, sample_weight=years, power=1.5) for each in (old, new)
    ]
    by_row = 4 * years * (actual * (new**-0.5 - old**-0.5) + new**0.5 - old**0.5)
    resampled = np.random.default_rng(0).choice(by_row, (300, len(by_row))).sum(axis=1)
    found = re.search(r"deviance (\S+), with a standard error of (\S+): the current is better", result.out)
    difference, error = (float(figure.replace(",", "")) for figure in found.groups())
    assert difference == pytest.approx(deviances[1] - deviances[0], abs=0.06)
    assert error == pytest.approx(resampled.std(), rel=0.1)
    change = edited.predict(policies) @ years / (fitted.predict(policies) @ years) - 1
    assert f"The proposed change in level is {change:+.1%}." in result.out
    assert "Double lift, where the rate falls most" in result.out
    first = (tmp_path / "both.html").read_text(encoding="utf-8").partition("</section>")[0]
    assert all(part in first for part in ("the current is better", 'aria-label="Double lift"', "<td>area town</td>"))
    assert "ndicated" not in first


def test_a_tariff_does_not_differ_from_itself_and_a_spec_takes_no_reading_flags(sold, tmp_path):
    policies = policies_of(1000, 2025).assign(last=500.0)
    spec = write(tmp_path, SPEC, policies=policies, claims=claims_of(policies))[1]
    gc.load_tariff(sold / "out" / "tariff.json").limit_change("last", up=0.1).save(tmp_path / "limited.json")
    command = "compare", tmp_path / "limited.json", tmp_path / "limited.json", spec
    out = succeed(*command).out
    assert "change in level is +0.0%" in out and "no clear difference" in out and "new business" not in out
    assert "only --out and --by" in fail(*command, "--exposure", "years")
    assert ".html" in fail(*command, "--out", tmp_path / "rows.csv")


def test_changes_are_those_of_the_book_in_force(sold, tmp_path):
    policies = policies_of(1000, 2025)
    in_force = pd.DataFrame({"area": ["town"], "age": 30, "fuel": "petrol"})
    spec = SPEC + 'current = { file = "none.json", policies = "in_force.csv" }'
    spec = write(tmp_path, spec, policies=policies, claims=claims_of(policies), in_force=in_force)[1]
    fitted = gc.load_tariff(sold / "out" / "tariff.json")
    edited = fitted.override("area", "town", 1.2)
    edited.save(tmp_path / "edited.json")
    out = succeed("compare", sold / "out" / "tariff.json", tmp_path / "edited.json", spec).out
    assert f"level is {(edited.predict(in_force) / fitted.predict(in_force)).item() - 1:+.1%}" in out
