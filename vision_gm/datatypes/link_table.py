"""The two forms in which graphs are read: a matrix with named nodes, and a table of links.

Edge lists, network files, networkx graphs and DataFrames all become a `LinkTable`, so that one set
of rules (columns.py) decides which of their columns hold the weights, types and directions.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.cells import MISSING, parse_numbers

SOURCES = ("source", "from", "u", "src", "node1", "fromnodeid", "fromnode", "sourceid", "start")
TARGETS = ("target", "to", "v", "dst", "node2", "tonodeid", "tonode", "targetid", "end")
WEIGHTS: tuple[str, ...] = ("weight", "weights", "edgeweight", "w")
_NO_VALUE = {*MISSING, "<na>", "null", "none", "?", "-"}


class Named(NamedTuple):
    """A matrix with the names of its rows and columns, which are None where they count from 0."""

    matrix: Any
    rows: Sequence[Any] | None = None
    columns: Sequence[Any] | None = None
    types: Sequence[str] | None = None  # of links; `matrix` is then a list, with one for each

    @property
    def size(self) -> int:
        return (self.matrix[0] if self.types else self.matrix).shape[0]


@dataclass(frozen=True, eq=False)
class LinkTable:
    """A graph's links, each with the values that its source gives it, still uninterpreted."""

    source: Any  # the file or argument, for messages
    nodes: Sequence[Any]
    ends: np.ndarray  # for each link, the indices of its two nodes
    columns: Mapping[Any, Sequence[Any]]  # a value for each link, which may be missing
    directed: np.ndarray | bool | None = None  # for each link or for all; None if it is not stated
    lines: Sequence[int] = ()  # on which the links stand in a text table
    separator: str | None = None  # of such a table, which helps to tell its decimal mark
    weight_names: tuple[str, ...] = WEIGHTS
    aliases: Mapping[str, Any] = field(default_factory=dict)  # each node, by its other names

    @property
    def size(self) -> int:
        return len(self.nodes)

    def numbers(self, column: Any) -> np.ndarray:
        """Return a column as floats, with NaN for each value that is missing or not a number."""
        values = self.columns[column]
        texts = {value for value in values if isinstance(value, str)}
        parsed = parse_numbers(texts, self.source, self.separator)

        def number(value: Any) -> float:
            if isinstance(value, str):
                return parsed.get(value, np.nan)
            return float(value) if isinstance(value, Real | np.bool_) else np.nan

        return np.array([number(value) for value in values], float)

    def fault(self, link: int, what: str) -> InputError:
        first, second = (self.nodes[end] for end in self.ends[link])
        place = f"line {self.lines[link]}" if self.lines else f"the link from {first} to {second}"
        return InputError(f"{self.source}, {place}: {what}")


def is_missing(value: Any) -> bool:
    return str(value).lower() in _NO_VALUE


def as_columns(attributes: Sequence[Mapping[Any, Any]]) -> dict[Any, list[Any]]:
    """Turn a dictionary for each link into a list for each attribute, with None for the gaps."""
    names = dict.fromkeys(name for own in attributes for name in own)
    return {name: [own.get(name) for own in attributes] for name in names}
