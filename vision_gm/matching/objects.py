"""Tables of links from networkx graphs and pandas DataFrames. Neither library is imported."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vision_gm.datatypes.link_columns import called
from vision_gm.datatypes.link_table import SOURCES, TARGETS, LinkTable, as_columns, is_missing
from vision_gm.errors import InputError


def is_networkx(value: Any) -> bool:
    return hasattr(value, "adj") and hasattr(value, "is_directed")


def from_networkx(graph: Any, name: str, nodes: Sequence[Any] = ()) -> LinkTable:
    """Return the graph's links, among its own nodes or else among `nodes`."""
    index = {node: k for k, node in enumerate(nodes or graph)}
    edges = list(graph.edges(data=True))
    ends = np.array([(index[u], index[v]) for u, v, _ in edges], int).reshape(-1, 2)
    columns = as_columns([attributes for *_, attributes in edges])
    return LinkTable(name, list(index), ends, columns, graph.is_directed())


def from_frame(frame: Any, name: str) -> LinkTable | None:
    """Return the links of a DataFrame that is an edge list, and None for any other."""
    sides = [called(frame.columns, *words) for words in (SOURCES, TARGETS)]
    if None in sides or set(frame.columns) == set(getattr(frame, "index", ())):
        return None
    cells = [node for link in zip(*(frame[side] for side in sides), strict=True) for node in link]
    if any(is_missing(node) and not isinstance(node, str) for node in cells):
        raise InputError(f"{name} has a link whose node is missing")
    index = {node: k for k, node in enumerate(dict.fromkeys(cells))}
    ends = np.array([index[node] for node in cells], int).reshape(-1, 2)
    columns = {column: list(frame[column]) for column in frame.columns if column not in sides}
    return LinkTable(name, list(index), ends, columns)
