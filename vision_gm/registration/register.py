"""Register two images of one retina: run the stages once, and search on if that leaves doubt.

`register` traces the images, and `register_traced`, which the commands call too, does the rest:

trace      `trace_vessels`, less what verdict/burnt_in_marks.py finds burnt into both images
propose    search/attempts.py, the table of which tracings and poses are tried
fit        `build_graph`, `label_costs` and `match`, and then RANSAC and ICP in fit.py
judge      verdict/ measures the fit, and verdict/refusal.py accepts it or says why not
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from vision_gm.checks import as_callback, as_floats
from vision_gm.contours.retina.trace import trace_vessels
from vision_gm.errors import InputError
from vision_gm.io.images.image_reader import ImageLike, is_path
from vision_gm.io.retina.landmarks import read_landmarks
from vision_gm.registration.options import DEFAULTS, Options
from vision_gm.registration.result import Registration, build_result, with_masks, with_overlay
from vision_gm.registration.search.attempts import CLEAR_LINES, NEAR_CORRESPONDENCES
from vision_gm.registration.search.loop import OnAttempt, Search
from vision_gm.registration.search.proposals import TracedPair
from vision_gm.registration.tracings import Retina
from vision_gm.registration.verdict.refusal import (
    NO_VESSELS_REASON,
    PAINTED_OUT_HINT,
    PAIR_THRESHOLD,
    SEEDED_THRESHOLD,
)
from vision_gm.threads import run_concurrently, single_threaded


def register(
    fixed: ImageLike,
    moving: ImageLike,
    *,
    method: str = DEFAULTS.method,
    alpha: float | str = DEFAULTS.alpha,
    radius: float = DEFAULTS.radius,
    length_scale: float = DEFAULTS.length_scale,
    compare_links: bool | None = None,
    refine: bool = DEFAULTS.refine,
    allow_mirror: bool = DEFAULTS.allow_mirror,
    seeds: Any = None,
    fixed_mask: ImageLike | None = None,
    moving_mask: ImageLike | None = None,
    on_attempt: OnAttempt | None = None,
) -> Registration:
    """Register two images of one retina by matching graphs of their vessels.

    Parameters
    ----------
    fixed, moving : path or array
        Colour, red-free, angiogram or widefield images, or vessel masks. One may be rotated,
        resized to another shape, a small field within the other, or an OCT viewer's export.
    method : {"ga", "path", "faq", "qcv", "labels"}
        The graph matching solver.
    alpha : float in [0, 1] or "auto"
        The weight of the labels. "auto" tries several, and keeps the best fit.
    radius, length_scale : float
        Nodes within `radius` are linked with weight ``exp(-d / length_scale)``. Both are in pixels
        of an image whose field of view is 850 px wide, whatever the real size.
    compare_links : bool, optional
        Whether two links must also agree in length and direction to support a match. Only "ga",
        graduated assignment, can do this, and by default it does.
    refine : bool
        If false, the transform is the spline through the matched nodes, without ICP on the whole
        centrelines. The verdict is the same.
    allow_mirror : bool
        Register a mirrored image; without this it is refused, with that reason.
    seeds : (k, 4) array or path of a landmark file, optional
        Two or more corresponding points, as rows of (x_fixed, y_fixed, x_moving, y_moving).
        The file may be a BigWarp table.
    fixed_mask, moving_mask : path or array, optional
        Masks of their image's height and width. Only the pixels where they are nonzero are used.
    on_attempt : callable, optional
        Called with each of `Registration.attempts` as it ends. To cancel, raise an exception in it.

    Examples
    --------
    >>> from skimage.data import retina
    >>> image = retina()
    >>> result = register(image, image[200:, 100:])
    >>> result.ok, result.transform([600, 500]).round().tolist()
    (True, [700.0, 700.0])
    """
    options = Options(method, alpha, radius, length_scale, refine, allow_mirror, compare_links)
    on_attempt = as_callback(on_attempt, "on_attempt")
    # The matrices are so small that BLAS's threads would only wait for each other. Tracing the two
    # images side by side does gain time.
    with single_threaded():
        contours = run_concurrently(
            partial(trace_vessels, fixed, mask=fixed_mask, name="fixed"),
            partial(trace_vessels, moving, mask=moving_mask, name="moving"),
        )
        target, source = map(Retina, contours)
        seed_points = as_seed_points(seeds, target, source)
        result = register_traced(target, source, options, seed_points, on_attempt)
    result = with_overlay(result, target.lines, source.lines)
    return with_masks(result, fixed_mask, moving_mask)


def register_traced(
    fixed: Retina,
    moving: Retina,
    options: Options,
    seeds: np.ndarray | None = None,
    on_attempt: OnAttempt | None = None,
) -> Registration:
    """Register two images whose vessels are traced already, and return the result or refusal.

    `seeds` are the user's correspondences, as validated rows of (x_fixed, y_fixed, x_moving,
    y_moving) in image pixels. With them, only poses near those rows are searched. A quick first
    attempt on the clear vessels ends the search if it fits very well. Otherwise any watermark or
    ruled lines that both images have are painted out, and the other attempts follow. If the first
    attempt found conflicting vessels, it can overrule a later fit.
    """
    pair = TracedPair(fixed, moving, options, seeds)
    threshold = PAIR_THRESHOLD if seeds is None else SEEDED_THRESHOLD._replace(seeds=seeds)
    search = Search(threshold, on_attempt=on_attempt)
    conclude = partial(
        build_result,
        attempts=search.attempts,
        refine=options.refine,
        allow_mirror=options.allow_mirror,
    )

    first = search.run_without_refinement(pair, CLEAR_LINES)
    if first.allows_early_stop:
        return conclude(first)

    # Bright marks can hide every vessel from the first tracing, so they go before this check.
    pair = search.paint_out_marks(pair)
    for role, retina in (("fixed", pair.fixed), ("moving", pair.moving)):
        if not retina.has_vessels:
            reason = NO_VESSELS_REASON.format(role=role)
            return Registration(ok=False, reason=reason, attempts=search.attempts)

    best = search.run_at_any_pose(pair) if seeds is None else search.run(pair, NEAR_CORRESPONDENCES)
    is_vetoed = first.vetoes(best)
    result = conclude(first if is_vetoed else best)
    if is_vetoed:
        # A refusal by the first attempt reports no alpha, like every result of `align`.
        result = replace(result, alpha=np.nan)
    if search.had_marks and not result.ok:
        return replace(result, reason=result.reason + PAINTED_OUT_HINT)
    return result


def as_seed_points(seeds: Any, fixed: Retina, moving: Retina) -> np.ndarray | None:
    """Validate seeds, given as an array or a landmark file, against the two images.

    Return rows of (x_fixed, y_fixed, x_moving, y_moving) in image pixels, or None for no seeds.
    Raise `InputError` if there are fewer than two, if one lies outside its image, or if all lie in
    one place.
    """
    if seeds is None:
        return None
    sizes = np.array([*fixed.fundus.shape[::-1], *moving.fundus.shape[::-1]])
    rows = read_landmarks(seeds, within=sizes) if is_path(seeds) else as_floats(seeds, "seeds")
    if rows.shape[1:] in ((1, 4), (2, 2)):  # These are OpenCV's points, joined along either axis.
        rows = rows.reshape(-1, 4)
    if rows.ndim != 2 or rows.shape[1] != 4 or len(rows) < 2:
        raise InputError(
            "seeds must be two or more rows of (x_fixed, y_fixed, x_moving, y_moving), not of "
            f"shape {rows.shape}"
        )
    for name, points, retina in (("fixed", rows[:, :2], fixed), ("moving", rows[:, 2:], moving)):
        if (points < -0.5).any() or (points > retina.fundus.shape[::-1]).any():
            raise InputError(f"seeds hold a point outside the {name} image; points are (x, y)")
        if np.ptp(points, axis=0).max() < 1:
            raise InputError(f"seeds all name one place in the {name} image; spread them out")
    return rows
