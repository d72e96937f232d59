"""From the images of a series to each one's place: keyframes, their links and the reference."""

from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vision_gm.contours.frame import scale_of
from vision_gm.datatypes.images import Geometry
from vision_gm.errors import InputError, listing
from vision_gm.registration.fit import FULL_EFFORT
from vision_gm.registration.options import Options
from vision_gm.series.eye import ModelEye
from vision_gm.series.linking import Linker
from vision_gm.series.network import Network, close_network
from vision_gm.series.overlaps import Overlap
from vision_gm.series.settings import CHECKING, PLACING
from vision_gm.series.shots import Progress, Shot, own_key, shots_of
from vision_gm.series.sources import Source
from vision_gm.threads import as_jobs, single_threaded
from vision_gm.warping.reliability import RadiusMap
from vision_gm.warping.spline import ThinPlateSpline, fit_spline

_BLURRED = "it is blurred: its vessels are {share:.0%} as sharp as those of the frames around it"
_MIRRORED = "it is a mirror image of the others; use allow_mirror=True or --allow-mirror"
_NO_REFERENCE = "the reference cannot be used; choose another"
_LONE_REFERENCE = (
    "it lines up with others, but none does with the reference, which may be a blink, poor or of "
    "another eye; choose another"
)
_APART = (
    "its vessels do not line up with those of the series: it shows another eye, overlaps no view "
    "enough, or is too poor"
)
_DISAGREES = (
    "it lines up with part of the series, but its overlap with {others} disagrees: the vessels "
    "{fault}; it may be distorted, torn or itself a montage"
)
_OTHER_GROUP = (
    "it is one of another group of {count} images, from {first} on, whose vessels line up with "
    "each other's but not with the reference's: they show another eye or place, or are too poor"
)


class Placing(NamedTuple):
    shots: list[Shot]  # each with its reason, if it is left out
    transforms: dict[int, ThinPlateSpline]
    reference: int
    n_matched: int
    groups: list[int]  # the sizes of those of two images or more, falling
    channel: int | None  # whose lines were used, where one was chosen
    overlaps: list[Overlap]
    eye: ModelEye | None  # that was fitted to photographs
    inexact: set[int]  # the images whose links are all poor


@single_threaded()
def place(
    source: Source,
    options: Options,
    reference: int | None,
    n_jobs: int | None,
    progress: Progress,
    *,
    lenient: bool = False,
) -> Placing:
    """If `lenient`, an image that cannot be read is left out, unless it is the reference."""
    found = shots_of(source, options, reference, as_jobs(n_jobs), progress)
    shots, is_recording = found.each, found.tracker is not None
    if reference is not None and reference >= len(shots):
        raise InputError(f"reference is {reference}, but there are only {len(shots)} images")
    for k, shot in enumerate(shots):
        if shot.error and (k == reference or not lenient):
            raise shot.error
    linker = Linker(
        found.keys, found.links, options, found.tracker.refined if found.tracker else None
    )
    linker.span(progress)
    root = _largest_group(linker, shots) if reference is None else shots[reference].key
    network = None
    if root is not None:
        _try_best_members(linker, shots, root, source, found.channel)
        network = close_network(linker, root, free=reference is None)
        root = network.reference
    transforms = dict(sorted(network.transforms.items())) if network else {}
    sizes = _group_sizes(linker, shots)
    shots = _explained(shots, linker, root, sizes, source)
    if network:
        shots = _with_disagreements(shots, network, source)
    if is_recording and transforms:
        shots = _without_blurred(shots, reference)
        root, transforms = _on_one_frame(shots, transforms, reference)
    if source.stack:  # Its frames were traced as arrays, which know nothing of their file.
        file = Geometry(1, None, None).with_pixel_size_of(source.stack.first.calibration)
        known: dict[str, Any] = {"fixed_file": file, "moving_file": file, "upright": True}
        transforms = {k: replace(transform, **known) for k, transform in transforms.items()}
    n_matched = sum(shot.n_matched for shot in shots) + len(linker.tried)
    groups = sorted((size for size in sizes.values() if size > 1), reverse=True)
    shots = [replace(shot, ties=None) for shot in shots]
    root = reference if reference is not None else root or 0
    # A recording's overlaps are those of its keyframes, each of which is named by its first frame.
    overlaps = [each for each in network.overlaps if each.first >= 0] if network else []
    eye = None if is_recording or not network else network.eye
    inexact = network.inexact if network else set()
    return Placing(
        shots, transforms, root, n_matched, groups, found.channel, overlaps, eye, inexact
    )


