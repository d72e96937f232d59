"""Contours, graphs, labels and splines, each on its own."""

from pathlib import Path

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import drawn_eye
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist, pdist

import vision_gm as vg

seeds = st.integers(0, 10_000)


def cloud(seed, n=30):
    return 100 * np.random.default_rng(seed).random((n, 2))


def bent(seed=0):
    moving = np.mgrid[0:101:25, 0:101:25].reshape(2, -1).T
    return vg.fit_spline(moving, 1.1 * moving + np.random.default_rng(seed).normal(5, 1.5, (25, 2)))


@pytest.mark.parametrize(("zoom", "bright"), [(1, False), (3, False), (1, True)])
def test_vessel_mask_finds_drawn_vessels(zoom, bright):
    image, truth = (cv2.resize(a.astype(np.uint8), None, fx=zoom, fy=zoom) for a in drawn_eye(0))
    if bright:
        image = np.where(image[..., 1] > 0, 190 - image[..., 1], 0).astype(np.uint8)
    mask = vg.vessel_mask(image)
    assert (mask.dtype, mask.shape) == (bool, truth.shape)
    assert 2 * (mask & (truth > 0)).sum() / (mask.sum() + truth.sum()) > 0.7


def test_skeleton_is_thin_and_a_blank_has_no_vessels():
    image = drawn_eye(0)[0]
    skeleton, mask = vg.vessel_skeleton(image), vg.vessel_mask(image)
    assert 0 < skeleton.sum() == (skeleton & mask).sum() < mask.sum() / 2
    assert not vg.vessel_mask(np.zeros((50, 60))).any()


@given(seeds, st.floats(1, 80), st.floats(1, 50))
def test_radius_graph_is_its_formula(seed, radius, scale):
    d = cdist(cloud(seed), cloud(seed))
    graph = vg.radius_graph(cloud(seed), radius=radius, length_scale=scale).toarray()
    assert graph == pytest.approx(np.exp(-d / scale) * ((d > 0) & (d <= radius)))


@given(seeds)
def test_nodes_keep_their_spacing_and_cover_the_points(seed):
    points = cloud(seed, 200)
    nodes = points[vg.sample_nodes(points, spacing=12)]
    assert pdist(nodes).min() >= 12 > cdist(points, nodes).min(axis=1).max()
    assert len(set(vg.sample_nodes(points, count=9))) == 9


@given(seeds)
def test_classic_context_ignores_size_and_local_context_ignores_far_points(seed):
    points = cloud(seed)
    classic = vg.shape_context(points)
    assert vg.shape_context(4 * points + 7) == pytest.approx(classic, abs=1e-6)
    local = vg.shape_context(points, radius=40)
    assert vg.shape_context(points, np.r_[points, points + 500], radius=40) == pytest.approx(local)
    for metric in ("chi2", "hellinger"):
        cost = vg.label_costs(classic, classic, metric=metric)
        assert cost.diagonal().max() < 1e-3 < cost.max() <= 1 + 1e-6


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


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.uint16, np.int32, np.float32])
def test_warp_keeps_the_type_and_nearest_keeps_the_labels(dtype):
    labels = (40 * np.random.default_rng(0).integers(3, size=(90, 80, 5))).astype(dtype)
    warped = bent().warp(labels, interpolation="nearest")
    assert (warped.dtype, warped.shape) == (labels.dtype, labels.shape)
    assert set(np.unique(warped)) == set(np.unique(labels))


def test_transform_round_trip_and_frozen_version_1(tmp_path):
    bent().save(tmp_path / "t.json")
    assert (vg.load_transform(tmp_path / "t.json")(cloud(0)) == bent()(cloud(0))).all()
    frozen = vg.load_transform(Path(__file__).parent / "frozen" / "transform-1.json")
    assert frozen([[0, 0], [50, 50], [100, 100]]) == pytest.approx(
        np.array([[3, 4], [58, 51], [103, 104]])
    )
    text = (tmp_path / "t.json").read_text().replace('"version": 1', '"version": 99')
    (tmp_path / "t.json").write_text(text)
    with pytest.raises(vg.InputError, match="upgrade"):
        vg.load_transform(tmp_path / "t.json")
