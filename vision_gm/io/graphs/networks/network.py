"""`Network`: what a format's reader finds in a file, and the table of links that this becomes."""

import html
import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.datatypes.link_columns import called
from vision_gm.datatypes.link_table import WEIGHTS, LinkTable
from vision_gm.errors import InputError, notify
from vision_gm.limits import require_nodes

Attributes = Mapping[str, Any]
"""A value is a float, a string, or a list if the file gives several."""

NESTED = "has nodes within nodes; all are read as the nodes of one graph"
TIMED = "changes over time; the nodes and links of all times are read as one graph"


class Network:
    """A reader adds to it as it goes, so that too large a file is refused before its end.

    Attributes
    ----------
    directed : whether the links are that do not say so themselves
    ids_only_count : the format has its ids only to number the nodes, so that names overrule them
    weight_defaults : the format says that a link without a weight weighs 1
    weight_names : the attributes that hold the weights in this format, in order of preference
    remarks : what the graph cannot show of the file, in words to follow its name
    """

    def __init__(self, path: Path, most_nodes: int) -> None:
        self.path, self._most_nodes = path, most_nodes
        self.directed = self.ids_only_count = self.weight_defaults = False
        self.weight_names = WEIGHTS
        self.remarks: set[str] = set()
        self._mentions: dict[Any, int] = {}  # each id, with its turn; a link may come first
        self._nodes: dict[Any, Attributes] = {}
        self._ends: list[int] = []
        self._directed: list[bool | None] = []
        self._columns: dict[str, dict[int, Any]] = defaultdict(dict)  # by attribute and link

    def add_node(self, node: Any, attributes: Attributes) -> None:
        if node in self._nodes:
            self.remarks.add("declares a node twice, which is taken for one")
        self._mention(node)
        self._nodes[node] = attributes

    def add_link(
        self, source: Any, target: Any, attributes: Attributes, directed: bool | None
    ) -> None:
        for name, value in attributes.items():
            self._columns[name][len(self._directed)] = value
        self._ends += self._mention(source), self._mention(target)
        self._directed.append(directed)

    def require_room(self, nodes: int) -> None:
        require_nodes(nodes, self._most_nodes, str(self.path), "nodes or more")

    def undeclared(self) -> list[Any]:
        """The ends of links that are not among the file's nodes."""
        return [node for node in self._mentions if node not in self._nodes]

    def links(self) -> LinkTable:
        """Return the table of links, with the nodes in the order of the file."""
        if not self._mentions:
            raise InputError(f"{self.path} holds no nodes")
        if strays := self.undeclared():
            self.remarks.add(f"links to nodes that it does not declare, such as {strays[0]!r}")
        if not self._directed:
            self.remarks.add("holds no links")
        for remark in sorted(self.remarks):
            notify(f"{self.path} {remark}")
        ids = [*self._nodes, *strays]
        places = np.argsort([self._mentions[node] for node in ids])
        ends = places[np.array(self._ends, int).reshape(-1, 2)]
        columns = {
            name: [values.get(k, self._default(name)) for k in range(len(ends))]
            for name, values in self._columns.items()
        }
        directed = np.array([self.directed if x is None else x for x in self._directed], bool)
        names, *others = self._namings(ids)
        aliases = {str(word): names[k] for other in others for k, word in enumerate(other)}
        return LinkTable(
            self.path,
            names,
            ends,
            columns,
            directed,
            weight_names=self.weight_names,
            aliases=aliases,
        )

    def _default(self, attribute: str) -> float | None:
        return 1.0 if self.weight_defaults and attribute == "weight" else None

    def _mention(self, node: Any) -> int:
        if node not in self._mentions:
            self.require_room(len(self._mentions) + 1)
            self._mentions[node] = len(self._mentions)
        return self._mentions[node]

    def _namings(self, ids: list[Any]) -> list[list[Any]]:
        """The ways of naming the nodes, best first. In all of them a word stands for one node."""
        keys = dict.fromkeys(key for attributes in self._nodes.values() for key in attributes)
        words = ("label", "name") if self.ids_only_count else ("name", "label", "shared name")
        namings, fault = [], ""
        for key in filter(None, (called(keys, word) for word in words)):
            names = [_as_name(self._nodes.get(node, {}).get(key, "")) for node in ids]
            name, count = Counter(map(str, names)).most_common(1)[0]
            if "" in names:
                fault = f"some have no {key}"
            elif count > 1:
                fault = f"{count:,} have the {key} {name!r}"
            elif _clash(names, ids) and not self.ids_only_count:
                fault = f"one's {key} is another's id"
            else:
                namings.append(names)
        if fault and not namings:
            notify(f"the nodes of {self.path} are known by their ids, since {fault}")
        namings.append(ids)
        return [
            own for k, own in enumerate(namings) if not any(_clash(own, x) for x in namings[:k])
        ]


def number_or_text(text: str) -> float | str:
    try:
        if re.match(r"\s*[-+]?0x.*p", text):  # as graph-tool writes it
            return float.fromhex(text)
        return text if "_" in text else float(text)
    except (ValueError, OverflowError):
        return text


def unescaped(text: str) -> str:
    """With the characters that &#269; and &quot; stand for."""
    return re.sub(r"&#?\w{1,32};", lambda entity: html.unescape(entity[0]), text)


def _as_name(value: Any) -> Any:
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    return value if isinstance(value, str) else ""


def _clash(names: list[Any], others: list[Any]) -> bool:
    """Whether some word would stand for two nodes."""
    place = {str(node): k for k, node in enumerate(others)}
    return any(place.get(str(name), k) != k for k, name in enumerate(names))
