"""The batch report, in a real browser."""

import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from samples import drawn_eye, save, turned

from vision_gm.io.retina.landmarks import read_landmarks
from vision_gm.registration.search import loop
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
        assert page.locator("th[data-key=error_px]").count() == 0
        page.fill("#slider", "20")
        assert "20%" in page.get_attribute("#over", "style")
        page.check("#flicker")
        assert page.evaluate("document.getAnimations().length") == 1
        assert trouble == []


@pytest.mark.skipif(not BROWSER, reason="needs Chromium on PATH")
def test_points_clicked_on_a_refused_pair_are_used_by_the_next_run(tmp_path, run, monkeypatch):
    eye, output = drawn_eye(0)[0], tmp_path / "out"
    view, moved = turned(eye, 70)
    save(tmp_path / "in/S17_1.png", eye)
    save(tmp_path / "in/S17_2.png", view)
    monkeypatch.setattr(loop, "ANY_POSE", {})  # so that a turned pair is refused
    command = "batch", tmp_path / "in", "-o", output, "-j", "1", "--json"
    assert run(*command)[1]["refused"] == 1
    points = np.array([[150.0, 200], [420, 380]])
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=BROWSER).new_page(offline=True)
        page.goto((output / "report.html").as_uri())
        assert page.evaluate("document.querySelector('td.id').firstChild.length") == 3
        assert (
            page.evaluate("getComputedStyle(document.querySelector('td.id')).whiteSpace")
            == "nowrap"
        )
        page.click("#pick")
        for role, places in (("fixed", points), ("moving", moved(points))):
            assert page.is_disabled("#save")
            board = page.locator(f"#pick-{role}")
            for x, y in (places + 0.5) / 600 * board.bounding_box()["width"]:
                board.click(position={"x": x, "y": y})
        with page.expect_download() as saved:
            page.click("#save")
        saved.value.save_as(kept := output / saved.value.suggested_filename)

        assert run(*command)[1]["ok"] == 1
        assert kept.name in (output / "results.csv").read_text("utf-8-sig")
        assert read_landmarks(kept) == pytest.approx(np.hstack([points, moved(points)]), abs=2)
        assert run(*command)[1]["reused"] == 1
        page.reload()
        page.check("#uncertainty")
        page.wait_for_function("document.querySelector('#doubt').naturalWidth > 0")
        assert page.is_hidden("#pick")
