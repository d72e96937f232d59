"""Tell a table's header and data rows from its titles and comments.

`parse_table` calls `find_layout` with the lines of a file. Rows from the middle of the file show
what a data row looks like, and the first lines are then compared with that profile.
"""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from vision_gm.datatypes.cells import is_number, is_number_or_blank, normalise_column_name
from vision_gm.io.tables.text import (
    SEPARATORS,
    Line,
    detect_separator,
    drop_trailing_blanks,
    has_content,
    is_mostly_numbers,
    split_cells,
)

HeaderTest = Callable[[list[str]], bool]
"""A function that says whether some normalised column names are the header that a reader seeks."""

# A comment begins with # or %. A spreadsheet's error value, such as #N/A, is no comment.
_COMMENT = re.compile(r'\s*"?[#%](?!N/A|DIV/0|[A-Z]+[!?]|###+[,;\t])')
# A sign that no space follows may instead begin a name, such as the hashtag #ai.
_NAME_WITH_COMMENT_SIGN = re.compile(r'\s*"?[#%]([^\s#%]|\t|$)')
_TRAILING_COMMENT = re.compile(r"\s+#\s+\S.*|(?<=\d)\s*#\s*[^\s\d].*")

_HEADER_LINES = 20  # The header is sought within so many lines, not counting comments.
_PROFILE_LINES = 20  # The separator, width and numeric columns are taken from so many rows.
_COUNTED_LINES = 200  # Repeated cells are counted in so many lines at each end of the file.
_MAX_COMMENT_NOTES = 3


class Layout(NamedTuple):
    """The lines of a table, sorted by their role."""

    separator: str | None
    header: list[str]  # the column names; empty if there is no header
    preamble: list[Line]  # the titles and comments above the rows, and lastly the header's line
    lines: list[Line]  # the data rows
    width: int  # the number of cells in most rows
    notes: list[str]  # messages about dropped lines that might have been rows


class _RowProfile(NamedTuple):
    """What the data rows of a table look like, judging by a sample of them."""

    separator: str | None
    width: int
    numeric_columns: list[int]
    cell_counts: Counter[str]  # the number of distinct lines in which each cell occurs

    def split(self, text: str) -> list[str]:
        """Split a line at the table's separator, and drop the blank cells at its end."""
        return drop_trailing_blanks(split_cells(text, self.separator))

    def is_title(self, cells: list[str]) -> bool:
        """Return whether a line is mostly words that do not fit the columns and do not recur."""
        filled = [cell for cell in cells if cell]
        words = [cell for cell in filled if not is_number(cell)]
        in_numeric_columns = (cells[k] for k in self.numeric_columns if k < len(cells))
        fits = len(cells) == self.width and all(map(is_number_or_blank, in_numeric_columns))
        return not fits and 2 * len(words) >= len(filled) and self.has_unique_words(cells)

    def has_unique_words(self, cells: list[str]) -> bool:
        """Return whether fewer than half of a line's words also occur in other lines."""
        words = [cell for cell in cells if cell and not is_number(cell)]
        n_repeated = sum(self.cell_counts[word] > 1 for word in words)
        return 2 * n_repeated < max(len(words), 1)

    def might_be_row(self, cells: list[str]) -> bool:
        """Return whether a line has a data row's width, and a number if data rows have numbers."""
        return len(cells) == self.width and (any(map(is_number, cells)) or not self.numeric_columns)


def find_layout(lines: list[Line], is_header: HeaderTest) -> Layout:
    """Find a table's separator and header, and separate its data rows from titles and comments.

    A line whose names pass `is_header` is the header. Failing that, a row of words may be one.
    """
    filled = [line for line in lines if has_content(line.text)]
    content = [line for line in filled if not _COMMENT.match(line.text)]
    if len(content) < 2:
        content = [
            line for line in filled if line in content or _NAME_WITH_COMMENT_SIGN.match(line.text)
        ]
    if not content:
        return Layout(separator=None, header=[], preamble=lines, lines=[], width=0, notes=[])

    profile = _profile_rows(content, is_header)
    header, preamble_end = (
        _find_named_header(content, profile, is_header)
        or _find_commented_header(filled, content[0].number, profile, is_header)
        or _guess_header(content, profile)
    )
    preamble = [line for line in lines if line.number <= preamble_end]
    rows, notes = _select_data_rows(lines[len(preamble) :], header, profile)
    titles = preamble[:-1] if header else preamble
    for line in titles:
        if line in content[:_HEADER_LINES] and profile.might_be_row(profile.split(line.text)):
            notes.append(f"line {line.number} was taken for a title")
    return Layout(profile.separator, header, preamble, rows, profile.width, notes)