def _group_sizes(linker: Linker, shots: list[Shot]) -> Counter[int]:
    return Counter(linker.groups[shot.key] for shot in shots if shot.key is not None)


def _largest_group(linker: Linker, shots: list[Shot]) -> int | None:
    sizes = _group_sizes(linker, shots)
    return max(sizes, key=sizes.__getitem__, default=None)


def _try_best_members(
    linker: Linker, shots: list[Shot], root: int, source: Source, channel: int | None
) -> None:
    """A group's sharpest frame may fit where its average does not, or its first or last one."""
    members = defaultdict(list)
    for k, shot in enumerate(shots):
        if shot.ties is not None and not linker.groups.connected(shot.key, root):
            members[linker.groups[shot.key]].append(k)
    sharpness = np.nan_to_num([shot.sharpness for shot in shots])
    best = ({max(group, key=sharpness.item), group[0], group[-1]} for group in members.values())
    chosen = sorted(k for some in best for k in some)
    for k, image in source.images(channel, chosen):
        key, ties = shots[k].key, shots[k].ties
        assert key is not None and ties is not None
        if not linker.groups.connected(key, root) and (retina := own_key(source, k, image)[1]):
            linker.try_member(key, retina, ties, root)


def _explained(
    shots: list[Shot], linker: Linker, root: int | None, sizes: Counter[int], source: Source
) -> list[Shot]:
    """With a confidence for each keyframe, and a reason for each image of another group."""
    group_of = linker.groups.__getitem__
    ours = group_of(root) if root is not None else None
    mirrored = {frozenset(map(group_of, pair)) for pair in linker.mirrored}
    confidences = {k: link.confidence for pair, link in linker.links.items() for k in pair}
    firsts: dict[int, int] = {}
    explained = []
    for k, shot in enumerate(shots):
        if shot.key is not None and (group := group_of(shot.key)) != ours:
            start = firsts.setdefault(group, k)
            first = f"frame {start}" if source.stack else source.name(start)
            reason = (
                _OTHER_GROUP.format(count=sizes[group], first=first) if sizes[group] > 1 else _APART
            )
            if ours is None:
                reason = _NO_REFERENCE
            elif sizes[ours] == 1 < sizes[group]:
                reason = _LONE_REFERENCE
            shot = replace(shot, reason=_MIRRORED if {group, ours} in mirrored else reason)
        confidence = confidences.get(k, np.nan) if shot.ties is None else shot.confidence
        explained.append(replace(shot, confidence=confidence))
    return explained


def _with_disagreements(shots: list[Shot], network: Network, source: Source) -> list[Shot]:
    """Give its reason to each image that was taken out after the check of the overlaps."""
    reasons = {}
    for key, overlaps in network.rejected.items():
        others = [first + second - key for first, second, _ in overlaps]
        worst = np.fmax.reduce([overlap.residual_px for overlap in overlaps])
        pixel = scale_of(network.eye.frames[network.reference].axes)
        reasons[key] = _DISAGREES.format(
            others=listing([source.name(k) for k in others if k >= 0] or ["other frames"], 3),
            fault=f"lie up to {worst:.0f} px apart there"
            if worst > CHECKING.most_gap * pixel
            else "line up in only a part of it, or in none",
        )
    return [replace(s, reason=reasons[s.key]) if s.key in reasons else s for s in shots]


