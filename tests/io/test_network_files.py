"""Pajek, GML, GraphML and GEXF are read as their specifications mean them, or refused by name."""

import gzip

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import graph_in

import vision_gm as vg
from vision_gm.io.graphs.graph_files import read_graph
from vision_gm.io.graphs.networks import gml
from vision_gm.matching.adjacency import LinkOptions

pytestmark = pytest.mark.filterwarnings("ignore::vision_gm.errors.Notice")

# An arc of weight 5 from a to b, an edge of weight 1 between b and c, and d alone.
MIXED = [[0, 5, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0]]
VERTICES = '*Vertices 4\n2 \'b\'\n1 "a" 0.1 0.2 box ic Red\n3 "&#99;"\n4 d\n'
GML_NODES = " ".join(f'node [ id {k} label "{name}" ]' for k, name in enumerate("abcd"))
XML_NODES = "".join(f'<node id="{name}"/>' for name in "abcd")
WEIGHT_KEY = '<key id="w" for="edge" attr.name="Weight" attr.type="double">{}</key>'


def graphml(body, keys="", usual="undirected"):
    return f'<graphml>{keys}<graph edgedefault="{usual}">{body}</graph></graphml>'


def gexf(edges, nodes=XML_NODES, top="", root="<gexf>"):
    return f"{root}<graph>{top}<nodes>{nodes}</nodes><edges>{edges}</edges></graph></gexf>"


GEXF_EDGES = '<edge source="a" target="b" type="directed" weight="5"/><edge source="c" target="b"/>'
SAME_GRAPH = {
    "Pajek": VERTICES + "*Arcs\n1 2 5 c Blue\n*Edges\n2 3 c Red w 4\n",
    "Pajek, lists": f"% remark\n*Network n\n{VERTICES}*arcslist\n1 2 2 2 2 -2\n4\n\n"
    "*edgeslist\n3 2\x1a",
    "Pajek, matrix": VERTICES + "*Matrix\n0 5 0\n0 0 0 1 0\n0 1 0 0\n0 0 0 0\n",
    "Pajek, from 0": "*vertices 4\n0 a\n1 b\n2 c\n3 d\n*arcs\n0 1 5e0\n*edges\n1 2 [1-3, 7]",
    "Pajek, project": f"*Network n\n{VERTICES}*Arcs\n1 2 5\n*Edges\n2 3\n"
    "*Partition p\n*Vertices 4\n1\n1\n2\n2",
    "Pajek, long remark": "% remark\n" * 1000 + VERTICES + "*Arcs 1\n01 02 5\n*Edges 1\n2 3 # x",
    "GML": f"""Creator "x" graph [ # remark [
        edge [ source 0 target 1 weight 50e-01 ] {GML_NODES} directed 1
        edge [ source 1 target 2 directed 0 weight 1 graphics [ width 3 ] ] ]""",
    "GML, Cytoscape": f"""graph\n[ {GML_NODES} edge [ root_index -7 source 1 target 2 value 1 ]
        edge [ root_index -9 source 0 target 1 directed 1 label "two\nlines ]" value 5 ] ]""",
    "GraphML": graphml(
        f'<edge source="a" target="b" directed="true"/>{XML_NODES}'
        '<edge source="b" target="c" sourceport="p"><data key="w"> 1E0 </data></edge>',
        WEIGHT_KEY.format("<default>0x1.4p+2</default>"),
    ),
    "GraphML, nested": graphml(
        '<node id="a"><graph edgedefault="undirected"><node id="b"/><node id="c"/>'
        '<edge source="b" target="c"><data key="w">1</data></edge></graph></node><node id="d"/>'
        '<edge source="a" target="b"><data key="w">5</data></edge>',
        WEIGHT_KEY.format(""),
        "directed",
    ),
    "GraphML, Cytoscape": graphml(
        '<data key="name">net</data>'
        + "".join(
            f'<node id="{k}"><data key="name">{n}</data></node>' for k, n in enumerate("abcd")
        )
        + '<edge source="0" target="1"><data key="SUID">71</data><data key="n">5</data></edge>'
        '<edge source="1" target="2" directed="false"><data key="name">b (pp) c</data>'
        '<data key="n">1</data></edge>',
        "".join(
            f'<key id="name" for="{kind}" attr.name="name"/>' for kind in ("graph", "node", "edge")
        )
        + '<key id="SUID" for="edge" attr.name="SUID" attr.type="long"/>'
        '<key id="n" for="edge" attr.name="count" attr.type="int"/>',
        "directed",
    ),
    "GraphML, yEd": graphml(
        "".join(
            f'<node id="n{k}"><data key="g"><y:ShapeNode><y:NodeLabel>{name}<y:LabelModel/>'
            "</y:NodeLabel><node/></y:ShapeNode></data></node>"
            for k, name in enumerate("abcd")
        )
        + '<edge source="n0" target="n1" directed="1"/>' * 5
        + '<edge source="n1" target="n2"/>',
        '<key id="g" for="node" yfiles.type="nodegraphics"/>',
    ),
    **{
        f"GEXF {version}": gexf(
            GEXF_EDGES, root=f'<gexf xmlns="http://{version}"><meta><x/></meta>'
        )
        for version in ("www.gexf.net/1.1draft", "www.gexf.net/1.3", "gexf.net/1.3")
    },
    "GEXF, attributes": gexf(
        '<edge source="7" target="8" type="directed"/><edge source="8" target="9" type="mutual">'
        '<attvalues><attvalue for="0" value="1"/></attvalues><viz:color r="1"/></edge>',
        '<node id="7" label="a"><nodes><node id="8" label="b"/></nodes></node>'
        '<node id="9" label="c" pid="7"/><node id="6" label="d"/>',
        '<attributes class="edge"><attribute id="0" title="calls" type="integer">'
        "<default>5</default></attribute></attributes>",
    ),
}


