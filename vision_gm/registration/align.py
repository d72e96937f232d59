"""Turn a matching of two graphs into a transform with a verdict: the last public stage.

`align` is for callers who run the stages themselves. The first attempt of `register` takes the same
steps, inside the search.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from vision_gm.checks import as_numbers
from vision_gm.contours.characters.normalising import Strokes
from vision_gm.errors import InputError
from vision_gm.graphs.graph import Graph
from vision_gm.matching.runs import Matching
from vision_gm.registration.fit import collect_matches, fit
from vision_gm.registration.result import Attempt, Registration, build_result, with_overlay
from vision_gm.registration.verdict.burnt_in_marks import refuse_if_marked
from vision_gm.registration.verdict.refusal import (
    PAIR_THRESHOLD,
    SINGLE_ATTEMPT_HINT,
    Verdict,
    judge,
)
from vision_gm.threads import single_threaded


def align(fixed: Graph, moving: Graph, matching: Any, *, refine: bool = True) -> Registration:
    """Fit a thin-plate spline to a matching of two graphs, and judge it.

    RANSAC finds the matches that agree on a rotation, scale and shift, so most may be wrong. ICP
    then bends the spline onto the whole contours. This is one attempt of `register`, which goes on
    to others where the images are rotated, far apart in scale or poor.

    Parameters
    ----------
    fixed, moving : Graph
        The graphs of the two images' vessels, from `build_graph`.
    matching : Matching or (n,) array
        The result of ``match(moving, fixed, ...)``, or an array that gives each moving node's
        fixed node, or -1 for none.
    refine : bool
        If false, the transform is the spline through the matched nodes, without ICP. The verdict
        is the same.

    Examples
    --------
    >>> import vision_gm as vg
    >>> from skimage.data import retina
    >>> images = retina(), retina()[200:, 100:]
    >>> fixed, moving = (vg.build_graph(vg.trace_vessels(image)) for image in images)
    >>> result = align(fixed, moving, vg.match(moving, fixed, method="ga"))
    >>> result.ok, result.transform([600, 500]).round().tolist()
    (True, [700.0, 700.0])
    """
    if not (isinstance(fixed, Graph) and isinstance(moving, Graph)):
        raise InputError("fixed and moving must be graphs, from build_graph")
    if isinstance(fixed.contours, Strokes) or isinstance(moving.contours, Strokes):
        raise InputError(
            "align is for vessels, and a character has too little line to judge a warp by; "
            "use fit_spline on the matched nodes, or pairwise_scores"
        )
    objective = np.nan
    if isinstance(matching, Matching):
        objective = matching.objective
        matching = matching.assignment
    assignment = _as_assignment(matching, len(moving), len(fixed))
    matches = collect_matches(fixed, moving, assignment, alpha=np.nan, objective=objective)
    fixed_lines = fixed.contours.internal.centrelines
    moving_lines = moving.contours.internal.centrelines
    with single_threaded():
        judgement = judge(fit(matches), PAIR_THRESHOLD)
        judgement = refuse_if_marked(judgement, fixed_lines, moving_lines)
        attempt = Attempt.from_judgement("given matching", "", matches, judgement)
        result = build_result(judgement, [attempt], refine=refine)
    if judgement.verdict in (Verdict.NO_POSE, Verdict.CHANCE):
        result = replace(result, reason=result.reason + SINGLE_ATTEMPT_HINT)
    if result.transform:
        # If the contours know no image, then the transform must not claim to know its shape.
        transform = replace(
            result.transform, fixed_shape=fixed.contours.shape, moving_shape=moving.contours.shape
        )
        result = replace(result, transform=transform)
    return with_overlay(result, fixed_lines, moving_lines)


def _as_assignment(value: Any, n_moving: int, n_fixed: int) -> np.ndarray:
    """Validate and return an array that gives each moving node's fixed node, or -1 for none."""
    assignment = as_numbers(value, "matching")
    is_well_formed = assignment.shape == (n_moving,) and assignment.dtype.kind in "iu"
    if not is_well_formed or assignment.min() < -1 or assignment.max() >= n_fixed:
        raise InputError(
            f"matching must give each of the {n_moving} moving nodes one of the {n_fixed} fixed "
            "nodes, or -1; the order is match(moving, fixed) and align(fixed, moving, matching)"
        )
    return assignment
