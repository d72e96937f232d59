"""What a batch's folder keeps and drops when its inputs change."""

import shutil
import sys
from pathlib import Path

import pytest
from samples import FROZEN, drawn_eye, save, turned

import vision_gm as vg
from vision_gm.batch.store import read_record

pytestmark = pytest.mark.filterwarnings("ignore::vision_gm.errors.Notice")


def add_pair(name, seed, folder="in"):
    eye = drawn_eye(seed, 400)[0]
    save(Path(folder, f"{name}_1.png"), eye)
    save(Path(folder, f"{name}_2.png"), turned(eye, 2, shift=(9, 4))[0])


def batch(source="in", **options):
    return {row["id"]: row for row in vg.register_batch(source, "out", n_jobs=1, **options)}


def files_with(text):
    files = (path for path in Path("out").rglob("*") if path.is_file())
    return sorted(p.as_posix() for p in files if text.encode() in bytes(p) + p.read_bytes())


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("project"))
        add_pair("anna", 0), add_pair("boris", 1)
        return folder, batch()


@pytest.fixture
def rows(finished, tmp_path, monkeypatch):
    """The rows of a batch in a project that has since been moved."""
    monkeypatch.chdir(shutil.copytree(finished[0], tmp_path / "moved"))
    return finished[1]


def test_a_withdrawn_pair_leaves_only_the_user_s_own_files(rows):
    Path("out", rows["boris"]["folder"], "notes.txt").write_text("mine")
    Path("in/boris_1.png").unlink(), Path("in/boris_2.png").unlink()
    assert batch()["anna"]["reused"]
    assert files_with("boris") == [f"out/{rows['boris']['folder']}/notes.txt"]
    assert not Path("out/vision-gm-earlier").exists()


def test_a_pair_that_now_fails_has_no_warp_and_no_absolute_path(rows):
    Path("in/anna_2.png").write_bytes(b"damaged")
    assert batch()["anna"]["reason"].startswith(str(Path("in/anna_2.png")))
    assert not Path("out", rows["anna"]["folder"]).exists()
    assert not files_with(Path.cwd().as_posix())


def test_edits_survive_a_rerun(rows):
    for name in ("results.csv", f"{rows['anna']['folder']}/matches.csv"):
        with Path("out", name).open("a") as file:
            file.write("checked by me")
    assert not batch()["anna"]["reused"]
    assert [name[:21] for name in files_with("checked by me")] == ["out/vision-gm-earlier"] * 2


def test_the_results_of_another_input_are_kept(rows):
    before = Path("out", rows["anna"]["transform"]).read_bytes()
    add_pair("anna", 2, "second")
    assert list(batch("second")) == ["anna"]
    assert read_record(Path("out", rows["boris"]["folder"]))
    (kept,) = Path("out/vision-gm-earlier").rglob("transform.json")
    assert kept.read_bytes() == before != Path("out", rows["anna"]["transform"]).read_bytes()


def test_images_that_are_moved_or_offline_are_not_taken_for_deleted(rows):
    Path("pairs.csv").write_text("id,fixed,moving\nanna,in/anna_1.png,in/anna_2.png\n")
    Path("in").rename("archive")
    with pytest.raises(vg.InputError, match="none of the images exists"):
        batch("pairs.csv")
    add_pair("anna", 2, "second")
    batch("second")
    assert read_record(Path("out", rows["boris"]["folder"]))
    assert len(list(Path("out/vision-gm-earlier").rglob("transform.json"))) == 1


def test_clicked_points_count_only_beside_the_report_and_never_over_a_table_s(rows):
    wrong = "x_fixed,y_fixed,x_moving,y_moving\n100,100,300,280\n300,280,100,100\n"
    Path("out", rows["anna"]["seeds_name"]).write_text(wrong)
    row = batch()["anna"]
    assert (row["status"], Path(row["seeds"]).name) == ("refused", row["seeds_name"])
    Path("in/own.txt").write_text("200 200 209 204\n100 200 109 207\n")
    Path("in/pairs.csv").write_text("id,fixed,moving,seeds\nanna,anna_1.png,anna_2.png,own.txt\n")
    row = batch()["anna"]
    assert (row["status"], Path(row["seeds"]).name) == ("ok", "own.txt")


def test_signatures_are_private_and_leave_with_their_images(rows):
    batch(by="eye")
    assert len(signatures := list(Path("out/.eyes").glob("*.npz"))) == 4
    assert sys.platform == "win32" or not any(p.stat().st_mode & 0o077 for p in signatures)
    Path("in/boris_1.png").unlink(), Path("in/boris_2.png").unlink()
    batch(by="eye")
    assert len(list(Path("out/.eyes").glob("*.npz"))) == 2
    assert not files_with("boris")


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows holds open files in place")
def test_an_open_picture_fails_its_own_pair_alone(rows):
    with Path("out", rows["anna"]["warped"]).open():
        again = batch(alpha=0.7)
    assert [row["status"] for row in again.values()] == ["error", "ok"]
    assert "has it open" in again["anna"]["reason"]
    assert batch(alpha=0.7)["anna"]["status"] == "ok"


def test_frozen_version_2_opens(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FROZEN / "batch-2", tmp_path / "project"))
    shutil.copytree(FROZEN / "batch-1/in", "in")
    row = batch(warp=False)["eye"]
    assert row["reused"] or row["outdated"]
    assert vg.load_transform(Path("out", row["transform"]))([150, 150]) == pytest.approx(
        [144, 147], abs=0.3
    )
    assert not Path("out/vision-gm-earlier").exists()
