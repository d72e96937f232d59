"""One set of rules for every table."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import graph_in

import vision_gm as vg
from vision_gm.io.files import catch_decoding_errors
from vision_gm.io.graphs.graph_files import read_graph
from vision_gm.io.tables.table import parse_table
from vision_gm.matching.problem import to_dense

pytestmark = pytest.mark.filterwarnings("ignore::vision_gm.errors.Notice")
separators = st.sampled_from([",", ";", "\t", "|", ", ", " "])


def graph(tmp_path, text, **options):
    (tmp_path / "g").write_text(text)
    return graph_in(tmp_path / "g", **options)


@given(
    separators,
    st.sampled_from([[], ["My own study of 2024, part 2"], ["# made by a script", ""], ["sep=,"]]),
    st.sampled_from(["", "pandas", "R"]),
    st.sampled_from([[], ["# a remark, in passing"], [""]]),
)
def test_the_same_cells_whatever_surrounds_them(separator, top, numbering, between):
    rows = [["name", "size"], ["#ai", "1"], ["01", "2"], ["1E1", "3"], ["%", "4"], ["x", "5"]]
    if numbering:
        corner = ['""'] * (numbering == "pandas")
        rows = [corner + rows[0], *([str(k), *row] for k, row in enumerate(rows[1:], 1))]
    lines = [separator.join(row).replace("% ", '"%" ') for row in rows]
    text = "\n".join([*top, *lines[:3], *between, *lines[3:]])
    table = parse_table(text, "t", lambda names: "size" in names)
    assert table.cells(table.column("name")) == ["#ai", "01", "1E1", "%", "x"]
    assert table.numbers([table.column("size")]).ravel().tolist() == [1, 2, 3, 4, 5]
    assert table.n_index_columns == bool(numbering)


@given(separators, st.permutations(["#ai", "#ml", "01", "1", "001", "1E1", "10", "%d"]))
def test_a_name_stays_a_name(tmp_path, separator, names):
    links = [("source", "target"), *zip(names, names[1:], strict=False)]
    found = graph(tmp_path, "\n".join(map(separator.join, links)))
    assert (sorted(found.rows), found.matrix.sum()) == (sorted(names), 14)


def test_a_link_that_is_struck_out_stays_out(tmp_path):
    assert graph(tmp_path, "source,target\n1,2\n#2,3\n3,4 # a remark\n4,1\n").matrix.sum() == 6


@given(st.sampled_from(",;\t"), st.integers(0, 99), st.sampled_from(["abcde", "01234", ""]))
def test_a_blank_cell_of_a_matrix_is_no_link(tmp_path, separator, seed, names):
    matrix = np.random.default_rng(seed).choice([0, 0, 7, 8], (5, 5)) * (1 - np.eye(5, dtype=int))
    matrix[2, 3] = 9
    rows = [[str(value or "") for value in row] for row in matrix]
    if names:
        rows = [["", *names], *([name, *row] for name, row in zip(names, rows, strict=True))]
    found = graph(tmp_path, "\n".join(map(separator.join, rows)) + "\n")
    assert to_dense(found.matrix).tolist() == matrix.tolist()


def test_konect_numbers_two_sides_apart(tmp_path):
    found = graph(tmp_path, "% bip unweighted\n% 4 2 3\n1 1\n1 2\n2 2\n2 3\n")
    assert (found.rows, found.matrix.sum()) == (["L1", "L2", "R1", "R2", "R3"], 8)


def test_what_is_too_large_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "g").open("wb") as file:
        file.write((b"0 " * 8001 + b"\n") * 3)
        file.truncate(1 << 30)
        with pytest.raises(vg.InputError, match="8,001 nodes"):
            read_graph(tmp_path / "g")
        file.truncate(5 << 30)
    for read in (read_graph, vg.vessel_mask, vg.load_transform, vg.GraphMatchingClassifier.load):
        with pytest.raises(vg.InputError, match="bytes, over the limit"):
            read(tmp_path / "g")


def test_a_fault_of_ours_is_not_called_the_file_s():
    with (
        pytest.raises(ValueError, match="same shape") as fault,
        catch_decoding_errors("a.tif", "an image"),
    ):
        np.stack([np.ones(2), np.ones(3)])
    assert not isinstance(fault.value, vg.InputError)
