"""The workbench in Chromium, as an actuary uses it."""

import threading

import numpy as np
import pytest

import glmcred as gc
from glmcred.pricing.editing import memory
from tests.cli.running import contents, succeed
from tests.pricing.editing.book import HOSTILE, ONE_COVER, SPEC, USE, tables
from tests.review.browser import chromium

pytestmark = pytest.mark.slow

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def open_tab(browser, serve):
    """No tab may meet a fault, or ask anything of another server. It closes before its server stops."""
    faults, requests = [], []

    def open_tab(server):
        page = context.new_page()
        for event in ("pageerror", "console", "dialog"):
            page.on(event, lambda fault: faults.append(fault))
        page.on("request", lambda request: requests.append(request.url.startswith(server.address.partition("?")[0])))
        page.goto(server.address)
        expect(page.locator("h1")).to_have_text("The decision")
        return page

    with browser.new_context(viewport={"width": 1440, "height": 700}, reduced_motion="reduce") as context:
        yield open_tab
    assert faults == []
    assert all(requests)


def go(page, *names):
    for name in names:
        link = page.locator("nav").get_by_role("link", name=name, exact=name != "Warnings")
        link.click()
        expect(link).to_have_attribute("aria-current", "page")


def form(page, heading):
    return page.locator("#tools details", has=page.locator("summary", has_text=heading))


def press(scope, button, page, title):
    """Wait for the step that the button makes."""
    scope.get_by_role("button", name=button, exact=True).click()
    expect(page.locator("#effect h2")).to_contain_text(title)


def select(page, *levels):
    for level in levels:
        page.get_by_label(f"Select {level}", exact=True).check()


def override(page, level, relativity):
    select(page, level)
    page.get_by_label("Relativity", exact=True).fill(relativity)
    press(page, "Override", page, f"to {relativity}")


def relativities(page):
    rows = page.locator(".selectable tbody tr").evaluate_all(
        "rows => rows.map(r => [...r.cells].map(c => c.textContent))"
    )
    return {row[0]: float(row[1]) for row in rows}


def fact(scope, label):
    return scope.locator(f"dt:text-is('{label}') + dd")


def test_see(serve, open_tab):
    entries = 'town = { type = "spatial", coordinates = ["east", "north"] }\n'
    entries += 'both = { type = "interaction", a = "area", b = "age" }\n'
    own = '[covers.fire]\nfrequency = { terms = ["area", "age", "both", "town"] }\n'
    server = serve(SPEC.replace("[terms]\n", f"[terms]\n{entries}").replace("[covers.fire]\n", own))
    page = open_tab(server)
    policies = tables()["policies"]
    change = server.session.view.state.tariff.predict(policies).sum() / policies["premium"].sum() - 1
    expect(fact(page, "Proposed change")).to_have_text(f"{change:+.1%}")
    go(page, "Warnings")
    expect(page.locator("main .findings li")).to_have_count(len(server.session.view.state.result.findings))
    go(page, "fire", "town")
    page.locator("path.area").first.dispatch_event("click")
    expect(page.locator("#selection")).to_contain_text("1 selected: T")
    go(page, "area:age")
    page.locator("rect.cell").first.click()
    expect(page.locator("#selection")).to_have_text("1 selected: A / under 30")
    go(page, "theft", USE)
    for words in (HOSTILE, "One-way experience", "95% interval", "Exposure"):
        expect(page.locator("main")).to_contain_text(words)
    expect(page.locator("#x, img")).to_have_count(0)
    go(page, "sex")
    expect(page.locator("main")).to_contain_text("does not charge for it")
    go(page, "Left out")
    expect(page.locator("main")).to_contain_text("More than chance explains: alarm")
    expect(page.get_by_label("Column")).to_have_value("alarm")
    go(page, "All covers")
    page.locator("main").get_by_role("link", name="area", exact=True).click()
    expect(page.locator("main")).to_contain_text("Current, indicated and proposed")


