"""Provide `pairwise_scores`, which says how unlike characters are once their graphs are matched.

These are the stages of the score, and then those that the classifier adds:

    find the ink and thin it to strokes     contours/characters/, called by image_readings.py
    build the graph and find the edges      scoring/outline.py, packed by packed_characters.py
    match the nodes                         scoring/node_matching.py
    fit a spline, and compare the edges     scoring/warp_score.py
    embed the character as a point          embedding/
    propose, match and let neighbours vote  neighbours/
"""

from collections.abc import Sequence

import numpy as np

from vision_gm.classification.image_readings import MaterialSurvey, name_images, read_and_pack
from vision_gm.classification.parameters import SCORE_DEFAULTS, ScoreOptions
from vision_gm.classification.scoring.scores import score_matrix
from vision_gm.io.images.image_reader import ImageLike
from vision_gm.threads import as_jobs


def pairwise_scores(
    images: Sequence[ImageLike] | np.ndarray,
    others: Sequence[ImageLike] | np.ndarray | None = None,
    *,
    method: str = SCORE_DEFAULTS.method,
    alpha: float = SCORE_DEFAULTS.alpha,
    metric: str = SCORE_DEFAULTS.metric,
    adjacency: str = SCORE_DEFAULTS.adjacency,
    radius: float = SCORE_DEFAULTS.radius,
    n_nodes: int = SCORE_DEFAULTS.n_nodes,
    n_jobs: int | None = -1,
    remove_lines: bool = SCORE_DEFAULTS.remove_lines,
    ink: str = SCORE_DEFAULTS.ink,
) -> np.ndarray:
    """Score every image against every other. Lower is more alike, and 0 is identical.

    Parameters
    ----------
    images, others : lists of paths or arrays of any size, or stacked arrays
        One handwritten character each. Without `others`, `images` are scored against themselves.
    method : str
        The graph-matching solver; any method that `match` takes.
    alpha : float in [0, 1]
        The weight of the nodes' labels (shape contexts) in the matching, against 1 - alpha for the
        links between nodes.
    metric : {"warp", "objective"}
        "warp" is what still differs once a spline through the matches has aligned the strokes.
        "objective" is the PATH paper's score: the objective, with classic shape contexts.
    adjacency : {"exp", "binary"}
        A link of length d weighs ``exp(-2 d / radius)`` with "exp", and 1 with "binary".
    radius : float
        The length of the longest link, in a frame where the character is about 2 across.
    n_nodes : int
        The number of nodes in each character's graph.
    n_jobs : int
        The number of threads; -1 is one for each core.
    remove_lines : bool
        Whether printed boxes, ruled lines and guide crosses are taken out of each image first.
    ink : {"auto", "dark", "light"}
        Whether the ink is darker or lighter than the paper. "auto" judges each image, and settles a
        doubtful one by the polarity that most of the images have.

    Returns
    -------
    array of shape (len(images), len(others))
        The score of each pair. Without `others`, the array is square and symmetric.

    Examples
    --------
    >>> bar = np.pad(np.ones((3, 20)), 9)
    >>> scores = pairwise_scores([bar, bar.T], [bar[:, :-12]])
    >>> bool(scores[0, 0] < scores[1, 0])
    True
    """
    options = ScoreOptions(method, alpha, metric, adjacency, radius, n_nodes, remove_lines, ink)
    n_jobs = as_jobs(n_jobs)
    named = name_images(images, "images")
    named_others = [] if others is None else name_images(others, "others")
    material = MaterialSurvey([*named, *named_others]).material(options)
    left = read_and_pack(named, options, n_jobs, material).glyphs(options)
    right = None
    if others is not None:
        right = read_and_pack(named_others, options, n_jobs, material).glyphs(options)
    return score_matrix(left, right, options, n_jobs)
