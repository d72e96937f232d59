"""Read Pajek's .net and .paj into a `Network`, after Batagelj and Mrvar, "Pajek: Reference Manual".

A line that begins with * opens a section. Vertices are known by their numbers, and need no lines.
Arcs go one way and edges both. A section's heading may name a relation, as ``*Arcs :2 "likes"``,
and so may a line, as ``2: 1 3``. Relations become types of link.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from typing import TextIO

from vision_gm.errors import InputError
from vision_gm.io.graphs.networks.network import (
    DYNAMIC_NOTE,
    Network,
    number_or_text,
    unescape_entities,
)
from vision_gm.io.tables.text import Line

_WORD = re.compile(r'"(?:\\"|[^"])*"(?!\S)|"[^"]*"?|\'[^\']*\'(?!\S)|\[[^\]]*\]|\S+')
_HEADING = re.compile(r'\*\s*(\w*)(?:\s*:\s*(\d+)\s*(?:"([^"]*)|(\S+))?)?')
_VERTEX_COUNTS = re.compile(r"\*\s*\w+\s+(?P<total>\d{1,15})\b(?:\s+(?P<first_mode>\d{1,15})\b)?")
_RELATION_PREFIX = re.compile(r"(\d+)\s*:\s*")
_TIME_INTERVALS = re.compile(r"\[[-\d,*\s]+\]")
_ATTRIBUTE_NAME = re.compile(r"(?!nan?$|inf$)[a-z\"]", re.I)  # A weight begins otherwise.
_LINK_SECTIONS = ("arcs", "edges", "arcslist", "edgeslist")
# In a .paj file, these begin data about the vertices, which lasts until the next *Network.
_VERTEX_DATA_SECTIONS = ("partition", "vector", "permutation", "cluster", "hierarchy")


def read_pajek(text: TextIO, network: Network) -> None:
    """Add the vertices and links of a Pajek text to `network`, skipping partitions and vectors."""
    network.ids_are_serial = True
    network.weight_defaults_to_one = True
    reader = _PajekReader(network)
    in_vertex_data = False
    for heading, lines in _split_sections(text):
        keyword, relation = reader.read_heading(heading)
        if keyword == "network":
            in_vertex_data = False
        elif keyword in _VERTEX_DATA_SECTIONS:
            in_vertex_data = True
        elif in_vertex_data:
            continue
        elif keyword == "vertices":
            reader.read_vertices(heading, lines)
        elif keyword == "matrix":
            reader.read_matrix(heading, lines, relation)
        elif keyword in _LINK_SECTIONS:
            reader.read_links(keyword, lines, relation)
        else:
            raise reader.error(heading, f"the section {heading.text.split()[0]} is not read")


def _split_sections(text: TextIO) -> Iterator[tuple[Line, Iterable[Line]]]:
    """Yield each section's heading with its lines, without comments or any title at the top."""
    latest_heading = None

    def heading_of(line: Line) -> Line | None:
        """Return the heading that a line is or stands under. Lines must be given in order."""
        nonlocal latest_heading
        if re.match(r"\*\s*[a-zA-Z]", line.text):
            latest_heading = line
        return latest_heading

    lines = (Line(number, line.strip(" \t\n\x1a\0")) for number, line in enumerate(text, start=1))
    content = (line for line in lines if line.text and line.text[0] not in "%#")
    for heading, section in groupby(content, key=heading_of):
        if heading is not None:
            yield heading, islice(section, 1, None)


