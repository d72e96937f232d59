import cv2
import numpy as np
import pytest
from samples import turned

import vision_gm as vg

DARK, BRIGHT = (420, 250), (380, 420)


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
