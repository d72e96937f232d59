"""Which way up each sheet lies, since a phone that is held flat often records the wrong way.

Some written cells are scored in each quarter turn: against a classifier's examples, or in `fit`
against the cells that have the same label on another sheet. A paired t statistic then says whether
one turn matches clearly better than all others.
"""

from collections.abc import Callable, Sequence

import numpy as np

from vision_gm.classification.neighbours.reading import Readings
from vision_gm.classification.neighbours.search import NeighbourSearch
from vision_gm.classification.scoring.glyphs import Glyphs
from vision_gm.classification.scoring.scores import score_matrix
from vision_gm.classification.scoring.settings import Options
from vision_gm.sheets.cells import Sheet

_CELLS = (16, 64)  # that are scored at first, and in all if those leave doubt
# The t statistics from which a turn is the best: at once, after all cells, and after all cells if
# the sheet then stays as it lies, which is by far the likeliest. Few cells cannot show much, so
# the last falls to 0 for a sheet with only four.
_CLEAR, _ENOUGH, _ENOUGH_UNTURNED = 3.0, 2.0, 1.0
_LEAST_SPREAD = 0.15  # of the logarithms of scores, so that a few cells cannot agree by luck
_EXAMPLES = 2  # of each label on the reference sheet
_REFERENCES = 3  # sheets that are tried as the reference

Place = tuple[int, int]
Scorer = Callable[[Sheet, list[Place]], np.ndarray]
"""Gives the scores of some cells of a sheet, with NaN for those that cannot be scored."""


def turn_by_examples(sheet: Sheet, shape: tuple[int, int], search: NeighbourSearch) -> int | None:
    """Return the anticlockwise quarter turns that set a sheet upright, or None if unclear."""

    def score(turned: Sheet, places: list[Place]) -> np.ndarray:
        readings, clear = _read(turned, places, search.options)
        scores = np.full(len(places), np.nan)
        if len(clear):
            scores[readings.owners[clear]] = search.best_scores(readings.characters, clear)
        return scores

    # A sheet of another shape may be upright, and the shape wrong, so that is tried as well.
    fitting = _fitting_turns(sheet, shape)
    turn = _best_turn(sheet, sorted({0, *fitting}), score)
    return turn if turn in fitting else None


def turns_by_each_other(
    sheets: Sequence[Sheet], layout: list[list[str]], options: Options
) -> list[int | None]:
    """Return the turns of sheets with one layout. The way that most of them lie is upright."""
    shape = len(layout), len(layout[0])
    references = [k for k, sheet in enumerate(sheets) if 0 in _fitting_turns(sheet, shape)]
    if len(sheets) == 1 and references:
        return [0]
    best: list[int | None] = [None] * len(sheets)
    untried = references.copy()
    for _ in references[:_REFERENCES]:
        k = untried.pop(0)
        score = _scorer_by_label(sheets[k], layout, options)
        turns = [
            0 if sheet is sheets[k] else _best_turn(sheet, _fitting_turns(sheet, shape), score)
            for sheet in sheets
        ]
        # If the reference is itself turned, then most of the others seem to need the same turn.
        votes = np.bincount([turn for j in references if (turn := turns[j]) is not None])
        if (usual := votes.argmax()) != 0 or (votes == votes[usual]).sum() > 1:
            untried.sort(key=lambda j: turns[j] != usual)
        elif turns.count(None) < min(best.count(None), len(sheets) - 1):
            best = turns
        if None not in best:
            break
    return best


def _fitting_turns(sheet: Sheet, shape: tuple[int, int]) -> list[int]:
    return [k for k in range(4) if np.rot90(sheet.cleared, k).shape == shape]


def _best_turn(sheet: Sheet, turns: list[int], score: Scorer) -> int | None:
    written, turned = _written(sheet), {k: sheet.turned(k) for k in turns}
    logs = np.empty((len(turns), 0))
    for count in _CELLS:
        if not len(some := written[logs.shape[1] : count]):
            break
        scores = [score(turned[k], _places(sheet, some, k)) for k in turns]
        logs = np.hstack([logs, np.log(np.array(scores) + 1e-3)])
        leads = _leads(logs)
        if leads.max() >= _CLEAR:
            return turns[int(leads.argmax())]
    if np.isnan(logs).all():  # Nothing is written that could be misread.
        return turns[0]
    best = turns[int(leads.argmax())]
    unturned = np.interp(logs.shape[1], (4, _CELLS[0]), (0, _ENOUGH_UNTURNED))
    return best if leads.max() >= (_ENOUGH if best else unturned) else None


def _leads(logs: np.ndarray) -> np.ndarray:
    """Return for each turn the t statistic by which its scores beat those of its closest rival."""
    logs = logs[:, ~np.isnan(logs).all(axis=0)]
    if not logs.size:
        return np.zeros(len(logs))
    logs = np.nan_to_num(logs, nan=np.nanquantile(logs, 0.75))  # That is a typical mismatch.
    gains = logs[None] - logs[:, None]
    t = gains.mean(axis=2) / np.maximum(gains.std(axis=2), _LEAST_SPREAD) * np.sqrt(logs.shape[1])
    np.fill_diagonal(t, np.inf)
    return t.min(axis=1)


def _written(sheet: Sheet) -> np.ndarray:
    """Return the flat indices of the cells that hold ink, in a fixed random order."""
    depths = np.array([np.ptp(cell) for row in sheet.cells for cell in row], float)
    return np.random.default_rng(0).permutation(np.flatnonzero(depths > depths.max() / 3))


def _places(sheet: Sheet, cells: np.ndarray, turns: int) -> list[Place]:
    """Return where these cells lie once the sheet is turned."""
    indices = np.rot90(np.arange(sheet.cleared.size).reshape(sheet.cleared.shape), turns)
    return [divmod(int(k), len(indices[0])) for k in np.argsort(indices.ravel())[cells]]


def _read(sheet: Sheet, places: list[Place], options: Options) -> tuple[Readings, np.ndarray]:
    """Return the cells' readings, and the indices of the likeliest that are clearly characters."""
    readings = Readings.of([(sheet.cells[row][column], "") for row, column in places], options)
    likeliest = readings.likeliest()
    return readings, likeliest[readings.blanks[likeliest] == 0]


def _scorer_by_label(reference: Sheet, layout: list[list[str]], options: Options) -> Scorer:
    """Score each cell against the cells of the `reference` that have its label."""
    by_label: dict[str, list[Place]] = {}
    for row, column in _places(reference, _written(reference), 0):
        by_label.setdefault(layout[row][column], []).append((row, column))
    examples: dict[str, Glyphs | None] = {"": None}

    def glyphs(sheet: Sheet, places: list[Place]) -> Glyphs | None:
        readings, clear = _read(sheet, places, options)
        return readings.characters.glyphs(options.quick, clear) if len(clear) else None

    def score_one(sheet: Sheet, place: Place) -> float:
        if (label := layout[place[0]][place[1]]) not in examples:
            examples[label] = glyphs(reference, by_label.get(label, [])[:_EXAMPLES])
        if (known := examples[label]) is None or (own := glyphs(sheet, [place])) is None:
            return np.nan
        return float(score_matrix(own, known, options.quick, 1).min())

    return lambda sheet, places: np.array([score_one(sheet, place) for place in places])