def _passes_header_test(is_header: HeaderTest, cells: list[str]) -> bool:
    """Return whether a line's cells are the column names that the function `is_header` accepts.

    The cells are first put in lower case, without spaces or punctuation.
    """
    return is_header([normalise_column_name(cell) for cell in cells])


def _profile_rows(content: list[Line], is_header: HeaderTest) -> _RowProfile:
    """Return a table's separator, usual width, numeric columns and counts of recurring cells.

    `content` is the lines that are not comments. The first three results come from a sample in
    their middle. `is_header` recognises the expected column names, which helps to find the
    separator.
    """
    middle = len(content) // 2
    sample = [
        _TRAILING_COMMENT.sub("", line.text) for line in content[middle : middle + _PROFILE_LINES]
    ]
    separator = _choose_separator(content[:_HEADER_LINES], sample, is_header)
    rows = [drop_trailing_blanks(split_cells(text, separator)) for text in sample]
    [(width, _)] = Counter(map(len, rows)).most_common(1)
    rows = [row for row in rows if len(row) == width]
    numeric_columns = [k for k in range(width) if all(is_number_or_blank(row[k]) for row in rows)]
    texts = {line.text for line in content[:_COUNTED_LINES] + content[-_COUNTED_LINES:]}
    cell_counts = Counter(cell for text in texts for cell in set(split_cells(text, separator)))
    return _RowProfile(separator, width, numeric_columns, cell_counts)


def _choose_separator(top: list[Line], sample: list[str], is_header: HeaderTest) -> str | None:
    """Return the separator that reveals a header in the `top` lines and occurs in `sample` rows.

    A header is a line whose cells pass `is_header`. If there is none, return the separator that
    most of the sample rows have, or None for spaces.
    """
    for separator in SEPARATORS:
        candidates = (split_cells(line.text, separator) for line in top if separator in line.text)
        reveals_header = any(_passes_header_test(is_header, cells) for cells in candidates)
        if reveals_header and any(separator in text for text in sample):
            return separator
    return detect_separator(sample)


def _find_named_header(
    content: list[Line], profile: _RowProfile, is_header: HeaderTest
) -> tuple[list[str], int] | None:
    """Return the cells and line number of the first line that passes `is_header`, or None.

    The search ends at the first row of numbers. A line is skipped if its words recur in other
    lines, or if it is a sentence, with more words than the data rows that `profile` describes. Only
    the first few lines are searched.
    """
    for line in content[:_HEADER_LINES]:
        cells = profile.split(line.text)
        is_sentence = profile.separator is None and len(cells) > profile.width + 1
        if (
            _passes_header_test(is_header, cells)
            and profile.has_unique_words(cells)
            and not is_sentence
        ):
            return cells, line.number
        if len(cells) == profile.width and is_mostly_numbers(line.text):
            break
    return None


def _find_commented_header(
    lines: list[Line], first_content_line: int, profile: _RowProfile, is_header: HeaderTest
) -> tuple[list[str], int] | None:
    """Return the cells and line number of a header written as a comment, or None.

    NumPy and SNAP write such headers. They are sought upwards from `first_content_line`, the number
    of the first line that is not a comment. A header must pass `is_header`, and be as wide as the
    data rows that `profile` describes.
    """
    comments = [line for line in lines if line.number < first_content_line]
    for line in reversed(comments):
        uncommented = line.text.lstrip("#% \t")
        for cells in (
            profile.split(line.text),
            profile.split(uncommented),
            re.split(r"[\s,;|]+", uncommented.strip()),
        ):
            if len(cells) == profile.width and _passes_header_test(is_header, cells):
                return cells, line.number
    return None


