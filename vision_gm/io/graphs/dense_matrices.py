"""Recognise and read text matrices that name their nodes, or that leave cells blank for no link.

`read_graph` tries these readers on a table before it takes the table for a plain matrix or an edge
list. Each returns None if the table does not have its form.
"""

import numpy as np

from vision_gm.datatypes.cells import as_node_names, is_number, is_number_or_blank, whole_number
from vision_gm.datatypes.link_table import NamedMatrix
from vision_gm.errors import InputError
from vision_gm.io.files import PathLike
from vision_gm.io.tables.table import Row, Table


def read_labelled_matrix(table: Table, *, is_adjacency: bool) -> NamedMatrix | None:
    """Return the table as a matrix with named rows and columns, or None if it is not one.

    In an adjacency matrix, rows and columns must name the same nodes, the first row alone may name
    them, and a blank cell is 0. Otherwise the table is a cost matrix of any shape, without blanks.
    An adjacency matrix with a blank corner whose rows and columns share only some names raises
    `InputError`.
    """
    whole = table.with_header_as_row()
    if len(whole.lines) < 2 or (is_adjacency and _cannot_be_labelled_adjacency(table)):
        return None
    first_row, *rows = whole.rows
    if not rows:
        return None
    top = first_row.cells
    width = max(len(row.cells) for row in rows)
    omits_corner = len(top) == width - 1 and bool(top[0])  # R writes no cell above the row names.
    column_names = top if omits_corner else top[1:]
    row_names = [row.cells[0] for row in rows]

    are_distinct = all(len(set(names)) == len(names) for names in (row_names, column_names))
    are_same_nodes = are_distinct and set(column_names) == set(row_names) and all(row_names)
    if is_adjacency and not top[0] and not are_same_nodes:
        _refuse_partly_shared_names(row_names, column_names, table.path)
    if not all(map(is_number_or_blank, rows[-1].cells[1:])):
        return None

    if is_adjacency:
        is_labelled = are_same_nodes and all(map(_may_be_node_name, row_names))
    else:
        is_labelled = are_distinct and (not top[0] or not all(map(is_number, row_names)))
    corner_is_no_value = omits_corner or not is_number(top[0])
    if is_labelled and column_names and corner_is_no_value and width <= len(column_names) + 1:
        value_columns = range(1, len(column_names) + 1)
        values = whole.numbers(value_columns, rows, blank=0 if is_adjacency else None)
        return NamedMatrix(values, as_node_names(row_names), as_node_names(column_names))
    if is_adjacency and _top_row_alone_names_nodes(top, rows):
        values = whole.numbers(range(len(top)), rows, blank=0)
        return NamedMatrix(values, as_node_names(top), as_node_names(top))
    return None


def _cannot_be_labelled_adjacency(table: Table) -> bool:
    """Return whether a table plainly is no adjacency matrix with named nodes.

    This quick test catches a table with far more rows than columns, such as an edge list. It also
    catches one of over three columns without a header, unless its first cell is 0, which may begin
    pandas' column numbers.
    """
    whole = table.with_header_as_row()
    if len(whole.lines) > 2 * max(table.width, len(table.header)) + 20:
        return True
    # The only header that looks like a row of numbers is pandas' 0, 1, 2 ...
    return table.width > 3 and not table.header and whole.cells(0)[0] != "0"


def _refuse_partly_shared_names(
    row_names: list[str], column_names: list[str], path: PathLike
) -> None:
    """Raise an error if a table's row names and column names share two or more non-numeric names.

    The caller has found that the two lists differ. The table is then a faulty labelled matrix, and
    must not be read as an edge list. Case is ignored.
    """
    shared = {name.casefold() for name in column_names} & {name.casefold() for name in row_names}
    shared_words = [name for name in shared if name and not is_number(name)]
    if len(shared_words) >= 2:
        example = min(set(row_names) ^ set(column_names), default="a name that is repeated")
        raise InputError(f"{path}: its rows and columns must name the same nodes; see {example!r}")


def _may_be_node_name(cell: str) -> bool:
    """Return whether a cell is a word or a whole number, and not a fraction or a negative value."""
    return cell.isalnum() or not is_number(cell) or whole_number(cell) is not None


def _top_row_alone_names_nodes(top: list[str], rows: list[Row]) -> bool:
    """Return whether the cells `top` name the columns of a square of `rows` that have no names.

    The square must have over three rows, and `top` must hold no numbers or run 0, 1, 2 ...
    """
    is_square = max(len(row.cells) for row in rows) <= len(top) == len(rows)
    # pandas names its columns 0, 1, 2 ... by default.
    is_counting = top == [str(k) for k in range(len(top))]
    return is_square and len(rows) > 3 and (is_counting or not any(map(is_number, top)))


def read_matrix_with_blanks(table: Table) -> np.ndarray | None:
    """Return a square table of numbers and blanks as a matrix with 0 for blanks, or else None.

    The table must have at least three columns, and a blank in the first. So a full matrix gives
    None.
    """
    if not table.separator or not table.lines:
        return None
    n_separators = table.lines[0].text.count(table.separator)
    if n_separators < 2 or abs(len(table.lines) - n_separators) > 1:
        return None
    rows = table.rows_with_blanks()
    cells = {cell for row in rows for cell in row.cells}
    if "" not in cells or any(len(row.cells) != len(rows) for row in rows):
        return None
    # A matrix has a blank in its first column. Without one, the blanks are spare cells of links.
    if not all(map(is_number_or_blank, cells)) or all(row.cells[0] for row in rows):
        return None
    return table.numbers(range(len(rows)), rows, blank=0)
