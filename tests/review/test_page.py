"""The report and the review, in a real browser."""

import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from samples import drawn_eye, read_csv, save, turned

from vision_gm.io.retina.landmarks import read_landmarks
from vision_gm.report.page import render_page

BROWSER = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
MARKUP = "</script><img src=x onerror=alert(1)> 眼"
pytestmark = pytest.mark.skipif(not BROWSER, reason="needs Chromium on PATH")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER)


@pytest.fixture
def page(browser):
    page, trouble = browser.new_page(viewport={"width": 1280, "height": 720}), []
    for event in ("pageerror", "dialog"):
        page.on(event, lambda what: trouble.append(what))
    yield page
    page.close()
    assert trouble == []


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def test_the_static_report_of_ten_thousand_rows_sorts_searches_and_compares(tmp_path, page):
    for name in ("fixed", "moving", "change", "uncertainty"):
        save(tmp_path / "items" / "眼 #1" / f"{name}.jpg", drawn_eye(0)[0])
    same = {"status": "ok", "registered": True, "folder": "items/眼 #1", "fixed_shape": [600, 600]}
    rows = [
        same | {"id": f"eye{k}", "fixed": f"left{k}.png", "confidence": 1 - k / 30_000}
        for k in range(10_000)
    ]
    rows[5]["partly_sure"] = True
    rows.append({"id": MARKUP, "status": "error", "reason": MARKUP})
    (tmp_path / "report.html").write_text(render_page("batch", rows, []), "utf-8")
    page.context.set_offline(True)
    page.goto((tmp_path / "report.html").as_uri())
    ids = page.locator("td.id")
    assert ids.all_text_contents()[:3] == [MARKUP, "eye5", "eye9999"]
    assert ids.count() == 50
    page.click("th[data-key=id]")
    page.click("#next")
    assert ids.first.text_content() == "eye49"
    page.fill("#filter", "LEFT777")
    assert ids.count() == 11
    press(page, "Enter", "ArrowDown", "f", "ArrowRight", "t", "d", "e", "1")
    assert page.text_content("#name") == "eye7770"
    expect(page.locator("#change-layer img")).to_have_js_property("naturalWidth", 600)
    assert page.is_visible("#uncertainty-layer") and page.input_value("#slider") == "5"
    assert page.evaluate("document.getAnimations().length") == 1
    before = page.locator("#over").bounding_box()
    press(page, "Shift+ArrowRight")
    assert page.locator("#over").bounding_box() == before | {"x": before["x"] - 60, "width": 600}
    assert page.locator("#accept, #pick, th[data-key=error_px]").count() == 0


def test_a_review_by_keyboard_alone(server, output, page):
    page.goto(server.url)
    assert page.locator("td.id").all_text_contents() == ["c_1.png", "b", "a"]
    box = page.locator("#stage").bounding_box()
    assert box["width"] > 800 and box["height"] > 480
    assert page.evaluate("document.documentElement.scrollHeight") == 720
    press(page, "k")  # The image without a partner is shown too.
    expect(page.locator("#over")).to_have_js_property("naturalWidth", 600)
    press(page, "n", "a", "c")
    page.keyboard.type("a stranger")
    press(page, "Enter", "r", "r", "u", "a")
    expect(page.locator("#saving")).to_contain_text("All decisions are saved")
    saved = [
        (row["id"], row["decision"], row["comment"]) for row in read_csv(output / "review.csv")
    ]
    assert saved == [("b", "reject", "a stranger"), ("a", "accept", "")]
    page.reload()
    expect(page.locator("#counts")).to_contain_text("1 accepted, 0 unseen")
    assert page.input_value("#comment") == "a stranger"
    server.stop()
    press(page, "u")
    expect(page.locator("#saving")).to_contain_text("b: the server does not answer")
    expect(page.locator("#counts")).to_contain_text("0 unseen")


def test_points_are_clicked_dragged_deleted_and_used(server, output, page):
    def on_screen(role, point):
        box = page.locator(f"#pick-{role} img").bounding_box()
        return (np.add(point, 0.5) / 600 * box["width"] + (box["x"], box["y"])).tolist()

    def row_of_a():
        return {row["id"]: row for row in read_csv(output / "results.csv")}["a"]

    fixed = np.array([[150.0, 200], [300, 100], [420, 380]])
    moving = turned(drawn_eye(0)[0], 10)[1](fixed)
    page.goto(server.url)
    press(page, "j", "a", "j", "p")
    for role, points in (("fixed", fixed), ("moving", [*moving[:2], (150, 450)])):
        assert page.is_disabled("#register")
        for point in points:
            page.mouse.click(*on_screen(role, point))
    page.mouse.click(*on_screen("fixed", fixed[1]), button="right")
    page.click("#register")
    expect(page.locator("#progress")).to_contain_text("the same number mark the same fork")
    assert row_of_a()["status"] == "refused"

    page.mouse.move(*on_screen("moving", (150, 450)))
    page.mouse.down()
    page.mouse.move(*on_screen("moving", moving[2]), steps=2)
    page.mouse.up()
    page.click("#register")
    expect(page.locator("#verdict")).to_contain_text("ok · from 2 clicked points · was accepted")
    row = row_of_a()
    assert (row["status"], row["clicked_points"], row["decision"]) == ("ok", "2", "")
    assert read_landmarks(row["seeds"]) == pytest.approx(np.hstack([fixed, moving])[::2], abs=1.5)

    page.reload()
    press(page, "j")
    assert page.locator("#clicked .mark").count() == 2
    press(page, "p")
    page.click("#withdraw")
    expect(page.locator("#verdict")).to_have_text("ok · accepted")
    assert not list(output.glob("clicked-points/*"))
