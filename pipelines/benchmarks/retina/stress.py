"""Success and false acceptance on real pairs made harder, for labels, GA, PATH and the peer.

The moving image is halved in size and then degraded. Errors are at the fixed image's full size.
"""

import tempfile
from functools import cache
from pathlib import Path

import cv2
import numpy as np
from joblib import Parallel, delayed
from scipy.stats import spearmanr

import vision_gm as vg
from pipelines.benchmarks.harness import arguments, plot, print_table
from pipelines.benchmarks.retina.degradations import KINDS, pose, resized
from pipelines.benchmarks.retina.sets import Peer, ScoredPair, auc, error, scored_pairs

SEVERITIES = (1 / 3, 2 / 3, 1.0)
METHODS = {
    "labels": {"method": "labels"},
    "ga, nearness only": {"compare_links": False},
    "ga": {},
    "path": {"method": "path"},
}
WRONG = 25.0  # px


def degraded(pair: ScoredPair, kind: str, severity: float, seed: list[int]) -> tuple:
    """The moving image and the landmarks, of which at least one is still in view."""
    image = cv2.imread(pair.moving)[..., ::-1]
    halved = resized(image, pair.landmarks[:, 2:], max(image.shape) // 2)
    rng = np.random.default_rng(seed)
    while True:
        image, points = KINDS[kind](*halved, severity, rng)
        landmarks = np.hstack([pair.landmarks[:, :2], points])[~np.isnan(points[:, 0])]
        if len(landmarks):
            return image, landmarks


def run_case(pair: ScoredPair, kind: str, severity: float, seed: list[int]) -> list[tuple]:
    image, landmarks = degraded(pair, kind, severity, seed)
    results = (vg.register(pair.fixed, image, **options) for options in METHODS.values())
    return [(error(result, landmarks), result.confidence) for result in results]


def run_posed(pair: ScoredPair, seed: list[int]) -> list[float]:
    """The errors upright, and at full size under a random rotation, scale and padding."""
    image = cv2.imread(pair.moving)[..., ::-1]
    image, points = pose(image, pair.landmarks[:, 2:], 1.0, np.random.default_rng(seed))
    upright = vg.register(pair.fixed, pair.moving)
    posed = error(vg.register(pair.fixed, image), np.hstack([pair.landmarks[:, :2], points]))
    return [error(upright, pair.landmarks), posed, upright.confidence]


def run_peer(pair: ScoredPair, kind: str, severity: float, seed: list[int]) -> float:
    image, landmarks = degraded(pair, kind, severity, seed)
    with tempfile.TemporaryDirectory() as folder:
        cv2.imwrite(Path(folder) / "moving.png", image[..., ::-1])
        return peer().register(pair.fixed, Path(folder) / "moving.png", landmarks)[0]


args = arguments(
    __doc__, "FIRE", pairs=12, peer=None, peer_pairs=4, seed=1, jobs=-1, methods=";".join(METHODS)
)
METHODS = {name: METHODS[name] for name in args.methods.split(";")}
peer = cache(lambda: Peer(args.peer))
pairs, parallel = scored_pairs(args.data), Parallel(args.jobs)

posed = np.array(parallel(delayed(run_posed)(p, [args.seed, k]) for k, p in enumerate(pairs)))
print(f"AUC upright {auc(posed[:, 0]):.3f}, at a random pose {auc(posed[:, 1]):.3f}")
print(f"Spearman, confidence and error, upright: {spearmanr(posed[:, 2], posed[:, 0])[0]:.2f}")

# Every kind draws its own pairs, spread over the categories, and keeps them at each severity.
cases = [
    (pairs[(k + p * len(pairs) // args.pairs) % len(pairs)], kind, severity, [args.seed, k, p])
    for k, kind in enumerate(KINDS)
    for severity in SEVERITIES
    for p in range(args.pairs)
]
shape = len(KINDS), len(SEVERITIES), -1
runs = np.array(parallel(delayed(run_case)(*case) for case in cases))
errors = {name: runs[:, m, 0].reshape(shape) for m, name in enumerate(METHODS)}
if args.peer:
    few = cases[:: args.pairs // args.peer_pairs]
    errors["peer"] = np.reshape([run_peer(*case) for case in few], shape)

success = {name: 100 * (e < WRONG).mean(axis=2) for name, e in errors.items()}
wrong = {name: 100 * (np.isfinite(e) & (e >= WRONG)).mean(axis=2) for name, e in errors.items()}
rows = [[kind, *(round(s[k].mean()) for s in success.values())] for k, kind in enumerate(KINDS)]
rows += [["all", *(round(s.mean(), 1) for s in success.values())]]
rows += [["wrong but accepted", *(round(w.mean(), 1) for w in wrong.values())]]
print_table(["success (%)", *errors], [*rows, ["cases", *(e.size for e in errors.values())]])
ga = runs[:, list(METHODS).index("ga")]
accepted = ga[np.isfinite(ga[:, 0])]
print(f"\nSpearman, confidence and error, accepted by ga: {spearmanr(*accepted.T)[0]:.2f}")
for title, shares in (("success", success), ("wrong-but-accepted", wrong)):
    panels = {
        kind: {name: (SEVERITIES, share[k]) for name, share in shares.items()}
        for k, kind in enumerate(KINDS)
    }
    plot(args.output / f"stress-{title}.png", panels, "severity", f"{title} (%)", ylim=(-3, 103))
