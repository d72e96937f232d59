"""Dense matrices in text with names on their rows and columns, as pandas, R and Gephi save them."""

from pathlib import Path
from typing import Any

from vision_gm.errors import InputError
from vision_gm.io.graphs.cells import Cells, usual_width
from vision_gm.io.graphs.links import Named
from vision_gm.io.numbers import NumberTable, is_number
from vision_gm.io.text import Row


def labelled_matrix(cells: Cells, path: Path, *, square: bool) -> Named | None:
    """The matrix, if the first row names its columns. For a `square` one, it names the rows too."""
    starts = (
        k for k, row in enumerate(cells.rows) if len(row.cells) >= usual_width(cells.rows) - 1
    )
    (_, top), *rows = cells.rows[next(starts) :]
    if not rows or (cells.rows[0].cells[0] and not any(is_number(r.cells[-1]) for r in rows)):
        return None
    width, side = len(rows[0].cells), [row.cells[0] for row in rows]
    across = top[max(len(top) - width + 1, 0) :]
    cornered = len(top) == width - 1 or (len(top) == width and not is_number(top[0]))
    marked = not top[0] or not all(map(is_number, side))
    distinct = len(set(side)) == len(side) and len(set(across)) == len(across)
    shared = set(across) & set(side)
    worded = [name for name in shared if not is_number(name)]
    if (
        square
        and not top[0]
        and len(worded) >= 2
        and not (distinct and len(shared) == len(side) == len(across))
    ):
        odd = min(set(side) ^ set(across), default="a name that is repeated")
        raise InputError(f"{path}: its rows and columns must name the same nodes; see {odd!r}")
    whole = all(name.isdecimal() or name in worded for name in shared)
    if cornered and distinct and (set(across) == set(side) and whole if square else marked):
        body = [Row(line, row[1:]) for line, row in rows]
        values = NumberTable(path, [], body, cells.separator).matrix()
        return Named(values, _as_names(side), _as_names(across))
    counted = top == [str(k) for k in range(width)]  # by pandas, with index=False
    if square and len(top) == width == len(rows) > 3 and (counted or not any(map(is_number, top))):
        values = NumberTable(path, [], rows, cells.separator).matrix()
        return Named(values, _as_names(top), _as_names(top))
    return None


def _as_names(cells: list[str]) -> list[Any]:
    whole = all(cell.isascii() and cell.isdecimal() and len(cell) < 16 for cell in cells)
    return [int(cell) for cell in cells] if whole else list(cells)
