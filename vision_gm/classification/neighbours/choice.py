"""Choosing among the readings of an image, by how well each matches the examples.

A reading's cost is the logarithm of its best score, plus a price for not being the likeliest and
for the ink that it leaves unexplained. Without that, the simplest reading would always win.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from vision_gm.classification.neighbours.calibration import UsualScores
from vision_gm.classification.neighbours.material import Material
from vision_gm.classification.neighbours.reading import Readings
from vision_gm.classification.neighbours.search import NeighbourSearch
from vision_gm.classification.neighbours.settings import CHOOSING
from vision_gm.classification.scoring.scores import compare
from vision_gm.classification.scoring.settings import Options
from vision_gm.contours.characters.readings import Doubt
from vision_gm.threads import single_threaded


def _prices(readings: Readings, own: np.ndarray, material: Material) -> np.ndarray:
    left_out = CHOOSING.unexplained * readings.unexplained[own]
    if material.tight:  # What runs from edge to edge is then a stroke, whatever it looks like.
        return left_out + 2 * CHOOSING.price * readings.partial[own]
    return left_out + CHOOSING.price * (own > own[0]) * (1 + 2 * readings.unlikely[own])


def choose_examples(
    readings: Readings, codes: np.ndarray, options: Options, n_jobs: int
) -> np.ndarray:
    """For each usable image, whose class is in `codes`, the reading that is likest its class."""
    chosen, every = readings.likeliest(), readings.by_image()
    doubtful = np.array([len(own) > 1 for own in every])
    # Those that can be read in one way alone are the best guides.
    order = np.lexsort((readings.doubts[chosen], doubtful, codes))
    starts = np.searchsorted(codes[order], np.arange(codes.max() + 2))
    material, quickly = Material.of(readings.characters, chosen), options.quick
    for image in np.flatnonzero(doubtful):
        chosen[image] = every[image][np.argmin(_prices(readings, every[image], material))]
    guides = chosen.copy()

    def choose(image: int) -> int:
        own, code = every[image], codes[image]
        others = order[starts[code] : starts[code + 1]][: CHOOSING.guides + 1]
        others = guides[others[others != image][: CHOOSING.guides]]
        if not len(others):
            return guides[image]
        glyphs = readings.characters.glyphs(quickly, np.r_[own, others])
        pairs = np.argwhere(np.ones((len(own), len(others)))) + [0, len(own)]
        scores = compare(glyphs, glyphs, pairs, quickly)[0].reshape(len(own), -1)
        return own[np.argmin(np.log(scores.min(axis=1) + 1e-9) + _prices(readings, own, material))]

    with single_threaded(), ThreadPoolExecutor(n_jobs) as pool:
        chosen[doubtful] = list(pool.map(choose, np.flatnonzero(doubtful)))
    return chosen


def choose_query(
    readings: Readings,
    own: np.ndarray,
    search: NeighbourSearch,
    usual: UsualScores,
    material: Material,
) -> int | None:
    """The best of an image's `own` readings, or None if it is blank.

    Where the likeliest may be no character, a reading counts only if it matches as characters do.
    """
    doubts, prices = readings.doubts[own], _prices(readings, own, material)
    lines = doubts >= Doubt.LINES
    expected = (doubts == Doubt.NONE) | (lines & material.tight) | material.rough
    possible = expected | (doubts == Doubt.FAINT) | (lines & readings.tight[own])
    if expected[0]:
        expected = possible
    if not possible.any():
        return None
    if possible.sum() == expected.sum() == 1:
        return own[possible][0]
    costs = np.full(len(own), np.inf)
    costs[possible] = search.best_scores(readings.characters, own[possible])
    limits = usual.high * np.where(lines, CHOOSING.lenience, 1)
    costs[~expected & (costs > limits)] = np.inf
    return own[np.argmin(np.log(costs + 1e-9) + prices)] if np.isfinite(costs).any() else None
