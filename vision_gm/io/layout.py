"""Which lines of a table are its titles, its header, its comments and its rows."""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from vision_gm.io.cells import column_name, is_number
from vision_gm.io.lines import SEPARATORS, Line, is_numeric, separator_of, split_cells

Wanted = Callable[[list[str]], bool]

_MARKED = re.compile(r'\s*"?[#%](?!N/A|DIV/0|[A-Z]+[!?]|###+[,;\t])')  # but no spreadsheet error
_LIKE_A_NAME = re.compile(r'\s*"?[#%]([^\s#%]|\t|$)')
_REMARK = re.compile(r"\s+#\s+\S.*|(?<=\d)\s*#\s*[^\s\d].*")
_TOP = 20  # lines, within which the header stands
_SAMPLE = 200  # lines, from which the table's shape is taken


class Layout(NamedTuple):
    separator: str | None
    header: list[str]
    above: list[Line]  # the header is the last, if there is one
    lines: list[Line]
    width: int
    doubts: list[str]


class _Shape(NamedTuple):
    """What the table's later rows are like."""

    separator: str | None
    width: int
    numeric: list[int]  # columns
    uses: Counter[str]  # of each cell, in distinct rows

    def cells(self, text: str) -> list[str]:
        return trimmed(split_cells(text, self.separator))

    def is_title(self, cells: list[str]) -> bool:
        """Whether these are mostly words that fit no column and are found nowhere else."""
        filled = [cell for cell in cells if cell]
        words = [cell for cell in filled if not is_number(cell)]
        numbers = (cells[k] for k in self.numeric if k < len(cells) and cells[k])
        unlike = len(cells) != self.width or not all(map(is_number, numbers))
        return unlike and 2 * len(words) >= len(filled) and self.is_new(cells)

    def is_new(self, cells: list[str]) -> bool:
        words = [cell for cell in cells if cell and not is_number(cell)]
        return 2 * sum(self.uses[word] > 1 for word in words) < max(len(words), 1)


def trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_layout(lines: list[Line], wanted: Wanted) -> Layout:
    filled = [line for line in lines if line.text.strip(' \t,;|"')]
    plain = [line for line in filled if not _MARKED.match(line.text)]
    if len(plain) < 2:
        plain = [line for line in filled if line in plain or _LIKE_A_NAME.match(line.text)]
    if not plain:
        return Layout(None, [], lines, [], 0, [])
    shape = _shape(plain, wanted)
    found = _named_header(plain, filled, shape, wanted) or _header_by_content(plain, shape)
    header, last_title = found
    above = [line for line in lines if line.number <= last_title]
    rows, doubts = _rows(lines[len(above) :], header, shape)
    for line in above[:-1] if header else above:
        if line in plain[:_TOP] and _might_be_a_row(shape.cells(line.text), shape):
            doubts.append(f"line {line.number} was taken for a title")
    return Layout(shape.separator, header, above, rows, shape.width, doubts)


def _shape(plain: list[Line], wanted: Wanted) -> _Shape:
    later = [_REMARK.sub("", line.text) for line in plain[len(plain) // 2 :][:_TOP]]
    separator = separator_of(later)
    for mark in SEPARATORS:
        splits = (split_cells(line.text, mark) for line in plain[:_TOP] if mark in line.text)
        named = any(wanted([*map(column_name, cells)]) for cells in splits)
        if named and any(mark in text for text in later):
            separator = mark
            break
    rows = [trimmed(split_cells(text, separator)) for text in later]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    numeric = [k for k in range(width) if all(is_number(row[k] or "0") for row in rows)]
    texts = {line.text for line in plain[:_SAMPLE] + plain[-_SAMPLE:]}
    uses = Counter(cell for text in texts for cell in set(split_cells(text, separator)))
    return _Shape(separator, width, numeric, uses)


def _named_header(
    plain: list[Line], filled: list[Line], shape: _Shape, wanted: Wanted
) -> tuple[list[str], int] | None:
    """The line with the wanted names, and its number. NumPy and SNAP write it as a comment."""
    for line in plain[:_TOP]:
        cells = shape.cells(line.text)
        sentence = shape.separator is None and len(cells) > shape.width + 1
        if wanted([*map(column_name, cells)]) and shape.is_new(cells) and not sentence:
            return cells, line.number
        if len(cells) == shape.width and is_numeric(line.text):
            break
    for line in reversed([line for line in filled if line.number < plain[0].number]):
        text = line.text.lstrip("#% \t")
        for cells in (
            shape.cells(line.text),
            shape.cells(text),
            re.split(r"[\s,;|]+", text.strip()),
        ):
            if len(cells) == shape.width and wanted([*map(column_name, cells)]):
                return cells, line.number
    return None


def _header_by_content(plain: list[Line], shape: _Shape) -> tuple[list[str], int]:
    """The header if there is one, and the number of the last line above the rows."""
    header: list[str] = []
    last = 0
    for line, following in zip(plain[:_TOP], plain[1:], strict=False):
        cells, below = shape.cells(_REMARK.sub("", line.text)), shape.cells(following.text)
        if _indent(cells) == _indent(below) + 1:  # pandas leaves the corner blank
            return cells, line.number
        if not shape.is_title(cells):
            break
        fits = len(cells) in (shape.width - 1, shape.width) and len(cells) >= min(shape.width, 2)
        header, last = cells if fits and not any(map(is_number, cells)) else [], line.number
    return header, last


def _indent(cells: list[str]) -> int:
    return next((k for k, cell in enumerate(cells) if cell), 0)


def _might_be_a_row(cells: list[str], shape: _Shape) -> bool:
    return len(cells) == shape.width and (any(map(is_number, cells)) or not shape.numeric)


def _rows(lines: list[Line], header: list[str], shape: _Shape) -> tuple[list[Line], list[str]]:
    """Less comments, remarks and repeats of the header; and what was doubtful about that."""
    rows, doubts = [], list[str]()
    # Elsewhere in the table, # or % may be seen to begin a name.
    named = any(len(cell) > 1 and _MARKED.match(cell) for cell in shape.uses)
    width = len(header) or shape.width
    for line in lines:
        if _MARKED.match(line.text):
            cells = shape.cells(line.text)
            fits = _LIKE_A_NAME.match(line.text) and len(cells) in (width, shape.width)
            struck_out = fits and 0 in shape.numeric and is_number(cells[0][1:])
            if not fits or struck_out or cells == header:
                continue
            rest = (cells[k] for k in shape.numeric if 0 < k < len(cells))
            worded = any(not is_number(cell or "0") and not _MARKED.match(cell) for cell in rest)
            if worded or not (header or named or len(cells[0]) == 1):
                doubts.append(f"line {line.number} was taken for a comment, and not for a row")
                continue
        elif "#" in line.text:
            bare = _REMARK.sub("", line.text)
            cells = shape.cells(bare)
            if len(cells) >= width and (is_number(cells[-1]) or shape.separator is None):
                line = Line(line.number, bare)
        repeated = header and header[-1] in line.text and not is_number(header[-1])
        if not (repeated and shape.cells(line.text) == header):
            rows.append(line)
    return rows, doubts[:3]
