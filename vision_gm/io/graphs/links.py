"""A matrix with the names of its rows and columns, and how a list of links becomes one."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from vision_gm.errors import InputError, listing, notify
from vision_gm.io.cells import column_name
from vision_gm.io.table import ROW_NUMBERS

SOURCES = ("source", "from", "u", "src", "node1", "fromnodeid", "fromnode", "sourceid", "start")
TARGETS = ("target", "to", "v", "dst", "node2", "tonodeid", "tonode", "targetid", "end")
WEIGHTS = ("weight", "weights", "w", "edgeweight")
NO_WEIGHTS = (
    *ROW_NUMBERS,
    "key",
    "label",
    "type",
    "time",
    "timestamp",
    "unixts",
    "date",
    "year",
    "id",
    "networkxkey",
)
_DIRECTIONS = {"directed", "undirected", "mutual"}  # Gephi's column Type
_MOST_TYPES = 32


class Named(NamedTuple):
    """Names are None where the rows or columns simply count from 0."""

    matrix: Any
    rows: Sequence[Any] | None = None
    columns: Sequence[Any] | None = None
    types: Sequence[str] | None = (
        None  # of links; if there are any, `matrix` is a list, one for each
    )

    @property
    def size(self) -> int:
        return (self.matrix[0] if self.types else self.matrix).shape[0]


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


def weight_attribute(where: Any, numeric: Sequence[Any], wanted: str | None) -> Any:
    """Which of the links' `numeric` attributes holds the weights; None if all weigh 1."""
    if wanted is not None:
        if wanted not in numeric:
            raise no_such_weight(where, wanted, numeric)
        return wanted
    if named := [name for name in numeric if str(name).lower() == "weight"]:
        return "weight" if "weight" in named else named[0]
    spare = [name for name in numeric if column_name(str(name)) not in NO_WEIGHTS]
    called = listing([repr(name) for name in spare])
    if len(spare) == 1:
        notify(f"the links of {where} have no 'weight', so {called} gives the weights")
    elif spare:
        notify(f"the links of {where} have no 'weight', so all weigh 1; weight can name {called}")
    return spare[0] if len(spare) == 1 else None


def no_such_weight(where: Any, weight: str, names: Sequence[Any]) -> InputError:
    has = f"they have {listing([repr(name) for name in names])}" if names else "they have none"
    return InputError(f"the links of {where} have no weights called {weight!r}; {has}")


class Links(NamedTuple):
    """A row for each."""

    ends: np.ndarray  # two places among the nodes
    weights: np.ndarray
    types: Sequence[Any] | None = None


def link_graph(links: Links, nodes: Sequence[Any], directed: bool, where: Any) -> Named:
    """Parallel links add, as in a networkx multigraph. Each type of link has its own matrix."""
    kinds = np.array([re.sub(r"^(\d+)\.0$", r"\1", str(kind)) for kind in links.types or ()])
    types = np.unique(kinds).tolist()
    if {kind.lower() for kind in types} <= _DIRECTIONS or len(types) == 1:
        return Named(_matrix(links.ends, links.weights, len(nodes), directed), nodes)
    if len(types) > _MOST_TYPES:
        notify(f"{where} has {len(types)} types of link, which is too many to tell apart")
        return link_graph(links._replace(types=None), nodes, directed, where)
    layers = [
        _matrix(links.ends[kinds == kind], links.weights[kinds == kind], len(nodes), directed)
        for kind in types
    ]
    return Named(layers, nodes, None, types)


def listed_graph(
    links: Links, nodes: Sequence[Any], directed: bool, where: Any, remedy: str = "use --directed"
) -> Named:
    """As `link_graph`, of a table, which cannot say itself whether its links have a direction."""
    if not directed:
        if any(str(kind).lower() == "directed" for kind in links.types or ()):
            notify(f"{where} says that its links have a direction; to keep it, {remedy}")
        as_listed = link_graph(links, nodes, True, where)
        layers = as_listed.matrix if as_listed.types else [as_listed.matrix]
        between = [sparse.triu(layer, 1) + sparse.tril(layer, -1) for layer in layers]
        both_ways = sum(layer.multiply(layer.T).count_nonzero() for layer in between)
        if both_ways and not any((layer != layer.T).nnz for layer in layers):
            notify(f"{where} lists every link in both directions, so each is counted once")
            return as_listed
        if both_ways:
            notify(f"{where} lists links in both directions, which are added up; or else {remedy}")
    return link_graph(links, nodes, directed, where)


def _matrix(ends: np.ndarray, weights: np.ndarray, size: int, directed: bool) -> sparse.csr_array:
    if not directed:
        between = ends[:, 0] != ends[:, 1]
        ends, weights = np.vstack([ends, ends[between, ::-1]]), np.r_[weights, weights[between]]
    return sparse.csr_array((weights.astype(float), tuple(ends.T)), (size, size))
