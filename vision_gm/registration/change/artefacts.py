"""Telling the marks that light has made from those that may be lesions.

Each test asks whether the mark has an outline, a colour and a contrast of its own:

- Haze, shadow and overexposure change the contrast of what is there, such as a vessel or the optic
  disc. Both images then have an edge along the mark's outline.
- A reflex adds the flash's white light, whereas a lesion keeps some of the fundus's colour.
- The sheen of a young retina lies in faint, ragged streaks.
- A lesion stands out from its surroundings in the image that has it.
"""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.registration.change.settings import ChangeSettings


class View(NamedTuple):
    """The smoothed logarithms of one image's green and blue, on the common grid."""

    green: np.ndarray
    blue: np.ndarray | None


def without_artefacts(
    graded: np.ndarray, darker: View, brighter: View, overlap: np.ndarray, settings: ChangeSettings
) -> np.ndarray:
    """Return the marks that pass, of those where `graded` is above 1 and the one view brighter."""
    marked = graded > 1
    count, labels = cv2.connectedComponents(marked.view(np.uint8))
    if count == 1:
        return marked
    inside = _Parts(labels, marked, count)
    near, far = (_grown(labels, reach * settings.scale) for reach in settings.surroundings)
    around = _Parts(far, (far > 0) & (near == 0) & overlap, count)
    core = cv2.erode(marked.view(np.uint8), np.ones((3, 3), np.uint8)) > 0
    beside = _grown(labels, 1)
    outline = _Parts(beside, (beside > 0) & ~core & overlap, count)

    def step(values: np.ndarray) -> np.ndarray:
        return inside.mean(values) - around.mean(values)

    rise, fall = step(brighter.green), -step(darker.green)
    is_speck = inside.sizes < settings.speck_area * settings.scale**2
    # A small mark can lie on a vessel by chance, so more of its outline must be shared.
    by_chance = settings.chance_outline * settings.scale / np.sqrt(inside.sizes.clip(1))
    shared = _shared_outline(darker.green, brighter.green, outline)
    is_artefact = shared > np.maximum(settings.shared_outline, by_chance)
    is_artefact |= ~is_speck & (rise + fall < settings.least_contrast)
    depths = cv2.distanceTransform(marked.view(np.uint8), cv2.DIST_L2, 3)
    is_ragged = inside.sizes > settings.ragged * inside.mean(depths) ** 2
    is_artefact |= ~is_speck & is_ragged & (inside.mean(graded) < settings.faint)
    if brighter.blue is not None and darker.blue is not None:
        green, blue = (np.exp(around.mean(each)) for each in (brighter.green, brighter.blue))
        added_green = green * np.expm1(rise + fall)
        added_blue = blue * np.expm1(step(brighter.blue) - step(darker.blue))
        white = np.maximum(settings.white, blue / green + settings.whiter)
        has_colour = inside.sizes > settings.coloured_area * settings.scale**2
        is_artefact |= has_colour & (rise > fall) & (added_blue > white * added_green)
    return marked & ~(is_artefact & (around.sizes > 0))[labels]


class _Parts:
    """Some pixels of each region, by its label."""

    def __init__(self, labels: np.ndarray, chosen: np.ndarray, count: int) -> None:
        self.rows, self.columns = np.nonzero(chosen)
        self.owners = labels[chosen]
        self.sizes = np.bincount(self.owners, minlength=count)

    def mean(self, image: np.ndarray) -> np.ndarray:
        return self.total(image[self.rows, self.columns]) / self.sizes.clip(1)

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.owners, values, len(self.sizes))


def _grown(labels: np.ndarray, reach: float) -> np.ndarray:
    square = np.ones((2 * max(round(reach), 1) + 1,) * 2, np.uint8)
    return cv2.dilate(labels.astype(np.float32), square).astype(np.int32)


def _shared_outline(first: np.ndarray, second: np.ndarray, outline: _Parts) -> np.ndarray:
    """Return for each region how far its outline only strengthens an edge that both images have.

    That is a mean cosine between the difference's slope and the fainter image's. A vessel that
    merely crosses the outline adds nothing to it.
    """
    a, b = (
        (cv2.Sobel(each, -1, 1, 0) + 1j * cv2.Sobel(each, -1, 0, 1))[outline.rows, outline.columns]
        for each in (first, second)
    )
    lengths = outline.total(np.abs(b - a)) + 1e-12
    along_a, along_b = (
        outline.total(((b - a) * np.exp(-1j * np.angle(own))).real) / lengths for own in (a, b)
    )
    return np.maximum(along_a, -along_b)
