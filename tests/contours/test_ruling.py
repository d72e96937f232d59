import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from printed_lines import KINDS, on_sheet
from samples import character
from scipy.spatial.distance import directed_hausdorff

import vision_gm as vg
from vision_gm.contours.characters.ink import find_ink

BOX = [(1, 1), (9, 1), (9, 9), (1, 9), (1, 1)]
BOXED = {
    "口": [BOX],
    "回": [BOX, [(3.5, 3.5), (6.5, 3.5), (6.5, 6.5), (3.5, 6.5), (3.5, 3.5)]],
    "田": [BOX, [(1, 5), (9, 5)], [(5, 1), (5, 9)]],
    "国": [
        BOX,
        *([(2.7, y), (7.3, y)] for y in (3, 5, 7.3)),
        [(5, 3), (5, 7.3)],
        [(6, 5.8), (6.7, 6.5)],
    ],
}


def drawn(name, side, width, jitter, seed=0):
    rng, image = np.random.default_rng(seed), np.full((side, side), 255, np.uint8)
    for stroke in BOXED[name]:
        corners = (stroke + rng.normal(0, jitter, (len(stroke), 2))) * side / 10
        cv2.polylines(image, [corners.astype(np.int32)], False, 0, width, cv2.LINE_AA)
    return image


def apart(first, second):
    a, b = vg.stroke_points(first), vg.stroke_points(second, remove_lines=False)
    return max(directed_hausdorff(a, b)[0], directed_hausdorff(b, a)[0])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["太", "口"])
def test_printed_lines_go_and_the_strokes_that_cross_them_stay(kind, name):
    lined, plain = (
        on_sheet(255 - character(name), k, np.random.default_rng(1)) for k in (kind, None)
    )
    assert apart(lined, plain) < 6 < apart(plain, lined)


@settings(max_examples=60)
@given(
    st.sampled_from(list(BOXED)),
    st.sampled_from([48, 64, 128]),
    st.integers(1, 3),
    st.sampled_from([0, 0.1]),
    st.integers(0, 9),
)
def test_characters_that_are_boxes_survive(name, side, width, jitter, seed):
    image = drawn(name, side, width, jitter, seed)
    assert np.array_equal(find_ink(image).pixels, find_ink(image, remove_lines=False).pixels)


@pytest.mark.parametrize("name", BOXED)
def test_and_when_they_are_so_bold_that_little_paper_is_left(name):
    image = drawn(name, 48, 4, 0)
    assert np.array_equal(find_ink(image).pixels, find_ink(image, remove_lines=False).pixels)


def test_a_box_along_the_very_edge_goes_even_from_a_bold_character():
    plain = cv2.erode(cv2.resize(character("大"), (64, 64), interpolation=3), np.ones((3, 3)))
    boxed = np.pad(plain[2:-2, 2:-2], 2)
    assert apart(boxed, plain) < 6 < apart(plain, boxed)


@pytest.mark.parametrize("name", BOXED)
def test_and_also_within_a_printed_box(name):
    plain = np.pad(drawn(name, 90, 3, 0), 19, constant_values=255)
    assert apart(cv2.rectangle(plain.copy(), (4, 4), (123, 123), 120, 1), plain) < 2


def test_strokes_are_found_in_a_noisy_scan_padded_to_a_square():
    rng, clean = (
        np.random.default_rng(0),
        cv2.resize(255 - character("大"), (20, 28), interpolation=3),
    )
    scan = (70 + 0.5 * clean + rng.normal(0, 12, clean.shape)).clip(1, 255).astype(np.uint8)
    scores = vg.pairwise_scores([np.pad(scan, ((0, 0), (4, 4)))], [character(n) for n in "十口大"])
    assert scores.argmin() == 2


@pytest.mark.parametrize("squared", [False, True])
def test_an_empty_sheet_is_blank_and_a_tight_crop_of_bars_is_not(squared):
    sheet, bars = np.full((2, 120, 120), 240, np.uint8)
    sheet[20::40], bars[[0, 60, -1]] = 130, 0
    if squared:
        sheet[:, 20::40], bars[:, [0, 60, -1]] = 130, 0
    with pytest.raises(vg.InputError, match="only printed lines"):
        vg.stroke_points(sheet)
    assert len(vg.stroke_points(bars)) > 100
