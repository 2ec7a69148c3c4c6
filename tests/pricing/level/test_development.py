"""Development and trend, against the chainladder package, published figures, and books with a known truth."""

import datetime

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred.pricing.level.development import link_ratios, to_ultimate
from glmcred.pricing.level.trend import exponential_trend, recorded_trend
from glmcred.pricing.portfolio import sources
from glmcred.pricing.portfolio.periods import decimal_year
from tests.cli.running import succeed, write
from tests.pricing.level import books
from tests.support import reference

pytestmark = pytest.mark.filterwarnings("ignore:.*The fitted trend")
IN_FORCE = '[current]\npolicies = "in_force.csv"\n'


@pytest.fixture(scope="module")
def book():
    return books.simulate(6_000)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("as_of", "year_ends"), [("2025-12-31", False), ("2025-06-30", True)])
def test_link_ratios_are_those_of_the_chainladder_package(run, as_of, year_ends):
    chainladder = pytest.importorskip("chainladder")
    book = books.simulate(4_000, as_of)
    result = run(books.spec_of(as_of), book.policies, book.bookings)
    rows = book.bookings.assign(claims=1.0 * ~book.bookings["claim"].duplicated())
    if year_ends:
        # Half a year on, the periods are calendar years. The first has only six months, and is left out.
        rows = rows.assign(**{name: rows[name] + pd.DateOffset(months=6) for name in ("accident", "booked")})
        rows = rows[rows["accident"].dt.year > 2020]
    rows = rows.assign(
        **{name: pd.to_datetime(rows[name].dt.year.astype(str) + "-12-31") for name in ("accident", "booked")}
    )
    triangle = chainladder.Triangle(rows, "accident", "booked", ["claims", "amount"], cumulative=False).incr_to_cum()
    expected = chainladder.Development(average="volume").fit(triangle).ldf_.values[0, :, 0, :]
    np.testing.assert_allclose(result._result.exhibits["Link ratios"], expected, rtol=1e-10)
    latest = result.experience.iloc[-1]
    np.testing.assert_allclose(latest[["count_development", "amount_development"]], expected.prod(axis=1), rtol=1e-10)


def test_the_published_triangle_gives_its_link_ratios():
    """The source prints simple averages. The volume-weighted ones are worked from its triangle, and lie close."""
    example = reference("werner_modlin_development")
    rows = list(example["inputs"]["reported"].values())
    triangle = np.array([row + [np.nan] * (5 - len(row)) for row in rows])
    whole = np.ones(len(rows), dtype=bool)
    by_hand = [
        sum(row[k + 1] for row in rows if row[k + 1 :]) / sum(row[k] for row in rows if row[k + 1 :]) for k in range(4)
    ]
    np.testing.assert_allclose(link_ratios(triangle, whole), by_hand, rtol=1e-12)
    np.testing.assert_allclose(to_ultimate(triangle, whole)[-2:], [np.prod(by_hand[1:]), np.prod(by_hand)])
    # With each year's earlier figure as 1, the volume-weighted average is the simple one.
    simple = [link_ratios(triangle / triangle[:, [age]], whole)[age] for age in range(4)]
    np.testing.assert_allclose(simple, example["expected"]["simple_average"], atol=example["tolerance"])


def test_the_published_factors_to_ultimate_develop_the_published_losses(run):
    example = reference("werner_modlin_development")
    factors = dict(zip(range(2015, 2010, -1), example["expected"]["to_ultimate"], strict=True))
    losses = [example["inputs"]["reported"][str(year)][-1] for year in factors]
    rows = pd.DataFrame({"year": list(factors), "years": 1000.5, "claims": 300, "amount": losses})
    given = ", ".join(f"{year} = {factor}" for year, factor in factors.items())
    result = run(
        'policies = { year = "year", exposure = "years", count = "claims", amount = "amount" }\n'
        f"frequency.terms = []\nseverity.terms = []\nlevel.development = {{ amounts = {{ {given} }} }}",
        rows,
    )
    ultimate = np.multiply(losses, list(factors.values()))
    np.testing.assert_allclose(1000.5 * result.experience["projected_cost"], ultimate[::-1])
    cape_cod = sum(losses) / sum(1000.5 / factor for factor in factors.values())
    assert result.tariff.base_rate == pytest.approx(cape_cod)


def test_plain_trends_are_the_published_ones():
    example = reference("werner_modlin_trend")
    loss = {name: np.array(values) for name, values in example["inputs"]["loss"].items()}
    premium = example["inputs"]["premium"]
    series = {
        "frequency": loss["claims"] / loss["exposure"],
        "severity": loss["paid"] / loss["claims"],
        "pure_premium": loss["paid"] / loss["exposure"],
        "average_premium": np.divide(premium["written_premium"], premium["written_exposure"]),
    }
    expected = example["expected"]["annual_exponential_trend"]
    for name, values in series.items():
        found = [exponential_trend(values[-points:], np.arange(points) / 4) for points in expected["points"]]
        np.testing.assert_allclose(found, expected[name], atol=example["tolerance"])


