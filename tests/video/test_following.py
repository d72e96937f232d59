"""Frames are followed exactly, through noise and whatever is fixed to the camera."""

from functools import cache

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import drawn_eye
from skimage import data

import vision_gm as vg
from vision_gm.video.intensity_alignment import _cell_sums
from vision_gm.video.motion_model import MotionModel

SIDE = 240
POINTS = np.mgrid[30:211:45, 30:211:45].reshape(2, -1).T
ROWS, COLUMNS = np.indices((SIDE, SIDE), np.float32)


@cache
def scene():
    return cv2.resize(data.retina()[..., 1], (700, 700), interpolation=cv2.INTER_AREA).astype("f4")


def frame_at(x, y, eye=None):
    sources = (np.broadcast_to(each, ROWS.shape).astype("f4") for each in (COLUMNS + x, ROWS + y))
    return cv2.remap(scene() if eye is None else eye, *sources, cv2.INTER_CUBIC)


def drifting(count=10, noise=3, step=2, seed=0):
    rng = np.random.default_rng(seed)
    corners = [120, 140] + np.cumsum(rng.normal(0, step, (count, 2)), axis=0)
    frames = np.array([frame_at(*corner) for corner in corners])
    return (frames + rng.normal(0, noise, frames.shape)).astype("f4"), corners


@pytest.fixture
def register(tmp_path):
    def of_a_stack(frames, **options):
        np.save(tmp_path / "frames.npy", frames)
        return vg.register_series(tmp_path / "frames.npy", n_jobs=1, **options)

    return of_a_stack


def misses(series, corners):
    """Of each frame; NaN if it is left out."""
    shifts = corners - corners[series.reference]
    return np.array(
        [
            np.linalg.norm(transform(POINTS) - POINTS - shift, axis=1).mean()
            if transform
            else np.nan
            for transform, shift in zip(series.transforms, shifts, strict=True)
        ]
    )


@pytest.mark.parametrize(("noise", "most"), [(2, 0.08), (30, 0.4)])
def test_frames_that_only_shift_are_not_bent(register, noise, most):
    frames, corners = drifting(12, noise)
    series = register(frames)
    assert misses(series, corners).mean() < most
    bends = [np.ptp(each(POINTS) - POINTS, axis=0).max() for each in series.transforms]
    assert (np.median(bends) < 0.001, series.n_matched) == (True, 0)


def test_rows_that_are_scanned_while_the_eye_moves(register):
    def sway(rows, k):
        return 2 * np.sin(rows / 40 + k) * (k > 0)

    noise = np.random.default_rng(0).normal(0, 2, (6, SIDE, SIDE))
    frames = [frame_at(120 + sway(ROWS, k), 140) for k in range(6)] + noise
    for k, transform in enumerate(register(frames, reference=0).transforms):
        found = transform(POINTS) - POINTS
        assert np.abs(found[:, 0] - sway(POINTS[:, 1], k)).mean() < 0.4  # Unbent: over 1.


def shaded(frames):
    radii = np.hypot(ROWS - 110, COLUMNS - 130)
    return frames * cv2.GaussianBlur(1 - 0.4 * (radii % 45 < 4).astype("f4"), (0, 0), 1)


PATTERNS = {
    "rings": shaded,
    "grid": lambda frames: frames * ((ROWS % 50 > 1) & (COLUMNS % 50 > 1)),
    "sensor": lambda frames: frames + np.random.default_rng(1).normal(0, 15, ROWS.shape),
    "columns": lambda frames: frames + np.random.default_rng(1).normal(0, 10, SIDE),
}


@pytest.mark.parametrize("step", [1, 10])
@pytest.mark.parametrize("kind", PATTERNS)
def test_what_is_fixed_to_the_camera_does_not_hold_the_frames(register, kind, step):
    frames, corners = drifting(12, step=step)
    assert misses(register(PATTERNS[kind](frames)), corners).mean() < 0.25


def test_the_vessels_of_an_eye_that_never_moves_are_no_pattern(register):
    frames, corners = drifting(6, step=0)
    assert misses(register(frames), corners).max() < 0.05


