"""`Registration`: the verdict on a pair, in words, with its transform."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.images.read import ImageLike
from vision_gm.registration.change import compare
from vision_gm.registration.options import Options
from vision_gm.registration.overlay import Overlay
from vision_gm.registration.retina import read_fundus
from vision_gm.registration.search.alignment import Alignment
from vision_gm.registration.verdict.regions import name_of_place
from vision_gm.registration.verdict.uncertainty import Uncertainty
from vision_gm.warping.spline import ThinPlateSpline, as_point_rows

METHOD_VERSION = 3
"""Rises whenever a release corrects verdicts or warps, so that a batch redoes its older results."""

_NOTABLE_SHARE = 0.2  # of the overlap that is unsure, from which the result says so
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
    "is hidden or blurred; take it again, or give seeds to have the part in sight registered"
)
_TORN = (
    "the vessels line up in part, but not in the {place}: {rows} are displaced against the rest, "
    "as when the eye jumps during a scan; crop them off, or take the scan again"
)
_PARTLY = (
    "only part of the overlap is sure, since much of one image is hidden or blurred; the "
    "uncertainty shows which"
)
_MIRRORED = (
    "the moving image is a mirror image of the fixed one; to register it as such, use "
    "allow_mirror=True or --allow-mirror"
)


@dataclass(frozen=True, eq=False)
class Registration:
    """The result of `register`. A pair that does not register is a result, not an exception.

    In a notebook it shows the two images' vessels, laid over each other.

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
    note
        For a pair that is `ok`, a warning in plain words if only part of the warp is sure.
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
    _overlay: Overlay | None = field(default=None, repr=False)
    _partial: bool = field(default=False, repr=False)

    @property
    def note(self) -> str:
        if self._uncertainty and (rows := self._uncertainty.misfits.torn_rows()):
            return f"only part of the overlap is sure: {rows} are displaced against the rest"
        return _PARTLY if self._partial else ""

    def _repr_png_(self) -> bytes | None:
        verdict = f"ok, confidence {self.confidence:.2f}" if self.ok else "refused, see .reason"
        caption = f"{verdict}; fixed green, moving magenta"
        return self._overlay.png(self.transform, caption) if self._overlay else None

    def uncertainty(self, points: Any) -> np.ndarray:
        """How far from its true position the transform may put each moving point.

        Takes (n, 2) points or one (x, y), and gives for each the radius, in fixed pixels, that
        holds the true position 95% of the time. It grows with the distance from vessels that the
        two images agree on, covers any miss between them, and is large outside the overlap.
        """
        if self._uncertainty is None:
            raise InputError(f"there is no transform to be uncertain of: {self.reason}")
        rows, shape = as_point_rows(points)
        return self._uncertainty(rows).reshape(shape[:-1])

    def change(self, fixed: ImageLike, moving: ImageLike) -> np.ndarray:
        """Where the two images that were registered differ, as floats on the fixed grid.

        Above 1 the moving image is brighter, and below -1 darker, by more than lighting, colour,
        focus, noise and the warp's uncertainty explain. Outside the overlap it is NaN. Images of
        two modalities raise `InputError`. It shows where pictures differ, and is no diagnosis.
        """
        if self.transform is None:
            raise InputError(f"there is no transform to compare by: {self.reason}")
        before, after = read_fundus(fixed, "fixed")[0], read_fundus(moving, "moving")[0]
        for role, fundus in (("fixed", before), ("moving", after)):
            if fundus.shape != (shape := getattr(self.transform, f"{role}_shape")):
                raise InputError(
                    f"{role} has height and width {fundus.shape}, but the {role} image that was "
                    f"registered has {shape}"
                )
        return compare(before, after, self.transform, self.uncertainty).on_grid(before.shape)

    def warp(
        self, image: ImageLike, *, interpolation: str = "linear", fill: float = 0
    ) -> np.ndarray:
        """Resample anything on the moving image's pixel grid into the fixed frame.

        `interpolation` is "linear", "cubic" or, for label images, "nearest". Pixels that the
        image does not reach get `fill`, which may be NaN.
        """
        if self.transform is None:
            raise InputError(f"there is no transform to warp with: {self.reason}")
        return self.transform.warp(image, interpolation=interpolation, fill=fill)


def judge(best: Alignment | None, options: Options, *, seeded: bool) -> Registration:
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
        transform, confidence = best.spline(options.refine), best.confidence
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
        found.objective,
        best.uncertainty(transform) if transform else None,
        _partial=ok and best.unsure_share > _NOTABLE_SHARE,
    )


def _why_not(best: Alignment, seeded: bool) -> str:
    quality = best.quality
    if best.evidence >= 1:
        if best.regions.fault is None:
            return _TOO_LITTLE
        frame = best.correspondence.fixed.frame
        place = name_of_place(frame.to_image(best.regions.fault), frame.shape)
        rows = best.misfits().torn_rows()
        return (_TORN if rows else _DISPUTED).format(place=place, rows=rows)
    if seeded:
        return _NO_MATCH_AT_SEEDS
    detail = f" (at best {quality.agreement:.0%} do, and {quality.chance:.0%} would by chance)"
    return _NO_MATCH.format(detail=detail if best.evidence else "")


def median_uncertainty(result: Registration) -> float | None:
    """Over the overlap, in fixed pixels; None for a pair that was refused."""
    return result._uncertainty.median() if result._uncertainty else None
