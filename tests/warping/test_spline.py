import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import FROZEN, cloud
from scipy.interpolate import RBFInterpolator

import vision_gm as vg

seeds = st.integers(0, 10_000)


def bent(seed=0):
    moving = np.mgrid[0:101:25, 0:101:25].reshape(2, -1).T
    return vg.fit_spline(moving, 1.1 * moving + np.random.default_rng(seed).normal(5, 1.5, (25, 2)))


@given(seeds)
def test_spline_agrees_with_scipy(seed):
    moving, fixed, points = cloud(seed, 12), cloud(seed + 1, 12), cloud(seed + 2)
    assert vg.fit_spline(moving, fixed)(points) == pytest.approx(
        RBFInterpolator(moving, fixed)(points), abs=1e-3
    )


@given(seeds)
def test_inverse_undoes_the_spline(seed):
    assert bent(seed).inverse(bent(seed)(cloud(seed))) == pytest.approx(cloud(seed), abs=1e-6)


def test_duplicate_and_collinear_points():
    line = np.array([[0, 0], [5, 5], [5, 5], [9, 9]])
    assert vg.fit_spline(line, 2 * line + 1)([[0, 8]]) == pytest.approx(np.array([[1, 17]]))
    square = [[0, 0], [0, 0], [9, 0], [0, 9]]
    assert vg.fit_spline(square, [[0, 0], [2, 0], [9, 0], [0, 9]])([0, 0]) == pytest.approx([1, 0])


def test_smoothing_tends_to_an_affine_map():
    jacobians = vg.fit_spline(cloud(0), cloud(1), smoothing=1e9).jacobian(cloud(2))
    assert np.ptp(jacobians, axis=0).max() < 1e-5


def test_warp_is_within_a_tenth_of_a_pixel_of_the_spline():
    grid = np.indices((120, 120), np.float32)[::-1].transpose(1, 2, 0)
    exact = bent().inverse(grid.reshape(-1, 2)).reshape(grid.shape)
    inside = ((exact > 1) & (exact < 118)).all(axis=2)
    assert np.abs(bent().warp(grid) - exact)[inside].max() < 0.1


def test_a_sharply_bent_spline_is_warped_as_exactly_without_asking_for_every_pixel(monkeypatch):
    rng, asked = np.random.default_rng(0), []
    points = np.array([[0, 0], [0, 599], [599, 0], [599, 599], [300, 300], [305, 300]])
    spline = vg.fit_spline(points, points + np.r_[np.zeros((5, 2)), [[1, 3]]])
    inverse = vg.ThinPlateSpline.inverse
    monkeypatch.setattr(
        vg.ThinPlateSpline, "inverse", lambda s, rows: asked.append(len(rows)) or inverse(s, rows)
    )
    sources = spline.warp(np.indices((600, 600), np.float32)[::-1].transpose(1, 2, 0))
    assert sum(asked) < 600**2 / 8
    x, y = np.r_[rng.integers(150, 450, (500, 2)), rng.integers(290, 315, (500, 2))].T
    assert np.abs(sources[y, x] - inverse(spline, np.column_stack([x, y]))).max() < 0.1


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.uint16, np.int32, np.float32])
def test_warp_keeps_the_type_and_nearest_keeps_the_labels(dtype):
    labels = (40 * np.random.default_rng(0).integers(3, size=(90, 80, 5))).astype(dtype)
    warped = bent().warp(labels, interpolation="nearest", fill=0)
    assert (warped.dtype, warped.shape) == (labels.dtype, labels.shape)
    assert set(np.unique(warped)) == set(np.unique(labels))


def test_transform_round_trip_and_frozen_version_1(tmp_path):
    bent().save(tmp_path / "t.json")
    assert (vg.load_transform(tmp_path / "t.json")(cloud(0)) == bent()(cloud(0))).all()
    frozen = vg.load_transform(FROZEN / "transform-1.json")
    assert frozen([[0, 0], [50, 50], [100, 100]]) == pytest.approx(
        np.array([[3, 4], [58, 51], [103, 104]])
    )
    text = (tmp_path / "t.json").read_text().replace('"version": 3', '"version": 99')
    (tmp_path / "t.json").write_text(text)
    with pytest.raises(vg.InputError, match="upgrade"):
        vg.load_transform(tmp_path / "t.json")


def test_points_in_opencv_s_shape():
    points = cloud(0, 9)
    spline = vg.fit_spline(points[:, None], 2 * points[:, None])
    assert spline(points[:, None]) == pytest.approx(2 * points[:, None])
    assert spline.inverse(2 * points[:, None]) == pytest.approx(points[:, None])
    assert (vg.shape_context(points[:, None]) == vg.shape_context(points)).all()


@pytest.mark.parametrize(
    ("dtype", "fill"), [(float, np.nan), (np.uint8, np.nan), (np.uint8, 255), (np.uint8, -1)]
)
def test_outside_is_the_fill_and_nothing_is_blended_with_it(dtype, fill):
    points = cloud(0, 9)
    warped = vg.fit_spline(points, points + [4.3, 0]).warp(np.full((9, 9), 50, dtype), fill=fill)
    np.testing.assert_allclose(warped, np.tile([fill] * 4 + [50] * 5, (9, 1)), rtol=1e-6)


@pytest.mark.parametrize("wrong", [1, 20])
def test_a_spline_through_wrong_pairs_says_that_it_folds_and_does_bounded_work(wrong, monkeypatch):
    rng, asked = np.random.default_rng(wrong), []
    points = rng.uniform(0, 1500, (200, 2))
    spline = vg.fit_spline(points, np.r_[1500 - points[:wrong], points[wrong:]])
    inverse = vg.ThinPlateSpline.inverse
    monkeypatch.setattr(
        vg.ThinPlateSpline, "inverse", lambda s, rows: asked.append(len(rows)) or inverse(s, rows)
    )
    with pytest.warns(UserWarning, match="folds, as around moving point"):
        warped = spline.warp(np.full((1500, 1500), 7, np.uint8))
    assert sum(asked) < 25_000
    assert (set(np.unique(warped)) <= {0, 7}, np.mean(warped == 7) > 0.5) == (True, True)
    with pytest.warns(UserWarning, match="folds"):
        sources = spline.inverse(points[wrong:])
    found = ~np.isnan(sources[:, 0])
    assert found.mean() > 0.9
    assert spline(sources[found]) == pytest.approx(points[wrong:][found], abs=0.01)


@pytest.mark.filterwarnings("error")
def test_a_mirror_image_is_no_fold():
    points = np.random.default_rng(0).uniform(0, 100, (30, 2))
    assert vg.fit_spline(points, points[:, ::-1]).inverse([1, 2]) == pytest.approx([2, 1])
