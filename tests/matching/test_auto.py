"""`auto` on networks as they come: long tails, parts, mirror images, and links of any form."""

import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import random_graph, shuffled
from scipy.spatial.distance import cdist

import vision_gm as vg
from pipelines.benchmarks.solvers import families


def counts(rates, rng):
    return rng.poisson(rates * rng.lognormal(0, 0.4, rates.shape)).astype(float)


def long_tailed(n, rng):
    return (rng.random((n, n)) < 4 / n) * rng.lognormal(1.2, 1.1, (n, n))


def test_counts_with_a_long_tail_in_other_units():
    rng = np.random.default_rng(5)
    rates = long_tailed(70, rng)
    a, (b, truth) = counts(rates, rng), shuffled(7 * counts(rates, rng))
    found = vg.match(a, b, method="auto")
    p = found.assignment
    assert np.mean(p == truth) > 0.9
    assert found.objective == pytest.approx(np.square(a - b[np.ix_(p, p)]).sum())
    assert np.array_equal(vg.match(a, b, method="auto").assignment, p)


@pytest.mark.parametrize("turned", [False, True])
def test_some_points_by_all_their_distances(turned):
    rng = np.random.default_rng(3)
    points = 300 * rng.random((60, 2))
    some = np.argsort(points[:, 0])[:15]
    moved = points[some] + rng.normal(0, 0.5, (15, 2))
    graphs = cdist(moved, moved), cdist(points, points)
    pairs = vg.match(*graphs[:: -1 if turned else 1], method="auto").pairs
    assert sorted(pair[:: -1 if turned else 1] for pair in pairs) == list(enumerate(some))


