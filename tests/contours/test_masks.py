import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import drawn_eye, mean_distance, save

import vision_gm as vg


def classes():
    """0 for the background, and 1 or 2 for the vessels, by bands."""
    lines = drawn_eye(0)[1]
    return lines * (1 + np.arange(len(lines))[:, None] // 70 % 2)


def dice(a, b):
    return 2 * (a & b).sum() / (a.sum() + b.sum())


@settings(max_examples=15)
@given(st.lists(st.integers(0, 60_000), min_size=3, max_size=3, unique=True))
def test_every_class_of_a_mask_is_kept_whatever_its_values(values):
    assert (vg.vessel_mask(np.uint16(values)[classes()]) == (classes() > 0)).all()


@pytest.mark.parametrize(
    "palette",
    [
        [[0, 0, 0], [255, 0, 0], [0, 0, 255]],
        [[255, 255, 255], [255, 0, 0], [0, 0, 255]],
        [[0, 0, 0], [110, 110, 110], [255, 255, 255]],
    ],
)
def test_coloured_and_compressed_masks(palette, tmp_path):
    picture = np.uint8(palette)[classes()]
    assert (vg.vessel_mask(picture) == (classes() > 0)).all()
    found = vg.vessel_mask(save(tmp_path / "mask.jpg", picture, quality=92, subsampling=0))
    assert min(found[classes() == k].mean() for k in (1, 2)) > 0.95
    assert dice(found, classes() > 0) > 0.9


def test_a_masks_surround_is_no_vessel():
    outside = np.hypot(*(np.indices(classes().shape) - 300)) > 292
    assert dice(vg.vessel_mask(np.where(outside, 255, classes())), classes() > 0) > 0.98


def test_an_artery_and_vein_mask_registers_to_its_photograph():
    points = np.array([[150.0, 150], [400, 200], [300, 450]])
    result = vg.register(drawn_eye(0)[0], classes().astype(np.uint8)[20:, 10:])
    assert mean_distance(result.transform(points), points + [10, 20]) < 0.5


def test_exudates_and_a_dark_rim_are_not_vessels():
    eye, lines = drawn_eye(0)
    rng, spots = np.random.default_rng(0), np.zeros(lines.shape, np.float32)
    for centre in rng.normal([430, 380], 35, (50, 2)).astype(int):
        cv2.circle(spots, centre.tolist(), 4, 1, -1)
    rim = np.clip((np.hypot(*(np.indices(lines.shape) - 300)) - 275) / 25, 0, 1)
    light = (1 + 0.5 * cv2.GaussianBlur(spots * ~lines, (0, 0), 1)) * (1 - rim)
    sick = (eye * light[..., None]).clip(0, 255).astype(np.uint8)
    assert dice(vg.vessel_mask(sick), lines) > dice(vg.vessel_mask(eye), lines) - 0.03 > 0.75


@pytest.mark.parametrize(("zoom", "bright"), [(1, False), (3, False), (1, True)])
def test_vessel_mask_finds_drawn_vessels(zoom, bright):
    image, truth = (cv2.resize(a.astype(np.uint8), None, fx=zoom, fy=zoom) for a in drawn_eye(0))
    if bright:
        image = np.where(image[..., 1] > 0, 190 - image[..., 1], 0).astype(np.uint8)
    mask = vg.vessel_mask(image)
    assert (mask.dtype, mask.shape) == (bool, truth.shape)
    assert 2 * (mask & (truth > 0)).sum() / (mask.sum() + truth.sum()) > 0.7


def test_skeleton_is_thin_and_a_blank_has_no_vessels():
    image = drawn_eye(0)[0]
    skeleton, mask = vg.vessel_skeleton(image), vg.vessel_mask(image)
    assert 0 < skeleton.sum() == (skeleton & mask).sum() < mask.sum() / 2
    assert not vg.vessel_mask(np.zeros((50, 60))).any()
