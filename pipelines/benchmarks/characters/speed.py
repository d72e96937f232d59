"""Pairs of characters matched a second: compiled on one and two threads, and in plain NumPy.

Both start from the nodes and their labels. Also: the memory of `predict`.
"""

import tracemalloc
from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

import vision_gm as vg
from pipelines.benchmarks.characters import sets
from pipelines.benchmarks.harness import Run, rounded, timed
from pipelines.benchmarks.solvers.plain import plain_ga, plain_path
from vision_gm.classification import parameters
from vision_gm.classification.image_readings import name_images, read_and_pack
from vision_gm.classification.scoring import glyphs, node_matching, scores
from vision_gm.matching.methods import as_schedule
from vision_gm.threads import single_threaded


def rate(function: Callable, described: glyphs.Glyphs, pairs: np.ndarray, *rest: object) -> float:
    """From the best of at least three runs, and of at least two seconds of them."""
    times = []
    while len(times) < 3 or sum(times) < 2:
        times.append(timed(function, described, pairs, *rest)[1])
    return len(pairs) / min(times)


def matched(described: glyphs.Glyphs, pairs: np.ndarray, options: parameters.ScoreOptions) -> None:
    node_matching.match_pairs(described, described, pairs, options)


def scored(
    described: glyphs.Glyphs, pairs: np.ndarray, options: parameters.ScoreOptions, threads: int
) -> None:
    scores.score_pairs(described, described, pairs, options, threads)


def plain_problem(
    a: glyphs.Glyph, b: glyphs.Glyph, setup: node_matching.KernelOptions
) -> list[np.ndarray]:
    """The graphs, the label term and the start, as the kernels build them."""
    p, q = a.nodes, b.nodes
    lengths = [cdist(nodes[:, :2], nodes[:, :2]) / setup.radius for nodes in (p, q)]
    graphs = [np.exp(-2 * d) * ((d > 0) & (d <= 1)) for d in lengths]
    if setup.classic_labels:
        g, h = a.labels[:, None], b.labels
        cost = ((g - h) ** 2 / (g + h + 1e-20)).sum(axis=2, dtype=float) / 2
        return [*graphs, setup.alpha * cost, np.full(cost.shape, 1 / max(cost.shape))]
    cost = (
        1
        - a.labels @ b.labels.T
        + node_matching.POSITION_WEIGHT * cdist(p[:, :2], q[:, :2], "sqeuclidean")
    )
    cost += node_matching.DIRECTION_WEIGHT * (1 - p[:, 2:] @ q[:, 2:].T) / 2
    allowed = cost <= node_matching.MAX_LABEL_COST
    start = allowed / np.maximum(allowed.sum(axis=1, keepdims=True), 1)
    start /= np.maximum(start.sum(axis=0), 1)
    return [
        *graphs,
        np.where(allowed, setup.alpha * (cost - 2 * node_matching.UNMATCHED_COST), 1e30),
        start,
    ]


def plain(described: glyphs.Glyphs, pairs: np.ndarray, options: parameters.ScoreOptions) -> None:
    setup = node_matching.KernelOptions.of(options)
    each = [glyphs.glyph_at(described, k) for k in range(len(described.keys))]
    schedule = as_schedule(options.method, node_matching.solver_schedule(options))
    for i, j in pairs:
        *graphs, start = plain_problem(each[i], each[j], setup)
        common = *graphs, 1 - setup.alpha, setup.allow_unmatched, start
        if options.method == "path":
            plain_path(*common, schedule)
        else:
            plain_ga(*common, schedule.unit, schedule)


@single_threaded()
def row(images: list, method: str, metric: str) -> list:
    options = parameters.ScoreOptions(method, metric=metric)
    pairs = np.column_stack(np.triu_indices(len(images), 1))[::4].copy()
    work = read_and_pack(name_images(images, "images"), options).glyphs(options), pairs, options
    fast, slow = rate(matched, *work), rate(plain, *work)
    one, two = (rate(scored, *work, threads) for threads in (1, 2))
    return [f"`{method}`", f"`{metric}`", *map(rounded, (fast, fast / slow, one, two / one))]


def measure(run: Run) -> None:
    train, labels, test, _ = sets.numerals(run.data / "chinese-numerals")[0]
    rows = (row(train, method, m) for m in ("warp", "objective") for method in ("ga", "path"))
    columns = ["Pairs matched a second", "Against plain", "Pairs scored a second"]
    run.table("pairs", ["Method", "Metric", *columns, "Two threads against one"], rows)
    model = vg.GraphMatchingClassifier().fit(train, labels)
    model.predict(test[::5])
    for count in (64, 640):
        tracemalloc.start()
        model.predict(test[:count])
        run.figure(f"MB for {count}", rounded(tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