@pytest.mark.parametrize(
    ("shared", "dimensions", "unit", "known"), [(21, 2, 1, 0), (28, 3, 25.4, 0), (63, 2, 1, 2)]
)
def test_points_with_outliers_on_both_sides(shared, dimensions, unit, known):
    case = families.with_strays(shared, shared * 3 // 7, dimensions, 0.1, np.random.default_rng(0))
    seeds = list(enumerate(case.truth[:known]))
    found = vg.match(case.a, unit * case.b, method="auto", seeds=seeds)
    assert found.assignment[:shared].tolist() == case.truth[:shared].tolist()
    assert not found.note


@pytest.mark.parametrize("seed", range(4))
def test_few_points_get_the_least_objective_unless_outliers_rule_it(seed):
    a, b, truth, _ = families.with_strays(6, 2, 2, 0.1, np.random.default_rng(seed))
    assert vg.match(a, b, method="auto").assignment[:6].tolist() == truth[:6].tolist()
    a, b, *_ = families.with_strays(8, 0, 2, 10, np.random.default_rng(seed))
    assert vg.match(a, b, method="auto").objective == vg.match(a, b, method="exact").objective


def test_four_points_and_an_outlier_are_right_or_doubted():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(40):
        a, b, truth, _ = families.with_strays(4, 1, 3, 0.1, rng)
        with warnings.catch_warnings(action="ignore"):
            found = vg.match(a, b, method="auto")
        is_right = found.assignment[:4].tolist() == truth[:4].tolist()
        verdicts.append("right" if is_right else "doubted" if "no partner" in found.note else "")
    assert set(verdicts) == {"right", "doubted"}
    assert verdicts.count("right") >= 34


def test_three_points_and_an_outlier_are_never_wrong_in_silence():
    rng = np.random.default_rng(0)
    for _ in range(20):
        a, b, truth, _ = families.with_strays(3, 1, 2, 0.1, rng)
        with warnings.catch_warnings(action="ignore"):
            found = vg.match(a, b, method="auto")
        assert found.assignment[:3].tolist() == truth[:3].tolist() or "no partner" in found.note


@pytest.mark.parametrize("unit", [2, 1000])
def test_few_points_in_another_unit_are_not_doubted(unit):
    a, b, truth, _ = families.with_strays(6, 0, 2, 0.1, np.random.default_rng(0))
    found = vg.match(a, unit * b, method="auto")
    assert (found.assignment.tolist(), found.note) == (truth.tolist(), "")


def test_a_far_outlier_among_few_points_is_no_change_of_unit():
    shared = np.array([(0, 0), (31, 2), (9, 24), (40, 33), (18, 51)])
    a, b = (np.vstack([shared, outlier]) for outlier in ((22, 15), (150, 170)))
    found = vg.match(cdist(a, a), cdist(b[::-1], b[::-1]), method="auto")
    assert found.assignment.tolist() == [5, 4, 3, 2, 1, 0]


@pytest.mark.parametrize("kind", ["copy", "turned", "directed", "with links missing"])
def test_a_part_among_candidates_keeps_every_link(kind):
    rng = np.random.default_rng(1)
    part, whole, truth, cost = families.among_candidates(1100, 50, 0.15, rng)
    if kind == "directed":
        whole = whole * (rng.random(whole.shape) < 0.8)
        part = whole[np.ix_(truth, truth)]
    if kind == "with links missing":
        part = families.thinned(part, 0.1, rng).a
    if kind == "turned":
        found = vg.match(whole, part, cost.T, method="auto", seeds={truth[7]: 7})
        partners = np.argsort(found.assignment)[-50:]
    else:
        found = vg.match(part, whole, cost, method="auto", seeds={7: truth[7]})
        partners = found.assignment
    assert "chance" not in found.note
    assert (whole[np.ix_(partners, partners)] >= part).all()
    assert (partners[7], cost[np.arange(50), partners].max()) == (truth[7], 0)


def test_a_mirror_image_and_unrelated_graphs_are_doubted():
    rng = np.random.default_rng(0)
    within, across = long_tailed(35, rng), long_tailed(35, rng) / 2
    rates = np.block([[within, across], [across, within]])
    with pytest.warns(UserWarning, match="doubtful.*mirror image"):
        vg.match(counts(rates, rng), counts(rates, rng), method="auto")
    with pytest.warns(UserWarning, match="little better than chance"):
        vg.match(random_graph(60, 0, 0.15), random_graph(60, 1, 0.15), method="auto")


@settings(max_examples=15)
@given(
    st.lists(st.tuples(*[st.sampled_from("abcde")] * 2, st.integers(1, 4)), min_size=1),
    st.booleans(),
)
def test_a_table_is_its_own_multigraph(rows, directed):
    rows = [("x", "y", 1), *rows]
    graph = (nx.MultiDiGraph if directed else nx.MultiGraph)()
    graph.add_weighted_edges_from(rows)
    with warnings.catch_warnings(action="ignore"):
        table = pd.DataFrame(rows, columns=["source", "target", "weight"])
        assert vg.match(table, graph, method="auto").objective == 0


def chain(names, **attributes):
    graph = nx.Graph()
    for k in range(len(names) - 1):
        graph.add_edge(*names[k : k + 2], **{key: values[k] for key, values in attributes.items()})
    return graph


def test_weights_under_another_name():
    a, b = chain("abcd", length=[1, 5, 9]), chain("DCBA", length=[9, 5, 1])
    with pytest.warns(UserWarning, match="'length' gives the weights"):
        assert vg.match(a, b, method="auto").pairs[0] == ("a", "A")
    a, b = (
        chain("abcd", length=[1, 5, 9], toll=[3, 2, 1]),
        chain("ABCD", length=[1, 5, 9], toll=[1, 2, 3]),
    )
    assert vg.match(a, b, method="auto", weight="toll").pairs[0] == ("a", "D")
    with pytest.raises(vg.InputError, match="nothing called 'price'; they have 'length'"):
        vg.match(a, b, weight="price")


def test_types_of_link_as_a_column_or_as_a_list():
    kinds = ["gap", "gap", "chemical"]
    a, b = nx.to_pandas_edgelist(chain("abcd", type=kinds)), chain("DCBA", type=kinds[::-1])
    assert vg.match(a, b, method="auto").pairs[0] == ("a", "A")
    layers = [chain("abc"), chain("cd")], [chain("CBA"), chain("DC")]
    assert dict(vg.match(*layers, method="auto").pairs) == dict(zip("abcd", "ABCD", strict=True))
    assert vg.match(a.assign(type="Undirected"), chain("ABCD"), method="path").objective == 0


@pytest.mark.parametrize("form", ["graphml", "gexf", "gml", "pajek", "edgelist"])
def test_files_that_networkx_writes(tmp_path, run, form):
    for name, graph in (
        ("a", chain("abcd", km=[1.0, 5.0, 9.0])),
        ("b", chain("DCBA", km=[9.0, 5.0, 1.0])),
    ):
        if form == "pajek":  # which has only one number for a link
            nx.set_edge_attributes(graph, nx.get_edge_attributes(graph, "km"), "weight")
        with warnings.catch_warnings(action="ignore"):
            getattr(nx, f"write_{form}")(graph, tmp_path / f"{name}.{form}")
    files = [tmp_path / f"{name}.{form}" for name in "ab"]
    status, result, _ = run(
        "match", *files, "--weight", "weight" if form == "pajek" else "km", "--json"
    )
    assert (status, result["objective"], result["pairs"][0]) == (0, 0, ["a", "A"])
    files[0].write_text(files[0].read_text()[:-22] + '[<"' if form != "pajek" else "*Vertices x")
    assert run("match", *files)[0] == 2


def test_an_edge_list_is_directed_beside_a_directed_file(tmp_path, run):
    graph = nx.gnm_random_graph(9, 20, seed=1, directed=True)
    nx.write_graphml(graph, tmp_path / "a.graphml")
    nx.to_pandas_edgelist(graph).to_csv(tmp_path / "b.csv", index=False)
    assert run("match", tmp_path / "a.graphml", tmp_path / "b.csv", "--json")[1]["objective"] == 0
