"""Dim, partly hidden and torn images: what is registered, and what is said of each place."""

import re

import cv2
import numpy as np
import pytest
from samples import drawn_eye, mean_distance, save, turned

import vision_gm as vg
from pipelines.benchmarks.retina.synthetic import drawn_mesh
from vision_gm.registration.verdict import local_verdict

POINTS = np.array([[200.0, 250], [350, 300], [300, 400]])


def noisy(image, seed, sigma=3):
    noise = np.random.default_rng(seed).normal(0, sigma, image.shape)
    return (image + noise * (image > 0)).clip(0, 255).astype(np.uint8)


def hazed(image, start):
    """With nothing to be seen to the right of this column."""
    inside = (image[..., :1] > 0).astype(np.float32)
    haze = cv2.GaussianBlur(image * inside, (0, 0), 30)
    haze /= cv2.GaussianBlur(inside, (0, 0), 30)[..., None] + 1e-6
    share = np.clip((np.arange(image.shape[1]) - start) / 30, 0, 1)[:, None]
    return (image * (1 - share) + haze * share) * inside


def test_a_dim_photograph_with_a_white_caption(pair):
    fixed = pair[0]
    moving, move = turned(fixed, 1, shift=(9, -5))
    dim = cv2.putText((moving * 0.15).astype(np.uint8), "OD 12:03", (8, 30), 0, 1, (255,) * 3, 3)
    assert mean_distance(vg.register(fixed, dim).transform(move(POINTS)), POINTS) < 1.5


def test_a_half_hidden_pair_is_registered_in_both_orders_and_its_radius_says_where():
    eye = drawn_eye(0)[0]
    moved, move = turned(eye, 3, shift=(15, -8))
    fixed, moving = noisy(eye, 0), noisy(hazed(moved, 240), 1)
    result, back = vg.register(fixed, moving), vg.register(moving, fixed)
    assert (result.ok, back.ok) == (True, True)
    assert "only part" in result.note
    seen, hidden = points = np.array([[170.0, 280], [520, 300]])
    assert result.uncertainty(move(hidden)) > 3 * result.uncertainty(move(seen))
    errors = np.linalg.norm(result.transform(move(points)) - points, axis=1)
    assert (errors < result.uncertainty(move(points))).all()
    assert mean_distance(back.transform(points[:1]), move(points[:1])) < 1


def test_reflexes_that_are_fixed_to_the_camera_do_not_make_two_hazy_eyes_one():
    eyes = [hazed(drawn_eye(seed)[0], 60).astype(np.uint8) for seed in (0, 1)]
    for eye in eyes:
        for radius in (14, 32):
            cv2.circle(eye, (310, 290), radius, (150, 70, 40), 3, cv2.LINE_AA)
        cv2.ellipse(eye, (200, 380), (50, 20), 30, 0, 200, (150, 70, 40), 3, cv2.LINE_AA)
    assert not vg.register(noisy(eyes[0], 0), noisy(eyes[1], 1)).ok


@pytest.mark.parametrize("jump", [(4, 0), (-9, 2), (0, 14)])
def test_a_band_of_displaced_rows_is_named_and_within_its_radius(pair, jump):
    fixed = pair[0]
    moving, move = turned(fixed, 1, shift=(9, -5))
    torn = moving.copy()
    torn[250:300] = np.roll(moving, np.negative(jump)[::-1], (0, 1))[250:300]
    result = vg.register(fixed, torn)
    assert "rows 2" in result.note + result.reason
    if result.ok:
        truth = np.array([[x, 275.0] for x in range(150, 450, 30)])
        points = move(truth) - jump
        points, truth = (rows[np.abs(points[:, 1] - 275) < 24] for rows in (points, truth))
        errors = np.linalg.norm(result.transform(points) - truth, axis=1)
        assert len(errors)
        assert (errors <= result.uncertainty(points)).all()
        assert result.uncertainty([300, 150]) < 2


@pytest.mark.parametrize(("axis", "line"), [(0, "row"), (1, "column")])
def test_a_lasting_jump_that_is_bent_across_is_named_and_within_its_radius(pair, axis, line):
    moving, move = turned(pair[0], 1, shift=(9, -5))
    beyond = np.indices(moving.shape[:2])[axis] >= 330
    moving[beyond] = np.roll(moving, 8, axis=1 - axis)[beyond]
    result = vg.register(pair[0], moving)
    assert abs(int(re.search(rf"near {line} (\d+)", result.note)[1]) - 330) < 20
    truth = np.random.default_rng(0).uniform(200, 420, (200, 2))
    points = move(truth)
    points[points[:, 1 - axis] >= 329.5, axis] += 8
    errors = np.linalg.norm(result.transform(points) - truth, axis=1)
    assert errors.max() > 3
    assert np.mean(errors <= result.uncertainty(points)) >= 0.95


