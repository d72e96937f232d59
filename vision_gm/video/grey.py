"""Following by grey values: cross-correlation finds the shift, and Lucas-Kanade the rest.

Images are contrasts on a canvas, and NaN where nothing is seen. Each is split into bands an octave
apart. A band counts as far as the two images agree in it, which weighs fine detail against noise
as a Wiener filter would.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.compiled import vector_kernel
from vision_gm.contours.intensity import blur
from vision_gm.video.motion import Flow, MotionModel
from vision_gm.video.settings import GREY

_MOSTLY_SEEN = 0.6  # share of a coarse pixel, from which it is used
_GRAIN = 8  # pixels of a band that count as one independent sample


class Band(NamedTuple):
    values: np.ndarray
    seen: np.ndarray  # 1 or 0, as floats


class Pyramid:
    """An image at each level, and its bands from the finest on."""

    def __init__(self, contrast: np.ndarray) -> None:
        self.contrast = contrast

    @cached_property
    def bands(self) -> list[Band]:
        return list(_bands(self.contrast, GREY.levels))

    def at(self, level: int) -> np.ndarray:
        return self._shrunk[level - 1] if level else self.contrast

    @cached_property
    def _shrunk(self) -> list[np.ndarray]:
        """About as `_bands` shrinks it."""
        (values, seen), levels = _split(self.contrast), []
        for _ in range(GREY.search_level):
            values, seen = _halved(values), _halved(seen)
            levels.append(np.where(seen > _MOSTLY_SEEN, blur(values, 0.7), np.float32(np.nan)))
        return levels


class Followed(NamedTuple):
    motion: np.ndarray
    likeness: float  # the standard errors by which the two images correlate
    sigma: float  # px of the canvas; the motion's standard deviation along an axis, on average

    @property
    def follows(self) -> bool:
        return self.likeness >= GREY.least_likeness


def follow(
    model: MotionModel, key: Pyramid, frame: Pyramid, start: np.ndarray, enough: float = np.inf
) -> Followed:
    """From a start that may be far off in its shift, and a little in the rest."""
    level = GREY.search_level
    band = next(_bands(model.warped(frame.at(level), start), 1))
    shift = _best_shift(key.bands[level], band)
    return refine(model, key, frame, model.shifted(start, shift * 2**level), level, enough)


def refine(
    model: MotionModel,
    key: Pyramid,
    frame: Pyramid,
    motion: np.ndarray,
    coarsest: int = 0,
    enough: float = np.inf,
) -> Followed:
    """With the bands from level `coarsest` upwards, and then with each finer one too.

    The finest costs most. It is spared if the likeness is `enough` without it, or is hopeless.
    """
    for level in range(coarsest, -1, -1):
        for _ in range(GREY.most_steps):
            bands = _bands(model.warped(frame.at(level), motion), GREY.levels - level)
            flow, likeness = _compared(model, key.bands[level:], bands)
            last, motion = motion, model.updated(motion, flow)
            if model.distance(motion, last) < GREY.settled[level]:
                break
        if level == 1 and not GREY.least_likeness / 2 <= likeness < enough:
            break
    # By least squares, each mode that is fitted adds one measurement's variance to the total.
    information = np.trace(flow.precision, axis1=1, axis2=2).sum() + 1e-12
    return Followed(motion, likeness, float(np.sqrt(np.count_nonzero(motion) / information)))


def peak_of(products: np.ndarray) -> np.ndarray:
    """The (x, y) of the highest value, by a parabola along each axis. The axes wrap around."""
    row, column = np.unravel_index(products.argmax(), products.shape)
    place = []
    for line, k in ((products[row], column), (products[:, column], row)):
        before, top, after = line.take([k - 1, k, k + 1], mode="wrap").tolist()
        place.append(k + (after - before) / (2 * (2 * top - before - after) + 1e-30))
    return np.array(place)


def _best_shift(key: Band, frame: Band) -> np.ndarray:
    """Where the frame shows what the key does."""
    reach = round(GREY.reach * max(key.values.shape))
    size = [cv2.getOptimalDFTSize(side + reach + 1) for side in key.values.shape]
    ours, theirs = (_spectrum(_levelled(band), size) for band in (key, frame))
    products = cv2.idft(cv2.mulSpectrums(theirs, ours, 0, conjB=True), flags=cv2.DFT_REAL_OUTPUT)
    offsets = np.arange(-reach, reach + 1)
    near = products.take(offsets, axis=0, mode="wrap").take(offsets, axis=1, mode="wrap")
    return peak_of(near) - reach


def _spectrum(image: np.ndarray, size: list[int]) -> np.ndarray:
    below, right = np.subtract(size, image.shape).tolist()
    return cv2.dft(cv2.copyMakeBorder(image, 0, below, 0, right, cv2.BORDER_CONSTANT))


def _levelled(band: Band) -> np.ndarray:
    """So that a glint or an eyelid's edge does not outvote all the rest."""
    values = band.values * band.seen
    sizes = np.abs(values)
    return values / (blur(sizes, 4.0) + np.float32(sizes.mean() + 1e-12))


