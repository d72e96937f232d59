"""Read GraphML into a `Network`, after Brandes, Eiglsperger and Lerner, "GraphML Primer".

A <key> declares an attribute, perhaps with a <default>, and a <data> gives it to a node or an edge.
"""

from typing import Any, NamedTuple, TextIO

from vision_gm.io.graphs.networks.network import NESTED_NOTE, Network
from vision_gm.io.graphs.networks.xml_stream import Element, XmlStream, parse_typed_value

_STRUCTURE_TAGS = ("graphml", "key", "graph", "node", "port", "edge")
_CONTENT_TAGS = ("data", "default", "desc")  # Any XML may stand within these.
_IS_DIRECTED = {
    "true": True, "1": True, "directed": True, "false": False, "0": False, "undirected": False,
}  # fmt: skip


class _Key(NamedTuple):
    """The name and the data type that a <key> declares for an attribute."""

    name: str
    type: str


def read_graphml(text: TextIO, network: Network) -> None:
    """Add the nodes and edges of a GraphML text to `network`."""
    stream = XmlStream(text, network.path, "GraphML")
    reader = _GraphmlReader(stream, network)
    for element, opens in stream.elements():
        if opens:
            reader.open_element(element)
        else:
            reader.close_element(element)


class _GraphmlReader:
    """Fills a network from the GraphML elements that it is given in the order of the file."""

    def __init__(self, stream: XmlStream, network: Network) -> None:
        """Prepare to add the nodes and edges of the GraphML `stream` to `network`."""
        self.stream = stream
        self.network = network
        # Keys are known by domain and id, since Cytoscape gives a node key and an edge key one id.
        self.keys: dict[tuple[str, str], _Key] = {}
        self.defaults: dict[str, dict[str, Any]] = {"node": {}, "edge": {}}
        self.open_content: Element | None = None  # the <data> or the like that is being read
        self.has_graph = False

    def open_element(self, element: Element) -> None:
        """Handle a start tag: declare a key, add a node, or begin to collect an element's text.

        An unknown tag or a second top-level graph raises `InputError`. A nested graph is noted, and
        read as part of the outer one.
        """
        tag = element.tag
        if self.open_content:
            if tag == "NodeLabel":  # yEd has a node's label in its drawing.
                element.text = []
        elif element.is_extension or tag in _CONTENT_TAGS:
            self.open_content = element
            element.text = []
        elif tag not in _STRUCTURE_TAGS:
            raise self.stream.error(element, f"<{tag}> is not read")
        elif tag == "key":
            key = self._parse_key(element)
            for domain in _key_domains(element):
                self.keys[domain, self.stream.required_attribute(element, "id")] = key
        elif tag == "node":
            element.values |= self.defaults["node"]
            self.network.add_node(self.stream.required_attribute(element, "id"), element.values)
        elif tag == "graph":
            if element.ancestor("graph"):
                self.network.notes.add(NESTED_NOTE)
            elif self.has_graph:
                raise self.stream.error(element, "a second graph; save each in a file of its own")
            self.has_graph = True

    def close_element(self, element: Element) -> None:
        """Handle an end tag: store the text that was collected, or add a finished edge."""
        text = "".join(element.text or ()).strip()
        if element is self.open_content:
            self.open_content = None
            if element.parent and text and not element.is_extension:
                self._store_value(element, element.parent, text)
        elif self.open_content:  # Only yEd's <NodeLabel> has text here.
            node = element.ancestor("node") if text else None
            if node:
                node.values.setdefault("label", text)
        elif element.tag == "edge":
            source = self.stream.required_attribute(element, "source")
            target = self.stream.required_attribute(element, "target")
            attributes = self.defaults["edge"] | element.values
            self.network.add_link(source, target, attributes, directed=self._is_directed(element))

    def _store_value(self, element: Element, parent: Element, text: str) -> None:
        """Store the `text` of a <default> for its key, or of a <data> for its node or edge.

        The text is parsed as the key's declared type. An undeclared key raises `InputError`, and
        the text of any other element is ignored.
        """
        if element.tag == "default" and parent.tag == "key":
            key = self._parse_key(parent)
            for domain in _key_domains(parent):
                if domain in self.defaults:
                    self.defaults[domain][key.name] = parse_typed_value(text, key.type)
        elif element.tag == "data" and parent.tag in ("node", "edge"):
            key_id = self.stream.required_attribute(element, "key")
            declared = self.keys.get((parent.tag, key_id)) or self._find_key_in_any_domain(key_id)
            if not declared:
                raise self.stream.error(element, f"the key {key_id!r} is not declared")
            parent.values[declared.name] = parse_typed_value(text, declared.type)

    def _find_key_in_any_domain(self, key_id: str) -> _Key | None:
        """Return the first key with this id, or None. Some programs use a node's key for edges."""
        return next((key for (_, other_id), key in self.keys.items() if other_id == key_id), None)

    def _parse_key(self, key: Element) -> _Key:
        """Return the attribute name and type of a <key>. They default to its id and to "string"."""
        name = key.attributes.get("attr.name") or self.stream.required_attribute(key, "id")
        return _Key(name, key.attributes.get("attr.type", "string"))

    def _is_directed(self, edge: Element) -> bool:
        """Return whether an <edge> is directed, by its own attribute or by its graph's default.

        If neither is stated, it is undirected. An unknown value raises `InputError`.
        """
        graph = edge.ancestor("graph")
        default = graph.attributes.get("edgedefault", "undirected") if graph else "undirected"
        stated = edge.attributes.get("directed", default)
        if stated.lower() not in _IS_DIRECTED:
            raise self.stream.error(edge, f"{stated!r} does not say whether the edge is directed")
        return _IS_DIRECTED[stated.lower()]


def _key_domains(key: Element) -> list[str]:
    """Return the tags of the elements that a <key> is declared for, such as "node" and "edge"."""
    domain = key.attributes.get("for", "all")
    return ["node", "edge"] if domain == "all" else [domain]