@pytest.fixture
def read(tmp_path):
    def from_text(content, **options):
        (tmp_path / "g").write_bytes(content.encode() if isinstance(content, str) else content)
        return graph_in(tmp_path / "g", **options)

    return from_text


@pytest.mark.parametrize("form", SAME_GRAPH)
def test_every_form_gives_the_same_graph(read, form):
    text = SAME_GRAPH[form]
    windows = text.replace("\n", "\r\n")
    saved = (windows.encode("utf-8-sig"), windows.encode("utf-16"), gzip.compress(text.encode()))
    for content in (text, text.replace("\n", "\r"), *saved):
        graph = read(content)
        assert (graph.rows, graph.matrix.toarray().tolist()) == (list("abcd"), MIXED)


@pytest.mark.parametrize("form", ["graphml", "gexf", "gml", "pajek"])
@given(
    links=st.lists(
        st.tuples(*[st.integers(0, 4)] * 2, st.sampled_from([1, -2.5, 1e-7])), max_size=8
    ),
    directed=st.booleans(),
)
def test_what_networkx_writes_comes_back(tmp_path, form, links, directed):
    names, graph = (
        ["a b", "Łódź", "x&y", "<7>", "e"],
        nx.MultiDiGraph() if directed else nx.MultiGraph(),
    )
    graph.add_nodes_from(names)
    graph.add_weighted_edges_from((names[i], names[j], float(w)) for i, j, w in links)
    getattr(nx, f"write_{form}")(graph, tmp_path / "g")
    found = graph_in(tmp_path / "g")
    assert found.rows == names
    assert found.matrix.toarray() == pytest.approx(nx.to_numpy_array(graph))


@given(st.integers(1, 9))
def test_gml_does_not_depend_on_where_its_chunks_end(read, monkeypatch, size):
    monkeypatch.setattr(gml, "_CHUNK", size)
    for form in ("GML", "GML, Cytoscape"):
        assert read(SAME_GRAPH[form]).matrix.toarray().tolist() == MIXED


