"""`Registration`: the verdict on a pair, in words, with its transform."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from vision_gm.contours.retina.trace import read_fundus
from vision_gm.errors import InputError
from vision_gm.io.images.image_reader import ImageLike
from vision_gm.registration.alignment import Matches
from vision_gm.registration.change.compare import compare
from vision_gm.registration.overlay import Overlay
from vision_gm.registration.verdict.local import LOCAL, LocalVerdict
from vision_gm.registration.verdict.rule import Judged, Verdict
from vision_gm.registration.verdict.uncertainty import Uncertainty
from vision_gm.warping.reliability import RadiusMap
from vision_gm.warping.spline import ThinPlateSpline, as_point_rows

METHOD_VERSION = 6
"""Rises whenever a release corrects verdicts or warps, so that a batch redoes its older results."""

_PLACES = (
    ("upper left", "upper", "upper right"),
    ("left", "middle", "right"),
    ("lower left", "lower", "lower right"),
)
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
_GRID = (
    "what lines up is a grid that is drawn over both images, and not their vessels; export the "
    "images without it"
)
_MARKED = (
    "the same lines, such as a grid or a watermark, are burnt into both images and would pass for "
    "vessels; register paints them out"
)
_PARTLY = (
    "only part of the overlap is sure, since much of one image is hidden or blurred; the "
    "uncertainty shows which"
)
_IN_DISPUTE = (
    "only part of the overlap is sure, since in another the two images show different lines, as "
    "under eyelashes or where a montage is torn; look at the overlay"
)
_STRAINED = (
    "only part of the overlap is sure, since the warp bends far more than two views of an eye "
    "usually need, as in a very wide field or across a tear; look at the overlay"
)
_MIRRORED = (
    "the moving image is a mirror image of the fixed one; to register it as such, use "
    "allow_mirror=True or --allow-mirror"
)


@dataclass(frozen=True)
class Attempt:
    """One run of the stages, and its verdict. `Registration` says what the fields mean."""

    name: str
    detail: str
    matches: int
    inliers: int
    evidence: float
    verdict: str

    @classmethod
    def of(cls, name: str, detail: str, matches: Matches, judged: Judged) -> "Attempt":
        found = judged.alignment
        inliers, evidence = (int(found.inliers.sum()), found.evidence) if found else (0, 0.0)
        return cls(
            name, detail, len(matches.rotations), inliers, round(evidence, 2), str(judged.verdict)
        )

    def __str__(self) -> str:
        name = f"{self.name} ({self.detail})" if self.detail else self.name
        counts = f"{self.inliers} inliers of {self.matches} matches"
        return f"{name}: {counts}, evidence {self.evidence:.2f}: {self.verdict}"


@dataclass(frozen=True, eq=False)
class Registration:
    """The result of `register` or `align`. A refused pair is a result, not an exception.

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
    _judged: Judged | None = field(default=None, repr=False)  # of `align`, to search on from
    attempts: list[Attempt] = field(default_factory=list, repr=False)

    @property
    def note(self) -> str:
        if self._uncertainty is None or not (tear := self._uncertainty.bands.tear()):
            return self._note
        opening = (
            f"{_PARTLY}; also," if self._note == _PARTLY else "only part of the overlap is sure:"
        )
        return f"{opening} {tear}"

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
        focus, noise and the warp's uncertainty explain. Such a mark covers a patch's whole extent.
        Values between -1 and 1 grade what is not marked: differences that are slight, or that look
        like glare or shadow. Outside the overlap and the masks it is NaN. Images of two modalities
        raise `InputError`. It shows where pictures differ, and is no diagnosis.
        """
        if self.transform is None:
            raise InputError(f"there is no transform to compare by: {self.reason}")
        before = read_fundus(fixed, "fixed", self._masks[0])[0]
        after = read_fundus(moving, "moving", self._masks[1])[0]
        for role, fundus in (("fixed", before), ("moving", after)):
            if (shape := getattr(self.transform, f"{role}_shape")) not in (None, fundus.shape):
                raise InputError(
                    f"{role} has height and width {fundus.shape}, but the {role} image that was "
                    f"registered has {shape}"
                )
        return compare(before, after, self.transform, self.uncertainty).on_grid(before.shape)

    def warp(
        self, image: ImageLike, *, interpolation: str = "auto", fill: float | None = None
    ) -> np.ndarray:
        """Resample anything on the moving image's pixel grid into the fixed frame.

        It is `ThinPlateSpline.warp`: labels are not interpolated, and floats are filled with NaN.
        """
        if self.transform is None:
            raise InputError(f"there is no transform to warp with: {self.reason}")
        return self.transform.warp(image, interpolation=interpolation, fill=fill)


def concluded(
    judged: Judged, attempts: list[Attempt], refine: bool, allow_mirror: bool = False
) -> Registration:
    best = judged.alignment
    if best is None:
        return Registration(False, _why_not(judged), attempts=attempts)
    mirrored = judged.accepted and best.mirrored
    refused = Registration(
        False,
        _MIRRORED if judged.accepted else _why_not(judged),
        confidence=min(judged.evidence / judged.bar.evidence, 0.99) / 2,
        matches=best.matches.in_images(),
        inliers=np.zeros(len(best.matches.rotations), bool),
        mirrored=mirrored,
        alpha=best.matches.alpha,
        objective=best.matches.objective,
        attempts=attempts,
    )
    if not judged.accepted or (mirrored and not allow_mirror):
        return refused
    assert best.local is not None
    transform = best.spline(refine)
    uncertainty = best.uncertainty(transform)
    return replace(
        refused,
        ok=True,
        reason="",
        confidence=best.confidence,
        transform=replace(
            transform, radius_map=RadiusMap.over(best.moving_frame.shape, uncertainty)
        ),
        inliers=best.inliers,
        _uncertainty=uncertainty,
        _note=_why_unsure(judged, best.local),
    )


def _why_unsure(judged: Judged, local: LocalVerdict) -> str:
    if judged.suspect:
        return _IN_DISPUTE
    if not judged.sure:
        return _PARTLY
    return _STRAINED if local.bent >= LOCAL.most_strain else ""


def _why_not(judged: Judged) -> str:
    best = judged.alignment
    if judged.verdict == Verdict.MARKS:
        return _MARKED
    if judged.verdict == Verdict.UNSURE:
        return _TOO_LITTLE
    if judged.verdict == Verdict.DISPUTED:
        assert best and best.local and best.fault is not None
        place = _name_of_place(best.fixed_frame.to_image(best.fault), best.fixed_frame.shape)
        rows = best.local.bands.torn_rows()
        return (_TORN if rows else _DISPUTED).format(place=place, rows=rows)
    if best and best.agreement.has_grid:
        return _GRID
    if judged.bar.seeds is not None:
        return _NO_MATCH_AT_SEEDS
    if best is None or not best.evidence:
        return _NO_MATCH.format(detail="")
    share, chance = best.agreement.share, best.agreement.chance
    return _NO_MATCH.format(detail=f" (at best {share:.0%} do, and {chance:.0%} would by chance)")


def _name_of_place(point: np.ndarray, shape: tuple[int, int]) -> str:
    column, row = (3 * point / shape[::-1]).astype(int).clip(0, 2)
    return (
        f"{_PLACES[row][column]} part of the fixed image, around ({point[0]:.0f}, {point[1]:.0f})"
    )


def median_uncertainty(result: Registration) -> float | None:
    """Over the overlap, in fixed pixels; None for a pair that was refused."""
    return result._uncertainty.median() if result._uncertainty else None
