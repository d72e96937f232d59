"""Pajek's .net and .paj files, after Batagelj and Mrvar, "Pajek: Reference Manual".

A line that begins with * opens a section. Vertices are known by their numbers, and need no lines.
Arcs go one way and edges both. A section's heading may name a relation, as ``*Arcs :2 "likes"``,
and so may a line, as ``2: 1 3``.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from typing import NamedTuple, TextIO

from vision_gm.errors import InputError
from vision_gm.io.graphs.networks.network import TIMED, Network, number_or_text, unescaped

_WORD = re.compile(r'"(?:\\"|[^"])*"(?!\S)|"[^"]*"?|\'[^\']*\'(?!\S)|\[[^\]]*\]|\S+')
_HEADING = re.compile(r'\*\s*(\w*)(?:\s*:\s*(\d+)\s*(?:"([^"]*)|(\S+))?)?')
_RELATION = re.compile(r"(\d+)\s*:\s*")
_TIMES = re.compile(r"\[[-\d,*\s]+\]")
_LINKS = ("arcs", "edges", "arcslist", "edgeslist")
_OF_VERTICES = ("partition", "vector", "permutation", "cluster", "hierarchy")  # in a .paj file


class _Line(NamedTuple):
    number: int
    text: str


def read_pajek(text: TextIO, network: Network) -> None:
    network.ids_only_count = network.weight_defaults = True
    reader, about_vertices = _Reader(network), False
    for heading, lines in _sections(text):
        keyword, relation = reader.open(heading)
        if keyword in ("network", *_OF_VERTICES):
            about_vertices = keyword != "network"
        elif about_vertices:
            continue
        elif keyword == "vertices":
            reader.vertices(heading, lines)
        elif keyword == "matrix":
            reader.matrix(heading, lines, relation)
        elif keyword in _LINKS:
            reader.links(keyword, lines, relation)
        else:
            raise reader.fault(heading, f"the section {heading.text.split()[0]} is not read")


def _sections(text: TextIO) -> Iterator[tuple[_Line, Iterable[_Line]]]:
    """Each heading with its lines, but for comments and for any title above the first."""
    heading = None

    def heading_of(line: _Line) -> _Line | None:
        nonlocal heading
        heading = line if re.match(r"\*\s*[a-zA-Z]", line.text) else heading
        return heading

    lines = (_Line(k, line.strip(" \t\n\x1a\0")) for k, line in enumerate(text, 1))
    filled = (line for line in lines if line.text and line.text[0] not in "%#")
    for first, section in groupby(filled, heading_of):
        if first is not None:
            yield first, islice(section, 1, None)


class _Reader:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.vertices_in_order: list[int] = []
        self.first_mode = 0  # how many vertices it has, in a network of two modes
        self.by_word: dict[str, int] = {}  # each vertex, by what a link's line may call it
        self.relations: dict[str, str] = {}  # their names, by their numbers

    def fault(self, line: _Line, what: str) -> InputError:
        return InputError(f"{self.network.path}, line {line.number}: {what}")

    def open(self, heading: _Line) -> tuple[str, str]:
        """Its keyword, and its relation's number if it has one."""
        parts = _HEADING.match(heading.text)
        assert parts
        if name := parts[3] or parts[4]:
            self.relations.setdefault(parts[2], name)
        return parts[1].lower(), parts[2] or ""

    def vertices(self, heading: _Line, lines: Iterable[_Line]) -> None:
        if self.vertices_in_order:
            raise self.fault(heading, "a second network begins; save each in a file of its own")
        if not (sizes := re.match(r"\*\s*\w+\s+(\d{1,15})\b(?:\s+(\d{1,15})\b)?", heading.text)):
            raise self.fault(heading, "the number of vertices is missing")
        count, self.first_mode = int(sizes[1]), int(sizes[2] or 0)
        self.network.require_room(count)
        if self.first_mode > count:
            raise self.fault(heading, "the first mode has more vertices than the network")
        labels: dict[int, str] = {}
        for line in lines:
            number, *rest = _WORD.findall(line.text)
            if not re.fullmatch(r"\d{1,15}", number) or int(number) in labels:
                raise self.fault(line, f"{number!r} is not the number of a further vertex")
            labels[int(number)] = _unquoted(rest[0]) if rest else ""
        numbers = range(1, count + 1)
        if all(number in numbers for number in labels):
            self.vertices_in_order = list(numbers)
        elif len(labels) == count:  # Other programs count from 0, or keep their own numbers.
            self.vertices_in_order = list(labels)
        else:
            raise self.fault(heading, f"the lines that follow are not of vertices 1 to {count}")
        labelled = any(labels.values())
        for number in self.vertices_in_order:
            label = labels.get(number) or str(number)
            self.network.add_node(number, {"label": label} if labelled else {})
        if len(set(labels.values())) == len(labels):
            self.by_word = {word: k for k, word in labels.items() if not word.isdecimal()}
        self.by_word |= {str(number): number for number in self.vertices_in_order}

    def links(self, keyword: str, lines: Iterable[_Line], usual_relation: str) -> None:
        for line in lines:
            prefix = _RELATION.match(line.text)
            typed = self._type(prefix[1] if prefix else usual_relation)
            words = self._words(line.text[prefix.end() if prefix else 0 :])
            if keyword.endswith("list") and words:  # A minus sign there only changes the drawing.
                ends, attributes = [word.removeprefix("-") for word in words], typed
            elif len(words) >= 2:
                ends, attributes = words[:2], self._attributes(line, words[2:]) | typed
            else:
                raise self.fault(line, "a link needs two vertices")
            source, *targets = (self._vertex(line, word) for word in ends)
            for target in targets:
                self.network.add_link(source, target, attributes, directed="arcs" in keyword)

    def matrix(self, heading: _Line, lines: Iterable[_Line], relation: str) -> None:
        """Of arcs; or with two modes, of edges from those of the first to those of the second."""
        count, entries = 0, {}
        for line in lines:
            for word in self._words(line.text):
                if value := self._number(line, word):
                    entries[count] = value
                count += 1
        rows = columns = self.vertices_in_order
        if two_modes := 0 < self.first_mode < len(rows) and count != len(rows) ** 2:
            rows, columns = rows[: self.first_mode], rows[self.first_mode :]
        if count != len(rows) * len(columns):
            needed = f"{len(rows)} x {len(columns)}"
            raise self.fault(heading, f"the matrix has {count:,} values, and needs {needed}")
        for place, value in entries.items():
            row, column = divmod(place, len(columns))
            attributes = {"weight": value} | self._type(relation)
            self.network.add_link(rows[row], columns[column], attributes, directed=not two_modes)

    def _words(self, text: str) -> list[str]:
        """Up to a remark, and without the times at which a link is there."""
        words = []
        for word in _WORD.findall(text):
            if word[0] in "%#":
                break
            if _TIMES.fullmatch(word):
                self.network.remarks.add(TIMED)
            else:
                words.append(word)
        return words

    def _attributes(self, line: _Line, words: list[str]) -> dict[str, object]:
        """Perhaps a weight, and then names and values. Those are mostly of the drawing."""
        weighted = bool(words) and not re.match(r"(?!nan?$|inf$)[a-z\"]", words[0], re.I)
        rest = [_unquoted(word) for word in words[weighted:]]
        attributes: dict[str, object] = dict(zip(rest[::2], rest[1::2], strict=False))
        return attributes | {"weight": self._number(line, words[0]) if weighted else 1.0}

    def _type(self, relation: str) -> dict[str, object]:
        return {"type": self.relations.get(relation, relation)} if relation else {}

    def _number(self, line: _Line, word: str) -> float:
        if isinstance(value := number_or_text(word), str):
            raise self.fault(line, f"{word!r} is not a number")
        return value

    def _vertex(self, line: _Line, word: str) -> int:
        plain = word.lstrip("0") or "0" if word.isdecimal() else _unquoted(word)
        if plain not in self.by_word:
            count = len(self.vertices_in_order)
            raise self.fault(line, f"{word} is not one of the {count:,} vertices")
        return self.by_word[plain]


def _unquoted(word: str) -> str:
    if len(word) > 1 and word[0] == word[-1] == "'":
        return word[1:-1]
    return unescaped(word[1:].removesuffix('"').replace('\\"', '"') if word[0] == '"' else word)
