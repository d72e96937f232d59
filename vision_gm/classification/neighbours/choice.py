"""Choosing among the readings of an image, by how well each matches the examples.

A reading's cost is the logarithm of its best score, plus a price for not being the likeliest, for
its penalty, and for the ink that it leaves out. Without those, the simplest would always win.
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
from vision_gm.contours.characters.blanks import BlankReason
from vision_gm.threads import single_threaded


def _prices(readings: Readings, own: np.ndarray, material: Material) -> np.ndarray:
    left_out = CHOOSING.unexplained * readings.unexplained[own]
    if material.tight:  # What runs from edge to edge is then a stroke, whatever it looks like.
        return left_out + 2 * CHOOSING.price * readings.partial[own]
    return left_out + CHOOSING.price * (own > own[0]) + CHOOSING.penalty * readings.penalties[own]


def choose_examples(
    readings: Readings, codes: np.ndarray, options: Options, n_jobs: int
) -> np.ndarray:
    """For each usable image, whose class is in `codes`, the reading that is likest its class."""
    chosen, every = readings.likeliest(), readings.by_image()
    doubtful = np.array([len(own) > 1 for own in every])
    # Those that can be read in one way alone are the best guides.
    order = np.lexsort((readings.blanks[chosen], doubtful, codes))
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
) -> tuple[int, bool]:
    """The best of an image's `own` readings, and whether the image is likelier blank.

    Where the likeliest may be no character, a reading counts only if it matches as characters do.
    """
    blanks, expected = readings.blanks[own], readings.expected(material, own)
    possible = expected | (blanks < BlankReason.LINES)
    if expected[0]:
        expected = possible
    if not possible.any():
        return own[0], True
    own, blanks, expected = own[possible], blanks[possible], expected[possible]
    if len(own) == 1 and expected[0]:
        return own[0], False
    scores = search.best_scores(readings.characters, own)
    limits = usual.high * np.where(blanks == BlankReason.CROPPED, CHOOSING.lenience, 1)
    counts = expected | (scores <= limits)
    costs = np.log(scores + 1e-9) + _prices(readings, own, material)
    if counts.any():
        costs[~counts] = np.inf
    return own[np.argmin(costs)], not counts.any()
