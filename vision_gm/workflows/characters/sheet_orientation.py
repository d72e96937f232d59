"""Find which way up each sheet lies, since a phone that is held flat often records the wrong way.

`Selection` calls this once the pages are cut. Some written cells are scored in each rotation:
against a classifier's examples, or in `fit` against the cells that have the same label on another
sheet. A paired t statistic then says whether one rotation matches clearly better than all others.
A rotation is a number of quarter turns anticlockwise, from 0 to 3.
"""

from collections.abc import Callable, Sequence

import numpy as np

from vision_gm.classification.image_readings import Readings
from vision_gm.classification.neighbours.search import NeighbourSearch
from vision_gm.classification.parameters import SCORE_DEFAULTS, ScoreOptions
from vision_gm.classification.scoring.glyphs import Glyphs
from vision_gm.classification.scoring.scores import score_matrix
from vision_gm.contours.characters.blank_cells import BlankReason
from vision_gm.sheets.cells import Sheet

_FIRST_CELLS = 16  # number of cells that are scored at first
_MAX_CELLS = 64  # number of cells that are scored in all, if the first leave doubt

# The t statistics from which a rotation is accepted.
_CLEAR_T = 3.0  # threshold for accepting at once
_FINAL_T = 2.0  # threshold after all the cells
_FINAL_T_UNROTATED = 1.0  # threshold after all the cells for no rotation, which is the likeliest
_FEWEST_CELLS = 4  # Few cells show little, so `_FINAL_T_UNROTATED` falls to 0 at this number.

_MIN_SPREAD = 0.15  # floor on the deviation of log scores, so that a few cells cannot agree by luck
_MISMATCH_QUANTILE = 0.75  # A cell that could not be scored is given this quantile of the scores.
_EXAMPLES_PER_LABEL = 2  # cells of the reference sheet that are used for each label
_MAX_REFERENCES = 3  # sheets that are tried as the reference

Cell = tuple[int, int]
"""The row and column of a cell."""
Scorer = Callable[[Sheet, list[Cell]], np.ndarray]
"""Returns the scores of some cells of a sheet, with NaN for those that cannot be scored."""


def rotation_by_examples(
    sheet: Sheet, grid: tuple[int, int], search: NeighbourSearch
) -> int | None:
    """Return the quarter turns anticlockwise with which a sheet best matches a classifier.

    The result is None if no rotation is clearly best, or if the best does not give the sheet the
    `grid`'s (rows, columns). Each rotation is rated by matching a sample of the cells with the
    examples in `search`.
    """

    def score_cells(rotated: Sheet, cells: list[Cell]) -> np.ndarray:
        """Return each cell's score to its nearest example, or NaN if the cell may be blank."""
        readings, clear = _read_cells(rotated, cells, search.options)
        scores = np.full(len(cells), np.nan)
        if len(clear):
            best_scores = search.estimate_best_scores(readings.characters, clear)
            scores[readings.image_indices[clear]] = best_scores
        return scores

    # A sheet of another shape may be upright, and the grid wrong, so 0 is tried as well.
    fitting = _rotations_that_fit(sheet, grid)
    rotation = _best_rotation(sheet, sorted({0, *fitting}), score_cells)
    return rotation if rotation in fitting else None


