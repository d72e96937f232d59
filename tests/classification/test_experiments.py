"""Folds by writer, their statistics, the learning curve, and the audit of labels."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import characters, gnt_bytes, read_csv, save
from scipy import stats

from vision_gm.classification.examples import Examples
from vision_gm.classification.experiment import folds, splits, statistics
from vision_gm.classification.experiment.audit import audit_labels
from vision_gm.classification.image_readings import read_and_pack
from vision_gm.classification.parameters import SCORE_DEFAULTS, SearchOptions
from vision_gm.errors import InputError
from vision_gm.io.characters.data_files import SampleOptions
from vision_gm.workflows.characters.groups import read_groups
from vision_gm.workflows.characters.selection import Selection

IMAGES, NAMES = characters(6)
WRITERS = [f"w{k % 3}" for k in range(len(NAMES))]


def write_set(folder, labels=NAMES):
    for k, image in enumerate(IMAGES):
        save(folder / "images" / f"{k:02d}.png", image)
    files = [f"{k:02d}.png" for k in range(len(IMAGES))]
    table = pd.DataFrame({"file": files, "label": labels, "Writer ID": WRITERS})
    table[::-1].to_csv(folder / "labels.csv", sep=";", index=False)
    return folder / "images", "--labels", folder / "labels.csv"


def test_cv_by_writer_gives_tables_that_agree_with_its_predictions(tmp_path, run):
    options = "--groups", "writer id", "--alphas", "0.9", "--repeats", 2, "--learning-curve", "1,3"
    labels = [*NAMES[:-1], NAMES[0]]  # One is wrong, so that there is an error to measure.
    status, said, _ = run("classify", "cv", *write_set(tmp_path, labels), *options, "-o", tmp_path)
    assert (status, "each of the 3 groups" in said) == (0, True)
    rows, table = read_csv(tmp_path / "predictions.csv"), read_csv(tmp_path / "table.csv")
    assert [row["group"] for row in rows] == 2 * WRITERS
    assert len({(row["repeat"], row["fold"], row["group"]) for row in rows}) == 6
    wrong = np.mean([row["label"] != row["prediction"] for row in rows])
    assert float(table[0]["error"]) == pytest.approx(wrong)
    assert float(table[0]["error_low"]) < wrong < float(table[0]["error_high"])
    assert [row["repeats"] for row in table] == [*"222222", "1"]
    by_fold = [float(row["error"]) for row in read_csv(tmp_path / "folds.csv")[:6]]
    assert np.mean(by_fold) == pytest.approx(wrong)
    assert len(read_csv(tmp_path / "comparisons.csv")) == 5 + 6
    curve = read_csv(tmp_path / "learning-curve.csv")
    assert [(row["examples_per_class"], row["mean_examples"]) for row in curve[::4]] == [
        ("1", "1"),
        ("3", "3"),
    ]
    assert (tmp_path / "learning-curve.png").exists()


@pytest.mark.parametrize(
    ("groups", "cause"),
    [
        ("scribe", "no column 'scribe'; its columns are file, label, Writer ID"),
        ("label", "only the classes"),
        ("file", "a group of its own"),
        ("top-folder", "gives no group to"),
    ],
)
def test_groups_that_cannot_make_fair_folds_are_refused(tmp_path, run, groups, cause):
    status, _, message = run("classify", "cv", *write_set(tmp_path), "--groups", groups)
    assert (status, cause in message) == (2, True)


def test_groups_come_from_arrays_columns_files_and_folders(tmp_path):
    def groups(name, source, **options):
        selection = Selection([tmp_path / name], read_options=SampleOptions(**options))
        return list(read_groups(selection, source).values())

    stack = np.arange(3 * 64, dtype=np.uint8).reshape(3, 8, 8)
    np.savez(tmp_path / "a.npz", images=stack, labels=[5, 6, 7], writer=list("xyx"))
    pixels = pd.DataFrame(stack.reshape(3, -1)).add_prefix("pixel")
    pixels.assign(label=[5, 6, 7], writer=list("xyx")).to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "t.csv").write_text("id,label,writer\n2,7,p\n0,5,q\n1,6,r\n")
    assert groups("a.npz", "Writer") == groups("a.csv", "writer") == list("xyx")
    assert groups("a.npz", "writer", labels=tmp_path / "t.csv") == list("qrp")
    for writer in "xy":
        (tmp_path / f"gnt/{writer}.gnt").parent.mkdir(exist_ok=True)
        (tmp_path / f"gnt/{writer}.gnt").write_bytes(gnt_bytes(IMAGES[:2], [writer] * 2))
        for label in "ab":
            save(tmp_path / "tree" / label / writer / "0.png", IMAGES[0])
    assert [name[-5] for name in groups("gnt", "file")] == list("xxyy")
    assert groups("tree", "parent-folder") == list("xyxy")
    (tmp_path / "gnt/x.gnt").rename(tmp_path / "tree/b/x/more.gnt")
    assert sorted(groups("tree", "top-folder")) == list("aabbbb")


@settings(max_examples=10)
@given(st.integers(0, 1000), st.integers(3, 9))
def test_no_group_or_copy_is_on_both_sides_of_a_split(seed, n_groups):
    rng, labels = np.random.default_rng(seed), np.arange(60) % 3
    groups = np.r_[np.arange(n_groups).repeat(3), rng.integers(0, n_groups, 60 - 3 * n_groups)]
    keys = np.r_[np.arange(57), rng.integers(0, 57, 3)]
    made = splits.make_splits(splits.assign_folds(labels, groups, 3, 2, seed), labels, keys)
    assert sorted(np.concatenate([split.test for split in made])) == sorted([*range(60)] * 2)
    for _, train, test in made:
        assert len(test)
        assert set(groups[train]).isdisjoint(groups[test])
        assert set(keys[train]).isdisjoint(keys[test])


def test_the_choice_of_k_hides_a_samples_own_writer():
    # Each writer's two samples are near copies, and writers differ more than classes do.
    codes, writers = np.array([0, 0, 1, 1, 0]), np.array([0, 0, 1, 1, 2])
    scores, split = (
        1.0 + (writers[:, None] != writers),
        splits.Split(0, np.arange(4), np.array([4])),
    )
    vote = [SearchOptions(1, "uniform")]
    assert folds._classify_from_scores(scores, codes, np.arange(5), split, vote).inner_errors == 0
    assert folds._classify_from_scores(scores, codes, writers, split, vote).inner_errors == 1


def test_a_learning_curve_draws_nested_examples_and_refuses_too_many():
    codes, split = np.arange(30) % 3, splits.Split(0, np.arange(24), np.arange(24, 30))
    [few], [more] = splits.thin_splits([split], codes, [5, 2], seed=0).values()
    assert (np.bincount(codes[few.train]).tolist(), len(more.train)) == ([2, 2, 2], 15)
    assert set(few.train) < set(more.train) < set(split.train)
    with pytest.raises(InputError, match="no training part has more than 8"):
        splits.thin_splits([split], codes, [9], seed=0)


@given(st.integers(0, 30), st.integers(0, 30))
def test_single_images_get_the_exact_interval_and_mcnemars_test(better, worse):
    units = np.arange(80)
    _, low, high = statistics.error_interval(1.0 * (units < better), units)
    assert (low, high) == pytest.approx(stats.binomtest(better, 80).proportion_ci(), abs=0.002)
    differences = np.r_[np.ones(better), -np.ones(worse), np.zeros(80 - better - worse)]
    exact = stats.binomtest(better, better + worse).pvalue if better + worse else 1
    assert statistics.paired_p_value(differences, units) == pytest.approx(exact, abs=0.015)


def test_intervals_cover_the_error_where_writers_differ():
    rng, writers = np.random.default_rng(0), np.arange(12).repeat(40)
    samples = [1.0 * (rng.random(480) < rng.beta(2, 8, 12)[writers]) for _ in range(150)]

    def coverage(units):
        intervals = [statistics.error_interval(mistakes, units) for mistakes in samples]
        return np.mean([low < 0.2 < high for _, low, high in intervals])

    assert coverage(writers) > 0.9 > 0.8 > coverage(np.arange(480))
    writers = np.r_[np.zeros(370, int), np.arange(1, 12).repeat(10)]
    samples = [1.0 * (rng.random(480) < rng.beta(2, 8, 12)[writers]) for _ in range(50)]
    assert coverage(writers) > 0.9
    one_writer_differs = 1.0 * (writers == 0)
    assert statistics.paired_p_value(one_writer_differs, writers) == 1


def test_an_audit_puts_wrong_and_lone_labels_first_and_predict_takes_no_credit(tmp_path, run):
    labels = [NAMES[6], *NAMES[1:7], "$misspelt$", *NAMES[8:]]
    arguments = write_set(tmp_path, labels)
    status, result, _ = run("classify", "audit", *arguments, "-o", tmp_path, "--json")
    first, second, *others = read_csv(tmp_path / "suspects.csv")
    assert (status, result["disputed"], result["alone"], len(others)) == (0, 1, 1, len(NAMES) - 2)
    assert (first["id"][-6:], first["prediction"]) == ("00.png", NAMES[0])
    assert (second["id"][-6:], second["label_probability"]) == ("07.png", "")
    assert (tmp_path / "suspects.png").exists()

    run("classify", "fit", *arguments, "-o", tmp_path / "m")
    result = run("classify", "predict", tmp_path / "m", *arguments, "--json")[1]
    assert (result["error"], result["own_examples"]) == (None, len(NAMES))
    assert all(row["nearest"] == row["id"] for row in result["predictions"])
    only = run("classify", "predict", tmp_path / "m", *arguments, "--only", NAMES[0], "--json")[1]
    assert only["error"] is None
    more = "classify", "fit", tmp_path / "m", *arguments, "--ink", "light", "-o", tmp_path / "n"
    assert "was fitted with --ink auto" in run(*more)[2]


def test_a_copy_does_not_vouch_for_a_wrong_label():
    packed = read_and_pack([(image, "") for image in [*IMAGES[:12], IMAGES[0]]], SCORE_DEFAULTS)
    labels = np.array([NAMES[6], *NAMES[1:12], NAMES[6]])
    first, second, *_ = audit_labels(Examples(packed, labels, [""] * 13), SCORE_DEFAULTS, 1)
    assert (first.example, second.example, second.prediction) == (0, 12, NAMES[0])
