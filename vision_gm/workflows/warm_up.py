"""``vision-gm compile``: compiling all Numba kernels ahead of their use.

A kernel is compiled and cached at its first call. So registration, classification and the solvers
are each run on small inputs, which are chosen to reach all their kernels.
"""

import warnings
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np
from sklearn.datasets import load_digits

from vision_gm.classification.estimator import GraphMatchingClassifier
from vision_gm.compiled import cache_folder, load_numba
from vision_gm.contours.retina.vessel_mask import vessel_skeleton
from vision_gm.errors import InputError, notify
from vision_gm.graphs.costs import label_costs
from vision_gm.graphs.shape_context import shape_context
from vision_gm.matching.match import match
from vision_gm.matching.methods import METHODS
from vision_gm.matching.qap import solve_qap
from vision_gm.parallel.runner import run_tasks
from vision_gm.parallel.tasks import Failure
from vision_gm.registration.register import register
from vision_gm.series.register_series import register_series
from vision_gm.workflows.example_pair import example_pair


def compile_everything() -> tuple[int, Path]:
    """Compile all kernels into the cache. Return the number that it holds, and its folder.

    The kernels are Numba's, and are compiled by running small example jobs. Raise `InputError` if
    there is no usable cache folder or a job fails. If Numba is disabled, the user is told and the
    number is 0.
    """
    folder = cache_folder()
    if folder is None:
        raise InputError("no folder can keep compiled code; set VISION_GM_CACHE to one of your own")
    if load_numba().config.DISABLE_JIT:
        notify("NUMBA_DISABLE_JIT is set, so nothing is compiled")
        return 0, folder
    jobs = [_compile_solvers, _compile_classification, _compile_registration]
    for _, result in run_tasks(_run_without_warnings, jobs):
        if isinstance(result, Failure):
            raise InputError(f"compiling failed: {result.reason}")
    return len(list(folder.rglob("*.nbc"))), folder


def _run_without_warnings(job: Callable[[], None]) -> None:
    """Call `job`, and ignore any warnings that it issues."""
    with warnings.catch_warnings(action="ignore"):
        job()


def _compile_registration() -> None:
    """Register a small pair and a short series, and call the public stages that those do not.

    The results are discarded: the purpose is to make Numba compile the kernels.
    """
    pair = example_pair()
    fixed = cv2.resize(pair.fixed, None, fx=0.5, fy=0.5)
    moving = cv2.resize(pair.moving, None, fx=0.5, fy=0.5)
    register(fixed, moving).warp(moving)
    vessel_skeleton(fixed)
    register_series(np.array([fixed] * 3), n_jobs=1)
    contexts = shape_context(np.random.default_rng(0).random((30, 2)))
    label_costs(contexts, contexts, metric="chi2")


def _compile_classification() -> None:
    """Fit and apply a classifier of a few digits, with each option that has kernels of its own.

    The results are discarded: the purpose is to make Numba compile the kernels.
    """
    digits = load_digits()
    images = [
        cv2.resize(255 - 15 * image, (48, 48)).astype(np.uint8) for image in digits.images[:20]
    ]
    on_ruled_line = np.pad(images[0], 12, constant_values=255)
    on_ruled_line[60:62] = 0
    choices: list[dict] = [{}, {"method": "path"}, {"method": "labels"}, {"metric": "objective"}]
    for options in choices:
        model = GraphMatchingClassifier(**options).fit(images, digits.target[:20])
        model.predict([images[0], on_ruled_line])


def _compile_solvers() -> None:
    """Match small random graphs with every solver, and each option that has its own kernels.

    The results are discarded: the purpose is to make Numba compile the kernels.
    """
    rng = np.random.default_rng(0)
    a = _random_graph(rng, nodes=9, density=0.5)
    b = _random_graph(rng, nodes=9, density=0.5)
    large = _random_graph(rng, nodes=60, density=0.1)
    cost = rng.random((60, 60))
    for name, method in METHODS.items():
        match(a, b, cost[:9, :9] if "cost" in method.options else None, method=name)
    for compatibility in ("difference", "gaussian"):
        match(a, b, method="ga", compatibility=compatibility)
    for name in ("path", "ga", "faq", "labels"):
        match(large, large, cost, method=name, unmatched_cost=1, shortlist=1)
        match(a, b, cost[:9, :9], method=name, seeds=[(0, 0)])
    for first, second in ((a, b), (a + 1, b + 1), (large, large)):
        match(first, second)
    solve_qap(a, b)


def _random_graph(rng: np.random.Generator, nodes: int, density: float) -> np.ndarray:
    """Return a symmetric matrix of random weights, where a link has the probability `density`."""
    weights = rng.random((nodes, nodes))
    is_link = rng.random((nodes, nodes)) < density
    upper = np.triu(weights * is_link, k=1)
    return upper + upper.T
