"""Whether a frame lies right: its keyframe's vessels must show in it, and in every part of it."""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.frame import scale_of
from vision_gm.contours.intensity import blur
from vision_gm.video.settings import VERDICT

_STRIDE = 2  # through the centreline points
_BANDS, _SQUARES = 7, 3  # of rows; along each side


class Depths(NamedTuple):
    """By how much each point of a line is darker than beside it, or brighter. NaN where unseen."""

    near: np.ndarray
    far: np.ndarray

    @property
    def sharpness(self) -> float:
        """The share of the depth that is reached near the lines' middle. It falls with blur."""
        seen = np.isfinite(self.near + self.far)
        return float(self.near[seen].sum() / (self.far[seen].sum() or np.nan))


@dataclass(frozen=True, eq=False)
class Probe:
    """The places on some centrelines and beside them, at which an image's values are read."""

    places: np.ndarray  # (5, points, 2): on a line, near it on either side, and far from it
    pieces: np.ndarray  # for each point, the number of its short piece of line
    parts: np.ndarray  # for each band of rows and each square, which points it holds
    sign: int  # 1 for dark lines
    grain: float  # sigma of the blur that comes first
    is_clear: bool  # whether the lines stand out from the noise

    @classmethod
    def along(cls, lines: Centrelines) -> "Probe":
        """In the pixels that the lines were traced from. If enough are clear, only those count."""
        fundus = lines.fundus
        assert fundus is not None
        is_clear = lines.clear_length >= VERDICT.least_clear * lines.frame.zoom
        lines = lines.only_clear if is_clear else lines
        points, normals = lines.points[::_STRIDE], lines.normals[::_STRIDE]
        near, far = VERDICT.offsets
        beside = points + np.array([0, near, -near, far, -far])[:, None, None] * normals
        places = (lines.frame.to_image(beside) - fundus.origin) / fundus.step
        size = lines.frame.inside.shape[::-1]
        pieces = np.unique(_numbered(points // VERDICT.piece), return_inverse=True)[1]
        bands = (points[:, 1] / size[1] * _BANDS).astype(int)
        squares = (points / size * _SQUARES).astype(int) @ [1, _SQUARES]
        parts = np.vstack([bands == np.c_[:_BANDS], squares == np.c_[: _SQUARES**2]])
        grain = max(scale_of(lines.frame.axes) / fundus.step / 2, 0.4)
        sign = -1 if lines.bright else 1
        return cls(places.astype(np.float32), pieces, parts, sign, grain, is_clear)

    def read(self, image: np.ndarray) -> Depths:
        if not len(self.pieces):
            return Depths(np.empty(0), np.empty(0))
        smooth = blur(image.astype(np.float32), self.grain)
        values = cv2.remap(smooth, self.places, None, cv2.INTER_LINEAR, borderValue=np.nan)
        return Depths(*self.sign * (values[1:].reshape(2, 2, -1).mean(axis=1) - values[0]))

    def evidence(self, depths: Depths) -> float:
        """By how many standard errors the lines show."""
        seen = np.isfinite(depths.far)
        if len(np.unique(self.pieces[seen])) < VERDICT.least_pieces:
            return 0.0
        far = depths.far[seen]
        return float(far.sum() / (self._error(far - far.mean(), seen) + 1e-12))

    def confirms(self, depths: Depths, usual: Depths) -> bool:
        """Whether the lines show beyond chance, with enough of their usual depth."""
        seen = np.isfinite(depths.far + usual.far)
        is_deep = depths.far[seen].sum() >= VERDICT.least_share * usual.far[seen].sum() > 0
        return bool(is_deep) and self.evidence(depths) >= VERDICT.least_evidence

    def shows_every_part(self, depths: Depths, usual: Depths) -> bool:
        """Whether no part has far less of its usual depth than another.

        Such a part is hidden or displaced, or the frame fits only around the other.
        """
        seen = np.isfinite(depths.far + usual.far)
        found, expected = np.where(seen, depths.far, 0), np.where(seen, usual.far, 0)
        parts = self.parts & seen
        enough = parts.sum(axis=1) >= VERDICT.part_pieces * VERDICT.piece / _STRIDE
        parts = parts[enough & (parts @ expected > 0)]
        if not len(parts):
            return True
        shares = parts @ found / (parts @ expected)
        errors = [
            self._error((found - share * expected)[part], part)
            for part, share in zip(parts, shares, strict=True)
        ]
        # A small part says little of its own noise.
        usual_errors = np.median(errors / np.sqrt(parts.sum(axis=1))) * np.sqrt(parts.sum(axis=1))
        margins = VERDICT.part_errors * np.maximum(errors, usual_errors) / (parts @ expected)
        best = np.max(shares - margins, initial=0)
        return not (shares + margins < VERDICT.faint_part * best).any()

    def _error(self, residuals: np.ndarray, chosen: np.ndarray) -> float:
        """Of a sum over the chosen points. Those of one piece err together."""
        return float(np.linalg.norm(np.bincount(self.pieces[chosen], residuals)))


def _numbered(squares: np.ndarray) -> np.ndarray:
    return squares @ [1, squares.max(initial=0) + 1]
