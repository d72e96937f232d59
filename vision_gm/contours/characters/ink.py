"""Separating a character's ink from its paper, whatever their colours and the image's size."""

from dataclasses import dataclass

import cv2
import numpy as np

from vision_gm.contours.characters.ruling import without_ruling
from vision_gm.contours.intensity import blur, framed, quantile, resizable, resize
from vision_gm.errors import InputError


@dataclass(frozen=True)
class InkSettings:
    side: int = 64  # px; the long side of the ink's box in the result
    margin: int = 4  # px around that box
    largest_side: int = 400  # px; a larger image is searched for its ink at this size
    polarity_weights: tuple[float, ...] = (5.2, 6.0, 0.9, 4.0, 2.1)  # of the signs of light ink
    dark_bias: float = 1.0  # in a close call, dark on light is the commoner
    flat_share: float = 0.2  # of the pixels; paper is even if so many have its very tone
    widest_stroke: float = 0.3  # of the image's long side, on uneven paper
    noise_multiple: float = 5.0  # of the paper's noise, that ink must exceed somewhere
    faintest: float = 0.35  # of the darkest ink; strokes down to this are brought to full strength
    edge: float = 0.3  # of full strength, where a mark ends
    speck: float = 0.3  # of the squared stroke width; a smaller mark is dirt
    minor: float = 0.04  # of the ink; a smaller mark is dirt if it lies beyond `reach`
    reach: float = 0.35  # of the character's size
    many_marks: int = 12  # small ones; more are noise and not dots


INK = InkSettings()


