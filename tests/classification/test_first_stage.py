"""The first stage: its regression, exact and bounded, its views, and adding to it."""

from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import FROZEN, characters
from sklearn.datasets import load_digits
from sklearn.kernel_ridge import KernelRidge

import vision_gm as vg
from vision_gm.classification import model as models
from vision_gm.classification.embedding.kernel_network import normalise_rows
from vision_gm.classification.neighbours import regression, trials
from vision_gm.classification.parameters import SEARCH_DEFAULTS
from vision_gm.io.saved.archives import read_archive, write_archive
from vision_gm.io.saved.classifiers import VERSION

TRAIN, NAMES = characters(4)
TEST, ANSWERS = characters(2, seed=1)
class_sizes = st.lists(st.integers(1, 12), min_size=2, max_size=6)


def clusters(sizes, seed):
    """Points, their classes, and a query."""
    rng, codes = np.random.default_rng(seed), np.arange(len(sizes)).repeat(sizes)
    points = rng.normal(size=(len(sizes), 24))[codes] + rng.normal(size=(len(codes), 24))
    query = points[0] + rng.normal(size=24) / 2
    return (
        normalise_rows(points).astype(np.float32),
        codes,
        normalise_rows(query).astype(np.float32),
    )


def regressed(points, codes, query, **constants):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in constants.items():
            patch.setattr(regression, f"_{name.upper()}", value)
        fitted = regression.Regression.fit(points, np.r_[0, np.bincount(codes).cumsum()])
    own = np.bincount(codes, fitted.own_weights * regression.gaussian_kernel(points @ query))
    return fitted.centre_terms(query, np.arange(len(own))) + own


def by_scikit_learn(points, codes, query):
    peer = KernelRidge(
        alpha=regression._RIDGE, kernel="rbf", gamma=regression._KERNEL_SHARPNESS / 2
    )
    return peer.fit(points, np.eye(codes[-1] + 1)[codes]).predict([query])[0]


@settings(max_examples=15)
@given(class_sizes, st.integers(0, 99))
def test_the_regression_is_kernel_ridge_and_so_is_the_bounded_one_with_all_centres(sizes, seed):
    problem = clusters(sizes, seed)
    expected = by_scikit_learn(*problem)
    assert regressed(*problem) == pytest.approx(expected, abs=1e-3)
    assert regressed(*problem, max_exact_examples=1, max_block_examples=5) == pytest.approx(
        expected, abs=0.02
    )


@settings(max_examples=15)
@given(st.integers(2, 30), st.integers(0, 99))
def test_within_one_class_the_bounded_regression_is_exact_however_few_the_centres(size, seed):
    problem = clusters([size], seed)
    bounded = regressed(*problem, max_exact_examples=1, n_centres=1)
    assert bounded == pytest.approx(by_scikit_learn(*problem), abs=1e-3)


def test_the_bounded_regression_tells_more_classes_apart_than_it_has_centres():
    problems = [clusters([4] * 60, seed) for seed in range(10)]
    assert [
        regressed(*each, max_exact_examples=50, n_centres=20).argmax() for each in problems
    ] == [0] * 10


@pytest.fixture(scope="module")
def digits():
    data = load_digits()
    without_nines = np.flatnonzero(data.target[:160] < 9)
    quick = vg.GraphMatchingClassifier(method="labels")
    return data, quick.fit(data.images[without_nines], data.target[without_nines])


def test_the_first_stage_alone_reads_digits(digits):
    data, fitted = digits
    later = 160 + np.flatnonzero(data.target[160:250] < 9)
    found = fitted._model.classify([(image, "") for image in data.images[later]], SEARCH_DEFAULTS)
    guesses = [each.neighbourhood.first_stage_class for each in found]
    assert np.mean(guesses == data.target[later]) > 0.93


def test_a_tried_example_is_hidden_from_the_regression_too(digits):
    """With shuffled labels nothing is to be learnt, so any success would be a leak."""
    search = digits[1]._model.search
    codes, tried = np.random.default_rng(0).permutation(search.codes), np.arange(60)
    shuffled = search.fit(search.examples, codes, search.options, tried)
    found = shuffled.find_held_out(tried, SEARCH_DEFAULTS, 1)
    assert not any(k in each.neighbours for k, each in zip(tried, found, strict=True))
    assert np.mean([each.first_stage_class for each in found] == codes[tried]) < 0.3


