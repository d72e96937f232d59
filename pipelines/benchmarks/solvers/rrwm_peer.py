"""Runs pygmtools' RRWM on pairs of matrices given as JSON, with its Gaussian edge affinity."""

import json
import sys
import time
from functools import partial

import numpy as np
import pygmtools as pygm
from threadpoolctl import threadpool_limits

answers = []
with threadpool_limits(1):
    for a, b in json.load(sys.stdin):
        start, n = time.perf_counter(), np.array([len(a)])
        (links_a, weights_a, _), (links_b, weights_b, _) = (
            pygm.utils.dense_to_sparse(np.array([g])) for g in (a, b)
        )
        affinity = pygm.utils.build_aff_mat(
            None, weights_a, links_a, None, weights_b, links_b, n, None, n, None,
            edge_aff_fn=partial(pygm.utils.gaussian_aff_fn, sigma=0.1),
        )  # fmt: skip
        assignment = pygm.hungarian(pygm.rrwm(affinity, n, n))[0].argmax(axis=1)
        answers.append([assignment.tolist(), time.perf_counter() - start])
print(json.dumps(answers))
