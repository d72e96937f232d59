"""A warp keeps what the data mean: labels, gaps, and how far each place can be trusted."""

import pickle
from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from samples import FROZEN, cloud, drawn_eye
from skimage import data

import vision_gm as vg
from vision_gm.datatypes.masks import looks_like_labels

CORNERS = np.array([[0, 0], [119, 0], [0, 119], [119, 119]])
SHIFT = vg.fit_spline(CORNERS, CORNERS + [4.4, 2.3])
RAMP = 200 + np.add.outer(np.arange(120), np.arange(120)) / 3
seeds = st.integers(0, 10_000)


def bent(seed, scale=1.0):
    moving = np.mgrid[0:121:30, 0:121:30].reshape(2, -1).T
    fixed = scale * (moving + np.random.default_rng(seed).normal(0, 1, moving.shape)) + 5
    return replace(vg.fit_spline(moving, fixed), moving_shape=(120, 120))


@settings(max_examples=15)
@given(seeds, st.floats(0.4, 0.9), st.sampled_from(["u1", "i4", "f4"]))
def test_no_label_of_one_pixel_vanishes(seed, scale, dtype):
    mask = np.zeros(100 * 100, dtype)
    mask[np.random.default_rng(seed).choice(mask.size, 40, replace=False)] = np.arange(1, 41)
    warped = bent(seed, scale).warp(np.pad(mask.reshape(100, 100), 10), fill=0)
    assert set(np.unique(warped)) == set(range(41))


@settings(max_examples=15)
@given(seeds, st.integers(2, 6))
def test_small_touching_labels_are_not_interpolated(seed, side):
    count = 120 // side
    labels = 3 * np.random.default_rng(seed).permutation(count**2).reshape(count, count)
    mask = np.pad(np.kron(labels, np.ones((side, side), int)), (0, 120 % side)).astype("u2")
    assert not (bent(seed).warp(mask) % 3).any()


def test_labels_with_neighbouring_numbers_are_not_interpolated():
    doublets = np.zeros((120, 120), "u2")
    for k, (y, x) in enumerate(np.ndindex(10, 10)):
        doublets[12 * y :, 12 * x :][:6, :8] = [2 * k + 1] * 4 + [2 * k + 2] * 4
    layers = np.repeat(np.arange(24, dtype="u1"), 5)[:, None] + np.zeros(120, "u1")
    for mask in (doublets, layers, 2.0**30 + doublets):
        assert (SHIFT.warp(mask)[2:, 4:] == mask[:-2, :-4]).all()


def test_photographs_and_maps_are_no_labels():
    photograph = drawn_eye(0)[0]
    smooth = cv2.GaussianBlur(data.retina()[::5, ::5], (0, 0), 3)
    for image in (photograph, smooth, photograph[..., 1], RAMP, RAMP.round(), RAMP.astype("u2")):
        assert not looks_like_labels(image)


def test_a_mask_is_interpolated_if_that_is_asked_for():
    mask = (RAMP > 240).astype("f4")
    assert len(np.unique(SHIFT.warp(mask, fill=0))) == 2
    assert len(np.unique(SHIFT.warp(mask, fill=0, interpolation="linear"))) > 2


def test_labels_keep_all_64_bits():
    mask = np.where(RAMP > 240, 2**63 + 1, 2**53 + 1).astype("u8")
    mask[:9] = np.uint64(2**63 + 3)
    assert set(np.unique(SHIFT.warp(mask)).tolist()) == {0, *np.unique(mask).tolist()}


@pytest.mark.parametrize("interpolation", ["auto", "cubic"])
@pytest.mark.parametrize(
    ("dtype", "gap"),
    [("f4", np.nan), ("f4", -9999), ("f8", 1e30), ("f4", 0), ("i2", -1), ("u2", 65535), ("u2", 0)],
)
def test_a_gap_is_blended_into_no_value(dtype, gap, interpolation):
    thickness = RAMP.astype(dtype)
    thickness[40:60, 30:70] = thickness[90, 90] = gap
    warped = SHIFT.warp(thickness, interpolation=interpolation)[5:, 5:]
    is_gap = np.isnan(warped) | (warped == gap)
    assert is_gap.sum() == 801
    assert np.abs(warped - (RAMP[5:, 5:] - 6.7 / 3))[~is_gap].max() < 1.5


@pytest.mark.parametrize("peak", [40_000, 65_535])
def test_a_hot_pixel_does_not_become_the_fill(peak):
    image = RAMP.astype("u2")
    image[50, 50] = peak
    assert SHIFT.warp(image)[0, 0] == 0


