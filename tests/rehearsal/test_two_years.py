"""An actuary's two years at the command line, from a first spec to the second renewal, against a known truth."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred.errors import diverted_warnings
from tests.cli.running import succeed
from tests.rehearsal.insurer import COVERS, MANUAL, Insurer, premium_by_manual, true_cost

pytestmark = pytest.mark.slow

MARGIN = 1 / (1 - 0.17 - 0.05)
FIXED_EXPENSES = 25
YEARLY_TREND = 0.99 * 1.06

REVIEW = """cover = "cover"

[columns]
age = "date_sub('year', born, start)"

[terms]
area = { type = "factor", shrink = true }
fuel = { type = "factor", shrink = true }
age = { type = "smooth" }
year = { type = "factor", control = true, base = 2025 }

[frequency]
terms = ["area", "age", "year"]

[severity]
terms = ["fuel"]

[covers.liability]
claims = ["liability"]
cap = 5_000
level.trend = { frequency = -0.01, severity = 0.06 }

[covers.damage]
claims = ["damage"]
when = "has_damage"

[covers.glass]
claims = ["glass"]

[level]
effective = 2026-01-01
development = "chain_ladder"
trend = { frequency = -0.01, severity = "fitted" }
credibility = true
expenses = { variable = 0.17, profit = 0.05, fixed = 25 }

[current]
file = "manual.csv"
policies = "in_force.csv"

[tariff]
simplify = 0.03
limit_change = { column = "premium", down = 0.1, up = 0.2 }
minimum = 700
"""
"""What the actuary writes in place of the first spec's terms and models."""


def glmcred(command):
    return succeed(*shlex.split(command))


def true_price(policies, day):
    return (true_cost(policies, day) + FIXED_EXPENSES) * MARGIN


def new_business(tariff_file, policies):
    return gc.load_tariff(tariff_file).predict(policies.assign(premium=0))


def with_last_years_tariff(spec):
    """Each cover corrects the whole of it."""
    models = spec[spec.index("[frequency]") : spec.index("[covers.liability]")]
    corrected = '[pure_premium]\npower = 1.4\nterms = ["area", "age", "fuel"]\nprior = "2026/tariff.json"\n\n'
    spec = spec.replace(models, corrected).replace('year = { type = "factor", control = true, base = 2025 }\n', "")
    return spec.replace("manual.csv", "2026/tariff.json")


def with_last_years_models(spec):
    """Each model of each cover corrects its own tariff."""
    for cover in COVERS:
        priors = "".join(f'{model}.prior = "2026/{cover}.{model}.json"\n' for model in ("frequency", "severity"))
        spec = spec.replace(f"[covers.{cover}]\n", f"[covers.{cover}]\n{priors}")
    return spec.replace("manual.csv", "2026/tariff.json")


class Years:
    """Runs it all, in the present folder. The tests read the files that it leaves."""

    def __init__(self):
        self.insurer = Insurer(vehicles=7_000, fleets=120, seed=1)
        self.first_book = self.insurer.in_force("2025-12-31")
        self.first_book["premium"] = premium_by_manual(self.first_book)["premium"]
        self.review_of_2025()
        self.half_year()
        self.second_book = self.renewals()
        self.review_of_2026()

    def extract(self, day):
        policies, claims = self.insurer.extract(day)
        policies.drop(columns="age").to_csv("policies.csv", index=False)
        claims.drop(columns="year").to_csv("claims.csv", index=False)

    def history(self, last_year):
        """The policy years that have ended, with the claims that are known a year after the last began."""
        policies, claims = self.insurer.extract(f"{last_year + 1}-12-31")
        policies[policies["year"] <= last_year].to_csv("history.csv", index=False)
        claims[claims["year"] <= last_year].to_csv("loss_run.csv", index=False)
        inflation = [
            f"--inflation {year}={YEARLY_TREND ** (last_year + 2 - year)}" for year in range(2021, last_year + 1)
        ]
        return f"history.csv --claims loss_run.csv --id policy_id --id year --as-of {last_year} {' '.join(inflation)}"

    def review_of_2025(self):
        self.extract("2025-12-31")
        self.first_book.drop(columns="age").to_csv("in_force.csv", index=False)
        Path("manual.csv").write_text(MANUAL, encoding="utf-8")
        glmcred("init policies.csv --claims claims.csv --out first.toml")
        first = Path("first.toml").read_text(encoding="utf-8")
        self.spec = re.sub(r"(?m)^cover = .*\n", "", first[: first.index("[terms]")]) + REVIEW
        Path("2026.toml").write_text(self.spec, encoding="utf-8")
        self.first_fit = glmcred("fit 2026.toml --out 2026")

        Path("again.toml").write_text(with_last_years_models(self.spec), encoding="utf-8")
        with diverted_warnings():
            self.again = gc.run_spec("again.toml")

        columns = "--group fleet --period year --response amount --limit-change 0.15,0.15"
        self.plan = glmcred(f"experience {self.history(2024)} --tariff 2026/tariff.json {columns} --out fleets_2026")

    def half_year(self):
        self.extract("2026-06-30")
        self.monitor = glmcred("monitor 2026.toml --tariff 2026/tariff.json --as-of 2026-06-30 --out half_year")

    def renewals(self):
        """The book at the end of 2026, with the premiums that the new tariff has charged it."""
        book = self.insurer.in_force("2026-12-31").merge(self.first_book[["policy_id", "premium"]], how="left")
        book.to_csv("renewals.csv", index=False)
        glmcred("rate 2026/tariff.xlsx renewals.csv --out renewed.csv")
        return book.assign(last=book["premium"], premium=pd.read_csv("renewed.csv")["rate"])

    def review_of_2026(self):
        self.extract("2026-12-31")
        self.second_book.drop(columns=["age", "last"]).to_csv("in_force.csv", index=False)
        spec = with_last_years_tariff(self.spec).replace("2026-01-01", "2027-01-01").replace("2025-12-31", "2026-12-31")
        Path("2027.toml").write_text(spec, encoding="utf-8")
        self.second_fit = glmcred("fit 2027.toml --out 2027")
        plan = "--plan fleets_2026/plan.json --last fleets_2026 --tariff 2027/tariff.json"
        self.renewal = glmcred(f"experience {self.history(2025)} {plan} --out fleets_2027")


