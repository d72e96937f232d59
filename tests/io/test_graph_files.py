"""One graph, as each program writes it, is read as that graph."""

import gzip

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import graph_in
from scipy import io, sparse

import vision_gm as vg
from vision_gm.io.graphs.graph_files import read_costs, read_graph
from vision_gm.matching.problem import to_dense

pytestmark = pytest.mark.filterwarnings("ignore::vision_gm.errors.Notice")

LINKS = [(0, 1, 5), (0, 3, 2), (1, 2, 7), (1, 5, 1), (2, 3, 4), (3, 4, 9), (4, 5, 3), (5, 6, 8)]
NAMINGS = {
    "numbers": lambda k: k,
    "from 1": lambda k: k + 1,
    "genes": lambda k: f"gene{k}",
    "words": ["Oslo", "Rome", "Łódź", "Bern", "Kyiv", "Nice", "Graz"].__getitem__,
    "long ids": lambda k: 10**20 + k,
}


def frame(links):
    return pd.DataFrame(links, columns=["source", "target", "weight"], dtype=object)


def graph(links):
    return nx.Graph((i, j, {"colour": "red", "weight": np.float64(w)}) for i, j, w in links)


def lines(top, row):
    def write(links, path):
        rows = (row.format(*link, k=k) for k, link in enumerate(links, 1))
        path.write_text("\n".join([top, *rows]), "utf-8")

    return write


WRITERS = {
    "pandas": lambda links, path: frame(links).to_csv(path),
    "pandas, no header": lambda links, path: frame(links).to_csv(path, header=False),
    "pandas, no names": lambda links, path: pd.DataFrame(links, dtype=object).to_csv(path),
    "pandas, reordered": lambda links, path: frame(links).iloc[::-1, ::-1].to_csv(path, sep="\t"),
    "pandas, matrix": lambda links, path: nx.to_pandas_adjacency(graph(links)).to_csv(path),
    "write.csv": lines('"","V1","V2","V3"', '"{k}","{0}","{1}",{2}'),
    "write.csv2": lines('"";"from";"to";"weight"', '"{k}";"{0}";"{1}";{2},0'),
    "write.table": lines('"from" "to" "weight"', '"{k}" "{0}" "{1}" {2}'),
    "gephi": lines("Source,Target,Type,Id,Label,timeset,Weight", "{0},{1},Undirected,{k},,,{2}.0"),
    "networkx": lambda links, path: nx.write_edgelist(graph(links), path),
    "networkx, commas": lambda links, path: nx.write_edgelist(graph(links), path, delimiter=","),
    "networkx, weighted": lambda links, path: nx.write_weighted_edgelist(graph(links), path),
    "snap": lines("# A graph\n# Nodes: 7 Edges: 8\n# FromNodeId\tToNodeId", "{0}\t{1}\t{2}"),
    "konect": lines("% sym weighted\n% 8 7 7", "{0} {1} {2} 1700000000"),
    "string": lines("protein1 protein2 combined_score", "{0} {1} {2}"),
    "titled": lines("Links of my study\n\nsource, target, weight", "{0}, {1}, {2}"),
}


def links_of(path):
    matrix, names, *_ = graph_in(path)
    dense = to_dense(matrix)
    names = [str(name) for name in names or range(len(dense))]
    return {(names[i], names[j], dense[i, j]) for i, j in np.argwhere(dense)}


def both_ways(links):
    return {(str(a), str(b), w) for i, j, w in links for a, b in ((i, j), (j, i))}


@pytest.mark.parametrize("naming", NAMINGS)
@pytest.mark.parametrize("writer", WRITERS)
def test_every_writer_gives_the_same_graph(tmp_path, writer, naming):
    links = [(NAMINGS[naming](i), NAMINGS[naming](j), w) for i, j, w in LINKS]
    WRITERS[writer](links, path := tmp_path / "g.txt")
    assert links_of(path) == both_ways(links)
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert links_of(path) == both_ways(links)


@pytest.mark.parametrize("naming", NAMINGS)
@pytest.mark.parametrize(
    ("top", "row"),
    [
        ("", "{0} {1}"),
        ("", "{0} {1} {{}}"),
        ("Unnamed: 0,a,b", "{k},{0},{1}"),
        (",0,1", "{k},{0},{1}"),
        ('"V1" "V2"', '"{k}" "{0}" "{1}"'),
        ("gene_a,gene_b", "{0},{1}"),
        ("id,from,to", "{k},{0},{1}"),
        ("from,to,type", "{0},{1},binds"),
        ("source,target,timestamp", "{0},{1},17{k}"),
    ],
)
def test_unweighted_lists(tmp_path, naming, top, row):
    links = [(NAMINGS[naming](i), NAMINGS[naming](j), 1) for i, j, _ in LINKS]
    lines(top, row)(links, tmp_path / "g")
    assert links_of(tmp_path / "g") == both_ways(links)


