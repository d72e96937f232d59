"""Lines that are burnt into both images at one place are no evidence."""

import cv2
import numpy as np
import pytest
from samples import drawn_eye, mean_distance, turned

import vision_gm as vg

POINTS = np.array([[200, 250], [350, 300], [300, 400]])


def gridded(image):
    marked = image.copy()
    for offset in range(2):
        marked[offset::60] = marked[:, offset::60] = 0
    return marked


def test_a_grid_does_not_hold_a_moved_eye_still():
    eye = drawn_eye(0)[0]
    moved, move = turned(eye, 4, shift=(20, -12))
    result = vg.register(gridded(eye), gridded(moved))
    assert result.ok, result.reason
    assert mean_distance(result.transform(move(POINTS)), POINTS) < 1


def test_a_white_grid_that_outshines_every_vessel_is_painted_out(pair):
    moved, move = turned(pair[0], 4, shift=(20, -12))
    images = [(0.4 * image).astype(np.uint8) for image in (pair[0], moved)]
    for image in images:
        for place in range(55, len(image), 55):
            image[place : place + 5] = image[:, place : place + 5] = 255
    assert len(vg.trace_vessels(images[0])) < 100
    assert mean_distance(vg.register(*images).transform(move(POINTS)), POINTS) < 1


def test_a_grid_does_not_make_two_eyes_one():
    eyes = [gridded(drawn_eye(seed)[0]) for seed in (0, 1)]
    result = vg.register(*eyes)
    assert (result.ok, "watermark" in result.reason) == (False, True)
    assert vg.group_by_eye(eyes, n_jobs=1).tolist() == [0, 1]


@pytest.mark.parametrize("quality", [95, 30])
def test_the_vessels_of_an_aligned_pair_are_no_marks(pair, quality):
    copy = cv2.imdecode(cv2.imencode(".jpg", pair[0], [cv2.IMWRITE_JPEG_QUALITY, quality])[1], 1)
    assert mean_distance(vg.register(pair[0], copy).transform(POINTS), POINTS) < 0.3


@pytest.mark.parametrize("colour", [0, 255])
def test_a_bold_watermark_does_not_make_two_eyes_one(colour):
    eyes = [drawn_eye(seed)[0].copy() for seed in (0, 1)]
    marks = np.zeros(eyes[0].shape[:2], np.uint8)
    for row in range(90, len(marks), 90):
        cv2.putText(marks, "Sample copy only", (20, row), 0, 2, 255, 2)
    for eye in eyes:
        eye[cv2.dilate(marks, np.ones((5, 5))) > 0] = colour
    assert not vg.register(*eyes).ok


@pytest.mark.parametrize(
    ("colour", "pen", "gap", "one_size"), [(0, 4, 55, False), (0, 6, 40, True), (255, 5, 60, True)]
)
def test_a_heavy_grid_gives_the_right_warp_or_none(pair, colour, pen, gap, one_size):
    spare = one_size * (len(pair[0]) - len(pair[1]))
    images = pair[0].copy(), np.pad(pair[1], ((0, spare), (0, spare), (0, 0)))
    for image in images:
        for place in range(gap // 2, len(image), gap):
            image[place : place + pen] = image[:, place : place + pen] = colour
    if (result := vg.register(*images)).ok:
        assert mean_distance(result.transform(pair[2][:, 2:]), pair[2][:, :2]) < 2
    else:
        assert "grid" in result.reason
