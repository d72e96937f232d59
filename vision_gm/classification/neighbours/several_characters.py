"""Detect a query that holds more than one character: two side by side, or a whole text.

`Model` checks each query after its search, and passes the advice here on to the user.
"""

import numpy as np

from vision_gm.classification.image_readings import ExampleTraits
from vision_gm.classification.neighbours.calibration import UsualScores
from vision_gm.classification.neighbours.first_stage import Ranking
from vision_gm.classification.neighbours.search import Neighbourhood, NeighbourSearch
from vision_gm.classification.packed_characters import PackedCharacters
from vision_gm.classification.parameters import SCORE_DEFAULTS
from vision_gm.contours.characters.ink import ScaledReading, reading_of_part
from vision_gm.contours.characters.marks import stroke_mask

TEXT_ADVICE = (
    "it holds far more strokes than any example, as a line of text or a page does; cut it into "
    "characters, or give --grid if it is a sheet of cells"
)
PAIR_ADVICE = "it seems to hold two characters side by side; cut them apart"

# Where the ink may be cut in two.
_MIN_WIDTH = 0.6  # the whole ink's width, as a fraction of its height
_MIN_HALF_SIZE = 0.55  # the longer side of each half, as a fraction of the ink's height
_MAX_INK_IN_CUT = 0.15  # ink in the column of the cut, as a fraction of the ink's height
_MAX_CUT_OFFSET = 0.35  # the cut's distance from the middle, as a fraction of the ink's width

# For two characters, the mean score of the halves must lie below both of these.
_MAX_RATIO_TO_WHOLE = 0.75  # multiple of the score of the whole
_MAX_RATIO_TO_USUAL = 1.3  # multiple of the usual high score
# The halves are not even matched if their embeddings' cosines to the nearest examples are this much
# lower than the whole's, unless the query is wide.
_MAX_SIMILARITY_LOSS = 0.05
# A query is wide from this multiple of the aspect ratio of the widest tenth of the examples.
_WIDE_RATIO = 1.2
_MAX_RATIO_TO_WHOLE_IF_WIDE = 0.85  # For a wide query, this replaces both limits above.


def looks_like_text(queries: PackedCharacters, traits: ExampleTraits) -> np.ndarray:
    """Return for each query whether it has far more strokes across it than the examples have."""
    return queries.gather("crossings") > traits.max_crossings


def holds_two_characters(
    queries: PackedCharacters,
    index: int,
    neighbourhood: Neighbourhood,
    ranking: Ranking,
    search: NeighbourSearch,
    usual: UsualScores,
    traits: ExampleTraits,
) -> bool:
    """Return whether the query's left and right halves match the examples far better than it does.

    The query is the one at `index`, and `neighbourhood` and `ranking` are its search's and the
    first stage's results for it as a whole. The answer is False if the whole matches well already,
    or has no nearly clear column to cut at. `usual` holds typical scores of single characters. The
    test is more lenient for a query that is much wider than the examples, which `traits` describes.
    """
    is_wide = queries.aspect_ratios()[index] > _WIDE_RATIO * traits.high_aspect_ratio
    # The usual scores are those of the default metric, and say nothing of another.
    is_comparable = search.options.metric == SCORE_DEFAULTS.metric
    good_score = usual.median if is_wide else usual.high
    if is_comparable and neighbourhood.scores[0] <= good_score:
        return False
    parts = _split_in_two(queries.ink(index))
    if not parts:
        return False
    halves, both = PackedCharacters.pack(parts, search.options), np.arange(2)
    half_rankings = search.rank(halves, both)
    half_similarity = np.mean([each.similarities.max() for each in half_rankings])
    if not is_wide and half_similarity < ranking.similarities.max() - _MAX_SIMILARITY_LOSS:
        return False
    halves_score = search.estimate_best_scores(halves, both, half_rankings).mean()
    if not is_wide and halves_score >= _MAX_RATIO_TO_USUAL * usual.high:
        return False
    whole_score = search.estimate_best_scores(queries, np.array([index]), [ranking])[0]
    if is_wide:
        return bool(halves_score < _MAX_RATIO_TO_WHOLE_IF_WIDE * whole_score)
    return bool(whole_score > usual.high and halves_score < _MAX_RATIO_TO_WHOLE * whole_score)


def _split_in_two(ink: np.ndarray) -> list[ScaledReading]:
    """Cut an ink image at its emptiest column near the middle, and return the left and right parts.

    The list is empty if the ink is too narrow for two characters, if no column is nearly clear, or
    if a part is too small to be a character.
    """
    body = stroke_mask(ink)
    rows, columns = np.nonzero(body)
    height, width = np.ptp(rows) + 1, np.ptp(columns) + 1
    if width < _MIN_WIDTH * height:
        return []
    candidates = np.arange(columns.min(), columns.max() + 1)
    offsets = np.abs(candidates - candidates.mean()) / width
    ink_in_column = body[:, candidates].sum(axis=0) / height
    # The offset adds less than one pixel of ink, so it only favours the middle among equals.
    costs = np.where(offsets < _MAX_CUT_OFFSET, ink_in_column + offsets / height, np.inf)
    cut = candidates[np.argmin(costs)]
    smaller_size = min(_longer_side(body[:, :cut]), _longer_side(body[:, cut + 1 :]))
    if costs.min() > _MAX_INK_IN_CUT or smaller_size < _MIN_HALF_SIZE * height:
        return []
    return [reading_of_part(ink[:, :cut]), reading_of_part(ink[:, cut + 1 :])]


def _longer_side(mask: np.ndarray) -> int:
    """Return the longer side of the bounding box of a mask, in px, or 0 if the mask is empty."""
    pixels = np.argwhere(mask)
    return np.ptp(pixels, axis=0).max() + 1 if len(pixels) else 0
