"""What differs on Windows and macOS, on drives without inodes, and with little memory."""

import gzip
import os
import string
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from samples import FROZEN, character, save

import vision_gm as vg
from vision_gm.cli import expand_wildcards
from vision_gm.io import compression
from vision_gm.io.characters.samples import read_samples
from vision_gm.io.digests import digest_of, load_digests, save_digests
from vision_gm.io.files import InputFiles
from vision_gm.workflows import match_graphs

DATA = Path(__file__).parents[2] / "data"


def test_classes_in_a_zip_may_differ_in_case_alone(tmp_path):
    with zipfile.ZipFile(tmp_path / "set.zip", "w") as archive:
        for label, name in (("A", "十"), ("a", "口")):
            archive.write(save(tmp_path / "one.png", character(name)), f"{label}/1.png")
    assert sorted(sample.label for sample in read_samples([tmp_path / "set.zip"])) == ["A", "a"]


def test_brackets_in_a_name_are_no_wildcard(tmp_path, monkeypatch, run):
    monkeypatch.chdir(tmp_path)
    Path("g[1].txt").write_bytes((DATA / "ring.txt").read_bytes())
    Path("g1.txt").write_text("not a graph")
    assert run("match", "g[1].txt", "g[1].txt")[0] == 0
    words = ["g[1].txt", "g[1]*", "--pattern", "g*", "none*"]
    assert expand_wildcards(words) == ["g[1].txt", "g[1].txt", "--pattern", "g*", "none*"]


def test_piped_output_keeps_its_letters(tmp_path):
    command = [sys.executable, "-m", "vision_gm", "export", FROZEN / "transform-1.json"]
    done = subprocess.run(
        [*command, "--to", "matrix", "-o", "眼.txt"], cwd=tmp_path, capture_output=True
    )
    assert "眼.txt" in done.stdout.decode()


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows has drives")
def test_a_missing_drive_is_named(run):
    drive = next(d for d in string.ascii_uppercase[10:] if not Path(f"{d}:/").exists())
    status, _, message = run("batch", DATA / "eyes", "-o", f"{drive}:/results")
    assert (status, "drive that is missing" in message) == (2, True)


def test_files_are_told_apart_on_a_drive_without_inodes(tmp_path, monkeypatch):
    (tmp_path / "input").touch(), (tmp_path / "output").touch()
    stat = Path.stat
    monkeypatch.setattr(
        Path, "stat", lambda p, **how: os.stat_result((stat(p, **how)[0], 0, *stat(p, **how)[2:]))
    )
    InputFiles([tmp_path / "input"]).protect([tmp_path / "output"])
    with pytest.raises(vg.InputError, match="would overwrite"):
        InputFiles([tmp_path / "input"]).protect([tmp_path / "." / "input"])


def test_a_file_that_is_replaced_by_one_of_its_size_and_time_is_read_again(tmp_path):
    (path := tmp_path / "image").write_text("one")
    before, first = path.stat(), digest_of(path)
    save_digests(tmp_path, {path: first})
    os.utime(tmp_path / ".digests", (before.st_mtime + 60,) * 2)
    while sys.platform != "win32" and path.stat().st_ctime_ns == before.st_ctime_ns:
        path.touch()
    path.write_text("two")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert digest_of(path, load_digests(tmp_path, [path]).get(path)).content != first.content


def test_a_limit_is_checked_before_a_file_is_held(tmp_path, monkeypatch):
    header = bytes([0, 0, 8, 3]) + np.array([7_000_000, 28, 28], ">u4").tobytes()
    (path := tmp_path / "images-idx3-ubyte.gz").write_bytes(gzip.compress(header + bytes(5000)))
    with pytest.raises(vg.InputError, match="limit"):
        list(read_samples([path]))
    monkeypatch.setattr(compression, "_MAX_UNMEASURED_BYTES", 100)
    assert compression.read_decompressed(path, "a file") == header + bytes(5000)
    monkeypatch.setattr(compression, "MAX_FILE_BYTES", 1000)
    with pytest.raises(vg.InputError, match="limit"):
        compression.read_decompressed(path, "a file")


def test_a_file_over_the_size_limit_can_be_hashed(tmp_path, monkeypatch):
    monkeypatch.setattr("vision_gm.io.files.MAX_FILE_BYTES", 2)
    (path := tmp_path / "stack.tif").write_bytes(b"abc")
    assert digest_of(path).content.startswith("ba7816bf")


def test_running_out_of_memory_is_a_message(run, monkeypatch):
    monkeypatch.setattr(match_graphs, "match", lambda *_, **__: np.empty(1 << 57))
    status, _, message = run("match", DATA / "ring.txt", DATA / "ring.txt")
    assert (status, "not enough memory" in message) == (2, True)
