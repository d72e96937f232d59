import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import random_graph, shuffled
from scipy import io, sparse

import vision_gm as vg
from vision_gm.io.retina.landmarks import read_landmarks
from vision_gm.io.retina.point_tables import read_points
from vision_gm.io.tables.csv_writer import write_table

ROWS = [[1234.5, 2.25, 30, 4], [5, 6.125, 7, 8.5]]


@given(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.sampled_from(
        [(" ", "."), (",", "."), (", ", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", ",")]
    ),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from([[], ["Repères de l'œil 2"]]),
    st.booleans(),
)
def test_landmarks_however_they_are_saved(tmp_path, encoding, marks, ending, title, header):
    lines = [marks[0].join(str(v).replace(".", marks[1]) for v in row) for row in ROWS]
    names = [marks[0].join(["X_Fixed", "y_fixed", "x_moving", "Y_MOVING"])] * header
    (tmp_path / "a").write_bytes(ending.join(title + names + lines).encode(encoding))
    assert read_landmarks(tmp_path / "a").tolist() == ROWS


def test_landmark_columns_follow_their_header(tmp_path):
    (tmp_path / "a").write_text("name,Moving X,Moving Y,Fixed X,Fixed Y\ndisc,1,2,3,4\n")
    assert read_landmarks(tmp_path / "a").tolist() == [[3, 4, 1, 2]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 2 3 4\n1 2 3", "line 2: 3 values"),
        ("1 2 3 4o\n1 2 3 4", "line 1: '4o'"),
        ("1,234\t2\t3\t4", "decimals or thousands"),
        ("1 2 3 nan", "NaN"),
        ("#N/A 2 3 4\n1 2 3 4", "line 1: '#N/A'"),
        ("words", "no rows of numbers"),
    ],
)
def test_bad_landmarks(tmp_path, text, cause):
    (tmp_path / "a").write_text(text)
    with pytest.raises(vg.InputError, match=cause):
        read_landmarks(tmp_path / "a")


@pytest.mark.parametrize(
    ("name", "encoding", "separator"),
    [
        ("é", "cp1252", ";"),
        ("глаз", "cp1251", ","),
        ("眼底", "cp932", "\t"),
        ("眼底", "gbk", ","),
        ("é", "utf-16", "\t"),
    ],
)
def test_pairs_table_however_it_is_saved(tmp_path, name, encoding, separator):
    image = tmp_path / "in" / f"{name}.png"
    image.parent.mkdir()
    image.touch()
    text = f"My study\r\n Moving ,FIXED,Id\r\n,,\r\nin\\{name}.png, b.png ,007\r\n"
    (tmp_path / "pairs.csv").write_bytes(text.replace(",", separator).encode(encoding))
    (pair,) = vg.find_pairs(tmp_path / "pairs.csv", encoding=encoding)
    assert (pair.id, pair.fixed, pair.moving) == ("007", tmp_path / "b.png", image)


def test_tables_open_in_excel_with_names_as_text(tmp_path):
    write_table(tmp_path / "t.csv", ["id", "x"], [{"id": "=cmd|眼", "x": -1.5}, {"id": "a,\nb"}])
    assert (tmp_path / "t.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file))[1:] == [["'=cmd|眼", "-1.5"], ["a,\nb", ""]]


def test_match_command_reads_every_format(tmp_path, run):
    a = random_graph(8, 0, 0.7)
    b, truth = shuffled(a)
    np.savetxt(tmp_path / "a.txt", a)
    np.save(tmp_path / "b.npy", b)
    io.mmwrite(tmp_path / "b.mtx", sparse.coo_array(b))
    links = np.argwhere(np.triu(b))
    np.savetxt(tmp_path / "b.csv", np.c_[links + 1, b[*links.T]], delimiter=",")
    for name, first in (("b.npy", 0), ("b.mtx", 0), ("b.csv", 1)):
        status, found, _ = run("match", tmp_path / "a.txt", tmp_path / name, "--json")
        assert (status, found["assignment"]) == (0, truth.tolist())
        assert found["pairs"][0] == [0, truth[0] + first]


def test_edge_lists_keep_their_own_node_numbers(tmp_path, run):
    (tmp_path / "a").write_text("10 20 1\n20 30 2\n30 40 3\n40 50 4\n")
    (tmp_path / "b").write_text("10005 10004 1\n10004 10003 2\n10003 10002 3\n10002 10001 4\n")
    (tmp_path / "seeds").write_text("30 10003\n")
    found = run("match", tmp_path / "a", tmp_path / "b", "--seeds", tmp_path / "seeds", "--json")[1]
    assert found["pairs"] == [[10 * k, 10006 - k] for k in range(1, 6)]


def test_an_ambiguous_graph_file_gets_a_message(tmp_path, run):
    path = tmp_path / "g.txt"
    path.write_text("0 1 1\n1 2 1\n2 0 1\n")
    status, _, message = run("match", path, path)
    assert status == 2
    assert "ambiguous" in message
    assert run("match", path, path, "--format", "edges", "--json")[1]["objective"] == 0


def test_qap_command(tmp_path, run):
    path = tmp_path / "q.dat"
    path.write_text("3\n\n0 5 1 5 0\n0 1 0 0\n\n0 9 1\n9 0 2\n1 2 0\n")
    assert run("qap", path, "--json")[:2] == (0, {"objective": 14, "assignment": [2, 0, 1]})
    path.write_text("3\n0 5 1")
    assert "truncated" in run("qap", path)[2]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("левый глаз", "cp1251"),
        ("左眼", "gbk"),
        ("右眼 初診", "cp932"),
        ("왼쪽", "cp949"),
        ("contrôle à 6", "cp1252"),
    ],
)
def test_a_code_page_is_never_guessed(tmp_path, run, name, encoding):
    text, path = f"id,fixed,moving\n{name},a.png,b.png\n", tmp_path / "pairs.csv"
    for form in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"):
        path.write_text(text, form)
        assert vg.find_pairs(path)[0].id == name
    path.write_text(text, encoding)
    status, _, message = run("batch", path, "--dry-run")
    assert (status, "--encoding" in message, "CSV UTF-8" in message) == (2, True, True)
    assert name in run("batch", path, "--dry-run", "--encoding", encoding)[1]
    assert "no encoding is called" in run("batch", path, "--dry-run", "--encoding", "cp9")[2]


def test_stray_lines_are_no_pairs(tmp_path):
    text = "```csv\nid,fixed,moving\n--,--,--\n1,a.png,b.png\n2,c.png\n```\nThanks, see you\n"
    (tmp_path / "pairs.csv").write_text(text)
    with pytest.warns(UserWarning, match="left out line 7"):
        pairs = vg.find_pairs(tmp_path / "pairs.csv")
    assert [(pair.id, bool(pair.problem)) for pair in pairs] == [("1", False), ("2", True)]


def test_landmarks_with_the_row_names_of_r(tmp_path):
    (tmp_path / "a.txt").write_text(
        '"x_fixed" "y_fixed" "x_moving" "y_moving"\n"1" 5 6 7 8\n"2" 9 10 11 12\n'
    )
    assert read_landmarks(tmp_path / "a.txt").tolist() == [[5, 6, 7, 8], [9, 10, 11, 12]]


def test_a_list_of_pixels_is_refused_in_the_first_column_too(tmp_path):
    (tmp_path / "a.csv").write_text("coords,x,y\n[[1 2] [1 3]],2.5,1\n[[4 5] [4 6]],5.5,4\n")
    with pytest.raises(vg.InputError, match=r"cannot be moved.*'coords'"):
        read_points(tmp_path / "a.csv", "moving", shape=None, encoding=None)
