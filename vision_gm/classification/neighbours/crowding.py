"""Whether an image holds more than one character."""

import numpy as np

from vision_gm.classification.neighbours.calibration import UsualScores
from vision_gm.classification.neighbours.material import Material, aspect_ratios
from vision_gm.classification.neighbours.packed import PackedCharacters
from vision_gm.classification.neighbours.search import Neighbourhood, NeighbourSearch
from vision_gm.classification.neighbours.settings import CROWDING
from vision_gm.contours.characters.ink import Ink, ink_of_part
from vision_gm.contours.characters.marks import body_of

TEXT_ADVICE = (
    "it holds far more strokes than any example, as a line of text or a page does; cut it into "
    "characters, or give --grid if it is a sheet of cells"
)
PAIR_ADVICE = "it seems to hold two characters side by side; cut them apart"


def is_pair(
    queries: PackedCharacters,
    k: int,
    found: Neighbourhood,
    search: NeighbourSearch,
    usual: UsualScores,
    material: Material,
) -> bool:
    """Whether the query's two halves each match the examples better than the whole does."""
    is_wide = aspect_ratios(queries)[k] > CROWDING.wide * material.high_aspect
    is_comparable = search.options.metric == search.options.quick.metric
    if is_comparable and found.scores[0] <= (usual.median if is_wide else usual.high):
        return False
    if not (halves := _halves(queries.ink(k))):
        return False
    whole = search.best_scores(queries, np.array([k]))[0]
    apart = search.best_scores(PackedCharacters.of(halves, search.options), np.arange(2)).mean()
    if is_wide:
        return bool(apart < CROWDING.better_if_wide * whole)
    limit = min(CROWDING.better * whole, CROWDING.lenience * usual.high)
    return bool(whole > usual.high and apart < limit)


def _halves(ink: np.ndarray) -> list[Ink]:
    """Left and right of the emptiest column near the middle, if both are as large as characters."""
    body = body_of(ink)
    rows, columns = np.nonzero(body)
    height, width = np.ptp(rows) + 1, np.ptp(columns) + 1
    if width < CROWDING.least_width * height:
        return []
    places = np.arange(columns.min(), columns.max() + 1)
    off_centre = np.abs(places - places.mean()) / width
    marked = body[:, places].sum(axis=0) / height
    costs = np.where(off_centre < CROWDING.off_centre, marked + off_centre / height, np.inf)
    cut = places[np.argmin(costs)]
    sides = (np.argwhere(side) for side in (body[:, :cut], body[:, cut + 1 :]))
    sizes = [np.ptp(side, axis=0).max() + 1 if len(side) else 0 for side in sides]
    if costs.min() > CROWDING.touching or min(sizes) < CROWDING.least_size * height:
        return []
    return [ink_of_part(ink[:, :cut]), ink_of_part(ink[:, cut + 1 :])]
