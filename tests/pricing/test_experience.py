"""`glmcred experience` reads what `fit` reads, and keeps a tariff's margins."""

import re
import subprocess
from pathlib import Path
from shlex import split

import pandas as pd
import pytest

import glmcred as gc
from glmcred.errors import diverted_warnings
from glmcred.review.validation.backtest import backtest
from tests.cli.running import fail, run, succeed
from tests.credibility.loss_runs import COLUMNS, RULES, portfolio
from tests.support import program

HISTORY = pd.DataFrame(
    {
        "policy": [1, 1, 2, 3],
        "fleet": ["x", "x", "x", "y"],
        "year": [2022, 2023, 2023, 2023],
        "start": ["2022-01-01", "2023-01-01", "2023-01-01", "2023-01-01"],
        "end": ["2022-12-31", "2023-12-31", "2023-12-31", "2023-12-31"],
        "days": 365,
        "cost": [100, 0, 200, 500],
    }
)
YEARS = 4 * 365 / 365.25
COMMAND = "experience history.csv --group fleet --response cost --kappa 400 --within-variance 1 --out out "
IN_DAYS = "--exposure days --exposure-unit days "


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    HISTORY.to_csv("history.csv", index=False)


def rate(flags):
    result = succeed(*split(COMMAND + flags))
    return pd.read_csv("out/experience.csv"), result.err


def premium():
    return gc.load_tariff("out/tariff.json").predict(HISTORY).sum() * YEARS / 4


@pytest.mark.parametrize("exposure", [IN_DAYS, "--start start --end end"])
def test_without_existing_rates_the_prior_is_the_mean_rate_for_a_year(exposure):
    table, said = rate(exposure + " --collective 1")
    assert table["prior_rate"].tolist() == pytest.approx([800 / YEARS] * 2)
    # (claims + kappa) / (expected + kappa)
    assert table["modification"].tolist() == pytest.approx([700 / 1000, 900 / 600])
    assert said == ""


def test_the_mean_is_in_todays_money():
    table, _ = rate(IN_DAYS + "--period year --inflation 2022=3 --inflation 2023=1")
    assert table["expected"].sum() == pytest.approx(1000)
    assert premium() == pytest.approx(1000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "expected"), [("", 800), ("--period year --inflation 2022=1.1 --inflation 2023=1.1", 880)]
)
def test_margins_and_fees_stay_on_top_and_inflation_takes_the_place_of_the_trend(flags, expected):
    costs = gc.GLM("quasipoisson", response="cost", exposure="years", terms=[]).fit(HISTORY.assign(years=YEARS / 4))
    tariff = costs.tariff().with_loading("trend", 1.1, margin=True).with_loading("expenses", 1.25, margin=True)
    tariff.with_fee("policy", 10).save("current.json")
    table, said = rate(IN_DAYS + "--tariff current.json " + flags)
    assert table["expected"].sum() == pytest.approx(expected)
    assert premium() == pytest.approx(800 * 1.1 * 1.25 + 10 * YEARS)
    assert said == ""
    costs.tariff().with_loading("commission", 1.05).save("unmarked.json")
    assert "commission" in rate(IN_DAYS + "--tariff unmarked.json")[1]


@pytest.mark.slow
@pytest.mark.parametrize("totals", [None, [70, 0, 200, 500]])
@pytest.mark.parametrize("flags", ["", "--id policy --start start --end end --date date"])
def test_negative_claims_and_claims_without_a_row_are_set_aside(flags, totals):
    (HISTORY.assign(cost=totals) if totals else HISTORY.drop(columns="cost")).to_csv("history.csv", index=False)
    rows = ["1,x,2022-03-01,100", "1,x,2022-04-01,-30", "2,x,2023-03-01,200", "3,y,2023-12-31,500", "9,z,2023-05-01,7"]
    Path("claims.csv").write_text("\n".join(["policy,fleet,date,cost", *rows]), encoding="utf-8")
    table, said = rate(IN_DAYS + "--claims claims.csv " + flags)
    assert table["actual"].tolist() == [300, 500]
    assert said.count("Warning") == 2 and "[" not in said
    assert pd.read_csv("out/set_aside.csv")["line"].tolist() == [3, 6]


