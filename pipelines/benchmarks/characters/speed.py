"""Pairs of characters matched a second: compiled on one and two threads, and in plain NumPy.

Both start from the nodes and their labels. Also: the memory of `predict`.
"""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.spatial.distance import cdist

import vision_gm as vg
from pipelines.benchmarks.characters import sets
from pipelines.benchmarks.harness import arguments, print_table, timed
from pipelines.benchmarks.solvers.plain import plain_ga, plain_path
from vision_gm.classification.neighbours.reading import packed
from vision_gm.classification.scoring import glyphs, matching, scores, settings
from vision_gm.matching.methods import as_schedule
from vision_gm.threads import single_threaded


def rate(function: object, *arguments: object) -> float:
    """From the best of at least three runs, and of at least three seconds of them."""
    times = []
    while len(times) < 3 or sum(times) < 3:
        times.append(timed(function, *arguments)[1])
    return len(pairs) / min(times)


def compiled(options: settings.Options, threads: int) -> None:
    with ThreadPoolExecutor(threads) as pool:
        parts = np.array_split(pairs, 16)
        list(
            pool.map(lambda part: matching.match_pairs(described, described, part, options), parts)
        )


def plain_problem(
    a: glyphs.Glyph, b: glyphs.Glyph, setup: matching.KernelOptions
) -> list[np.ndarray]:
    """The graphs, the label term and the start, as the kernels build them."""
    p, q, pricing = a.nodes, b.nodes, setup.pricing
    lengths = [cdist(nodes[:, :2], nodes[:, :2]) / setup.radius for nodes in (p, q)]
    graphs = [np.exp(-2 * d) * ((d > 0) & (d <= 1)) for d in lengths]
    if setup.classic:
        g, h = a.labels[:, None], b.labels
        cost = ((g - h) ** 2 / (g + h + 1e-20)).sum(axis=2, dtype=float) / 2
        return [*graphs, setup.alpha * cost, np.full(cost.shape, 1 / max(cost.shape))]
    cost = 1 - a.labels @ b.labels.T + pricing.position * cdist(p[:, :2], q[:, :2], "sqeuclidean")
    cost += pricing.direction * (1 - p[:, 2:] @ q[:, 2:].T) / 2
    allowed = cost <= pricing.ceiling
    start = allowed / np.maximum(allowed.sum(axis=1, keepdims=True), 1)
    start /= np.maximum(start.sum(axis=0), 1)
    return [*graphs, np.where(allowed, setup.alpha * (cost - 2 * pricing.unmatched), 1e30), start]


def plain(options: settings.Options) -> None:
    setup, each = (
        matching.KernelOptions.of(options),
        [glyphs.glyph_at(described, k) for k in range(len(train))],
    )
    schedule = as_schedule(options.method, matching.schedule(options))
    for i, j in pairs:
        *graphs, start = plain_problem(each[i], each[j], setup)
        common = *graphs, 1 - setup.alpha, setup.optional, start
        if options.method == "path":
            plain_path(*common, schedule)
        else:
            plain_ga(*common, schedule.unit, schedule)


args = arguments(__doc__, "the Chinese numerals, with train/ and test/")
train, labels, test, _ = sets.numerals(args.data)[0]
pairs, rows = np.column_stack(np.triu_indices(len(train), 1))[::4].copy(), []
with single_threaded():
    for metric in ("warp", "objective"):
        for method in ("ga", "path"):
            options = settings.Options(method, metric=metric)
            described = packed(train, "train", options).glyphs(options)
            slow = rate(plain, options)
            one, two = (rate(compiled, options, threads) for threads in (1, 2))
            whole = [
                rate(scores.score_pairs, described, described, pairs, options, n) for n in (1, 2)
            ]
            rows.append(
                [
                    method,
                    metric,
                    round(one),
                    one / slow,
                    two / one,
                    round(whole[0]),
                    whole[1] / whole[0],
                ]
            )
print_table(
    [
        "",
        "metric",
        "matched a second",
        "against plain",
        "two threads",
        "scored a second",
        "two threads",
    ],
    rows,
)

model = vg.GraphMatchingClassifier().fit(train, labels)
model.predict(test[::5])
for count in (64, 640):
    tracemalloc.start()
    model.predict(test[:count])
    print(f"predict, {count} images: {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB at peak")
    tracemalloc.stop()