@pytest.mark.slow
@pytest.mark.parametrize("as_of", ["2025-12-31", "2025-06-30"])
def test_the_indicated_cost_is_the_true_one(run, as_of):
    """On 50,000 claims. benchmarks/level.py measures the bias and the coverage on many books."""
    book = books.simulate(120_000, as_of, seed=1)
    truth = books.true_cost(book.in_force).mean()
    text = books.spec_of(as_of, '"fitted"', "cap = 6_000") + IN_FORCE
    result = run(text, book.policies, book.bookings, in_force=book.in_force)
    row = result.indication.loc["all"]
    assert row["lower"] < truth < row["upper"] < 1.12 * row["lower"]
    assert result.tariff.predict(book.in_force).mean() == pytest.approx(row["indicated_cost"])
    trends = result._result.exhibits["Trends"]
    assert (trends["lower_change"] < [books.FREQUENCY_TREND, books.SEVERITY_TREND]).all()
    assert (trends["upper_change"] > [books.FREQUENCY_TREND, books.SEVERITY_TREND]).all()
    # The mix has moved to town, which the plain trend takes for a rise in frequency.
    assert trends["plain_change"]["frequency"] > trends["upper_change"]["frequency"]


def test_the_interval_is_that_of_resampling_the_claims(run, book):
    """The reference is a Poisson bootstrap of the chain ladder, the log-linear trend and the Cape Cod, in numpy."""
    text = (
        books.spec_of(trend='{ frequency = "fitted" }').replace('["area"]', "[]").replace("[severity]\nterms = []", "")
    )
    result = run(text, book.policies, book.bookings)
    claims = book.bookings.drop_duplicates("claim")
    cells = pd.crosstab(claims["accident"].dt.year, claims["reported"].dt.year - claims["accident"].dt.year)
    cells = cells.reindex(columns=range(6), fill_value=0).to_numpy()
    exposure = result.experience["exposure"].to_numpy()
    spans = 2027.25 - np.arange(2020.5, 2026)

    def frequency(increments):
        counts = increments.cumsum(axis=1)
        links = [counts[: 5 - age, age + 1].sum() / counts[: 5 - age, age].sum() for age in range(5)]
        developed = counts[:, -1] * [np.prod(links[5 - year :]) for year in range(6)] / exposure
        return np.polyfit(spans, np.log(developed), 1, w=np.sqrt(counts[:, -1]))[1]

    random = np.random.default_rng(0)
    spread = np.std([frequency(random.poisson(cells)) for _ in range(3000)])
    row = result.indication.loc["all"]
    assert np.log(row["indicated_cost"]) == pytest.approx(frequency(cells), abs=0.005)
    assert np.log(row["upper"] / row["lower"]) / (2 * 1.96) == pytest.approx(spread, rel=0.05)


