"""Whatever is done in the workbench, `glmcred fit` on the saved spec gives its tariff."""

import random

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred.errors import GlmcredError, diverted_warnings
from glmcred.pricing.editing.edits import ACTIONS, Edit
from glmcred.pricing.editing.session import Session
from glmcred.workbench.rendering import parts_of
from glmcred.workbench.screens import Screens
from tests.cli.running import succeed
from tests.pricing.editing.book import HOSTILE, ONE_COVER, SPEC, written

LEVEL = "\n[level]\neffective = 2025-01-01\ntrend = 0.04\nexpenses = { variable = 0.2, fixed = 15 }\n"
SPECS = {
    "covers": SPEC,
    "prior": ONE_COVER.replace("[frequency]\n", '[frequency]\nprior = "last/frequency.json"\n').replace("45", "50")
    + LEVEL,
}
TYPED = {
    "target": [{"change": "3"}, {"change": ""}, {"minimum": "700"}, {"limit_change.up": "20"}, {"round_rate": "0.05"}],
    "tables": [{"simplify": "5"}, {"round": "2"}, {"loadings": "{ margin = 1.1 }"}, {"fees": "{ policy = 12 }"}],
    "cover": [{"change": "-4"}, {"loadings": "{ reinsurance = 1.05 }"}],
    "level": [{"large_claims": "1.1"}, {"credibility": "0.7"}, {"effective": "2025-07-01", "trend.frequency": "2"}],
    "cap": [{"upper": "1.3"}, {"lower": "0.9"}, {"upper": ""}],
    "models": [{"severity.age": "true"}, {"severity.area": ""}, {"frequency.sex": ""}, {"frequency.area": ""}],
    "term": [{"shrink": "true"}, {"type": "smooth"}, {"type": "random"}, {"edges": "35, 55"}, {"control": "true"}],
    "add": [{"column": column, "frequency": "true"} for column in ("alarm", "rooms", "town")],
    "pair": [{"a": "area", "b": "age", "frequency": "true"}],
    "override": [{"relativity": "1.15"}, {"relativity": "0.8"}, {"relativity": "-1"}],
    "fix": [{"relativity": "1.25"}],
    "base": [{}],
    "group": [{}, {"name": HOSTILE}],
    "release": [{}],
}


def random_edit(dice, state, action):
    cover = dice.choice(list(state.spec.by_cover))
    tables = state.cover(cover).named_tables
    subject = dice.choice(state.listed(cover) if action == "term" else list(tables))
    first = dice.randrange(3)
    rows = [first] if action == "base" else [first, first + 1]
    reason = dice.choice(["", "Agreed in committee", f"{HOSTILE}\n[tariff]\nminimum = 9999"])
    if action in ("target", "tables"):
        return Edit(action, typed=dice.choice(TYPED[action]), reason=reason)
    return Edit(action, cover, dice.random() < 0.3, subject, rows, dice.choice(TYPED[action]), reason)


@pytest.mark.slow
@pytest.mark.usefixtures("reports")
@pytest.mark.parametrize(("name", "seed"), [("covers", 1), ("prior", 2)])
def test_fit_on_the_saved_spec_gives_the_workbenchs_tariff(tmp_path, name, seed):
    if name == "prior":
        succeed("fit", written(tmp_path, ONE_COVER), "--out", tmp_path / "last")
    path = written(tmp_path, SPECS[name])
    policies = pd.read_csv(tmp_path / "policies.csv")
    dice = random.Random(seed)
    session = Session(path, follows_up=False)
    screens = Screens(session.file, session.view.state)
    for action in dice.sample([*ACTIONS, "undo", "undo"], len(ACTIONS) + 2):
        view = session.view
        try:
            if action == "undo":
                session.go_to(view.revision, view.position - 1)
            else:
                session.change(view.revision, random_edit(dice, view.state, action))
        except GlmcredError:
            assert session.view is view
    session.save(session.view.revision)
    succeed("fit", path, "--out", tmp_path / "out")
    fitted = gc.load_tariff(tmp_path / "out" / "tariff.json")
    own = session.view.state.tariff
    with diverted_warnings():
        np.testing.assert_allclose(own.predict(policies), fitted.predict(policies), rtol=1e-9)
    np.testing.assert_allclose(own.relativities()["relativity"], fitted.relativities()["relativity"], rtol=1e-9)
    assert session.view.revision >= 8
    comments = [line[line.index("# ") :] for line in SPEC.splitlines() if "# " in line and "always" not in line]
    places = [path.read_text(encoding="utf-8").index(comment) for comment in comments]
    assert places == sorted(places)
    assert session.view.state.spec.tariff.minimum != 9999

    session.complete()
    with diverted_warnings():
        screens.screen(session.view, "", {})
        for page in [each for parent in screens.outline for each in parent.with_subpages()]:
            parts = parts_of(session.view, screens.screen(session.view, page.id, {}), screens, is_working=False)
            assert parts["page"] == page.id
            assert not any(tag in html for html in parts["html"].values() for tag in ("<img", "<i "))
