"""Synthetic look-alike Chinese characters: handwriting-style fonts, distorted at random.

They stand in for CASIA-HWDB, which may not be passed on, and are no measure of real handwriting.
"""

from pathlib import Path

import cv2
import numpy as np
from fontTools.ttLib import TTFont
from PIL import Image, ImageDraw, ImageFont
from skimage.morphology import skeletonize

GROUPS = ("己已巳", "未末木", "守宁安", "大太犬", "容客宕", "完宗宋", "宙审宜")
FONT_NAMES = (
    "aoyagi", "gkai", "ukai", "cwkai", "kiloji.", "kiloji_p", "klee", "kouzan", "lxgwwenkai-r",
    "setofont.", "yozrs_.", "yusei",
)  # fmt: skip
_SIDE = 192  # px


def fonts_with(characters: str, folder: Path) -> list[Path]:
    found = sorted(p for p in folder.rglob("*.[ot]t[fc]") if p.name.lower().startswith(FONT_NAMES))
    return [
        path
        for path in found
        if set(map(ord, characters)) <= set(TTFont(path, fontNumber=0).getBestCmap() or ())
        and all(_drawn(character, path).any() for character in characters)
    ]


def _drawn(character: str, font: Path) -> np.ndarray:
    page = Image.new("L", (_SIDE, _SIDE))
    face = ImageFont.truetype(font, round(0.6 * _SIDE))
    ImageDraw.Draw(page).text((_SIDE / 2, _SIDE / 2), character, 255, face, "mm")
    return np.asarray(page)


def _clouds(cells: int, rng: np.random.Generator) -> np.ndarray:
    coarse = rng.standard_normal((cells, cells), np.float32)
    return cv2.resize(coarse, (_SIDE, _SIDE), interpolation=cv2.INTER_CUBIC)


def written(character: str, font: Path, rng: np.random.Generator) -> np.ndarray:
    """A grey, tight crop of 30 to 170 px: bent, redrawn with a pen, with gaps and ligatures."""
    centred = np.indices((_SIDE, _SIDE))[::-1] - _SIDE / 2
    source = np.tensordot(np.eye(2) + rng.normal(0, 0.11, (2, 2)), centred, 1) + _SIDE / 2
    source += [5 * _clouds(5, rng) + 2.5 * _clouds(10, rng) for _ in range(2)]
    bent = cv2.remap(_drawn(character, font), *source.astype(np.float32), cv2.INTER_LINEAR)
    line = skeletonize(bent > 100).astype(np.uint8)
    ends = np.argwhere(line & (cv2.boxFilter(line, -1, (3, 3), normalize=False) == 2))[:, ::-1]
    for _ in range(rng.integers(4) if len(ends) > 2 else 0):
        start = ends[rng.integers(len(ends))]
        near = np.argsort(np.linalg.norm(ends - start, axis=1))[rng.integers(1, 3)]
        cv2.line(line, start.tolist(), ends[near].tolist(), 1)
    line[_clouds(24, rng) > 1.7] = 0
    distance = cv2.distanceTransform(1 - line, cv2.DIST_L2, 5)
    ink = (rng.uniform(1.5, 4) * (1 + 0.15 * _clouds(8, rng)) - distance + 0.5).clip(0, 1)
    x, y, width, height = cv2.boundingRect((ink > 0).view(np.uint8))
    ink *= (rng.uniform(0.4, 0.9) * (1 + 0.2 * _clouds(12, rng))).clip(0.15, 1)
    zoom = rng.uniform(30, 170) / max(width, height)
    crop = ink[y : y + height, x : x + width]
    return (255 * (1 - cv2.resize(crop, None, fx=zoom, fy=zoom, interpolation=3))).astype(np.uint8)


def look_alikes(group: str, folder: Path, samples: int = 50, seed: int = 0) -> tuple[list, list]:
    fonts, rng = fonts_with(group, folder), np.random.default_rng(seed)
    if not fonts:
        raise SystemExit(f"no handwriting-style font under {folder} has {group}")
    images = [written(c, fonts[k % len(fonts)], rng) for c in group for k in range(samples)]
    return images, [character for character in group for _ in range(samples)]
