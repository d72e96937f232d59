"""Forms as people print and fill them: boxes, lines to write on, no lines, pencil, and pages."""

import csv
import sys
from functools import partial
from itertools import cycle

import cv2
import numpy as np
import pytest
from drawn_forms import (
    CELL,
    caption,
    caption_strip,
    form,
    guide_cross,
    line_to_write_on,
    unlined,
    write,
)
from PIL import Image
from samples import STROKES, characters, drawn_sheet, photographed, save

import vision_gm as vg
from vision_gm.sheets.cells import cut_around_marks
from vision_gm.sheets.unlined_rows import find_unlined_rows

FULL = np.random.default_rng(1).choice(list(STROKES), (4, 6)).tolist()
LAYOUT = [["" if (r, c) in ((1, 2), (3, 5)) else FULL[r][c] for c in range(6)] for r in range(4)]
FORMS = {
    "boxes with captions": lambda: form(LAYOUT, (18, 32), caption),
    "strips of boxes": lambda: form(LAYOUT, (0, 30)),
    "a strip for each caption": lambda: form(LAYOUT, (0, 28), caption_strip),
    "a line to write on": lambda: form(LAYOUT, printed=line_to_write_on),
    "a short one": lambda: form(LAYOUT, printed=partial(line_to_write_on, inset=10)),
    "one in each box": lambda: form(LAYOUT, (20, 20), line_to_write_on),
    "guide crosses": lambda: form(LAYOUT, printed=guide_cross),
    "no lines": lambda: unlined(LAYOUT, freehand=False),
}


@pytest.fixture(scope="module")
def model():
    return vg.GraphMatchingClassifier().fit(*characters(3))


@pytest.fixture
def saved(model, tmp_path):
    model.save(tmp_path / "model.npz")
    return tmp_path / "model.npz"


def read(model, page, shape=(4, 6)):
    cells = [cell for row in vg.cut_sheet(page, shape) for cell in row]
    return model.predict(cells, blank="").reshape(shape).tolist()


@pytest.mark.parametrize("kind", FORMS)
def test_a_form_is_read_as_scanned_and_as_photographed(model, kind):
    assert read(model, FORMS[kind]()) == LAYOUT
    if kind != "no lines":  # Without lines, perspective leaves no columns to place a gap by.
        assert read(model, photographed(FORMS[kind](), 1)) == LAYOUT


@pytest.mark.parametrize(("kind", "shape"), list(zip(FORMS, cycle([(4, 5), (2, 3)]))))
def test_no_form_is_cut_to_another_shape(kind, shape):
    with pytest.raises(vg.InputError, match="no grid of"):
        vg.cut_sheet(FORMS[kind](), shape)


@pytest.mark.parametrize(
    ("page", "reason"),
    [
        (drawn_sheet(LAYOUT), "it has 4 rows and 6 columns"),
        (FORMS["boxes with captions"](), "it has 4 rows and 6 columns"),
        (unlined(FULL, freehand=True), "rows of writing have 6 characters"),
        (unlined(FULL[:3], freehand=True), "lies in 3 rows"),
        (np.full((300, 300), 240, np.uint8), "no writing"),
    ],
)
def test_a_refusal_says_what_is_there(page, reason):
    with pytest.raises(vg.InputError, match=reason):
        vg.cut_sheet(page, (4, 7))


@pytest.mark.parametrize(("seed", "ruled"), [(0, False), (1, True), (2, False), (3, True)])
def test_freehand_rows_on_a_slant(model, seed, ruled):
    assert read(model, photographed(unlined(FULL, True, seed, ruled), seed)) == FULL


def folded_with_show_through():
    """Four freehand rows, the third in pencil, under two folds and over the back's writing."""
    page = unlined(FULL, freehand=False)[:640] / np.float32(255)
    page[295:365] = 0.7 + 0.3 * page[295:365]
    back = np.roll(unlined(FULL, freehand=False, seed=1)[:640, ::-1], 55, axis=0)
    page *= 0.55 + 0.45 * cv2.GaussianBlur(back / np.float32(255), (0, 0), 2.2)
    y, x = np.indices(page.shape)
    page *= 1 - 0.4 * np.exp(-(((y - 190 - 0.1 * x) / 1.5) ** 2))
    page *= 1 - 0.4 * np.exp(-(((x - 330 - 0.3 * y) / 9) ** 2))
    noise = np.random.default_rng(0).normal(0, 2, page.shape)
    return (20 + 210 * cv2.GaussianBlur(page, (0, 0), 0.6) + noise).astype(np.uint8)


