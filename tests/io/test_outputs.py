import csv
import errno
import fcntl
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import save

import vision_gm as vg
from vision_gm.errors import Notice
from vision_gm.io.files import write_bytes
from vision_gm.io.results import write_table


def test_a_replaced_file_keeps_its_permissions_and_its_links(tmp_path):
    (real := tmp_path / "real").write_text("old")
    real.chmod(0o640)
    (tmp_path / "link").symlink_to(real)
    write_bytes(tmp_path / "link", b"new")
    assert (tmp_path / "link").is_symlink()
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("new", 0o640)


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
    assert f"{name} exists" in message
    stranger.unlink()
    assert (run(*call)[0], run(*call)[0]) == (0, 0)


@given(st.text('a;=+-@ \t\n",', max_size=8), st.sampled_from(",;\t"))
def test_no_cell_is_a_formula_wherever_excel_splits(tmp_path, name, separator):
    write_table(tmp_path / "t.csv", ["status", "id"], [{"status": "ok", "id": name}])
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
    assert not any(cell.lstrip(" ").startswith(tuple("=+-@")) for cell in cells)


def test_a_table_that_excel_holds_open_is_written_beside_it(tmp_path, monkeypatch):
    held, replace = write_table(tmp_path / "results.csv", ["old"], []), Path.replace

    def as_on_windows(self, target):
        if target == held:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.warns(Notice, match="Excel.*results-2.csv"):
        assert "new" in write_table(held, ["new"], []).read_text("utf-8-sig")


def test_a_folder_without_locks_is_named(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    (tmp_path / "pairs.csv").write_text("fixed,moving\na.png,b.png\n")
    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.raises(vg.InputError, match="without locks"):
        vg.register_batch(tmp_path / "pairs.csv", tmp_path / "out")


def test_a_named_output_replaces_only_a_file_of_its_kind(tmp_path, run):
    data, target = Path(__file__).parents[2] / "data", tmp_path / "mine.csv"
    for command in (
        ("match", data / "ring.txt", data / "ring.txt"),
        ("classify", "fit", data / "characters.gnt", "--per-class", 1),
        ("export", Path(__file__).parents[1] / "frozen/transform-1.json", "--to", "bigwarp"),
    ):
        target.write_text("years of work")
        assert run(*command, "-o", target)[0] == 2
        assert target.read_text() == "years of work"
        target.unlink()
        assert [run(*command, "-o", target)[0] for _ in range(2)] == [0, 0]