@given(
    st.sampled_from(["%%", "%", "% "]),
    st.sampled_from(["real symmetric", "pattern symmetric", ""]),
    st.booleans(),
)
def test_matrix_market_with_a_loose_banner(tmp_path, start, rest, banner):
    top = f"{start}MatrixMarket matrix coordinate {rest}\n% a remark\n" * banner + "7 7 8"
    lines(top, "{1} {0} {2}")([(i + 1, j + 1, w) for i, j, w in LINKS], tmp_path / "g")
    assert links_of(tmp_path / "g") == both_ways(LINKS)


@given(st.integers(0, 99), st.sampled_from([0, 1, -1]), st.booleans())
def test_matrix_market_agrees_with_scipy(tmp_path, seed, mirror, dense):
    matrix = np.random.default_rng(seed).integers(0, 4, (5, 5)) / 2
    matrix += mirror * matrix.T
    io.mmwrite(tmp_path / "g.mtx", matrix if dense else sparse.coo_array(matrix))
    assert (to_dense(read_graph(tmp_path / "g.mtx").matrix) == matrix).all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("parent,child\nann,bob\nbob,cy\ncy,ann", "may name the columns or a link"),
        ("0 4 7\n1 4 9\n2 5 8\n3 5 6", "may count the rows"),
        ("%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 1", "truncated"),
        ("from,to\n1,2\n3,", "line 3"),
        ("from,to,km\n1,2,ca. 5\n2,3,4\n3,1,7", "line 2: the weight 'km' is 'ca. 5'"),
        ("from,to\n1,2\n2,NA\n3,1", "line 3: a node is missing"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, text, cause):
    (tmp_path / "g").write_text(text)
    with pytest.raises(vg.InputError, match=cause):
        graph_in(tmp_path / "g")


def test_seeds_costs_and_results_use_names(tmp_path, run):
    a, b, seeds, cost, out = (tmp_path / name for name in "abscd")
    a.write_text("from,to\nNew York,Oslo\nOslo,Rome\n")
    b.write_text("x y\ny z\n")
    seeds.write_text("a,b\nRome,x\n")
    cost.write_text(",z,y,x\nRome,0,1,1\nOslo,1,0,1\nNew York,1,1,0\n")
    found = run("match", a, b, "--seeds", seeds, "-o", out, "--json")[1]
    assert found["pairs"] == [["New York", "z"], ["Oslo", "y"], ["Rome", "x"]]
    assert "New York,z" in out.read_text("utf-8-sig")
    assert "Rome z" in run("match", a, b, "--cost", cost)[1]
    seeds.write_text("Paris,x\n")
    assert "Paris" in run("match", a, b, "--seeds", seeds)[2]


def test_networkx_graphs_and_data_frames():
    named = [(f"n{i}", f"n{j}", w) for i, j, w in LINKS]
    table = nx.to_pandas_adjacency(graph(named))
    for other in (graph(named[::-1]), table.iloc[::-1], frame(named).astype({"weight": int})):
        found = vg.match(graph(LINKS), other, seeds={4: "n4"})
        assert (found.objective, sorted(found.pairs)) == (0, [(k, f"n{k}") for k in range(7)])
    arrow = nx.DiGraph([("a", "b"), ("b", "c")])
    assert vg.match(arrow, arrow.reverse()).pairs == [("a", "c"), ("b", "b"), ("c", "a")]
    with pytest.raises(vg.InputError, match="differ in"):
        vg.match(table.rename(columns={"n1": "other"}), table)


def test_row_numbers_without_a_header(tmp_path):
    links = [(i, j, 1) for i, j, _ in LINKS]
    frame(links)[["source", "target"]].to_csv(tmp_path / "g", header=False)
    assert links_of(tmp_path / "g") == both_ways(links)


def test_a_frame_of_links_takes_its_weights_as_a_file_does_and_its_direction_from_the_other():
    graph = nx.DiGraph([(a, b, {"weight": w}) for a, b, w in LINKS])
    frame = nx.to_pandas_edgelist(graph)[::-1].rename(columns={"weight": "value"})
    with pytest.warns(UserWarning, match="'value' gives the weights"):
        assert vg.match(graph, frame, method="auto").objective == 0


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("SUID", lambda k: 90 + k * k),
        ("pubmed_id", lambda k: 7 * k * k),
        ("when", lambda k: 1_700_000_000 + k * k),
        ("startYear", lambda k: 1990 + k % 3),
    ],
)
def test_serial_numbers_and_times_are_no_weights(tmp_path, name, value):
    links, plain = (
        [(i, j, value(k)) for k, (i, j, _) in enumerate(LINKS)],
        [(*x[:2], 1) for x in LINKS],
    )
    lines(f"source,target,{name}", "{0},{1},{2}")(links, tmp_path / "g")
    assert links_of(tmp_path / "g") == both_ways(plain)
    counted = nx.Graph((i, j, {name: x}) for i, j, x in links)
    assert vg.match(counted, graph(plain), method="exact").objective == 0
    assert vg.match(counted, counted, weight=name.upper(), method="exact").objective == 0
    beside = [(i, j, f"{x},{w}") for (i, j, x), (*_, w) in zip(links, LINKS, strict=True)]
    lines(f"source,target,{name},count", "{0},{1},{2}")(beside, tmp_path / "g")
    assert links_of(tmp_path / "g") == both_ways(LINKS)