def test_faults_name_the_flags_that_get_past_them():
    HISTORY.assign(days=[365, 365, -1, 365]).drop(columns="cost").to_csv("history.csv", index=False)
    Path("claims.csv").write_text("policy,no,cost\n1,a,100\n3,b,400\n3,b,300\n", encoding="utf-8")
    flags = IN_DAYS + "--claims claims.csv --id policy --claim no --cap 500 --share-below-cap 1 --collective 1 "
    message = fail(*split(COMMAND + flags))
    assert all(words in message for words in ("--bad-rows set_aside", "--repeated set_aside", "--date", "(line 4)"))
    table, _ = rate(flags + "--bad-rows set_aside --repeated set_aside")
    assert table[["fleet", "actual", "excess"]].to_numpy().tolist() == [["y", 500, 200]]
    assert run(*split(COMMAND + "--start start")).status == 2


def test_a_history_without_claims_is_rated_against_given_rates():
    HISTORY.assign(cost=0, old=100).to_csv("history.csv", index=False)
    Path("claims.csv").write_text("fleet,cost\n", encoding="utf-8")
    table, _ = rate("--prior old --collective 1 --claims claims.csv")
    assert table["modification"].tolist() == pytest.approx([400 / 700, 400 / 500])
    assert "no mean" in fail(*split(COMMAND))


def test_unseen_levels_take_the_base_level_on_request():
    fitted = pd.DataFrame({"year": [2022, 2021], "cost": [150, 300]})
    gc.GLM("quasipoisson", response="cost", terms=[gc.Factor("year", base=2021)]).fit(fitted).tariff().save("old.json")
    assert "--unseen base" in fail(*split(COMMAND + "--tariff old.json"))
    table, said = rate("--tariff old.json --unseen base")
    assert table["expected"].tolist() == pytest.approx([750, 300])
    assert "Unseen in 'year': 3 of 4 rows" in said


@pytest.mark.parametrize("key", ["", "--id policy"])
def test_a_claims_date_picks_its_year(key):
    HISTORY.drop(columns="cost").to_csv("history.csv", index=False)
    rows = ["1,x,2022-12-31,100", "2,x,2023-01-01,200", "3,y,2023-12-31,500", "3,y,2022-12-31,7"]
    Path("claims.csv").write_text("\n".join(["policy,fleet,date,cost", *rows]), encoding="utf-8")
    flags = f"{IN_DAYS} --claims claims.csv --date date {key} "
    table, said = rate(flags + "--period year --inflation 2022=3 --inflation 2023=1")
    assert table["actual"].tolist() == [500, 500]
    assert "a date outside every period" in said
    assert "--period" in fail(*split(COMMAND + flags))


@pytest.fixture
def renewal():
    """A portfolio's files as of 2022 and 2023, with fleets whose names have leading zeros, and last year's rating."""
    history, claims = (frame.assign(fleet=frame["fleet"].map("{:03}".format)) for frame in portfolio(size=60))
    for year in (2022, 2023):
        history[history["year"] <= year].to_csv(f"history{year}.csv", index=False)
        claims[claims["year"] <= year].to_csv(f"claims{year}.csv", index=False)
    return history, claims


ESTIMATE = "experience history2022.csv --claims claims2022.csv --group fleet --period year --response amount "
ESTIMATE += "--exposure years --prior rate --out last "
RENEW = "experience history2023.csv --claims claims2023.csv --plan last/plan.json --as-of 2023 --out out "


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "rules"),
    [
        (
            "--cap cap --floor floor --ceiling ceiling --development factor --limit-change 0.1,none",
            {**RULES["by column"], "limit_change": (0.1, None)},
        ),
        (
            "--split 1500 --primary-share 0.5 --excess-weight 0.3 --weights 1,0.5",
            {"split": 1500, "primary_share": 0.5, "excess_weight": 0.3, "weights": [1, 0.5]},
        ),
    ],
)
def test_a_saved_plan_renews_as_python_does_and_bridges_from_the_last_folder(renewal, flags, rules):
    history, claims = renewal
    succeed(*split(ESTIMATE + flags))
    succeed(*split(RENEW + "--last last"))
    with diverted_warnings():
        last = gc.credibility.experience_rating(
            history.query("year < 2023"), **COLUMNS, claims=claims.query("year < 2023"), **rules
        )
    quote = last.plan.rate(history, claims=claims, as_of=2023, last=last)
    for name, table in {"experience": quote.table, "bridge": quote.bridge(last)}.items():
        written = pd.read_csv(f"out/{name}.csv", dtype={"fleet": str}, index_col="fleet")
        pd.testing.assert_frame_equal(written, table, rtol=1e-12, check_dtype=False, check_index_type=False)
    assert gc.load_tariff("out/tariff.json").predict(history).tolist() == pytest.approx(quote.predict(history).tolist())

    succeed(*split(RENEW + "--last last/experience.csv"))
    assert pd.read_csv("out/experience.csv")["modification"].tolist() == pytest.approx(
        quote.table["modification"].tolist()
    )
    assert not Path("out/bridge.csv").exists()


