"""The uncertainty of each keyframe's transform, propagated along the links to the reference.

`global_alignment.py` attaches it to the final transforms. An uncertainty is a radius that holds a
point's true place 95% of the time. Along a chain of links the radii add in quadrature, and where
several chains lead to a point, the smallest radius counts.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from vision_gm.contours.working_frame import WorkingFrame
from vision_gm.series.pairwise_links import Links
from vision_gm.warping.reliability import RadiusMap
from vision_gm.warping.spline import ThinPlateSpline

# The radii are stored at this many points along each side of an image, which resolves a displaced
# band of rows.
RADIUS_LATTICE = 30
_SMALL_RADIUS = 0.003  # Below this fraction of the reference's width, no further link is consulted.


def attach_uncertainties(
    transforms: dict[int, ThinPlateSpline],
    frames: dict[int, WorkingFrame],
    links: Links,
    order: list[int],
) -> dict[int, ThinPlateSpline]:
    """Return the transforms to the reference, each with a map of its uncertainty (computed lazily).

    `links` are the pairwise registrations, and `frames` each keyframe's working coordinates.
    `order` begins with the reference, and each later keyframe in it is linked to an earlier one.
    The uncertainty is a 95% error radius, which accumulates along the links and is 0 for the
    reference.
    """
    done: dict[int, ThinPlateSpline] = {}
    for k in order:
        transform = transforms[k]
        assert transform.moving_shape is not None
        chained = partial(_chained_radii, k, transform, dict(done), frames, links)
        is_reference = not done
        radii = np.zeros((2, 2)) if is_reference else chained
        radius_map = RadiusMap.over(transform.moving_shape, radii, RADIUS_LATTICE)
        done[k] = replace(transform, radius_map=radius_map)
    return {k: done[k] for k in transforms}


def _chained_radii(
    keyframe: int,
    transform: ThinPlateSpline,
    earlier: dict[int, ThinPlateSpline],
    frames: dict[int, WorkingFrame],
    links: Links,
    points: np.ndarray,
) -> np.ndarray:
    """Return the 95% error radius, in reference pixels, at (n, 2) `points` of a keyframe.

    `transform` takes the keyframe to the reference. `earlier` holds the transforms whose
    uncertainty is already known. Each point takes the best route by a link (a pairwise
    registration) to one of those, but stops looking once its radius is small. No radius exceeds the
    reference's width, which a point without any route gets.
    """
    assert transform.fixed_shape is not None
    _, reference_width = transform.fixed_shape
    radii = np.full(len(points), np.inf)
    for other, other_transform in earlier.items():
        is_moving = (other, keyframe) in links
        link = links.get((other, keyframe) if is_moving else (keyframe, other))
        if link is None:
            continue
        rows = np.flatnonzero(radii > _SMALL_RADIUS * reference_width)
        here = points[rows]
        there = link.spline(here) if is_moving else link.spline.inverse(here)
        useful = ~np.isnan(there[:, 0])
        if np.isfinite(radii).any():  # A further link helps only where both its images see retina.
            for frame, positions in ((frames[keyframe], here), (frames[other], there)):
                useful &= frame.contains(frame.from_image(positions))
        if not useful.any():
            continue
        rows, here, there = rows[useful], here[useful], there[useful]
        if is_moving:
            moving_points, fixed_points, fixed_to_reference = here, there, other_transform
        else:
            moving_points, fixed_points, fixed_to_reference = there, here, transform
        magnification = np.sqrt(np.abs(np.linalg.det(fixed_to_reference.jacobian(fixed_points))))
        link_radii = magnification * link.uncertainty(moving_points)
        # Beyond the other image, the link's own radius already grows with the distance from it.
        nearest_inside = there.clip(0, np.flip(other_transform.moving_shape or 0) - 1)
        chained = np.hypot(link_radii, other_transform.uncertainty(nearest_inside))
        radii[rows] = np.minimum(radii[rows], chained)
    return np.minimum(radii, reference_width)
