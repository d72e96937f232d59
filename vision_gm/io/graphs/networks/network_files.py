"""Recognise a network file's format, and pass its text to that format's reader.

`read_graph` tries this module first. To add a format, write its reader and add it to `_FORMATS`.
"""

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
from vision_gm.io.tables.text import detect_encoding, encoding_error

_SIGNATURE_BYTES = 1 << 16  # A file shows its format within so many bytes.
# XML may declare a code page. A declared Unicode is ignored, since the bytes show it more reliably.
_XML_CODE_PAGE = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["'](?!utf)([\w.:-]+)""", re.I)


class NetworkFormat(NamedTuple):
    """How to recognise and read one format of network file."""

    name: str
    signature: str  # a pattern that is found near the file's start
    read: Callable[[TextIO, Network], None]
    encodings: tuple[str, ...] = ("utf-8",)  # those to try in turn if none is stated


_FORMATS = (
    NetworkFormat("GraphML", r"\A\s*(?=<)(?s:.*?)<(\w+:)?graphml[\s>]", read_graphml),
    NetworkFormat("GEXF", r"\A\s*(?=<)(?s:.*?)<(\w+:)?gexf[\s>]", read_gexf),
    # GML's specification prescribes Latin-1, but Gephi and yEd write UTF-8.
    NetworkFormat(
        "GML",
        r'^[ \t]*(\w+[ \t]+("[^"\n]*"|[\d.]+)[ \t]+)*graph\s*\[',
        read_gml,
        encodings=("utf-8", "latin_1"),
    ),
    NetworkFormat("Pajek", r"^[ \t]*\*vertices\b", read_pajek),
)


def detect_network_format(head: bytes) -> NetworkFormat | None:
    """Return the network format that a file's first bytes show, or None for any other file."""
    text = head[:_SIGNATURE_BYTES].decode(detect_encoding(head), "replace").replace("\r", "\n")
    for network_format in _FORMATS:
        if re.search(network_format.signature, text, re.I | re.M):
            return network_format
    return None


def read_network(
    path: Path, network_format: NetworkFormat, head: bytes, encoding: str | None, max_nodes: int
) -> Network:
    """Read a network file as a stream, so that one of over `max_nodes` is refused before its end.

    `head` is the file's first bytes. A code page that they declare overrules the user's `encoding`.
    If neither gives an encoding, the format's usual ones are tried in turn.
    """
    declaration = _XML_CODE_PAGE.match(head)
    stated = declaration[1].decode() if declaration else encoding
    candidates = (stated,) if stated else network_format.encodings
    for name in candidates:
        with open_input(path, network_format.name) as file, suppress(UnicodeError):
            try:
                text = io.TextIOWrapper(decompressing_stream(file), detect_encoding(head, name))
            except LookupError:
                raise InputError(f"{path} cannot be read: no encoding is called {name!r}") from None
            network = Network(path, max_nodes)
            network_format.read(text, network)
            return network
    raise encoding_error(path, stated)