def test_model(serve, open_tab):
    server = serve()
    page = open_tab(server)
    go(page, "Left out")
    press(form(page, "Add a term"), "Add", page, "Added alarm to frequency")
    go(page, "age")
    strips = page.locator(".selectable svg").first.locator("rect[data-row]")
    strips.nth(1).click()
    strips.nth(2).click(modifiers=["Shift"])
    expect(page.get_by_label("Select 45 to 59")).to_be_checked()
    press(page, "Join", page, "Joined")
    assert list(relativities(page))[:3] == ["under 30", "30 to 59", "60 and over"]
    page.get_by_label("Order", exact=True).select_option("increasing")
    page.get_by_label("Edges").fill("25, 35, 50, 65")
    press(page, "Refit", page, "order: increasing")
    assert (np.diff(list(relativities(page).values())[:5]) >= 0).all()
    page.get_by_label("Kind").select_option("smooth")
    press(page, "Refit", page, "age: smooth")
    assert server.session.view.state.spec.terms["age"].type == "smooth"

    go(page, "area")
    select(page, "C", "D")
    press(page, "Group", page, "Grouped")
    select(page, "A")
    page.get_by_label("Relativity", exact=True).fill("0.5")
    press(page, "Fix and refit", page, "Fixed")
    table = relativities(page)
    assert (table["A"], table["B"], table["C"]) == (0.5, 1, table["D"])
    go(page, USE)
    select(page, HOSTILE)
    press(page, "Make the base", page, HOSTILE)
    assert relativities(page)[HOSTILE] == 1
    form(page, "The term").get_by_label("Frequency").uncheck()
    press(page, "Refit", page, "dropped from frequency")
    assert USE not in server.session.view.state.tariff.columns


def test_select_by_keyboard(serve, open_tab):
    server = serve()
    page = open_tab(server)
    go(page, "area")
    page.get_by_label("Select A").focus()
    page.keyboard.press("Space")
    page.get_by_label("Relativity", exact=True).focus()
    page.keyboard.type("0.75")
    for _ in range(3):
        page.keyboard.press("Tab")
    page.keyboard.type(HOSTILE)
    page.keyboard.press("Enter")
    expect(page.locator("#effect h2")).to_have_text("Overrode area 'A' to 0.75")
    expect(form(page, "Selected levels").get_by_label("Reason")).to_be_focused()
    assert f"A = 0.75  # {HOSTILE}\n" in server.session.view.state.text
    page.keyboard.press("Control+z")
    expect(page.locator("#effect h2")).to_have_text("The spec as it was opened")
    page.keyboard.press("Control+Shift+z")
    expect(page.locator("#effect h2")).to_contain_text("Overrode")

    form(page, "Cap").locator("summary").press("Enter")
    page.get_by_label("Highest").fill("1.1")
    press(form(page, "Cap"), "Apply", page, "highest relativity 1.1")
    assert relativities(page) == {"A": 0.75, "B": 1, "C": 1.1, "D": 1.1}
    go(page, "The level")
    page.get_by_label("Variable expenses").fill("20")
    press(page, "Apply", page, "Variable expenses 20%")
    expect(fact(page.locator("#effect"), "Premium")).to_have_text("+25.00%")
    go(page, "The decision")
    page.get_by_label("Simplify").fill("5")
    page.get_by_label("Selected change").fill("3")
    page.get_by_label("Largest rise").fill("15")
    press(form(page, "Target"), "Apply", page, "Selected change 3%; largest rise 15%")
    press(form(page, "Tables"), "Apply", page, "Simplify within 5%")
    expect(fact(page, "Proposed for renewals")).to_have_text("+3.0%")
    policies = tables()["policies"]
    assert (server.session.view.state.tariff.predict(policies) / policies["premium"]).max() == pytest.approx(1.15)


def test_judge(serve, open_tab):
    server = serve()
    page = open_tab(server)
    policies = tables()["policies"]
    first = server.session.view.state.tariff
    rates = first.predict(policies)
    go(page, "area")
    override(page, "A", "3")
    in_a = policies["area"] == "A"
    factor = 3 / first.relativities().query("term == 'area' and level == 'A'")["relativity"].item()
    rise = rates[in_a].sum() * (factor - 1) / rates.sum()
    effect = page.locator("#effect")
    expect(fact(effect, "Premium")).to_have_text(f"{rise:+.2%}")
    expect(fact(effect, "Pay more")).to_have_text(f"{in_a.mean():.1%}")
    expect(effect.locator("tr", has_text="amounts")).to_contain_text("worse")
    override(page, "A", "6")
    go(page, "What changed")
    page.get_by_label("Compare with step 0").click()
    expect(effect).to_contain_text("Step 2, against step 0")
    expect(page.locator("main tr", has_text="area A")).to_contain_text(f"{2 * factor - 1:+,.1%}")
    press(page, "Undo", page, "to 3")
    expect(fact(effect, "Premium")).to_have_text(f"{rise:+.2%}")

    go(page, "Rate a policy")
    policy = policies[in_a].dropna().iloc[0]
    for column in ("area", "age", USE):
        page.get_by_label(column, exact=True).fill(str(policy[column]))
    page.keyboard.press("Enter")
    expect(fact(page, "Rate")).to_have_text(f"{rates[policy.name] * factor:,.2f}")
    expect(page.locator("main tr", has_text="area")).to_contain_text("3.0000")
    page.get_by_label("area", exact=True).fill("Z")
    page.keyboard.press("Enter")
    expect(page.locator("[name=area] + .error")).to_contain_text("'Z'")
    expect(fact(page, "Rate")).to_have_count(0)


