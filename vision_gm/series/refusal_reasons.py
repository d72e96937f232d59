"""Refusing the images of a series that cannot be placed, each with a reason for the user.

`placement.py` calls these functions after the global alignment. They cover images outside the
reference's group, images whose overlaps disagree, and blurred video frames. Unreadable and blank
images have their reasons from `keyframe_tracing.py`, and blinks and tears from `video/tracking.py`.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from vision_gm.contours.working_frame import scale_of
from vision_gm.errors import listing
from vision_gm.series.global_alignment import GlobalAlignment
from vision_gm.series.image_source import ImageSource
from vision_gm.series.keyframe_tracing import ImageRecord
from vision_gm.series.overlap_check import MAX_DISPLACEMENT
from vision_gm.series.pairwise_links import Linker

_BLURRED = "it is blurred: its vessels are {fraction:.0%} as sharp as those of the frames around it"
_MIRRORED = "it is a mirror image of the others; use allow_mirror=True or --allow-mirror"
_NO_REFERENCE = "the reference cannot be used; choose another"
_LONE_REFERENCE = (
    "it lines up with others, but none does with the reference, which may be a blink, poor or of "
    "another eye; choose another"
)
_UNLINKED = (
    "its vessels do not line up with those of the series: it shows another eye, overlaps no view "
    "enough, or is too poor"
)
_DISAGREES = (
    "it lines up with part of the series, but its overlap with {others} disagrees: the vessels "
    "{detail}; it may be distorted, torn or itself a montage"
)
_OTHER_GROUP = (
    "it is one of another group of {count} images, from {first} on, whose vessels line up with "
    "each other's but not with the reference's: they show another eye or place, or are too poor"
)

_BLUR_WINDOW = 30  # A frame's sharpness is compared with that of so many frames on either side.
_BLUR_FRACTION = 0.62  # A frame is blurred below this fraction of their median sharpness.
# It must also lie so many median deviations below, since in speckle the measure itself is noisy.
_BLUR_DEVIATIONS = 4.0


def count_group_sizes(linker: Linker, records: list[ImageRecord]) -> Counter[int]:
    """Count the images in each linked group, by the keyframe that represents the group.

    A group is a set of images joined by registrations. Each video frame counts, and an image that
    lies on no keyframe, such as a blank one, does not.
    """
    keyframes = (record.keyframe for record in records if record.keyframe is not None)
    return Counter(linker.groups[keyframe] for keyframe in keyframes)


def refuse_other_groups(
    records: list[ImageRecord], linker: Linker, root: int | None, source: ImageSource
) -> list[ImageRecord]:
    """Return the records with a reason for each image that is not connected to keyframe `root`.

    `root` is the reference's keyframe, or None if the reference cannot be used. The reason says
    whether the image is mirrored, matches nothing or belongs to another group, or whether the
    reference is at fault. An image on no keyframe keeps its own reason.
    """
    groups = linker.groups
    sizes = count_group_sizes(linker, records)
    root_group = None if root is None else groups[root]
    mirrored_groups = [{groups[i], groups[j]} for i, j in linker.mirrored]
    first_image: dict[int, int] = {}
    updated = list(records)
    for k, record in enumerate(records):
        if record.keyframe is None or groups[record.keyframe] == root_group:
            continue
        group = groups[record.keyframe]
        first = first_image.setdefault(group, k)
        if root_group is None:
            reason = _NO_REFERENCE
        elif {group, root_group} in mirrored_groups:
            reason = _MIRRORED
        elif sizes[group] == 1:
            reason = _UNLINKED
        elif sizes[root_group] == 1:
            reason = _LONE_REFERENCE
        else:
            name = f"frame {first}" if source.stack else source.name(first)
            reason = _OTHER_GROUP.format(count=sizes[group], first=name)
        updated[k] = replace(record, reason=reason)
    return updated


def refuse_disagreeing(
    records: list[ImageRecord], alignment: GlobalAlignment, source: ImageSource
) -> list[ImageRecord]:
    """Return the records with a reason for each image whose keyframe failed the overlap check.

    Those keyframes are `alignment.rejected`. The reason names the images whose vessels conflict
    with the keyframe's, as `source` calls them, and says by how much.
    """
    working_pixel = scale_of(alignment.eye.frames[alignment.reference].axes)
    reasons = {}
    for keyframe, overlaps in alignment.rejected.items():
        others = [second if first == keyframe else first for first, second, _ in overlaps]
        # A negative index is that of an extra keyframe, which has no name.
        names = [source.name(k) for k in others if k >= 0] or ["other frames"]
        worst = np.fmax.reduce([overlap.residual_px for overlap in overlaps])
        if worst > MAX_DISPLACEMENT * working_pixel:
            detail = f"lie up to {worst:.0f} px apart there"
        else:
            detail = "line up in only a part of it, or in none"
        reasons[keyframe] = _DISAGREES.format(others=listing(names, 3), detail=detail)
    return [
        replace(record, reason=reasons[record.keyframe]) if record.keyframe in reasons else record
        for record in records
    ]


def refuse_blurred_frames(records: list[ImageRecord], protected: int | None) -> list[ImageRecord]:
    """Return the records with a reason for each video frame far less sharp than those around it.

    Only tracked frames that are not yet refused are judged, and only if there are several.
    Sharpness is taken relative to the median on the same keyframe. The frame `protected`, which is
    the user's reference, is never refused.
    """
    frames = [
        k
        for k, record in enumerate(records)
        if record.correspondences is not None
        and not record.reason
        and np.isfinite(record.sharpness)
    ]
    sharpness = np.array([records[k].sharpness for k in frames])
    keyframes = np.array([records[k].keyframe for k in frames])
    for keyframe in np.unique(keyframes):  # Each keyframe's vessels have a width of their own.
        on_keyframe = keyframes == keyframe
        sharpness[on_keyframe] /= abs(np.median(sharpness[on_keyframe])) or 1
    updated = list(records)
    for position, k in enumerate(frames):
        nearby = sharpness[max(position - _BLUR_WINDOW, 0) : position + _BLUR_WINDOW]
        usual = np.median(nearby)
        deviation = np.median(np.abs(nearby - usual))
        threshold = min(_BLUR_FRACTION * usual, usual - _BLUR_DEVIATIONS * deviation)
        can_judge = len(nearby) > 4 and usual > 0
        if can_judge and sharpness[position] < threshold and k != protected:
            reason = _BLURRED.format(fraction=sharpness[position] / usual)
            updated[k] = replace(records[k], reason=reason)
    return updated