def test_a_capillary_mesh_at_two_sizes():
    wide, narrow, matrix = drawn_mesh(np.random.default_rng([0, 1]))
    points = POINTS / 2
    truth = points @ matrix[:, :2].T + matrix[:, 2]
    assert mean_distance(vg.register(wide, narrow).transform(points), truth) < 1


def test_an_eyes_reference_is_its_first_usable_image(tmp_path, pair):
    save(tmp_path / "eye/0.png", np.random.default_rng(0).poisson(3, (300, 300)).astype(np.uint8))
    (tmp_path / "eye/1.png").write_bytes(b"damaged")
    for k in (2, 3):
        save(tmp_path / f"eye/{k}.png", pair[k - 2])
    pairs = vg.find_pairs(tmp_path, by="folder")
    assert [(p.fixed.stem, p.moving.stem) for p in pairs] == [("2", "0"), ("2", "1"), ("2", "3")]


def test_a_tear_that_the_spline_bends_across_is_refused():
    fixed = drawn_eye(0)[0]
    torn = turned(fixed, 1, shift=(9, -5))[0]
    torn[260:] = np.roll(torn, 16, axis=0)[260:]
    result = vg.register(fixed, torn)
    assert not result.ok
    assert result.attempts[-1].verdict == "a part is disputed"


def test_a_part_that_shows_other_vessels_gets_a_note():
    fixed = drawn_eye(0)[0]
    patched = turned(fixed, 1, shift=(9, -5))[0]
    assert not vg.register(fixed, patched).note
    patched[:, :190] = drawn_eye(1)[0][:, :190]
    assert "different lines" in vg.register(fixed, patched).note


def test_a_tear_that_puts_a_few_vessels_outside_a_narrow_overlap_is_not_passed_over():
    eye = drawn_eye(1)[0]
    fixed, torn = eye.copy(), eye.copy()
    torn[:, 450:] = np.roll(eye, -55, axis=0)[:, 450:]
    fixed[340:] = torn[:230] = 0
    result = vg.register(fixed, torn)
    assert "different lines" in result.note or "line up in part" in result.reason


@pytest.mark.parametrize("is_displaced", [True, False])
def test_lines_nearby_tell_a_displaced_patch_from_a_changed_one(monkeypatch, is_displaced):
    for other_sign in ("_AREA_RANGE", "_SHIFT_RANGE", "_STRAIN_RANGE"):
        monkeypatch.setattr(local_verdict, other_sign, (1e8, 1e9))
    fixed = drawn_eye(1)[0]
    patched = turned(fixed, 1, shift=(9, -5))[0]
    rows, columns = np.indices(patched.shape[:2])
    disc = np.hypot(columns - 380, rows - 180) < 130
    other = np.roll(patched, (25, 26), axis=(0, 1)) if is_displaced else drawn_eye(0)[0]
    patched[disc] = other[disc]
    assert vg.register(fixed, patched).ok != is_displaced


def test_a_blurred_image_is_matched_with_the_other_blurred_alike():
    fixed = drawn_eye(1)[0]
    blurred = cv2.GaussianBlur(np.roll(fixed, (-5, 9), axis=(0, 1)), (0, 0), 5)
    result = vg.register(fixed, blurred)
    assert result.attempts[-1].name == "in one focus"
    assert mean_distance(result.transform(POINTS), POINTS - [9, -5]) < 0.3


@pytest.mark.parametrize(("ripple", "is_noted"), [(4, False), (12, True)])
def test_a_warp_that_bends_more_than_an_eye_does_gets_a_note(ripple, is_noted):
    fixed = drawn_eye(1)[0]
    rows, columns = np.indices(fixed.shape[:2], np.float32)
    x, y = columns + ripple * np.sin(rows / 60), rows + ripple * np.sin(columns / 60)
    result = vg.register(fixed, cv2.remap(fixed, x, y, cv2.INTER_LINEAR))
    assert result.ok
    assert ("the warp bends" in result.note) == is_noted