def test_keep(serve, open_tab, tmp_path):
    server = serve()
    page = open_tab(server)
    path = server.session.file.path
    go(page, "area")
    override(page, "D", "1.4")
    page.reload()
    expect(page.locator("#effect h2")).to_contain_text("to 1.4")
    assert relativities(page)["D"] == 1.4
    page.keyboard.press("Control+s")
    expect(page.locator(".added")).to_have_text(["+", "+[tariff.override.area]", "+D = 1.4"])

    path.write_text(ONE_COVER + "# A colleague's note.\n", encoding="utf-8")
    page.get_by_role("button", name="Save the spec").click()
    expect(page.locator(".caution")).to_contain_text("changed on disk")
    expect(page.locator(".removed")).to_contain_text("colleague")
    assert "colleague" in path.read_text(encoding="utf-8")
    page.get_by_role("button", name="Overwrite it, and write the tariff").click()
    expect(page.locator("#notice")).to_contain_text("wrote the tariff")
    assert path.read_text(encoding="utf-8") == ONE_COVER + "\n[tariff.override.area]\nD = 1.4\n"
    assert {each.name for each in tmp_path.iterdir()} == {"claims.csv", "policies.csv", "spec.toml", "spec-tariff"}
    succeed("fit", path, "--out", tmp_path / "out")
    written, fitted = (contents(tmp_path / name) for name in ("spec-tariff", "out"))
    # A workbook holds the time at which it was written.
    assert [name.name for name in fitted if written[name] != fitted[name]] in ([], ["tariff.xlsx"])
    assert gc.load_tariff(tmp_path / "spec-tariff" / "tariff.xlsx").relativities()["relativity"].eq(1.4).sum() == 1


def test_a_change_that_fails_or_is_cancelled_leaves_the_last_good_state(serve, open_tab, monkeypatch):
    server = serve()
    page = open_tab(server)
    go(page, "age")
    before = relativities(page)
    page.get_by_label("Edges").fill("60, 30")
    page.keyboard.press("Enter")
    expect(page.locator("[name=edges][aria-invalid] + .error")).to_contain_text("edges")
    expect(page.get_by_label("Edges")).to_have_value("60, 30")

    may_end = threading.Event()
    fit_model = memory.fit_model
    monkeypatch.setattr(memory, "fit_model", lambda *arguments: may_end.wait(60) and fit_model(*arguments))
    page.get_by_label("Edges").fill("40")
    page.keyboard.press("Enter")
    expect(page.locator("#progress")).to_contain_text("Fitting frequency")
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#notice")).to_have_text("Cancelled.")
    may_end.set()
    assert relativities(page) == before
    override(page, "under 30", "1.2")
    assert [step.title for step in server.session.view.steps[1:]] == ["Overrode age 'under 30' to 1.2"]


def test_two_tabs_show_one_spec_and_a_tab_that_is_behind_changes_nothing(serve, open_tab):
    server = serve()
    one, other = open_tab(server), open_tab(server)
    go(one, "area")
    go(other, "area")
    other.get_by_label("Relativity", exact=True).fill("2")
    override(one, "A", "0.7")
    expect(other.locator("#effect h2")).to_contain_text("to 0.7")
    assert relativities(other)["A"] == 0.7
    expect(other.get_by_label("Relativity", exact=True)).to_have_value("2")

    # From here on, the other tab hears of no change.
    other.route("**/status?*", lambda route: route.fulfill(json={"version": 0}))
    other.wait_for_event("request", lambda request: "/status" in request.url)
    override(one, "C", "1.1")
    select(other, "D")
    other.get_by_role("button", name="Override").click()
    expect(other.locator(".error")).to_contain_text("changed in another tab")
    expect(other.locator("#effect h2")).to_contain_text("to 1.1")
    assert server.session.view.state.spec.tariff.override == {"area": {"A": 0.7, "C": 1.1}}


def test_an_address_without_the_token_is_refused(serve, browser):
    with browser.new_context() as context:
        page = context.new_page()
        assert page.goto(serve().address.partition("?")[0]).status == 403
        assert page.inner_text("body").startswith("Open the whole address")