def rotations_by_each_other(sheets: Sequence[Sheet], layout: list[list[str]]) -> list[int | None]:
    """Return the quarter turns anticlockwise that set each sheet upright, or None where unclear.

    All the sheets have the labels in `layout`, and are compared with one of them, the reference. A
    few references may be tried. The way that most sheets lie is taken as upright, and all get None
    if no way is commonest. A lone sheet of the layout's shape is taken as upright.
    """
    grid = len(layout), len(layout[0])
    candidates = [k for k, sheet in enumerate(sheets) if 0 in _rotations_that_fit(sheet, grid)]
    if len(sheets) == 1 and candidates:
        return [0]
    best: list[int | None] = [None] * len(sheets)
    untried = candidates.copy()
    for _ in range(min(len(candidates), _MAX_REFERENCES)):
        rotations = _rotations_to_reference(sheets, sheets[untried.pop(0)], layout)
        of_candidates = [rotations[k] for k in candidates]
        votes = np.bincount([turns for turns in of_candidates if turns is not None])
        commonest = votes.argmax()
        is_tied = (votes == votes[commonest]).sum() > 1
        if commonest != 0 or is_tied:
            # The reference may itself be rotated, so a sheet of the majority is tried next.
            untried.sort(key=lambda k: rotations[k] != commonest)
        elif rotations.count(None) < min(best.count(None), len(sheets) - 1):
            best = rotations  # This orients more sheets than before, the reference aside.
        if None not in best:
            break
    return best


def _rotations_to_reference(
    sheets: Sequence[Sheet], reference: Sheet, layout: list[list[str]]
) -> list[int | None]:
    """Return the rotation that makes each sheet lie as the `reference` does, or None if unclear.

    A rotation is a number of quarter turns anticlockwise. `layout` gives each cell's label, and
    cells are matched with the reference's cells of the same label.
    """
    grid = len(layout), len(layout[0])
    score_cells = _make_label_scorer(reference, layout)
    rotations: list[int | None] = []
    for sheet in sheets:
        if sheet is reference:
            rotations.append(0)
        else:
            rotations.append(_best_rotation(sheet, _rotations_that_fit(sheet, grid), score_cells))
    return rotations


def _rotations_that_fit(sheet: Sheet, grid: tuple[int, int]) -> list[int]:
    """Return the numbers of quarter turns after which the sheet has the grid's (rows, columns)."""
    return [rotation for rotation in range(4) if np.rot90(sheet.cleared, rotation).shape == grid]


def _best_rotation(sheet: Sheet, rotations: list[int], score_cells: Scorer) -> int | None:
    """Return the one of `rotations` in which the sheet's cells score clearly best, or else None.

    A few written cells are scored at first, and more only if those leave doubt. A sheet with
    nothing written gets the first of the rotations. `rotations` are quarter turns anticlockwise.
    `score_cells` takes a rotated sheet and some of its cells, and returns their scores, of which
    lower is better. Rotation 0 needs less evidence.
    """
    written = _written_cells(sheet)
    rotated = {rotation: sheet.rotate(rotation) for rotation in rotations}
    log_scores = np.empty((len(rotations), 0))  # a column for each cell that has been scored
    for batch in (written[:_FIRST_CELLS], written[_FIRST_CELLS:_MAX_CELLS]):
        if not len(batch):
            break
        scores = [
            score_cells(rotated[rotation], _cells_after_rotation(sheet, batch, rotation))
            for rotation in rotations
        ]
        log_scores = np.hstack([log_scores, np.log(np.array(scores) + 1e-3)])
        t = _t_against_closest_rival(log_scores)
        if t.max() >= _CLEAR_T:
            return rotations[int(t.argmax())]
    if np.isnan(log_scores).all():  # Nothing is written that could be misread.
        return rotations[0]
    best = rotations[int(t.argmax())]
    threshold = _FINAL_T
    if best == 0:
        n_cells = log_scores.shape[1]
        threshold = np.interp(n_cells, (_FEWEST_CELLS, _FIRST_CELLS), (0, _FINAL_T_UNROTATED))
    return best if t.max() >= threshold else None


