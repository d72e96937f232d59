"""Whether `Registration.uncertainty` holds the true positions as often as it says.

On FIRE's landmarks, which get 2 px for their own error; on the same after the moving image is cut
to a third of its width, for landmarks a sixth of the width or more outside it; and on known warps.
"""

import cv2
import numpy as np
from joblib import Parallel, delayed
from scipy.spatial.distance import cdist

import vision_gm as vg
from pipelines.benchmarks.harness import arguments, plot, print_table
from pipelines.benchmarks.retina.distortions import projected
from pipelines.benchmarks.retina.sets import ScoredPair, scored_pairs

FACTORS = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0, 1.25, 1.5, 2.0])


def misses(result: vg.Registration, target: np.ndarray, source: np.ndarray) -> np.ndarray:
    """Rows of (error, radius)."""
    if not result.ok:
        return np.empty((0, 2))
    errors = np.linalg.norm(result.transform(source) - target, axis=1)
    return np.column_stack([errors, result.uncertainty(source)])


def measure(pair: ScoredPair, seed: list[int]) -> list[np.ndarray]:
    rng, target, source = np.random.default_rng(seed), pair.landmarks[:, :2], pair.landmarks[:, 2:]
    image = cv2.imread(pair.moving)[..., ::-1].copy()
    side = image.shape[1] // 3
    corner = (rng.choice(source) - side / 2).clip(side / 3, 5 * side / 3).astype(int)
    third = image[corner[1] : corner[1] + side, corner[0] : corner[0] + side]
    far = np.abs(source - corner - side / 2).max(axis=1) > side

    places = rng.uniform(0.15, 0.85, (100, 2)) * image.shape[1::-1]
    bent, moved = projected(image, places, rng)
    bent = (bent + 8 * rng.standard_normal(bent.shape, np.float32)).clip(0, 255).astype(np.uint8)
    seen = np.isfinite(moved[:, 0])
    return [
        misses(vg.register(pair.fixed, pair.moving), target, source),
        misses(vg.register(pair.fixed, third), target[far], source[far] - corner),
        misses(vg.register(image, bent), places[seen], moved[seen]),
    ]


def across_modalities(pair: ScoredPair) -> np.ndarray:
    """Rows of (error, radius, the radius that holds 95% of the landmarks' own errors).

    A warp's error is alike at neighbouring landmarks, so what differs between them is their own.
    """
    result, (target, source) = vg.register(pair.fixed, pair.moving), np.hsplit(pair.landmarks, 2)
    errors = result.transform(source) - target
    neighbours = np.argsort(cdist(target, target), axis=1)[:, 1]
    own = 2.45 * np.sqrt(np.mean((errors - errors[neighbours]) ** 2) / 2)
    return np.column_stack([misses(result, target, source), np.full(len(errors), own)])


args = arguments(__doc__, "FIRE", multimodal=None, seed=1, jobs=-1)
if args.multimodal:
    errors, radii, own = np.vstack(list(map(across_modalities, scored_pairs(args.multimodal)))).T
    bounds = radii, radii + 2, np.hypot(radii, own)
    print(
        "multimodal landmarks within the radius, with 2 px more, and with their own error:",
        *(f"{np.mean(errors <= bound):.1%}" for bound in bounds),
        f"(median radius {np.median(radii):.1f} px, own {np.median(own):.1f} px)",
    )
pairs = enumerate(scored_pairs(args.data))
runs = Parallel(args.jobs)(delayed(measure)(pair, [args.seed, k]) for k, pair in pairs)
rows, curves = [], {}
for k, (name, allowance) in enumerate(
    (("landmarks", 2), ("far outside a third", 2), ("known warps", 0))
):
    errors, radii = np.vstack([run[k] for run in runs]).T
    held = [100 * np.mean(errors <= factor * radii + allowance) for factor in FACTORS]
    curves[name] = FACTORS, held
    shown = (held[list(FACTORS).index(factor)] for factor in (0.5, 1, 2))
    rows.append([name, len(errors), *shown, np.median(radii), np.quantile(errors, 0.95)])
columns = ["within half the radius (%)", "the radius", "twice", "median radius", "95% of errors"]
print_table(["", "points", *columns], rows)
plot(args.output / "uncertainty.png", {"": curves}, "multiple of the radius", "points within (%)")
