"""Right, refused or wrong: FIRE's pairs made poor, at three severities.

The moving image is halved in size and then degraded. Errors are at the fixed image's full size.
"""

import numpy as np
from scipy.stats import spearmanr

from pipelines.benchmarks.harness import Run, on_all_cores, out_of, percent
from pipelines.benchmarks.retina.degradations import KINDS, resized
from pipelines.benchmarks.retina.sets import (
    VERDICT_COLUMNS,
    ScoredPair,
    auc,
    is_wrong,
    read_rgb,
    scored_pairs,
    verdict_counts,
)

SEVERITIES = (1 / 3, 2 / 3, 1.0)
EACH = 4  # pairs for each kind
TITLES = {
    "pose": "Turned, resized, padded, framed and captioned",
    "field": "A field down to half as wide",
    "overlap": "Overlap down to 15%",
    "blur": "Blur",
    "haze": "Haze",
    "noise": "Noise",
    "jpeg": "JPEG quality down to 3",
    "small": "600 to 200 px wide",
    "lesions": "Lesions that hide up to 80%",
}


def degraded(pair: ScoredPair, kind: str, severity: float, seed: list[int]) -> ScoredPair:
    """At least one landmark is still in view."""
    image, rng = read_rgb(pair.moving), np.random.default_rng(seed)
    halved = resized(image, pair.landmarks[:, 2:], max(image.shape) // 2)
    while True:
        image, points = KINDS[kind](*halved, severity, rng)
        landmarks = np.hstack([pair.landmarks[:, :2], points])[~np.isnan(points[:, 0])]
        if len(landmarks):
            return pair._replace(moving=image, landmarks=landmarks)


def cases(pairs: list[ScoredPair], kind: str, seed: int, count: int = EACH) -> list[tuple]:
    """Arguments for `degraded`. Each kind draws its own pairs, and keeps them at each severity."""
    own = [seed, list(KINDS).index(kind)]
    chosen = np.random.default_rng(own).permutation(len(pairs))[:count]
    return [(pairs[k], kind, severity, [*own, k]) for k in chosen for severity in SEVERITIES]


def outcome(*case: object) -> tuple[float, float, float]:
    """The mean error, the confidence, and the share of the landmarks within their radius."""
    pair = degraded(*case)
    if not (result := pair.registered()).ok:
        return np.inf, result.confidence, np.nan
    return pair.error(result), result.confidence, pair.share_held(result)


def heaviest_blur(run: Run, pairs: list[ScoredPair]) -> None:
    """On all pairs, since this is where an accepted warp is least exact."""
    blurred = on_all_cores(outcome, ((p, "blur", 1.0, [run.seed]) for p in pairs))
    errors, _, held = np.transpose(blurred)
    run.figure("heaviest blur, 10 px off or more", out_of(is_wrong(errors)))
    run.figure("heaviest blur, worst", f"{errors[np.isfinite(errors)].max():.0f}")
    run.figure("heaviest blur, within their radius", percent(np.nanmean(held), 0))


def measure(run: Run) -> None:
    pairs = scored_pairs(run.data, "fire")
    runs = {kind: np.array(on_all_cores(outcome, cases(pairs, kind, run.seed))) for kind in KINDS}
    rows = ([TITLES[kind], *verdict_counts(each[:, 0])] for kind, each in runs.items())
    run.table("kinds", ["The moving image", *VERDICT_COLUMNS], rows)
    every = np.vstack(list(runs.values()))
    run.figure("wrong", out_of(is_wrong(every[:, 0])))
    accepted = every[np.isfinite(every[:, 0])]
    run.figure("confidence against error", f"{spearmanr(*accepted.T[:2])[0]:.2f}")
    posed = on_all_cores(outcome, ((p, "pose", 1.0, [run.seed, k]) for k, p in enumerate(pairs)))
    run.figure("any pose", f"{auc([error for error, *_ in posed]):.3f}")
    heaviest_blur(run, pairs)
