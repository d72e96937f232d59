"""`align`: the last stage, from a matching of two graphs to a judged transform."""

from dataclasses import replace
from typing import Any

import numpy as np

from vision_gm.checks import as_numbers
from vision_gm.contours.characters.normalising import Strokes
from vision_gm.contours.contours import centrelines_of
from vision_gm.errors import InputError
from vision_gm.graphs.graph import Graph
from vision_gm.matching.runs import Matching
from vision_gm.registration.fit import fit, matches_of
from vision_gm.registration.overlay import Overlay
from vision_gm.registration.result import Attempt, Registration, concluded
from vision_gm.registration.verdict.marks import may_be_marks, without_marks
from vision_gm.registration.verdict.rule import PAIR, Verdict, judge
from vision_gm.threads import single_threaded

_ONE_ATTEMPT = (
    ". Or the matching is wrong, as it is for images that are turned, mirrored or of two scales; "
    "register goes on to try those"
)


def align(fixed: Graph, moving: Graph, matching: Any, *, refine: bool = True) -> Registration:
    """Fit a thin-plate spline to a matching of two graphs, and judge it.

    RANSAC finds the matches that agree on a turn, scale and shift, so most may be wrong. ICP then
    bends the spline onto the whole contours. This is one attempt of `register`, which goes on to
    others where the images are turned, far apart in scale or poor.

    Parameters
    ----------
    fixed, moving : Graph
    matching : Matching or (n,) array
        From ``match(moving, fixed, ...)``; or for each moving node its fixed one, or -1 for none.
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
    solved = matching if isinstance(matching, Matching) else None
    assignment = _as_assignment(solved.assignment if solved else matching, len(moving), len(fixed))
    objective = solved.objective if solved else np.nan
    matches = matches_of(fixed, moving, assignment, alpha=np.nan, objective=objective)
    lines = centrelines_of(fixed.contours), centrelines_of(moving.contours)
    with single_threaded():
        judged = judge(fit(matches), PAIR)
        in_doubt = not judged.convincing or may_be_marks(judged.alignment)
        if in_doubt and without_marks(*lines) is not None:  # It found some to paint out.
            judged = judged._replace(verdict=Verdict.MARKS)
        result = concluded(judged, [Attempt.of("given matching", "", matches, judged)], refine)
    if judged.verdict in (Verdict.NO_POSE, Verdict.CHANCE):
        result = replace(result, reason=result.reason + _ONE_ATTEMPT)
    if result.transform:  # Where the contours know no image, the transform must not claim one.
        shapes = {"fixed_shape": fixed.contours.shape, "moving_shape": moving.contours.shape}
        result = replace(result, transform=replace(result.transform, **shapes))  # type: ignore[arg-type]
    return replace(result, _overlay=Overlay.of(*lines), _judged=judged)


def _as_assignment(value: Any, moving: int, fixed: int) -> np.ndarray:
    assignment = as_numbers(value, "matching")
    fits = assignment.shape == (moving,) and assignment.dtype.kind in "iu"
    if not fits or assignment.min() < -1 or assignment.max() >= fixed:
        raise InputError(
            f"matching must give each of the {moving} moving nodes one of the {fixed} fixed nodes, "
            "or -1; the order is match(moving, fixed) and align(fixed, moving, matching)"
        )
    return assignment
