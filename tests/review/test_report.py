import re
import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import glmcred as gc
from glmcred import review
from glmcred.findings import Finding
from glmcred.review.charts import svg
from glmcred.review.charts.description import AreaMap
from glmcred.review.comparison import CoverReview, review_rates
from glmcred.review.report.page import write_run_report
from glmcred.review.report.relativities import table_block
from glmcred.review.report.rendering import render_blocks
from glmcred.review.report.wording import Wording
from glmcred.tariff.core.record import named_tables_of
from tests.review.browser import opened, shown_pages
from tests.review.portfolios import AWKWARD, COUNTS, FREQUENCY, SEVERITY, motor

COLUMN = "<i>use</i> (années)"


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    data = motor(40_000)
    data[COLUMN] = np.resize([*AWKWARD, "bell\a"], len(data))
    data["commune"] = [f"{code:05}" for code in np.arange(len(data)) % 17_794]
    extra = [COLUMN, gc.Linear("value", log=True), gc.RandomEffect("commune", variance=0.05)]
    fits = {"Frequency": replace(FREQUENCY, terms=[*FREQUENCY.terms, *extra]).fit(data), "Severity": SEVERITY.fit(data)}
    tariff = (fits["Frequency"].tariff() * fits["Severity"].tariff()).with_loading("large <claims>", 1.125)
    path = tmp_path_factory.mktemp("report") / "report.html"
    review.write_report(
        tariff,
        path,
        title="Motor <em>2025</em>",
        facts={"Premium": 59_909_216.5},
        warnings=["Look at <b>this</b>.", "And at this."],
        reconciliation={
            "Claims": pd.DataFrame({"rows": [26_639, 195], "change": [0.1 + 0.2, 788_714.18]}, ["Read", "Set aside"])
        },
        fits=fits,
        data=data,
        exposure="years",
        validation={"Claim counts": review.cross_validate(data, FREQUENCY, folds=2, by=[COLUMN])},
        dislocation=review.dislocation(data, data["frequency"] * 1000, tariff, exposure="years"),
        drop_one={"Frequency": pd.DataFrame({"p_value": [1e-30]}, pd.Index(["area"], name="term"))},
        selection={"Frequency": "Drop <u>value</u>"},
        spec='[policies]\nfile = "</pre><img src=missing.png>"',
        inputs={"policies.csv": "ab" * 32},
    )
    return path, tariff


def test_it_is_small_with_17794_levels_and_has_no_raw_floats(written):
    path, _ = written
    text = path.read_text(encoding="utf-8")
    assert path.stat().st_size < 5_000_000
    assert "17,794 levels" in text
    assert not re.search(r"\d\.\d{7}|\de[-+]\d|\bnan\b|\bNone\b|\binf\b", text)
    assert all(figure in text for figure in ("59,909,216", ">788,714.18<", "26,639", "&lt; 0.001"))


def test_charts_hold_users_text_as_text(written):
    charts = written[0].read_text(encoding="utf-8")
    assert all(f">{level}</text>" in charts for level in ("&lt;b&gt;bold", "$5 to $x^", "東京"))


@pytest.mark.slow
def test_in_a_browser(written):
    path, tariff = written
    with opened(path) as page:
        assert page.title() == "Motor <em>2025</em>"
        assert page.locator("b, i, em, u, script, claims").count() == 0
        assert shown_pages(page) == ["decision"]
        assert not page.get_by_role("link", name="area", exact=True).first.is_visible()

        def go(name):
            page.locator("nav").get_by_role("link", name=name).first.click()
            assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth && window.scrollY == 0")
            return page.locator("section:visible")

        for width in (1400, 400):
            page.set_viewport_size({"width": width, "height": 800})
            assert go("Warnings").locator("li").all_inner_texts() == ["Look at <b>this</b>.", "And at this."]
            go("Rating factors")
            factors = page.locator("nav ul ul a:visible").all_inner_texts()
            assert factors[:5] == ["area", "age", COLUMN, "value", "commune"]
            assert set(AWKWARD) < set(go(COLUMN).locator("td:first-child").all_inner_texts())
            shown = go("area").locator("table").first.locator("td:nth-child(2)").all_inner_texts()
            assert shown == [f"{value:.3f}" for value in tariff.relativities().query("term == 'area'")["relativity"]]
            closing = go("Spec and files").inner_text()
            assert all(part in closing for part in ("</pre><img src=missing.png>", "ab" * 32, gc.__version__))
            page.mouse.wheel(0, 5000)
            assert page.locator("nav").bounding_box()["y"] == 0
        page.go_back()
        assert shown_pages(page) == ["cover-1-factor-1"]
        go("All on one page")
        assert len(shown_pages(page)) == page.locator("section").count()