def _guess_header(content: list[Line], profile: _RowProfile) -> tuple[list[str], int]:
    """Guess which of a table's first lines is its header, when none has a known column name.

    Lines of words that do not fit the data rows are skipped as titles. The last of them is the
    header if it has a word for each column. Return the header's cells, or [], and the number of the
    last line above the data rows, or 0. A line with one more leading blank than the next is the
    header at once, since pandas writes it so. A header may also be one name short, as R writes it.
    """
    header: list[str] = []
    preamble_end = 0
    for line, next_line in zip(content[:_HEADER_LINES], content[1:], strict=False):
        cells = profile.split(_TRAILING_COMMENT.sub("", line.text))
        next_cells = profile.split(next_line.text)
        if _count_leading_blanks(cells) == _count_leading_blanks(next_cells) + 1:
            return cells, line.number  # pandas leaves the corner above its index blank.
        if not profile.is_title(cells):
            break
        # R gives the column of row names no name, so its header is one cell short.
        fits = max(profile.width - 1, min(profile.width, 2)) <= len(cells) <= profile.width
        header = cells if fits and not any(map(is_number, cells)) else []
        preamble_end = line.number
    return header, preamble_end


def _count_leading_blanks(cells: list[str]) -> int:
    """Return the index of the first cell that is not blank, or 0 if there is no such cell."""
    return next((k for k, cell in enumerate(cells) if cell), 0)


def _select_data_rows(
    lines: list[Line], header: list[str], profile: _RowProfile
) -> tuple[list[Line], list[str]]:
    """Remove comments and repeats of the header from the lines below the header.

    Return the remaining lines, and notes about the first few comments that might have been rows. A
    line that begins with # or % stays if it fits the data rows that `profile` describes, and the
    sign may be part of a name. A remark at the end of a row is cut off.
    """
    rows: list[Line] = []
    notes: list[str] = []
    # A cell such as #ai within a row shows that names in this table may begin with # or %.
    names_have_signs = any(len(cell) > 1 and _COMMENT.match(cell) for cell in profile.cell_counts)
    width = len(header) or profile.width
    for line in lines:
        if _COMMENT.match(line.text):
            cells = profile.split(line.text)
            fits = _NAME_WITH_COMMENT_SIGN.match(line.text) and len(cells) in (width, profile.width)
            if not fits or _is_commented_out(cells, profile) or cells == header:
                continue
            may_be_name = header or names_have_signs or len(cells[0]) == 1
            if _has_words_among_numbers(cells, profile) or not may_be_name:
                notes.append(f"line {line.number} was taken for a comment, and not for a row")
                continue
        elif "#" in line.text:
            line = _strip_trailing_comment(line, width, profile)
        # Searching for the last name first avoids splitting every line of a large table.
        may_be_header = header and header[-1] in line.text and not is_number(header[-1])
        if not (may_be_header and profile.split(line.text) == header):
            rows.append(line)
    return rows, notes[:_MAX_COMMENT_NOTES]


def _is_commented_out(cells: list[str], profile: _RowProfile) -> bool:
    """Return whether a line that begins with # or % is a disabled row of numbers, such as #3,4.

    That is so if `profile` says that the first column is numeric, and a number follows the sign.
    """
    return 0 in profile.numeric_columns and is_number(cells[0][1:])


def _has_words_among_numbers(cells: list[str], profile: _RowProfile) -> bool:
    """Return whether a line has a word in a column, besides the first, that should be numeric.

    `profile` says which columns hold numbers in the table's data rows.
    """
    values = (cells[k] for k in profile.numeric_columns if 0 < k < len(cells))
    return any(not is_number_or_blank(cell) and not _COMMENT.match(cell) for cell in values)


def _strip_trailing_comment(line: Line, width: int, profile: _RowProfile) -> Line:
    """Cut a "# remark" off a row, unless the # may belong to a cell of text.

    It is cut if at least `width` cells remain, and either the last is a number or the table's
    `profile` says that spaces separate the cells.
    """
    stripped = _TRAILING_COMMENT.sub("", line.text)
    cells = profile.split(stripped)
    if len(cells) >= width and (is_number(cells[-1]) or profile.separator is None):
        return Line(line.number, stripped)
    return line
