"""The offline copy of the site in Chromium, with every request to the network blocked."""

from pathlib import Path

import pytest
import yaml
from playwright.sync_api import Browser, expect

from tools import browser

ROOT = Path(__file__).resolve().parents[2]
TOC = yaml.safe_load((ROOT / "_toc.yml").read_text("utf-8"))
PAGES = [
    TOC["root"],
    *(entry["file"] for part in TOC["parts"] for entry in part["chapters"]),
    *(
        f"book/assignments/student/{source.stem}"
        for source in sorted(ROOT.glob("book/assignments/source/*/*.ipynb"))
    ),
]


@pytest.mark.parametrize("name", PAGES)
def test_page(chromium: Browser, origin: str, name: str) -> None:
    page, errors = browser.new_page(chromium, origin)
    with page:
        browser.load(page, f"{origin}{name}.html")
        browser.unfold(page)
        faults = browser.faults(page) + browser.stuck_sliders(page) + browser.overflow(page)
        page.set_viewport_size(browser.PHONE)
        page.wait_for_timeout(500)  # the sidebars slide away
        assert faults + browser.overflow(page) + errors == []


def test_search_leads_to_a_chapter(chromium: Browser, origin: str) -> None:
    page, errors = browser.new_page(chromium, origin)
    with page:
        page.goto(origin)
        page.wait_for_url("**/book/index.html")
        page.locator(".search-button__button:visible").first.click()
        page.locator("input[type=search]:visible").first.fill("spring")
        page.keyboard.press("Enter")
        page.locator('ul.search a[href*="01-hidden-spring"]').first.click()
        expect(page.locator("article h1")).to_contain_text("spring", ignore_case=True)
        assert errors == []


def test_the_checks_notice_a_bad_page(chromium: Browser, tmp_path: Path) -> None:
    (tmp_path / "bad.html").write_text(
        """<!DOCTYPE html><article>
        <span class="math">x</span> <p>$$ y $$</p> <img src="gone.png">
        <div style="width: 3000px">wide</div>
        <script src="http://127.0.0.1:1/elsewhere.js"></script>
        <script>undefinedFunction()</script>
        </article>"""
    )
    with browser.serve(tmp_path) as address:
        page, errors = browser.new_page(chromium, address)
        with page:
            browser.load(page, f"{address}bad.html")
            found = browser.faults(page) + browser.overflow(page) + errors
    assert {fault.partition(":")[0] for fault in found} == {
        "formula not typeset",
        "raw LaTeX",
        "broken image",
        "no alt text",
        "too wide",
        "request to the network",
        "console error",
        "script error",
    }
