import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import glmcred as gc
from glmcred.errors import diverted_warnings
from tests.cli.running import fail, succeed, write
from tests.pricing.level import books as developing
from tests.pricing.monitoring.books import SPEC, claims_of, policies_of
from tests.review.browser import opened, shown_pages
from tests.review.portfolios import AWKWARD

COLUMNS = ["cover", "by", "level", "exposure", "actual", "expected", "ratio", "lower", "upper"]


@pytest.fixture(scope="module")
def later():
    policies = policies_of(12_000, 2025, seed=1, town_share=0.3)
    return policies, claims_of(policies, seed=1)


def monitor(sold, policies, claims):
    return gc.monitor(sold / "spec.toml", sold / "out" / "tariff.json", policies, claims)


def test_actual_and_expected_are_the_capped_claims_and_the_cost_without_its_loading(sold, later):
    policies, claims = later
    result = monitor(sold, policies, claims)
    tariff, frequency = (gc.load_tariff(sold / "out" / name) for name in ("tariff.json", "frequency.json"))
    history = pd.read_csv(sold / "claims.csv")["amount"]
    cost = (tariff.predict(policies) - 20) / 1.3 * history.clip(upper=6000).sum() / history.sum()
    rows = policies.assign(
        actual=policies["policy"].map(claims["amount"].clip(upper=6000).groupby(claims["policy"]).sum()).fillna(0),
        expected=cost * policies["years"],
        count_actual=policies["policy"].map(claims["policy"].value_counts()).fillna(0),
        count_expected=frequency.predict(policies) * policies["years"],
        exposure=policies["years"],
    )
    figures = ["exposure", "actual", "expected", "count_actual", "count_expected"]
    table = result.table.set_index(["by", "level"])
    assert list(result.table.columns[:9]) == COLUMNS
    assert_allclose(table.loc["area", figures], rows.groupby("area")[figures].sum())
    assert_allclose(table.loc["age", figures], rows.groupby(np.digitize(rows["age"], [26, 41, 61]))[figures].sum())
    total = table.loc["all", "all"]
    assert_allclose(total[figures].astype(float), rows[figures].sum())
    garwood = stats.gamma.ppf([0.025, 0.975], [len(claims), len(claims) + 1]) / total["count_expected"]
    assert_allclose(total[["count_lower", "count_upper"]].astype(float), garwood, rtol=0.002)
    assert (result.warnings, len(result.alerts), len(result.unrated)) == ([], 0, 0)

    earlier = pd.read_csv(sold / "policies.csv")
    shares = [each.groupby("area")["years"].sum() / each["years"].sum() for each in (earlier, policies)]
    assert_allclose(result.mix.query("by == 'area'")[["then", "now"]].T, shares)


def test_a_drift_in_one_segment_leads_the_console_and_the_report(sold, later, tmp_path):
    policies, _ = later
    claims = claims_of(policies, seed=2, drift=np.where(policies["area"] == "town", 1.2, 1))
    spec = write(tmp_path, SPEC, policies=policies, claims=claims)[1]
    result = succeed("monitor", spec, "--tariff", sold / "out" / "tariff.json", "--out", tmp_path / "out")
    assert "looked at: area town." in result.out
    assert result.err.count("Warning") == result.err.count("Beyond chance: for area town") == 1
    with pytest.warns(gc.GlmcredWarning, match="area town"):
        table = monitor(sold, policies, claims).table
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out" / "monitor.csv"), table, check_dtype=False)
    page = (tmp_path / "out" / "monitor.html").read_text(encoding="utf-8").partition("</section>")[0]
    assert page.index(">area town</a>") < page.index("How the mix has moved")


def test_policies_without_a_rate_are_counted_named_and_left_out(sold, later):
    policies, claims = later
    changed = policies.assign(area=policies["area"].mask(policies.index < 40, "island"))
    changed["age"] = changed["age"].mask(changed.index.isin([39, 40]))
    with pytest.warns(gc.GlmcredWarning, match=r"no rate for 41 policies \(P0 / 2025, .*'island' in 'area'"):
        result = monitor(sold, changed, claims)
    kept = policies.iloc[41:]
    expected = monitor(sold, kept, claims[claims["policy"].isin(kept["policy"])])
    pd.testing.assert_frame_equal(result.table, expected.table)
    assert result.unrated[["policy", "reason", "column"]].iloc[-1].tolist() == ["P40 / 2025", "missing value", "age"]
    assert result.unrated["amount"].sum() == pytest.approx(claims["amount"][claims.index < 41].sum())
    with pytest.raises(gc.DataError, match="a rate for none"):
        monitor(sold, policies.assign(fuel="steam"), claims)