def test_a_few_examples_of_a_new_class_join_without_a_whole_fit(digits, tmp_path, monkeypatch):
    data, fitted = digits
    fitted.save(tmp_path / "model")
    model, nines = (
        vg.GraphMatchingClassifier.load(tmp_path / "model"),
        data.images[data.target == 9],
    )
    monkeypatch.delattr(models.Model, "fit")
    model.partial_fit(nines[:15], [-9] * 15)  # It sorts first, and so renumbers every class.
    assert np.mean(model.predict(nines[15:30]) == -9) > 0.7
    assert model.predict(data.images[:9]).tolist() == list(range(9))
    model.save(tmp_path / "larger")
    loaded = vg.GraphMatchingClassifier.load(tmp_path / "larger")
    assert (loaded.predict_proba(nines[15:18]) == model.predict_proba(nines[15:18])).all()
    with pytest.raises(AttributeError, match="fit"):  # Small additions add up to a whole fit.
        loaded.partial_fit(nines[15:40], [-9] * 25)


def rubbing(image, seed):
    grain = np.random.default_rng(seed).normal(0, 70, image.shape)
    return (0.6 * (255 - image) + 70 + cv2.GaussianBlur(grain, (0, 0), 1)).clip(0, 255).astype("u1")


def test_only_rough_material_is_also_seen_in_grey(tmp_path):
    plain = vg.GraphMatchingClassifier().fit(TRAIN, NAMES)
    assert list(plain._model.search.stage.views.projections) == ["ink"]
    vg.GraphMatchingClassifier().fit(list(map(rubbing, TRAIN, range(20))), NAMES).save(
        tmp_path / "m"
    )
    rough = vg.GraphMatchingClassifier.load(tmp_path / "m")
    assert list(rough._model.search.stage.views.projections) == ["ink", "grey"]
    queries = list(map(rubbing, TEST, range(20, 30)))
    for each in (queries, [255 - image for image in queries], TEST):
        assert rough.predict(each).tolist() == ANSWERS.tolist()


@pytest.mark.parametrize("member", ["points", "centres", "weights", "own_weights", "ink_axes"])
@pytest.mark.parametrize("harm", [lambda a: a[1:], lambda a: a * np.nan])
def test_a_damaged_first_stage_is_refused(tmp_path, member, harm):
    header, arrays = read_archive(FROZEN / "classifier-5.npz", "classifier", VERSION)
    write_archive(tmp_path / "m", "classifier", 5, header, arrays | {member: harm(arrays[member])})
    with pytest.raises(vg.InputError, match="damaged classifier: its first stage"):
        vg.GraphMatchingClassifier.load(tmp_path / "m")


def test_a_large_classifier_of_another_release_says_why_it_is_slow_to_load(monkeypatch):
    monkeypatch.setattr(models, "_QUICKLY_FITTED", 3)
    with pytest.warns(UserWarning, match="fitted again each time"):
        vg.GraphMatchingClassifier.load(FROZEN / "classifier-3.npz")


def test_a_clear_query_is_matched_with_its_nearest_alone_and_loses_nothing(digits):
    data, model = digits[0], digits[1]._model
    images = [(image, "") for image in data.images[160:200]]
    thorough = replace(model, calibration=model.calibration._replace(margin=None))
    quick, full = (
        [result.neighbourhood for result in each.classify(images, SEARCH_DEFAULTS)]
        for each in (model, thorough)
    )
    assert [each.classes[0] for each in quick] == [each.classes[0] for each in full]
    clear = [(one, every) for one, every in zip(quick, full, strict=True) if one.is_clear]
    assert 10 < len(clear) < 40
    for one, every in clear:
        assert one.scores.tolist() == every.scores[every.neighbours == one.neighbours].tolist()


def test_the_margin_rises_to_where_matching_still_mends_the_trials():
    def margin(mended, spoilt):
        margins = np.linspace(0, 1, 601)
        outcomes = [
            SimpleNamespace(margin=m, classes=[k in spoilt], first_stage_class=k in mended)
            for k, m in enumerate(margins)
        ]
        return trials._fit_margin([SimpleNamespace(true_class=0)] * 601, outcomes, 100)

    assert margin(mended=[10, 500], spoilt=[]) < 0.2
    assert margin(mended=[300, 360, 420], spoilt=[]) == pytest.approx(0.6)
    assert margin(mended=[300, 360, 420], spoilt=[200, 250]) < 0.2


def test_a_querys_result_does_not_depend_on_the_others_in_its_call():
    model = vg.GraphMatchingClassifier(n_jobs=1).fit(TRAIN, NAMES)
    singly = np.vstack([model.predict_proba([image]) for image in TEST])
    assert (model.predict_proba(3 * TEST) == np.tile(singly, (3, 1))).all()
