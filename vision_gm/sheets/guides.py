"""Whether the lines within a sheet's cells are guides to write on, or part them into more cells."""

import cv2
import numpy as np

from vision_gm.sheets.faults import InBoxes, NoGrid
from vision_gm.sheets.lines import View
from vision_gm.sheets.settings import CHECK, GRID

_SIDE = CHECK.samples


def require_undivided(view: View, corners: np.ndarray) -> None:
    """Lines within the cells must be there to write on. `corners` is (rows, columns, 4, 2)."""
    width, height = np.median(corners[:, :, 3] - corners[:, :, 0], axis=(0, 1))
    # No line may slip between two samples.
    down, across = (np.ones((int(side / _SIDE + 2) | 1, 1), np.uint8) for side in (height, width))
    # Strokes at one height blur into a line, so there must be ink as well.
    is_inked = cv2.dilate(view.ink, np.ones((3, 3), np.uint8)) > GRID.faintest
    level = _in_cells(cv2.dilate(view.level * is_inked, down), corners)
    upright = _in_cells(cv2.dilate(view.upright * is_inked.T, across).T, corners)
    upright = upright.transpose(1, 0, 3, 2)
    for strength, name in ((level, "rows"), (upright, "columns")):
        if places := _inner_lines(strength > CHECK.visible, name):
            ink = _in_cells(view.ink, corners)
            _require_guides(ink if name == "rows" else ink.transpose(1, 0, 3, 2), places, name)


def _require_guides(ink: np.ndarray, places: list[int], name: str) -> None:
    """Level lines at these places of each cell must have one character on them, not several."""
    finer, marks = NoGrid(f"the grid that is there has more {name}"), _marks(ink)
    if len(places) > CHECK.most_guides[name == "columns"]:
        raise finer
    is_written = marks.sum(axis=(2, 3)) > _SIDE // 2
    is_crossed = np.any([_crossed(marks, place) for place in places], axis=0)
    is_written_across = is_crossed.sum() > CHECK.crossed * is_written.sum()
    if _divide_evenly(places) and not (is_written_across and _are_faint(ink, places)):
        raise finer
    if is_written_across:
        return
    from_lines = np.abs(np.arange(_SIDE)[:, None] - places).min(axis=1, keepdims=True)
    strips = np.split(marks & (from_lines > CHECK.reach * _SIDE), places, axis=2)
    holds = np.array([strip.any(axis=(2, 3)) for strip in strips])
    if any(
        strips[k].shape[2] < CHECK.caption * _SIDE and holds[k].mean() > CHECK.captioned
        for k in (0, -1)
    ):
        raise InBoxes("each of its cells is parted, and has something in both parts")
    if np.mean(holds.sum(axis=0) > 1) > CHECK.captioned:
        raise finer


def _in_cells(image: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """As (rows, columns, y, x), with every cell a square."""
    share = (np.arange(_SIDE, dtype=np.float32) + 0.5) / _SIDE
    ends = np.array([1 - share, share])
    weights = np.einsum("iy,jx->ijyx", ends, ends).reshape(4, -1)
    image = np.ascontiguousarray(image)
    rows = (np.einsum("ckd,kp->dcp", row, weights) for row in corners.astype(np.float32))
    sampled = [cv2.remap(image, xs, ys, cv2.INTER_LINEAR) for xs, ys in rows]
    return np.reshape(sampled, (*corners.shape[:2], _SIDE, _SIDE))


def _inner_lines(shown: np.ndarray, name: str) -> list[int]:
    """The places within a cell at which level lines run right across most rows."""
    margin = round(CHECK.inner * _SIDE) - 1
    full = (shown.mean(axis=3) >= CHECK.unbroken).mean(axis=1) >= CHECK.drawn
    full[:, :margin] = full[:, -margin:] = False
    if full.any(axis=1).mean() < 0.5:
        return []
    near = cv2.dilate(full.view(np.uint8), np.ones((1, 3), np.uint8))
    places = np.flatnonzero(near.mean(axis=0) >= 0.5)
    runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    if not len(places) or max(map(len, runs)) > CHECK.inner * _SIDE:  # scattered, or crowded
        raise NoGrid(f"the grid that is there has more {name}")
    return [round(run.mean()) for run in runs]


def _divide_evenly(places: list[int]) -> bool:
    shares = (np.array(places) + 0.5) / _SIDE
    misses = (
        np.abs(np.arange(1, parts)[:, None] / parts - shares).min(axis=1).max()
        for parts in range(2, len(places) + 2)
    )
    return bool(min(misses) < CHECK.even_division)


def _are_faint(ink: np.ndarray, places: list[int]) -> bool:
    """Beside the cells' own sides."""
    tones = np.quantile(ink, CHECK.gaps, axis=3)
    inner = max(np.median(tones[..., place - 2 : place + 3].max(axis=2)) for place in places)
    return bool(inner < CHECK.fainter * np.median(tones[..., [0, -1]].max(axis=2)))


def _marks(cells: np.ndarray) -> np.ndarray:
    """In each cell, where there is ink that is no long line."""
    for axes in ((1, 3), (0, 2)):
        cells = cells - 1.3 * np.quantile(cells, 0.6, axis=axes, keepdims=True)
    rim = round(CHECK.reach * _SIDE)
    marked = np.zeros(cells.shape, bool)
    inner = np.s_[..., rim:-rim, rim:-rim]
    marked[inner] = cells[inner] > CHECK.ink * np.quantile(cells[inner], 0.995)
    return marked


def _crossed(marks: np.ndarray, place: int) -> np.ndarray:
    """For each cell, whether a stroke runs over this line."""
    reach = round(CHECK.reach * _SIDE) - 1
    above, below = marks[:, :, place - reach], marks[:, :, place + reach]
    aslant = (np.roll(below, shift, axis=2) & above for shift in range(-reach, reach + 1))
    return np.any([each.any(axis=2) for each in aslant], axis=0)
