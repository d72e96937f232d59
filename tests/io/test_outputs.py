import csv
import errno
import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import FROZEN, save

import vision_gm as vg
from vision_gm.errors import Notice
from vision_gm.io.files import write_bytes
from vision_gm.io.outputs import swap
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.io.tables.csv_writer import write_table


def write(folder, source="input", **files):
    with OutputFolder(folder, [source], owns=".*") as outputs:
        for name, text in files.items():
            write_bytes(outputs.path(name), text.encode())


def contents(folder):
    return {path.name: path.read_text() for path in folder.glob("[!.]*") if path.is_file()}


def set_aside(folder):
    return sorted(path.read_text() for path in folder.glob("vision-gm-earlier/*/*"))


def test_a_rerun_replaces_its_own_files_and_keeps_all_others(tmp_path):
    write(tmp_path, a="1", b="2", c="3")
    write(tmp_path, a="4", b="5")
    assert (contents(tmp_path), set_aside(tmp_path)) == ({"a": "4", "b": "5"}, [])
    (tmp_path / "b").write_text("x")
    (tmp_path / "notes").write_text("mine")
    with pytest.warns(Notice, match="b had been edited"):
        write(tmp_path, a="6")
    with pytest.warns(Notice, match="another input"):
        write(tmp_path, "other input", a="7")
    assert (contents(tmp_path), set_aside(tmp_path)) == ({"a": "7", "notes": "mine"}, ["6", "x"])


def test_the_plain_list_of_version_1_opens(tmp_path):
    folder = shutil.copytree(FROZEN / "files-1", tmp_path / "out")
    with pytest.warns(Notice, match="release"):
        write(folder, **{"same.txt": "same", "changed.txt": "new"})
    assert set_aside(folder) == ["old"]
    folder = shutil.copytree(FROZEN / "files-2", tmp_path / "later")
    write(folder, b="2")
    assert (contents(folder), set_aside(folder)) == ({"b": "2"}, [])


def test_a_file_that_now_fails_keeps_no_old_warp(tmp_path, run):
    tables = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for second in ("x,y\n30,40\n", "no points"):
        tables[0].write_text("x,y\n30,40\n"), tables[1].write_text(second)
        run("warp", FROZEN / "transform-1.json", *tables, "-o", tmp_path / "out")
        assert (tmp_path / "out/b.csv").exists() == ("x,y" in second)
    assert (list(contents(tmp_path / "out")), set_aside(tmp_path / "out")) == (["a.csv"], [])


class Killed(BaseException):
    pass


@pytest.mark.filterwarnings("ignore::vision_gm.errors.Notice")
@pytest.mark.parametrize("fault", [Killed, PermissionError])
@pytest.mark.parametrize("step", range(7))
def test_a_run_that_is_stopped_at_any_step_leaves_all_or_nothing(
    tmp_path, monkeypatch, step, fault
):
    write(tmp_path, a="1", b="2", c="3")
    (tmp_path / "c").write_text("edited")
    before, after = contents(tmp_path), {"a": "4", "b": "5", "d": "6"}
    moves, move = iter(range(99)), swap.move

    def failing(source, target):
        count = next(moves)
        if count == step or (count > step and fault is Killed):
            raise fault
        move(source, target)

    with monkeypatch.context() as patch, pytest.raises((fault, vg.InputError)):
        patch.setattr(swap, "move", failing)
        write(tmp_path, **after)
    with OutputFolder(tmp_path, ["another command"]):
        pass
    assert (contents(tmp_path), set_aside(tmp_path)) in ((before, []), (after, ["edited"]))
    assert not (tmp_path / swap.WORK_FOLDER).exists()


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows holds open files in place")
def test_a_file_that_a_viewer_holds_open_keeps_the_whole_earlier_run(tmp_path):
    write(tmp_path, a="1", b="2", c="3")
    with (tmp_path / "a").open(), pytest.raises(vg.InputError, match="a cannot be replaced"):
        write(tmp_path, a="4", b="5")
    assert contents(tmp_path) == {"a": "1", "b": "2", "c": "3"}


def test_a_second_run_is_refused_and_a_failed_one_leaves_no_folder(tmp_path):
    with pytest.raises(vg.InputError, match="another run"), OutputFolder(tmp_path / "new", ["x"]):
        write(tmp_path / "new", a="1")
    assert not (tmp_path / "new").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="it needs links and permission bits")
def test_a_replaced_file_keeps_its_permissions_and_its_links(tmp_path):
    (real := tmp_path / "real").write_text("old")
    real.chmod(0o640)
    (tmp_path / "link").symlink_to(real)
    write_bytes(tmp_path / "link", b"new")
    assert (tmp_path / "link").is_symlink()
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("new", 0o640)
    write(tmp_path / "out", a="1")
    (tmp_path / "out/a").chmod(0o600)
    write(tmp_path / "out", a="2")
    assert (tmp_path / "out/a").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("command", "name"),
    [("register", "summary.json"), ("register", "warped.png"), ("series", "aligned/a.png")],
)
def test_only_our_own_files_are_replaced(tmp_path, run, pair, command, name):
    images = [save(tmp_path / "in" / f"{stem}.png", pair[0]) for stem in "ab"]
    call = (
        command,
        *(images if command == "register" else [tmp_path / "in"]),
        "-o",
        tmp_path / "out",
    )
    write_bytes(stranger := tmp_path / "out" / name, b"a month of work")
    status, _, message = run(*call)
    assert (status, stranger.read_bytes()) == (2, b"a month of work")
    assert f"{Path(name)} exists" in message
    stranger.unlink()
    assert (run(*call)[0], run(*call)[0]) == (0, 0)


@given(st.text('a;=+-@ \t\n",', max_size=8), st.sampled_from(",;\t"))
def test_no_cell_is_a_formula_wherever_excel_splits(tmp_path, name, separator):
    write_table(tmp_path / "t.csv", ["status", "id"], [{"status": "ok", "id": name}])
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
    assert not any(cell.lstrip(" ").startswith(tuple("=+-@")) for cell in cells)


def test_a_folder_without_locks_serves_all_but_a_batch(tmp_path, monkeypatch):
    fcntl = pytest.importorskip("fcntl")

    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    (tmp_path / "pairs.csv").write_text("fixed,moving\na.png,b.png\n")
    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.raises(vg.InputError, match="without locks"):
        vg.register_batch(tmp_path / "pairs.csv", tmp_path / "out")
    write(tmp_path / "out", a="1")
    assert contents(tmp_path / "out") == {"a": "1"}


def test_a_named_output_replaces_only_a_file_of_its_kind(tmp_path, run):
    data = Path(__file__).parents[2] / "data"
    for command in (
        ("match", data / "ring.txt", data / "ring.txt"),
        ("classify", "fit", data / "characters.gnt", "--per-class", 1),
        ("export", Path(__file__).parents[1] / "frozen/transform-1.json", "--to", "bigwarp"),
    ):
        (target := tmp_path / f"{command[0]}.csv").write_text("years of work")
        assert run(*command, "-o", target)[0] == 2
        assert target.read_text() == "years of work"
        target.unlink()
        assert [run(*command, "-o", target)[0] for _ in range(2)] == [0, 0]
