"""Whether separate images are the frames of a video, or photographs such as an eye's visits.

Their names decide where they can. Otherwise they are frames only if each continues the one before:
in the same light, hardly turned, and either close by or further along one path.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from vision_gm.contours.intensity import blur, resize
from vision_gm.errors import InputError
from vision_gm.io.file_names import split_common_words, words_in_path
from vision_gm.io.images.image_reader import ImageLike, as_preview, is_path
from vision_gm.video.grey import peak_of

KINDS = ("auto", "photographs", "frames")
_VISIT_WORDS = re.compile(r"v|visit|session|exam|fu|followup|up|[dwmy]|day|week|month|year|field")
_DATE = re.compile(r"(?<!\d)(?:(?:19|20)\d\d[-_.]?\d\d[-_.]?\d\d|\d\d[-_.]\d\d[-_.](?:19|20)\d\d)")
_FEW = 8  # images, up to which only their names can make them frames
_PAIRS = 9  # of neighbours, that are compared
_SIDE = 192  # px, at which the middle of each image is compared
_MIDDLE = 0.7  # of the shorter side; the rim of a round field would hold the images still
_NEAR = 0.03  # of the shorter side, by which a frame may jump from the last in any direction
_ALONG_A_PATH = 0.4  # times the distance between images that are far apart in the list
_MOST_TURN = 1.0  # degrees
_MOST_LIGHTING = 0.06  # root mean square change of the local brightness


class _Step(NamedTuple):
    shift: float  # in shorter sides
    turn: float
    lighting: float


def are_frames(images: Sequence[ImageLike], kind: str = "auto") -> bool:
    if kind != "auto":
        return kind == "frames"
    paths: list[Any] = [image for image in images if is_path(image)]
    if len(paths) == len(images) and (said := _said_by_names(list(map(Path, paths)))) is not None:
        return said
    return len(images) > _FEW and _continue_each_other(images)


def _said_by_names(paths: list[Path]) -> bool | None:
    if len(paths) < 2 or len({path.parent for path in paths}) > 1:
        return False
    if len({tuple(_DATE.findall(path.name)) for path in paths}) > 1:
        return False
    start, own = split_common_words([words_in_path(path) for path in paths])
    word = "".join(start[-1:])
    if word.endswith(("frame", "frames")) and all(words and words[0].isdecimal() for words in own):
        return True
    differ_in_words = len({tuple(w for w in words if not w.isdecimal()) for words in own}) > 1
    return False if differ_in_words or _VISIT_WORDS.fullmatch(word) else None


def _continue_each_other(images: Sequence[ImageLike]) -> bool:
    starts = np.unique(np.linspace(0, len(images) - 2, _PAIRS).astype(int)).tolist()
    middles = {k: _middle(images[k]) for k in {*starts, *(k + 1 for k in starts)}}
    shift, turn, lighting = np.median([_step(middles[k], middles[k + 1]) for k in starts], axis=0)
    far = zip(starts, np.roll(starts, len(starts) // 2), strict=True)
    spread = np.median([_step(middles[i], middles[j]).shift for i, j in far])
    jitters = shift < _NEAR and turn < _MOST_TURN
    drifts = shift < _ALONG_A_PATH * spread and turn < 2 * _MOST_TURN
    return bool((jitters or drifts) and lighting < _MOST_LIGHTING)


def _middle(image: ImageLike) -> tuple[tuple[int, int], np.ndarray] | None:
    """Return the image's shape and its middle as small grey floats, or None if it is unreadable."""
    try:
        preview = as_preview(image, short_side=int(_SIDE / _MIDDLE))
    except InputError:
        return None
    pixels = np.atleast_3d(preview.pixels)
    side = max(int(_MIDDLE * min(pixels.shape[:2])), 1)
    top, left = (np.array(pixels.shape[:2]) - side) // 2
    grey = pixels[top : top + side, left : left + side, :3].mean(axis=2, dtype=np.float32)
    return preview.shape, resize(grey, _SIDE, _SIDE)


def _step(first: Any, second: Any) -> _Step:
    """Measure the change from one `_middle` to another. It is infinite if they cannot be frames."""
    if first is None or second is None or first[0] != second[0]:
        return _Step(np.inf, np.inf, np.inf)
    x, y = np.rint(_shift(first[1], second[1])).astype(int)
    if max(abs(x), abs(y)) > _SIDE / 3:
        return _Step(_MIDDLE * float(np.hypot(x, y)) / _SIDE, np.inf, np.inf)
    a = first[1][max(-y, 0) : _SIDE - max(y, 0), max(-x, 0) : _SIDE - max(x, 0)]
    b = second[1][max(y, 0) : _SIDE - max(-y, 0), max(x, 0) : _SIDE - max(-x, 0)]
    half = a.shape[1] // 2  # A turn shifts the left and the right half in opposite directions.
    left, right = (_shift(a[:, part], b[:, part]) for part in (np.s_[:half], np.s_[-half:]))
    coarse_a, coarse_b = resize(a, 4, 4), resize(b, 4, 4)
    size = np.abs(coarse_a + coarse_b).mean() / 2 + 1e-30
    return _Step(
        _MIDDLE * float(np.hypot(x, y)) / _SIDE,
        float(np.degrees(abs(right[1] - left[1]) / half)),
        float(np.sqrt(np.mean(np.square((coarse_b - coarse_a) / size)))),
    )


def _shift(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the (x, y) by which the detail of the second image lies beyond that of the first."""
    window = cv2.createHanningWindow(first.shape[::-1], cv2.CV_32F) ** 0.5
    a, b = (np.fft.rfft2((blur(i, 1.0) - blur(i, 5.0)) * window) for i in (first, second))
    sizes = np.array(first.shape[::-1])
    return (peak_of(np.fft.irfft2(b * a.conj(), first.shape)) + sizes / 2) % sizes - sizes / 2