def test_folds_and_show_through_are_no_rows_but_pencil_is(model):
    page = folded_with_show_through()
    assert read(model, page) == FULL
    with pytest.raises(vg.InputError, match="lies in 4 rows$"):
        vg.cut_sheet(page, (3, 6))


def test_show_through_in_an_empty_place_is_a_marked_blank():
    page, back = unlined(LAYOUT, freehand=False), unlined(FULL, freehand=False, seed=1)
    back = cv2.GaussianBlur(back, (0, 0), 2.5) // 2 + 128
    page[190:260, 220:300] = back[190:260, 220:300]
    sheet = cut_around_marks(*find_unlined_rows(page, (4, 6)))
    assert (np.argwhere(sheet.cleared).tolist(), sheet.cells[1][2].min() > 230) == ([[1, 2]], True)


def test_a_freehand_row_that_lacks_a_character_is_named():
    short = [*FULL[:2], ["", *FULL[2][1:]], FULL[3]]
    with pytest.raises(vg.InputError, match="row 3 of its writing has 5"):
        vg.cut_sheet(unlined(short, freehand=True, seed=2), (4, 6))


def test_a_column_of_upright_strokes_is_no_line_of_the_grid():
    page = np.full((9 * CELL, 9 * CELL), 255, np.uint8)
    for k in range(CELL, 9 * CELL, CELL):
        page[k, CELL:-CELL] = page[CELL:-CELL, k] = 150
    for top in range(CELL, 8 * CELL, CELL):
        cv2.line(page, (7 * CELL + 20, top + 8), (7 * CELL + 20, top + CELL - 8), 0, 4)
    last_two = np.array([[cell.min() for cell in row[-2:]] for row in vg.cut_sheet(page, (7, 7))])
    assert (last_two[:, 0] > 200).all() and (last_two[:, 1] < 50).all()


def test_pencil_beside_pen_is_read_and_show_through_is_a_marked_blank(saved, tmp_path, run):
    page, back = (
        drawn_sheet([["十", "", "口"], ["大", "", "太"]]),
        np.full((320, 400), 255, np.uint8),
    )
    write(page, "大", 2 * CELL + 10, CELL + 10, 58, 0, tone=222)
    write(back, "口", 2 * CELL + 10, 2 * CELL + 10, 58, 0, tone=195)
    page = np.minimum(page, cv2.GaussianBlur(back, (0, 0), 3))
    noisy = (8 + page * 0.92 + np.random.default_rng(0).normal(0, 1.5, page.shape)).astype(np.uint8)
    sheet = save(tmp_path / "sheet.png", noisy)
    rows = run("classify", "predict", saved, sheet, "--grid", "2x3", "--json")[1]["predictions"]
    assert [row["prediction"] for row in rows] == ["十", "大", "口", "大", None, "太"]
    assert (rows[4]["status"], "holds a faint mark" in rows[4]["note"]) == ("blank", True)


def test_two_characters_in_a_cell_are_not_read_as_one(saved, tmp_path, run):
    page = drawn_sheet([["十", ""], ["大", "口"]], cell=120)
    write(page, "十", 245, 150, 54, 0)
    write(page, "口", 300, 150, 54, 1)
    sheet = save(tmp_path / "sheet.png", page)
    rows = run("classify", "predict", saved, sheet, "--grid", "2x2", "--json")[1]["predictions"]
    assert [row["status"] for row in rows] == ["ok", "error", "ok", "ok"]
    assert ("two characters" in rows[1]["reason"], rows[1]["prediction"]) == (True, None)


@pytest.mark.filterwarnings("ignore::vision_gm.errors.Notice")
def test_what_is_no_single_character_gets_low_probabilities(saved):
    speck, (images, _) = np.full((64, 64), 255, np.uint8), characters(1)
    speck[30:32, 20:22] = 0
    model = vg.GraphMatchingClassifier.load(saved)
    highest = model.predict_proba([speck, np.hstack([images[0]] * 2), images[0]]).max(axis=1)
    assert (highest < 0.4).tolist() == [True, True, False]