def _bands(contrast: np.ndarray, count: int) -> Iterator[Band]:
    values, seen = _split(contrast)
    fine, wide = GREY.band
    rim = np.ones((2 * round(wide) + 1,) * 2, np.uint8)
    for level in range(count):
        smooth = blur(values, wide)
        usable = cv2.erode(seen, rim, borderValue=0) if level == 0 else seen
        yield Band(blur(values, fine) - smooth, cv2.threshold(usable, _MOSTLY_SEEN, 1, 0)[1])
        values, seen = _halved(smooth), _halved(seen)


def _split(contrast: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values with 0 for NaN, and 1 or 0 for whether each is seen."""
    return cv2.patchNaNs(contrast.copy(), 0), np.isfinite(contrast).astype(np.float32)


def _halved(image: np.ndarray) -> np.ndarray:
    return cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def _compared(model: MotionModel, ours: list[Band], theirs: Iterator[Band]) -> tuple[Flow, float]:
    """The flow of all bands together, and the two images' likeness.

    In each band the frame is taken to be the key times a gain, displaced a little, plus noise.
    """
    cells = len(model.centres)
    precision, pull = np.zeros((cells, 2, 2)), np.zeros((cells, 2))
    scores = [0.0]
    for key, frame in zip(ours, theirs, strict=True):
        shrink = model.shape[0] // len(key.values)
        sums = _cell_sums(key.values, frame.values, key.seen * frame.seen, model.cell // shrink)
        count, kk, kf, ff, xx, xy, yy, xk, yk, xf, yf = sums.reshape(-1, cells).astype(float)
        if not kk.sum() * ff.sum() > 0:
            continue
        gain = max(kf.sum() / kk.sum(), 0)
        noise = (ff - 2 * gain * kf + gain**2 * kk).clip(0) / count.clip(1)
        usual = np.sort(noise[count > 0])[np.count_nonzero(count) // 2]
        weight = 1 / (noise + usual + 1e-6 * ff.sum() / count.sum())
        gradients = np.array([[xx, xy], [xy, yy]]) * (weight * (gain / shrink) ** 2)
        precision += np.moveaxis(gradients, 2, 0)
        pull += (np.array([gain * xk - xf, gain * yk - yf]) * (weight * gain / shrink)).T
        correlations = kf / np.sqrt(kk * ff + 1e-30)  # Each cell has one vote, however strong.
        scores.append(max(correlations @ count / np.sqrt(count.sum() * _GRAIN), 0))
    scatter = _scatter(precision, pull)
    return Flow(precision / scatter, pull / scatter), float(np.linalg.norm(scores))


def _scatter(precision: np.ndarray, pull: np.ndarray) -> float:
    """By how much the cells' pulls vary more than they would if their pixels were independent."""
    total = np.trace(precision, axis1=1, axis2=2)
    return float(np.square(pull).sum() / total.sum()) + 1e-9 if total.any() else 1.0


@vector_kernel
def _cell_sums(key: np.ndarray, frame: np.ndarray, seen: np.ndarray, cell: int) -> np.ndarray:
    """Over each cell's seen pixels: 1, kk, kf, ff, xx, xy, yy, xk, yk, xf and yf.

    Here k is the key, f the frame, and (x, y) the key's gradient.
    """
    height, width = key.shape
    sums = np.zeros((11, height // cell, width // cell), np.float32)
    columns, half = np.zeros((11, width), np.float32), np.float32(0.5)
    dx, dy = np.zeros(width, np.float32), np.zeros(width, np.float32)
    for y in range(height):
        up, k, down, f = key[max(y - 1, 0)], key[y], key[min(y + 1, height - 1)], frame[y]
        for x in range(width - 2):
            dx[x + 1], dy[x + 1] = half * (k[x + 2] - k[x]), half * (down[x + 1] - up[x + 1])
        firsts = seen[y], k, k, f, dx, dx, dy, dx, dy, dx, dy
        seconds = seen[y], k, f, f, dx, dy, dy, k, k, f, f
        for n in range(11):
            total, first, second, weight = columns[n], firsts[n], seconds[n], seen[y]
            for x in range(width):
                total[x] += weight[x] * first[x] * second[x]
        if (y + 1) % cell == 0:
            for n in range(11):
                for column in range(width // cell):
                    for x in range(column * cell, (column + 1) * cell):
                        sums[n, y // cell, column] += columns[n, x]
                        columns[n, x] = 0
    return sums
