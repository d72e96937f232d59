"""Graphs whose nodes look alike, and starts that must not be lost."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import random_graph, shuffled

import vision_gm as vg

ITERATIVE = ["path", "ga", "faq", "qcv", "dspfp", "fugal"]


def chain(n):
    return np.eye(n, k=1) + np.eye(n, k=-1)


def ring(n):
    return np.roll(np.eye(n), 1, 0) + np.roll(np.eye(n), -1, 0)


def product(a, b):
    return np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b)


def tree(n, branches):
    graph = np.zeros((n, n))
    graph[np.arange(1, n), np.arange(n - 1) // branches] = 1
    return graph + graph.T


def cubic(n):
    """A ring with random chords: regular, but with no symmetry to speak of."""
    graph, ends = ring(n), np.random.default_rng(4).permutation(n).reshape(2, -1)
    graph[ends[0], ends[1]] = graph[ends[1], ends[0]] = 1
    return graph


GRAPHS = {
    "ring": ring(24),
    "directed ring": np.roll(np.eye(15), 1, 0),
    "two rings": np.block([[ring(9), np.zeros((9, 12))], [np.zeros((12, 9)), ring(12)]]),
    "ladder": product(chain(12), chain(2)),
    "grid": product(chain(6), chain(6)),
    "torus": product(ring(5), ring(6)),
    "tree": tree(63, 2),
    "cubic": cubic(40),
}


@pytest.mark.parametrize("method", ITERATIVE)
def test_symmetric_graphs_are_matched_exactly(method):
    for name, graph in GRAPHS.items():
        found = vg.match(graph, shuffled(graph)[0], method=method)
        assert (name, found.objective, found.note) == (name, 0, "")


@pytest.mark.parametrize("method", ["path", "ga", "faq"])
@pytest.mark.parametrize("name", ["ring", "ladder", "grid", "tree"])
def test_one_link_more_costs_just_that_link(name, method):
    a = GRAPHS[name]
    b = a.copy()
    b[3, 16] = b[16, 3] = 1
    assert vg.match(a, shuffled(b)[0], method=method).objective == 2


def test_ties_are_broken_around_seeds_and_labels():
    (b, truth), colours = shuffled(ring(24)), np.arange(24) % 3
    found = vg.match(ring(24), b, seeds={0: 5}, method="path")
    assert (found.assignment[0], found.objective) == (5, 0)
    assert (
        vg.match(
            ring(24), b, colours[:, None] != colours[np.argsort(truth)], method="path"
        ).objective
        == 0
    )


def test_a_chain_is_laid_along_a_longer_ring():
    assert vg.match(chain(10), shuffled(ring(24))[0], method="path").objective == 2 * (24 - 9)


@pytest.mark.parametrize("method", ["path", "smkb"])
def test_a_miss_on_a_regular_graph_gets_a_note(method):
    with pytest.warns(UserWarning, match="are symmetric"):
        found = vg.match(GRAPHS["two rings"], ring(21), method=method)
    assert "are symmetric" in found.note
    assert not found.converged


@pytest.mark.filterwarnings("ignore:the graphs are symmetric")
@given(st.integers(0, 10_000), st.sampled_from(ITERATIVE), st.integers(3, 9), st.booleans())
def test_no_method_ends_worse_than_the_assignment_it_started_from(seed, method, m, binary):
    a, b = (np.ceil(g) if binary else g for g in (random_graph(7, seed), random_graph(m, seed + 1)))
    best = vg.match(a, b, method="exact")
    found = vg.match(a, b, method=method, init=best.assignment)
    assert found.objective == pytest.approx(best.objective)
