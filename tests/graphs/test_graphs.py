import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import cloud
from scipy.spatial.distance import cdist, pdist

import vision_gm as vg

seeds = st.integers(0, 10_000)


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


@pytest.mark.parametrize("radius", [None, 20])
def test_shape_context_does_not_depend_on_the_order_of_its_points(radius):
    points, angles = cloud(0, 5000), np.random.default_rng(1).uniform(0, np.pi, 5000)
    order = np.random.default_rng(2).permutation(5000)
    first = vg.shape_context(points[:20], points, radius=radius, angles=angles)
    second = vg.shape_context(points[:20], points[order], radius=radius, angles=angles[order])
    assert (first == second).all()


@given(seeds)
def test_classic_context_is_its_formula(seed):
    points = cloud(seed, 40)
    z = (points - points[0])[1:] @ [1, 1j]
    edges = np.r_[0, pdist(points).mean() * 2.0 ** np.arange(-3, 2)], np.linspace(0, 2 * np.pi, 13)
    counts = np.histogram2d(np.abs(z), np.angle(z) % (2 * np.pi), edges)[0].ravel()
    assert vg.shape_context(points)[0] == pytest.approx(counts / counts.sum(), abs=1e-6)


@given(st.integers(0, 99))
def test_label_costs_are_hellinger_distances_over_what_is_visible(seed):
    rng = np.random.default_rng(seed)
    a, b, visible = rng.dirichlet(np.ones(6), 4), rng.dirichlet(np.ones(6), 5), rng.random((4, 3))
    plain = np.linalg.norm(np.sqrt(a)[:, None] - np.sqrt(b), axis=2) / np.sqrt(2)
    assert np.allclose(vg.label_costs(a, b), plain)
    seen = visible.repeat(2, axis=1)[:, None] * b
    seen /= seen.sum(axis=2, keepdims=True)
    plain = np.linalg.norm(np.sqrt(a)[:, None] - np.sqrt(seen), axis=2) / np.sqrt(2)
    assert np.allclose(vg.label_costs(a, b, visible=visible), plain)


@given(st.floats(0, 6))
def test_a_context_that_is_counted_from_an_axis_turns_with_it(angle):
    points = np.random.default_rng(0).uniform(0, 100, (40, 2))
    turned = ((points @ [1, 1j]) * np.exp(1j * angle))[:, None].view(float)
    found = vg.shape_context(turned, radius=50, axes=np.full(40, angle))
    assert np.allclose(found, vg.shape_context(points, radius=50), atol=1e-5)
