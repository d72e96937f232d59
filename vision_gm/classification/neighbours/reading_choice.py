"""Choose among an image's readings by how well each matches the examples, and detect blank images.

A reading's cost is the logarithm of its best score, plus a *prior cost*: for not being the
likeliest reading, for its penalty, and for the ink that it leaves out. Without the prior cost, the
simplest reading would always win. model.py chooses in this way for examples and for queries.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from vision_gm.classification.image_readings import ExampleTraits, Readings
from vision_gm.classification.neighbours.calibration import UsualScores
from vision_gm.classification.neighbours.search import EXAMPLES_PER_ESTIMATE, NeighbourSearch
from vision_gm.classification.parameters import ScoreOptions
from vision_gm.classification.scoring.scores import match_and_score
from vision_gm.contours.characters.blank_cells import BlankReason, is_decisive
from vision_gm.threads import single_threaded

# The prior costs, which are added to the logarithm of a score.
_ALTERNATIVE_COST = 0.2  # cost of any reading but the likeliest
_PENALTY_WEIGHT = 0.25  # cost per unit of evidence against the reading
_OMITTED_INK_WEIGHT = 0.5  # cost of leaving out all of the likeliest reading's ink

# Bare lines are taken for a tightly cropped character up to this multiple of the usual high score.
_CROPPED_LENIENCE = 1.5


def _prior_costs(readings: Readings, indices: np.ndarray, traits: ExampleTraits) -> np.ndarray:
    """Return the prior cost of each guess (reading) at one image's ink; lower is more plausible.

    `indices` are that image's readings. The cost grows with the ink that a reading leaves out, and
    with the evidence against it, and all readings but the first pay a fixed cost. It is on the
    scale of the logarithm of a matching score. If `traits` says that the examples are tightly
    cropped, only the omitted ink counts, with a fixed cost for any reading that leaves out lines or
    other parts.
    """
    omission_costs = _OMITTED_INK_WEIGHT * readings.omitted_ink[indices]
    if traits.is_tightly_cropped:
        # What runs from edge to edge is then a stroke, whatever it looks like.
        return omission_costs + np.where(readings.is_partial[indices], 2 * _ALTERNATIVE_COST, 0.0)
    alternative_costs = np.where(indices > indices[0], _ALTERNATIVE_COST, 0.0)
    return omission_costs + alternative_costs + _PENALTY_WEIGHT * readings.penalties[indices]


def choose_example_readings(
    readings: Readings, codes: np.ndarray, options: ScoreOptions, n_jobs: int
) -> np.ndarray:
    """Return for each usable training image the index of the reading that best fits its class.

    A reading is a guess at which ink is the character. An image with several is matched with a few
    other images of its class, which serve as references. `codes` gives each usable image's class.
    The reading with the least sum of log matching score and prior cost wins. For an image that is
    alone in its class, the prior cost decides.
    """
    chosen = readings.likeliest_indices()
    by_image = readings.indices_by_image()
    is_ambiguous = np.array([len(indices) > 1 for indices in by_image])
    ambiguous_images = np.flatnonzero(is_ambiguous)
    # Within each class, the images with only one reading come first, as the best references.
    # Among those, the ones with the weakest evidence of being blank come first.
    images_by_class = np.lexsort((readings.blank_reasons[chosen], is_ambiguous, codes))
    class_starts = np.searchsorted(codes[images_by_class], np.arange(codes.max() + 2))
    traits = ExampleTraits.measure(readings.characters, chosen)
    quick_options = options.for_quick_estimates()

    # As a reference, an image is represented by its reading with the least prior cost.
    provisional = chosen.copy()
    for image in ambiguous_images:
        indices = by_image[image]
        provisional[image] = indices[np.argmin(_prior_costs(readings, indices, traits))]

    def choose_reading(image: int) -> int:
        """Return the index of the guess at an image's ink that best fits a few others of its class.

        The best has the least sum of log matching score and prior cost. An image that is alone in
        its class keeps the guess with the least prior cost.
        """
        indices, code = by_image[image], codes[image]
        same_class = images_by_class[class_starts[code] : class_starts[code + 1]]
        candidates = same_class[: EXAMPLES_PER_ESTIMATE + 1]
        references = provisional[candidates[candidates != image][:EXAMPLES_PER_ESTIMATE]]
        if not len(references):
            return provisional[image]
        glyphs = readings.characters.glyphs(quick_options, np.r_[indices, references])
        # Pair each reading with each reference. The references follow the readings in `glyphs`.
        pairs = np.argwhere(np.ones((len(indices), len(references)))) + [0, len(indices)]
        scores, _ = match_and_score(glyphs, glyphs, pairs, quick_options)
        best_scores = scores.reshape(len(indices), -1).min(axis=1)
        costs = np.log(best_scores + 1e-9) + _prior_costs(readings, indices, traits)
        return indices[np.argmin(costs)]

    with single_threaded(), ThreadPoolExecutor(n_jobs) as pool:
        chosen[is_ambiguous] = list(pool.map(choose_reading, ambiguous_images))
    return chosen


def choose_query_reading(
    readings: Readings,
    indices: np.ndarray,
    search: NeighbourSearch,
    usual: UsualScores,
    traits: ExampleTraits,
) -> tuple[int, bool]:
    """Return the index of a query image's best reading, and whether the image is probably blank.

    A reading is a guess at which ink is the character, and `indices` are those of one image. The
    best has the least sum of log matching score and prior cost. If the likeliest reading may be no
    character, a doubtful reading counts only if it matches as well as characters usually do, which
    `usual` gives. A reading that is only printed lines or paper grain is ruled out, unless `traits`
    show that the examples look like that. The image is probably blank if no reading counts.
    """
    reasons = readings.blank_reasons[indices]
    is_accepted = readings.is_accepted_without_matching(traits, indices)
    is_possible = is_accepted | ~is_decisive(reasons)
    if is_accepted[0]:  # The image holds a character, so no possible reading needs to prove that.
        is_accepted = is_possible
    if not is_possible.any():
        return indices[0], True
    indices, reasons, is_accepted = (
        indices[is_possible],
        reasons[is_possible],
        is_accepted[is_possible],
    )
    if len(indices) == 1 and is_accepted[0]:
        return indices[0], False
    scores = search.estimate_best_scores(readings.characters, indices)
    thresholds = usual.high * np.where(reasons == BlankReason.CROPPED, _CROPPED_LENIENCE, 1)
    is_character = is_accepted | (scores <= thresholds)
    costs = np.log(scores + 1e-9) + _prior_costs(readings, indices, traits)
    if is_character.any():
        costs[~is_character] = np.inf
    return indices[np.argmin(costs)], not is_character.any()
