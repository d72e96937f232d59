"""Read GML into a `Network`, after Himsolt, "GML: A portable Graph File Format".

A file is a list of keys and values, and a value is a number, a string, or a list in brackets.
Gephi departs from that: it quotes no ids and escapes nothing, but puts each key on its own line.
"""

import re
from collections.abc import Iterator
from itertools import chain
from typing import Any, TextIO

from vision_gm.errors import InputError
from vision_gm.io.graphs.networks.network import (
    NESTED_NOTE,
    Network,
    number_or_text,
    unescape_entities,
)

_TOKEN = re.compile(r'"[^"]*"?|[\[\]]|#.*|[^\s\[\]"\x1a\0]+')
_NOT_A_KEY = re.compile(r'["\[\]].*|[-+\d.]+', re.S)
_GEPHI_OPENING = re.compile(r'\s*graph\s*\n\s*\[\s*\n\s*Creator "?Gephi')
_ID_KEYS = ("id", "source", "target")
_TRUE_VALUES = (1, "1", "true", "True")
_MAX_DEPTH = 50  # levels of nested lists
_OPENING_LENGTH = 64  # Gephi names itself within this many characters of the start.
_CHUNK = 1 << 16  # characters


def read_gml(text: TextIO, network: Network) -> None:
    """Add the nodes and edges of a GML text to `network`. Every edge must end at declared nodes."""
    network.ids_are_serial = True
    network.weight_names = ("weight", "value")
    reader = _GmlReader(text, network)
    has_graph = False
    for key, token in reader.entries(in_brackets=False):
        if key.lower() == "graph" and token == "[":
            if has_graph:
                raise reader.error("it holds a second graph; save each in a file of its own")
            has_graph = True
            reader.read_graph()
        else:
            reader.read_value(token)
    if undeclared := network.undeclared_ids():
        raise reader.error(f"an edge ends at {undeclared[0]}, which is no node's id")


def _tokenise(text: TextIO) -> Iterator[str]:
    """Yield the words, quoted strings, brackets and comments of a GML text.

    The text is read in chunks, since a string may span lines, and a line may be the whole file. A
    file from Gephi, which escapes nothing, is instead split into a key and a value on each line.
    """
    pending = text.read(_OPENING_LENGTH)
    if _GEPHI_OPENING.match(pending):
        first_lines = (pending + text.readline()).splitlines(keepends=True)
        yield from _tokenise_gephi(chain(first_lines, text))
        return
    while chunk := text.read(max(_CHUNK, len(pending))):
        pending += chunk
        tokens = list(_TOKEN.finditer(pending))
        yield from (token[0] for token in tokens[:-1])
        # The last token may continue in the next chunk.
        pending = pending[tokens[-1].start() :] if tokens else ""
    yield from _TOKEN.findall(pending)


def _tokenise_gephi(lines: Iterator[str]) -> Iterator[str]:
    """Yield the tokens of Gephi's GML: each line's key, and the rest of the line as one value.

    A label may continue over several lines, and ids are put in quotes.
    """
    for line in filter(str.strip, lines):
        key, _, value = line.strip().partition(" ")
        while key == "label" and not value[1:].endswith('"'):
            continuation = next(lines, "")
            if not continuation:
                break
            value += "\n" + continuation.rstrip()
        if key in _ID_KEYS and not re.fullmatch('".*"', value):
            value = f'"{value}"'
        yield key
        if value:
            yield value


class _GmlReader:
    """A recursive-descent parser that fills a network from the tokens of a GML text."""

    def __init__(self, text: TextIO, network: Network) -> None:
        """Prepare to read the tokens of a GML text, less its comments, into `network`."""
        self.tokens = (token for token in _tokenise(text) if token[0] != "#")
        self.network = network

    def error(self, problem: str) -> InputError:
        """Return an error that names the file and states the problem with its GML."""
        return InputError(f"{self.network.path} is GML that cannot be read: {problem}")

    def entries(self, *, in_brackets: bool = True) -> Iterator[tuple[str, str]]:
        """Yield each key of the current list, with the first token of its value.

        The caller must read the rest of each value. The list ends at its closing bracket or, if it
        is not `in_brackets`, at the end of the file.
        """
        for key in self.tokens:
            if key == "]" and in_brackets:
                return
            if _NOT_A_KEY.fullmatch(key):
                raise self.error(f"{key[:40]!r} stands where a key should")
            token = next(self.tokens, "]")
            if token == "]":
                raise self.error(f"the key {key[:40]!r} has no value")
            yield key, token
        if in_brackets:
            raise self.error("it ends within a list, so it is truncated")

    def read_value(self, token: str, depth: int = 0) -> Any:
        """Read the value that begins with `token`: a string, a number, or a list as a dictionary.

        A key that a list repeats gets a Python list of its values. `depth` counts enclosing lists.
        A nested graph, node or edge raises `InputError`, as does very deep nesting.
        """
        if token[0] == '"':
            return unescape_entities(token[1:-1])
        if token != "[":
            return number_or_text(token)
        if depth > _MAX_DEPTH:
            raise self.error("its lists are nested too deeply")
        values: dict[str, Any] = {}
        for key, first_token in self.entries():
            if key in ("graph", "node", "edge") and first_token == "[":
                raise self.error(f"a nested {key} is not read; save the graph as GraphML")
            value = _parse_integer_id(first_token) if key in _ID_KEYS else None
            if value is None:
                value = self.read_value(first_token, depth + 1)
            values[key] = [values[key], value] if key in values else value
        return values

    def read_graph(self) -> None:
        """Read the list that follows "graph [", and add its nodes and edges to the network.

        The list also says whether the graph is directed. A repeated node id raises `InputError`.
        """
        node_ids = set()
        for key, token in self.entries():
            value = self.read_value(token)
            if key == "directed":
                self.network.directed = value in _TRUE_VALUES
            elif key == "node":
                node = self._pop_required(value, "id", owner="a node")
                if node in node_ids:
                    raise self.error(f"two nodes have the id {node}")
                node_ids.add(node)
                self.network.add_node(node, value)
                if "gid" in value:  # yEd names a node's group in this way.
                    self.network.notes.add(NESTED_NOTE)
            elif key == "edge":
                self._add_edge(value)
            elif isinstance(value, dict) and {"source", "target"} & set(value):
                raise self.error(f"its {key} is not read")

    def _add_edge(self, edge: Any) -> None:
        """Add a parsed edge to the network, without its nested lists, such as its graphics."""
        source = self._pop_required(edge, "source", owner="an edge")
        target = self._pop_required(edge, "target", owner="an edge")
        stated = edge.pop("directed", None)  # Gephi writes this where directions are mixed.
        directed = None if stated is None else stated in _TRUE_VALUES
        attributes = {name: value for name, value in edge.items() if not isinstance(value, dict)}
        self.network.add_link(source, target, attributes, directed)

    def _pop_required(self, entry: Any, key: str, *, owner: str) -> Any:
        """Remove and return the single value of `key` in a parsed node or edge, or raise an error.

        `owner` is what the message calls the entry.
        """
        if not isinstance(entry, dict) or key not in entry or isinstance(entry[key], list | dict):
            raise self.error(f"{owner} needs one {key}")
        return entry.pop(key)


def _parse_integer_id(token: str) -> int | None:
    """Return a whole number, quoted or not, as an exact integer; or None for any other token.

    An id may have more digits than a float holds.
    """
    match = re.fullmatch(r'"?([-+]?(?:0|[1-9]\d{0,40}))(\.0*)?"?', token)
    return int(match[1]) if match else None
