"""Dense matrices in text, perhaps with names on their rows and columns. A blank cell is no link."""

import numpy as np

from vision_gm.datatypes.link_table import Named
from vision_gm.errors import InputError
from vision_gm.io.cells import as_names, is_number, whole_number
from vision_gm.io.table import Row, Table


def labelled_matrix(table: Table, *, square: bool) -> Named | None:
    """The matrix, if the first row names its columns. For a `square` one, it names the rows too."""
    whole = table.without_header()
    height = len(whole.lines)
    if height < 2 or (square and height > 2 * max(table.width, len(table.header)) + 20):
        return None
    if square and table.width > 3 and not table.header and whole.cells(0)[0] != "0":
        return None
    (_, top), *rows = whole.rows
    side = [row.cells[0] for row in rows]
    if not side:
        return None
    width = max(len(row.cells) for row in rows)
    across = top if len(top) == width - 1 and top[0] else top[1:]  # R writes no corner
    cornered = across is top or not is_number(top[0])
    distinct = len(set(side)) == len(side) and len(set(across)) == len(across)
    same = distinct and set(across) == set(side) and all(side)
    shared = {name.casefold() for name in across} & {name.casefold() for name in side}
    shared_words = [name for name in shared if name and not is_number(name)]
    if square and not top[0] and len(shared_words) >= 2 and not same:
        odd = min(set(side) ^ set(across), default="a name that is repeated")
        raise InputError(
            f"{table.path}: its rows and columns must name the same nodes; see {odd!r}"
        )
    if not all(is_number(cell or "0") for cell in rows[-1].cells[1:]):
        return None
    if square:
        labelled = same and all(_is_name(name) for name in side)
    else:
        labelled = distinct and (not top[0] or not all(map(is_number, side)))
    if cornered and labelled and width <= len(across) + 1:
        values = whole.numbers(range(1, len(across) + 1), rows, 0 if square else None)
        return Named(values, as_names(side), as_names(across))
    counted = top == [str(k) for k in range(len(top))]  # by pandas, with index=False
    if square and width <= len(top) == len(rows) > 3 and (counted or not any(map(is_number, top))):
        return Named(whole.numbers(range(len(top)), rows, 0), as_names(top), as_names(top))
    return None


def _is_name(cell: str) -> bool:
    return cell.isalnum() or not is_number(cell) or whole_number(cell) is not None


def gapped_matrix(table: Table) -> np.ndarray | None:
    """The matrix, if the cells make a square of numbers and blanks."""
    marks = table.lines[0].text.count(table.separator) if table.separator and table.lines else 0
    if marks < 2 or abs(len(table.lines) - marks) > 1:
        return None
    grid: list[Row] = table.grid()
    cells = {cell for row in grid for cell in row.cells}
    if "" not in cells or any(len(row.cells) != len(grid) for row in grid):
        return None
    if not all(is_number(cell or "0") for cell in cells) or all(row.cells[0] for row in grid):
        return None  # A matrix has a blank in its first column; these are spare cells of links.
    return table.numbers(range(len(grid)), grid, 0)
