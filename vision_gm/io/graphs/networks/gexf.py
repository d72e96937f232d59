"""Read GEXF of any version into a `Network`, after the "GEXF Primer" of the Gephi Consortium.

An <attribute> is declared for nodes or for edges, perhaps with a <default>, and an <attvalue> gives
it to a node or an edge. An edge has its weight, type and kind as XML attributes.
"""

from typing import Any, TextIO

from vision_gm.io.graphs.networks.network import DYNAMIC_NOTE, NESTED_NOTE, Network, number_or_text
from vision_gm.io.graphs.networks.xml_stream import Element, XmlStream, parse_typed_value

_KNOWN_TAGS = {
    "gexf", "graph", "attributes", "attribute", "default", "options", "nodes", "node", "edges",
    "edge", "attvalues", "attvalue", "spells", "spell", "slices", "slice", "parents", "parent",
}  # fmt: skip
# These belong to the extension viz, but some programs leave its prefix out.
_DRAWING_TAGS = {"color", "position", "size", "shape", "thickness"}
_TIME_ATTRIBUTES = {"start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals"}
_DIRECTIONS = ("directed", "undirected", "mutual")


def read_gexf(text: TextIO, network: Network) -> None:
    """Add the nodes and edges of a GEXF text to `network`, ignoring its metadata and drawing."""
    network.weight_defaults_to_one = True
    stream = XmlStream(text, network.path, "GEXF")
    reader = _GexfReader(stream, network)
    for element, opens in stream.elements():
        if element.is_extension or element.tag == "meta" or element.ancestor("meta"):
            continue
        if opens:
            reader.open_element(element)
        else:
            reader.close_element(element)


class _GexfReader:
    """Fills a network from the GEXF elements that it is given in the order of the file."""

    def __init__(self, stream: XmlStream, network: Network) -> None:
        """Prepare to add the nodes and edges of the GEXF `stream` to `network`."""
        self.stream = stream
        self.network = network
        self.declarations: dict[tuple[str, str], Element] = {}  # each <attribute>, by class and id
        self.defaults: dict[str, dict[str, Any]] = {"node": {}, "edge": {}}
        self.default_direction: str | None = None  # None until the <graph> opens

    def open_element(self, element: Element) -> None:
        """Handle a start tag: declare an attribute, add a node, or store an attribute's value.

        An unknown tag or a second graph raises `InputError`. Times and nested nodes are only noted.
        """
        tag, attributes = element.tag, element.attributes
        if tag not in _KNOWN_TAGS and tag not in _DRAWING_TAGS:
            raise self.stream.error(element, f"<{tag}> is not read")
        if not _TIME_ATTRIBUTES.isdisjoint(attributes):
            self.network.notes.add(DYNAMIC_NOTE)
        if tag == "graph":
            if self.default_direction:
                raise self.stream.error(element, "a second graph; save each in a file of its own")
            self.default_direction = attributes.get("defaultedgetype", "undirected").lower()
        elif tag == "attribute":
            attribute_id = self.stream.required_attribute(element, "id")
            self.declarations[_attribute_class(element), attribute_id] = element
        elif tag == "default":
            element.text = []
        elif tag == "node":
            self.network.add_node(self.stream.required_attribute(element, "id"), element.values)
            if "pid" in attributes or element.ancestor("node"):
                self.network.notes.add(NESTED_NOTE)
        elif tag == "parent":
            self.network.notes.add(NESTED_NOTE)
        elif tag == "attvalue":
            owner = element.ancestor("node", "edge")
            if owner:
                self._store_value(element, owner)

    def close_element(self, element: Element) -> None:
        """Handle an end tag: store a default value, complete a node's values, or add an edge."""
        if element.tag == "default" and element.parent:
            text = "".join(element.text or ()).strip()
            attribute_class = _attribute_class(element.parent)
            if text and attribute_class in self.defaults:
                title, value = _parse_value(element.parent, text)
                self.defaults[attribute_class][title] = value
        elif element.tag == "node":
            fallbacks = dict(self.defaults["node"])
            if "label" in element.attributes:
                fallbacks["label"] = element.attributes["label"]
            for title, value in fallbacks.items():
                element.values.setdefault(title, value)
        elif element.tag == "edge":
            self._add_edge(element)

    def _store_value(self, attvalue: Element, owner: Element) -> None:
        """Store an <attvalue> in its node or edge. Values that change over time become a list.

        A blank value is ignored, and an undeclared attribute other than "weight" raises
        `InputError`.
        """
        name = attvalue.attributes.get("for") or self.stream.required_attribute(attvalue, "id")
        text = self.stream.required_attribute(attvalue, "value")
        if declaration := self.declarations.get((owner.tag, name)):
            title, value = _parse_value(declaration, text)
        elif name == "weight":  # Gephi does not always declare a weight that changes over time.
            title, value = name, number_or_text(text)
        else:
            raise self.stream.error(attvalue, f"the attribute {name!r} is not declared")
        if text.strip():
            earlier = owner.values.get(title, value)
            owner.values[title] = value if earlier == value else [earlier, value]

    def _add_edge(self, edge: Element) -> None:
        """Add a finished <edge> to the network, with its weight, type of link and direction.

        Attributes that it lacks take their declared defaults. Its own XML weight overrules an
        <attvalue>, and a "mutual" edge is undirected.
        """
        source = self.stream.required_attribute(edge, "source")
        target = self.stream.required_attribute(edge, "target")
        values = self.defaults["edge"] | edge.values
        if "weight" in edge.attributes:
            weight = number_or_text(edge.attributes["weight"])
            values["weight"] = weight
            if edge.values.get("weight", weight) != weight:
                self.network.notes.add("gives edges two weights; that of the <edge> is used")
        if "kind" in edge.attributes:
            values.setdefault("type", edge.attributes["kind"])
        direction = self.default_direction
        stated_type = edge.attributes.get("type", "")
        if stated_type.lower() in _DIRECTIONS:
            direction = stated_type.lower()
        elif stated_type:  # networkx puts the type of link there.
            values["type"] = stated_type
        self.network.add_link(source, target, values, directed=direction == "directed")


def _attribute_class(declaration: Element) -> str:
    """Return "node" or "edge": what an <attribute> is declared for. The default is "node"."""
    return declaration.parent.attributes.get("class", "node") if declaration.parent else "node"


def _parse_value(declaration: Element, text: str) -> tuple[str, Any]:
    """Return the title of a declared <attribute>, and `text` as a value of the declared type.

    The title defaults to the id, and "Weight" in any case becomes "weight". All numeric types give
    a float, and anything else stays text.
    """
    title = declaration.attributes.get("title") or declaration.attributes.get("id", "")
    if title.lower() == "weight":
        title = "weight"
    return title, parse_typed_value(text, declaration.attributes.get("type", "string"))
