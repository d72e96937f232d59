"""From the images of a series to each one's place: tracking, linking and the reference."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vision_gm.contours.retina.trace import read_fundus
from vision_gm.errors import InputError
from vision_gm.io.images.read import ImageLike
from vision_gm.registration.options import Options
from vision_gm.registration.series.adjustment import adjust
from vision_gm.registration.series.linking import Linker, overlap_share
from vision_gm.registration.series.settings import TRACKING
from vision_gm.registration.series.sources import Source
from vision_gm.registration.series.tracking import Shot, Traced, Tracker
from vision_gm.threads import ahead, as_jobs, single_threaded
from vision_gm.warping.spline import ThinPlateSpline, fit_spline

_BLURRED = "it is blurred: its vessels are {share:.0%} as sharp as those of the frames around it"
_MIRRORED = "it is a mirror image of the others; use allow_mirror=True or --allow-mirror"
_NO_REFERENCE = "the reference cannot be used; choose another"
_APART = (
    "its vessels do not line up with those of the series: it shows another eye, overlaps no view "
    "enough, or is too poor"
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
    unread: set[int]


@single_threaded()
def place(
    source: Source,
    options: Options,
    reference: int | None,
    n_jobs: int | None,
    progress: Callable[[int, int], None] = lambda done, total: None,
    *,
    lenient: bool = False,
) -> Placing:
    """If `lenient`, an image that cannot be read is left out, unless it is the reference."""
    tracker, unread = _tracked(source, options, reference, as_jobs(n_jobs), progress, lenient)
    shots = tracker.shots
    if reference is not None and reference >= len(shots):
        raise InputError(f"reference is {reference}, but there are only {len(shots)} images")
    is_sequence = 2 * len(tracker.keys) < len(shots) or (
        tracker.in_order and len(tracker.keys) < len(shots)
    )
    linker = Linker(tracker.keys, tracker.links, options, not is_sequence)
    linker.span(progress)
    sizes = Counter(linker.groups[shot.key] for shot in shots if shot.key is not None)
    groups = sorted((size for size in sizes.values() if size > 1), reverse=True)
    root = max(sizes, key=sizes.__getitem__, default=0) if reference is None else reference
    transforms: dict[int, ThinPlateSpline] = {}
    if root in tracker.keys:
        root, transforms = _adjusted(linker, root, free=reference is None)
    shots = _explained(shots, linker, root, sizes, source)
    if is_sequence and transforms:
        shots = _without_blurred(shots, reference)
    transforms = {
        k: _composed(shot.to_key, transforms[shot.key]) if shot.to_key else transforms[k]
        for k, shot in enumerate(shots)
        if shot.key is not None and not shot.reason
    }
    if is_sequence and transforms and reference is None:
        root = _sharp_and_central(shots, transforms)
        transforms = _seen_from(root, transforms)
    n_matched = tracker.n_matched + len(linker.tried)
    shots = [replace(shot, to_key=None) for shot in shots]
    return Placing(shots, transforms, root, n_matched, groups, unread)


def _tracked(
    source: Source,
    options: Options,
    reference: int | None,
    threads: int,
    progress: Callable[[int, int], None],
    lenient: bool,
) -> tuple[Tracker, set[int]]:
    tracker, unread = Tracker(options, in_order=source.stack is not None), set()

    def trace(numbered: tuple[int, ImageLike]) -> Traced | InputError:
        index, image = numbered
        try:
            return tracker.trace(read_fundus(image, source.name(index))[0])
        except InputError as error:
            if not lenient or index == reference:
                raise
            return error

    for index, traced in enumerate(ahead(trace, enumerate(source), threads)):
        if isinstance(traced, InputError):
            tracker.skip(str(traced))
            unread.add(index)
        elif source.stack or source.expected > TRACKING.few:
            tracker.follow(traced, as_key=index == reference)
        else:
            tracker.keep(traced.retina)
        progress(index + 1, max(source.expected, index + 1))
    tracker.finish()
    return tracker, unread


def _adjusted(linker: Linker, root: int, *, free: bool) -> tuple[int, dict[int, ThinPlateSpline]]:
    """The keyframe that gives the frame, if `free` the most central; and the transforms to it."""
    overlaps = linker.overlaps(linker.chain(root))
    if free:
        shares = dict.fromkeys(sorted(linker.groups.subset(root)), 0.0)
        for pair, rows in overlaps.items():
            for k in pair:
                shares[k] += overlap_share(rows)
        root = max(shares, key=shares.__getitem__)
    linker.brace(overlaps, root)
    frames = {k: retina.frame for k, retina in linker.retinas.items()}
    return root, adjust(frames, linker.chain(root), linker.links, root)


def _explained(
    shots: list[Shot], linker: Linker, root: int, sizes: Counter[int], source: Source
) -> list[Shot]:
    """With a confidence for each keyframe, and a reason for each image of another group."""
    group_of = linker.groups.__getitem__
    ours = group_of(root) if root in linker.retinas else None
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
            reason = reason if ours is not None else _NO_REFERENCE
            shot = replace(shot, reason=_MIRRORED if {group, ours} in mirrored else reason)
        explained.append(replace(shot, confidence=confidences.get(k, shot.confidence)))
    return explained


def _without_blurred(shots: list[Shot], spared: int | None) -> list[Shot]:
    placed = [k for k, shot in enumerate(shots) if not shot.reason]
    sharpness, shots = np.array([shots[k].sharpness for k in placed]), list(shots)
    for place, k in enumerate(placed):
        nearby = sharpness[max(place - TRACKING.nearby, 0) : place + TRACKING.nearby]
        usual = np.median(nearby)
        scatter = np.median(np.abs(nearby - usual))  # In speckle the measure itself is unsure.
        least = min(TRACKING.blurred * usual, usual - TRACKING.scatters * scatter)
        if sharpness[place] < least and len(nearby) > 4 and usual > 0 and k != spared:
            shots[k] = replace(shots[k], reason=_BLURRED.format(share=sharpness[place] / usual))
    return shots


def _sharp_and_central(shots: list[Shot], transforms: dict[int, ThinPlateSpline]) -> int:
    """Of the sharpest third, the one nearest to the middle of all."""
    placed = np.array(list(transforms))
    centres = np.array([transforms[k](np.array(shots[k].shape[::-1]) / 2) for k in placed])
    sharpness = np.array([shots[k].sharpness for k in placed])
    distances = np.linalg.norm(centres - np.median(centres, axis=0), axis=1)
    return int(
        placed[np.where(sharpness >= np.quantile(sharpness, 2 / 3), distances, np.inf).argmin()]
    )


def _controls(spline: ThinPlateSpline) -> np.ndarray:
    if len(spline.controls) > 3 or spline.moving_shape is None:
        return spline.centre + spline.scale * spline.controls
    ticks = (np.linspace(0, side - 1, 10) for side in spline.moving_shape[::-1])
    return np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, 2)


def _through(first: ThinPlateSpline, onward: Callable[[np.ndarray], np.ndarray]) -> ThinPlateSpline:
    """`first` and then `onward`, as one spline from the same image."""
    points = _controls(first)
    there = onward(first(points))
    found = ~np.isnan(there[:, 0])
    spline = fit_spline(points[found], there[found])
    return replace(spline, moving_shape=first.moving_shape, moving_file=first.moving_file)


def _composed(first: ThinPlateSpline, second: ThinPlateSpline) -> ThinPlateSpline:
    spline = _through(first, second)
    return replace(spline, fixed_shape=second.fixed_shape, fixed_file=second.fixed_file)


def _seen_from(root: int, transforms: dict[int, ThinPlateSpline]) -> dict[int, ThinPlateSpline]:
    own = transforms[root]
    return {
        k: replace(
            _through(t, own.inverse), fixed_shape=own.moving_shape, fixed_file=own.moving_file
        )
        for k, t in transforms.items()
    }
