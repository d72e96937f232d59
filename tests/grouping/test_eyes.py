import csv

import cv2
import numpy as np
import pytest
from samples import drawn_eye, save, turned

import vision_gm as vg
from vision_gm.grouping import by_eye, index
from vision_gm.io.saved.runs import read_run
from vision_gm.review.session import Review


@pytest.fixture(scope="module")
def heap():
    """Three eyes in views that are shifted, turned, magnified or copied; a blank; and a fourth."""
    a, b, c, d = (drawn_eye(seed)[0] for seed in range(4))
    closer = turned(c, 5, 1.5)[0] * (c.max(axis=2, keepdims=True) > 0)
    views = [
        a,
        b,
        turned(a, 2, shift=(60, -30))[0],
        c,
        turned(b, 125)[0],
        closer,
        a.copy(),
        0 * a,
        d,
    ]
    return views, [0, 1, 0, 2, 1, 2, 0, 3, 4]


def test_views_of_one_eye_share_a_number(heap):
    assert vg.group_by_eye([*heap[0], "missing.png"], n_jobs=1).tolist() == [*heap[1], -1]
    assert vg.group_by_eye(["missing.png", heap[0][7]], n_jobs=1).tolist() == [-1, 0]


def test_images_that_cannot_be_compared_are_not_taken_for_two_eyes(heap, monkeypatch):
    monkeypatch.setattr(by_eye, "is_same_eye", lambda *_: np.empty(1 << 57))
    assert vg.group_by_eye([heap[0][0], heap[0][2]], n_jobs=1).tolist() == [-1, -1]


def test_the_forest_finds_the_near_copies_among_many():
    rng = np.random.default_rng(0)
    vectors = np.tile(rng.normal(size=(2000, 40)), (2, 1)) + rng.normal(0, 0.2, (4000, 40))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    found = index._nearest_neighbours(vectors, np.arange(4000) // 100, np.arange(4000))
    assert (found[:2000] == np.arange(2000, 4000)[:, None]).any(axis=1).mean() > 0.95


def test_a_batch_by_eye_writes_its_groups_and_resumes(heap, tmp_path, run, monkeypatch):
    for k, view in enumerate(heap[0]):
        save(tmp_path / "in" / f"{k}.png", view)
    (tmp_path / "in/9.png").write_text("no image")
    command = "batch", tmp_path / "in", "--by", "eye", "-o", tmp_path / "out", "--json"
    status, summary, _ = run(*command, "-j", "1")
    assert (status, summary["ok"], summary["error"]) == (1, 4, 1)
    rows = list(csv.DictReader((tmp_path / "out/groups.csv").read_text("utf-8-sig").splitlines()))
    assert [int(row["group"]) for row in rows] == [*heap[1], -1]
    assert "9 images show 5 eyes" in (tmp_path / "out/report.html").read_text()
    singles = [row for row in read_run(tmp_path / "out").rows if row["status"] == "single"]
    assert len(singles) == sum(row["size"] == "1" for row in rows) > 0
    assert all(Review(tmp_path / "out").result_file(row["preview"]) for row in singles)
    monkeypatch.delattr(by_eye, "is_same_eye")
    monkeypatch.delattr(by_eye, "compute_signature")
    assert run(*command, "-j", "1")[1]["reused"] == 4


def test_a_new_image_leaves_an_eye_its_reference(heap, tmp_path, run):
    command = "batch", tmp_path / "in", "--by", "eye", "-o", tmp_path / "out", "--json", "-j", "1"
    save(tmp_path / "in/b.png", heap[0][0])
    save(tmp_path / "in/c.png", heap[0][2])
    assert run(*command)[1]["eyes"] == 1
    save(tmp_path / "in/a.png", turned(heap[0][2], 1)[0])
    summary = run(*command)[1]
    assert (summary["images"], summary["ok"], summary["reused"]) == (3, 2, 1)


def test_two_images_that_register_are_one_eye_though_the_index_misses_them(heap):
    whole = heap[0][0]
    small_field = cv2.resize(whole[200:380, 160:340], None, fx=3, fy=3)
    assert vg.group_by_eye([whole, small_field], n_jobs=1).tolist() == [0, 0]
