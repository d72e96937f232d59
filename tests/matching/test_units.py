import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import random_graph, shuffled

import vision_gm as vg
from vision_gm.matching.methods import METHODS

A = random_graph(9, 0, 0.7)
B = shuffled(A + 0.05 * random_graph(9, 1))[0]
COST = np.where(np.eye(9), np.inf, np.random.default_rng(0).random((9, 9)))


@pytest.mark.parametrize("method", ["auto", *METHODS])
@settings(max_examples=6)
@given(exponent=st.sampled_from([-95, -40, -9, 7, 51, 99]), labelled=st.booleans())
def test_the_result_does_not_depend_on_the_unit(method, exponent, labelled):
    labelled = method == "labels" or (labelled and method not in ("lisa", "smkb"))
    unit = 10.0**exponent
    plain, scaled = (
        vg.match(A * u, B * u, COST * u * u if labelled else None, method=method) for u in (1, unit)
    )
    assert scaled.assignment.tolist() == plain.assignment.tolist()
    assert scaled.objective == pytest.approx(plain.objective * unit**2, abs=0, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-80, 1e80])
def test_nor_with_local_search_stacks_and_qaps(unit):
    for solve in (
        lambda a, b: vg.match(a, b, method="faq", local_search=True).assignment,
        lambda a, b: vg.match_many([a], [b], method="ga"),
        lambda a, b: vg.solve_qap(a, b).assignment,
    ):
        assert (solve(A * unit, B * unit) == solve(A, B)).all()
