"""A matrix with the names of its rows and columns, and how a list of links becomes one."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from scipy import sparse

from vision_gm.errors import InputError, notify
from vision_gm.io.table import ROW_NUMBERS

SOURCES = ("source", "from", "u", "src", "node1", "fromnodeid", "fromnode", "sourceid", "start")
TARGETS = ("target", "to", "v", "dst", "node2", "tonodeid", "tonode", "targetid", "end")
WEIGHTS = ("weight", "weights", "w", "edgeweight")
NO_WEIGHTS = (*ROW_NUMBERS, "key", "label", "type", "time", "timestamp", "unixts", "date", "year")


class Named(NamedTuple):
    """Names are None where the rows or columns simply count from 0."""

    matrix: Any
    rows: Sequence[Any] | None = None
    columns: Sequence[Any] | None = None


def sole_weight(where: Any, spare: Sequence[Any], width: int) -> bool:
    """Whether, of `width` columns with none called weight, the `spare` numbers are the weights."""
    called, sole = ", ".join(map(repr, spare)), len(spare) == 1 and width == 3
    use = (
        f"the column {called} gives the weights"
        if sole
        else f"all links weigh 1; not used: {called}"
    )
    notify(f"{where} has no column 'weight', so {use}")
    return sole


def link_matrix(
    links: Iterable[tuple[int, int, int, float]],
    size: int,
    directed: bool,
    where: str,
    remedy: str = "use --directed",
) -> sparse.csr_array:
    """From (line, node, node, weight). A link may be repeated, but not with another weight."""
    weights: dict[tuple[int, int], float] = {}
    for line, i, k, weight in links:
        if not math.isfinite(weight):
            raise InputError(f"{where} {line}: the weight is {weight}")
        for key in ((i, k),) if directed else ((i, k), (k, i)):
            if weights.setdefault(key, weight) != weight:
                hint = "" if directed else f"; if links have a direction, {remedy}"
                raise InputError(f"{where} {line}: this link already has another weight{hint}")
    ends = tuple(zip(*weights, strict=True)) or ((), ())
    return sparse.csr_array((list(weights.values()), ends), (size, size))
