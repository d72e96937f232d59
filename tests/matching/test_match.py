import tracemalloc
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import random_graph, shuffled
from scipy import sparse
from scipy.spatial.distance import cdist

import vision_gm as vg

LABELLED = ["path", "ga", "faq", "qcv", "umeyama", "lp", "dspfp", "exact", "fugal"]
STRUCTURAL = [*LABELLED, "lisa", "smkb"]
seeds = st.integers(0, 10_000)


def objective(a, b, cost, alpha, assignment, unmatched_cost=0.0):
    """The definition, with the dummy nodes written out."""
    n, m = len(a), len(b)
    p = np.pad(assignment, (0, m), constant_values=-1)
    p[p < 0] = np.setdiff1d(np.arange(n + m), p)[::-1]
    links = np.square(np.pad(a, (0, m)) - np.pad(b, (0, n))[np.ix_(p, p)]).sum()
    rows = np.flatnonzero(assignment >= 0)
    labels = cost[rows, assignment[rows]].sum() + unmatched_cost * (n + m - 2 * len(rows))
    return (1 - alpha) * links + alpha * labels


def test_appendix_a():
    g, h = [[0, 1, 1], [1, 0, 0], [1, 0, 0]], [[0, 1, 0], [1, 0, 0], [0, 0, 0]]
    cost = [[0.4376, 0.3827, 0.1798], [0.3979, 0.3520, 0.2500], [0.1645, 0.2653, 0.5702]]
    for method in ("path", "exact"):
        found = vg.match(g, h, cost, alpha=0.5, method=method)
        assert found.assignment.tolist() == [1, 2, 0]
        assert found.objective == pytest.approx(1.3986, abs=1e-4)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("method", STRUCTURAL)
def test_shuffled_graph_is_recovered_dense_or_sparse(method, directed):
    a = random_graph(10, 3, directed=directed)
    b, truth = shuffled(a)
    for kind in (np.array, sparse.coo_matrix):
        found = vg.match(kind(a), kind(b), method=method)
        assert found.assignment.tolist() == truth.tolist()
        assert found.objective == 0


@given(
    seeds,
    st.sampled_from([*LABELLED, "labels"]),
    st.integers(1, 6),
    st.integers(1, 6),
    st.floats(0, 1),
)
def test_every_method_reports_the_one_objective(seed, method, n, m, alpha):
    a, b = random_graph(n, seed, directed=True, signed=True), random_graph(m, seed + 1)
    cost = np.random.default_rng(seed).random((n, m))
    found = vg.match(a, b, cost, alpha=alpha, method=method, directed=True)
    matched = found.assignment[found.assignment >= 0]
    assert len(set(matched)) == min(n, m)
    assert matched.max() < m
    assert found.objective == pytest.approx(objective(a, b, cost, alpha, found.assignment))


@given(seeds, st.integers(1, 4), st.integers(1, 4), st.booleans())
def test_exact_and_local_search_find_the_optimum(seed, n, m, optional):
    a, b = (random_graph(k, seed + k, 0.8, directed=seed % 2, signed=True) for k in (n, m))
    cost, unmatched_cost = np.random.default_rng(seed).random((n, m)), 0.1 if optional else None
    every = set(permutations([*range(m), *[-1] * (n if optional else max(n - m, 0))], n))
    least = min(objective(a, b, cost, 0.4, np.array(p), unmatched_cost or 0) for p in every)
    for options in ({"method": "exact"}, {"method": "labels", "local_search": 300}):
        found = vg.match(
            a, b, cost, alpha=0.4, unmatched_cost=unmatched_cost, directed=True, **options
        )
        assert found.objective == pytest.approx(least)


@pytest.mark.parametrize("method", ["path", "ga"])
def test_small_graphs_come_close_to_exhaustive_search(method):
    ratios = []
    for seed in range(20):
        problem = random_graph(7, seed), random_graph(7, seed + 50), random_graph(7, seed, 1, True)
        ratios.append(
            vg.match(*problem, method=method).objective
            / vg.match(*problem, method="exact").objective
        )
    assert min(ratios) == pytest.approx(1)
    assert np.mean(ratios) < 1.06


@pytest.mark.parametrize("method", ["path", "ga", "faq", "lisa"])
def test_node_order_does_not_matter(method):
    a, b = random_graph(14, 0), random_graph(16, 1)
    c, new_index = shuffled(b)
    first, second = (vg.match(a, other, method=method).assignment for other in (b, c))
    assert new_index[first].tolist() == second.tolist()


@pytest.mark.parametrize("dtype", [np.uint8, np.int64, np.float32])
def test_integers_give_the_float_result(dtype):
    a, b = (np.rint(250 * random_graph(9, seed)) for seed in (0, 1))
    expected, found = vg.match(a, b, a), vg.match(a.astype(dtype), b.astype(dtype), a.astype(dtype))
    assert found.assignment.tolist() == expected.assignment.tolist()
    assert found.objective == pytest.approx(expected.objective)


@pytest.mark.parametrize("method", [*LABELLED, "labels"])
def test_seeds_and_forbidden_pairs_are_honoured(method):
    a, cost = random_graph(7, 0), np.where(np.eye(7), np.inf, 0)
    for search in (False, 200):
        found = vg.match(a, a, cost, method=method, seeds={0: 3}, local_search=search)
        assert found.assignment[0] == 3
        assert (found.assignment != np.arange(7)).all()


