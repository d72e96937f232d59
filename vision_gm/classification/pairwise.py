"""`pairwise_scores`: how unlike each two characters are, once their graphs are matched.

ink, strokes                     contours/characters/
`build_graph`, edges             scoring/outline.py, packed by neighbours/packed.py
label costs, matching            scoring/matching.py
spline, and what still differs   scoring/spline.py
points for the first stage       embedding/
k-NN                             neighbours/: the first stage proposes, the search matches
"""

from collections.abc import Sequence

import numpy as np

from vision_gm.classification.neighbours.reading import packed
from vision_gm.classification.scoring.scores import score_matrix
from vision_gm.classification.scoring.settings import (
    DEFAULTS,
    Options,
)
from vision_gm.io.images.image_reader import ImageLike
from vision_gm.threads import as_jobs


def pairwise_scores(
    images: Sequence[ImageLike] | np.ndarray,
    others: Sequence[ImageLike] | np.ndarray | None = None,
    *,
    method: str = DEFAULTS.method,
    alpha: float = DEFAULTS.alpha,
    metric: str = DEFAULTS.metric,
    adjacency: str = DEFAULTS.adjacency,
    radius: float = DEFAULTS.radius,
    n_nodes: int = DEFAULTS.n_nodes,
    n_jobs: int | None = -1,
    remove_lines: bool = DEFAULTS.remove_lines,
) -> np.ndarray:
    """Score every image against every other. Lower is more alike, and 0 is identical.

    Parameters
    ----------
    images, others : lists of paths or arrays of any size, or stacked arrays
        One handwritten character each. Without `others`, `images` are scored against themselves.
    method : str
        A solver of `match`.
    alpha : float in [0, 1]
        The weight of the labels against the links.
    metric : {"warp", "objective"}
        "warp" is what still differs once a spline through the matches has aligned the strokes.
        "objective" is the PATH paper's score: the objective, with classic shape contexts.
    adjacency : {"exp", "binary"}
        Links weigh ``exp(-2 d / radius)``, or 1.
    radius : float
        The longest link, where the character is about 2 across.
    n_nodes : int
        Nodes for each character.
    n_jobs : int
        Threads; -1 is one for each core.
    remove_lines : bool
        Whether printed boxes, ruled lines and guide crosses are taken out of each image first.

    Examples
    --------
    >>> bar = np.pad(np.ones((3, 20)), 9)
    >>> scores = pairwise_scores([bar, bar.T], [bar[:, :-12]])
    >>> bool(scores[0, 0] < scores[1, 0])
    True
    """
    options = Options(method, alpha, metric, adjacency, radius, n_nodes, remove_lines)
    n_jobs = as_jobs(n_jobs)
    left = packed(images, "images", options, n_jobs).glyphs(options)
    right = None if others is None else packed(others, "others", options, n_jobs).glyphs(options)
    return score_matrix(left, right, options, n_jobs)
