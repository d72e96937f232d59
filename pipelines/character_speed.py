"""Pairs of characters matched a second: compiled on one and two threads, and in plain NumPy.

The plain solvers are handed their graphs and costs ready made. Also: the memory of `predict`.
"""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import character_sets as sets
import numpy as np
from plain_solvers import plain_ga, plain_path
from recipe import arguments, print_table, timed

import vision_gm as vg
from vision_gm.classification import assignments, glyphs, scores, settings
from vision_gm.matching.starts import flat_start
from vision_gm.threads import single_threaded


def rate(function: object, *arguments: object) -> float:
    return len(pairs) / min(timed(function, *arguments)[1] for _ in range(3))


def compiled(options: settings.Options, threads: int) -> None:
    with ThreadPoolExecutor(threads) as pool:
        parts = np.array_split(pairs, 16)
        list(
            pool.map(
                lambda part: assignments.match_pairs(described, described, part, options), parts
            )
        )


def plain(options: settings.Options, problems: list[tuple]) -> None:
    setup = assignments.Setup.of(options)
    for *graphs, start in problems:
        common = *graphs, 1 - setup.alpha, setup.optional, start
        if options.method == "path":
            plain_path(*common, settings.PATH_SCHEDULES[options.metric])
        else:
            plain_ga(*common, assignments.benefit_unit(setup), settings.ANNEALING[options.metric])


args = arguments(__doc__, "the Chinese numerals, with train/ and test/")
train, labels, test, _ = sets.numerals(args.data)[0]
pairs, rows = np.column_stack(np.triu_indices(len(train), 1)).copy(), []
with single_threaded():
    for metric in ("warp", "objective"):
        for method in ("ga", "path"):
            options = settings.Options(method, metric=metric)
            described, setup = (
                glyphs.describe(scores.read_inks(train, "train"), options),
                assignments.Setup.of(options),
            )
            problems = [
                assignments.pair_problem(*glyphs.ordered(described, described, p), setup)
                for p in pairs
            ]
            slow = rate(
                plain, options, [(*problem, flat_start(problem[2])) for problem in problems]
            )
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
