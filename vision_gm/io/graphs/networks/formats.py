"""The table of network formats, and how a file's text reaches its reader."""

import io
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TextIO

from vision_gm.errors import InputError
from vision_gm.io.compression import decompressing_stream
from vision_gm.io.files import open_input
from vision_gm.io.graphs.networks.gexf import read_gexf
from vision_gm.io.graphs.networks.gml import read_gml
from vision_gm.io.graphs.networks.graphml import read_graphml
from vision_gm.io.graphs.networks.network import Network
from vision_gm.io.graphs.networks.pajek import read_pajek
from vision_gm.io.lines import encoding_of, undecodable

_OPENING = 1 << 16  # bytes, within which a file shows its format
# A code page that XML declares. Unicode shows in the bytes, which are more reliable.
_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["'](?!utf)([\w.:-]+)""", re.I)


class Format(NamedTuple):
    name: str
    mark: str  # a pattern near the file's start
    read: Callable[[TextIO, Network], None]
    encodings: tuple[str, ...] = ("utf-8",)  # of a file that does not state its own


FORMATS = (
    Format("GraphML", r"\A\s*(?=<)(?s:.*?)<(\w+:)?graphml[\s>]", read_graphml),
    Format("GEXF", r"\A\s*(?=<)(?s:.*?)<(\w+:)?gexf[\s>]", read_gexf),
    # GML's specification prescribes Latin-1, but Gephi and yEd write UTF-8.
    Format(
        "GML",
        r'^[ \t]*(\w+[ \t]+("[^"\n]*"|[\d.]+)[ \t]+)*graph\s*\[',
        read_gml,
        ("utf-8", "latin_1"),
    ),
    Format("Pajek", r"^[ \t]*\*vertices\b", read_pajek),
)


def network_format(head: bytes) -> Format | None:
    opening = head[:_OPENING].decode(encoding_of(head), "replace").replace("\r", "\n")
    return next((form for form in FORMATS if re.search(form.mark, opening, re.I | re.M)), None)


def read_network(
    path: Path, form: Format, head: bytes, encoding: str | None, most_nodes: int
) -> Network:
    """Read the file as a stream, so that too large a network is refused before its end."""
    declared = _DECLARATION.match(head)
    stated = declared[1].decode() if declared else encoding
    for name in [stated] if stated else form.encodings:
        with open_input(path, form.name) as file, suppress(UnicodeError):
            try:
                text = io.TextIOWrapper(decompressing_stream(file), encoding_of(head, name))
            except LookupError:
                raise InputError(f"{path} cannot be read: no encoding is called {name!r}") from None
            form.read(text, network := Network(path, most_nodes))
            return network
    raise undecodable(path, stated)
