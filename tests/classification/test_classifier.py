import gzip
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import FROZEN, character, characters, etl_bytes, gnt_bytes, idx_bytes, save
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import vision_gm as vg
from vision_gm.classification.experiment import cross_validation as experiment
from vision_gm.classification.experiment import folds
from vision_gm.classification.image_readings import name_images, read_and_pack
from vision_gm.classification.neighbours import first_stage
from vision_gm.classification.neighbours.search import NeighbourSearch
from vision_gm.classification.neighbours.voting import vote
from vision_gm.classification.packed_characters import LAYOUT
from vision_gm.classification.parameters import ScoreOptions
from vision_gm.classification.scoring.glyphs import ordered_pair
from vision_gm.classification.scoring.warp_score import DirectionMapSettings, direction_map
from vision_gm.io.characters.samples import read_samples
from vision_gm.report import fonts
from vision_gm.warping.halfway_spline import field_basis, fit_field, move_points_halfway
from vision_gm.workflows.characters.selection import Selection

TRAIN, NAMES = characters(5)
TEST, ANSWERS = characters(2, seed=1)


@pytest.mark.parametrize("metric", ["warp", "objective"])
@pytest.mark.parametrize("method", ["ga", "path", "labels", "qcv"])
def test_scores_are_symmetric_and_lowest_within_a_class(method, metric):
    images = TEST[:6]
    scores = vg.pairwise_scores(images, method=method, metric=metric)
    assert (
        scores == vg.pairwise_scores(images, images, method=method, metric=metric, n_jobs=1)
    ).all()
    assert (scores == scores.T).all()
    assert np.argsort(scores)[:, :2].tolist() == [[k, k ^ 1] for k in range(6)]


@pytest.mark.parametrize(("adjacency", "scale"), [("exp", 0.3), ("binary", None)])
def test_the_papers_score_is_the_objective_of_the_public_stages(adjacency, scale):
    options = {"method": "labels", "metric": "objective", "adjacency": adjacency}
    glyphs = read_and_pack(name_images(TEST[3:5], "images"), ScoreOptions(**options)).glyphs(
        ScoreOptions(**options)
    )
    nodes = [glyph.nodes[:, :2] for glyph in ordered_pair(glyphs, glyphs, np.arange(2))]
    graphs = [vg.radius_graph(points, radius=0.6, length_scale=scale) for points in nodes]
    cost = vg.label_costs(*map(vg.shape_context, nodes), metric="chi2")
    assert vg.pairwise_scores(TEST[3:5], **options)[0, 1] == pytest.approx(
        vg.match(*graphs, cost, alpha=1, method="path").objective, rel=0.01
    )
    options["method"] = "path"
    assert vg.pairwise_scores(TEST[3:5], alpha=0.7, **options)[0, 1] == pytest.approx(
        vg.match(*graphs, cost, alpha=0.7, method="path").objective, rel=0.1
    )


@given(st.integers(0, 1000))
def test_direction_map_agrees_with_a_plain_histogram(seed):
    edges = np.random.default_rng(seed).uniform([-1, -1, -1, -1, 0], 1, (30, 5)).astype(np.float32)
    found = direction_map(
        edges, np.zeros((21, 21, 2)), 1.0, DirectionMapSettings(20, 2.8, 8, 0.0, 0.0)
    )
    across, down = (
        (1 - np.abs(edges[:, k, None] / 2.8 * 20 + 10.5 - np.arange(22))).clip(0) for k in (0, 1)
    )
    turns = np.arctan2(edges[:, 3], edges[:, 2])[:, None] / (2 * np.pi) * 8
    around = (1 - np.abs((turns - np.arange(8) + 4) % 8 - 4)).clip(0)
    weights = edges[:, 4] * np.hypot(edges[:, 2], edges[:, 3])
    plain = np.einsum("k,ki,kj,kd->ijd", weights / weights.sum(), down, across, around)
    assert found**2 == pytest.approx(plain.ravel(), abs=1e-3)


def test_the_field_takes_two_shapes_to_one_place():
    first = np.random.default_rng(0).uniform(-1, 1, (80, 2))
    second = first + 0.1 * np.sin(2 * first[:, ::-1]) + 0.05
    field, _ = fit_field(field_basis(), np.column_stack([first, second, np.ones(80)]), 1e-3, 1e-3)
    assert (
        np.abs(
            move_points_halfway(field, 1.0, first) - move_points_halfway(field, -1.0, second)
        ).max()
        < 0.02
    )


