"""Clustering and searching unlabelled characters."""

import numpy as np
import pytest
from samples import characters, read_csv, save
from sklearn.metrics import adjusted_rand_score

from vision_gm.classification.embedding.kernel_network import normalise_rows
from vision_gm.classification.image_readings import read_and_pack
from vision_gm.classification.parameters import SCORE_DEFAULTS
from vision_gm.classification.piles import pile as piles
from vision_gm.classification.piles.clustering import cluster_pile
from vision_gm.errors import InputError
from vision_gm.workflows.characters.selection import Selection

IMAGES, NAMES = characters(5)


@pytest.fixture
def folder(tmp_path):
    """Neither the names of splits nor nested folders may hide any image of a pile."""
    for k, image in enumerate([*IMAGES, 0 * IMAGES[0]]):
        save(tmp_path / "pile" / ("train", "test", "a/b", "a/c")[k % 4] / f"{k:02d}.png", image)
    return tmp_path / "pile"


def test_a_pile_is_sorted_past_a_blank(folder, tmp_path, run):
    status, said, _ = run("classify", "cluster", folder, "--clusters", 4, "-o", tmp_path)
    rows = sorted(read_csv(tmp_path / "clusters.csv"), key=lambda row: row["id"][-6:])
    assert adjusted_rand_score(NAMES, [row["cluster"] for row in rows]) == 1
    assert (status, "20.png is blank" in said, (tmp_path / "clusters-1.png").exists()) == (1, 1, 1)


def test_a_search_finds_a_copy_and_then_its_class(folder, tmp_path, run):
    query = save(tmp_path / "query.png", IMAGES[17])
    run("classify", "search", folder, query, "--count", 5, "-o", tmp_path)
    rows = read_csv(tmp_path / "nearest.csv")
    assert (rows[0]["id"][-6:], rows[0]["score"]) == ("17.png", "0")
    assert {NAMES[int(row["id"][-6:-4])] for row in rows} == {NAMES[17]}
    assert (tmp_path / "nearest-1.png").exists()


def test_a_pile_has_every_stack_of_its_arrays_whatever_their_labels(folder):
    stack = np.arange(5 * 64, dtype=np.uint8).reshape(5, 8, 8)
    np.savez(folder / "a.npz", x_train=stack[:2], x_test=stack[2:3], writer=[1, 2], page=[3, 4])
    np.save(folder / "b.npy", stack[3:])
    assert len(list(Selection([folder], is_pile=True).samples())) == len(IMAGES) + 1 + 5


def test_copies_share_a_cluster_and_do_not_count_as_different_images():
    images = [IMAGES[0]] * 20 + [IMAGES[1], IMAGES[5], IMAGES[6]]
    packed = read_and_pack([(image, "") for image in images], SCORE_DEFAULTS)
    pile = piles.Pile.fit(packed, SCORE_DEFAULTS)
    assert cluster_pile(pile, 2, 1).numbers.tolist() == [0] * 21 + [1, 1]
    assert np.bincount(cluster_pile(pile, 4, 1).numbers).tolist() == [20, 1, 1, 1]
    with pytest.raises(InputError, match="4 different images, fewer than the 5 clusters"):
        cluster_pile(pile, 5, 1)


def test_a_very_large_pile_is_searched_in_the_nearest_cells(monkeypatch):
    rng = np.random.default_rng(0)
    points = normalise_rows(
        rng.normal(size=(30, 32)).repeat(20, 0) + rng.normal(size=(600, 32)) / 2
    )
    exact = np.sort(np.argsort(-points @ points.T)[:, :5])
    assert (np.sort(piles.Pile(None, None, None, points).nearest_points(points, 5)) == exact).all()
    monkeypatch.setattr(piles, "_MAX_COMPARED_POINTS", 200)
    monkeypatch.setattr(piles, "_POINTS_PER_CELL", 10)
    found = np.sort(piles.Pile(None, None, None, points).nearest_points(points, 5))
    assert np.mean(found == exact) > 0.98
