import json

import cv2
import numpy as np
import pytest
from samples import drawn_eye, mean_distance, save, turned
from skimage import data

import vision_gm as vg

POINTS = np.mgrid[200:401:50, 200:401:50].reshape(2, -1).T.astype(float)


def error(result, landmarks):
    assert result.ok, result.reason
    return mean_distance(result.transform(landmarks[:, 2:]), landmarks[:, :2])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"alpha": "auto"},
        {"compare_links": False},
        *({"method": m} for m in ("path", "faq", "qcv", "labels")),
    ],
)
def test_known_warp_is_recovered_in_both_directions(pair, options):
    fixed, moving, landmarks = pair
    result = vg.register(fixed, moving, **options)
    assert error(result, landmarks) < 0.4
    assert mean_distance(result.transform.inverse(landmarks[:, :2]), landmarks[:, 2:]) < 0.4
    assert result.inliers.mean() > 0.6


def test_warp_lines_up_never_folds_and_stays_tame(pair):
    fixed, moving, landmarks = pair
    result = vg.register(fixed, moving)
    assert result.warp(moving).shape == fixed.shape
    areas = np.linalg.det(
        result.transform.jacobian(np.mgrid[-300:900:40, -300:900:40].reshape(2, -1).T)
    )
    assert 0.7 < areas.min() <= areas.max() < 1.8
    assert error(result, landmarks) < error(vg.register(fixed, moving, refine=False), landmarks) < 4


def test_masks_angiograms_and_deep_images(pair):
    fixed, moving, landmarks = pair
    assert error(vg.register(vg.vessel_mask(fixed), vg.vessel_mask(moving)), landmarks) < 0.8
    angiogram = (
        np.where(moving[..., 0] > 30, 3000 - 16.0 * moving[..., 1], 0).clip(0).astype(np.uint16)
    )
    assert error(vg.register(fixed, angiogram), landmarks) < 0.5


@pytest.mark.parametrize(("degrees", "scale"), [(97, 0.6), (180, 1.0), (250, 1.9)])
def test_any_rotation_scale_and_burnt_in_text(pair, degrees, scale):
    moving, move = turned(pair[0], degrees, scale, (40, 10), (800, 760))
    cv2.putText(moving, "OD 2020-01-01", (10, 30), 0, 0.8, (255, 255, 255), 2)
    assert error(vg.register(pair[0], moving), np.hstack([POINTS + 50, move(POINTS + 50)])) < 1


def test_mirror_is_named_and_registered_on_request(pair):
    fixed, moving, landmarks = pair
    refused = vg.register(fixed, moving[:, ::-1])
    assert (refused.ok, refused.mirrored, refused.transform) == (False, True, None)
    assert "mirror" in refused.reason
    flipped = landmarks * [1, 1, -1, 1] + [0, 0, moving.shape[1] - 1, 0]
    assert error(vg.register(fixed, moving[:, ::-1], allow_mirror=True), flipped) < 0.4


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: drawn_eye(1)[0], "different eyes"),
        (data.astronaut, "not of a retina"),
        (lambda: np.zeros((400, 400, 3), np.uint8), "blank"),
        (lambda: np.ones((1, 1)), "blank"),
    ],
)
def test_refusals_give_a_reason_and_no_warp(make, cause):
    result = vg.register(drawn_eye(0)[0], make())
    assert (result.ok, result.transform) == (False, None)
    assert cause in result.reason
    assert result.confidence < 0.5
    with pytest.raises(vg.InputError, match="no transform"):
        result.warp(make())


@pytest.mark.parametrize(("count", "flip"), [(3, 1), (2, 1), (3, -1), (2, -1)])
def test_seeds_place_a_small_field(pair, count, flip):
    fixed = pair[0]
    moving, move = turned(fixed[200:400, 60:260], 40, 3.0, (150, 150), (500, 500))
    points = np.array([[70.0, 70], [100, 135], [130, 80]])
    landmarks = np.hstack([points + [60, 200], move(points) * [flip, 1] + [499 * (flip < 0), 0]])
    seeds = landmarks[:count] + [1, -1, 0, 2]
    result = vg.register(fixed, moving[:, ::flip], seeds=seeds, allow_mirror=True)
    assert error(result, landmarks) < 1
    assert "seeds" in vg.register(drawn_eye(0)[0], moving, seeds=seeds).reason


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "lisa"}, "these can"),
        ({"alpha": "best"}, "alpha"),
        ({"radius": -1}, "radius"),
        ({"seeds": [[1, 2, 3, 4]]}, "two or more"),
        ({"seeds": [[1, 2, 3, 4], [9000, 2, 3, 4]]}, "outside"),
    ],
)
def test_bad_options(pair, options, cause):
    with pytest.raises(vg.InputError, match=cause):
        vg.register(*pair[:2], **options)