class _PajekReader:
    """Fills a network from the sections of a Pajek file, which it is given in order."""

    def __init__(self, network: Network) -> None:
        """Prepare to add the vertices and links of a Pajek file's sections to `network`."""
        self.network = network
        self.vertices: list[int] = []  # the vertices' numbers, in order
        self.first_mode_size = 0  # the number of vertices on the first side of a two-mode network
        self.vertex_by_word: dict[str, int] = {}  # A link may give a vertex's number or its label.
        self.relation_names: dict[str, str] = {}  # each relation's name, by its number

    def error(self, line: Line, problem: str) -> InputError:
        """Return an error that states a problem with the file's name and the line's number."""
        return InputError(f"{self.network.path}, line {line.number}: {problem}")

    def read_heading(self, heading: Line) -> tuple[str, str]:
        """Return a heading's lower-case keyword and its relation's number, or "" if it has none.

        A name that the heading gives to the relation is recorded.
        """
        match = _HEADING.match(heading.text)
        assert match
        keyword, relation, quoted_name, bare_name = match.groups()
        if name := quoted_name or bare_name:
            self.relation_names.setdefault(relation, name)
        return keyword.lower(), relation or ""

    def read_vertices(self, heading: Line, lines: Iterable[Line]) -> None:
        """Add as many nodes as a *Vertices heading states, with the labels that its lines give.

        It also records the numbers and labels by which links may refer to them. A second such
        section raises `InputError`.
        """
        if self.vertices:
            raise self.error(heading, "a second network begins; save each in a file of its own")
        counts = _VERTEX_COUNTS.match(heading.text)
        if not counts:
            raise self.error(heading, "the number of vertices is missing")
        n_vertices = int(counts["total"])
        self.first_mode_size = int(counts["first_mode"] or 0)
        self.network.require_within_limit(n_vertices)
        if self.first_mode_size > n_vertices:
            raise self.error(heading, "the first mode has more vertices than the network")

        labels = self._read_vertex_labels(lines)
        usual_numbers = range(1, n_vertices + 1)
        if all(number in usual_numbers for number in labels):
            self.vertices = list(usual_numbers)
        elif len(labels) == n_vertices:  # Other programs count from 0, or keep their own numbers.
            self.vertices = list(labels)
        else:
            raise self.error(
                heading, f"the lines that follow are not of vertices 1 to {n_vertices}"
            )
        has_labels = any(labels.values())
        for number in self.vertices:
            label = labels.get(number) or str(number)
            self.network.add_node(number, {"label": label} if has_labels else {})
        if len(set(labels.values())) == len(labels):
            self.vertex_by_word = {
                label: number for number, label in labels.items() if not label.isdecimal()
            }
        self.vertex_by_word |= {str(number): number for number in self.vertices}

    def _read_vertex_labels(self, lines: Iterable[Line]) -> dict[int, str]:
        """Return the label, or "", of each vertex that has a line, by the vertex's number."""
        labels: dict[int, str] = {}
        for line in lines:
            number, *rest = _WORD.findall(line.text)
            if not re.fullmatch(r"\d{1,15}", number) or int(number) in labels:
                raise self.error(line, f"{number!r} is not the number of a further vertex")
            labels[int(number)] = _unquote(rest[0]) if rest else ""
        return labels

    def read_links(self, keyword: str, lines: Iterable[Line], default_relation: str) -> None:
        """Add the links of an *Arcs, *Edges, *Arcslist or *Edgeslist section, as `keyword` says.

        `default_relation` is the number of the relation of those lines that do not give their own.
        Arcs are directed, and edges are not. In a list section, each line links its first vertex to
        all the others; in the other sections it gives one link, perhaps with a weight.
        """
        for line in lines:
            relation, text = default_relation, line.text
            if prefix := _RELATION_PREFIX.match(text):
                relation, text = prefix[1], text[prefix.end() :]
            attributes = self._type_attribute(relation)
            words = self._split_words(text)
            if keyword.endswith("list") and words:
                # A minus sign in a list only changes the drawing.
                ends = [word.removeprefix("-") for word in words]
            elif len(words) >= 2:
                ends = words[:2]
                attributes = self._parse_link_attributes(line, words[2:]) | attributes
            else:
                raise self.error(line, "a link needs two vertices")
            source, *targets = (self._find_vertex(line, word) for word in ends)
            for target in targets:
                self.network.add_link(source, target, attributes, directed="arcs" in keyword)

    def read_matrix(self, heading: Line, lines: Iterable[Line], relation: str) -> None:
        """Add a directed link, weighted by the value, for each nonzero value of a *Matrix section.

        In a two-mode (bipartite) network, the matrix may instead give undirected links from the
        first set of vertices to the second. `relation` is the number of the links' type, or "" for
        none.
        """
        n_values = 0
        nonzero = {}
        for line in lines:
            for word in self._split_words(line.text):
                if value := self._parse_number(line, word):
                    nonzero[n_values] = value
                n_values += 1
        rows = columns = self.vertices
        is_two_mode = 0 < self.first_mode_size < len(rows) and n_values != len(rows) ** 2
        if is_two_mode:
            rows = self.vertices[: self.first_mode_size]
            columns = self.vertices[self.first_mode_size :]
        if n_values != len(rows) * len(columns):
            needed = f"{len(rows)} x {len(columns)}"
            raise self.error(heading, f"the matrix has {n_values:,} values, and needs {needed}")
        for position, value in nonzero.items():
            row, column = divmod(position, len(columns))
            attributes = {"weight": value} | self._type_attribute(relation)
            self.network.add_link(rows[row], columns[column], attributes, directed=not is_two_mode)

    def _split_words(self, text: str) -> list[str]:
        """Return a line's words up to any comment. Time intervals are dropped, with a note."""
        words = []
        for word in _WORD.findall(text):
            if word[0] in "%#":
                break
            if _TIME_INTERVALS.fullmatch(word):
                self.network.notes.add(DYNAMIC_NOTE)
            else:
                words.append(word)
        return words

    def _parse_link_attributes(self, line: Line, words: list[str]) -> dict[str, object]:
        """Return a link's attributes from the words after its two vertices.

        The words are an optional weight, by default 1, and then names and values in turn, which
        mostly concern the drawing.
        """
        weight = 1.0
        if words and not _ATTRIBUTE_NAME.match(words[0]):
            weight = self._parse_number(line, words[0])
            words = words[1:]
        words = [_unquote(word) for word in words]
        attributes: dict[str, object] = dict(zip(words[::2], words[1::2], strict=False))
        return attributes | {"weight": weight}

    def _type_attribute(self, relation: str) -> dict[str, object]:
        """Return {"type": name} for the relation with this number, or {} if the number is ""."""
        return {"type": self.relation_names.get(relation, relation)} if relation else {}

    def _parse_number(self, line: Line, word: str) -> float:
        """Return a word as a float, or raise an error that names its line."""
        value = number_or_text(word)
        if isinstance(value, str):
            raise self.error(line, f"{word!r} is not a number")
        return value

    def _find_vertex(self, line: Line, word: str) -> int:
        """Return the number of the vertex that a word gives by its number or its label."""
        key = _unquote(word)
        if word.isdecimal():
            key = word.lstrip("0") or "0"
        if key not in self.vertex_by_word:
            raise self.error(line, f"{word} is not one of the {len(self.vertices):,} vertices")
        return self.vertex_by_word[key]


def _unquote(word: str) -> str:
    """Remove a word's quotes. Escapes and HTML entities are resolved, except in single quotes."""
    if len(word) > 1 and word[0] == word[-1] == "'":
        return word[1:-1]
    if word[0] == '"':
        word = word[1:].removesuffix('"').replace('\\"', '"')
    return unescape_entities(word)
