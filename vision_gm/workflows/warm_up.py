"""``vision-gm compile``: each job is run on a small input, which compiles the kernels it calls."""

import warnings
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np
from sklearn.datasets import load_digits

from vision_gm.classification.estimator import GraphMatchingClassifier
from vision_gm.compiled import cache_folder, load_numba
from vision_gm.contours.retina.mask import vessel_skeleton
from vision_gm.errors import InputError, notify
from vision_gm.graphs.costs import label_costs
from vision_gm.graphs.shape_context import shape_context
from vision_gm.matching.match import match
from vision_gm.matching.methods import METHODS
from vision_gm.matching.qap import solve_qap
from vision_gm.parallel.runner import run_tasks
from vision_gm.parallel.tasks import Failure
from vision_gm.registration.register import register
from vision_gm.series.register import register_series
from vision_gm.workflows.example import example_pair


def compile_everything() -> tuple[int, Path]:
    """Return the number of compiled kernels, and where they are."""
    if (folder := cache_folder()) is None:
        raise InputError("no folder can keep compiled code; set VISION_GM_CACHE to one of your own")
    if load_numba().config.DISABLE_JIT:
        notify("NUMBA_DISABLE_JIT is set, so nothing is compiled")
        return 0, folder
    for _, result in run_tasks(_quietly, [_solvers, _characters, _retinas]):
        if isinstance(result, Failure):
            raise InputError(f"compiling failed: {result.reason}")
    return len(list(folder.rglob("*.nbc"))), folder


def _quietly(job: Callable[[], None]) -> None:
    with warnings.catch_warnings(action="ignore"):
        job()


def _retinas() -> None:
    fixed, moving = (cv2.resize(image, None, fx=0.5, fy=0.5) for image in example_pair()[:2])
    register(fixed, moving).warp(moving)
    vessel_skeleton(fixed)
    register_series(np.array([fixed] * 3), n_jobs=1)
    contexts = shape_context(np.random.default_rng(0).random((30, 2)))
    label_costs(contexts, contexts, metric="chi2")


def _characters() -> None:
    digits = load_digits()
    images = [
        cv2.resize(255 - 15 * image, (48, 48)).astype(np.uint8) for image in digits.images[:20]
    ]
    ruled = np.pad(images[0], 12, constant_values=255)
    ruled[60:62] = 0
    choices: list[dict] = [{}, {"method": "path"}, {"method": "labels"}, {"metric": "objective"}]
    for options in choices:
        model = GraphMatchingClassifier(**options).fit(images, digits.target[:20])
        model.predict([images[0], ruled])


def _solvers() -> None:
    rng = np.random.default_rng(0)
    a, b, large = (
        (upper := np.triu(rng.random((n, n)) * (rng.random((n, n)) < density), 1)) + upper.T
        for n, density in ((9, 0.5), (9, 0.5), (60, 0.1))
    )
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
