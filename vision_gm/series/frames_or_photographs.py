"""Deciding whether separate images are the frames of a video, or photographs such as visits.

`image_source.py` asks this about a list or a folder of images. Their names decide where they can.
Otherwise they are frames only if each continues the one before: in the same light, hardly rotated,
and either close by or further along one path.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from vision_gm.contours.filters import blur, resize
from vision_gm.errors import InputError
from vision_gm.io.file_names import split_common_words, words_in_path
from vision_gm.io.images.image_reader import ImageLike, as_preview, is_path
from vision_gm.video.intensity_alignment import subpixel_peak

KINDS = ("auto", "photographs", "frames")
_VISIT_WORDS = re.compile(r"v|visit|session|exam|fu|followup|up|[dwmy]|day|week|month|year|field")
_DATE = re.compile(r"(?<!\d)(?:(?:19|20)\d\d[-_.]?\d\d[-_.]?\d\d|\d\d[-_.]\d\d[-_.](?:19|20)\d\d)")
_FEW_IMAGES = 8  # Up to this many images are frames only if their names say so.
_SAMPLED_PAIRS = 9  # So many pairs of consecutive images are compared.
_THUMBNAIL_SIDE = 192  # px
# A thumbnail covers this fraction of the shorter side, since the rim of a round field of view would
# hold the images still.
_CROP_FRACTION = 0.7
_MAX_JITTER = 0.03  # A frame may jump from the last by this fraction of the shorter side.
# In a drift, consecutive frames shift by less than this fraction of the shift between images that
# are far apart in the list.
_MAX_DRIFT_STEP = 0.4
_MAX_ROTATION = 1.0  # degrees between consecutive frames; twice as much is allowed in a drift
_MAX_LIGHTING_CHANGE = 0.06  # the root mean square of the relative change of local brightness


class _Thumbnail(NamedTuple):
    """The middle of an image as a small grey square, with the shape of the whole image."""

    image_shape: tuple[int, int]
    pixels: np.ndarray


class _Change(NamedTuple):
    """How much one image differs from another."""

    shift: float  # a fraction of the shorter side
    rotation: float  # degrees
    lighting: float  # the root mean square of the relative change of local brightness


def are_frames(images: Sequence[ImageLike], kind: str = "auto") -> bool:
    """Return whether the images are the frames of a video, rather than separate photographs.

    `kind` "frames" gives True and "photographs" gives False, without a look at the images. With
    "auto", the file names decide if all are paths and the names are telling. Otherwise the result
    is True only for more than eight images, of which consecutive ones differ as little as frames
    do.
    """
    if kind != "auto":
        return kind == "frames"
    paths: list[Any] = [image for image in images if is_path(image)]
    if len(paths) == len(images):
        by_names = _are_named_as_frames([Path(path) for path in paths])
        if by_names is not None:
            return by_names
    return len(images) > _FEW_IMAGES and _look_like_consecutive_frames(images)


def _are_named_as_frames(paths: list[Path]) -> bool | None:
    """Return True if the file names indicate frames, False if photographs, and None if neither.

    Names such as frame_001 indicate frames. Photographs are indicated by a single file, by several
    folders, by differing dates or words, or by a word such as "visit" before the number.
    """
    if len(paths) < 2 or len({path.parent for path in paths}) > 1:
        return False
    differ_in_dates = len({tuple(_DATE.findall(path.name)) for path in paths}) > 1
    if differ_in_dates:
        return False
    common_start, own_words = split_common_words([words_in_path(path) for path in paths])
    last_common = common_start[-1] if common_start else ""
    are_numbered = all(words and words[0].isdecimal() for words in own_words)
    if last_common.endswith(("frame", "frames")) and are_numbered:
        return True
    without_numbers = {tuple(word for word in words if not word.isdecimal()) for words in own_words}
    if len(without_numbers) > 1 or _VISIT_WORDS.fullmatch(last_common):
        return False
    return None


def _look_like_consecutive_frames(images: Sequence[ImageLike]) -> bool:
    """Return whether consecutive images, in a few sampled pairs, differ as little as frames do.

    In the median, the lighting and rotation must hardly change. The shift must be small, either in
    itself or beside the shift between images that are far apart in the list. A pair counts as
    wholly different if an image is unreadable or their sizes differ.
    """
    starts = np.unique(np.linspace(0, len(images) - 2, _SAMPLED_PAIRS).astype(int)).tolist()
    thumbnails = {k: _read_thumbnail(images[k]) for k in {*starts, *(k + 1 for k in starts)}}
    changes = [_measure_change(thumbnails[k], thumbnails[k + 1]) for k in starts]
    shift, rotation, lighting = np.median(changes, axis=0)
    far_pairs = zip(starts, np.roll(starts, len(starts) // 2), strict=True)
    spread = np.median([_measure_change(thumbnails[i], thumbnails[j]).shift for i, j in far_pairs])
    jitters = shift < _MAX_JITTER and rotation < _MAX_ROTATION
    drifts = shift < _MAX_DRIFT_STEP * spread and rotation < 2 * _MAX_ROTATION
    return bool((jitters or drifts) and lighting < _MAX_LIGHTING_CHANGE)


def _read_thumbnail(image: ImageLike) -> _Thumbnail | None:
    """Return the middle of an image as a small grey square, or None if it cannot be read."""
    try:
        preview = as_preview(image, short_side=int(_THUMBNAIL_SIDE / _CROP_FRACTION))
    except InputError:
        return None
    pixels = np.atleast_3d(preview.pixels)
    side = max(int(_CROP_FRACTION * min(pixels.shape[:2])), 1)
    top, left = (np.array(pixels.shape[:2]) - side) // 2
    grey = pixels[top : top + side, left : left + side, :3].mean(axis=2, dtype=np.float32)
    return _Thumbnail(preview.shape, resize(grey, _THUMBNAIL_SIDE, _THUMBNAIL_SIDE))


def _measure_change(first: _Thumbnail | None, second: _Thumbnail | None) -> _Change:
    """Measure the shift, rotation and change of lighting from one thumbnail to another.

    The shift is a fraction of the image's shorter side, and the rotation is in degrees, without a
    sign. What cannot be measured is infinite: all three if an image is unreadable (None) or their
    sizes differ, and the last two if the shift is too large.
    """
    if first is None or second is None or first.image_shape != second.image_shape:
        return _Change(np.inf, np.inf, np.inf)
    side = _THUMBNAIL_SIDE
    x, y = np.rint(_find_shift(first.pixels, second.pixels)).astype(int)
    shift = _CROP_FRACTION * float(np.hypot(x, y)) / side
    if max(abs(x), abs(y)) > side / 3:
        return _Change(shift, np.inf, np.inf)

    # Crop both thumbnails to the part that they share.
    before = first.pixels[max(-y, 0) : side - max(y, 0), max(-x, 0) : side - max(x, 0)]
    after = second.pixels[max(y, 0) : side - max(-y, 0), max(x, 0) : side - max(-x, 0)]

    # A rotation shifts the left and the right half vertically, in opposite directions.
    half = before.shape[1] // 2
    _, left_y = _find_shift(before[:, :half], after[:, :half])
    _, right_y = _find_shift(before[:, -half:], after[:, -half:])
    rotation = float(np.degrees(abs(right_y - left_y) / half))

    coarse_before, coarse_after = resize(before, 4, 4), resize(after, 4, 4)
    brightness = np.abs(coarse_before + coarse_after).mean() / 2 + 1e-30
    lighting = float(np.sqrt(np.mean(np.square((coarse_after - coarse_before) / brightness))))
    return _Change(shift, rotation, lighting)


def _find_shift(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the (x, y) shift in px from the first image to the second, by cross-correlation.

    Only fine detail is correlated, so uneven lighting does not count. The shift is found to a
    fraction of a pixel, and is at most half of each side.
    """
    window = cv2.createHanningWindow(first.shape[::-1], cv2.CV_32F) ** 0.5
    first_spectrum, second_spectrum = (
        np.fft.rfft2((blur(image, 1.0) - blur(image, 5.0)) * window) for image in (first, second)
    )
    correlation = np.fft.irfft2(second_spectrum * first_spectrum.conj(), first.shape)
    sides = np.array(first.shape[::-1])
    return (subpixel_peak(correlation) + sides / 2) % sides - sides / 2
