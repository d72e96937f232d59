"""Too large a matrix or edge list is refused by its first lines, before all of it is parsed."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from vision_gm.errors import InputError
from vision_gm.io.compression import read_head
from vision_gm.io.lines import encoding_of, is_numeric, separator_of, split_cells
from vision_gm.limits import require_nodes

_BYTES_A_NODE = 32  # of the limit, in the first part of a list that is tried
_GROWTH = 4  # from each such part to the next


def require_short_rows(head: bytes, path: Path, most_nodes: int) -> None:
    """Of a text matrix."""
    lines = head.decode(encoding_of(head), "replace").splitlines()[:20]
    longest = max(filter(is_numeric, lines), key=len, default="")
    if len(longest) > most_nodes and not head.startswith(b"\x93NUMPY"):
        cells = split_cells(longest, separator_of([longest]))
        named = len(cells) == most_nodes + 1 and any(line[:1] in ',;\t"' for line in lines[:1])
        require_nodes(len(cells) - named, most_nodes, str(path))


def require_few_ends(path: Path, most_nodes: int, count_nodes: Callable[[str], int]) -> None:
    """Of an edge list. `count_nodes` is given ever more of its first lines, up to a quarter."""
    size = _BYTES_A_NODE * most_nodes
    while len(content := read_head(path, "an edge list", _GROWTH * size)) == _GROWTH * size:
        lines, count = content[:size].decode(encoding_of(content), "replace").splitlines(), 0
        # Whatever else is wrong with the file is said when all of it is read.
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            count = count_nodes("\n".join(lines[:-1]))
        if not count:
            return
        require_nodes(count, most_nodes, str(path), "nodes or more")
        size *= _GROWTH
