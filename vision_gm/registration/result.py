"""Present the outcome of a search as a `Registration`: the verdict in words, and the transform.

`register` and `align` both end in `build_result`. The notes on an accepted pair are worded here,
and the reasons for a refusal in verdict/refusal.py.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import cv2
import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.retina.trace import read_fundus
from vision_gm.errors import InputError
from vision_gm.io.images.image_reader import ImageLike
from vision_gm.io.images.image_writer import encode_png
from vision_gm.registration.alignment import Matches
from vision_gm.registration.change.compare import compute_change
from vision_gm.registration.verdict.local_verdict import STRONG_BENDING, LocalVerdict
from vision_gm.registration.verdict.refusal import Judgement, refusal_reason
from vision_gm.registration.verdict.uncertainty import Uncertainty
from vision_gm.warping.reliability import RadiusMap
from vision_gm.warping.spline import ThinPlateSpline, as_point_rows

# This rises whenever a release corrects verdicts or warps, so that a batch redoes older results.
METHOD_VERSION = 6

_HIDDEN_NOTE = (
    "only part of the overlap is sure, since much of one image is hidden or blurred; the "
    "uncertainty shows which"
)
_DISPUTE_NOTE = (
    "only part of the overlap is sure, since in another the two images show different lines, as "
    "under eyelashes or where a montage is torn; look at the overlay"
)
_BENDING_NOTE = (
    "only part of the overlap is sure, since the warp bends far more than two views of an eye "
    "usually need, as in a very wide field or across a tear; look at the overlay"
)

_OVERLAY_SIDE = 560  # px
_CAPTION_HEIGHT = 30  # px
_GREEN, _MAGENTA = np.array([[0, 255, 0], [255, 0, 255]], np.uint8)


@dataclass(frozen=True)
class Attempt:
    """The record of one run of the stages, whose fields `Registration` explains."""

    name: str
    detail: str
    matches: int
    inliers: int
    evidence: float
    verdict: str

    @classmethod
    def from_judgement(
        cls, name: str, detail: str, matches: Matches, judgement: Judgement
    ) -> "Attempt":
        """Return the record of an attempt, given its matched nodes and the verdict on their fit.

        The record holds the attempt's `name`, a `detail` such as the scale that was tried, the
        numbers of matches and inliers, the evidence and the verdict.
        """
        alignment = judgement.alignment
        return cls(
            name,
            detail,
            matches=len(matches.rotations),
            inliers=int(alignment.inliers.sum()) if alignment else 0,
            evidence=round(alignment.evidence, 2) if alignment else 0.0,
            verdict=str(judgement.verdict),
        )

    def __str__(self) -> str:
        """Return one line with the attempt's name, inliers, matches, evidence and verdict."""
        name = f"{self.name} ({self.detail})" if self.detail else self.name
        counts = f"{self.inliers} inliers of {self.matches} matches"
        return f"{name}: {counts}, evidence {self.evidence:.2f}: {self.verdict}"


class Overlay(NamedTuple):
    """The two images' centrelines, kept so that a `Registration` can draw itself in a notebook."""

    fixed_points: np.ndarray  # (x, y) as fractions of the fixed image's long side
    moving_points: np.ndarray  # (x, y) as fractions of the moving image's long side
    fixed_side: int  # px
    moving_side: int  # px

    def png(self, transform: ThinPlateSpline | None, caption: str) -> bytes:
        """Return a PNG with the fixed vessels green, the moving magenta, and white where both lie.

        The moving vessels are mapped by `transform`, if there is one. `caption` is written on it.
        """
        moving_points = self.moving_points
        if transform is not None:
            moving_points = transform(moving_points * self.moving_side) / self.fixed_side
        picture = np.zeros((_CAPTION_HEIGHT + _OVERLAY_SIDE, _OVERLAY_SIDE, 3), np.uint8)
        for points, colour in ((self.fixed_points, _GREEN), (moving_points, _MAGENTA)):
            in_picture = ((points >= 0) & (points < 1)).all(axis=1)
            x, y = (points[in_picture] * _OVERLAY_SIDE).astype(int).T
            picture[_CAPTION_HEIGHT + y, x] |= colour
        picture = cv2.dilate(picture, np.ones((2, 2), np.uint8))
        cv2.putText(
            picture,
            caption,
            org=(8, 20),
            fontFace=cv2.FONT_HERSHEY_SIMPLEX,
            fontScale=0.5,
            color=(255, 255, 255),
            thickness=1,
            lineType=cv2.LINE_AA,
        )
        return encode_png(picture)


