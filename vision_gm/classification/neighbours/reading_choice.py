"""Choose among an image's readings by how well each matches the examples, and detect blank images.

A reading's cost is the logarithm of its best score, plus a *prior cost*: for not being the
likeliest reading, for its penalty, and for the ink that it leaves out. Without the prior cost, the
simplest reading would always win. model.py chooses in this way for examples and for queries.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from vision_gm.classification.embedding.edge_maps import Picture, edge_map
from vision_gm.classification.image_readings import ExampleTraits, Readings
from vision_gm.classification.neighbours.calibration import UsualScores
from vision_gm.classification.neighbours.first_stage import Ranking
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

# A query's reading is ruled out if its embedding's cosine to the nearest example trails another's
# by this much.
_MAX_SIMILARITY_DEFICIT = 0.2

# Choosing without labels.
_MAX_REFERENCE_IMAGES = 1000
_REFERENCES_PER_READING = 2


def prior_costs(readings: Readings, indices: np.ndarray, traits: ExampleTraits) -> np.ndarray:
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
    readings: Readings, codes: np.ndarray | None, options: ScoreOptions, n_jobs: int
) -> np.ndarray:
    """Return for each usable image of a set the index of the reading that best fits the others.

    A reading is a guess at which ink is the character. An image with several is matched with a few
    other images, which serve as references. `codes` gives each usable image's class, and the
    references are then of that class. With None, they are the images that look most like it. The
    reading with the least sum of log matching score and prior cost wins. For an image that has no
    reference, the prior cost decides.
    """
    by_image = readings.indices_by_image()
    is_ambiguous = np.array([len(indices) > 1 for indices in by_image])
    chosen = readings.likeliest_indices()
    if not is_ambiguous.any():
        return chosen
    traits = ExampleTraits.measure(readings.characters, chosen)
    quick_options = options.for_quick_estimates()
    # The images with only one reading are the best references, and among them those with the
    # weakest evidence of being blank.
    best_first = np.lexsort((readings.blank_reasons[chosen], is_ambiguous))

    # As a reference, an image is represented by its reading with the least prior cost.
    provisional = chosen.copy()
    ambiguous_images = np.flatnonzero(is_ambiguous)
    for image in ambiguous_images:
        indices = by_image[image]
        provisional[image] = indices[np.argmin(prior_costs(readings, indices, traits))]
    if codes is None:
        find_references = _references_by_looks(readings, provisional)
    else:
        find_references = _references_by_class(codes, best_first)

    def choose_reading(image: int) -> int:
        """Return the index of the guess at an image's ink that best fits a few other images."""
        indices = by_image[image]
        references = provisional[find_references(image)]
        if not len(references):
            return provisional[image]
        glyphs = readings.characters.glyphs(quick_options, np.r_[indices, references])
        # Pair each reading with each reference. The references follow the readings in `glyphs`.
        pairs = np.argwhere(np.ones((len(indices), len(references)))) + [0, len(indices)]
        scores, _ = match_and_score(glyphs, glyphs, pairs, quick_options)
        best_scores = scores.reshape(len(indices), -1).min(axis=1)
        costs = np.log(best_scores + 1e-9) + prior_costs(readings, indices, traits)
        return indices[np.argmin(costs)]

    with single_threaded(), ThreadPoolExecutor(n_jobs) as pool:
        chosen[is_ambiguous] = list(pool.map(choose_reading, ambiguous_images))
    return chosen


def _references_by_class(codes: np.ndarray, best_first: np.ndarray) -> Callable[[int], np.ndarray]:
    """Return a function that gives, for an image's index, a few other images of its class.

    `codes` gives each image's class, and `best_first` lists the images in order of preference.
    """
    by_class = best_first[np.argsort(codes[best_first], kind="stable")]
    class_starts = np.searchsorted(codes[by_class], np.arange(codes.max() + 2))

    def find_references(image: int) -> np.ndarray:
        """Return the indices of the most preferred other images of this image's class."""
        same_class = by_class[class_starts[codes[image]] : class_starts[codes[image] + 1]]
        candidates = same_class[: EXAMPLES_PER_ESTIMATE + 1]
        return candidates[candidates != image][:EXAMPLES_PER_ESTIMATE]

    return find_references


def _references_by_looks(
    readings: Readings, provisional: np.ndarray
) -> Callable[[int], np.ndarray]:
    """Return a function that gives, for an image's index, a few other images that resemble it.

    No labels are used. `provisional` is the reading that stands for each image. The images are
    sought in a fixed sample, by the edge maps of their ink, and for each of the image's readings.
    """

    def describe(indices: np.ndarray) -> np.ndarray:
        """Return the flattened edge map of each reading at `indices`, as rows of unit length."""
        inks = map(readings.characters.ink, indices)
        return np.array([edge_map(Picture.around_ink(ink)).ravel() for ink in inks])

    sample = np.random.default_rng(0).permutation(len(provisional))[:_MAX_REFERENCE_IMAGES]
    sample_maps = describe(provisional[sample])
    by_image = readings.indices_by_image()

    def find_references(image: int) -> np.ndarray:
        """Return the indices of the other images that are nearest to any reading of this image."""
        similarities = (describe(by_image[image]) @ sample_maps.T)[:, sample != image]
        nearest = np.argsort(-similarities, axis=1)[:, :_REFERENCES_PER_READING]
        return np.unique(sample[sample != image][nearest])

    return find_references


def choose_query_reading(
    readings: Readings,
    indices: np.ndarray,
    rankings: list[Ranking],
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
    `rankings` has the first stage's result for every reading, by its index.
    """
    reasons = readings.blank_reasons[indices]
    is_accepted = readings.is_accepted_without_matching(traits, indices)
    is_possible = is_accepted | ~is_decisive(reasons)
    if is_accepted[0]:  # The image holds a character, so no possible reading needs to prove that.
        is_accepted = is_possible
    if not is_possible.any():
        return indices[0], True
    if is_accepted[0]:  # Only the readings that the first stage cannot rule out are matched.
        similarities = np.array([rankings[k].similarities.max() for k in indices])
        is_possible &= similarities > similarities[is_possible].max() - _MAX_SIMILARITY_DEFICIT
    indices, reasons, is_accepted = (
        indices[is_possible],
        reasons[is_possible],
        is_accepted[is_possible],
    )
    if len(indices) == 1 and is_accepted[0]:
        return indices[0], False
    scores = search.estimate_best_scores(
        readings.characters, indices, [rankings[k] for k in indices]
    )
    thresholds = usual.high * np.where(reasons == BlankReason.CROPPED, _CROPPED_LENIENCE, 1)
    is_character = is_accepted | (scores <= thresholds)
    costs = np.log(scores + 1e-9) + prior_costs(readings, indices, traits)
    if is_character.any():
        costs[~is_character] = np.inf
    return indices[np.argmin(costs)], not is_character.any()
