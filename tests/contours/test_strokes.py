import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import character
from scipy.spatial.distance import cdist

import vision_gm as vg
from vision_gm.contours.characters.normalising import Normaliser

CLEAN = character("太", side=100, width=4)
INK = 1 - CLEAN / 255
RNG = np.random.default_rng(0)


def specked():
    image = CLEAN.copy()
    image[RNG.random(image.shape) < 0.004] = 0
    return image


VARIANTS = {
    "light on dark": lambda: 255 - CLEAN,
    "boolean": lambda: CLEAN < 128,
    "transparent": lambda: np.dstack([0 * CLEAN] * 3 + [255 - CLEAN]),
    "white on transparent": lambda: np.dstack([0 * CLEAN + 255] * 3 + [255 - CLEAN]),
    "red on green": lambda: np.dstack([INK, 1 - INK, 0 * INK]),
    "grey scan": lambda: 200 - 50 * INK + RNG.normal(0, 3, INK.shape),
    "uneven paper": lambda: (1 - 0.5 * INK) * np.linspace(0.4, 1, 100),
    "specks": specked,
    "faint and thin": lambda: 255 - (255 - character("太", side=100, width=1)) // 12,
    "brush": lambda: character("太", side=100, width=11),
    "huge": lambda: cv2.resize(CLEAN, (2000, 2000)),
    "tiny": lambda: cv2.resize(CLEAN, (16, 16), interpolation=cv2.INTER_AREA),
}


def farthest(a, b):
    gaps = cdist(a, b)
    return max(gaps.min(axis=0).max(), gaps.min(axis=1).max())


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_same_strokes_and_dot_are_found(variant):
    image = VARIANTS[variant]()
    points = (vg.stroke_points(image) + 0.5) * 100 / len(image) - 0.5
    assert farthest(points, vg.stroke_points(CLEAN)) < 7


def test_tight_crop_with_ink_all_round_the_border():
    frame = np.pad(np.full((20, 20), 255), 4)
    assert np.abs(vg.stroke_points(frame) - 13.5).max(axis=1).min() > 10


def test_a_blot_that_nearly_fills_its_image_is_the_ink():
    blot = cv2.circle(np.zeros((100, 100), np.uint8), (50, 50), 32, 255, -1)
    assert np.abs(vg.stroke_points(blot) - 50).max() < 10


@pytest.mark.parametrize("dirt", ["noise", "dust", "thumb"])
def test_dirt_adds_little_to_a_score(dirt):
    rng, page = np.random.default_rng(0), np.pad(character("大", 0, 70, 2), 20, constant_values=255)
    dust = cv2.erode(255 * (rng.random(page.shape) > 0.004).astype(np.uint8), np.ones((2, 2)))
    dirty = {
        "noise": 110 + 0.35 * page + rng.normal(0, 14, page.shape),
        "dust": np.minimum(page, dust),
        "thumb": cv2.circle(page.copy(), (-8, 55), 26, 60, -1),
    }[dirt]
    assert vg.pairwise_scores([dirty], [page])[0, 0] < 0.2


def test_small_character_on_a_large_page():
    page = np.pad(CLEAN, ((300, 1500), (1200, 500)), constant_values=255)
    assert farthest(vg.stroke_points(page) - [1200, 300], vg.stroke_points(CLEAN)) < 3


def test_a_bump_on_the_outline_leaves_no_spur():
    bar = np.pad(np.ones((10, 60)), 10)
    bar[7:10, 38:43] = 1
    assert vg.stroke_points(bar)[:, 1].min() > 11


@pytest.mark.parametrize(
    "image", [np.full((30, 30), 7), RNG.normal(200, 3, (60, 60)), np.zeros((9, 9, 4))]
)
def test_blank_images_are_named(image):
    with pytest.raises(vg.InputError, match=r"images\[1\] is blank"):
        vg.pairwise_scores([CLEAN, image])


@given(st.integers(0, 1000))
def test_the_normaliser_agrees_with_a_plain_one(seed):
    rng, ticks = np.random.default_rng(seed), np.linspace(-2, 2, 41)
    points, tangents = rng.normal(30, (12, 4), (50, 2)), rng.normal(size=(50, 2))
    spread = np.sqrt(points.var(axis=0) + 3)
    aspect = 0.3 * min(2.5 * spread.min() / spread.max(), 1)
    scale = 2 * spread**aspect * np.sqrt(spread @ spread / 2) ** (1 - aspect)
    starts, steps = Normaliser.fit(points, half_width=2)(points, tangents)
    for axis, step in enumerate((steps.real, steps.imag)):
        values = (points[:, axis] - points[:, axis].mean()) / scale[axis]
        histogram = (1 - np.abs(values.clip(-2, 2)[:, None] - ticks) * 10).clip(0).mean(axis=0)
        density = np.exp(-(((ticks[:, None] - ticks) / 0.15) ** 2) / 2) @ histogram
        density = density / density.max() + 0.3
        even = np.cumsum(density) - density / 2
        even -= histogram @ even
        even *= values.std() / np.sqrt(histogram @ even**2)
        curve = ticks + 0.3 * min(2.5 * values.std(), 1) ** 2 * (even - ticks)
        assert starts[:, axis] == pytest.approx(np.interp(values, ticks, curve), abs=1e-5)
        ends = np.interp(values + tangents[:, axis] / scale[axis], ticks, curve)
        assert starts[:, axis] + step == pytest.approx(ends, abs=1e-5)