def test_pajek_vertices_are_known_by_number_without_lines_or_with_repeated_labels(read):
    for lines in ("", '1 "x"\n3 "x"\n'):
        graph = read(f"*Vertices 3\n{lines}*Arcs\n3 1\n3 1 2")
        assert (graph.rows, graph.matrix[2, 0], graph.matrix.sum()) == ([1, 2, 3], 3, 3)


def test_pajek_with_two_modes(read):
    graph = read("*Vertices 3 1\n*Matrix\n2 7")
    assert graph.matrix.toarray().tolist() == [[0, 2, 7], [2, 0, 0], [7, 0, 0]]


def test_relations_and_kinds_are_types_of_link(read):
    kinds = '<edge source="a" target="b" kind="{}"/>'
    for text in (
        '*Vertices 2\n*Arcs :2 "likes"\n*Edgeslist :1 "helps"\n1 2\n*Edges\n2: 1 2\n2: 1 2',
        gexf("".join(map(kinds.format, ("likes", "helps", "likes")))),
    ):
        graph = read(text)
        assert (graph.types, [layer.sum() for layer in graph.matrix]) == (
            ["helps", "likes"],
            [2, 4],
        )


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Я"), ("Shift_JIS", "京"), ("latin1", "Ã©")]
)
def test_a_declared_encoding_is_used(read, encoding, name):
    text = f'<?xml version="1.0" encoding="{encoding}"?>' + graphml(f'<node id="{name}"/>')
    assert read(text.encode(encoding)).rows == [name]


def test_an_encoding_is_named_by_the_user_or_specified_by_the_format(read):
    pajek = '*Vertices 1\n1 "Zoë"\n*Arcs\n1 1'.encode("cp1252")
    with pytest.raises(vg.InputError, match="--encoding"):
        read(pajek)
    assert read(pajek, encoding="cp1252").rows == ["Zoë"]
    for encoding in ("latin_1", "utf-8"):
        assert read('graph [ node [ id 0 label "Zoë" ] ]'.encode(encoding)).rows == ["Zoë"]


TWICE = '<attvalue for="weight" value="1" start="1"/><attvalue for="weight" value="2" start="2"/>'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (VERTICES + "*Events\nTI 1", r"line 6: the section \*Events is not read"),
        (VERTICES + "*Arcs\n1 2\n" + VERTICES, "a second network"),
        (VERTICES + "*Arcs\n1 5", "5 is not one of the 4 vertices"),
        (VERTICES + "*Arcs\n1 2 1,5", "'1,5' is not a number"),
        (VERTICES + "*Arcs\n1", "needs two vertices"),
        (VERTICES + "*Matrix\n0 1 0 0", "4 values, and needs 4 x 4"),
        ("*Vertices 3\n1\n1\n2", "not the number of a further vertex"),
        (f"graph [ {GML_NODES}", "truncated"),
        (f"graph [ {GML_NODES} ] graph [ ]", "a second graph"),
        (f"graph [ {GML_NODES} {GML_NODES} ]", "two nodes have the id 0"),
        (f"graph [ {GML_NODES} edge [ source 0 target 9 ] ]", "9, which is no node's id"),
        (f"graph [ {GML_NODES} edge [ source 0 target 1 weight NaN ] ]", "is missing"),
        ("graph [ node [ id 0 graph [ node [ id 1 ] ] ] ]", "a nested graph is not read"),
        (graphml(XML_NODES + "<hyperedge/>"), "<hyperedge> is not read"),
        (graphml("<locator/>"), "<locator> is not read"),
        (graphml(XML_NODES + "</graph><graph>"), "a second graph"),
        (graphml(XML_NODES)[:-12], "truncated"),
        (graphml('<node id="a"><data key="k">1</data></node>'), "'k' is not declared"),
        ('<!DOCTYPE g [<!ENTITY more SYSTEM "more.xml">]>' + graphml("&more;"), "external entity"),
        ('<?xml version="1.0" encoding="klingon"?>' + graphml(XML_NODES), "klingon"),
        (
            gexf(f'<edge source="a" target="b"><attvalues>{TWICE}</attvalues></edge>'),
            "not one number",
        ),
        (gexf('<edge source="a"/>'), "<edge> has no target"),
    ],
)
def test_what_is_not_read_is_refused_by_name(read, text, cause):
    with pytest.raises(vg.InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("form", "remark"), [("GraphML, nested", "nodes within nodes"), ("Pajek, from 0", "over time")]
)
def test_what_a_graph_cannot_show_is_said(read, form, remark):
    with pytest.warns(UserWarning, match=remark):
        read(SAME_GRAPH[form])


