"""A plan's JSON opens for good, and a damaged one is refused by name."""

import json
import math
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmcred as gc
from glmcred.credibility import Plan, load_plan

STORED = Path(__file__).with_name("stored")
COUNTS = {"group": "fleet", "period": "year", "prior": "expected", "response": "claims"}
RUN = pd.DataFrame({"fleet": "a", "year": [2023, 2024], "expected": 10.0, "claims": [20, 15], "area": ["A", "B"]})


@pytest.mark.parametrize("folder", sorted(STORED.glob("version_*")), ids=lambda folder: folder.name)
def test_stored_plans_give_their_modifications(folder):
    for name, quote in json.loads((folder / "quotes.json").read_text(encoding="utf-8")).items():
        claims = quote["claims"] and pd.DataFrame(quote["claims"])
        rating = load_plan(folder / name).rate(
            pd.DataFrame(quote["loss_run"]), claims=claims, as_of=quote["as_of"], last=quote["last"]
        )
        for column in ("modification", "upper", "rate"):
            assert_allclose(rating.table[column], pd.Series(quote[column], dtype=float), rtol=1e-12)


@pytest.mark.parametrize(
    "rules",
    [
        {"kappa": math.inf, "ceiling": math.inf},
        {"group": ["fleet", 'é "x"'], "limit_change": (None, 0.2), "weights": [1, 0]},
        {"inflation": {"01": 1.1, 2023.5: 1.2, pd.Timestamp("2024-01-01"): 1}, "development": {"23/24": 1.5}},
        {"prior": None, "response": None, "ratio": "claims", "period": None},
    ],
)
def test_a_plan_comes_back_as_it_was(rules, tmp_path):
    plan = Plan(**{**COUNTS, "kappa": 10, **rules})
    plan.save(tmp_path / "plan.json")
    assert load_plan(str(tmp_path / "plan.json")) == plan


def test_a_fit_is_stored_as_its_tariff_and_a_function_not_at_all(tmp_path):
    fit = gc.GLM("poisson", response="claims", terms=["area"]).fit(RUN)
    plan = Plan(**{**COUNTS, "prior": fit}, kappa=10)
    plan.save(tmp_path / "plan.json")
    run = RUN.assign(claims=[3, 4])
    assert_allclose(load_plan(tmp_path / "plan.json").rate(run, as_of=2024).table["modification"], 17 / 45)
    with pytest.warns(gc.GlmcredWarning, match="does not hold it"):
        Plan(**{**COUNTS, "prior": lambda frame: frame["expected"]}, kappa=10).save(tmp_path / "plan.json")
    with pytest.raises(gc.ModelError, match="holds no prior"):
        load_plan(tmp_path / "plan.json").rate(RUN, as_of=2024)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version 2, which is newer"),
        ({"version": "1"}, "has no version"),
        ({"format": "glmcred tariff"}, "is not a plan"),
        ({"collective": ...}, "lacks 'collective'"),
        ({"celing": 2}, "'celing' is unknown. Did you mean 'ceiling'"),
        ({"kappa": -1}, "kappa must be a number of at least 0"),
        ({"kappa": 1e-320, "within_variance": 2}, "within_variance over kappa must be a finite number"),
        ({"kappa": None}, "lacks kappa"),
        ({"off_balance": math.nan}, "off_balance must be a number"),
        ({"period": 5}, "period must be the name of a column"),
        ({"inflation": [[2023, 1], [2023, 2]]}, "gives a key twice"),
        ({"inflation": [1, 2]}, "list of pairs"),
        ({"weights": [1] * 10_001}, "limit for a plan file is 10,000"),
        ({"prior": {"format": "glmcred tariff", "version": 1}}, "lacks the field 'covers'"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(change, message, tmp_path):
    path = tmp_path / "plan.json"
    Plan(**COUNTS, kappa=10).save(path)
    record = json.loads(path.read_text(encoding="utf-8")) | change
    path.write_text(json.dumps({name: value for name, value in record.items() if value is not ...}), encoding="utf-8")
    with pytest.raises(gc.DataError, match=f"'plan.json'.*{message}"):
        load_plan(path)


def test_paths_that_hold_no_plan_are_refused(tmp_path):
    (tmp_path / "cut.json").write_text('{"format": "glmcred plan", "ver', encoding="utf-8")
    for name, message in {"cut.json": "not valid JSON", "absent.json": "cannot be read", "": "is a folder"}.items():
        with pytest.raises(gc.DataError, match=message):
            load_plan(tmp_path / name)
    for name, message in {"plan.xlsx": "does not end in .json", "absent/plan.json": "no folder"}.items():
        with pytest.raises(gc.ModelError, match=message):
            Plan(**COUNTS, kappa=10).save(tmp_path / name)