@pytest.mark.parametrize("name", ["trips_per_year", "count", "number", "pct_id", "daysSince"])
def test_measures_that_look_a_little_like_those_are_weights(tmp_path, name):
    links = [(i, j, k + w) for k, (i, j, w) in enumerate(LINKS, 1)]
    lines(f"source,target,{name}", "{0},{1},{2}")(links, tmp_path / "g")
    assert links_of(tmp_path / "g") == both_ways(links)


def test_unix_times_without_a_header_are_no_weights(tmp_path):
    lines("", "{0} {1} 108204096{2}.5")(LINKS, tmp_path / "g")
    assert links_of(tmp_path / "g") == both_ways([(i, j, 1) for i, j, _ in LINKS])


def test_types_of_link_ignore_case():
    a = nx.Graph([(0, 1, {"Type": "Gap"}), (1, 2, {"Type": "gap"}), (2, 3, {"Type": "Chemical"})])
    b = pd.DataFrame({"from": [3, 2, 1], "to": [2, 1, 0], "TYPE": ["GAP", "GAP", "chemical"]})
    found = vg.match(a, b, method="exact")
    assert (found.objective, found.pairs[0]) == (0, (0, 3))


def test_too_long_a_list_is_refused_by_its_first_lines(tmp_path):
    rows = "".join(f"n{k},n{k + 1}\n" for k in range(3000))
    (tmp_path / "g").write_text(f"from,to\n{rows}a row that would be refused")
    with pytest.raises(vg.InputError, match="over the limit of 50"):
        read_graph(tmp_path / "g", max_nodes=50)
    (tmp_path / "g").write_text("".join(f"{k % 50} {k % 7}\n" for k in range(3000)))
    assert read_graph(tmp_path / "g", max_nodes=50).size == 50


def test_names_with_spaces_between_spaces_are_refused(tmp_path):
    nx.write_edgelist(nx.davis_southern_women_graph(), tmp_path / "g.txt")
    with pytest.raises(vg.InputError, match="holds a space"):
        read_graph(tmp_path / "g.txt")


def test_a_column_of_words_is_no_cost_matrix(tmp_path):
    (tmp_path / "costs.csv").write_text("Oslo\nRome\nBern\n")
    with pytest.raises(vg.InputError, match=r"costs\.csv.*is not a number"):
        read_costs(tmp_path / "costs.csv")


def test_a_header_alone_names_the_columns_of_costs(tmp_path, run):
    graph, cost = tmp_path / "g.csv", tmp_path / "cost.csv"
    nx.to_pandas_adjacency(nx.cycle_graph("abc")).to_csv(graph)
    cost.write_text("c,a,b\n1,0,1\n1,1,0\n0,1,1\n")
    found = run("match", graph, graph, "--cost", cost, "--method", "labels", "--json")[1]
    assert found["pairs"] == [["a", "a"], ["b", "b"], ["c", "c"]]


def test_the_labels_of_a_frame_of_costs_are_obeyed():
    cost, same = pd.DataFrame(1 - np.eye(3)), [(0, 0), (1, 1), (2, 2)]
    shuffled, unnamed = nx.cycle_graph([2, 0, 1]), 1 - np.eye(3)
    assert sorted(vg.match(shuffled, unnamed, cost, method="labels").pairs) == same
    assert vg.match(unnamed, unnamed, cost.loc[[2, 0, 1]], method="labels").pairs == same

    a, b = nx.cycle_graph("abc"), nx.cycle_graph("xyz")
    assert vg.match(a, b, cost, method="labels").pairs == [("a", "x"), ("b", "y"), ("c", "z")]
    transposed = pd.DataFrame(unnamed, index=list("xyz"), columns=list("abc"))
    with pytest.raises(vg.InputError, match="rows of cost must name the same nodes"):
        vg.match(a, b, transposed)


def test_matrix_market_without_a_banner_takes_its_direction_as_an_edge_list_does(tmp_path, run):
    listed, dense = tmp_path / "g.mtx", tmp_path / "g.txt"
    listed.write_text("4 4 5\n1 2\n2 1\n2 3\n3 4\n4 1\n")
    np.savetxt(dense, [[0, 1, 0, 0], [1, 0, 1, 0], [0, 0, 0, 1], [1, 0, 0, 0]])
    assert run("match", listed, dense, "--json")[1]["objective"] == 0
    status, _, message = run("match", listed, listed)
    assert (status, "--directed" in message) == (2, True)


def test_a_first_column_that_may_hold_nodes_is_not_dropped(tmp_path):
    (path := tmp_path / "g").write_text("1 7 3 0.5\n2 7 4 0.2\n3 8 9 0.1\n4 8 2 0.7\n5 9 6 0.3\n")
    with pytest.raises(vg.InputError, match="may count the rows"):
        read_graph(path)
    assert read_graph(path, "edges").ends[:2].tolist() == [[0, 6], [1, 6]]
