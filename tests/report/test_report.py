"""The batch report, in a real browser."""

import shutil

import pytest
from playwright.sync_api import sync_playwright
from samples import drawn_eye, save

from vision_gm.report.batch_page import write_report

BROWSER = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
MARKUP = "</script><img src=x onerror=alert(1)> 眼"


@pytest.mark.skipif(not BROWSER, reason="needs Chromium on PATH")
def test_ten_thousand_rows_sort_filter_and_compare(tmp_path):
    for name in ("fixed.jpg", "moving.jpg"):
        save(tmp_path / "items" / "眼 #1" / name, drawn_eye(0)[0])
    rows = [
        {
            "id": f"eye{k}",
            "status": "ok",
            "confidence": 1 - k / 30_000,
            "reason": "",
            "folder": "items/眼 #1",
        }
        for k in range(10_000)
    ]
    write_report(
        tmp_path / "report.html", [*rows, {"id": MARKUP, "status": "error", "reason": MARKUP}]
    )
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER)
        page, trouble = browser.new_page(offline=True), []
        for event in ("pageerror", "dialog", "requestfailed"):
            page.on(event, lambda what: trouble.append(what))
        page.goto((tmp_path / "report.html").as_uri())
        ids = page.locator("tbody td:nth-child(2)")
        assert ids.all_text_contents()[:2] == [MARKUP, "eye9999"]
        assert ids.count() == 50
        page.click("th[data-key=confidence]")
        assert ids.first.text_content() == "eye0"
        page.click("#next")
        assert ids.first.text_content() == "eye50"
        page.fill("#filter", "eye777")
        assert ids.count() == 11
        ids.nth(1).click()
        assert page.text_content("#name") == "eye7770"
        page.wait_for_function("document.querySelector('#over').naturalWidth === 600")
        page.fill("#slider", "20")
        assert "20%" in page.get_attribute("#over", "style")
        page.check("#flicker")
        assert page.evaluate("document.getAnimations().length") == 1
        assert trouble == []
