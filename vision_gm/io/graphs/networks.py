"""Graphs of networkx, and the files that it reads for us: GraphML, GEXF, GML and Pajek."""

import re
from collections.abc import Sequence
from io import BytesIO
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.checks import as_numbers
from vision_gm.errors import InputError, notify
from vision_gm.io.graphs.links import Links, Named, link_graph, weight_attribute

_MARKS = {
    "GraphML": r"\A\s*<(?s:.*)<?\bgraphml\b",
    "GEXF": r"\A\s*<(?s:.*)<?\bgexf\b",
    "GML": r"^\s*graph\s*\[",
    "Pajek": r"^\*vertices",
}


def network_format(text: str) -> str | None:
    found = (kind for kind, mark in _MARKS.items() if re.search(mark, text[:4000], re.I | re.M))
    return next(found, None)


def read_network(text: str, kind: str, path: Path, weight: str | None) -> Named:
    try:
        import networkx
    except ImportError:
        raise InputError(
            f"{path} is {kind}, which needs the extra 'graphs': in the checkout, run "
            "pip install '.[graphs]'"
        ) from None
    try:
        graph = _parsed(networkx, text, kind)
    except Exception as error:  # Its parsers raise whatever a damaged file leads them into.
        raise InputError(f"{path} is {kind} that networkx cannot read: {error}") from error
    return from_networkx(graph, str(path), weight)


def _parsed(networkx: Any, text: str, kind: str) -> Any:
    if kind == "Pajek":
        lines = [line for line in text.splitlines() if line.strip() and line[0] != "%"]
        return networkx.parse_pajek(lines)
    if kind == "GML":
        # Other programs repeat links without saying so, and leave labels out or repeat them.
        if not re.search(r"\bmultigraph\s", text):
            text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1", text, count=1)
        graph = networkx.parse_gml(text, label=None)
        labels = dict(graph.nodes(data="label"))
        distinct = len(set(labels.values()) - {None}) == len(labels)
        return networkx.relabel_nodes(graph, labels) if distinct else graph
    content = BytesIO(re.sub(r"\A\s*<\?xml.*?\?>", "", text).encode())
    return (networkx.read_graphml if kind == "GraphML" else networkx.read_gexf)(content)


def is_networkx(value: Any) -> bool:
    return hasattr(value, "adj") and hasattr(value, "is_directed")


def from_networkx(graph: Any, name: str, weight: str | None, nodes: Sequence[Any] = ()) -> Named:
    """With its own nodes, or else these. A link without a weight weighs 1."""
    place = {node: k for k, node in enumerate(nodes or graph)}
    edges = list(graph.edges(data=True))
    numeric = {
        key: None
        for *_, attributes in edges
        for key, value in attributes.items()
        if key in ("weight", weight) or (isinstance(value, Real) and not isinstance(value, bool))
    }
    chosen = weight_attribute(name, list(numeric), weight) if edges else None
    if chosen is not None and (bare := sum(chosen not in attributes for *_, attributes in edges)):
        notify(f"{bare} links of {name} have no {chosen!r}, and weigh 1")
    weights = as_numbers([found.get(chosen, 1) for *_, found in edges], f"the weights of {name}")
    ends = np.array([(place[u], place[v]) for u, v, _ in edges], int).reshape(-1, 2)
    types = None if nodes else [found.get("type", "") for *_, found in edges]
    return link_graph(Links(ends, weights, types), list(place), graph.is_directed(), name)


def from_layers(graphs: Sequence[Any], name: str, weight: str | None) -> Named:
    """A graph for each type of link. A node need not be in all of them."""
    nodes = list(dict.fromkeys(node for graph in graphs for node in graph))
    layers = [from_networkx(g, f"{name}[{k}]", weight, nodes) for k, g in enumerate(graphs)]
    return Named([layer.matrix for layer in layers], nodes)
