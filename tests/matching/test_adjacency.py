"""Weights, types and directions are read as their source means them, or the graph is refused."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import graph_in, random_graph, shuffled
from scipy import sparse

import vision_gm as vg
from vision_gm.matching.adjacency import LinkOptions
from vision_gm.matching.named_graphs import as_named_pair

pytestmark = pytest.mark.filterwarnings("ignore::vision_gm.errors.Notice")

CHAIN = {"source": [0, 1, 2, 3], "target": [1, 2, 3, 4]}
WRITERS = {
    "csv": lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path, index=False),
    "dictionaries": nx.write_edgelist,
    "graphml": nx.write_graphml,
    "gml": nx.write_gml,
}


@pytest.fixture(params=["frame", "networkx", *WRITERS])
def read(request, tmp_path):
    """Read a chain with these columns, in each form that a table of links can take."""

    def chain(columns, **options):
        graph = nx.path_graph(5)
        for name, values in columns.items():
            given = {(k, k + 1): value for k, value in enumerate(values) if value is not None}
            nx.set_edge_attributes(graph, given, name)
        if request.param in WRITERS:
            WRITERS[request.param](graph, tmp_path / "g")
            return graph_in(tmp_path / "g", LinkOptions(**options))
        source = graph if request.param == "networkx" else pd.DataFrame(CHAIN | columns)
        return as_named_pair(source, source, LinkOptions(**options))[0]

    return chain


@pytest.mark.parametrize(
    ("columns", "options", "weights"),
    [
        ({"synapses": [4, 2, 9, 3], "region": list("abab")}, {}, [4, 2, 9, 3]),
        ({"synapses": [4, 2, 9, 3], "checked": [0, 1, 1, 0]}, {}, [4, 2, 9, 3]),
        ({"km": ["4", "2.5", "9", "3"]}, {}, [4, 2.5, 9, 3]),
        ({"km": [4, 2, 9, 3], "Weight": [1, 0, 1, 5]}, {}, [1, 0, 1, 5]),
        ({"km": [4, 2, 9, 3], "cost": [5, 6, 8, 7]}, {"weight": "Cost"}, [5, 6, 8, 7]),
        ({"km": [4, None, 9, 3]}, {"weight": "none"}, [1, 1, 1, 1]),
        ({"checked": [True, False, True, True]}, {"weight": "none"}, [1, 1, 1, 1]),
    ],
)
def test_clear_weights_are_used(read, columns, options, weights):
    assert read(columns, **options).matrix.diagonal(1).tolist() == weights


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"km": [4, 2, 9, 3], "cost": [5, 6, 8, 7]}, "unclear.*('km', 'cost'|'cost', 'km')"),
        ({"important": [0, 1, 1, 0]}, "unclear.*'important'"),
        ({"time": [12, 5, 30, 7]}, "unclear.*'time'"),
        ({"km": [None, 2, 9, 3]}, "'km' is missing"),
        ({"weight": [4, 2, None, 3]}, "'weight' is missing"),
    ],
)
def test_unclear_or_missing_weights_are_refused(read, columns, cause):
    with pytest.raises(vg.InputError, match=cause):
        read(columns)


@pytest.mark.parametrize("name", ["type", "edge_type", "Kind", "interaction"])
def test_types_of_link_are_kept_apart(read, name):
    graph = read({name: ["gap", "chem", "Gap", "chem"]})
    assert [layer.diagonal(1).tolist() for layer in graph.matrix] == [[0, 1, 0, 1], [1, 0, 1, 0]]


def test_types_of_link_are_added_up_only_on_request():
    plain, typed = pd.DataFrame(CHAIN), pd.DataFrame(CHAIN | {"type": list("ggcc")})
    parallel = pd.concat([plain.assign(synapse="gap"), plain.assign(synapse="chemical")])
    for a, b, options, cause in (
        (typed, typed, {"method": "faq"}, "cannot tell the types"),
        (typed, plain, {}, "share no type"),
        (parallel, parallel, {}, "differ in 'synapse'"),
    ):
        with pytest.raises(vg.InputError, match=cause):
            vg.match(a, b, **options)
        assert vg.match(a, b, link_type="none", **options).objective == 0
    assert vg.match(parallel, parallel, link_type="synapse").objective == 0
    assert vg.match(typed, typed.assign(type="g")).objective > 0


def test_a_named_weight_may_be_in_one_graph_if_the_other_leaves_no_choice():
    a = pd.DataFrame(CHAIN | {"km": [4, 2, 9, 3], "cost": [5, 6, 8, 7]})
    b = pd.DataFrame(CHAIN | {"weight": [4, 2, 9, 3]})
    assert vg.match(a, b, weight="km").objective == 0
    with pytest.raises(vg.InputError, match="unclear"):
        vg.match(a, b.assign(length=[1, 5, 2, 7]), weight="km")
    with pytest.raises(vg.InputError, match="nothing called 'miles'"):
        vg.match(a, b, weight="miles")


@pytest.mark.parametrize(
    ("top", "rest", "directed"),
    [
        ("# Directed graph (each unordered pair of nodes is saved once)", "", True),
        ("% asym unweighted", "", True),
        ("# directed: true\nsource target", "", True),
        ("Source Target Type", "Directed", True),
        ("source target directed", "TRUE", True),
        ("source target directed", "0", False),
        ("# Undirected graph", "", False),
        ("# directed=False", "", False),
        ("# not directed", "", False),
        ("% sym unweighted", "", False),
        ("", "", False),
    ],
)
def test_a_stated_direction_is_obeyed(tmp_path, top, rest, directed):
    (path := tmp_path / "g").write_text(top + "".join(f"\n{k} {k + 1} {rest}" for k in range(6)))
    assert graph_in(path).matrix.sum() == (6 if directed else 12)
    assert graph_in(path, LinkOptions(directed=False)).matrix.sum() == 12


def test_links_that_are_listed_in_both_directions():
    counted = pd.DataFrame({"source": [0, 1, 1, 2], "target": [1, 0, 2, 3], "weight": [5, 2, 1, 1]})
    assert as_named_pair(counted, counted, LinkOptions())[0].matrix.sum() == 9
    bare = counted[["source", "target"]]
    with pytest.raises(vg.InputError, match="--directed or --undirected"):
        vg.match(bare, bare)
    assert vg.match(bare, bare, directed=True).objective == 0
    for kind in (nx.MultiGraph, nx.DiGraph):  # The other graph settles it.
        assert vg.match(bare, kind(bare.to_numpy().tolist())).objective == 0


@given(st.integers(0, 99), st.sampled_from([np.triu, np.tril, sparse.triu, lambda whole: whole]))
def test_a_full_triangle_is_half_of_a_symmetric_matrix(seed, half):
    whole = random_graph(7, seed, 1.0) + np.eye(7)
    other, truth = shuffled(whole)
    found = vg.match(np.tril(whole), half(other))
    assert (found.objective, found.assignment.tolist()) == (0, truth.tolist())


def test_two_sparse_triangles_are_ambiguous():
    whole = random_graph(12, 0, 0.4)
    other, truth = shuffled(whole)
    with pytest.raises(vg.InputError, match="one triangle"):
        vg.match(np.triu(whole), np.triu(other))
    found = vg.match(np.triu(whole), np.triu(other), directed=False)
    assert found.assignment.tolist() == truth.tolist()
    assert vg.match(np.triu(whole), np.tril(whole), directed=True).objective > 0
    assert vg.match(np.triu(whole), shuffled(np.triu(whole))[0]).objective == 0


def test_costs_must_name_the_nodes_of_an_edge_list(tmp_path, run):
    (tmp_path / "g").write_text("from,to\nRome,Oslo\nOslo,Bern\n")
    np.savetxt(tmp_path / "cost", 1 - np.eye(3))
    status, _, message = run("match", tmp_path / "g", tmp_path / "g", "--cost", tmp_path / "cost")
    assert (status, "names no nodes" in message) == (2, True)


def test_a_stray_repeat_in_a_long_list_is_no_direction(tmp_path):
    np.savetxt(path := tmp_path / "g.edges", [*((k, k + 1) for k in range(1500)), (8, 7)], "%d")
    graph = graph_in(path)[0]
    assert graph[3, 2] == graph[2, 3] == 1