def test_faults_are_left_out_and_a_poor_start_strands_nothing(register):
    frames, corners = drifting(14)
    frames[0] = cv2.GaussianBlur(frames[0], (0, 0), 5)
    frames[1, 130:] = np.roll(frames[1, 130:], 14, axis=1)
    frames[5] = frame_at(150, 150, drawn_eye(0)[0][..., 1].astype("f4"))
    frames[8] = 0
    found = misses(register(frames), corners)
    assert np.flatnonzero(np.isnan(found)).tolist() == [0, 1, 5, 8]
    assert np.nanmax(found) < 0.2


def test_a_frame_that_does_not_follow_is_found_by_matching(register):
    frames = drifting(6, step=0)[0]
    frames[3] = np.rot90(frames[3])
    series = register(frames, reference=0)
    turned = np.column_stack([SIDE - 1 - POINTS[:, 1], POINTS[:, 0]])
    assert series.n_matched == 1
    assert np.abs(series.transforms[3](POINTS) - turned).max() < 0.3


def test_a_torn_frame_that_only_matching_finds_is_left_out(register):
    frames = drifting(6, step=0)[0]
    frames[3, 150:] = np.roll(frames[3, 150:], 10, axis=1)
    frames[3] = np.rot90(frames[3], 2)
    assert register(frames, reference=0).transforms[3] is None


def test_a_reference_that_fits_nothing_is_blamed(register):
    frames = drifting(6)[0]
    frames[3] = np.random.default_rng(0).normal(20, 3, ROWS.shape)
    assert "reference" in (reason := register(frames, reference=3).reasons[0])
    assert reason.endswith("choose another")


def test_vessels_may_turn_bright_as_under_a_dye(register):
    frames, corners = drifting(8)
    frames[4:] = 250 - frames[4:]
    assert misses(register(frames), corners).max() < 0.5


def test_a_long_drift_is_not_bent(register):
    corners = np.linspace([90, 90], [330, 250], 14)
    noise = np.random.default_rng(0).normal(0, 3, (14, SIDE, SIDE))
    assert misses(register([frame_at(*c) for c in corners] + noise), corners).max() < 0.5


def test_a_group_whose_average_lies_too_far_is_joined_through_a_member(register):
    corners = [[120, 140]] * 3 + [[x, 140] for x in (335, 314, 293, 272)]
    noise = np.random.default_rng(0).normal(0, 1, (7, SIDE, SIDE))
    frames = [frame_at(*corner) for corner in corners] + noise
    frames[3:] = np.rot90(frames[3:], axes=(1, 2))
    first = register(frames, reference=0).transforms[3]
    assert np.allclose(first([100, 200]), [215 + SIDE - 1 - 200, 100], atol=2)


@pytest.mark.parametrize(("count", "vessels"), [(2, 1), (3, 0), (4, 3)])
def test_the_channel_with_the_clearest_lines_is_followed(register, count, vessels):
    frames, corners = drifting(6)
    stack = np.random.default_rng(1).normal(500, 80, (*frames.shape, count))
    stack[..., vessels] = frames
    series = register(stack)
    assert misses(series, corners).max() < 0.15
    assert series.average().shape[2] == series.mosaic().shape[2] == count


def test_a_channel_may_be_chosen(register):
    (first, ours), (second, theirs) = drifting(5), drifting(5, seed=1)
    stack = np.stack([first, second], axis=-1)
    for channel, corners in enumerate((ours, theirs)):
        assert misses(register(stack, channel=channel), corners).max() < 0.15
    with pytest.raises(vg.InputError, match="channel is 2, but frame 0 .* has 2 channels"):
        register(stack, channel=2)


@settings(max_examples=15)
@given(st.lists(st.floats(-20, 20), min_size=6, max_size=6))
def test_an_affine_motion_is_recovered_without_bending(coefficients):
    model = MotionModel((96, 160), 16)
    motion = np.r_[coefficients, model.identity[6:]]
    found = model.fit(*model.correspondences(motion))
    assert model.distance(found, motion) < 1
    assert model.strain(found) < 0.01


def test_the_cells_sums_agree_with_plain_numpy():
    rng = np.random.default_rng(0)
    k, f, seen = *rng.random((2, 16, 24), "f4"), np.pad(rng.random((14, 22)) > 0.3, 1).astype("f4")
    y, x = np.gradient(k)
    terms = [1, k * k, k * f, f * f, x * x, x * y, y * y, x * k, y * k, x * f, y * f]
    plain = [(seen * term).reshape(2, 8, 3, 8).sum(axis=(1, 3)) for term in terms]
    assert np.allclose(_cell_sums(k, f, seen, 8), plain, atol=1e-4)