def find_ink(
    pixels: np.ndarray, name: str = "image", remove_lines: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The character alone, at the working size, as uint8 with 0 for paper.

    Also returns rows (origin, step): pixel p of it lies at ``origin + step * p`` in `pixels`.
    """
    grey, corner, light = _unpadded(_grey(pixels))
    size, ink = np.array(grey.shape[::-1]), _marks(grey, name, remove_lines, light)
    low, high = _box(ink)
    step = size / ink.shape[::-1]
    if step.max() > 1 and (high - low).max() < INK.side:  # A small character on a large page.
        border = (high - low).max() / 2
        left, top = (step * (low - border)).clip(0).astype(int)
        right, bottom = (step * (high + border)).astype(int) + 1
        grey, corner = grey[top:bottom, left:right], corner + (left, top)
        ink = _marks(grey, name, remove_lines, light)
        low, high = _box(ink)
        step = np.array(grey.shape[::-1]) / ink.shape[::-1]
    ink, zoom = (
        framed(ink, 1)[low[1] : high[1] + 2, low[0] : high[0] + 2],
        INK.side / max(high - low),
    )
    scaled = resize(ink, *np.rint(np.array(ink.shape[::-1]) * zoom).astype(int))
    shrink = np.array(ink.shape[::-1]) / scaled.shape[::-1]
    origin = corner + step * (low - 1 + shrink * (0.5 - INK.margin)) - 0.5
    even = _evened(framed(scaled.clip(0), INK.margin), INK.side // 12)
    return np.rint(255 * even).astype(np.uint8), np.array([origin, step * shrink])


def _grey(pixels: np.ndarray) -> np.ndarray:
    """Values in [0, 1], along the direction in which the colours differ most."""
    values = np.atleast_3d(resizable(pixels)).astype(np.float32)
    colour = values[..., :3]
    if values.shape[2] == 4 and np.ptp(values[..., 3]) > 0:
        alpha = values[..., 3:] / values[..., 3].max()
        shown = colour[alpha[..., 0] > 0.5]
        # A picture with clear corners keeps its colours; otherwise what is opaque is the ink.
        pictured = alpha.mean() > 0.5 and np.ptp(shown, axis=0).max() > 0.2 * shown.max()
        colour = colour * alpha + np.median(shown, axis=0) * (1 - alpha) if pictured else alpha
    grey = colour[..., 0]
    if colour.shape[2] == 3:
        sample = colour.reshape(-1, 3)[:: max(grey.size // 200_000, 1)]
        axis = np.linalg.eigh(np.cov(sample.T, bias=True))[1][:, -1]
        grey = colour @ (axis * np.copysign(1, axis.sum())).astype(np.float32)
    return (grey - grey.min()) / (np.ptp(grey) or np.float32(1))


def _unpadded(grey: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool | None]:
    """The scan without the flat bars that made it square, its corner, and if its ink is light."""
    away = np.abs(grey - grey[0, 0])
    for axis in (0, 1):
        across = away.T if axis else away
        low, high = np.flatnonzero(across.max(axis=0) > 0.03)[[0, -1]] if away.any() else (0, 0)
        # The paper of a scan runs all along the bars. A character only touches them.
        filled = np.flatnonzero(np.mean(across > 0.02, axis=0) > 0.85)
        barred = (
            low > 0 and high < across.shape[1] - 1 and len(filled) > max(0.75 * (high - low), 6)
        )
        if barred and filled[0] <= low + 3 and filled[-1] >= high - 3:
            inner = slice(filled[0] + 1, filled[-1])
            scan = grey[inner] if axis else grey[:, inner]
            if len(np.unique(scan)) > 16 and np.median(np.abs(scan - grey[0, 0])) < 0.97:
                near = quantile(np.abs(scan - grey[0, 0]), 0.3) < 0.55
                corner = np.eye(2)[axis] * inner.start
                return (
                    (scan - scan.min()) / np.ptp(scan),
                    corner,
                    grey[0, 0] < 0.5 if near else None,
                )
    return grey, np.zeros(2), None


def _marks(grey: np.ndarray, name: str, remove_lines: bool, light: bool | None) -> np.ndarray:
    """How much darker or lighter than the paper the character is, with all else zero."""
    zoom = INK.largest_side / max(grey.shape)
    if zoom < 1:
        grey = resize(grey, *np.rint(np.array(grey.shape[::-1]) * zoom).astype(int))
    if np.ptp(grey) == 0:
        raise InputError(f"{name} is blank: all its pixels have one value")
    if remove_lines and (plain := without_ruling(grey)) is not grey:
        if np.ptp(plain) == 0:
            raise InputError(f"{name} is blank: it holds only printed lines")
        grey = (plain - plain.min()) / np.ptp(plain)
    lit = np.ascontiguousarray(
        grey if (_ink_is_light(grey) if light is None else light) else 1 - grey
    )
    ink = lit - _paper(lit)
    noise = 1.05 * quantile(np.abs(np.diff(ink.ravel())), 0.5)
    peak = float(ink.max())
    if peak < max(INK.noise_multiple * noise, 0.05) and not _has_structure(ink):
        raise InputError(f"{name} is blank: no stroke stands out from the paper")
    if noise > 0.04 * peak and min(grey.shape) > 32:
        ink = blur(ink, 0.8)
    floor = min(2 * noise, 0.2 * float(ink.max()))
    ink = (ink - np.float32(floor)).clip(0)
    kept = _strokes_only(ink / ink.max())
    return ink * cv2.dilate(kept.view(np.uint8), np.ones((3, 3), np.uint8))


def _has_structure(ink: np.ndarray) -> bool:
    """Whether neighbours are alike, as along strokes and unlike in noise, however heavy that is."""
    if ink.size <= 400:
        return bool(ink.max() >= 0.05)
    centred = ink - ink.mean()
    likeness = np.mean(centred[1:] * centred[:-1]) + np.mean(centred[:, 1:] * centred[:, :-1])
    return bool(ink.max() >= 0.05 and likeness / 2 / centred.var() > 5 / np.sqrt(2 * ink.size))


def _is_flat(grey: np.ndarray, tone: float) -> bool:
    return bool(np.mean(np.abs(grey - tone) < 0.02) > INK.flat_share)


def _ink_is_light(grey: np.ndarray) -> bool:
    """Ink is the side with less border and corners, more tones, thinner parts and fewer pieces."""
    if not (_is_flat(grey, 0) or _is_flat(grey, 1)):
        detail = grey - blur(grey, max(grey.shape) / 12)
        skew = np.mean(detail**3) / (np.mean(np.abs(detail) ** 3) + 1e-12)
        if abs(skew) > 0.4:
            return bool(skew > 0)
    light = grey > (grey.min() + grey.max()) / 2
    border = np.concatenate([light[0], light[-1], light[:, 0], light[:, -1]])
    corners = light[:: max(len(light) - 1, 1), :: max(light.shape[1] - 1, 1)]
    flatter = np.mean(grey[~light] < grey.min() + 0.02) - np.mean(grey[light] > grey.max() - 0.02)
    depth, pieces = np.log(_build(~light) / _build(light))
    signs = [0.5 - border.mean(), 0.5 - corners.mean(), flatter, depth, pieces]
    return bool(np.dot(INK.polarity_weights, signs) > INK.dark_bias)


def _build(mask: np.ndarray) -> np.ndarray:
    """The half width of the mask's thickest part, and the number of its sizeable pieces."""
    padded = framed(mask, 1).view(np.uint8)
    areas = cv2.connectedComponentsWithStats(padded)[2][1:, cv2.CC_STAT_AREA]
    pieces = max(np.count_nonzero(areas > 0.004 * mask.size), 1)
    return np.array([cv2.distanceTransform(padded, cv2.DIST_L2, 3).max(), pieces])


def _paper(lit: np.ndarray) -> np.ndarray | float:
    """The paper's tone, given that ink is lighter."""
    tone = quantile(lit, 0.2)
    if _is_flat(lit, tone) and quantile(lit, 0.25) - quantile(lit, 0.05) < 0.01:
        shaded = np.mean((lit > tone + 0.05) & (lit < 0.6)) > 0.35
        if not shaded or lit.size < 1024:
            return tone
    width = 2 * round(INK.widest_stroke * max(lit.shape) / 2) + 3
    padded = cv2.copyMakeBorder(blur(lit, 1.0), *[width] * 4, cv2.BORDER_REPLICATE)
    floor = cv2.morphologyEx(padded, cv2.MORPH_OPEN, np.ones((width, width), np.uint8))
    floor = floor[width:-width, width:-width]
    return floor + quantile(lit - floor, 0.3)


def _evened(ink: np.ndarray, reach: int) -> np.ndarray:
    """Ink as a share of the darkest nearby, since pressure varies along a stroke."""
    nearby = cv2.dilate(ink, np.ones((2 * reach + 1,) * 2, np.uint8))
    full = quantile(ink[ink > 0.25 * ink.max()], 0.95)
    return (ink / blur(nearby, reach / 2).clip(INK.faintest * full, full)).clip(0, 1)


def _strokes_only(ink: np.ndarray) -> np.ndarray:
    """The marks that belong to the character: its strokes and dots, without specks."""
    # Dirt may be darker than faint strokes, so the strength is that of the heaviest mark.
    _, labels = cv2.connectedComponents((ink > 0.1).view(np.uint8))
    heaviest = labels == 1 + np.bincount(labels.ravel(), ink.ravel())[1:].argmax()
    full = quantile(ink[heaviest], 0.9)
    marked = ink > INK.edge * full * 0.8
    _, labels, stats, centres = cv2.connectedComponentsWithStats(marked.view(np.uint8))
    masses = np.bincount(labels.ravel(), np.minimum(ink / full, 1).ravel())
    masses[0] = 0
    main = framed(labels == masses.argmax(), 1)
    rim = np.count_nonzero(main[1:] != main[:-1]) + np.count_nonzero(main[:, 1:] != main[:, :-1])
    width = 2.5 * masses.max() / rim
    major = masses >= min(INK.minor * masses.sum(), masses.max())
    low, high = stats[major, :2].min(axis=0), (stats[major, :2] + stats[major, 2:4]).max(axis=0)
    near = np.maximum(low - centres, centres - high).max(axis=1) < INK.reach * max(high - low)
    dots = ~major & near & (masses > INK.speck * width**2)
    small = ~major & (masses > 0) & (masses < 0.01 * masses.sum())
    if small.sum() > INK.many_marks or (small & ~near).sum() > 2:
        dots &= masses > 1.5 * quantile(masses[small], 0.75)
    return (major | dots)[labels]


def _box(ink: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y, width, height = cv2.boundingRect((ink > 0).view(np.uint8))
    return np.array([x, y]), np.array([x + width, y + height])
