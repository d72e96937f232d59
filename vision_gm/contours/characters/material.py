"""Survey a set of character images, to learn what one image alone cannot show reliably.

That is the ink's usual polarity, and whether the strokes are broad ones on a rough ground. No
labels are used. A classifier surveys its examples, and reads its queries with the same `Material`.
"""

from collections.abc import Iterable

import numpy as np

from vision_gm.contours.characters.ink import Material, read_broad_strokes, read_scan
from vision_gm.contours.characters.marks import measure_pen
from vision_gm.contours.characters.scan import Scan, prepare_scan

_MIN_IMAGES = 4  # Nothing is learnt from fewer images.
_MIN_MAJORITY = 0.7  # With a smaller fraction of one polarity, the images count as mixed.

_MIN_SPAN = 0.75  # fraction of its image that a character of broad strokes must span
# Broad strokes are read if the usual reader makes the outlines this many times as long, in the
# median. That is about 1.45 for letters on papyrus, and 1.13 for rubbings of oracle bones.
_MIN_CRUMBLING = 1.25


def survey_material(images: Iterable[np.ndarray], ink: str) -> Material:
    """Return the usual polarity of these images, and whether their strokes are broad and rough.

    `ink` is "dark" or "light" if the user has stated the polarity, and otherwise "auto".
    """
    stated = None if ink == "auto" else ink == "light"
    on_uniform, on_uneven, uneven_scans = [], [], []
    for pixels in images:
        scan = prepare_scan(pixels, np.zeros(2), stated)
        if scan.is_uniform:
            on_uniform.append(scan.polarity.is_light)
        else:
            on_uneven.append(scan.polarity.is_light)
            uneven_scans.append(scan)
    usually_light = _majority(on_uneven)
    crumbling = [
        _measure_crumbling(scan)
        for scan in uneven_scans
        if usually_light in (None, scan.polarity.is_light)
    ]
    is_mostly_uneven = len(on_uneven) >= max(len(on_uniform), _MIN_IMAGES)
    return Material(
        light_ink_on_uniform_paper=_majority(on_uniform),
        light_ink_on_uneven_paper=usually_light,
        has_broad_strokes=is_mostly_uneven and bool(np.median(crumbling) >= _MIN_CRUMBLING),
    )


def _majority(votes: list[bool]) -> bool | None:
    """Return the value that 70% of the votes have, or None if they are few or mixed."""
    if len(votes) < _MIN_IMAGES or 1 - _MIN_MAJORITY < np.mean(votes) < _MIN_MAJORITY:
        return None
    return bool(np.mean(votes) > 0.5)


def _measure_crumbling(scan: Scan) -> float:
    """Return how many times as long a scan's outlines are as usually read, as in broad strokes.

    The result is 0 if the ground is smooth, or if the character does not fill the scan.
    """
    shape = scan.grey.shape
    broad = read_broad_strokes(scan._replace(corner=np.zeros(2), step=np.ones(2)), shape)
    if broad is None or broad.box[2:].max() < _MIN_SPAN:
        return 0.0
    usual = read_scan(scan, shape)
    return measure_pen(usual[0].pixels).length / measure_pen(broad.pixels).length if usual else 0.0