def test_beyond_memory_the_figures_are_the_same(sold, later, tmp_path, beyond_memory, monkeypatch):
    policies, claims = later
    policies = policies.assign(area=policies["area"].mask(policies.index % 1000 == 0, "island")).sort_values("area")
    policies.to_parquet(tmp_path / "policies.parquet", row_group_size=2000)
    with pytest.warns(gc.GlmcredWarning, match="12 policies"):
        in_memory = monitor(sold, tmp_path / "policies.parquet", claims)
    beyond_memory()
    monkeypatch.setattr("glmcred.pricing.monitoring.files._ROWS_OF_A_PART", 2500)
    with pytest.warns(gc.GlmcredWarning, match="12 policies"):
        large = monitor(sold, tmp_path / "policies.parquet", claims)
    assert (large.unrated["row"] == "").all()
    assert sorted(large.unrated["policy"]) == sorted(in_memory.unrated["policy"])
    pd.testing.assert_frame_equal(large.table, in_memory.table)
    pd.testing.assert_frame_equal(large.mix, in_memory.mix)


def test_counts_need_the_frequency_of_the_same_run(sold, later, tmp_path):
    tariff = gc.load_tariff(sold / "out" / "tariff.json")
    assert gc.monitor(sold / "spec.toml", tariff, *later).table["count_expected"].isna().all()
    shutil.copy(sold / "out" / "tariff.xlsx", tmp_path)
    gc.run_spec(sold / "spec.toml", *later).fits["frequency"].tariff().save(tmp_path / "frequency.json")
    with pytest.warns(gc.GlmcredWarning, match="another run"):
        assert gc.monitor(sold / "spec.toml", tmp_path / "tariff.xlsx", *later).table["count_expected"].isna().all()


@pytest.mark.slow
def test_covers_add_up_and_users_text_stays_text(tmp_path):
    policies = policies_of(4000, 2025).assign(**{"<i>use": np.resize(AWKWARD, 4000), "glass": np.arange(4000) % 3 > 0})
    claims = claims_of(policies)
    claims["kind"] = np.where(policies["glass"][claims.index] & (claims["amount"] < 600), "glass", "crash")
    spec = SPEC.replace("cap = 6_000", 'cover = "kind"').replace('["area", "age", "fuel"]', '["<i>use", "age"]')
    spec += """terms."<i>use" = { type = "factor" }
        covers.crash = { claims = ["crash"] }
        covers.glass = { claims = ["glass"], when = "glass" }"""
    command = write(tmp_path, spec, policies=policies, claims=claims)
    succeed(*command)
    succeed("monitor", command[1], "--tariff", tmp_path / "out" / "tariff.json", "--out", tmp_path / "out")
    totals = pd.read_csv(tmp_path / "out" / "monitor.csv").query("by == 'all'").set_index("cover")
    assert_allclose(totals["expected"], [claims["amount"].sum(), *claims.groupby("kind")["amount"].sum()])
    assert_allclose(totals["exposure"], [policies["years"].sum()] * 2 + [policies["years"] @ policies["glass"]])
    with opened(tmp_path / "out" / "monitor.html") as page:
        assert shown_pages(page) == ["summary"]
        for name in ("glass", "<i>use"):
            page.locator("nav a:visible", has_text=name).click()
        assert set(AWKWARD) == set(page.locator("section:visible td:first-child").all_inner_texts())
        assert page.locator("b, i, script").count() == 0
    assert "Tariff report" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    gc.load_tariff(tmp_path / "out" / "tariff.json").cover("crash").save(tmp_path / "crash.json")
    assert "no cover 'glass'" in fail("monitor", command[1], "--tariff", tmp_path / "crash.json", "--out", tmp_path)


@pytest.fixture(scope="module")
def trended(tmp_path_factory):
    """A tariff for 2026 from developed and trended claims, under a cap that takes a fifth of them."""
    folder = tmp_path_factory.mktemp("trended")
    book = developing.simulate(40_000)
    spec = write(folder, developing.spec_of(claims="cap = 3_000"))[1]
    gc.run_spec(spec, book.policies, book.bookings).save(folder)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("first_day", ["2020-01-01", "2025-07-01"])