def test_the_backtest_chooses_the_plan(renewal):
    history, claims = renewal
    flags = "--backtest --cap none --cap 3000 --decay 1 --decay 0.5"
    result = succeed(*split(ESTIMATE.replace("2022", "2023") + flags))
    table = backtest(history, **COLUMNS, claims=claims, cap=[None, 3000], decay=[1, 0.5])
    assert pd.read_csv("last/backtest.csv")["deviance"].tolist() == pytest.approx(table["deviance"].tolist())
    plan = gc.credibility.load_plan("last/plan.json")
    assert (plan.cap, plan.decay) == (table["cap"][0], table["decay"][0])
    assert f"The rating uses  {table['plan'][0]}" in result.out


@pytest.mark.slow
def test_slips_with_a_saved_plan_name_their_flags(renewal):
    succeed(*split(ESTIMATE + "--cap 3000 --limit-change 0.1,0.1"))
    assert "give --last" in succeed(*split(RENEW)).err
    assert "needs --as-of" in fail(*split(RENEW.replace("--as-of 2023", "")))
    assert "after --as-of 2022" in fail(*split(RENEW.replace("--as-of 2023", "--as-of 2022")))
    assert "would be overwritten" in fail(*split(RENEW.replace("--out out", "--out last")))
    for flags in (RENEW + "--kappa 5", RENEW + "--backtest", "experience history.csv --out out"):
        assert run(*split(flags)).status == 2


def test_a_plan_does_not_take_days_for_years_nor_keep_unseen_levels_at_the_base():
    fitted = pd.DataFrame({"year": [2022, 2021], "cost": [150, 300]})
    gc.GLM("quasipoisson", response="cost", terms=["year"]).fit(fitted).tariff().save("old.json")
    table, _ = rate(IN_DAYS + "--tariff old.json --unseen base")
    again = "experience history.csv --plan out/plan.json --out again "
    assert "'years'" in fail(*split(again + "--unseen base"))
    assert "--unseen base" in fail(*split(again + IN_DAYS))
    succeed(*split(again + IN_DAYS + "--unseen base"))
    pd.testing.assert_frame_equal(pd.read_csv("again/experience.csv"), table)


@pytest.mark.slow
def test_the_report_names_who_moves_most_and_prints_a_worksheet_on_one_page(renewal, tmp_path):
    history, claims = (frame.replace({"fleet": {"000": "<i>0"}}) for frame in renewal)
    history.to_csv("history2023.csv", index=False)
    claims.to_csv("claims2023.csv", index=False)
    rules = "--cap 9000 --split 1500 --excess-weight 0.3 --decay 0.8 --development factor --floor 0.7 --ceiling 1.6 "
    succeed(*split(ESTIMATE + rules + "--limit-change 0.2,0.2 --balance expected"))
    inflation = " ".join(f"--inflation {year}=1.01" for year in range(2020, 2024))
    warned = succeed(*split(RENEW + inflation)).err
    assert "every account counts as new" in warned and "every account counts as new" in report_text()
    succeed(*split(RENEW + inflation + " --last last"))

    table = pd.read_csv("out/experience.csv", dtype={"fleet": str}, index_col="fleet")
    premium = history.query("year == 2023").set_index("fleet").eval("years * rate")
    moved = (premium * (table["modification"] - table["last"])).dropna()
    text = report_text()
    assert re.search(r"Largest rises from the last modification\D*(\d+)", text)[1] == moved.idxmax()
    assert re.search(r"Largest falls from the last modification\D*(\d+)", text)[1] == moved.idxmin()
    assert "Worksheet for fleet &lt;i&gt;0" in text

    page = f"{(tmp_path / 'out/report.html').as_uri()}#account-0"
    browser = [program("chromium", "chromium-browser"), "--headless", "--no-sandbox", f"--user-data-dir={tmp_path}/b"]
    subprocess.run([*browser, "--print-to-pdf=sheet.pdf", page], check=True, capture_output=True, timeout=300)
    command = [program("pdftotext"), "-layout", "sheet.pdf", "-"]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    assert printed.count("\f") == 1
    last_weight = pd.read_csv("out/periods.csv")["weight"][3]
    assert f"{last_weight:,.2f}" in printed and "Why it has changed" in printed


def report_text():
    return re.sub(r"<[^>]*>", " ", Path("out/report.html").read_text(encoding="utf-8"))
