"""Whether `Registration.uncertainty` holds the true positions as often as it says.

On FIRE's landmarks, which get 2 px for their own error; on the same after the moving image is cut
to a third of its width, for landmarks a sixth of the width or more outside it; and on known warps.
"""

import numpy as np
from scipy.spatial.distance import cdist

import vision_gm as vg
from pipelines.benchmarks.harness import Run, on_all_cores, percent, rounded
from pipelines.benchmarks.retina.distortions import projected
from pipelines.benchmarks.retina.sets import ScoredPair, read_rgb, scored_pairs

FACTORS = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0, 1.25, 1.5, 2.0])


def misses(result: vg.Registration, target: np.ndarray, source: np.ndarray) -> np.ndarray:
    """Rows of (error, radius)."""
    if not result.ok:
        return np.empty((0, 2))
    errors = np.linalg.norm(result.transform(source) - target, axis=1)
    return np.column_stack([errors, result.uncertainty(source)])


def on_fire(pair: ScoredPair, seed: list[int]) -> list[np.ndarray]:
    rng, target, source = np.random.default_rng(seed), pair.landmarks[:, :2], pair.landmarks[:, 2:]
    image = read_rgb(pair.moving)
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


def measure(run: Run) -> None:
    pairs = enumerate(scored_pairs(run.data, "fire"))
    runs = on_all_cores(on_fire, ((pair, [run.seed, k]) for k, pair in pairs))
    kinds = {"FIRE's landmarks": 2, "Those far outside a third": 2, "Under known warps": 0}
    rows, curves = [], {}
    for k, (name, allowance) in enumerate(kinds.items()):
        errors, radii = np.vstack([each[k] for each in runs]).T
        curves[name] = FACTORS, [100 * np.mean(errors <= f * radii + allowance) for f in FACTORS]
        sizes = map(rounded, (np.median(radii), np.quantile(errors, 0.95)))
        rows.append(
            [name, f"{len(errors):,}", percent(np.mean(errors <= radii + allowance)), *sizes]
        )
    columns = ["Within their radius", "Median radius (px)", "95% of errors are below (px)"]
    run.table("radius", ["", "Points", *columns], rows)
    axes = "multiple of the radius", "points within (%)"
    run.plot("calibration.png", {"": curves}, *axes, in_manual=True)

    multimodal = zip(scored_pairs(run.data, "multimodal"))
    errors, radii, own = np.vstack(on_all_cores(across_modalities, multimodal)).T
    bounds = {"nothing": radii, "2 px": radii + 2, "their own error": np.hypot(radii, own)}
    for name, bound in bounds.items():
        run.figure(f"multimodal, allowing {name}", percent(np.mean(errors <= bound), 0))
    run.figure("multimodal, median radius", rounded(np.median(radii)))
    run.figure("multimodal, own error", rounded(np.median(own)))