def test_command_writes_its_files_and_clears_them_on_refusal(pair, tmp_path, run):
    fixed, moving = save(tmp_path / "a.png", pair[0]), save(tmp_path / "b.png", pair[1])
    out = tmp_path / "out"
    status, summary, _ = run("register", fixed, moving, "-o", out, "--json")
    assert 0 < summary["uncertainty_px"] < 3
    assert "uncertainty.png" in summary["files"]
    assert len(vg.find_pairs(tmp_path, reference=fixed)) == 1
    assert (status, summary["ok"]) == (0, True)
    assert json.loads((out / "summary.json").read_text()) == summary
    assert {p.name for p in out.glob("[!.]*")} == {*summary["files"], "summary.json"}
    assert (
        mean_distance(vg.load_transform(out / "transform.json")(pair[2][:, 2:]), pair[2][:, :2])
        < 0.4
    )
    assert vg.register(fixed, moving, seeds=out / "matches.csv").ok

    status, _, message = run("register", fixed, out / "warped.png", "-o", out)
    assert status == 2
    assert "would overwrite the input" in message
    (out / "warped.tif").write_text("mine")
    status, text, _ = run("register", fixed, save(tmp_path / "c.png", 0 * pair[1]), "-o", out)
    assert status == 1
    assert "blank" in text
    assert not (out / "transform.json").exists()
    assert (out / "warped.tif").exists()
    assert run("register", fixed, tmp_path / "none.png", "-o", out, "--json")[0] == 2


def strip_of_views():
    """Three views, of which the outer two do not meet, and their offsets in the whole."""
    whole, offsets = data.retina(), [(110, 420), (700, 420), (400, 440)]
    gains = (1.0, 0.6, 0.8)
    views = [
        (whole[y : y + 560, x : x + 560] * g).astype(np.uint8)
        for (x, y), g in zip(offsets, gains, strict=True)
    ]
    return views, np.array(offsets)


def test_series_chains_views_and_leaves_out_a_stranger():
    views, offsets = strip_of_views()
    series = vg.register_series([*views, drawn_eye(0)[0]])
    assert series.reference == 2
    assert series.transforms[3] is None
    assert "another eye" in series.reasons[3]
    for transform, offset in zip(series.transforms, offsets, strict=False):
        assert mean_distance(transform(POINTS), POINTS + offset - offsets[2]) < 1.5

    series = vg.register_series(views, reference=0)
    points = np.mgrid[80:500:100, 80:500:100].reshape(2, -1).T
    assert not series.transforms[0].uncertainty(points).any()
    for transform, offset in zip(series.transforms[1:], offsets[1:], strict=True):
        misses = np.hypot(*(transform(points) - points - offset + offsets[0]).T)
        assert (misses < transform.uncertainty(points)).all()
        assert transform.uncertainty(points).min() < 8
    mosaic, (x, y) = series.mosaic(), (offsets[0] + series.mosaic_origin).astype(int)
    truth = data.retina()[y : y + mosaic.shape[0], x : x + mosaic.shape[1]]
    assert np.abs(mosaic.astype(int) - truth)[50:-50, 30:-30].mean() < 2
    assert max(series.mosaic(max_side=300).shape) == 300


def test_no_output_of_a_series_or_a_pair_invents_a_class(tmp_path, run):
    vessels = drawn_eye(0)[0][..., 1] < 100
    classes = (vessels * np.where(np.arange(len(vessels)) < 300, 1, 3)).astype("u1")
    (tmp_path / "in").mkdir()
    save(tmp_path / "in/a.png", classes[:-20, :-20])
    save(
        tmp_path / "in/b.png",
        cv2.resize(classes[20:, 20:], None, None, 0.9, 0.9, cv2.INTER_NEAREST),
    )
    assert run("series", tmp_path / "in", "-o", tmp_path / "out")[0] == 0
    assert (
        run("register", tmp_path / "in/a.png", tmp_path / "in/b.png", "-o", tmp_path / "two")[0]
        == 0
    )
    for name in ("out/aligned/a.png", "out/aligned/b.png", "out/mosaic.png", "two/warped.png"):
        assert set(np.unique(cv2.imread(tmp_path / name))) == {0, 1, 3}
    assert not (tmp_path / "out/average.png").exists()


def test_series_command_passes_over_its_own_output(tmp_path, run):
    for k, view in enumerate(strip_of_views()[0]):
        save(tmp_path / f"visit{k}" / "eye.png", view)
    (tmp_path / "broken.jpg").write_text("no")
    for _ in range(2):
        status, summary, _ = run("series", tmp_path, "-o", tmp_path / "out", "--json")
        assert status == 1
        assert [image["status"] for image in summary["images"]] == ["error", "ok", "ok", "ok"]
    assert len(list((tmp_path / "out" / "aligned").glob("*.png"))) == 3
    assert {"flicker.gif", "mosaic.png"} <= {path.name for path in (tmp_path / "out").iterdir()}


def test_a_result_shows_itself_in_a_notebook(pair):
    def white(result):
        picture = cv2.imdecode(np.frombuffer(result._repr_png_(), np.uint8), 1)
        return (picture[30:].min(axis=2) == 255).sum()

    assert white(vg.register(*pair[:2])) > 1000 > white(vg.register(pair[0], 0 * pair[1]))