@dataclass(frozen=True, eq=False)
class Registration:
    """The result of `register` or `align`. A refused pair is a result, not an exception.

    In a notebook it shows the two images' vessels, overlaid.

    Attributes
    ----------
    ok
        Whether the pair registered.
    reason
        Why the pair was refused, in plain words; empty where `ok`.
    confidence
        Above 0.5 where `ok`, up to 1, and higher for pairs whose error tends to be lower. It is a
        ranking, not a probability.
    transform
        The spline from moving to fixed points; None where not `ok`.
    matches
        The matched nodes, as rows of (x_fixed, y_fixed, x_moving, y_moving).
    inliers
        For each match, whether the transform agrees with it.
    mirrored
        Whether the moving image was found to be a mirror image.
    alpha, objective
        The label weight and the objective of the matching that was kept; NaN where there was none.
    note
        For a pair that is `ok`, a warning in plain words if only part of the warp is sure.
    attempts
        What was tried, in order. Each has a `name` and a `detail`, its numbers of `matches` and
        `inliers`, its `evidence`, of which 1 is needed, and a `verdict`. It prints as one line.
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
    _masks: tuple[ImageLike | None, ImageLike | None] = field(default=(None, None), repr=False)
    _note: str = field(default="", repr=False)
    attempts: list[Attempt] = field(default_factory=list, repr=False)

    @property
    def note(self) -> str:
        """A warning if only part of the warp is reliable, or else "".

        It names any rows or columns that are displaced, as when the eye jumps during a scan.
        """
        tear = "" if self._uncertainty is None else self._uncertainty.bands.describe_tear()
        if not tear:
            return self._note
        if self._note == _HIDDEN_NOTE:
            return f"{_HIDDEN_NOTE}; also, {tear}"
        return f"only part of the overlap is sure: {tear}"

    def _repr_png_(self) -> bytes | None:
        """Return the picture of the overlaid vessels that a notebook shows, if there is one."""
        verdict = f"ok, confidence {self.confidence:.2f}" if self.ok else "refused, see .reason"
        caption = f"{verdict}; fixed green, moving magenta"
        return self._overlay.png(self.transform, caption) if self._overlay else None

    def uncertainty(self, points: Any) -> np.ndarray:
        """Return how far from its true position the transform may put each moving point.

        For (n, 2) points or one (x, y), this gives the radius, in fixed pixels, that holds the true
        position 95% of the time. The radius grows with the distance from vessels that the two
        images agree on, covers any misfit between those, and is large outside the overlap.
        """
        if self._uncertainty is None:
            raise InputError(f"there is no transform to be uncertain of: {self.reason}")
        rows, shape = as_point_rows(points)
        return self._uncertainty(rows).reshape(shape[:-1])

    def change(self, fixed: ImageLike, moving: ImageLike) -> np.ndarray:
        """Return where the two images that were registered differ, as floats on the fixed grid.

        Above 1 the moving image is brighter, and below -1 darker, by more than lighting, colour,
        focus, noise and the warp's uncertainty explain. Such a mark covers a patch's whole extent.
        Values between -1 and 1 grade what is not marked: differences that are slight, or that look
        like glare or shadow. Outside the overlap and the masks the map is NaN. Images of two
        modalities raise `InputError`. The map shows where pictures differ, and is no diagnosis.
        """
        if self.transform is None:
            raise InputError(f"there is no transform to compare by: {self.reason}")
        fixed_mask, moving_mask = self._masks
        before, _ = read_fundus(fixed, "fixed", fixed_mask)
        after, _ = read_fundus(moving, "moving", moving_mask)
        for role, fundus, shape in (
            ("fixed", before, self.transform.fixed_shape),
            ("moving", after, self.transform.moving_shape),
        ):
            if shape not in (None, fundus.shape):
                raise InputError(
                    f"{role} has height and width {fundus.shape}, but the {role} image that was "
                    f"registered has {shape}"
                )
        return compute_change(before, after, self.transform, self.uncertainty).on_grid(before.shape)

    def warp(
        self, image: ImageLike, *, interpolation: str = "auto", fill: float | None = None
    ) -> np.ndarray:
        """Resample anything on the moving image's pixel grid into the fixed frame.

        This calls `ThinPlateSpline.warp`: labels are not interpolated, and floats are filled with
        NaN.
        """
        if self.transform is None:
            raise InputError(f"there is no transform to warp with: {self.reason}")
        return self.transform.warp(image, interpolation=interpolation, fill=fill)


def build_result(
    judgement: Judgement, attempts: list[Attempt], *, refine: bool, allow_mirror: bool = False
) -> Registration:
    """Return the public result for the fit that a search ended on: a transform, or a refusal.

    `attempts` lists all that was tried. Without `refine`, the transform is the spline through the
    matched nodes, before ICP. Without `allow_mirror`, a mirrored fit is refused. An accepted result
    has its uncertainty, and a note if only part of the warp is reliable. A refused one keeps its
    matches, but has no inliers and a confidence below 0.5.
    """
    reason = refusal_reason(judgement, allow_mirror=allow_mirror)
    alignment = judgement.alignment
    if alignment is None:
        return Registration(ok=False, reason=reason, attempts=attempts)
    refused = Registration(
        ok=False,
        reason=reason,
        confidence=min(judgement.evidence / judgement.threshold.evidence, 0.99) / 2,
        matches=alignment.matches.in_image_pixels(),
        inliers=np.zeros(len(alignment.matches.rotations), bool),
        mirrored=judgement.accepted and alignment.mirrored,
        alpha=alignment.matches.alpha,
        objective=alignment.matches.objective,
        attempts=attempts,
    )
    if reason:
        return refused
    assert alignment.local is not None
    transform = alignment.spline(refine)
    uncertainty = alignment.uncertainty(transform)
    radius_map = RadiusMap.over(alignment.moving_frame.shape, uncertainty)
    return replace(
        refused,
        ok=True,
        confidence=alignment.confidence,
        transform=replace(transform, radius_map=radius_map),
        inliers=alignment.inliers,
        _uncertainty=uncertainty,
        _note=_note_on_doubt(judgement, alignment.local),
    )


def with_overlay(result: Registration, fixed: Centrelines, moving: Centrelines) -> Registration:
    """Return a copy of the result that shows these two tracings when a notebook displays it."""
    fixed_side = max(fixed.frame.shape)
    moving_side = max(moving.frame.shape)
    fixed_points = (fixed.frame.to_image(fixed.points) / fixed_side).astype(np.float32)
    moving_points = (moving.frame.to_image(moving.points) / moving_side).astype(np.float32)
    return replace(result, _overlay=Overlay(fixed_points, moving_points, fixed_side, moving_side))


def with_masks(
    result: Registration, fixed_mask: ImageLike | None, moving_mask: ImageLike | None
) -> Registration:
    """Return a copy of the result that keeps these masks of the two images for its `change` map.

    That map then compares only the pixels that the masks select. The transform is unchanged.
    """
    return replace(result, _masks=(fixed_mask, moving_mask))


def median_uncertainty(result: Registration) -> float | None:
    """Return the median 95% radius over the overlap, in fixed pixels; None for a refused pair."""
    return result._uncertainty.median() if result._uncertainty else None


def _note_on_doubt(judgement: Judgement, local: LocalVerdict) -> str:
    """Return a warning that only part of an accepted warp is reliable, or "" if all of it is.

    The warning names the first that applies: the vessels conflict in part of the overlap, too few
    vessels constrain part of it, or the spline is strongly bent according to `local`.
    """
    if judgement.partly_in_dispute:
        return _DISPUTE_NOTE
    if not judgement.well_constrained:
        return _HIDDEN_NOTE
    if local.bending >= STRONG_BENDING:
        return _BENDING_NOTE
    return ""