def test_copies_of_one_neighbour_share_its_vote():
    scores, classes = np.array([[1.0, 1.1, 1.1, 1.1]]), np.array([0, 1, 1, 1])
    among = 2.0 * (classes[:, None] != classes)
    assert vote(scores, None, classes[None]).argmax() == 1
    assert vote(scores, among[None], classes[None]).argmax() == 0


@pytest.mark.parametrize("step", [1, 5])
def test_defaults_tell_a_dot_from_none_with_one_sample_or_several(step):
    model = vg.GraphMatchingClassifier().fit(TRAIN[::step], NAMES[::step])
    assert model.predict(TEST).tolist() == ANSWERS.tolist()
    shares = model.predict_proba(TEST)
    assert shares.sum(axis=1) == pytest.approx(1)
    assert model.classes_[shares.argmax(axis=1)].tolist() == ANSWERS.tolist()


def test_kneighbors_with_and_without_the_shortlist():
    model, scores = vg.GraphMatchingClassifier(shortlist=None), vg.pairwise_scores(TEST, TRAIN)
    found, indices = model.fit(TRAIN, NAMES).kneighbors(TEST, 3)
    assert (found == np.sort(scores)[:, :3]).all()
    assert (model.set_params(shortlist=10).kneighbors(TEST, 1, False)[:, 0] == indices[:, 0]).all()


def test_it_is_a_scikit_learn_estimator(tmp_path):
    stack = np.array([character(name, k) for k, name in enumerate(NAMES)])
    pipeline = make_pipeline(FunctionTransformer(np.invert), vg.GraphMatchingClassifier())
    search = GridSearchCV(
        pipeline, {"graphmatchingclassifier__alpha": [0.5, 1]}, cv=2, error_score="raise"
    )
    assert search.fit(stack, NAMES).best_score_ > 0.9
    model = pickle.loads(pickle.dumps(search.best_estimator_[-1]))
    assert model.predict([str(save(tmp_path / "a.png", TEST[0]))]).tolist() == ["十"]
    with pytest.raises(NotFittedError):
        clone(model).predict(TEST)


def test_features_and_the_columns_of_a_data_frame(tmp_path):
    stack = np.array([character(name, k, side=30, width=2) for k, name in enumerate(NAMES)])
    frame = pd.DataFrame(stack.reshape(20, -1)).add_prefix("pixel")
    vg.GraphMatchingClassifier().fit(frame, NAMES).save(tmp_path / "m")
    model = vg.GraphMatchingClassifier.load(tmp_path / "m")
    assert (model.n_features_in_, model.feature_names_in_[1]) == (900, "pixel1")
    examples, queries = model.transform(frame), model.transform(TEST)
    assert queries.shape == (8, len(model.get_feature_names_out()))
    assert NAMES[np.argmax(queries @ examples.T, axis=1)].tolist()[:4] == ANSWERS.tolist()[:4]
    for method in (model.predict, model.transform):
        with pytest.raises(vg.InputError, match="another order"):
            method(frame[frame.columns[::-1]])
    with pytest.raises(vg.InputError, match="blank"):
        model.transform([0 * TEST[0]])
    assert not hasattr(model.fit(stack[::5], NAMES[::5]), "n_features_in_")


