"""The two forms in which a graph is read: a `NamedMatrix`, or a `LinkTable`.

Edge lists, network files, networkx graphs and DataFrames all become a `LinkTable`, so that one set
of rules (link_columns.py) decides which of their columns hold the weights, types and directions.
The matching package then turns each table into adjacency matrices.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from vision_gm.datatypes.cells import MISSING_CELLS, parse_numbers
from vision_gm.errors import InputError

# The usual names of an edge list's columns, as `normalise_column_name` spells them.
SOURCE_COLUMNS = (
    "source", "from", "u", "src", "node1", "fromnodeid", "fromnode", "sourceid", "start",
)  # fmt: skip
TARGET_COLUMNS = ("target", "to", "v", "dst", "node2", "tonodeid", "tonode", "targetid", "end")
WEIGHT_COLUMNS: tuple[str, ...] = ("weight", "weights", "edgeweight", "w")

_MISSING_VALUES = {*MISSING_CELLS, "<na>", "null", "none", "?", "-"}


class NamedMatrix(NamedTuple):
    """An adjacency or cost matrix, with the node names of its rows and columns.

    `rows` and `columns` are None where the nodes are simply numbered from 0. If `types` names
    several types of link, `matrix` is a list with one matrix for each type.
    """

    matrix: Any
    rows: Sequence[Any] | None = None
    columns: Sequence[Any] | None = None
    types: Sequence[str] | None = None

    @property
    def size(self) -> int:
        """The number of rows, which for an adjacency matrix is the number of nodes."""
        matrix = self.matrix[0] if self.types else self.matrix
        return matrix.shape[0]


@dataclass(frozen=True, eq=False)
class LinkTable:
    """A graph's links with their attributes, before weights, types and directions are chosen.

    Attributes
    ----------
    source : the file or argument that the graph came from, for messages
    nodes : the names of the nodes
    ends : an integer array (links, 2) with each link's source and target, as indices into `nodes`
    columns : for each attribute's name, one value per link, which may be missing
    directed : whether each link, or every link, is directed; None if the source does not say
    lines : the line number of each link, if the source is a text table
    separator : the column separator of a text table, which helps to infer its decimal mark
    weight_names : the columns that hold the weights by default, in order of preference
    aliases : a mapping from a node's other names, such as its id or label, to its name in `nodes`
    """

    source: Any
    nodes: Sequence[Any]
    ends: np.ndarray
    columns: Mapping[Any, Sequence[Any]]
    directed: np.ndarray | bool | None = None
    lines: Sequence[int] = ()
    separator: str | None = None
    weight_names: tuple[str, ...] = WEIGHT_COLUMNS
    aliases: Mapping[str, Any] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.nodes)

    def numbers(self, column: Any) -> np.ndarray:
        """Return the named column as floats, with NaN where a value is missing or not a number.

        Text is parsed too, and raises `InputError` if its decimal mark is ambiguous.
        """
        values = self.columns[column]
        texts = {value for value in values if isinstance(value, str)}
        parsed = parse_numbers(texts, self.source, self.separator)

        def as_float(value: Any) -> float:
            """Return a link's value as a float, or NaN if it is missing or not a number."""
            if isinstance(value, str):
                return parsed.get(value, np.nan)
            return float(value) if isinstance(value, Real | np.bool_) else np.nan

        return np.array([as_float(value) for value in values], float)

    def link_error(self, link: int, problem: str) -> InputError:
        """Return an error that names the link with this index by its line, or else by its nodes."""
        first, second = (self.nodes[end] for end in self.ends[link])
        place = f"line {self.lines[link]}" if self.lines else f"the link from {first} to {second}"
        return InputError(f"{self.source}, {place}: {problem}")


def is_missing(value: Any) -> bool:
    """Return whether a value stands for missing data, as None, NaN, "", "NA" and "?" do."""
    return str(value).lower() in _MISSING_VALUES


def as_columns(attributes: Sequence[Mapping[Any, Any]]) -> dict[Any, list[Any]]:
    """Turn a dictionary for each link into a list for each attribute, with None for the gaps."""
    names = dict.fromkeys(name for link in attributes for name in link)
    return {name: [link.get(name) for link in attributes] for name in names}
