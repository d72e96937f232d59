"""`vision-gm study`, from the table of visits to the tables of results."""

import shutil

import numpy as np
import pytest
from samples import FROZEN, LESIONS, drawn_eye, read_csv, save, small_study

import vision_gm as vg
from pipelines.benchmarks.retina.cohorts import View, photograph, write_visit, write_visits
from vision_gm.io.images.image_reader import as_image
from vision_gm.io.saved.runs import read_run
from vision_gm.review.session import Review
from vision_gm.study import register_eye

pytestmark = pytest.mark.filterwarnings("ignore::vision_gm.errors.Notice")
TRUTH = [lesion.area(600) * 1e-4 for lesion in LESIONS]  # mm², at 10 µm a pixel


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    listed = small_study(folder)
    vg.run_study(write_visits(folder / "visits.csv", listed[::-1]), folder / "out", n_jobs=1)
    return folder, listed


@pytest.fixture
def study(first_run, tmp_path, monkeypatch):
    """Run again, with a table of these rows, on a copy of the first run's folder."""
    shutil.copytree(first_run[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def again(rows=None):
        write_visits(tmp_path / "visits.csv", again.listed if rows is None else rows)
        return vg.run_study("visits.csv", "out", n_jobs=1)

    again.listed = [dict(row) for row in first_run[1]]
    return again


def column(rows, name):
    return [row[name] for row in rows]


def test_areas_and_growth_with_the_scale_of_a_zoomed_later_visit(first_run):
    output = first_run[0] / "out"
    rows = read_csv(output / "measurements.csv")
    assert column(rows, "date") == ["2021-01-01", "2022-01-01", "2023-01-01"]
    assert np.float64(column(rows, "area_mm2")) == pytest.approx(TRUTH, rel=0.01)
    assert np.float64(column(rows, "gained_mm2")[1:]) == pytest.approx(np.diff(TRUTH), rel=0.03)
    assert 0 < float(rows[2]["residual_px"]) < 1
    [growth] = read_csv(output / "growth.csv")
    assert float(growth["mm2_per_year"]) == pytest.approx((TRUTH[2] - TRUTH[0]) / 2, rel=0.02)
    assert float(growth["sqrt_mm_per_year"]) == pytest.approx(np.ptp(np.sqrt(TRUTH)) / 2, rel=0.02)
    assert (output / growth["picture"]).is_file() and (output / "growth.png").is_file()


def test_a_new_mask_or_scale_is_measured_without_registering_again(study, monkeypatch):
    monkeypatch.setattr(register_eye, "register_series", None)
    study.listed[1] |= {"um_per_px": "", "mask": "missing.png"}
    study.listed[2]["mask"] = ""
    rows = study()
    assert column(rows, "status") == ["ok", "error", "ok"] and all(column(rows, "reused"))
    assert rows[1]["reason"].startswith("missing.png is missing")
    assert column(rows, "area_mm2") == [None] * 3
    assert column(rows, "area_px") == [pytest.approx(TRUTH[0] * 1e4, rel=0.01), None, None]


def test_a_mask_that_is_labelled_otherwise_gives_no_false_rate(study, tmp_path):
    path = tmp_path / study.listed[1]["mask"]
    save(path, as_image(path) * np.uint8(7))
    rows = study()
    unknown = [(row["date"][:4], row["label"]) for row in rows if "no label in" in row["reason"]]
    assert unknown == [("2021", "7"), ("2022", "1"), ("2023", "7")]
    rate = float(read_csv(tmp_path / "out/growth.csv")[0]["mm2_per_year"])
    assert rate == pytest.approx((TRUTH[2] - TRUTH[0]) / 2, rel=0.02)


def test_visits_that_cannot_be_used_have_no_area_and_only_their_eye_is_redone(study, tmp_path, run):
    first = study.listed[0]
    save(tmp_path / "stranger.png", drawn_eye(1)[0])
    (tmp_path / "broken.png").write_text("no image")
    images = ["broken.png", "stranger.png", first["image"], study.listed[1]["image"], "", "no.png"]
    other = [
        first | {"eye": "=B", "date": f"201{k}-01-01", "image": x} for k, x in enumerate(images)
    ]
    other[3]["mask"] = study.listed[1]["mask"]
    rows = study([*study.listed, *other])
    assert column(rows, "reused") == [True] * 3 + [False] * 6
    assert column(rows[3:], "status") == ["error", "refused", "ok", "ok", "error", "error"]
    assert all(bool(row["reason"]) == (row["area_px"] is None) for row in rows)
    assert column(rows[3:], "years")[2] == 0
    assert read_csv(tmp_path / "out/measurements.csv")[3]["eye"] == "'=B"
    status, summary, _ = run("study", "visits.csv", "-o", "out", "-j", "1", "--json")
    assert (status, summary["reused"], summary["refused"], summary["error"]) == (1, 2, 1, 3)


def test_a_rejection_outlasts_a_new_visit_date_or_baseline(study, tmp_path):
    (tmp_path / "out/review.csv").write_text("ID;Decision;Comment\nA 2023-01-01;Reject;-blurred")
    seen = photograph(drawn_eye(0)[0], [LESIONS[1]], View(-3, 1.05))
    added = write_visit(tmp_path, "A", "2024-01-01", *seen)
    rows = study([*study.listed, added])
    assert column(rows, "status") == ["ok", "ok", "rejected", "ok"] and not rows[0]["reused"]
    assert (rows[2]["area_px"], rows[2]["comment"]) == (None, "-blurred")
    assert rows[3]["lost_px"] < 150  # It is compared with the visit before the rejected one.
    assert read_csv(tmp_path / "out/growth.csv")[0]["visits"] == "3"
    study.listed[2]["date"] = "2023-02-02"
    assert study([*study.listed, added])[2]["status"] == "rejected"
    assert not list(tmp_path.glob("out/**/A_2023-01-01*"))
    with pytest.warns(UserWarning, match="A 2023-02-02 have changed"):
        assert column(study(study.listed[1:]), "status") == ["ok", "rejected"]


@pytest.mark.parametrize(("shift", "factor", "doubt"), [(0, 0, "empty"), (200, 1, "not overlap")])
def test_a_mask_in_doubt_counts_only_once_it_is_accepted(study, tmp_path, shift, factor, doubt):
    path = tmp_path / study.listed[1]["mask"]
    save(path, np.roll(as_image(path), shift, axis=0) * np.uint8(factor))
    rows = study()
    assert column(rows, "status") == ["ok", "error", "ok"] and doubt in rows[1]["reason"]
    rate = float(read_csv(tmp_path / "out/growth.csv")[0]["mm2_per_year"])
    assert rate == pytest.approx((TRUTH[2] - TRUTH[0]) / 2, rel=0.02)
    Review(tmp_path / "out").decide(read_run(tmp_path / "out").rows[1]["result"], "accept", "")
    accepted = read_csv(tmp_path / "out/measurements.csv")[1]
    assert float(accepted["area_mm2"]) == pytest.approx(factor * TRUTH[1], rel=0.01)
    assert doubt in accepted["note"]


def test_visits_with_the_same_image_or_mask_have_no_area(study):
    study.listed[2]["mask"] = study.listed[1]["mask"]
    rows = study()
    assert column(rows, "area_mm2") == [pytest.approx(TRUTH[0], rel=0.01), None, None]
    assert rows[1]["reason"].startswith("A 2023-01-01 has the same mask")
    rows = study([study.listed[0], study.listed[0] | {"date": "2022-01-01"}])
    assert column(rows, "area_px") == [None, None] and "same image" in rows[0]["reason"]


def test_a_rejected_visit_gives_no_scale_and_a_mistyped_one_is_refused(study, tmp_path):
    (tmp_path / "out/review.csv").write_text("id,decision\nA 2022-01-01,reject")
    assert column(study(), "area_mm2") == [None] * 3
    (tmp_path / "out/review.csv").write_text("id,decision\nA 2022-01-02,reject")
    with pytest.raises(vg.InputError, match="not in results.csv: 'A 2022-01-02'"):
        study()


def test_the_review_registers_a_visit_from_points_and_a_rerun_keeps_them(study, tmp_path):
    transform = vg.load_transform("out/" + read_csv(tmp_path / "out/results.csv")[2]["transform"])
    points = np.array([[200.0, 180], [400, 420]])
    review = Review(tmp_path / "out")
    result = read_run(tmp_path / "out").rows[2]["result"]
    review.register_again(result, np.hstack([transform(points), points]).tolist())
    saved = read_csv(tmp_path / "out/measurements.csv")[2]
    assert (saved["clicked_points"], saved["status"]) == ("2", "ok")
    assert float(saved["area_mm2"]) == pytest.approx(TRUTH[2], rel=0.01)
    assert 0 < float(saved["residual_px"]) < 1
    row = study()[2]
    assert row["reused"] and row["clicked_points"] == 2
    assert not (tmp_path / "out/vision-gm-earlier").exists()


def test_a_deleted_eye_s_results_are_removed(study, tmp_path):
    save(tmp_path / "B.png", drawn_eye(1)[0])
    shutil.rmtree(tmp_path / "A")
    [row] = study([{"eye": "B", "date": "2020-01-01", "image": "B.png"}])
    assert (row["status"], row["label"], row["area_px"]) == ("ok", "", None)
    assert not list(tmp_path.glob("out/**/A*"))


def test_a_study_of_version_1_opens_with_its_decisions(tmp_path):
    shutil.copytree(FROZEN / "study-1", tmp_path, dirs_exist_ok=True)
    assert "blurred" in Review(tmp_path / "out").page()
    rows = vg.run_study(tmp_path / "visits.csv", tmp_path / "out", n_jobs=1)
    assert column(rows, "status") == ["ok", "rejected"]
    assert rows[0]["area_mm2"] > 0