def test_a_loaded_sum_of_covers_alone_gives_the_same_bytes_and_leaves_matplotlib_alone(tmp_path):
    data = motor()
    fleets = gc.credibility.buhlmann_straub(data, group="fleet", **COUNTS)
    gc.Tariff.from_covers({"damage": SEVERITY.fit(data).tariff(), "theft": fleets.tariff()}).save(tmp_path / "t.json")
    tariff = gc.load_tariff(tmp_path / "t.json")
    review.write_report(tariff, tmp_path / "a.html")
    with matplotlib.rc_context({"font.size": 30, "svg.fonttype": "path"}):
        review.write_report(tariff, tmp_path / "b.html")
        assert (matplotlib.rcParams["font.size"], matplotlib.rcParams["svg.fonttype"]) == (30, "path")
    text = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert text == (tmp_path / "b.html").read_text(encoding="utf-8")
    assert re.findall('class="within">(.*)</p>\\s*<h2>(.*)</h2>', text) == [("damage", "area"), ("theft", "fleet")]
    assert "no warnings" not in text
    assert not pyplot.get_fignums()


def test_it_explains_unlike_bands_and_bases(tmp_path, data, fit):
    severity = replace(SEVERITY, terms=[gc.Bands("age", [45], base=20), gc.Factor("area", base="A")]).fit(data)
    review.write_report((fit.tariff() * severity.tariff()).rebase("area", "D"), tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Where a band of frequency spans several rows" in text
    assert "The intervals for severity compare each level with A." in text


def test_bad_arguments_leave_the_earlier_file(tmp_path):
    data, path = motor(), tmp_path / "report.html"
    fit = FREQUENCY.fit(data)
    path.write_text("earlier", encoding="utf-8")
    with pytest.raises(gc.ModelError, match=r"tariff\(\)"):
        review.write_report(fit, path)
    with pytest.raises(gc.ModelError, match="validation= takes a dict"):
        review.write_report(fit.tariff(), path, validation=review.validate(data, fit))
    with pytest.raises(gc.ModelError, match=r"must end in \.html"):
        review.write_report(fit.tariff(), tmp_path / "tariff.json")
    with pytest.raises(gc.ModelError, match="no folder"):
        review.write_report(fit.tariff(), tmp_path / "absent" / "report.html")
    assert [each.read_text(encoding="utf-8") for each in tmp_path.iterdir()] == ["earlier"]


def page_of(fit, folder, **options):
    write_run_report(fit.tariff(), folder / "report.html", fits={"Frequency": fit}, **options)
    return (folder / "report.html").read_text(encoding="utf-8")


def test_a_jump_is_named_and_each_band_has_its_figures(tmp_path):
    data = motor(30_000)
    fit = replace(FREQUENCY, terms=[gc.Smooth("age"), gc.Factor("year", base=2024, control=True)]).fit(data)
    text = page_of(fit, tmp_path)
    table = fit.relativities().set_index("level")
    row, fall = table.loc["[20, 21)"], table["relativity"]["[30, 31)"] / table["relativity"]["[29, 30)"] - 1
    assert f"The frequency jumps at 30 ({fall:.0%})." in text
    assert f"Frequency: {row['relativity']:.3f} ({row['lower']:.3f} to {row['upper']:.3f})" in text
    assert "The tariff does not charge for it." in text.partition("<h2>year</h2>")[2]


def test_a_correction_shows_its_own_years_experience_and_not_the_priors(tmp_path, data, fit):
    later = motor(3000, seed=1)
    correction = replace(FREQUENCY, terms=["area"], prior=fit.tariff()).fit(later)
    text = page_of(correction, tmp_path)
    old, new = (f">{each['years'][each['area'] == 'A'].sum():,.1f}<" for each in (data, later))
    assert new in text and old not in text
    assert ">Frequency correction</text>" in text and "One-way experience</text>" not in text


def test_a_zigzag_is_all_jumps_and_a_steep_curve_none(tmp_path):
    ages = pd.DataFrame({"age": np.arange(20, 50)})
    model = gc.GLM("poisson", response="claims", terms=[gc.Bands("age", list(range(21, 50)))])
    zigzag, steep = 1000 * (1 + (ages["age"] % 3 == 0)), (1000 * 1.2 ** (ages["age"] - 20)).round()
    assert "jumps 20 times" in page_of(model.fit(ages.assign(claims=zigzag)), tmp_path)
    assert "jumps" not in page_of(model.fit(ages.assign(claims=steep)), tmp_path)


def test_a_pair_is_listed_with_its_gain_and_drawn_as_a_heat_map(tmp_path):
    data = motor(20_000)
    rate = np.where((data["area"] == "D") & (data["age"] > 60), 1.0, 0.3)
    data["claims"] = np.random.default_rng(1).poisson(rate * data["years"])
    fit = replace(FREQUENCY, terms=[gc.Auto(["area", "age", "year"])]).fit(data)
    text = page_of(fit, tmp_path)
    assert re.search(r'<td>area and age</td><td class="number">[\d.]+</td><td>yes</td>', text)
    cells = re.findall(r'fill="#(..)..(..)" class="cell" data-row="\d+"><title>(\w) / (.*)', text)
    assert len(cells) == 4 * 20
    assert all(red > blue for red, blue, area, age in cells if area == "D" and age.startswith(("7", "8")))


def test_a_map_of_40000_areas_is_small_and_has_each_in_its_place():
    places = np.random.default_rng(0).uniform([0, 44], [8, 50], (40_000, 2))
    places[0] = -61, 16
    values = np.where((places[:, 0] > 4) & (places[:, 1] > 47), 2.0, 1.0)
    rows = np.arange(40_000)
    drawing = svg.draw(AreaMap("", "Relativity", *places.T, values, np.ones(40_000), list(map(str, rows)), rows), "")
    patches = [mark for mark in drawing.marks if mark.hint]
    assert 2000 < len(patches) <= 4000
    assert sum(float(mark.hint.rpartition(" ")[2]) for mark in patches) == 39_999
    corners = np.array([re.match(r"M(\d+) (\d+)", mark.attributes["d"]).groups() for mark in patches], dtype=int)
    dear = corners[["Relativity: 2.000" in mark.hint for mark in patches]] / corners.max(axis=0)
    assert dear[:, 0].min() > 0.47 and dear[:, 1].max() < 0.53
    assert drawing.marks[-1].text == "1 area lies far outside this map."


def test_a_rate_review_opens_with_the_decision_and_keeps_users_text_as_text(tmp_path, data):
    data = data.assign(**{COLUMN: np.resize(AWKWARD, len(data))}, last=0.4)
    fit = replace(FREQUENCY, terms=["area", COLUMN]).fit(data)
    proposed = fit.tariff().limit_change("last", up=0.1)
    covers = [CoverReview(policies=data, count="claims", fits={"Frequency": fit})]
    rates = review_rates(
        data, exposure="years", proposed=proposed, indicated=fit.tariff(), current="last", covers=covers, period="year"
    )
    text = page_of(fit, tmp_path, rate_review=rates, warnings=["Look <b>here</b>."])
    assert re.findall('<section id="(.*?)"', text)[:5] == ["decision", "warnings", "dislocation", "rates", "cover-1"]
    first = text.partition("<section")[2].partition("</section>")[0]
    change = data["claims"].sum() / (0.4 * data["years"].sum()) - 1
    assert all(part in first for part in (f"<dd>{change:+.1%}</dd>", "<td>area A</td>", "Look &lt;b&gt;here"))
    assert not re.search(r"<(b|i|script)>|\bnan\b", text)


def test_one_covers_change_is_not_given_as_the_whole_policys(tmp_path, data, fit):
    both = gc.Tariff.from_covers({"damage": fit.tariff(), "theft": fit.tariff()})
    rows = data.assign(last=fit.predict(data) / 1.1)
    covers = [CoverReview(name="damage", policies=rows), CoverReview(name="theft", policies=rows, current="last")]
    rates = review_rates(rows, exposure="years", proposed=both, indicated=both, current=None, covers=covers)
    first = page_of(fit, tmp_path, rate_review=rates).partition('<section id="decision"')[2].partition("</section>")[0]
    assert rates.headline() == ["The indicated change by cover: theft +10.0%."]
    assert "<td>theft</td>" in first and "+10.0%" in first and "Indicated change</dt>" not in first


def test_a_report_does_not_import_matplotlib(tmp_path, fit, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("matplotlib")]:
        monkeypatch.setitem(sys.modules, name, None)
    assert "<svg" in page_of(fit, tmp_path)


def test_bands_read_as_people_write_them():
    data = pd.DataFrame({"age": [20.0, np.nan], "value": [0.5, 2], "cut": ["[21, 26)", "x"]})
    wording = Wording(data=data)
    bands = ["< 21", "[21, 26)", "[26, 27)", "[26.5, 30)", "[10000, 25000)", ">= 71", "(missing)"]
    words = ["under 21", "21 to 25", "26", "27 to 29", "10,000 to 24,999", "71 and over", "(missing)"]
    assert [wording.level(["age"], label) for label in bands] == words
    assert wording.level(["value"], "[21, 26)") == "21 to under 26"
    assert wording.level(["cut", "age"], "[21, 26) / [21, 26)") == "[21, 26) / 21 to 25"


def test_one_factors_block_stands_alone_and_each_mark_names_its_rows(data, fit):
    severity = replace(SEVERITY, terms=[gc.Bands("age", [25, 45])]).fit(data)
    table = named_tables_of(fit.tariff() * severity.tariff())["age"]
    html = render_blocks([table_block("age", table, data=data)])
    assert table.labels == ["< 25", "[25, 30)", "[30, 45)", "[45, 60)", ">= 60"]
    marks = re.findall(r'data-row="(\d)"(?: data-rows="(\d)")?><title>(.*)', html)
    assert marks[:3] == [("0", "2", "under 30"), ("2", "2", "30 to 59"), ("4", "", "60 and over")]
    assert marks[3:] == [("0", "", "under 25"), ("1", "2", "25 to 44"), ("3", "2", "45 and over")]


def rate_review_of(data, fit, last):
    data = data.assign(last=last)
    covers = [CoverReview(policies=data, count="claims", fits={"Frequency": fit})]
    tariff = fit.tariff()
    return review_rates(
        data, exposure="years", proposed=tariff, indicated=tariff, current="last", covers=covers, period="year"
    )


def test_a_factor_of_two_levels_has_one_small_chart(tmp_path, data):
    data = data.assign(young=data["age"] < 30)
    fit = replace(FREQUENCY, terms=["young"]).fit(data)
    tariff = fit.tariff() * replace(SEVERITY, terms=["young"]).fit(data).tariff()
    validation = {"Counts": review.validate(data, fit, by="young")}
    write_run_report(tariff, tmp_path / "r.html", validation=validation, rate_review=rate_review_of(data, fit, 0.4))
    page = (tmp_path / "r.html").read_text(encoding="utf-8").partition("<h2>young")[2].partition("</section>")[0]
    assert re.findall('class="chart (\\w+)"', page) == ["small"]
    assert all(heading in page for heading in ("Current, indicated and proposed", "By period", "One-way"))


def test_where_all_fall_those_who_fall_least_are_no_movers_and_money_leads(tmp_path):
    data = motor(20_000)
    fit = replace(FREQUENCY, terms=["area", gc.Bands("age", list(range(24, 90, 6)))]).fit(data)
    rates = rate_review_of(data, fit, fit.predict(data) * (1 + data["age"] / 100))
    warnings = [Finding("Six rows repeat."), Finding("Few claims.", money=5), Finding("Many claims.", money=-1234.0)]
    first = page_of(fit, tmp_path, rate_review=rates, warnings=warnings, data=data).partition("</section>")[0]
    movers = re.findall(r"<td>(age [^<]*)</td>", first)
    assert movers[-1] == "age 84 and over" and "age under 24" not in movers and "age 24 to 29" not in movers
    assert re.findall(r'"problem">(\w+)', first) == ["Many", "Few", "Six"]
    assert '"money">1,234<' in first


def test_the_decision_on_four_covers_prints_on_two_sheets_however_many_the_warnings(tmp_path, data, fit):
    names = ["liability", "damage", "theft", "windscreen"]
    indicated = gc.Tariff.from_covers(dict.fromkeys(names, fit.tariff()))
    proposed = indicated.limit_change("last", down=0.1, up=0.1)
    rows = data.assign(last=1.5, own=0.4)
    covers = [CoverReview(name=name, policies=rows, count="claims", current="own") for name in names]
    rates = review_rates(rows, exposure="years", proposed=proposed, indicated=indicated, current="last", covers=covers)
    indication = pd.DataFrame("1.000", pd.Index([f"times factor {step}" for step in range(21)], name="step"), names)
    counts = review.validate(data, fit)
    write_run_report(
        proposed,
        tmp_path / "report.html",
        subtitle="A subtitle",
        rate_review=rates,
        level_tables={"Indication": indication},
        validation={f"{name}: {subject}": counts for name in names for subject in ("Claim counts", "Claim amounts")},
        warnings=[Finding(f"Look at {number}. " * 60, money=number) for number in range(1, 30)],
    )
    with opened(tmp_path / "report.html") as page:
        assert "Step\tliability" in page.locator("#decision").inner_text()
        page.evaluate("document.querySelectorAll('section + section').forEach(section => section.remove())")
        assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(prefer_css_page_size=True))) == 2
