import re

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred.pricing.demo.simulation import simulate
from tests.cli.running import contents, fail, succeed, write
from tests.pricing.banded import SPEC

pytestmark = pytest.mark.slow


def test_the_demo_runs_twice_and_spares_what_the_user_edited(tmp_path, request):
    result = succeed("demo", tmp_path)
    assert result.err == ""
    assert result.out.splitlines()[-1].startswith("  glmcred workbench ")
    policies, claims = pd.read_csv(tmp_path / "policies.csv"), pd.read_csv(tmp_path / "claims.csv")
    rates = gc.load_tariff(tmp_path / "tariff.xlsx").predict(policies)
    assert rates @ policies["years"] == pytest.approx(claims["amount"].sum(), rel=1e-12)
    assert f"{claims['amount'].sum():,.2f}" in (tmp_path / "report.html").read_text(encoding="utf-8")
    fleets = [line.split() for line in result.out.splitlines() if re.match(r" *F\d{3} ", line)]
    _, observed, a_priori, credibility, closed, solved = np.array([row[1:] for row in fleets], dtype=float).T
    assert len(fleets) == 10
    assert closed.tolist() == solved.tolist()
    totals = policies.groupby("fleet")[["claims", "years"]].sum().loc[[row[0] for row in fleets]]
    np.testing.assert_allclose(observed, 100 * totals["claims"] / totals["years"], atol=0.005)
    # The credibilities are printed to two decimals.
    np.testing.assert_allclose(closed, credibility * observed + (1 - credibility) * a_priori, atol=0.06)

    request.getfixturevalue("reports")
    first = (tmp_path / "tariff.csv").read_bytes()
    succeed("demo", tmp_path)
    assert (tmp_path / "tariff.csv").read_bytes() == first
    (tmp_path / "tariff.csv").write_bytes(first + b"\n")
    before = contents(tmp_path)
    assert "'tariff.csv'" in fail("demo", tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["policies.csv", "spec.toml", "report.html"])
def test_the_demo_does_not_overwrite_a_users_file(tmp_path, name):
    (tmp_path / name).write_bytes(b"mine")
    assert name in fail("demo", tmp_path)
    assert list(contents(tmp_path).values()) == [b"mine"]


def test_the_demos_spec_covers_the_true_relativities_at_about_the_nominal_rate(tmp_path, reports):
    found = []
    for seed in range(8):
        policies, claims, truth = simulate(8_000, seed)
        policies.to_parquet(tmp_path / "policies.parquet")
        spec = SPEC.replace("policies.csv", "policies.parquet").partition("[validation]")[0]
        succeed(*write(tmp_path, spec, claims=claims))
        for part, fit in reports[-1]["fits"].items():
            found.append(fit.relativities().assign(part=part.lower()).merge(truth, on=["part", "term", "level"]))
    table = pd.concat(found).query("status != 'base'")
    covered = table["relativity_y"].between(table["lower"], table["upper"])
    random = table["term"].isin(["make", "model"])
    # 8 portfolios of 23 free relativities: three standard errors of a share of 95% are 0.048.
    assert (~random).sum() == 8 * 23
    assert 0.90 <= covered[~random].mean() <= 0.995
    assert 0.90 <= covered[random].mean() <= 0.98


def _comma(frame, path):
    frame.rename(columns=lambda name: f" {name.upper()} ").to_csv(
        path, sep=";", decimal=",", index=False, encoding="utf-16"
    )


def _titled_workbook(frame, path):
    with pd.ExcelWriter(path, engine="xlsxwriter") as workbook:
        frame.to_excel(workbook, sheet_name="extract", startrow=2, index=False)
        workbook.sheets["extract"].write(0, 0, "Motor extract")


def _totalled(frame, path):
    totals = frame.select_dtypes("float").sum().to_frame().T.assign(policy_id="Total")
    pd.concat([frame.astype(object), totals]).to_csv(path, sep="\t", index=False, lineterminator="\r\n")


SAVED = {
    "comma.csv": _comma,
    "titled.xlsx": _titled_workbook,
    "totalled.tsv.gz": _totalled,
    "shuffled.parquet": lambda frame, path: (
        frame.sample(frac=1, random_state=0).astype({"year": float}).to_parquet(path)
    ),
}


@pytest.mark.parametrize("name", [*SAVED, "dates"])
def test_the_files_saved_in_another_way_give_the_same_tariff(tmp_path, reports, name):
    policies, claims, _ = simulate(1_200, seed=2)
    spec = SPEC.partition("[validation]")[0].replace("[21, 26", "[26")
    arguments = write(tmp_path, spec, policies=policies, claims=claims)
    succeed(*arguments)
    clean = gc.load_tariff(tmp_path / "out" / "tariff.json").predict(policies)
    if name == "dates":
        spec = spec.replace('exposure = "years"', 'start = "start_date"\nend = "end_date"').replace(', "year"]', "]")
        claims = claims.assign(date=pd.to_datetime(claims["date"]).dt.strftime("%d/%m/%Y"))
        succeed(*write(tmp_path, spec.replace("cap =", 'date = "date"\ncap ='), claims=claims))
    else:
        SAVED[name](policies, tmp_path / f"p-{name}")
        SAVED[name](claims, tmp_path / f"c-{name}")
        succeed(*arguments, "--policies", tmp_path / f"p-{name}", "--claims", tmp_path / f"c-{name}")
    # The file's years are rounded to six decimals.
    tolerance = 1e-5 if name == "dates" else 1e-8
    np.testing.assert_allclose(
        gc.load_tariff(tmp_path / "out" / "tariff.json").predict(policies), clean, rtol=tolerance
    )
