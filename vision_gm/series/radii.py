"""The uncertainty of each keyframe's transform, from that of the links to the reference.

Along a chain of links the radii add as independent errors do. Where several chains lead to a place,
the surest counts.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from vision_gm.contours.frame import Frame
from vision_gm.series.link import Links
from vision_gm.warping.reliability import RadiusMap
from vision_gm.warping.spline import ThinPlateSpline

RADIUS_LATTICE = 30  # points along each side of an image; a displaced band of rows is a step high
_SURE = 0.003  # of the reference's width; for a smaller radius, no further link is consulted


def with_radii(
    transforms: dict[int, ThinPlateSpline], frames: dict[int, Frame], links: Links, order: list[int]
) -> dict[int, ThinPlateSpline]:
    """`order` begins with the reference, and each later image is linked to an earlier one."""
    done: dict[int, ThinPlateSpline] = {}
    for k in order:
        transform = transforms[k]
        assert transform.moving_shape is not None
        radii = (
            partial(_radii, k, transform, dict(done), frames, links) if done else np.zeros((2, 2))
        )
        done[k] = replace(
            transform, radius_map=RadiusMap.over(transform.moving_shape, radii, RADIUS_LATTICE)
        )
    return {k: done[k] for k in transforms}


def _radii(
    k: int,
    own: ThinPlateSpline,
    earlier: dict[int, ThinPlateSpline],
    frames: dict[int, Frame],
    links: Links,
    points: np.ndarray,
) -> np.ndarray:
    assert own.fixed_shape is not None
    radii = np.full(len(points), np.inf)
    for other, theirs in earlier.items():
        is_moving = (other, k) in links
        if (link := links.get((other, k) if is_moving else (k, other))) is None:
            continue
        rows = np.flatnonzero(radii > _SURE * own.fixed_shape[1])
        there = link.spline(points[rows]) if is_moving else link.spline.inverse(points[rows])
        useful = ~np.isnan(there[:, 0])
        if np.isfinite(radii).any():  # A further link helps only where both its images see retina.
            for frame, at in ((frames[k], points[rows]), (frames[other], there)):
                useful &= frame.contains(frame.from_image(at))
        if not useful.any():
            continue
        rows, there = rows[useful], there[useful]
        here = points[rows]
        moving, fixed, onward = (here, there, theirs) if is_moving else (there, here, own)
        magnification = np.sqrt(np.abs(np.linalg.det(onward.jacobian(fixed))))
        # Beyond the other image, the link's own radius grows with the distance from it.
        nearest = there.clip(0, np.flip(theirs.moving_shape or 0) - 1)
        chained = np.hypot(magnification * link.uncertainty(moving), theirs.uncertainty(nearest))
        radii[rows] = np.minimum(radii[rows], chained)
    return np.minimum(radii, own.fixed_shape[1])
