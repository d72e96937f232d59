"""Parse XML as a stream of opening and closing elements, for the GraphML and GEXF readers.

No tree is built, so a file with too many nodes can be refused before it is read to its end.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TextIO
from xml.parsers import expat

from vision_gm.errors import InputError
from vision_gm.io.graphs.networks.network import number_or_text

_CHUNK = 1 << 16  # characters
_NUMBER_TYPES = {
    "int", "integer", "long", "short", "byte", "float", "double", "bigdecimal", "biginteger",
}  # fmt: skip


@dataclass(slots=True)
class Element:
    """An XML element, which knows its parent but not its children."""

    tag: str  # the element's name, without its namespace prefix
    is_extension: bool  # whether it has another namespace prefix than the root
    attributes: dict[str, str]
    parent: "Element | None"
    line: int
    # The pieces of text are collected only if the reader sets this to a list.
    text: list[str] | None = None
    values: dict[str, Any] = field(default_factory=dict)  # the data of a node or an edge

    def ancestor(self, *tags: str) -> "Element | None":
        """Return the nearest enclosing element that has one of these tags, or None."""
        element = self.parent
        while element and element.tag not in tags:
            element = element.parent
        return element


class XmlStream:
    """An XML file that is parsed while it is read. `format_name` is for messages."""

    def __init__(self, text: TextIO, path: Path, format_name: str) -> None:
        """Wrap an open XML text. Its `path` and `format_name` are for error messages."""
        self._text = text
        self._path = path
        self._format_name = format_name

    def error(self, element: Element, problem: str) -> InputError:
        """Return an error that states a problem with the file's name and the element's line."""
        return InputError(f"{self._path}, line {element.line}: {problem}")

    def required_attribute(self, element: Element, name: str) -> str:
        """Return the value of an element's XML attribute, or raise an error if it is missing."""
        if name not in element.attributes:
            raise self.error(element, f"<{element.tag}> has no {name}")
        return element.attributes[name]

    def elements(self) -> Iterator[tuple[Element, bool]]:
        """Yield each element twice: with True where it opens, and with False where it closes."""
        current = None
        root_prefix = ""
        for event, content, line in self._parser_events():
            if event == "text":
                if current and current.text is not None:
                    current.text.append(content)
            elif event == "start":
                name, attributes = content
                prefix, _, tag = name.rpartition(":")
                if current is None:
                    root_prefix = prefix
                is_extension = prefix != root_prefix
                current = Element(tag, is_extension, attributes, parent=current, line=line)
                yield current, True
            elif current:
                yield current, False
                current = current.parent

    def _parser_events(self) -> Iterator[tuple[str, Any, int]]:
        """Yield ("start", (tag, attributes), line), ("text", text, 0) and ("end", None, 0)."""
        events: list[tuple[str, Any, int]] = []
        parser = expat.ParserCreate()

        def record_start(tag: str, attributes: dict[str, str]) -> None:
            """Queue the event for a start tag, with the number of its line."""
            events.append(("start", (tag, attributes), parser.CurrentLineNumber))

        parser.buffer_text = True
        parser.StartElementHandler = record_start
        parser.EndElementHandler = lambda _: events.append(("end", None, 0))
        parser.CharacterDataHandler = lambda text: events.append(("text", text, 0))
        parser.ExternalEntityRefHandler = lambda *_: 0  # This fails the parse, and fetches nothing.
        chunk = self._text.read(_CHUNK).lstrip()
        while True:
            is_final = not chunk
            try:
                parser.Parse(chunk.rstrip("\0\x1a"), is_final)
            except expat.ExpatError as error:
                raise InputError(
                    f"{self._path} is truncated or damaged {self._format_name}: {error}"
                ) from None
            yield from events
            events.clear()
            if is_final:
                return
            chunk = self._text.read(_CHUNK)


def parse_typed_value(text: str, declared_type: str) -> Any:
    """Return an attribute's text as a float if its declared type is numeric, and else as text."""
    return number_or_text(text) if declared_type.lower() in _NUMBER_TYPES else text