@pytest.mark.parametrize(
    ("opening", "entry"),
    [
        ("*Vertices 99999999999\n", "{0}\n"),
        ("graph [", " edge [ source {0} target 0 ]"),
        ("<graphml><graph>", '<node id="{0}"/>'),
        ("<gexf><graph><edges>", '<edge source="{0}" target="0"/>'),
    ],
)
def test_too_large_a_network_is_refused_before_its_end(read, opening, entry):
    text = opening + "".join(map(entry.format, range(20_000))) + "<< damaged ]]"
    with pytest.raises(vg.InputError, match="over the limit of 50"):
        read(text, max_nodes=50)


def test_seeds_and_costs_may_use_names_or_ids(tmp_path, run):
    path, seeds, cost = tmp_path / "g", tmp_path / "seeds.csv", tmp_path / "cost.csv"
    keys = '<key id="n" attr.name="name"/><key id="l" attr.name="Label"/>'
    node = '<node id="n{0}"><data key="n">{1}</data><data key="l">{1}!</data></node>'
    path.write_text(graphml("".join(node.format(*each) for each in enumerate("ab")), keys))
    for row in ("a,b", "n0,n1", "a!,n1"):
        seeds.write_text(row)
        assert run("match", path, path, "--seeds", seeds, "--json")[1]["pairs"][0] == ["a", "b"]
    cost.write_text(",n1,n0\nn0,0,1\nn1,1,0\n")
    assert run("match", path, path, "--cost", cost, "--json")[1]["pairs"][0] == ["a", "b"]


def test_labels_that_are_other_nodes_ids_name_nothing(read, tmp_path):
    nodes = "".join(f'<node id="{k}" label="{k + 1}"/>' for k in range(3))
    with pytest.warns(UserWarning, match="one node's label is another node's id"):
        assert read(gexf('<edge source="0" target="1"/>', nodes)).rows == ["0", "1", "2"]
    assert read('graph [ node [ id 0 label "1" ] node [ id 1 label "2" ] ]').rows == ["1", "2"]
    assert read_graph(tmp_path / "g").aliases == {}


def test_gml_as_gephi_writes_it(read):
    """It quotes no ids, escapes no quotation marks, and quotes numbers that are attributes."""
    ids = ["North Gate", "#2 [old]", 'The "Mill"', "edge"]
    nodes = "".join(
        f'  node\n  [\n    id {name}\n    label "{name}"\n    Area(km²)/% "3"\n'
        '    graphics\n    [\n      x 1.0\n      fill "#000000"\n    ]\n  ]\n'
        for name in ids
    )
    edges = "".join(
        f'  edge\n  [\n    id {k}\n    source {ids[k]}\n    target {ids[k + 1]}\n    label "a\nb"\n'
        f'    value {weight}\n    directed {1 - k}\n    km "{k + 7}"\n  ]\n'
        for k, weight in enumerate(("5.0", "1.0"))
    )
    text = f'graph\n[\n  Creator "Gephi"\n  directed 1\n{nodes}{edges}]\n'
    for content in (text, text.replace("\n", "\r\n")):
        graph = read(content)
        assert (graph.rows, graph.matrix.toarray().tolist()) == (ids, MIXED)
    assert np.max(read(text, how=LinkOptions(weight="KM")).matrix) == 8
