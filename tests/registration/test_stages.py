"""The public stages are the ones that `register` runs, and each can be swapped."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import character, drawn_eye, mean_distance, turned
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import vision_gm as vg
from vision_gm.classification.image_readings import read_and_pack
from vision_gm.classification.parameters import ScoreOptions
from vision_gm.classification.scoring.node_matching import KernelOptions, build_matching_problems

POINTS = np.mgrid[200:401:50, 200:401:50].reshape(2, -1).T.astype(float)


def chain(fixed, moving, **options):
    target, source = vg.build_graph(fixed), vg.build_graph(moving)
    cost = vg.label_costs(source.labels, target.labels)
    options = {"alpha": 0.85, "method": "ga"} | options
    return vg.align(target, source, vg.match(source, target, cost, **options))


def error(result, landmarks):
    assert result.ok, result.reason
    return mean_distance(result.transform(landmarks[:, 2:]), landmarks[:, :2])


@pytest.fixture(scope="module")
def contours(pair):
    return vg.trace_vessels(pair[0]), vg.trace_vessels(pair[1])


@pytest.fixture(scope="module")
def graphs(contours):
    return tuple(map(vg.build_graph, contours))


def test_the_chain_gives_the_warp_of_register(pair, contours):
    staged, whole = chain(*contours), vg.register(*pair[:2])
    assert staged.transform(POINTS) == pytest.approx(whole.transform(POINTS), abs=1e-3)
    assert staged.uncertainty(POINTS) == pytest.approx(whole.uncertainty(POINTS), abs=1e-3)
    assert staged.warp(pair[1]).shape == pair[0].shape
    assert (len(staged.attempts), staged.confidence) == (1, pytest.approx(whole.confidence))
    assert [replace(staged.attempts[0], name="clear lines")] == whole.attempts


def test_register_calls_the_public_stages(pair, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    called = set()
    sys.setprofile(lambda frame, *_: called.add(frame.f_code))
    try:
        vg.register(*pair[:2])
    finally:
        sys.setprofile(None)
    names = "trace_vessels build_graph sample_nodes radius_graph shape_context label_costs match"
    assert [name for name in names.split() if getattr(vg, name).__code__ not in called] == []


@pytest.mark.parametrize("method", ["path", "faq", "labels", "fugal"])
def test_another_of_our_solvers(pair, contours, method):
    assert error(chain(*contours, method=method), pair[2]) < 0.5


def test_a_seed_is_kept_whatever_it_costs(graphs):
    target, source = graphs
    dearest = vg.label_costs(source.labels[:1], target.labels).argmax()
    assert vg.match(source, target, method="labels", seeds=[(0, dearest)]).assignment[0] == dearest


def test_costs_and_a_solver_of_one_s_own(pair, graphs):
    target, source = graphs
    rows, columns = linear_sum_assignment(cdist(source.labels, target.labels, "cityblock"))
    assignment = np.full(len(source.nodes), -1)
    assignment[rows] = columns
    assert error(vg.align(target, source, assignment), pair[2]) < 0.5


@pytest.mark.parametrize("scale", [1, 5])
def test_centrelines_of_one_s_own_in_any_unit(pair, scale):
    skeletons = (np.argwhere(vg.vessel_skeleton(image))[:, ::-1] for image in pair[:2])
    result = chain(*(vg.Contours(scale * points) for points in skeletons))
    assert error(result, scale * pair[2]) < scale
    assert result.transform.fixed_shape is None


def test_one_s_own_centrelines_against_ours(pair, contours):
    own = vg.Contours(contours[1].points[::-1], shape=pair[1].shape[:2])
    result = chain(contours[0], own)
    assert error(result, pair[2]) < 0.6
    assert result.warp(pair[1]).shape == pair[0].shape


def test_a_wrong_matching_and_another_eye_are_refused(graphs):
    target, source = graphs
    at_random = np.random.default_rng(0).integers(len(target.nodes), size=len(source.nodes))
    for matching in (at_random, np.full(len(source.nodes), -1)):
        result = vg.align(target, source, matching)
        assert (result.ok, "do not line up" in result.reason) == (False, True)
    assert not chain(*(vg.trace_vessels(drawn_eye(seed)[0]) for seed in (0, 1))).ok


def test_align_does_not_take_a_burnt_in_grid_for_vessels():
    images = drawn_eye(0)[0].copy(), turned(drawn_eye(0)[0], 4, shift=(20, -12))[0]
    for image in images:
        image[::50] = image[1::50] = image[:, ::50] = image[:, 1::50] = 0
    assert "grid" in chain(*map(vg.trace_vessels, images)).reason


def test_characters_are_the_same_types():
    images = character("大", 0, 90), character("大", 1, 90)
    a, b = (vg.build_graph(vg.trace_strokes(image)) for image in images)
    assert np.array_equal(a.contours.points, vg.stroke_points(images[0]))
    rows, columns = np.transpose(vg.match(a, b, method="ga").pairs)
    assert len(rows) > len(a.nodes) / 2
    assert mean_distance(a.nodes[rows], b.nodes[columns]) < 6
    with pytest.raises(vg.InputError, match="align is for vessels"):
        vg.align(b, a, vg.match(a, b))


@pytest.mark.parametrize("seed", range(3))
def test_the_classifier_matches_the_graph_that_build_graph_gives(seed):
    image, options = character("大", seed, 90), ScoreOptions()
    graph = vg.build_graph(vg.trace_strokes(image))
    glyphs = read_and_pack([(image, "image")], options).glyphs(options)
    links = build_matching_problems(
        glyphs, glyphs, np.zeros((1, 2), int), KernelOptions.of(options)
    )[0][0]
    # The packed places are rounded to bytes, which moves a few links across the radius.
    assert np.mean(np.abs(links - graph.weights.toarray()) < 0.05) > 0.98
    assert (glyphs.labels * np.sqrt(graph.labels)).sum(axis=1).min() > 0.99


def test_a_character_takes_a_spacing_a_count_and_a_radius():
    strokes = vg.trace_strokes(character("大", 0, 90))
    assert len(vg.build_graph(strokes, count=7)) == 7
    assert len(vg.build_graph(strokes, spacing=20)) < len(vg.build_graph(strokes, spacing=10))
    assert vg.build_graph(strokes, radius=500).weights.nnz == 40 * 39
    with pytest.raises(vg.InputError, match="either spacing or count"):
        vg.build_graph(strokes, spacing=10, count=7)


@given(st.floats(0, np.pi), st.floats(0.01, 100))
def test_directions_are_estimated_along_the_line(angle, step):
    line = step * np.arange(30)[:, None] * [np.cos(angle), np.sin(angle)]
    for contours in (vg.Contours(line), vg.Contours(line, np.gradient(line, axis=0))):
        assert np.abs(np.sin(contours.directions - angle)).max() < 1e-6


def test_traced_directions_are_those_of_the_points(contours):
    estimated = vg.Contours(contours[0].points).directions
    assert np.median(np.abs(np.sin(estimated - contours[0].directions))) < 0.1


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda a, b: vg.Contours(np.zeros((5, 3))), "shape"),
        (lambda a, b: vg.Contours([[1, 2], [3, 4]], [90, 45]), "degrees"),
        (lambda a, b: vg.Contours([[1, 2], [3, 4]], [1]), "directions"),
        (lambda a, b: vg.Contours([[10, 90]], shape=(20, 100)), r"\(x, y\)"),
        (lambda a, b: vg.build_graph(a.nodes), "Contours"),
        (lambda a, b: vg.build_graph(vg.trace_vessels(np.zeros((99, 99)))), "blank"),
        (lambda a, b: vg.build_graph(a.contours, spacing=0), "spacing"),
        (lambda a, b: vg.match(a, b.weights), "both"),
        (lambda a, b: vg.match(a, b, vg.label_costs(b.labels, a.labels)), "cost must have shape"),
        (lambda a, b: vg.align(a, b, vg.match(a, b, method="labels")), "the order is"),
        (lambda a, b: vg.align(a.contours, b, [0]), "build_graph"),
    ],
)
def test_bad_input_names_its_cause(graphs, call, cause):
    with pytest.raises(vg.InputError, match=cause):
        call(*graphs)


def test_normals_given_as_directions_are_doubted(contours):
    with pytest.warns(UserWarning, match="tangents"):
        vg.build_graph(vg.Contours(contours[0].points, contours[0].directions + np.pi / 2))


def test_a_stray_point_does_not_set_the_scale(pair, contours):
    with_stray = vg.Contours(np.vstack([contours[0].points, [1000, 1000]]))
    assert error(chain(with_stray, vg.Contours(contours[1].points)), pair[2]) < 1


def test_a_turned_pair_is_referred_to_register(pair, contours):
    assert "register goes on" in chain(contours[0], vg.trace_vessels(np.rot90(pair[1]))).reason
