import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import turned

import vision_gm as vg
from vision_gm.batch.trace_cache import trace_with_preview
from vision_gm.registration.change.lighting import estimate_lighting
from vision_gm.report.retina_pictures import change_picture

DARK, BRIGHT = (420, 250), (380, 420)


@pytest.fixture(scope="module")
def still(pair):
    """An image, its registration to itself, and each pixel's distance from the patches' centre."""
    eye = pair[0]
    rows, columns = np.ogrid[: len(eye), : eye.shape[1]]
    return eye, vg.register(eye, eye), np.hypot(columns - 380, rows - 330)


def with_patch(eye, inside, gain, edge=1.5):
    patch = cv2.GaussianBlur(inside.astype(np.float32), (0, 0), edge)
    return (eye * (1 + (gain - 1) * patch[..., None])).clip(0, 255).astype(np.uint8)


def test_spots_show_and_lighting_colour_and_focus_do_not(pair):
    fixed = pair[0]
    moving, move = turned(fixed, 1, shift=(9, -5))
    gain = np.ones(moving.shape[:2], np.float32)
    for point, level in ((DARK, 0.75), (BRIGHT, 1.25)):
        cv2.circle(gain, np.rint(move(np.array([point]))[0]).astype(int).tolist(), 5, level, -1)
    light = np.linspace(0.6, 1, moving.shape[1])[:, None] * [1, 0.8, 1.1]
    later = cv2.GaussianBlur((moving * gain[..., None] * light).astype(np.uint8), (0, 0), 1.2)
    change = vg.register(fixed, later).change(fixed, later)
    assert change.shape == fixed.shape[:2]
    assert change[DARK[::-1]] < -1 < 1 < change[BRIGHT[::-1]]
    assert np.isnan(change[0, 0])
    assert np.sum(np.abs(change) > 1) < 600


def test_two_modalities_and_other_images_are_not_compared(pair):
    fixed, moving, _ = pair
    angiogram = (255 - moving[..., 1]) * (moving[..., 0] > 0)
    result = vg.register(fixed, angiogram)
    with pytest.raises(vg.InputError, match="cannot be compared"):
        result.change(fixed, angiogram)
    with pytest.raises(vg.InputError, match="that was registered"):
        result.change(fixed[1:], angiogram)


@pytest.mark.parametrize(("radius", "gain"), [(12, 0.8), (60, 1.2), (160, 0.4), (160, 1.2)])
def test_a_patch_of_any_size_is_marked_whole_and_without_a_halo(still, radius, gain):
    eye, result, distance = still
    change = np.sign(gain - 1) * result.change(eye, with_patch(eye, distance < radius, gain))
    assert np.mean(change[distance < radius - 2] > 1) > 0.97
    assert not (change < -1).any()
    assert not (change[distance > radius + 8] > 1).any()


def test_a_faint_speck_is_marked(still):
    eye, result, distance = still
    change = result.change(eye, with_patch(eye, distance < 2.5, 0.85, edge=0.7))
    assert change[distance == 0] < -1
    assert not (np.abs(change[distance > 5]) > 1).any()


def test_only_the_new_ring_of_a_growing_patch_is_marked_and_swapping_turns_its_sign(still):
    eye, result, distance = still
    small, large = (with_patch(eye, distance < radius, 0.4) for radius in (55, 80))
    grown = result.change(small, large)
    assert (grown[(distance > 58) & (distance < 77)] < -1).all()
    assert not (np.abs(grown[(distance < 47) | (distance > 88)]) > 1).any()
    assert np.nanmean(np.abs(grown + result.change(large, small))) < 0.01


def test_shadow_and_vignetting_are_not_marked(still):
    eye, result, distance = still
    light = (1 - 0.4 * np.exp(-((distance / 90) ** 2))) * (1 - (distance / 600) ** 2)
    change = result.change(eye, (eye * light[..., None]).astype(np.uint8))
    assert np.nanmax(np.abs(change)) < 1


def test_a_slight_patch_is_graded_and_tinted_but_not_marked(still):
    eye, result, distance = still
    later = with_patch(eye, distance < 20, 0.94)
    assert -1 < np.median(result.change(eye, later)[distance < 16]) < -0.3
    (first, canvas), (second, _) = trace_with_preview(eye), trace_with_preview(later)
    picture = change_picture(canvas, first, second, result.transform, result.uncertainty).astype(
        int
    )
    x, y = np.rint(canvas.to_canvas(np.array([380, 330]))).astype(int)
    red, _, blue = picture[y, x]
    assert 15 < blue - red < 100


@settings(max_examples=20)
@given(
    radius=st.floats(4, 100),
    contrast=st.floats(0.15, 0.9),
    sign=st.sampled_from([-1, 1]),
    shift=st.floats(-90, 90),
    tilt=st.floats(-0.4, 0.4),
    bowl=st.floats(-0.5, 0.5),
)
def test_the_lighting_is_found_under_any_patch(radius, contrast, sign, shift, tilt, bowl):
    y, x = np.mgrid[-212:213, -212:213].astype(np.float32)
    overlap = np.hypot(x, y) < 207
    lighting = tilt * y / 212 + bowl * (x**2 + y**2) / 212**2
    ratio = lighting + sign * contrast * (np.hypot(x - shift, y) < radius)
    found = estimate_lighting(ratio.astype(np.float32), overlap, scale=0.5)
    assert np.abs(found - lighting)[overlap].max() < 0.03


def test_white_light_is_a_reflex_and_yellow_is_a_lesion(still):
    eye, result, distance = still
    patch = cv2.GaussianBlur((distance < 20).astype(np.float32), (0, 0), 1.5)[..., None]
    white, yellow = ((eye + patch * c).clip(0, 255).astype("u1") for c in ([25] * 3, [20, 25, 8]))
    assert 0.5 < np.median(result.change(eye, white)[distance < 16]) < 1
    assert (result.change(eye, yellow)[distance < 16] > 1).all()
    assert (result.change(yellow, eye)[distance < 16] < -1).all()


def test_a_patch_that_only_gains_contrast_is_not_marked(still):
    eye, result, distance = still
    hazy, clear = (with_patch(eye, distance < 30, gain) for gain in (0.75, 0.5))
    assert -1 < np.median(result.change(hazy, clear)[distance < 26]) < -0.5
