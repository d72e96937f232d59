"""Visits of an eye with a lesion of known area, made from one photograph by known warps."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from PIL import Image

COLUMNS = ("eye", "date", "image", "mask", "um_per_px")


class Lesion(NamedTuple):
    """A lobed patch. Its centre and radius are fractions of the photograph's width."""

    x: float
    y: float
    radius: float

    def covers(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        angle = np.arctan2(y - self.y, x - self.x)
        lobes = 1 + 0.15 * np.cos(3 * angle + 1) + 0.08 * np.cos(5 * angle)
        return np.hypot(x - self.x, y - self.y) < self.radius * lobes

    def area(self, width: int) -> float:
        """The exact area, in pixels of a photograph of this width."""
        return np.pi * (self.radius * width) ** 2 * (1 + 0.15**2 / 2 + 0.08**2 / 2)


class View(NamedTuple):
    """How a visit's camera differs from the photograph's. Lengths are fractions of the width."""

    degrees: float = 0.0
    zoom: float = 1.0
    shift: complex = 0j
    bend: complex = 0j  # a quadratic term, which makes the magnification vary over the image

    @classmethod
    def drawn(cls, rng: np.random.Generator) -> "View":
        shift, bend = rng.uniform(-0.06, 0.06, (2, 2)) @ [1, 1j]
        return cls(rng.uniform(-12, 12), rng.uniform(0.85, 1.2), shift, bend)

    def sources(self, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The (x, y) in the photograph of each pixel of this view."""
        rows, columns = np.indices(shape[:2])
        middle = complex(shape[1], shape[0]) / 2 / shape[1]
        z = (columns + 1j * rows) / shape[1] - middle
        z = z * np.exp(1j * np.radians(self.degrees)) / self.zoom
        z = z + self.bend * np.abs(z) ** 2 + self.shift + middle
        return z.real, z.imag


def photograph(
    image: np.ndarray, lesions: Sequence[Lesion], view: View
) -> tuple[np.ndarray, np.ndarray]:
    """Return the view of an image with pale lesions, and its mask, which numbers them from 1."""
    x, y = view.sources(image.shape)
    mask = np.zeros(image.shape[:2], np.uint8)
    for label, lesion in enumerate(lesions, 1):
        mask[lesion.covers(x, y)] = label
    maps = (np.float32(axis * image.shape[1]) for axis in (x, y))
    seen = cv2.remap(image, *maps, cv2.INTER_CUBIC)
    pallor = 1 + 0.3 * cv2.GaussianBlur(np.float32(mask > 0), (0, 0), image.shape[1] / 400)
    return (seen.T * pallor.T).T.clip(0, 255).astype(np.uint8), mask


def write_visit(
    folder: Path, eye: str, date: str, image: np.ndarray, mask: np.ndarray, suffix: str = ".jpg"
) -> dict[str, str]:
    """Write a visit's image and mask, and return its row of visits.csv."""
    row = {"eye": eye, "date": date, "image": f"{eye}/{date}{suffix}"}
    row["mask"] = f"{eye}/{date}-lesion.png"
    (folder / eye).mkdir(parents=True, exist_ok=True)
    Image.fromarray(image).save(folder / row["image"], quality=88)
    Image.fromarray(mask).save(folder / row["mask"])
    return row


def write_visits(path: Path, rows: Sequence[dict]) -> Path:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    return path
