"""Draw workbench.png: the demo's driver age, after the youngest bands have been overridden.

python -m docs.images.draw_workbench
"""

import io
import tempfile
import threading
from pathlib import Path

from PIL import Image

from glmcred.pricing.demo.writing import run_demo
from glmcred.workbench.server import opened
from tests.review.browser import chromium

with tempfile.TemporaryDirectory() as folder, chromium() as browser:
    run_demo(Path(folder))
    with opened(Path(folder) / "spec.toml") as server:
        threading.Thread(target=server.answer_until_stopped, daemon=True).start()
        page = browser.new_page(viewport={"width": 1280, "height": 700})
        page.goto(server.address)
        page.locator("nav").get_by_role("link", name="driver_age", exact=True).click()
        bands = page.locator(".selectable svg").first.locator("rect[data-row]")

        def select_youngest():
            bands.nth(0).click()
            bands.nth(6).click(modifiers=["Shift"])

        select_youngest()
        page.get_by_label("Relativity", exact=True).fill("1.6")
        page.get_by_role("button", name="Override").click()
        page.wait_for_selector("#effect table")
        page.wait_for_selector("#progress", state="hidden")
        select_youngest()
        picture = Image.open(io.BytesIO(page.screenshot()))
        picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
            Path(__file__).with_name("workbench.png"), optimize=True
        )