def _without_blurred(shots: list[Shot], spared: int | None) -> list[Shot]:
    placed = [k for k, shot in enumerate(shots) if shot.ties is not None and not shot.reason]
    placed = [k for k in placed if np.isfinite(shots[k].sharpness)]
    sharpness, shots = np.array([shots[k].sharpness for k in placed]), list(shots)
    keys = np.array([shots[k].key for k in placed])
    for key in np.unique(keys):  # Each keyframe's vessels have a width of their own.
        sharpness[keys == key] /= abs(np.median(sharpness[keys == key])) or 1
    for place, k in enumerate(placed):
        nearby = sharpness[max(place - PLACING.nearby, 0) : place + PLACING.nearby]
        usual = np.median(nearby)
        scatter = np.median(np.abs(nearby - usual))  # In speckle the measure itself is unsure.
        least = min(PLACING.blurred * usual, usual - PLACING.scatters * scatter)
        if sharpness[place] < least and len(nearby) > 4 and usual > 0 and k != spared:
            shots[k] = replace(shots[k], reason=_BLURRED.format(share=sharpness[place] / usual))
    return shots


def _on_one_frame(
    shots: list[Shot], to_root: dict[int, ThinPlateSpline], reference: int | None
) -> tuple[int, dict[int, ThinPlateSpline]]:
    """The reference and each image's transform to it, from the keyframes' transforms."""
    ties = {k: _ties_to_root(shot, to_root) for k, shot in enumerate(shots) if not shot.reason}
    reference = _sharp_and_central(shots, ties) if reference is None else reference
    back = fit_spline(ties[reference][:, 2:], ties[reference][:, :2]).inverse
    files = {k: to_root[s.key].moving_file for k, s in enumerate(shots) if s.key in to_root}
    radii = {k: _radius_to_root(shots[k], to_root) for k in ties}
    transforms = {}
    for k, rows in ties.items():
        if shots[k].key == shots[reference].key:  # The keyframe's own error cancels.
            radius = np.hypot(shots[k].radius, shots[reference].radius) * (k != reference)
        else:
            radius = np.hypot(radii[k], radii[reference])
        points, there = rows[:, 2:], rows[:, 2:] if k == reference else back(rows[:, :2])
        found = ~np.isnan(there[:, 0])
        transforms[k] = replace(
            fit_spline(points[found], there[found]),
            fixed_shape=shots[reference].shape,
            moving_shape=shots[k].shape,
            fixed_file=files[reference],
            moving_file=files[k],
            radius_map=RadiusMap.over(shots[k].shape, np.full((2, 2), np.ceil(100 * radius) / 100)),
        )
    return reference, transforms


def _radius_to_root(shot: Shot, to_root: dict[int, ThinPlateSpline]) -> float:
    """Return one uncertainty for a whole frame: its own, and that in its keyframe's middle."""
    assert shot.key is not None
    middle = shot.outline.mean(axis=0)
    return float(np.hypot(shot.radius, to_root[shot.key].uncertainty(middle)))


def _ties_to_root(shot: Shot, to_root: dict[int, ThinPlateSpline]) -> np.ndarray:
    """Rows of (x, y) in the root keyframe and in the image, all over the image."""
    assert shot.key is not None
    if shot.ties is not None:
        return np.hstack([to_root[shot.key](shot.ties[:, :2]), shot.ties[:, 2:]])
    ticks = (np.linspace(0, side - 1, FULL_EFFORT.grid_side) for side in shot.shape[::-1])
    points = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, 2)
    return np.hstack([to_root[shot.key](points), points])


def _sharp_and_central(shots: list[Shot], ties: dict[int, np.ndarray]) -> int:
    """Of the sharpest third, the one nearest to the middle of all."""
    placed = np.array(list(ties))
    shifts = np.array([np.mean(rows[:, :2] - rows[:, 2:], axis=0) for rows in ties.values()])
    sharpness = np.nan_to_num([shots[k].sharpness for k in placed])
    distances = np.linalg.norm(shifts - np.median(shifts, axis=0), axis=1)
    is_sharp = sharpness >= np.quantile(sharpness, 2 / 3)
    return int(placed[np.where(is_sharp, distances, np.inf).argmin()])
