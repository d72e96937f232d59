"""`register`: the retina job. It runs the public stages once, and searches on if that leaves doubt.

contours      `trace_vessels`, less what verdict/marks.py finds burnt into both images
propose       search/attempts.py, the table of which tracings and poses are tried
fit           `build_graph`, `label_costs`, `match`, and `align`'s RANSAC and ICP in fit.py
judge         verdict/: agreement.py measures the whole, local.py the disputes, and rule.py decides
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from vision_gm.checks import as_callback, as_floats
from vision_gm.contours.retina.trace import trace_vessels
from vision_gm.errors import InputError
from vision_gm.graphs.costs import label_costs
from vision_gm.io.images.image_reader import ImageLike, is_path
from vision_gm.io.retina.landmarks import read_landmarks
from vision_gm.matching.match import match
from vision_gm.registration.align import align
from vision_gm.registration.options import DEFAULTS, Options
from vision_gm.registration.overlay import Overlay
from vision_gm.registration.result import Registration, concluded
from vision_gm.registration.retina import Retina
from vision_gm.registration.search.attempts import NEAR_TIES
from vision_gm.registration.search.loop import OnAttempt, Search
from vision_gm.registration.search.poses import Pair
from vision_gm.registration.verdict.marks import NOTE
from vision_gm.registration.verdict.rule import PAIR, SEEDED, Judged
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
        Colour, red-free, angiogram or widefield images, or vessel masks. One may be turned, resized
        to another shape, a small field within the other, or an OCT viewer's export.
    method : {"ga", "path", "faq", "qcv", "labels"}
        The graph matching solver.
    alpha : float in [0, 1] or "auto"
        The weight of the labels. "auto" tries several, and keeps the best fit.
    radius, length_scale : float
        Nodes within `radius` are linked with weight ``exp(-d / length_scale)``. Both are in pixels
        of an image whose field of view is 850 px wide, whatever the real size.
    compare_links : bool, optional
        Whether two links must also agree in length and direction to support a match. Only GA can
        do this, and by default it does.
    refine : bool
        If false, the transform is the spline through the matched nodes, without ICP on the whole
        centrelines. The verdict is the same.
    allow_mirror : bool
        Register a mirrored image; without this it is refused, with that reason.
    seeds : (k, 4) array or path of a landmark file, optional
        Two or more corresponding points, as rows of (x_fixed, y_fixed, x_moving, y_moving).
        The file may be a BigWarp table.
    fixed_mask, moving_mask : path or array, optional
        Of their image's height and width. Only the pixels where they are nonzero are used.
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
    # The matrices are small, and BLAS's threads only wait for each other. The images need not.
    with single_threaded():
        traced = run_concurrently(
            partial(trace_vessels, fixed, mask=fixed_mask, name="fixed"),
            partial(trace_vessels, moving, mask=moving_mask, name="moving"),
        )
        target, source = map(Retina, traced)
        points = as_seed_points(seeds, target, source)
        result = register_traced(target, source, options, points, on_attempt)
    return replace(
        result, _overlay=Overlay.of(target.lines, source.lines), _masks=(fixed_mask, moving_mask)
    )


def register_traced(
    fixed: Retina,
    moving: Retina,
    options: Options,
    seeds: np.ndarray | None = None,
    on_attempt: OnAttempt | None = None,
) -> Registration:
    pair = Pair(fixed, moving, options, seeds)
    search = Search(PAIR if seeds is None else SEEDED._replace(seeds=seeds), on_attempt=on_attempt)
    first: Judged | None = None
    if seeds is None and pair.has_vessels and pair.is_clear and options.alpha != "auto":
        plain = _by_the_stages(fixed, moving, options)
        search.record(replace(plain.attempts[0], name="clear lines"))
        first = plain._judged
        if first and first.beyond_doubt:
            return replace(plain, attempts=search.attempts, _judged=None)
    pair = search.unmarked(pair)  # Bright marks can hide every vessel from the first tracing.
    for name, retina in (("fixed", pair.fixed), ("moving", pair.moving)):
        if not retina.has_vessels:
            reason = f"no vessels were found in the {name} image: it is blank or not of a retina"
            return Registration(False, reason, attempts=search.attempts)
    judged = search.at_any_pose(pair) if seeds is None else search.run(pair, NEAR_TIES)
    if first and first.overrules(judged):
        judged = first
    result = concluded(judged, search.attempts, options.refine, options.allow_mirror)
    if search.had_marks and not result.ok:
        return replace(result, reason=result.reason + NOTE)
    return result


def _by_the_stages(fixed: Retina, moving: Retina, options: Options) -> Registration:
    """The manual's recipe, which settles most pairs. `Retina.graph` is `build_graph`, cached."""
    target, source = (r.graph(r.contours, options, all_lines=False) for r in (fixed, moving))
    cost = label_costs(source.labels, target.labels)
    matching = match(source, target, cost, alpha=options.alphas[0], **options.solver)
    result = align(target, source, matching, refine=options.refine)
    return replace(result, alpha=options.alphas[0])


def as_seed_points(seeds: Any, fixed: Retina, moving: Retina) -> np.ndarray | None:
    if seeds is None:
        return None
    sizes = np.array([*fixed.fundus.shape[::-1], *moving.fundus.shape[::-1]])
    rows = read_landmarks(seeds, within=sizes) if is_path(seeds) else as_floats(seeds, "seeds")
    if rows.shape[1:] in ((1, 4), (2, 2)):  # OpenCV's points, joined along either axis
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
