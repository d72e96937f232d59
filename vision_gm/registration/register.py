"""`register`: the retina job's stages in order, and its result."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vision_gm.checks import as_floats
from vision_gm.errors import InputError
from vision_gm.io.images import ImageLike, is_path
from vision_gm.io.landmarks import read_landmarks
from vision_gm.registration.alignment import Alignment
from vision_gm.registration.choice import best_alignment
from vision_gm.registration.retina import Retina, trace_retina
from vision_gm.registration.settings import DEFAULTS, Options
from vision_gm.registration.uncertainty import Uncertainty
from vision_gm.warping.spline import ThinPlateSpline, as_point_rows

METHOD_VERSION = 2
"""Rises whenever a release corrects verdicts or warps, so that a batch redoes its older results."""

_NO_MATCH = (
    "the vessels of the two images do not line up{detail}: the images show different eyes, "
    "overlap too little or are too poor, or one is not of a retina"
)
_NO_MATCH_AT_SEEDS = (
    "the vessels of the two images do not line up where the seeds put them: check that each row "
    "is x_fixed y_fixed x_moving y_moving, and that the images show the same eye"
)
_DISPUTED = (
    "the vessels line up in part, but not in the {place}: there both images show vessels, and no "
    "smooth warp brings them together; if one image is a montage or is damaged there, crop it"
)
_TOO_LITTLE = (
    "the vessels line up, but over too little of the overlap to place the rest: much of one image "
    "is hidden or blurred; crop it to the part that shows vessels"
)
_MIRRORED = (
    "the moving image is a mirror image of the fixed one; to register it as such, use "
    "allow_mirror=True or --allow-mirror"
)


@dataclass(frozen=True, eq=False)
class Registration:
    """The result of `register`. A pair that does not register is a result, not an exception.

    Attributes
    ----------
    ok
        Whether the pair registered.
    reason
        Why not, in plain words; empty where `ok`.
    confidence
        Above 0.5 where `ok`, up to 1, and higher for pairs whose error tends to be lower. It is a
        ranking, not a probability.
    transform
        From moving to fixed points; None where not `ok`.
    matches
        The matched nodes, as rows of (x_fixed, y_fixed, x_moving, y_moving).
    inliers
        For each match, whether the transform agrees with it.
    mirrored
        Whether the moving image was found to be a mirror image.
    alpha, objective
        Of the matching that was kept; NaN where there was none.
    """

    ok: bool
    reason: str
    confidence: float = 0.0
    transform: ThinPlateSpline | None = field(default=None, repr=False)
    matches: np.ndarray = field(default_factory=lambda: np.empty((0, 4)), repr=False)
    inliers: np.ndarray = field(default_factory=lambda: np.empty(0, bool), repr=False)
    mirrored: bool = False
    alpha: float = np.nan
    objective: float = np.nan
    _uncertainty: Uncertainty | None = field(default=None, repr=False)

    def uncertainty(self, points: Any) -> np.ndarray:
        """How far from its true position the transform may put each moving point.

        Takes (n, 2) points or one (x, y), and gives for each the radius, in fixed pixels, that
        holds the true position 95% of the time. It grows with the distance from vessels that the
        two images agree on, and is large outside the overlap.
        """
        if self._uncertainty is None:
            raise InputError(f"there is no transform to be uncertain of: {self.reason}")
        rows, shape = as_point_rows(points)
        return self._uncertainty(rows).reshape(shape[:-1])

    def warp(self, image: ImageLike, *, interpolation: str = "linear") -> np.ndarray:
        """Resample anything on the moving image's pixel grid into the fixed frame.

        `interpolation` is "linear", "cubic" or, for label images, "nearest".
        """
        if self.transform is None:
            raise InputError(f"there is no transform to warp with: {self.reason}")
        return self.transform.warp(image, interpolation=interpolation)


def register(
    fixed: ImageLike,
    moving: ImageLike,
    *,
    method: str = DEFAULTS.method,
    alpha: float | str = DEFAULTS.alpha,
    radius: float = DEFAULTS.radius,
    length_scale: float = DEFAULTS.length_scale,
    compare_links: bool | None = None,
    refine: bool = DEFAULTS.refine,
    allow_mirror: bool = DEFAULTS.allow_mirror,
    seeds: Any = None,
) -> Registration:
    """Register two images of one retina by matching graphs of their vessels.

    Parameters
    ----------
    fixed, moving : path or array
        Colour, red-free or angiogram images, or vessel masks, of any sizes.
    method : {"ga", "path", "faq", "qcv", "labels"}
        The graph matching solver.
    alpha : float in [0, 1] or "auto"
        The weight of the labels. "auto" tries several, and keeps the best fit.
    radius, length_scale : float
        Nodes within `radius` are linked with weight ``exp(-d / length_scale)``. Both are in pixels
        of an image whose field of view is 850 px wide, whatever the real size.
    compare_links : bool, optional
        Whether two links must also agree in length and direction to support a match. Only GA can
        do this, and by default it does.
    refine : bool
        If false, the transform is the spline through the matched nodes, not pulled onto the whole
        centrelines. The verdict is the same.
    allow_mirror : bool
        Register a mirrored image; without this it is refused, with that reason.
    seeds : (k, 4) array or path of a landmark file, optional
        Two or more corresponding points, as rows of (x_fixed, y_fixed, x_moving, y_moving).

    Examples
    --------
    >>> from skimage.data import retina
    >>> image = retina()
    >>> result = register(image, image[200:, 100:])
    >>> result.ok, result.transform([600, 500]).round().tolist()
    (True, [700.0, 700.0])
    """
    options = Options(method, alpha, radius, length_scale, refine, allow_mirror, compare_links)
    target, source = trace_retina(fixed, "fixed"), trace_retina(moving, "moving")
    return register_traced(target, source, options, as_seed_points(seeds, target, source))


def register_traced(
    fixed: Retina, moving: Retina, options: Options, seeds: np.ndarray | None = None
) -> Registration:
    for name, retina in (("fixed", fixed), ("moving", moving)):
        if not retina.has_vessels:
            reason = f"no vessels were found in the {name} image: it is blank or not of a retina"
            return Registration(False, reason)
    best = best_alignment(fixed, moving, options, seeds)
    return _judge(best, options, seeded=seeds is not None)


def _judge(best: Alignment | None, options: Options, *, seeded: bool) -> Registration:
    if best is None:
        return Registration(False, _NO_MATCH_AT_SEEDS if seeded else _NO_MATCH.format(detail=""))
    found = best.correspondence
    matches, inliers = best.matches()
    mirrored = best.accepted and best.mirrored
    reason, transform, confidence = "", None, min(best.evidence, 0.99) / 2
    if not best.accepted:
        reason = _why_not(best, seeded)
    elif mirrored and not options.allow_mirror:
        reason = _MIRRORED
    else:
        transform, confidence = best.spline(options.refine), (1 + 1 / (1 + best.inexactness)) / 2
    ok = transform is not None
    return Registration(
        ok,
        reason,
        confidence,
        transform,
        matches,
        inliers & ok,
        mirrored,
        found.alpha,
        found.objective(),
        best.uncertainty(transform) if transform else None,
    )


def _why_not(best: Alignment, seeded: bool) -> str:
    quality = best.quality
    if best.evidence >= 1:
        return _DISPUTED.format(place=best.regions.fault) if best.disputed else _TOO_LITTLE
    if seeded:
        return _NO_MATCH_AT_SEEDS
    detail = f" (at best {quality.agreement:.0%} do, and {quality.chance:.0%} would by chance)"
    return _NO_MATCH.format(detail=detail if best.evidence else "")


def median_uncertainty(result: Registration) -> float | None:
    """Over the overlap, in fixed pixels; None for a pair that was refused."""
    return result._uncertainty.median() if result._uncertainty else None


def as_seed_points(seeds: Any, fixed: Retina, moving: Retina) -> np.ndarray | None:
    if seeds is None:
        return None
    rows = read_landmarks(seeds) if is_path(seeds) else as_floats(seeds, "seeds")
    if rows.ndim != 2 or rows.shape[1] != 4 or len(rows) < 2:
        raise InputError(
            "seeds must be two or more rows of (x_fixed, y_fixed, x_moving, y_moving), not of "
            f"shape {rows.shape}"
        )
    for name, points, retina in (("fixed", rows[:, :2], fixed), ("moving", rows[:, 2:], moving)):
        if (points < -0.5).any() or (points > retina.fundus.shape[::-1]).any():
            raise InputError(f"seeds hold a point outside the {name} image; points are (x, y)")
        if np.ptp(points, axis=0).max() < 1:
            raise InputError(f"seeds all name one place in the {name} image; spread them out")
    return rows
