"""From a linked group of keyframes to transforms under which all their overlaps agree.

The loops are closed where the model eye predicts overlaps. The transforms are then adjusted and
checked on the vessels. A doubtful overlap gets a link of its own, and an image whose overlaps still
disagree is taken out. That is repeated until nothing changes.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from vision_gm.contours.frame import scale_of
from vision_gm.series.adjustment import adjust
from vision_gm.series.eye import ModelEye, fit_eye
from vision_gm.series.linking import Linker
from vision_gm.series.loops import LoopCloser, predicted_overlaps
from vision_gm.series.overlaps import Check, Overlap, check_overlaps
from vision_gm.series.radii import with_radii
from vision_gm.series.settings import CHECKING
from vision_gm.warping.spline import ThinPlateSpline

_LOYALTY = 1.05  # times the overlap of the present reference, that another needs to replace it
_ENOUGH_VESSELS = 0.8  # of the median length of clear line; an image with less is a poor reference


class Network(NamedTuple):
    reference: int
    transforms: dict[int, ThinPlateSpline]
    eye: ModelEye
    overlaps: list[Overlap]
    inexact: set[int]  # the images that have no link as exact as two sharp photographs give
    rejected: dict[int, list[Overlap]]  # the images that were taken out, and where each disagreed


def close_network(linker: Linker, root: int, *, free: bool) -> Network:
    """Place the group of `root`. If `free`, its most central keyframe becomes the reference."""
    rejected: dict[int, list[Overlap]] = {}
    pardoned: set[int] = set()
    loops, is_growing = LoopCloser(linker), True
    while is_growing:
        eye = _fitted(linker, root)
        predicted = predicted_overlaps(eye)
        root = _most_central(predicted, linker, root) if free else root
        is_growing = loops.brace(predicted, root)
    while True:
        links = linker.links_among(eye.frames)
        transforms = adjust(eye, links, root)
        lines = {k: linker.retinas[k].lines for k in transforms}
        checks = check_overlaps(lines, transforms, links, root)
        pixel = scale_of(eye.frames[root].axes)
        overlaps = {
            pair: Overlap(*pair, float(check.residual * pixel)) for pair, check in checks.items()
        }
        if not loops.mend(checks, transforms):
            for pair in linker.disputed.intersection(checks):
                if checks[pair].is_doubtful and checks[pair].share >= CHECKING.sliver:
                    checks[pair] = checks[pair]._replace(disagrees=True)
            culprit = _culprit(checks, linker, None if free else root)
            if culprit is None:
                transforms = with_radii(transforms, eye.frames, links, linker.reached_from(root))
                exact = {k for pair, link in links.items() if link.is_exact for k in pair}
                inexact = transforms.keys() - exact
                return Network(root, transforms, eye, list(overlaps.values()), inexact, rejected)
            rejected[culprit] = [
                overlaps[pair] for pair in checks if culprit in pair and checks[pair].disagrees
            ]
            rest = [k for k in transforms if k != culprit]
            for k in rejected.keys() - pardoned - {culprit}:
                if all({first, second} <= rejected.keys() for first, second, _ in rejected[k]):
                    pardoned.add(k)  # It disagreed only with images that are now out.
                    del rejected[k]
            linker.exclude(rejected)
            if free:  # It may have been the reference, or the only bridge to most of the others.
                root = max(rest, key=lambda k: (linker.groups.subset_size(k), k == root))
        eye = _fitted(linker, root)


def _fitted(linker: Linker, root: int) -> ModelEye:
    """The small fields of a recording show no curvature, so they are taken to be flat."""
    frames = {k: linker.retinas[k].frame for k in linker.reached_from(root)}
    return fit_eye(frames, linker.links_among(frames), curved=linker.thorough)


def _most_central(
    predicted: dict[tuple[int, int], np.ndarray], linker: Linker, default: int
) -> int:
    """Return the image that overlaps the rest most, unless it shows far fewer vessels."""
    shares: dict[int, float] = defaultdict(float)
    for pair, rows in predicted.items():
        for k in pair:
            shares[k] += np.isfinite(rows[:, 0]).sum() / max(len(rows), 1)
    lengths = {k: linker.retinas[k].lines.clear_length for k in shares}
    enough = _ENOUGH_VESSELS * np.median([*lengths.values(), 1])
    for k, length in lengths.items():
        shares[k] *= min(length / enough, 1)
    # Among visits that overlap alike, a new reference would only need new links.
    shares[default] = _LOYALTY * shares[default]
    return max(sorted(shares), key=shares.__getitem__)


def _culprit(
    checks: dict[tuple[int, int], Check], linker: Linker, spared: int | None
) -> int | None:
    """Return the image that disagrees most often. Of two, it is the one that agrees less often."""
    against = Counter(k for pair, check in checks.items() if check.disagrees for k in pair)
    agreeing = Counter(k for pair, check in checks.items() if not check.disagrees for k in pair)

    def blame(k: int) -> tuple[float, ...]:
        own = [link.confidence for pair, link in linker.links.items() if k in pair]
        return against[k], -agreeing[k], -np.nan_to_num(own).mean()

    return max((k for k in against if k != spared), key=blame, default=None)