@pytest.mark.parametrize("suffix", ["tif", "pdf"])
def test_each_page_is_a_sheet(saved, tmp_path, run, suffix):
    layouts = [[row[:3] for row in FULL[:2]], [["十"] * 4] * 2, [row[3:] for row in FULL[:2]]]
    first, *rest = (Image.fromarray(drawn_sheet(layout)) for layout in layouts)
    (folder := tmp_path / "scans").mkdir()
    first.save(scan := folder / f"scan.{suffix}", save_all=True, append_images=rest)
    out = tmp_path / "out"
    status, found, _ = run(
        "classify", "predict", saved, folder, "--grid", "2x3", "-o", out, "--json"
    )
    (refused,) = (row for row in found["predictions"] if row["status"] == "error")
    assert (status, refused["id"], "4 columns" in refused["reason"]) == (1, f"{scan}, page 2", True)
    for page in (1, 3):
        lines = (out / f"sheets/scan-{page}.csv").read_text("utf-8-sig").splitlines()
        assert list(csv.reader(lines)) == layouts[page - 1]
    with pytest.warns(UserWarning, match="3 pages"):
        assert len(vg.cut_sheet(scan, (2, 3))) == 2


def test_a_pdf_that_cannot_be_read_says_why(tmp_path, monkeypatch):
    (path := tmp_path / "cut.pdf").write_bytes(b"%PDF-1.4\n1 0 obj")
    with pytest.raises(vg.InputError, match="damaged"):
        vg.cut_sheet(path, (2, 2))
    monkeypatch.setitem(sys.modules, "pypdfium2", None)
    with pytest.raises(vg.InputError, match=r'pip install "\.\[pdf\]"'):
        vg.cut_sheet(path, (2, 2))


def test_characters_that_are_boxes_are_not_taken_for_the_form_s():
    with pytest.raises(vg.InputError, match="it has 3 rows and 4 columns"):
        vg.cut_sheet(form([list("十口大太")] * 3), (3, 1))


def test_a_sparse_row_of_light_ink_with_a_wide_gap(model):
    page = np.full((500, 900), 255, np.uint8)
    for seed, (name, left) in enumerate(zip("十口大太十", (30, 100, 170, 720, 790), strict=True)):
        write(page, name, left, 200, 56, seed)
    assert read(model, ~page, (1, 5)) == [list("十口大太十")]


def test_two_close_characters_in_a_row_are_not_cut_as_one(model):
    page = np.full((200, 500), 255, np.uint8)
    for seed, (name, left) in enumerate(zip("十大太口十", (30, 130, 186, 280, 380), strict=True)):
        write(page, name, left, 70, 56, seed)
    assert read(model, page, (1, 5)) == [list("十大太口十")]
    with pytest.raises(vg.InputError, match="have 5 characters"):
        vg.cut_sheet(page, (1, 4))


def row_with_two_upright_strokes(gap):
    page = np.full((200, 500), 255, np.uint8)
    for seed, (name, left) in enumerate(zip("十大口", (30, 130, 380), strict=True)):
        write(page, name, left, 70, 56, seed)
    page[76:120, 270:275] = page[76:120, 275 + gap : 280 + gap] = 0
    return page


@pytest.mark.parametrize("gap", [3, 6, 12])
def test_narrow_characters_that_are_taken_for_one_are_named(gap):
    with pytest.warns(UserWarning, match=r"in image\[0,2\], marks side by side"):
        vg.cut_sheet(row_with_two_upright_strokes(gap), (1, 4))


def test_the_commands_name_narrow_characters_that_are_taken_for_one(saved, tmp_path, run):
    sheet = save(tmp_path / "row.png", row_with_two_upright_strokes(6))
    layout = tmp_path / "layout.csv"
    rows = run("classify", "predict", saved, sheet, "--grid", "1x4", "--json")[1]["predictions"]
    assert [bool(row["note"]) for row in rows] == [False, False, True, False]
    layout.write_text("十,大,1,口", encoding="utf-8")
    labelled = (sheet, "--grid", "1x4", "--labels", layout)
    assert "row.png[0,2], marks" in run("classify", "fit", *labelled, "-o", tmp_path / "m.npz")[2]


def test_boxes_that_nearly_touch_leave_no_side_in_a_cell():
    cells = vg.cut_sheet(photographed(form([[""] * 4] * 3, (9, 9)), 2), (3, 4))
    assert max(np.median(cell) - cell.min() for row in cells for cell in row) < 30