def test_a_trended_tariff_is_brought_back_to_each_periods_date_and_maturity(trended, tmp_path, first_day):
    """With one year in the files, the development is the tariff's own."""
    book = developing.simulate(40_000, "2026-06-30", seed=1)
    policies = book.policies[book.policies["end"] >= first_day]
    policies = policies.assign(start=policies["start"].clip(lower=pd.Timestamp(first_day)))
    bookings = book.bookings[book.bookings["accident"] >= first_day]
    arguments = trended / "spec.toml", trended / "tariff.json", policies, bookings
    with diverted_warnings(), pytest.raises(gc.DataError, match="as_of is 2025-12-31, and the files have claims after"):
        gc.monitor(*arguments)
    # The last days' claims are not reported yet, of which the ledger may warn.
    with diverted_warnings():
        result = gc.monitor(*arguments, as_of="2026-06-30")
    periods = result.table.query("by == 'period' and level != '2020'")
    assert periods["level"].iloc[-1] == "2026"
    assert_allclose(periods[["ratio", "count_ratio"]], 1, atol=0.06)
    assert len(result.alerts) == 0


def test_given_factors_move_on_with_the_periods_and_later_claims_need_a_later_day(tmp_path):
    policies = pd.DataFrame({"year": [2024, 2025, 2026], "years": 1000, "claims": [100, 80, 0], "amount": 0})
    spec = """
        policies = { file = "policies.csv", year = "year", exposure = "years", count = "claims", as_of = 2025-12-31 }
        frequency.terms = []
        level.development = { counts = { 2025 = 1.25 } }
    """
    command = write(tmp_path, spec, policies=policies.head(2))
    succeed(*command)
    write(tmp_path, spec, policies=policies.assign(claims=[100, 100, 80]))
    monitoring = "monitor", command[1], "--tariff", tmp_path / "out" / "tariff.json", "--out", tmp_path / "later"
    assert "Give the last day of the data with --as-of." in fail(*monitoring)
    assert "--as-of cannot be '31/12/2026'" in fail(*monitoring, "--as-of", "31/12/2026")
    succeed(*monitoring, "--as-of", "2026-12-31")
    table = pd.read_csv(tmp_path / "later" / "monitor.csv").query("by == 'period'")
    assert_allclose(table[["expected", "count_expected"]].T, [[100, 100, 80]] * 2)


def test_the_specs_filter_and_a_derived_column_apply(tmp_path, later):
    policies, claims = later
    spec = SPEC.replace('exposure = "years"', 'exposure = "years", where = "area <> \'hills\'"')
    spec += 'columns.age = "year - born"'
    born = policies.assign(born=policies["year"] - policies["age"]).drop(columns="age")
    path = write(tmp_path, spec)[1]
    table = gc.monitor(path, gc.run_spec(path, born, claims).tariff, born, claims).table.set_index(["by", "level"])
    assert table["exposure"]["all", "all"] == policies.query("area != 'hills'")["years"].sum()
    assert table["ratio"]["all", "all"] == pytest.approx(1)
    assert list(table.loc["age"].index) == ["< 26", "[26, 41)", "[41, 61)", ">= 61"]


def test_a_book_without_claims_is_one_alert_and_a_warning(sold, later):
    policies, claims = later
    with pytest.warns(gc.GlmcredWarning):
        result = monitor(sold, policies.head(500), claims.head(0))
    assert result.alerts[["by", "measure"]].to_numpy().tolist() == [["all", "counts"]]
    assert any("hold no claims" in warning for warning in result.warnings)


def test_a_typed_manual_is_taken_as_exact_and_its_price_for_its_cost_with_a_warning(sold, later, tmp_path):
    (tmp_path / "manual.csv").write_text("factor,level,relativity\nbase rate,,700\nage,18-25,1.6\nage,26-79,1\n")
    policies, claims = later
    with pytest.warns(gc.GlmcredWarning):
        result = gc.monitor(sold / "spec.toml", tmp_path / "manual.csv", policies, claims)
    assert result.table["expected"][0] == pytest.approx(
        700 * np.where(policies["age"] < 26, 1.6, 1) @ policies["years"]
    )
    assert (list(result.alerts["by"]), len(result.mix)) == (["all"], 0)
    assert all(words in " ".join(result.warnings) for words in ("marks no loading as a margin", "no loading 'large"))