@pytest.mark.parametrize("labels", [NAMES, np.arange(20) // 5])
def test_save_and_load(tmp_path, labels):
    model = vg.GraphMatchingClassifier(alpha=0.8, n_neighbors=np.int64(7)).fit(TRAIN, labels)
    model.save(tmp_path / "model")
    loaded = vg.GraphMatchingClassifier.load(tmp_path / "model")
    assert loaded.get_params() == model.get_params()
    assert loaded.classes_.tolist() == model.classes_.tolist()
    assert (loaded.predict_proba(TEST) == model.predict_proba(TEST)).all()


@pytest.mark.parametrize("layout", [LAYOUT, "a later one"])
@pytest.mark.parametrize("version", [1, 2, 3, 4, 5, 6])
def test_frozen_versions(version, layout, monkeypatch):
    monkeypatch.setattr("vision_gm.classification.model.LAYOUT", layout)
    model = vg.GraphMatchingClassifier.load(FROZEN / f"classifier-{version}.npz")
    assert (model.alpha, model.predict(TEST).tolist()) == (0.8, ANSWERS.tolist())
    assert ("小" in model.classes_) == (version >= 4)


@pytest.mark.parametrize(
    ("options", "images", "labels", "cause"),
    [
        ({}, TRAIN, NAMES[1:], "20 images and y has 19"),
        ({}, TRAIN[:2], ["a", np.nan], r"y\[1\] is nan"),
        ({}, np.ones((20, 32, 3)), NAMES, "put one image in a list"),
        ({}, np.ones((4, 60)), range(4), "reshape"),
        ({}, TRAIN, np.linspace(0, 1, 20), "class label"),
        ({"method": "lisa"}, TRAIN, NAMES, "alpha must be 0"),
        ({"n_neighbors": 0}, TRAIN, NAMES, "n_neighbors"),
    ],
)
def test_bad_input(options, images, labels, cause):
    with pytest.raises(vg.InputError, match=cause):
        vg.GraphMatchingClassifier(**options).fit(images, labels)


@pytest.mark.parametrize("name", ["a.gnt", "ETL9B_1", "ETL8B2C1", "a-images-idx3-ubyte.gz"])
def test_data_files_give_their_characters_and_name_truncation(tmp_path, name):
    images, path, names = [character(n) for n in ANSWERS], tmp_path / name, ANSWERS.tolist()
    content = (
        gnt_bytes(images, names)
        if "gnt" in name
        else etl_bytes(images, names, 576 if "9" in name else 512)
    )
    if "idx" in name:
        (tmp_path / "a-labels-idx1-ubyte").write_bytes(idx_bytes(np.arange(8)))
        content, names = gzip.compress(idx_bytes(np.array(images))), list("01234567")
    path.write_bytes(content)
    samples = list(read_samples([tmp_path]))
    assert [sample.label for sample in samples] == names
    assert vg.pairwise_scores([samples[2].image], images).argmin() == 2
    assert {sample.label for sample in Selection([path], names[:1]).samples()} == set(names[:1])
    path.write_bytes(content[:-100])
    with pytest.raises(vg.InputError, match=f"{name} is truncated"):
        list(read_samples([path]))


def test_fit_then_predict_past_a_bad_image(tmp_path, run, monkeypatch):
    for k, (image, name) in enumerate(zip(TRAIN, NAMES, strict=True)):
        save(tmp_path / "train" / name / f"{k}.png", image)
    model, out = tmp_path / "model.npz", tmp_path / "out"
    assert run("classify", "fit", tmp_path / "train", "-o", model, "--classes", "大,太")[0] == 0
    queries = save(tmp_path / "blank.png", 0 * TEST[0]), save(tmp_path / "query.png", TEST[-1])
    status, result, _ = run(
        "classify", "predict", model, *queries, "-o", out, "--explain", "--json"
    )
    blank, query = result["predictions"]
    assert (status, blank["status"], query["prediction"]) == (1, "error", "太")
    assert "blank.png is blank" in blank["reason"]
    assert (out / query["explanation"]).exists()
    monkeypatch.delattr(NeighbourSearch, "find")
    again = run("classify", "predict", model, *queries, "-o", out, "--json")[1]
    assert again["predictions"][1]["confidence"] == query["confidence"]


@pytest.mark.filterwarnings("error:Glyph")
def test_cv_scores_once_an_alpha_and_writes_its_figures(tmp_path, run, monkeypatch):
    path, calls, score = tmp_path / "a.gnt", [], folds.score_matrix
    monkeypatch.setattr(folds, "score_matrix", lambda *a: calls.append(a[2].alpha) or score(*a))
    path.write_bytes(gnt_bytes(TRAIN, NAMES))
    arguments = "classify", "cv", path, "--alphas", "0.5,0.9", "--repeats", "2"
    status, result, _ = run(*arguments, "-o", tmp_path / "out", "--json")
    assert (status, calls, len(result["table"])) == (0, [0.5, 0.9, 1, 0], 7)
    assert result["table"][0]["error"] < 0.1
    assert np.sum(result["confusion"]) == 40
    assert len(list((tmp_path / "out").glob("*.png"))) == 3
    assert "has 5 samples, fewer than the 6 folds" in run(*arguments, "--folds", "6")[2]


def test_nested_choice_never_sees_the_test_fold():
    lucky = folds.FoldResult(inner_errors=np.array([0.4]), predictions=np.array([[1]]))
    sound = folds.FoldResult(inner_errors=np.array([0.1]), predictions=np.array([[0]]))
    _, choices = experiment._choose_by_inner_error([[sound], [lucky]])
    assert choices == [0]


def test_labels_fall_back_to_code_points(monkeypatch):
    default = fonts._font_files()[:1]
    monkeypatch.setattr(fonts, "_font_files", lambda: default)
    assert fonts.drawable_labels(["a", "大"])[0] == {"a": "a", "大": "U+5927"}


def test_cv_of_a_large_set_goes_by_shortlists_and_names_copies(tmp_path, run, monkeypatch):
    monkeypatch.setattr(experiment, "_MAX_SMALL_SET", 10)
    (tmp_path / "a.gnt").write_bytes(gnt_bytes([*TRAIN, TRAIN[0]], [*NAMES, NAMES[0]]))
    status, result, note = run("classify", "cv", tmp_path / "a.gnt", "--json")
    assert (status, result["table"][1]["method"]) == (0, "first stage alone")
    assert (np.sum(result["confusion"]), result["table"][0]["error"] < 0.15) == (21, True)
    assert "1 of the 21 images are identical" in note


def test_unusable_samples_are_all_named_and_the_command_leaves_them_out(tmp_path, run):
    images, names = [*TRAIN, 0 * TEST[0], 0 * TEST[0] + 9], [*NAMES, "大", "大"]
    with pytest.raises(vg.InputError, match=r"(?s)2 images.*X\[20\].*X\[21\]"):
        vg.GraphMatchingClassifier().fit(images, names)
    (tmp_path / "a.gnt").write_bytes(gnt_bytes(images, names))
    status, result, _ = run("classify", "fit", tmp_path / "a.gnt", "-o", tmp_path / "m", "--json")
    assert (status, result["samples"], len(result["left_out"])) == (1, 20, 2)


def test_a_test_run_gives_errors_confusions_pictures_and_flags_a_stranger(tmp_path, run):
    vg.GraphMatchingClassifier().fit(TRAIN, NAMES).save(tmp_path / "m")
    spiral = np.full((60, 60), 255, np.uint8)
    turns = np.linspace(0, 19, 900)
    spiral[
        (30 + 1.4 * turns * np.sin(turns)).astype(int),
        (30 + 1.4 * turns * np.cos(turns)).astype(int),
    ] = 0
    (tmp_path / "a.gnt").write_bytes(gnt_bytes([*TEST, spiral, TEST[0]], [*ANSWERS, "十", "口"]))
    result = run(
        "classify", "predict", tmp_path / "m", tmp_path / "a.gnt", "-o", tmp_path, "--json"
    )[1]
    flags = [row["like_no_class"] for row in result["predictions"]]
    assert (flags[8], sum(flags) <= 2, len(result["predictions"][0]["runners_up"])) == (
        True,
        True,
        3,
    )
    assert (result["error"] >= 0.1, result["top_5_error"]) == (True, 0)
    assert {"label": "口", "prediction": "十", "count": 1} in result["confused"]
    assert {"mistakes.png", "rejection.png"} <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.filterwarnings("error")
def test_confidence_is_calibrated_and_one_sample_a_class_is_no_cause_for_a_warning():
    digits = load_digits()
    vg.GraphMatchingClassifier().fit(digits.images[:30], range(30))
    model = vg.GraphMatchingClassifier().fit(digits.images[:80], digits.target[:80])
    chances = model.predict_proba(digits.images[80:280])
    right = chances.argmax(axis=1) == digits.target[80:280]
    assert chances.max(axis=1).mean() == pytest.approx(right.mean(), abs=0.05)
    assert chances.max(axis=1)[~right].mean() < chances.max(axis=1)[right].mean() - 0.1


def test_a_model_mapped_read_only_predicts(tmp_path):
    joblib.dump(vg.GraphMatchingClassifier().fit(TRAIN, NAMES), tmp_path / "m")
    assert joblib.load(tmp_path / "m", mmap_mode="r").predict(TEST).tolist() == ANSWERS.tolist()


def test_the_classes_means_say_where_to_look_among_very_many_samples(monkeypatch):
    monkeypatch.setattr(first_stage, "_MAX_SEARCHED_EXAMPLES", 4)
    monkeypatch.setattr(first_stage, "_MIN_SEARCHED_CLASSES", 2)
    assert vg.GraphMatchingClassifier().fit(TRAIN, NAMES).predict(TEST).tolist() == ANSWERS.tolist()


@pytest.mark.parametrize("release", ["0.1", "0.2"])
def test_an_estimator_that_an_earlier_release_pickled(release):
    model = pickle.loads(gzip.decompress((FROZEN / f"estimator-{release}.pickle.gz").read_bytes()))
    assert (model.alpha, model.predict(TEST).tolist()) == (0.8, ANSWERS.tolist())
