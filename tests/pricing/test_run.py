"""gc.run_spec, against the command and against sums worked by hand."""

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from tests.cli.running import succeed, write

pytestmark = pytest.mark.usefixtures("reports")

FILES = """
[policies]
file = "policies.csv"
id = "policy"
exposure = "years"
[claims]
file = "claims.csv"
amount = "amount"
[terms]
area = { type = "factor" }
"""
FREQUENCY, SEVERITY = '[frequency]\nterms = ["area"]\n', '[severity]\nterms = ["area"]\n'
POLICIES = pd.DataFrame({"policy": range(200), "area": ["A", "B"] * 100, "years": [1, 0.5] * 100})
# Area A has 20 claims of 200 on average in 100 years, and area B 20 of 500 in 50.
CLAIMS = pd.DataFrame({"policy": [*range(40), 999], "amount": [100, 400, 300, 600] * 10 + [77]})
STRAY = "Claims with no policy"


@pytest.fixture
def spec(tmp_path):
    return write(tmp_path, FILES + FREQUENCY + SEVERITY, policies=POLICIES, claims=CLAIMS)[1]


@pytest.mark.parametrize("kind", ["the spec's files", "paths", "lists", "pandas", "polars"])
def test_files_and_frames_give_the_observed_rates(tmp_path, spec, kind, capsys):
    given = {
        "the spec's files": lambda name, frame: None,
        "paths": lambda name, frame: str(tmp_path / f"{name}.csv"),
        "lists": lambda name, frame: [tmp_path / f"{name}.csv"],
        "pandas": lambda name, frame: frame,
        "polars": lambda name, frame: pytest.importorskip("polars").from_pandas(frame),
    }[kind]
    with pytest.warns(gc.GlmcredWarning, match=STRAY) as caught:
        run = gc.run_spec(spec, given("policies", POLICIES), given("claims", CLAIMS))
    assert run.tariff.predict(POLICIES[:2]).tolist() == pytest.approx([40, 200])
    assert run.fits["frequency"].predict(POLICIES[:2]).tolist() == pytest.approx([0.2, 0.4])
    assert run.warnings == [str(each.message) for each in caught]
    assert caught[0].filename == __file__
    assert run.set_aside[["reason", "amount"]].astype({"amount": float}).to_numpy().tolist() == [["no policy", 77]]
    assert run.reconciliation["Claims"]["amount"][["Read", "Used"]].tolist() == [14_077, 14_000]
    assert capsys.readouterr() == ("", "")


def test_save_writes_what_the_command_writes(tmp_path, spec, reports):
    succeed("fit", spec, "--out", tmp_path / "command")
    steps = []
    with pytest.warns(gc.GlmcredWarning, match=STRAY):
        run = gc.run_spec(spec, progress=steps.append)
    assert "Fitting severity" in steps
    run.save(str(tmp_path / "python"))
    names = {path.name for path in (tmp_path / "command").iterdir()}
    assert names == {path.name for path in (tmp_path / "python").iterdir()} >= {"frequency.json", "severity.json"}
    for name in names - {"tariff.xlsx", "report.html"}:
        assert (tmp_path / "command" / name).read_bytes() == (tmp_path / "python" / name).read_bytes()
    assert [list(map(str, report["warnings"])) for report in reports] == [run.warnings, run.warnings]
    assert gc.load_tariff(tmp_path / "python" / "severity.json").predict(POLICIES[:2]).tolist() == pytest.approx(
        [200, 500]
    )


def test_save_spares_the_runs_inputs_from_any_working_folder(tmp_path, monkeypatch):
    write(tmp_path, FILES.replace("policies.csv", "tariff.csv") + FREQUENCY, tariff=POLICIES, claims=CLAIMS[:40])
    monkeypatch.chdir(tmp_path)
    run = gc.run_spec("spec.toml")
    monkeypatch.chdir(tmp_path.parent)
    with pytest.raises(gc.ModelError, match="is an input"):
        run.save(tmp_path)


def test_severity_alone_gives_the_mean_claim(tmp_path):
    result = succeed(*write(tmp_path, FILES + SEVERITY, policies=POLICIES, claims=CLAIMS[:40]))
    assert gc.load_tariff(tmp_path / "out" / "tariff.json").predict(POLICIES[:2]).tolist() == pytest.approx([200, 500])
    assert "a claim. Mean rate 350." in result.out
    assert result.err == ""


def test_a_term_that_gives_away_the_response_is_pointed_out(tmp_path, small):
    policies = small.policies.assign(status=np.where(small.policies.eval("claims > 0 and year < 2025"), "paid", "none"))
    text = 'policies = { exposure = "years", count = "claims" }\nterms.status = { type = "factor" }\n'
    with pytest.warns(gc.GlmcredWarning) as caught:
        gc.run_spec(write(tmp_path, text + 'frequency.terms = ["status"]')[1], policies)
    assert "'status' gives away the response" in str(caught[0].message)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"spec": FILES}, "path of a spec"),
        ({"progress": True}, "such as print"),
        ({"policies": [POLICIES, POLICIES]}, "one frame"),
    ],
)
def test_a_wrong_argument_is_named(spec, arguments, message):
    with pytest.raises(gc.ModelError, match=message):
        gc.run_spec(**{"spec": spec, **arguments})
