import threading

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred.errors import DataError, GlmcredError, ModelError
from glmcred.pricing.editing import memory
from glmcred.pricing.editing.edits import Edit
from glmcred.pricing.editing.session import CancelledError, Session
from glmcred.workbench.screens import Screens
from tests.cli.running import contents
from tests.pricing.editing.book import HOSTILE, ONE_COVER, SPEC, USE, tables, written

COUNTS = """\
[policies]
file = "policies.csv"
id = "policy"

[claims]
file = "claims.csv"

[terms]
area = { type = "factor", base = "B" }

[frequency]
terms = ["area"]
"""


def opened(folder, spec=SPEC):
    return Session(written(folder, spec), follows_up=False)


def change(session, action, **fields):
    session.change(session.view.revision, Edit(action, **fields))
    return session.view


def override(session, relativity="1.5", **fields):
    return change(session, "override", subject="area", rows=[0], typed={"relativity": relativity}, **fields)


def calls_of(monkeypatch, name):
    calls = []
    function = getattr(memory, name)
    monkeypatch.setattr(memory, name, lambda *arguments: calls.append(arguments) or function(*arguments))
    return calls


def test_the_files_are_read_once_and_only_the_model_that_changed_is_fitted_again(tmp_path, monkeypatch):
    readings, fits = calls_of(monkeypatch, "_read"), calls_of(monkeypatch, "fit_model")
    session = opened(tmp_path)
    assert len(fits) == 4
    override(session, cover="fire")
    change(session, "target", typed={"change": "2"})
    assert len(fits) == 4
    change(session, "term", cover="theft", subject="age", typed={"edges": "40"})
    change(session, "models", cover="fire", typed={"severity.area": ""})
    assert [model.family for model, *_ in fits[4:]] == ["poisson", "gamma"]
    session.go_to(session.view.revision, 0)
    assert (len(readings), len(fits)) == (1, 6)


def test_a_new_column_comes_from_the_files_as_they_were_read(tmp_path, monkeypatch):
    path = written(tmp_path, COUNTS)
    session = Session(path, follows_up=False)
    with monkeypatch.context() as patch:
        for reader in ("data.reader.scan.read_bytes", "pricing.portfolio.sources.checksum"):
            patch.setattr(f"glmcred.{reader}", lambda path: pytest.fail(f"{path} was read again."))
        tariff = change(session, "add", typed={"column": "rooms", "type": "factor", "frequency": "true"}).state.tariff
    session.save(session.view.revision)
    assert "rooms" in tariff.columns
    assert gc.run_spec(path).tariff.differences(tariff).empty


def test_a_new_column_gets_the_checks_of_reading(tmp_path):
    path = written(tmp_path, COUNTS)
    policies = tables()["policies"]
    policies.assign(rooms=policies["rooms"] - 1).to_csv(tmp_path / "policies.csv", index=False)
    session = Session(path, follows_up=False)
    change(session, "add", typed={"column": "rooms", "type": "linear", "frequency": "true"})
    with pytest.raises(DataError, match="0 or below in 'rooms'"):
        change(session, "term", subject="rooms", typed={"log": "true"})


def test_a_change_to_one_cover_leaves_the_other_as_it_was(tmp_path):
    session = opened(tmp_path)
    policies = tables()["policies"]
    before = session.view.state.tariff
    after = change(session, "group", cover="theft", subject=USE, rows=[0, 1]).state.tariff
    assert after.cover("fire").predict(policies).equals(before.cover("fire").predict(policies))
    table = after.cover("theft").relativities().query("term == @USE").set_index("level")["relativity"]
    assert table[HOSTILE] == table["home"] != table["let"]


def test_the_effect_of_an_override_is_that_worked_out_by_hand(tmp_path):
    session = opened(tmp_path, COUNTS)
    comparison = override(session).comparison
    session.complete()
    policies, claims = tables().values()
    policies["n"] = policies["policy"].map(claims["policy"].value_counts()).fillna(0)
    means = policies.groupby("area")["n"].mean()
    in_a = policies["area"] == "A"
    assert comparison.change == pytest.approx(in_a.sum() * (1.5 * means["B"] - means["A"]) / len(claims))
    assert comparison.shares_moved == pytest.approx((in_a.mean(), 0))

    def deviance(rates):
        expected = rates * len(claims) / rates.sum()
        return 2 * (policies["n"] * np.log(policies["n"].clip(lower=1) / expected)).sum()

    model = gc.GLM("poisson", response="n", terms=["area"])
    held_out = gc.review.cross_validate(policies, model).rates
    row = comparison.deviances.loc["", "counts"]
    assert row["before"] == pytest.approx(deviance(held_out))
    assert row["verdict"] == "worse"
    # Each fold's mean claims set its level, and the override stands against the whole book's base.
    level = gc.review.cross_validate(policies, gc.GLM("poisson", response="n")).rates / policies["n"].mean()
    by_hand = deviance(held_out.mask(in_a, 1.5 * means["B"] * level)) - deviance(held_out)
    assert row["difference"] == pytest.approx(by_hand, rel=5e-3)


def test_who_pays_more_is_known_where_the_level_splits_the_rows(tmp_path):
    session = opened(tmp_path, ONE_COVER)
    comparison = change(session, "level", typed={"expenses.variable": "20"}).comparison
    assert comparison.change == pytest.approx(0.25)
    assert comparison.shares_moved == pytest.approx((1, 0))
    np.testing.assert_allclose(comparison.dislocation.changes, 0.25)


