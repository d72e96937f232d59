"""Characters as they come off forms and practice sheets: with printed lines around and behind."""

import cv2
import numpy as np

KINDS = ("box", "cut box", "ruled", "squared", "guide cross", "guide star")
SIDE = 128  # px


def on_sheet(image: np.ndarray, kind: str | None, rng: np.random.Generator) -> np.ndarray:
    """A light character on black, as dark ink on a slightly turned and noisy sheet."""
    big, size = 4 * SIDE, int(4 * SIDE * rng.uniform(0.7, 0.95))
    ink = np.zeros((big, big), np.float32)
    left, top = rng.integers(0, big - size + 1, 2)
    ink[top : top + size, left : left + size] = cv2.resize(image / image.max(), (size, size))
    lines, width = np.zeros((big, big), np.uint8), int(rng.integers(4, 10))
    low, high, middle = (inset := int(rng.integers(4, 36))), big - inset, big // 2

    def dashed(start: tuple[int, int], end: tuple[int, int]) -> None:
        points = np.linspace(start, end, 30).astype(int).tolist()
        for k in range(0, 29, 2) if dashes else range(29):
            cv2.line(lines, points[k], points[k + 1], 200, 4)

    dashes = rng.random() < 0.7
    if kind in ("box", "guide cross", "guide star"):
        cv2.rectangle(lines, (low, low), (high, high), 255, width)
    if kind == "cut box":
        cv2.rectangle(lines, (low, -50), (big + 50, high), 255, width)
    if kind in ("guide cross", "guide star"):
        dashed((low, middle), (high, middle))
        dashed((middle, low), (middle, high))
    if kind == "guide star":
        dashed((low, low), (high, high))
        dashed((low, high), (high, low))
    if kind in ("ruled", "squared"):
        pitch = int(rng.integers(80, 200) * (2 if kind == "ruled" else 1))
        for sheet in (lines, lines.T)[: 1 + (kind == "squared")]:
            for k in range(int(rng.integers(10, pitch)), big - 10, pitch):
                sheet[k : k + min(width, 6)] = 255
    turn = cv2.getRotationMatrix2D((middle, middle), rng.uniform(-1.5, 1.5), 1)
    lines = cv2.warpAffine(lines, turn, (big, big), borderMode=cv2.BORDER_REPLICATE)
    sheet = np.maximum(ink, lines / np.float32(255) * np.float32(rng.uniform(0.35, 1)))
    sheet = cv2.resize(sheet, (SIDE, SIDE), interpolation=cv2.INTER_AREA)
    return (235 - 205 * sheet + rng.normal(0, 2, sheet.shape)).clip(0, 255).astype(np.uint8)