@pytest.fixture(scope="module")
def years(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("years"))
        yield Years()


@pytest.mark.parametrize("year", [2026, 2027])
def test_the_prices_come_near_the_truth(years, year):
    """Chance gives the level a standard error of about 2%. Without development it would be 7% too low.

    A single policy's rate is off by chance too, and by the 3% that simplifying may take.
    """
    book = years.first_book if year == 2026 else years.second_book
    middle_of_accidents = f"{year + 1}-01-01"
    rates = new_business(f"{year}/tariff.json", book)
    truth = true_price(book, middle_of_accidents)
    assert rates.sum() == pytest.approx(truth.sum(), rel=0.04)
    assert np.std(np.log(rates / truth)) < np.std(np.log(premium_by_manual(book)["premium"] / truth)) / 3
    tariff = gc.load_tariff(f"{year}/tariff.json")
    for cover in COVERS:
        true_premium = MARGIN * true_cost(book, middle_of_accidents, [cover]).sum()
        assert tariff.cover(cover).predict(book).sum() == pytest.approx(true_premium, rel=0.08)


@pytest.mark.parametrize("year", [2026, 2027])
def test_the_change_that_is_shown_is_that_of_what_the_book_pays(years, year):
    book, fit = (years.first_book, years.first_fit) if year == 2026 else (years.second_book, years.second_fit)
    change = gc.load_tariff(f"{year}/tariff.json").predict(book).sum() / book["premium"].sum() - 1
    assert f"the proposed one is {change:+.1%}" in fit.out


def test_the_renewals_keep_to_the_limits(years):
    book = years.second_book
    changes = (book["premium"] / book["last"]).dropna()
    assert changes.min() >= 0.9 - 1e-9
    assert changes[book["premium"] > 700].max() == pytest.approx(1.2)
    assert book["premium"].min() >= 700


def test_a_review_with_nothing_new_changes_nothing(years):
    book = years.first_book
    first = new_business("2026/tariff.json", book)
    again = years.again.tariff.predict(book.assign(premium=0))
    np.testing.assert_allclose(again, first, rtol=1e-3)


def test_the_second_year_adds_a_years_trend_and_nothing_twice(years):
    book = years.second_book
    first, second = (new_business(f"{year}/tariff.json", book).sum() for year in (2026, 2027))
    assert second / first == pytest.approx(YEARLY_TREND, abs=0.025)
    assert "twice" not in years.second_fit.err


def test_half_a_year_as_expected_raises_no_alert(years):
    assert "Nothing is beyond chance" in years.monitor.out
    table = pd.read_csv("half_year/monitor.csv")
    assert table.query("by == 'all'")["ratio"].between(0.95, 1.05).all()


@pytest.mark.parametrize("year", [2026, 2027])
def test_the_plan_finds_the_fleets_and_keeps_the_level(years, year):
    modifications = pd.read_csv(f"fleets_{year}/experience.csv", index_col="fleet")["modification"]
    effects = years.insurer.fleet_effects[modifications.index]
    assert np.std(modifications - effects) < 0.7 * np.std(effects)
    book = years.second_book
    corrected = new_business(f"fleets_{year}/tariff.json", book)
    assert corrected.sum() == pytest.approx(new_business(f"{year}/tariff.json", book).sum(), rel=0.02)


def test_the_test_quotes_come_back_from_the_exported_tables(years):
    glmcred("rate 2027/tariff.csv 2027/test_quotes.csv --column again --out quoted.csv")
    quoted = pd.read_csv("quoted.csv")
    np.testing.assert_allclose(quoted["again"], quoted["rate"], rtol=1e-12)
