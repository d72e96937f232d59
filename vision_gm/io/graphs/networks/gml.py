"""GML, after Himsolt, "GML: A portable Graph File Format".

A file is a list of keys and values, and a value is a number, a string, or a list in brackets.
Gephi departs from that: it quotes no ids and escapes nothing, but puts each key on its own line.
"""

import re
from collections.abc import Iterator
from itertools import chain
from typing import Any, TextIO

from vision_gm.errors import InputError
from vision_gm.io.graphs.networks.network import NESTED, Network, number_or_text, unescaped

_TOKEN = re.compile(r'"[^"]*"?|[\[\]]|#.*|[^\s\[\]"\x1a\0]+')
_NOT_A_KEY = re.compile(r'["\[\]].*|[-+\d.]+', re.S)
_GEPHI = re.compile(r'\s*graph\s*\n\s*\[\s*\n\s*Creator "?Gephi')
_YES = (1, "1", "true", "True")
_DEEPEST = 50  # lists within lists
_CHUNK, _OPENING = 1 << 16, 64  # characters


def read_gml(text: TextIO, network: Network) -> None:
    network.ids_only_count, network.weight_names = True, ("weight", "value")
    reader, graphs = _Reader(text, network), 0
    for key, token in reader.entries(in_brackets=False):
        if key.lower() == "graph" and token == "[":
            if (graphs := graphs + 1) > 1:
                raise reader.fault("it holds a second graph; save each in a file of its own")
            reader.graph()
        else:
            reader.value(token)
    if strays := network.undeclared():
        raise reader.fault(f"an edge ends at {strays[0]}, which is no node's id")


def _tokens(text: TextIO) -> Iterator[str]:
    """Read in chunks, since a string may span lines, and a line may be the whole file."""
    rest = text.read(_OPENING)
    if _GEPHI.match(rest):
        yield from _gephi_tokens(chain((rest + text.readline()).splitlines(True), text))
        return
    while chunk := text.read(max(_CHUNK, len(rest))):
        rest += chunk
        tokens = list(_TOKEN.finditer(rest))
        yield from (token[0] for token in tokens[:-1])
        rest = rest[tokens[-1].start() :] if tokens else ""  # The last may go on.
    yield from _TOKEN.findall(rest)


def _gephi_tokens(lines: Iterator[str]) -> Iterator[str]:
    """Yield each line's key, and the rest of the line as one value."""
    for line in filter(str.strip, lines):
        key, _, value = line.strip().partition(" ")
        while key == "label" and not value[1:].endswith('"') and (more := next(lines, "")):
            value += "\n" + more.rstrip()
        is_bare_id = key in ("id", "source", "target") and not re.fullmatch('".*"', value)
        yield from filter(None, (key, f'"{value}"' if is_bare_id else value))


class _Reader:
    def __init__(self, text: TextIO, network: Network) -> None:
        self.tokens = (token for token in _tokens(text) if token[0] != "#")
        self.network = network

    def fault(self, what: str) -> InputError:
        return InputError(f"{self.network.path} is GML that cannot be read: {what}")

    def entries(self, *, in_brackets: bool = True) -> Iterator[tuple[str, str]]:
        """Each key of a list, with the first token of its value. The caller reads the rest."""
        for key in self.tokens:
            if key == "]" and in_brackets:
                return
            if _NOT_A_KEY.fullmatch(key):
                raise self.fault(f"{key[:40]!r} stands where a key should")
            if (token := next(self.tokens, "]")) == "]":
                raise self.fault(f"the key {key[:40]!r} has no value")
            yield key, token
        if in_brackets:
            raise self.fault("it ends within a list, so it is truncated")

    def value(self, token: str, depth: int = 0) -> Any:
        if token[0] == '"':
            return unescaped(token[1:-1])
        if token != "[":
            return number_or_text(token)
        if depth > _DEEPEST:
            raise self.fault("its lists are nested too deeply")
        found: dict[str, Any] = {}
        for key, first in self.entries():
            if key in ("graph", "node", "edge") and first == "[":
                raise self.fault(f"a nested {key} is not read; save the graph as GraphML")
            value = _as_id(first) if key in ("id", "source", "target") else None
            value = self.value(first, depth + 1) if value is None else value
            found[key] = [found[key], value] if key in found else value
        return found

    def graph(self) -> None:
        ids = set()
        for key, token in self.entries():
            value = self.value(token)
            if key == "directed":
                self.network.directed = value in _YES
            elif key == "node":
                (node,) = self._take(value, "a node", "id")
                if node in ids:
                    raise self.fault(f"two nodes have the id {node}")
                ids.add(node)
                self.network.add_node(node, value)
                if "gid" in value:  # as yEd has it
                    self.network.remarks.add(NESTED)
            elif key == "edge":
                source, target = self._take(value, "an edge", "source", "target")
                own = value.pop("directed", None)  # as Gephi has it, where directions are mixed
                flat = {name: x for name, x in value.items() if not isinstance(x, dict)}
                self.network.add_link(source, target, flat, None if own is None else own in _YES)
            elif isinstance(value, dict) and {"source", "target"} & set(value):
                raise self.fault(f"its {key} is not read")

    def _take(self, entry: Any, what: str, *keys: str) -> tuple[Any, ...]:
        for key in keys:
            if not isinstance(entry, dict) or isinstance(entry.get(key, []), list | dict):
                raise self.fault(f"{what} needs one {key}")
        return tuple(entry.pop(key) for key in keys)


def _as_id(token: str) -> int | None:
    """A whole number, with or without quotes. It may have more digits than a float holds."""
    digits = re.fullmatch(r'"?([-+]?(?:0|[1-9]\d{0,40}))(\.0*)?"?', token)
    return int(digits[1]) if digits else None
