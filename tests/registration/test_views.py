"""Pairs whose views differ by more than a similarity: right, or refused."""

import re

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import drawn_eye, mean_distance, turned
from skimage import data

import vision_gm as vg
from pipelines.benchmarks.retina import distortions as views
from vision_gm.contours.retina.field_of_view import circularising_stretch
from vision_gm.contours.working_frame import WorkingFrame


def view_of(pair, kind, seed):
    """The moving image changed, and the landmarks that are still in it."""
    image, points = views.VIEWS[kind](pair[1], pair[2][:, 2:].copy(), np.random.default_rng(seed))
    return image, np.hstack([pair[2][:, :2], points])[np.isfinite(points[:, 0])]


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    "kind", ["resized", "skewed", "cropped and resized", "projected", "obscured"]
)
def test_another_view_registers_as_fixed_or_as_moving(pair, kind, seed):
    image, rows = view_of(pair, kind, seed)
    images, rows = ((image, pair[0]), rows[:, [2, 3, 0, 1]]) if seed else ((pair[0], image), rows)
    result = vg.register(*images)
    assert result.ok, result.reason
    misses = np.linalg.norm(result.transform(rows[:, 2:]) - rows[:, :2], axis=1)
    assert misses.mean() < 1.2
    assert np.mean(misses < result.uncertainty(rows[:, 2:])) > 0.8


@pytest.mark.parametrize(("side", "degrees", "swap"), [(235, 0, False), (180, 130, True)])
def test_a_small_field_is_found_in_a_large_one(side, degrees, swap):
    whole, corner = data.retina(), np.array([300, 380])
    part = whole[corner[1] :, corner[0] :][:side, :side]
    small, move = turned(part, degrees, 2.0, (side / 2, side / 2), (2 * side, 2 * side))
    points = side * np.array([[0.3, 0.3], [0.7, 0.4], [0.5, 0.7]])
    result = vg.register(small, whole) if swap else vg.register(whole, small)
    assert result.ok, result.reason
    found = result.transform.inverse(move(points)) if swap else result.transform(move(points))
    assert mean_distance(found, points + corner) < 1
    stranger = vg.register(drawn_eye(0)[0], small)
    assert (stranger.ok, stranger.attempts[-1].name) == (False, "small field")


def disputed_place(eye):
    montage = eye.copy()
    montage[330:, :300] = eye[300:-30, 25:325]
    result = vg.register(eye, montage)
    assert (result.ok, result.confidence < 0.5) == (False, True)
    return map(int, re.findall(r"part of the fixed image, around \((\d+), (\d+)", result.reason)[0])


def test_a_part_that_cannot_be_made_to_agree_is_named():
    x, y = disputed_place(drawn_eye(3)[0])
    assert x < 320 < y

    eye = drawn_eye(0)[0]
    x, y = disputed_place(eye)
    assert (x < 350, y > 280) == (True, True)  # in the patch, or at its seam

    chimera = np.hstack([eye[:, :300], drawn_eye(1)[0][:, 300:]])
    assert "part of the fixed image" in vg.register(eye, chimera).reason


def test_eyelashes_that_lean_every_way_dispute_no_vessels():
    eye, rng = drawn_eye(1)[0], np.random.default_rng(0)
    moved, move = turned(eye, 3, shift=(15, -8))
    shade = np.ones(eye.shape[:2], np.float32)
    for x, lean in zip(rng.uniform(0, 600, 70), rng.normal(0, 150, 70), strict=True):
        cv2.line(shade, (int(x), 600), (int(x + lean), 340), 0.1, 2)
    shaded = moved * cv2.GaussianBlur(shade, (0, 0), 1)[..., None]
    result = vg.register(eye, shaded.astype(np.uint8))
    assert result.ok, result.reason
    points = np.array([[170.0, 200], [420, 250]])
    assert mean_distance(result.transform(move(points)), points) < 1


def test_uncertainty_holds_the_truth_and_grows_away_from_the_evidence(pair):
    fixed, moving, landmarks = pair
    result = vg.register(fixed, moving[180:420, 100:340])
    points = landmarks[:, 2:] - [100, 180]
    errors = np.linalg.norm(result.transform(points) - landmarks[:, :2], axis=1)
    radii, gaps = result.uncertainty(points), np.abs(points - 120).max(axis=1) - 120
    assert np.mean(errors < radii) > 0.9
    assert np.median(radii[gaps < 0]) < 2
    assert radii[gaps > 100].min() > 3 * np.median(radii[gaps < 0])
    assert result.uncertainty(points[0]) == pytest.approx(radii[0])
    assert result.uncertainty(np.empty((0, 2))).shape == (0,)
    with pytest.raises(vg.InputError, match="no transform"):
        vg.register(fixed, 0 * moving).uncertainty(points)


def test_uncertainty_is_in_fixed_pixels(pair):
    fixed, moving, landmarks = pair
    twice = cv2.resize(fixed, None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC)
    small, large = (vg.register(f, moving).uncertainty(landmarks[:, 2:]) for f in (fixed, twice))
    assert np.median(large / small) == pytest.approx(2, rel=0.2)


def test_a_series_takes_a_resized_view(pair):
    image, rows = view_of(pair, "resized", 0)
    series = vg.register_series([pair[0], image], reference=0)
    assert mean_distance(series.transforms[1](rows[:, 2:]), rows[:, :2]) < 1


@given(st.floats(1.15, 2.2), st.floats(0, np.pi), st.floats(0.8, 1))
def test_an_elliptical_outline_is_made_round_even_where_it_is_cut(ratio, angle, cut):
    z = np.exp(1j * np.linspace(0, 2 * np.pi, 80, endpoint=False))
    disc = 400 * np.column_stack([z.real, z.imag])[np.abs(z.imag) <= cut]
    outline = disc @ views.turn(angle) @ np.diag([1, 1 / ratio]) @ views.turn(angle).T
    radii = np.linalg.norm(outline @ circularising_stretch(outline + 500).T, axis=1)
    assert np.ptp(radii) < 0.05 * radii.mean()


@given(st.lists(st.floats(-0.4, 0.4), min_size=4, max_size=4), st.sampled_from([1, -1]))
def test_a_transformed_frame_shows_the_same_retina(change, flip):
    inside = np.pad(np.ones((40, 60), bool), 10)
    frame = WorkingFrame(inside, np.array([5.0, 7]), np.diag([2.0, 3]), (300, 300))
    other = frame.apply_linear(np.diag([flip, 1]) + np.reshape(change, (2, 2)))
    points = frame.to_image(np.array([[20.0, 20], [60, 40], [2, 2], [77, 30]]))
    assert other.contains(other.from_image(points)).tolist() == [True, True, False, False]


def test_the_middle_of_a_photograph_is_found_in_an_angiogram():
    whole, corner = data.retina(), np.array([330, 420])
    angiogram = np.where(whole[..., 0] > 30, 255 - 2.0 * whole[..., 1], 0).clip(0).astype("u1")
    angiogram, move = turned(angiogram, 5, 0.8)
    result = vg.register(angiogram, whole[corner[1] :, corner[0] :][:540, :700])
    points = np.array([[100.0, 100], [600, 150], [350, 450]])
    assert result.ok, result.reason
    assert mean_distance(result.transform(points), move(points + corner)) < 1
