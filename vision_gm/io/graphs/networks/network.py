"""Collect the nodes and links that a format's reader finds, and turn them into a `LinkTable`.

Every reader in this package fills a `Network`. The choice between the nodes' ids, names and labels
is made here, so that it is alike for all formats.
"""

import html
import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.datatypes.link_columns import find_name
from vision_gm.datatypes.link_table import WEIGHT_COLUMNS, LinkTable
from vision_gm.errors import InputError, notify
from vision_gm.limits import require_nodes

Attributes = Mapping[str, Any]
"""A node's or a link's values by name: floats, strings, or lists where the file gives several."""

NESTED_NOTE = "has nodes within nodes; all are read as the nodes of one graph"
DYNAMIC_NOTE = "changes over time; the nodes and links of all times are read as one graph"


class Network:
    """A graph that a reader builds up as it goes, so that too large a file is refused early.

    Attributes
    ----------
    directed : the direction of those links that do not state their own
    ids_are_serial : whether the format's ids only number the nodes, so that names overrule them
    weight_defaults_to_one : whether the format says that a link without a weight weighs 1
    weight_names : the attributes that hold the weights in this format, in order of preference
    notes : messages on what the graph cannot show of the file, worded to follow the file's name
    """

    def __init__(self, path: Path, max_nodes: int) -> None:
        """Start an empty, undirected network of at most `max_nodes` nodes for the file `path`."""
        self.path = path
        self.directed = False
        self.ids_are_serial = False
        self.weight_defaults_to_one = False
        self.weight_names = WEIGHT_COLUMNS
        self.notes: set[str] = set()
        self._max_nodes = max_nodes
        # Ids are numbered by their first mention, since a link may come before its nodes.
        self._mentions: dict[Any, int] = {}
        self._nodes: dict[Any, Attributes] = {}
        self._link_ends: list[int] = []  # the numbers of each link's source and target in turn
        self._link_directions: list[bool | None] = []
        # The values by attribute, then by link.
        self._link_values: dict[str, dict[int, Any]] = defaultdict(dict)

    def add_node(self, node: Any, attributes: Attributes) -> None:
        """Declare the node with this id. `attributes` is not copied, so it may be filled later.

        If the id is declared again, the later attributes replace the earlier, with a note.
        """
        if node in self._nodes:
            self.notes.add("declares a node twice; both are read as one node")
        self._register_id(node)
        self._nodes[node] = attributes

    def add_link(
        self, source: Any, target: Any, attributes: Attributes, directed: bool | None
    ) -> None:
        """Add a link between two node ids. If `directed` is None, the network's default applies."""
        link = len(self._link_directions)
        for name, value in attributes.items():
            self._link_values[name][link] = value
        self._link_ends += self._register_id(source), self._register_id(target)
        self._link_directions.append(directed)

    def require_within_limit(self, n_nodes: int) -> None:
        """Raise an error if a graph with so many nodes exceeds the limit for this network."""
        require_nodes(n_nodes, self._max_nodes, str(self.path), "nodes or more")

    def undeclared_ids(self) -> list[Any]:
        """Return the ids that links refer to, but that the file does not declare as nodes."""
        return [node for node in self._mentions if node not in self._nodes]

    def to_link_table(self) -> LinkTable:
        """Return the `LinkTable`, with the nodes in the file's order, and warn of any `notes`.

        Nodes go by their names or labels if those are unique, and otherwise by their ids. Ids that
        only links mention are added as the last nodes. A network without nodes raises `InputError`.
        """
        if not self._mentions:
            raise InputError(f"{self.path} holds no nodes")
        undeclared = self.undeclared_ids()
        if undeclared:
            self.notes.add(f"links to nodes that it does not declare, such as {undeclared[0]!r}")
        if not self._link_directions:
            self.notes.add("holds no links")
        for note in sorted(self.notes):
            notify(f"{self.path} {note}")

        ids = [*self._nodes, *undeclared]
        index_of_mention = np.argsort([self._mentions[node] for node in ids])
        ends = index_of_mention[np.array(self._link_ends, int).reshape(-1, 2)]
        columns = {}
        for name, values in self._link_values.items():
            default = 1.0 if self.weight_defaults_to_one and name == "weight" else None
            columns[name] = [values.get(link, default) for link in range(len(ends))]
        directed = [self.directed if stated is None else stated for stated in self._link_directions]
        names, *other_namings = self._node_namings(ids)
        aliases = {
            str(alias): names[k] for naming in other_namings for k, alias in enumerate(naming)
        }
        return LinkTable(
            self.path,
            names,
            ends,
            columns,
            np.array(directed, bool),
            weight_names=self.weight_names,
            aliases=aliases,
        )

    def _register_id(self, node: Any) -> int:
        """Return a node id's number in the order of first mention, giving a new id the next one.

        A new id beyond the limit on nodes raises `InputError`.
        """
        if node not in self._mentions:
            self.require_within_limit(len(self._mentions) + 1)
            self._mentions[node] = len(self._mentions)
        return self._mentions[node]

    def _node_namings(self, ids: list[Any]) -> list[list[Any]]:
        """Return the usable ways to name the nodes, best first, each as a list parallel to `ids`.

        The candidates are the nodes' names, labels and ids. A way is usable if it tells all nodes
        apart, and uses no word that a better way has for another node. If the file has names or
        labels but none is usable, a note tells the user why.
        """
        keys = dict.fromkeys(key for attributes in self._nodes.values() for key in attributes)
        preferred = ("label", "name") if self.ids_are_serial else ("name", "label", "shared name")
        namings = []
        problem = ""
        for wanted in preferred:
            key = find_name(keys, wanted)
            if not key:
                continue
            names = [_as_node_name(self._nodes.get(node, {}).get(key, "")) for node in ids]
            [(commonest, count)] = Counter(map(str, names)).most_common(1)
            if "" in names:
                problem = f"some have no {key}"
            elif count > 1:
                problem = f"{count:,} have the {key} {commonest!r}"
            elif _namings_conflict(names, ids) and not self.ids_are_serial:
                problem = f"one node's {key} is another node's id"
            else:
                namings.append(names)
        if problem and not namings:
            notify(f"the nodes of {self.path} are identified by their ids, since {problem}")
        namings.append(ids)
        return [
            naming
            for k, naming in enumerate(namings)
            if not any(_namings_conflict(naming, better) for better in namings[:k])
        ]


def number_or_text(text: str) -> float | str:
    """Return a text as a float if it is a decimal or hexadecimal number, and else unchanged."""
    try:
        if re.match(r"\s*[-+]?0x.*p", text):  # graph-tool writes hexadecimal floats.
            return float.fromhex(text)
        return text if "_" in text else float(text)
    except (ValueError, OverflowError):
        return text


def unescape_entities(text: str) -> str:
    """Replace HTML entities such as &#269; and &quot; by the characters that they stand for."""
    return re.sub(r"&#?\w{1,32};", lambda entity: html.unescape(entity[0]), text)


def _as_node_name(value: Any) -> Any:
    """Return an attribute's value as a name: 7.0 as 7, and "" unless it is a float or a string."""
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    return value if isinstance(value, str) else ""


def _namings_conflict(names: list[Any], other_names: list[Any]) -> bool:
    """Return whether two parallel lists of node names use some word for two different nodes."""
    index_of = {str(name): k for k, name in enumerate(other_names)}
    return any(index_of.get(str(name), k) != k for k, name in enumerate(names))
