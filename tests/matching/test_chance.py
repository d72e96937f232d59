"""The measure of how much one graph tells of another, and the note on answers that tell little."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import random_graph, shuffled
from scipy import sparse

import vision_gm as vg
from pipelines.benchmarks.solvers.families import geometric, with_strays
from vision_gm.matching.information import information
from vision_gm.matching.methods import METHODS

pytestmark = pytest.mark.filterwarnings("ignore:.*(doubtful|ties)")

A, UNRELATED = random_graph(30, 0, 0.25), random_graph(30, 1, 0.25)
COST = np.random.default_rng(0).random((30, 30))


@pytest.mark.parametrize("method", sorted({"auto", *METHODS} - {"exact", "lp"}))
def test_every_method_doubts_its_answer_for_unrelated_graphs(method):
    takes_cost = method == "auto" or "cost" in METHODS[method].options
    for cost in [None] * (method != "labels") + [COST] * takes_cost:
        note = vg.match(A, UNRELATED, cost, method=method).note
        assert "little better than chance" in note
        assert ("try method 'auto'" in note) == (method != "auto")


@pytest.mark.parametrize("cost", [None, COST / 10])
def test_a_right_answer_is_not_doubted(cost):
    noisy, truth = shuffled(A * (np.add.outer(range(30), range(30)) % 11 > 0))
    found = vg.match(A, noisy, cost)
    assert (found.assignment.tolist(), found.note) == (truth.tolist(), "")


@pytest.mark.parametrize("weights", [lambda d: d, lambda d: sparse.csr_array((d > 0) / (20 + d))])
def test_unrelated_sets_of_points_are_doubted_and_noisy_copies_are_not(weights):
    for shared, outliers in (0, 40), (40, 0):
        a, b, *_ = with_strays(shared, outliers, 2, 2, np.random.default_rng(0))
        assert ("chance" in vg.match(weights(a), weights(b), method="auto").note) == (not shared)


def test_most_unrelated_sparse_graphs_of_points_are_doubted_and_no_noisy_copy_is():
    """Any one pair lies near the threshold, where rounding in the search can decide."""
    rng, doubted = np.random.default_rng(0), []
    for size in (40, 40, 50, 50, 60):
        points, others = rng.random((2, size, 2))
        moved = points + rng.normal(0, 0.002, points.shape)
        a, unrelated, copy = (1.0 * (geometric(each) > 0) for each in (points, others, moved))
        doubted.append("chance" in vg.match(a, unrelated, method="auto").note)
        assert "chance" not in vg.match(a, copy, method="auto").note
    assert sum(doubted) >= 3


def test_a_part_that_fits_exactly_is_not_doubted_however_little_it_tells():
    chain = np.eye(40, k=1) + np.eye(40, k=-1)
    assert "chance" not in vg.match(chain[:10, :10], chain, init=range(10)).note


@given(st.integers(0, 999), st.booleans(), st.sampled_from([1e-9, 3.0, 1e9]))
def test_information_does_not_depend_on_unit_order_or_storage(seed, directed, unit):
    a = random_graph(14, seed, 0.6, directed)
    b = a * np.random.default_rng(seed).normal(1, 0.05, a.shape) + np.diag(np.arange(14) % 2)
    (other, truth), same = shuffled(b), np.arange(14)
    same[3], truth[3] = -1, -1
    told = information((a,), (b,), same, directed=directed)
    stored = (sparse.csr_array(a),), (sparse.csr_array(unit * other),)
    assert information(*stored, truth, directed=directed) == pytest.approx(told, rel=0.01)
    assert told > 2 * information((a,), (b,), np.roll(same, 1), directed=directed)


def test_information_of_a_copy_is_the_entropy_of_its_links():
    links, pairs = np.count_nonzero(A) / 2, 30 * 29 / 2
    entropy = links * np.log(pairs / links) + (pairs - links) * np.log(pairs / (pairs - links))
    graph = (1.0 * (A != 0),)
    assert information(graph, graph, np.arange(30), directed=False) == pytest.approx(entropy)


def test_an_answer_at_chance_level_is_not_ok_and_exits_with_1(tmp_path, run):
    for name, graph in (("a", A), ("copy", shuffled(A)[0]), ("unrelated", UNRELATED)):
        np.savetxt(tmp_path / name, graph)
    for name, status in (("copy", 0), ("unrelated", 1)):
        code, found, _ = run("match", tmp_path / "a", tmp_path / name, "--json")
        assert (code, found["ok"]) == (status, not status)
    assert vg.match(A, 0 * A, COST).ok  # Only the labels can count.
