import csv

import cv2
import numpy as np
import pytest
from drawn_forms import CELL, form
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import STROKES, characters, drawn_sheet, photographed, save

import vision_gm as vg

LAYOUT = np.random.default_rng(0).choice([*STROKES, ""], (5, 5)).tolist()


@pytest.fixture(scope="module")
def model():
    return vg.GraphMatchingClassifier().fit(*characters(5))


@settings(max_examples=6)
@given(st.integers(0, 99), st.sampled_from([(5, 5), (1, 5), (4, 2)]))
def test_a_photographed_sheet_is_read_cell_by_cell(model, seed, shape):
    layout = [row[: shape[1]] for row in LAYOUT[: shape[0]]]
    cells = vg.cut_sheet(photographed(drawn_sheet(layout, seed), seed), shape)
    assert [model.predict(row, blank="").tolist() for row in cells] == layout


@pytest.mark.parametrize("shape", [(4, 5), (5, 6), (3, 3), (10, 10), (2, 2)])
def test_another_grid_is_not_cut(shape):
    with pytest.raises(vg.InputError, match=f"no grid of {shape[0]} rows"):
        vg.cut_sheet(photographed(drawn_sheet(LAYOUT)), shape)


@pytest.mark.parametrize("turns", range(4))
def test_a_written_row_counts_though_the_edge_has_cut_off_its_outer_line(turns):
    def cut_off(first_row):
        return np.rot90(drawn_sheet([first_row, *(row[:4] for row in LAYOUT[:4])])[86:], turns)

    with pytest.raises(vg.InputError, match="no grid of 4 rows and 4 columns"):
        vg.cut_sheet(cut_off(["", next(iter(STROKES)), "", ""]), (4, 4))
    assert [len(row) for row in vg.cut_sheet(cut_off([""] * 4), (4, 4))] == [4] * 4


def test_a_page_of_text_and_a_grid_on_its_side_are_named():
    page = np.full((500, 500), 255, np.uint8)
    for line in range(20, 500, 24):
        cv2.putText(
            page, "These lines are words, and hold no cells at all", (5, line), 0, 0.6, 0, 2
        )
    with pytest.raises(vg.InputError, match="no grid"):
        vg.cut_sheet(page, (9, 9))
    with pytest.raises(vg.InputError, match="it has 3 rows and 5 columns"):
        vg.cut_sheet(drawn_sheet(LAYOUT[:3]), (5, 3))


def test_a_stroke_that_runs_over_a_line_stays_with_its_cell():
    page = cv2.line(drawn_sheet([["", ""]] * 2), (120, 90), (125, 182), 0, 3)
    (own, _), (below, _) = vg.cut_sheet(page, (2, 2))
    assert np.ptp(vg.stroke_points(own)[:, 1]) > 85
    assert below.min() == 255


def test_sheets_to_a_classifier_and_back_to_a_table(tmp_path, run):
    (tmp_path / "layout.csv").write_text("\n".join(map(";".join, LAYOUT)), "utf-8")
    filled = save(tmp_path / "filled.jpg", photographed(drawn_sheet(LAYOUT, 1)), quality=90)
    sideways = save(tmp_path / "new.png", np.rot90(photographed(drawn_sheet(LAYOUT[::-1], 2), 3)))
    other = save(tmp_path / "other.png", drawn_sheet(LAYOUT[:3]))
    grid, model, out = ("--grid", "5x5"), tmp_path / "m.npz", tmp_path / "out"
    assert "need --labels" in run("classify", "fit", filled, *grid, "-o", model)[2]
    assert (
        run("classify", "fit", filled, *grid, "--labels", tmp_path / "layout.csv", "-o", model)[0]
        == 0
    )
    status, _, note = run("classify", "predict", model, sideways, *grid, "-o", out)
    assert (status, "270 degrees" in note, (out / "sheets/new.png").exists()) == (0, True, True)
    assert (
        list(csv.reader((out / "sheets/new.csv").read_text("utf-8-sig").splitlines()))
        == LAYOUT[::-1]
    )
    status, found, _ = run("classify", "predict", model, other, filled, *grid, "--json")
    rows = found["predictions"]
    assert (status, "no grid" in rows[0]["reason"], rows[8]["row"], rows[8]["column"]) == (
        1,
        True,
        1,
        2,
    )
    assert [row["status"] == "blank" for row in rows[1:]] == [
        not name for r in LAYOUT for name in r
    ]


def test_a_shadow_beside_a_grid_closes_no_further_column():
    """Other print gives the column its level lines, but for a gap beside the grid."""
    page = form(np.array(LAYOUT)[:4])
    left, right = 5 * CELL, 6 * CELL
    page[:, left + 2 : left + 12] = page[:, right - 3 :] = 255
    page[:, right - 2 : right + 4] = 150
    with pytest.raises(vg.InputError, match="no grid of 4 rows and 5 columns"):
        vg.cut_sheet(page, (4, 5))


def test_sheets_are_set_upright_by_each_other_or_left_out(tmp_path, run):
    layout = [row[:4] for row in LAYOUT]
    (table := tmp_path / "layout.csv").write_text("\n".join(map(",".join, layout)), "utf-8")
    scans = [
        save(tmp_path / f"{seed}.png", np.rot90(drawn_sheet(layout, seed), turns))
        for seed, turns in enumerate((2, 0, 0, 1))
    ]
    options = "--grid", "5x4", "--labels", table, "-o", tmp_path / "m.npz"
    assert run("classify", "fit", *scans, *options)[0] == 0
    turned = [np.rot90(image, 2) for image in characters(2)[0]]
    fitted = vg.GraphMatchingClassifier.load(tmp_path / "m.npz")
    assert (
        fitted.kneighbors(turned, 1)[0].mean()
        > 2 * fitted.kneighbors(characters(2)[0], 1)[0].mean()
    )
    status, found, _ = run("classify", "predict", options[-1], *scans, *options[:4], "--json")
    labelled = [row for row in found["predictions"] if row["label"]]
    assert (status, found["own_examples"]) == (0, len(labelled))
    assert [row["prediction"] for row in labelled] == [row["label"] for row in labelled]
    status, _, message = run("classify", "fit", *scans[:2], *options)
    assert (status, "unclear which way up" in message, "0.png" in message) == (2, True, True)
    assert run("classify", "fit", *scans[:2], *options, "--upright")[0] == 0
