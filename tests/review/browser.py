"""A report in Chromium."""

from contextlib import contextmanager

import pytest

from tests.support import program

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]


@contextmanager
def chromium():
    playwright = pytest.importorskip("playwright.sync_api")
    path = program("chromium", "chromium-browser")
    with playwright.sync_playwright() as driver, driver.chromium.launch(executable_path=path, args=QUIET) as browser:
        yield browser


@contextmanager
def opened(path):
    """The page of a file, which must meet no fault and ask for nothing else."""
    faults, requests = [], []
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1400, "height": 800})
        for event in ("pageerror", "console", "requestfailed", "dialog"):
            page.on(event, lambda fault: faults.append(fault))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        yield page
    assert faults == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


def shown_pages(page):
    return [section.get_attribute("id") for section in page.locator("section:visible").all()]