def test_the_outside_of_a_map_adds_nothing_to_its_mean():
    assert np.nanmean(SHIFT.warp(np.full((120, 120), 250, "f4"))) == pytest.approx(250)


def test_a_masked_array_stays_masked_and_its_hidden_values_stay_out():
    hidden = np.zeros((120, 120), bool)
    hidden[40:60, 30:70] = True
    warped = SHIFT.warp(np.ma.masked_array(np.where(hidden, 210, RAMP), hidden))
    assert warped.mask[42:62, 34:74].all()
    assert warped.mask[:2].all()
    assert np.abs(warped - (RAMP - 6.7 / 3)).max() < 0.5


def test_what_a_masked_array_hides_does_not_make_its_labels_a_map():
    labels, noise = 3 * (RAMP > 240), np.random.default_rng(0).integers(0, 999, RAMP.shape)
    warped = SHIFT.warp(np.ma.masked_array(np.where(RAMP > 250, noise, labels), RAMP > 250))
    assert set(warped.compressed()) == {0, 3}


def test_a_gap_in_several_channels_of_integers():
    maps = np.dstack([RAMP] * 3).astype("i2")
    maps[40:60, 30:70] = -9999
    warped = SHIFT.warp(maps)
    assert ((warped == -9999) | (warped >= 200)).all()


@settings(max_examples=10)
@given(seeds)
def test_then_is_one_transform_after_the_other(seed):
    first, second = bent(seed), bent(seed + 1, 1.5)
    assert first.then(second)(cloud(seed)) == pytest.approx(second(first(cloud(seed))), abs=0.15)


def test_then_needs_the_image_between_to_be_one():
    with pytest.raises(vg.InputError, match=r"leads to an image of \(50, 50\)"):
        replace(bent(0), fixed_shape=(50, 50)).then(bent(1))


def test_an_outline_follows_its_bent_edges():
    edge = np.linspace([5, 5], [115, 100], 200)
    outline, exact = bent(0).outline(edge[[0, -1]]), bent(0)(edge)
    assert np.interp(exact[:, 0], *outline.T) == pytest.approx(exact[:, 1], abs=0.15)


def test_a_registration_s_uncertainty_is_saved_and_combined(tmp_path, pair):
    result = vg.register(*pair[:2])
    points = result.matches[result.inliers, 2:]
    result.transform.save(tmp_path / "t.json")
    radii = vg.load_transform(tmp_path / "t.json").uncertainty(points)
    assert np.median(np.abs(radii / result.uncertainty(points) - 1)) < 0.1
    assert (pickle.loads(pickle.dumps(result.transform)).uncertainty(points) == radii).all()
    doubled = result.transform.then(vg.fit_spline(CORNERS, 2 * CORNERS))
    assert doubled.uncertainty(points) == pytest.approx(2 * radii, abs=0.03)
    assert result.transform.is_reliable([points[0], (-500, -500)]).tolist() == [True, False]


@pytest.mark.filterwarnings("ignore:the transform folds")
def test_a_point_in_a_fold_is_not_reliable():
    moving = np.vstack([CORNERS, [[55, 60], [65, 60]]])
    folded = vg.fit_spline(moving, moving[[0, 1, 2, 3, 5, 4]])
    assert folded.is_reliable([[60, 60], [1, 1]]).tolist() == [False, True]


def test_a_file_with_an_exif_turn_is_taken_as_the_transform_says(tmp_path):
    exif, stored = Image.Exif(), (RAMP - 100).astype("u1")
    exif[274] = 3
    Image.fromarray(stored).save(path := tmp_path / "turned.png", exif=exif)
    assert (SHIFT.warp(path) == SHIFT.warp(stored[::-1, ::-1])).all()
    assert (replace(SHIFT, upright=False).warp(path) == SHIFT.warp(stored)).all()
    with pytest.raises(vg.InputError, match="made from arrays"):
        replace(SHIFT, upright=None).warp(path)


def test_frozen_version_3_knows_its_uncertainty_and_pixel_sizes():
    frozen = vg.load_transform(FROZEN / "transform-3.json")
    assert frozen([50, 50]) == pytest.approx([58, 51])
    assert frozen.uncertainty([[0, 0], [50, 100]]) == pytest.approx([0.5, 2.5])
    assert (frozen.fixed_file.pixel_size, frozen.fixed_file.unit) == ((4, 5), "µm")
    assert frozen.upright is False