def _t_against_closest_rival(log_scores: np.ndarray) -> np.ndarray:
    """Return for each rotation the paired t statistic by which it beats its closest rival.

    `log_scores` has the shape (rotations, cells). Lower is better, and NaN is an unscored cell. A
    cell that no rotation could score is ignored, and any other NaN counts as a poor score. The
    standard deviation has a floor, so that a few cells cannot agree by luck.
    """
    log_scores = log_scores[:, ~np.isnan(log_scores).all(axis=0)]
    if not log_scores.size:
        return np.zeros(len(log_scores))
    log_scores = np.nan_to_num(log_scores, nan=np.nanquantile(log_scores, _MISMATCH_QUANTILE))
    gains = log_scores[None] - log_scores[:, None]  # (rotation, rival, cell)
    spread = np.maximum(gains.std(axis=2), _MIN_SPREAD)
    t = gains.mean(axis=2) / spread * np.sqrt(log_scores.shape[1])
    np.fill_diagonal(t, np.inf)
    return t.min(axis=1)


def _written_cells(sheet: Sheet) -> np.ndarray:
    """Return the flat indices of the cells that seem to hold ink, in a fixed random order.

    These are the cells whose range of grey exceeds a third of the greatest range of any cell.
    """
    contrasts = np.array([np.ptp(cell) for row in sheet.cells for cell in row], float)
    return np.random.default_rng(0).permutation(np.flatnonzero(contrasts > contrasts.max() / 3))


def _cells_after_rotation(sheet: Sheet, flat_indices: np.ndarray, rotation: int) -> list[Cell]:
    """Return the (row, column) at which each given cell lies once the sheet has been rotated.

    `flat_indices` number the cells row by row, and `rotation` is in quarter turns anticlockwise.
    """
    rotated = np.rot90(np.arange(sheet.cleared.size).reshape(sheet.cleared.shape), rotation)
    new_flat_indices = np.argsort(rotated.ravel())[flat_indices]
    return [divmod(int(index), len(rotated[0])) for index in new_flat_indices]


def _read_cells(
    sheet: Sheet, cells: list[Cell], options: ScoreOptions
) -> tuple[Readings, np.ndarray]:
    """Find the ink in some cells, and return (readings, indices of those that are not blank).

    A reading is a guess at which ink is the character. The indices are of each cell's likeliest
    reading, for the cells in which nothing suggests a blank.
    """
    images = [(sheet.cells[row][column], "") for row, column in cells]
    readings = Readings.from_images(images, options)
    likeliest = readings.likeliest_indices()
    return readings, likeliest[readings.blank_reasons[likeliest] == BlankReason.NONE]


def _make_label_scorer(reference: Sheet, layout: list[list[str]]) -> Scorer:
    """Return a function that scores a cell against the `reference`'s cells with the same label.

    `layout` gives each cell's label. The function takes a sheet and a list of (row, column), and
    returns each cell's best matching score, or NaN if the cell is blank or has no examples.
    """
    cells_by_label: dict[str, list[Cell]] = {}
    for row, column in _cells_after_rotation(reference, _written_cells(reference), rotation=0):
        cells_by_label.setdefault(layout[row][column], []).append((row, column))
    # A label's examples are read when they are first needed. Cells without a label have none.
    examples_by_label: dict[str, Glyphs | None] = {"": None}

    def read_glyphs(sheet: Sheet, cells: list[Cell]) -> Glyphs | None:
        """Unpack for matching the cells that clearly hold a character; None if none does."""
        readings, clear = _read_cells(sheet, cells, SCORE_DEFAULTS)
        return readings.characters.glyphs(SCORE_DEFAULTS, clear) if len(clear) else None

    def score_cell(sheet: Sheet, cell: Cell) -> float:
        """Return a cell's best score against its label's examples, or NaN if either is missing."""
        row, column = cell
        label = layout[row][column]
        if label not in examples_by_label:
            example_cells = cells_by_label.get(label, [])[:_EXAMPLES_PER_LABEL]
            examples_by_label[label] = read_glyphs(reference, example_cells)
        examples = examples_by_label[label]
        if examples is None:
            return np.nan
        query = read_glyphs(sheet, [cell])
        if query is None:
            return np.nan
        return float(score_matrix(query, examples, SCORE_DEFAULTS, n_jobs=1).min())

    return lambda sheet, cells: np.array([score_cell(sheet, cell) for cell in cells])
