"""Whether a frame lies right: its keyframe's vessels must show in it, and no part lie elsewhere."""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.frame import scale_of
from vision_gm.contours.intensity import blur
from vision_gm.contours.retina.fundus import Fundus
from vision_gm.graphs.graph import has_enough_clear
from vision_gm.registration.video.grey import Followed, Pyramid, best_shift
from vision_gm.registration.video.motion import MotionModel
from vision_gm.registration.video.settings import VERDICT

_STRIDE = 2  # through the centreline points
_BANDS, _SQUARES = 7, 3  # of rows; along each side
_TEAR_LEVEL = 1  # of the pyramid


class Showing(NamedTuple):
    """How some lines show in an image."""

    evidence: float = 0.0  # the standard errors by which they are darker than beside, or brighter
    depth: float = 0.0  # their mean contrast
    sharpness: float = np.nan  # the share of it that is reached near their middle; blur lowers it


@dataclass(frozen=True, eq=False)
class Probe:
    """The places on some centrelines and beside them, at which an image's values are read."""

    places: np.ndarray  # (5, points, 2): on a line, near it on either side, and far from it
    pieces: np.ndarray  # for each point, the number of its short piece of line
    sign: int  # 1 for dark lines
    grain: float  # sigma of the blur that comes first

    @classmethod
    def along(cls, lines: Centrelines) -> "Probe":
        """In the pixels that the lines were traced from. If enough are clear, only those count."""
        fundus = lines.fundus
        assert isinstance(fundus, Fundus)
        lines = lines.only_clear if has_enough_clear(lines) else lines
        points, normals = lines.points[::_STRIDE], lines.normals[::_STRIDE]
        near, far = VERDICT.offsets
        beside = points + np.array([0, near, -near, far, -far])[:, None, None] * normals
        places = (lines.frame.to_image(beside) - fundus.origin) / fundus.step
        squares = (points // VERDICT.piece).astype(int) @ [1, max(lines.frame.inside.shape)]
        pixel = scale_of(lines.frame.axes) / fundus.step
        pieces = np.unique(squares, return_inverse=True)[1]
        return cls(
            places.astype(np.float32), pieces, -1 if lines.bright else 1, max(pixel / 2, 0.4)
        )

    def read(self, image: np.ndarray) -> Showing:
        """Points where the image is NaN do not count."""
        if not len(self.pieces):
            return Showing()
        smooth = blur(image.astype(np.float32), self.grain)
        values = cv2.remap(smooth, self.places, None, cv2.INTER_LINEAR, borderValue=np.nan)
        seen = np.isfinite(values).all(axis=0)
        near, far = self.sign * (values[1:, seen].reshape(2, 2, -1).mean(axis=1) - values[0, seen])
        if len(np.unique(self.pieces[seen])) < VERDICT.least_pieces or not far.any():
            return Showing()
        error = np.linalg.norm(np.bincount(self.pieces[seen], far - far.mean())) / len(far)
        depth = float(far.mean())
        return Showing(depth / (error + 1e-12), depth, float(near.mean()) / (depth or np.nan))


def is_torn(model: MotionModel, key: Pyramid, frame: np.ndarray, found: Followed) -> bool:
    """Whether a part that agrees little would agree elsewhere. A hidden part agrees nowhere."""
    parts = _parts(model)
    expected = parts @ found.expected
    missing = VERDICT.faint_part * expected - parts @ found.products
    faintest = [k for k in np.argsort(-missing)[: VERDICT.parts_tried] if missing[k] > 0]
    if not faintest:
        return False
    band = Pyramid(model.warped(frame, found.motion)).bands[_TEAR_LEVEL]
    cell = model.cell // 2**_TEAR_LEVEL
    for part in parts[faintest].reshape(-1, *np.divide(model.shape, model.cell).astype(int)):
        within = band.seen * part.repeat(cell, axis=0).repeat(cell, axis=1)
        shift, height = best_shift(key.bands[_TEAR_LEVEL], band._replace(seen=within))
        if height > VERDICT.tear_height and np.hypot(*shift) * 2**_TEAR_LEVEL >= VERDICT.tear:
            return True
    return False


def _parts(model: MotionModel) -> np.ndarray:
    """For each band of rows and each square, which cells it holds."""
    shares = model.centres / model.size
    bands = (shares[:, 1] * _BANDS).astype(int)
    squares = (shares * _SQUARES).astype(int) @ [1, _SQUARES]
    return np.vstack([bands == np.c_[:_BANDS], squares == np.c_[: _SQUARES**2]])
