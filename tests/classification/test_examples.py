"""What the classifier learns from its examples beyond their shapes, and how they are added to."""

import pickle

import cv2
import numpy as np
import pytest
from samples import FROZEN, characters, save

import vision_gm as vg

TRAIN, NAMES = characters(4)
TEST, ANSWERS = characters(2, seed=1)


def cup(radius, seed, side=64):
    rng, image = np.random.default_rng(seed), np.full((side, side), 255, np.uint8)
    centre = (side / 2 + rng.normal(0, 1.5, 2)).astype(int).tolist()
    axes = (radius * rng.uniform(0.9, 1.1, 2)).astype(int).tolist()
    return cv2.ellipse(image, centre, axes, rng.normal(0, 8), 40, 320, 0, max(radius // 6, 1))


def test_size_tells_classes_apart_only_for_queries_framed_as_the_examples():
    sizes = {"c": 12, "C": 24}
    names = [name for name in sizes for _ in range(15)]
    model = vg.GraphMatchingClassifier().fit([cup(sizes[n], k) for k, n in enumerate(names)], names)
    assert model.predict([cup(sizes[n], 99 + k) for k, n in enumerate(names)]).tolist() == names
    small = cup(24, 7, side=128)
    larger = np.pad(small, 64, constant_values=255)
    assert np.allclose(*model.predict_proba([small, larger]), atol=0.02)


def test_a_dot_is_no_ring_and_tells_letters_apart():
    def letter(name, seed):
        image = np.full((64, 64), 255, np.uint8)
        if name == "o":
            return cv2.circle(image, (32, 32), 9 + seed % 4, 0, 5)
        if name != ".":
            image = cup(24, seed).T.copy()
        for x in {".": [32], "one": [32], "two": [25, 37], "none": []}[name]:
            cv2.circle(image, (x + seed % 3, 34), 2 + seed % 2, 0, -1)
        return image

    names = [".", "o", "none", "one", "two"] * 2
    model = vg.GraphMatchingClassifier().fit([letter(n, k) for k, n in enumerate(names)], names)
    assert model.predict([letter(n, 51 + k) for k, n in enumerate(names)]).tolist() == names


def test_adding_examples_and_classes_gives_what_one_fit_gives():
    whole, parts = vg.GraphMatchingClassifier().fit(TRAIN, NAMES), vg.GraphMatchingClassifier()
    parts.partial_fit(TRAIN[:6], NAMES[:6]).partial_fit(TRAIN[6:], NAMES[6:])
    assert np.allclose(parts.predict_proba(TEST), whole.predict_proba(TEST), atol=1e-3)
    with pytest.raises(vg.InputError, match="both must be text"):
        parts.partial_fit(TRAIN[:2], [1, 2])


@pytest.mark.parametrize("version", [1, 4, 5, 6])
def test_the_command_adds_to_a_saved_classifier_and_keeps_it(tmp_path, run, version):
    stored = FROZEN / f"classifier-{version}.npz"
    before = stored.read_bytes()
    for k in range(3):
        save(tmp_path / f"more/C/{k}.png", cup(24, k))
    out = tmp_path / "larger.npz"
    assert run("classify", "fit", stored, tmp_path / "more", "-o", out)[0] == 0
    model = vg.GraphMatchingClassifier.load(out)
    assert model.predict([*TEST, cup(22, 9)]).tolist() == [*ANSWERS, "C"]
    assert (model.alpha, stored.read_bytes()) == (0.8, before)
    query = save(tmp_path / "query.png", cup(22, 9))
    found = run("classify", "predict", out, query, "--only", "十,大", "--json")[1]
    assert found["predictions"][0]["prediction"] in ("十", "大")


@pytest.mark.parametrize("weights", ["kriging", "uniform"])
def test_only_some_classes(weights):
    model = vg.GraphMatchingClassifier(weights=weights, n_neighbors=3).fit(TRAIN, NAMES)
    only = model.classes_[[0, 2]]
    chances, inside = model.predict_proba(TEST, only=only), np.isin(ANSWERS, only)
    assert np.allclose(chances[:, [0, 2]].sum(axis=1), 1)
    assert (model.predict(TEST, only=only)[inside] == ANSWERS[inside]).all()
    assert (model.predict(TEST) == ANSWERS).all()
    with pytest.raises(vg.InputError, match="not z"):
        model.predict(TEST, only=["z"])


def test_classes_that_are_named_before_they_are_seen(tmp_path):
    images, names = characters(3)
    labels = np.unique(names, return_inverse=True)[1] * 2
    early, late = ([images[k] for k in np.flatnonzero(part)] for part in (labels > 2, labels <= 2))
    model = vg.GraphMatchingClassifier().partial_fit(early, labels[labels > 2], classes=range(8))
    model.save(tmp_path / "early.npz")
    for each in (
        model,
        pickle.loads(pickle.dumps(model)),
        vg.GraphMatchingClassifier.load(tmp_path / "early.npz"),
    ):
        assert each.classes_.tolist() == list(range(8))
        assert np.array_equal(each.predict_proba(early).argmax(axis=1), labels[labels > 2])
        assert np.array_equal(each.predict(early, only=[0, 4, 6]), labels[labels > 2])
    model.partial_fit(late, labels[labels <= 2])
    assert np.array_equal(model.predict_proba(images).argmax(axis=1), labels)
    assert len(model.fit(images, labels).classes_) == 4


@pytest.mark.parametrize(("kind", "only"), [(float, 2), (int, 2.0), (float, "2"), (int, [2])])
def test_only_takes_a_whole_number_in_either_form(kind, only):
    images, names = characters(1)
    model = vg.GraphMatchingClassifier().fit(images, np.arange(len(names), dtype=kind))
    assert model.predict(images[:1], only=only) == [2]


def test_named_classes_need_not_fit_the_first_labels_type():
    model = vg.GraphMatchingClassifier().partial_fit(TRAIN[:2], [False, True], classes=[0, 1, 300])
    assert model.classes_.tolist() == [0, 1, 300]
