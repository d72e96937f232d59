"""The first step: estimate the paper, with its shading, grain and lines, and take it away."""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.characters.ruling import Ruling, may_be_ruled, mended, without_ruling
from vision_gm.contours.characters.scan import Scan, is_flat
from vision_gm.contours.characters.settings import PAPER, RULING
from vision_gm.contours.intensity import blur, quantile

_COLOUR_SAMPLE, _NOISE_SAMPLE = 60_000, 100  # values; and pixels along a side


class Layer(NamedTuple):
    """What is left once the paper and some of its lines are gone."""

    ink: np.ndarray  # as a share of the paper's brightness
    noise: float  # the paper's standard deviation; 0 if it is even
    line_tone: float = 0.0  # of the lines that are gone
    removed: tuple[str, ...] = ()  # which those are


class Paper(NamedTuple):
    even: bool
    grey: np.ndarray  # the scan's, from which nothing has been taken
    layers: list[Layer]  # from the barest to the one with all its lines
    lines: dict[str, np.ndarray]  # the tones of those "at the margin" and "across", if it has any


def estimate_paper(scan: Scan, remove_lines: bool) -> Paper:
    channels = scan.colour.shape[2]
    contrast = max(float(np.ptp(scan.colour[..., k])) for k in range(channels))
    ink = (scan.grey - _paper_tone(scan.grey)) * np.float32(contrast)
    whole = Layer(ink, _noise(ink, scan.even))
    is_photograph = not scan.even and min(ink.shape) >= RULING.least_side
    if not remove_lines or not (is_photograph or may_be_ruled(ink)):
        return Paper(scan.even, scan.grey, [whole], {})

    box, ruling = without_ruling(scan.colour)
    kinds = {"at the margin": box.lines, "across": ruling.lines * (box.lines == 0)}
    least = RULING.least_share * ruling.lines.sum()
    lines = {kind: tones for kind, tones in kinds.items() if tones.sum() > least}
    if not lines:
        unmixed = _without(ruling, (), ink, scan.even) if channels > 1 else whole
        return Paper(scan.even, scan.grey, [unmixed], {})
    layers = [_without(ruling, tuple(lines), ink, scan.even)]
    if len(lines) == len(kinds):
        layers.append(_without(box, ("at the margin",), ink, scan.even))
    return Paper(scan.even, scan.grey, [*layers, whole], lines)


def _without(ruling: Ruling, kinds: tuple[str, ...], whole: np.ndarray, even: bool) -> Layer:
    rest = _along_ink_colour(ruling.rest)
    if not even:
        rest = rest - _paper_tone(rest / max(float(rest.max()), 1e-6)) * rest.max()
    return Layer(mended(rest, whole, ruling), _noise(rest, even), float(ruling.lines.max()), kinds)


def _paper_tone(lit: np.ndarray) -> np.ndarray | float:
    """Given that ink is lighter, and up to 1."""
    if np.count_nonzero(lit) < PAPER.most_ink * lit.size:
        return 0.0
    tone = quantile(lit, PAPER.plain_quantile)
    low, high, tolerance = PAPER.level_paper
    if is_flat(lit, tone) and quantile(lit, high) - quantile(lit, low) < tolerance:
        return tone
    width = 2 * round(PAPER.widest_stroke * max(lit.shape) / 2) + 3
    padded = cv2.copyMakeBorder(blur(lit, 1.0), *[width] * 4, cv2.BORDER_REPLICATE)
    floor = cv2.morphologyEx(padded, cv2.MORPH_OPEN, np.ones((width, width), np.uint8))
    floor = floor[width:-width, width:-width]
    return floor + quantile(lit - floor, PAPER.grain_quantile)


def _along_ink_colour(colour: np.ndarray) -> np.ndarray:
    """Of differences from the paper: the mix of channels in which ink best stands out from it."""
    if colour.shape[2] == 1:
        return colour[..., 0]
    height, width = colour.shape[:2]
    middle = np.outer(np.hanning(height + 2)[1:-1], np.hanning(width + 2)[1:-1]).ravel() ** 0.5
    stride = 1 + colour.size // _COLOUR_SAMPLE
    pixels, middle = colour.reshape(-1, 3)[::stride], middle[::stride]
    strength = np.linalg.norm(pixels, axis=1)
    inkiness = strength * middle
    ink = pixels[inkiness >= quantile(inkiness, 1 - PAPER.inkiest)].mean(axis=0)
    paper = pixels[strength <= quantile(strength, PAPER.plainest)]
    spread = paper.T @ paper / len(paper)
    mix = np.linalg.solve(spread + (PAPER.colour_floor * np.trace(spread) + 1e-8) * np.eye(3), ink)
    return colour @ (mix * np.abs(ink).max() / (mix @ ink + 1e-12)).astype(np.float32)


def _noise(ink: np.ndarray, even: bool) -> float:
    """From the lower half of the tones, which holds no ink: a sixth lie a deviation below it."""
    if even:
        return 0.0
    rows, columns = (1 + side // _NOISE_SAMPLE for side in ink.shape)
    sample = np.sort(blur(ink, PAPER.thin_stroke)[::rows, ::columns], axis=None)
    return float(sample[len(sample) // 2] - sample[len(sample) // 6])