def test_a_cancelled_change_that_ends_late_does_not_replace_a_newer_one(tmp_path, monkeypatch):
    session = opened(tmp_path, COUNTS)
    fitting, may_end = threading.Event(), threading.Event()
    fit_model = memory.fit_model

    def held(*arguments):
        fitting.set()
        assert may_end.wait(60)
        return fit_model(*arguments)

    def slow_change():
        with pytest.raises(CancelledError):
            change(session, "term", subject="area", typed={"base": "C"})

    monkeypatch.setattr(memory, "fit_model", held)
    thread = threading.Thread(target=slow_change)
    thread.start()
    assert fitting.wait(60)
    assert session.job.doing == "Fitting frequency"
    with pytest.raises(ModelError, match="still being worked out"):
        override(session)
    session.cancel()
    newer = override(session)
    may_end.set()
    thread.join()
    assert session.view is newer
    with pytest.raises(ModelError, match="another tab"):
        session.go_to(newer.revision - 1, 0)


def test_unsaved_steps_survive_a_crash_and_still_do_not_overwrite_a_changed_file(tmp_path):
    session = opened(tmp_path, COUNTS)
    text = override(session).state.text
    path = session.file.path
    path.write_text(COUNTS + "# A colleague's note.\n", encoding="utf-8")
    again = Session(path, follows_up=False)
    assert (again.view.position, again.view.state.text) == (1, text)
    with pytest.raises(ModelError, match="changed on disk"):
        again.save(again.view.revision)
    assert "colleague" in path.read_text(encoding="utf-8")
    again.save(again.view.revision, over=again.file.on_disk()[1])
    assert path.read_text(encoding="utf-8") == text
    assert sorted(map(str, contents(tmp_path))) == ["claims.csv", "policies.csv", "spec.toml"]


def test_a_save_that_fails_leaves_the_file_and_a_windows_file_keeps_its_line_ends(tmp_path, monkeypatch):
    path = written(tmp_path)
    path.write_bytes(COUNTS.replace("\n", "\r\n").encode())
    session = Session(path, follows_up=False)
    text = override(session).state.text
    before = contents(tmp_path)

    def full_disk(_):
        raise OSError("No space left")

    with monkeypatch.context() as patched:
        patched.setattr("os.fsync", full_disk)
        with pytest.raises(OSError, match="No space"):
            session.save(session.view.revision)
    assert contents(tmp_path) == before
    session.save(session.view.revision)
    assert path.read_bytes() == text.replace("\n", "\r\n").encode()


def test_typed_text_cannot_name_another_file(tmp_path):
    session = opened(tmp_path, COUNTS)
    tables()["policies"].to_csv(tmp_path / "other.csv", index=False)
    for text in (COUNTS.replace("policies.csv", "other.csv"), COUNTS + 'prior = "other.csv"\n'):
        with pytest.raises(ModelError, match=r"reads only the files .* 'other.csv'"):
            change(session, "text", typed={"text": text})


def test_data_that_changes_on_disk_is_named_and_read_again(tmp_path):
    session = opened(tmp_path, COUNTS)
    claims = pd.read_csv(tmp_path / "claims.csv").head(500)
    claims.to_csv(tmp_path / "claims.csv", index=False)
    with pytest.raises(ModelError, match=r"'claims.csv' changed after it was read"):
        session.write(session.view.revision)
    view = change(session, "tables", typed={"loadings": "{ margin = 2 }"})
    assert "'claims.csv' changed on disk" in view.notice
    assert (view.comparison.before.premium, view.state.premium) == pytest.approx((500, 1000))


def test_a_band_that_simplifying_has_widened_is_overridden_whole_and_released_again(tmp_path):
    terms = (
        'age = { type = "bands", edges = [25, 30, 35, 40, 45, 50, 60], missing = true }\n[frequency]\nterms = ["age"]'
    )
    session = opened(tmp_path, COUNTS.partition("[frequency]")[0] + terms + "\n[tariff]\nsimplify = 0.1\n")
    policies = tables()["policies"]
    table = session.view.state.cover("").named_tables["age"]
    assert len(table.labels) < 9
    rows = table.locate(policies)
    text = session.view.state.text
    for row in range(len(table.labels)):
        state = change(session, "override", subject="age", rows=[row], typed={"relativity": "3"}).state
        overridden = state.cover("").named_tables["age"]
        assert ((overridden.rate(policies) == 3) == (rows == row)).all()
        selected = np.flatnonzero(overridden.relativity == 3).tolist()
        assert change(session, "release", subject="age", rows=selected).state.text == text


def test_a_draft_whose_review_fails_still_opens(tmp_path):
    session = opened(tmp_path, COUNTS)
    text = change(session, "text", typed={"text": COUNTS + '[validation]\ngroup = "sex"\nfolds = 5\n'}).state.text
    again = Session(session.file.path, follows_up=False)
    assert again.view.state.text == text
    with pytest.raises(GlmcredError, match=r"\[validation\]"):
        again.complete()
    assert Screens(again.file, again.view.state).screen(again.view, "", {}).forms


def test_a_shrunk_two_way_table_may_be_the_only_term_with_credibility(tmp_path):
    session = opened(tmp_path, ONE_COVER)
    state = change(session, "pair", typed={"a": "area", "b": "age", "frequency": "true"}).state
    assert "area:age" in state.cover("").named_tables
