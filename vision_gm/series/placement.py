"""The stages of a series in order: from its images to a transform, or a reason, for each.

`register_series` and the `series` command call `place_images`. It traces the keyframes, links them,
aligns the chosen group globally, and explains what is left out. For a recording it then turns the
keyframes' transforms into one for each frame.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vision_gm.datatypes.images import FileGeometry
from vision_gm.errors import InputError
from vision_gm.lattice import lattice_points
from vision_gm.registration.fit import FULL_EFFORT
from vision_gm.registration.options import Options
from vision_gm.series.global_alignment import align_globally
from vision_gm.series.image_source import ImageSource
from vision_gm.series.keyframe_tracing import ImageRecord, trace_as_keyframe, trace_keyframes
from vision_gm.series.overlap_check import Overlap
from vision_gm.series.pairwise_links import Linker
from vision_gm.series.refusal_reasons import (
    count_group_sizes,
    refuse_blurred_frames,
    refuse_disagreeing,
    refuse_other_groups,
)
from vision_gm.series.spherical_eye_model import ModelEye
from vision_gm.threads import as_jobs, single_threaded
from vision_gm.warping.reliability import RadiusMap
from vision_gm.warping.spline import ThinPlateSpline, fit_spline


class Placement(NamedTuple):
    """Where each image of a series lies, or why it is left out."""

    records: list[ImageRecord]  # one for each image, with its reason if it is left out
    transforms: dict[int, ThinPlateSpline]  # the map from each placed image to the reference
    reference: int
    n_matched: int  # how many pairs were graph-matched
    group_sizes: list[int]  # the sizes of the groups of two images or more, the largest first
    channel: int | None  # the channel that was traced, if one was singled out
    overlaps: list[Overlap]
    eye: ModelEye | None  # None for a recording, or if nothing is placed
    poorly_linked: set[int]  # the keyframes that have no exact link


@single_threaded()
def place_images(
    source: ImageSource,
    options: Options,
    reference: int | None,
    n_jobs: int | None,
    progress: Callable[[int, int], None],
    *,
    skip_unreadable: bool,
) -> Placement:
    """Register all images of a source to the image `reference`, or with None to a central one.

    Return each image's transform, or the reason why it is left out: it is blank, blurred, not
    connected to the reference, or in conflict with its overlaps. With None, the reference comes
    from the largest connected group. An unreadable image raises its `InputError`. With
    `skip_unreadable` it is left out instead, unless it is the reference.
    """
    traced = trace_keyframes(source, options, reference, as_jobs(n_jobs), progress)
    records = traced.records
    is_recording = traced.tracker is not None
    _require_readable(records, reference, skip_unreadable)

    align_by_intensity = traced.tracker.refine_correspondences if traced.tracker else None
    linker = Linker(traced.keyframes, traced.links, options, align_by_intensity)
    linker.connect(progress)

    # The root is the keyframe in whose frame the others are placed; None if there is no usable one.
    root = _largest_group(linker, records) if reference is None else records[reference].keyframe
    alignment = None
    if root is not None:
        _connect_through_frames(linker, records, root, source, traced.channel)
        alignment = align_globally(linker, root, choose_reference=reference is None)
        root = alignment.reference

    records = refuse_other_groups(_with_link_confidences(records, linker), linker, root, source)
    transforms = {}
    if alignment:
        records = refuse_disagreeing(records, alignment, source)
        transforms = dict(sorted(alignment.transforms.items()))
    if is_recording and transforms:
        records = refuse_blurred_frames(records, protected=reference)
        reference, transforms = _frame_transforms(records, transforms, reference)
    elif reference is None:
        reference = 0 if root is None else root
    if source.stack:  # Its frames were traced as arrays, which know nothing of their file.
        geometry = FileGeometry(1, None, None).with_pixel_size_of(source.stack.first.calibration)
        transforms = {
            k: replace(transform, fixed_file=geometry, moving_file=geometry, upright=True)
            for k, transform in transforms.items()
        }

    sizes = count_group_sizes(linker, records).values()
    return Placement(
        # The correspondences are no longer needed, and would fill memory in a long recording.
        records=[replace(record, correspondences=None) for record in records],
        transforms=transforms,
        reference=reference,
        n_matched=sum(record.n_matched for record in records) + len(linker.tried),
        group_sizes=sorted((size for size in sizes if size > 1), reverse=True),
        channel=traced.channel,
        # A negative index is that of an extra keyframe, which stands for none of the images.
        overlaps=[each for each in alignment.overlaps if each.first >= 0] if alignment else [],
        eye=alignment.eye if alignment and not is_recording else None,
        poorly_linked=alignment.poorly_linked if alignment else set(),
    )


def _require_readable(
    records: list[ImageRecord], reference: int | None, skip_unreadable: bool
) -> None:
    """Raise `InputError` if the reference does not exist, or a required image could not be read.

    With `skip_unreadable` only the reference is required, and otherwise every image.
    """
    if reference is not None and reference >= len(records):
        raise InputError(f"reference is {reference}, but there are only {len(records)} images")
    for k, record in enumerate(records):
        if record.error and (k == reference or not skip_unreadable):
            raise record.error


def _largest_group(linker: Linker, records: list[ImageRecord]) -> int | None:
    """Return a keyframe of the linked group that holds most images, or None if there is none."""
    sizes = count_group_sizes(linker, records)
    return max(sizes, key=sizes.__getitem__, default=None)


def _connect_through_frames(
    linker: Linker, records: list[ImageRecord], root: int, source: ImageSource, channel: int | None
) -> None:
    """Try to connect each other group of video frames to keyframe `root` through single frames.

    A group's sharpest, first or last frame may match where its averaged keyframes do not. Those
    frames are read from `source`, traced in `channel`, and registered; new links go into `linker`.
    """
    frames_by_group = defaultdict(list)
    for k, record in enumerate(records):
        is_frame = record.correspondences is not None
        if is_frame and not linker.groups.connected(record.keyframe, root):
            frames_by_group[linker.groups[record.keyframe]].append(k)
    sharpness = np.nan_to_num([record.sharpness for record in records])
    chosen = set()
    for frames in frames_by_group.values():
        chosen |= {max(frames, key=sharpness.item), frames[0], frames[-1]}
    for k, image in source.images_to_trace(channel, sorted(chosen)):
        keyframe, correspondences = records[k].keyframe, records[k].correspondences
        assert keyframe is not None and correspondences is not None
        if linker.groups.connected(keyframe, root):
            continue
        _, retina = trace_as_keyframe(source, k, image)
        if retina:
            linker.connect_through_frame(keyframe, retina, correspondences, root)


def _with_link_confidences(records: list[ImageRecord], linker: Linker) -> list[ImageRecord]:
    """Return the records, with each photograph given the confidence of its last registration.

    That is NaN if it has none. A tracked video frame keeps the confidence of its place on its
    keyframe.
    """
    confidences = {k: link.confidence for pair, link in linker.links.items() for k in pair}
    updated = list(records)
    for k, record in enumerate(records):
        if record.correspondences is None:
            updated[k] = replace(record, confidence=confidences.get(k, np.nan))
    return updated


def _frame_transforms(
    records: list[ImageRecord], to_root: dict[int, ThinPlateSpline], reference: int | None
) -> tuple[int, dict[int, ThinPlateSpline]]:
    """Return a recording's reference frame, and each placed frame's transform to that frame.

    `to_root` takes each keyframe (an average of frames) to the root, the keyframe to which all were
    aligned. If `reference` is None, a sharp and central frame is chosen. Each transform carries one
    95% error radius for its whole frame.
    """
    placed = {k: record for k, record in enumerate(records) if not record.reason}
    in_root = {k: _correspondences_to_root(record, to_root) for k, record in placed.items()}
    if reference is None:
        reference = _sharp_and_central_frame(records, in_root)
    root_to_reference = fit_spline(in_root[reference][:, 2:], in_root[reference][:, :2]).inverse
    geometries = {
        k: to_root[record.keyframe].moving_file
        for k, record in enumerate(records)
        if record.keyframe in to_root
    }
    radii = {k: _radius_to_root(record, to_root) for k, record in placed.items()}
    transforms = {}
    for k, record in placed.items():
        if k == reference:
            radius = 0.0
        elif record.keyframe == records[reference].keyframe:  # The keyframe's own error cancels.
            radius = np.hypot(record.radius, records[reference].radius)
        else:
            radius = np.hypot(radii[k], radii[reference])
        rounded_up = np.ceil(100 * radius) / 100
        root_points, points = np.hsplit(in_root[k], 2)
        targets = points if k == reference else root_to_reference(root_points)
        is_mapped = ~np.isnan(targets[:, 0])
        transforms[k] = replace(
            fit_spline(points[is_mapped], targets[is_mapped]),
            fixed_shape=records[reference].shape,
            moving_shape=record.shape,
            fixed_file=geometries[reference],
            moving_file=geometries[k],
            radius_map=RadiusMap.over(record.shape, np.full((2, 2), rounded_up)),
        )
    return reference, transforms


def _radius_to_root(record: ImageRecord, to_root: dict[int, ThinPlateSpline]) -> float:
    """Return one 95% error radius in px for a whole frame's place in the root keyframe.

    It combines the frame's error on its own keyframe with that keyframe's error at its middle. A
    keyframe is an average of frames, and `to_root` takes each to the root, the keyframe to which
    all were aligned.
    """
    assert record.keyframe is not None
    middle = record.outline.mean(axis=0)
    return float(np.hypot(record.radius, to_root[record.keyframe].uncertainty(middle)))


def _correspondences_to_root(
    record: ImageRecord, to_root: dict[int, ThinPlateSpline]
) -> np.ndarray:
    """Return rows of (x_root, y_root, x_image, y_image) that cover one image.

    `to_root` takes each keyframe to the root, the keyframe to which all were aligned. A video
    frame's known points on its keyframe are mapped onward. An image that is its own keyframe is
    sampled on a lattice.
    """
    assert record.keyframe is not None
    transform = to_root[record.keyframe]
    if record.correspondences is not None:
        in_keyframe, points = np.hsplit(record.correspondences, 2)
        return np.hstack([transform(in_keyframe), points])
    height, width = record.shape
    xs, ys = (np.linspace(0, side - 1, FULL_EFFORT.grid_side) for side in (width, height))
    points = lattice_points(xs, ys)
    return np.hstack([transform(points), points])


def _sharp_and_central_frame(records: list[ImageRecord], in_root: dict[int, np.ndarray]) -> int:
    """Return the frame, among the sharpest third, whose position is nearest to the median of all.

    `in_root` holds each placed frame's rows of (x_root, y_root, x_frame, y_frame), where the root
    is the image to which all were aligned. The result is a frame number.
    """
    placed = np.array(list(in_root))
    shifts = np.array([np.mean(rows[:, :2] - rows[:, 2:], axis=0) for rows in in_root.values()])
    sharpness = np.nan_to_num([records[k].sharpness for k in placed])
    distances = np.linalg.norm(shifts - np.median(shifts, axis=0), axis=1)
    is_sharp = sharpness >= np.quantile(sharpness, 2 / 3)
    return int(placed[np.where(is_sharp, distances, np.inf).argmin()])