@pytest.mark.parametrize("method", ["path", "ga", "faq", "qcv", "labels"])
def test_an_unmatched_cost_lets_outliers_stay_unmatched(method):
    a, cost = random_graph(8, 0), 1 - np.diag([1.0] * 6 + [0] * 2)
    found = vg.match(a, a, cost, alpha=0.95, unmatched_cost=0.2, method=method)
    assert found.assignment.tolist() == [0, 1, 2, 3, 4, 5, -1, -1]


def test_restarts_are_independent_repeatable_and_keep_the_best():
    a, b = random_graph(20, 0), random_graph(20, 1)
    one, many, again = (vg.match(a, b, method="faq", n_init=k) for k in (1, 30, 30))
    assert again.objective == many.objective < one.objective
    assert vg.match(a, b, method="faq", init=many.assignment).objective <= many.objective


def test_the_path_runs_from_a_lower_bound_to_the_objective():
    found = vg.match(random_graph(12, 0), random_graph(12, 1), method="path")
    assert found.path[[0, -1], 0].tolist() == [0, 1]
    assert 0 < found.path[0, 1] < found.path[-1, 1] == pytest.approx(found.objective)


def test_ga_finds_a_subgraph_and_uses_every_link_type():
    whole = (random_graph(100, 0, 0.16) > 0).astype(float)
    truth = np.random.default_rng(0).permutation(100)[:90]
    assert (
        np.mean(vg.match(whole[np.ix_(truth, truth)], whole, method="ga").assignment == truth)
        > 0.95
    )
    layers = np.array([np.ones((20, 20)) - np.eye(20), random_graph(20, 1)])
    b, truth = shuffled(layers)
    assert (
        vg.match(layers, b, method="ga", compatibility="difference").assignment.tolist()
        == truth.tolist()
    )


def test_lisa_is_exact_without_copying():
    a = cdist(*[np.random.default_rng(0).random((3000, 2))] * 2)
    b, truth = shuffled(a)
    tracemalloc.start()
    found = vg.match(a, b, method="lisa")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found.assignment == truth).all()
    assert peak < a.nbytes / 2


def test_lisa_converges_on_a_bipartite_graph_and_reports_ties():
    weights = np.random.default_rng(0).random((4, 7))
    a = np.block([[np.zeros((4, 4)), weights], [weights.T, np.zeros((7, 7))]])
    found = vg.match(a, shuffled(a)[0], method="lisa")
    assert (found.converged, found.objective, found.note) == (True, 0, "")
    ring = np.roll(np.eye(6), 1, 0) + np.roll(np.eye(6), -1, 0)
    with pytest.warns(UserWarning, match="ties"):
        assert "6 of the 6" in vg.match(ring, ring, method="lisa").note


@given(seeds, st.booleans())
def test_solve_qap_finds_the_optimum_of_small_problems(seed, symmetric):
    flow, distance = np.random.default_rng(seed).integers(-3, 20, (2, 6, 6))
    distance = distance + distance.T * symmetric
    found = vg.solve_qap(flow, distance)
    least = min(np.vdot(flow, distance[np.ix_(p, p)]) for p in permutations(range(6)))
    assert found.objective == vg.solve_qap(flow, distance, method="exact").objective == least


@given(seeds, st.integers(1, 5))
def test_solve_qap_with_a_linear_term_and_spare_places(seed, n):
    rng = np.random.default_rng(seed)
    flow, distance, cost = (
        rng.integers(9, size=(n, n)),
        rng.integers(9, size=(5, 5)),
        rng.integers(60, size=(n, 5)),
    )
    least = min(
        np.vdot(flow, distance[np.ix_(p, p)]) + cost[range(n), p].sum()
        for p in permutations(range(5), n)
    )
    for method in (None, "exact"):
        found = vg.solve_qap(flow, distance, cost=cost, method=method)
        assert (found.objective, len(set(found.assignment))) == (least, n)


def test_a_named_qap_method_runs_pure():
    flow, distance = random_graph(25, 0), random_graph(25, 1)
    pure = vg.solve_qap(flow, distance, method="faq").objective
    assert vg.solve_qap(flow, distance, method="faq", local_search=True).objective < pure


EYE = np.eye(3)


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((EYE * np.nan, EYE), {}, "a contains NaN"),
        ((EYE, EYE * 1e200), {}, "b has weights of size"),
        ((EYE, np.ones((2, 3))), {}, "b must be a square"),
        ((EYE, EYE, np.ones((3, 2))), {}, "cost must have shape"),
        ((EYE, EYE, np.full((3, 3), np.inf)), {}, "forbids too many"),
        ((EYE, EYE, EYE), {"alpha": 2}, "alpha"),
        ((EYE, EYE), {"method": "sift"}, "method must be one of"),
        ((EYE, EYE), {"seeds": [(0, 1), (2, 1)]}, "twice"),
        ((EYE, EYE), {"alpha": 1}, "needs a cost"),
        ((EYE, EYE, EYE), {"method": "lisa"}, "cannot honour cost"),
        ((EYE, EYE), {"method": "umeyama", "n_init": 2}, "cannot honour n_init"),
        ((EYE, EYE), {"method": "path", "compatibility": "difference"}, "cannot honour compat"),
        ((np.eye(13), np.eye(13)), {"method": "exact"}, "cannot finish"),
        ((np.eye(60), np.eye(60)), {"method": "lp"}, "cannot finish"),
        ((sparse.eye_array(100_000), EYE), {}, "over the limit"),
    ],
)
def test_bad_input_names_its_cause(arguments, options, cause):
    with pytest.raises(vg.InputError, match=cause):
        vg.match(*arguments, **options)