@pytest.mark.slow
def test_the_indication_multiplies_through_and_reaches_every_output(tmp_path, book):
    text = books.spec_of(claims='cap = 6_000\nfile = "claims.csv"').replace(
        "[policies]", '[policies]\nfile = "rows.csv"'
    )
    text += "expenses = { variable = 0.2 }\n" + IN_FORCE + 'column = "premium"'
    in_force = book.in_force.assign(premium=1300)
    arguments = write(tmp_path, text, rows=book.policies, claims=book.bookings, in_force=in_force)
    printed = succeed(*arguments).out
    result = gc.run_spec(arguments[1])
    row = result.indication.loc["all"]
    assert row["reported"] == pytest.approx(book.bookings["amount"].sum())
    assert row["reported_cost":"book"].prod() == pytest.approx(row["indicated_cost"])
    assert row["indicated_change"] == pytest.approx(row["indicated_cost"] / 0.8 / 1300 - 1)
    assert row["change_lower"] == pytest.approx(row["lower"] / 0.8 / 1300 - 1)
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    for shown in (printed, report):
        assert f"{row['development']:.4f}" in shown
        assert f"{row['indicated_change']:+.1%}" in shown
    sheets = pd.ExcelFile(tmp_path / "out" / "tariff.xlsx", engine="calamine").sheet_names
    for heading in ("Indication", "Experience by year", "Triangles", "Link ratios", "Trends", "Large claims"):
        assert heading in sheets
        assert heading in report
    assert gc.load_tariff(tmp_path / "out" / "tariff.csv").predict(in_force).mean() == pytest.approx(row["rate"])
    for name in ("tariff.json", "tariff.xlsx"):
        tariff = gc.load_tariff(tmp_path / "out" / name)
        assert tariff.predict(in_force).mean() == pytest.approx(row["rate"])
        assert tariff.provenance["effective"] == books.EFFECTIVE
        factor = recorded_trend(tariff).severity_factors(np.array([decimal_year(datetime.date(2025, 4, 1))]))
        assert factor == pytest.approx((1 + books.SEVERITY_TREND) ** 2, rel=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("models", ["", 'pure_premium = { terms = ["area"], power = 1.5 }'])
@pytest.mark.filterwarnings("ignore:The rate rises")
def test_beyond_memory_the_indication_is_the_same(run, book, tmp_path, monkeypatch, models):
    text = (
        books.spec_of("2025-06-30", '"fitted"', 'cap = 6_000\ncover = "peril"') + "credibility = 0.5\nexpenses = {}\n"
    )
    text += f'[covers.fire]\nclaims = 0\ncurrent = "fire"\n{models}\n'
    text += '[covers.theft]\nclaims = 1\ncurrent = "theft"\nlevel.trend = 0.02\n' + IN_FORCE
    claims = book.bookings.assign(peril=book.bookings["claim"] % 2)
    in_force = book.in_force.assign(fire=520, theft=480)
    book.policies.to_parquet(tmp_path / "policies.parquet")
    in_memory = run(text, tmp_path / "policies.parquet", claims, in_force=in_force)
    monkeypatch.setattr(sources, "MOST_VALUES", 0)
    monkeypatch.setattr(sources, "MOST_OF_FOLDER", 0)
    beyond = run(text, tmp_path / "policies.parquet", claims)
    assert "cells of like policies" in " ".join(beyond._result.notes)
    pd.testing.assert_frame_equal(beyond.indication, in_memory.indication, rtol=1e-5)
    pd.testing.assert_frame_equal(beyond.experience, in_memory.experience, rtol=1e-5)
    beyond.save(tmp_path / "out")


def test_with_reported_alone_only_late_claims_are_allowed_for(run, book):
    claims = book.bookings.groupby(["policy", "claim", "accident", "reported"], as_index=False)["amount"].sum()
    result = run(books.spec_of().replace('booked = "booked"', ""), book.policies, claims)
    by_age = claims.pivot_table(
        "amount", claims["accident"].dt.year, claims["reported"].dt.year - claims["accident"].dt.year, "sum"
    )
    to_date = by_age.fillna(0).cumsum(axis=1)[:-1]
    assert result._result.exhibits["Link ratios"]["12 to 24"]["amounts"] == pytest.approx(
        to_date[1].sum() / to_date[0].sum()
    )
    assert "only late claims are allowed for" in " ".join(result._result.notes)


@pytest.mark.filterwarnings("ignore:Claims with an amount of 0")
def test_claims_that_close_without_payment_develop_the_counts_down(run):
    """Each year has 20 claims of 100, of which 5 are reversed in the next."""
    policies = pd.DataFrame(
        {"policy": [1, 2, 3], "start": ["2023-01-01", "2024-01-01", "2025-01-01"], "area": "country"}
    )
    policies["end"] = policies["start"].str[:4] + "-12-31"
    opened = policies.loc[policies.index.repeat(20), ["policy"]].assign(claim=range(60), amount=100.0)
    day = (2022 + opened["policy"]).astype(str) + "-12-30"
    opened = opened.assign(accident=day, reported=day, booked=day)
    closed = opened[opened["claim"] % 4 == 0].assign(amount=-100.0)
    closed["booked"] = (2023 + closed["policy"]).astype(str) + "-03-01"
    text = books.spec_of(trend=0).replace('["area"]', "[]").replace("[severity]", "[pure_premium]\npower = 1.5")
    result = run(text.replace("[frequency]\nterms = []", ""), policies, pd.concat([opened, closed[:10]]))
    assert result.experience["count_development"].tolist() == pytest.approx([1, 1, 0.75])
    assert result.tariff.base_rate == pytest.approx(1500, rel=1e-3)


@pytest.mark.parametrize(
    ("as_of", "claims", "message"),
    [("2020-12-31", slice(None), "too short"), ("2025-12-31", slice(0, 20), "too thin for the link ratio")],
)
@pytest.mark.filterwarnings("ignore::glmcred.GlmcredWarning")
def test_a_triangle_that_gives_no_link_ratio_is_refused(run, book, as_of, claims, message):
    with pytest.raises(gc.DataError, match=message):
        run(books.spec_of(as_of), book.policies, book.bookings[claims])


def test_a_triangle_that_is_still_growing_at_its_end_is_pointed_out(run, book):
    with pytest.warns(gc.GlmcredWarning) as caught:
        run(books.spec_of("2021-12-31").replace("2026", "2022"), book.policies, book.bookings)
    assert any("still grow by" in str(each.message) and "12 to 24 months" in str(each.message) for each in caught)
