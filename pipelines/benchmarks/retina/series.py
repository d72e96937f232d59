"""Landmark error through a series against pairwise, and how many pairs a long series needs."""

import cv2
import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import arguments, print_table, timed
from pipelines.benchmarks.retina.degradations import field, resized
from pipelines.benchmarks.retina.sets import error, scored_pairs

GROUPS = {"P10-P15": [f"P{k}" for k in range(10, 16)], "S47-S52": [f"S{k}" for k in range(47, 53)]}

args = arguments(__doc__, "FIRE", views=50)
pairs, rows = {pair.id: pair for pair in scored_pairs(args.data)}, []
for name, ids in GROUPS.items():
    # FIRE stores a copy of each view for every pair that uses it.
    views = {path.read_bytes(): path for k in ids for path in pairs[k][1:3]}
    series = vg.register_series(list(views.values()))
    transforms, errors = dict(zip(views, series.transforms, strict=True)), []
    for _, fixed, moving, landmarks in (pairs[k] for k in ids):
        common = transforms[moving.read_bytes()](landmarks[:, 2:])
        misses = transforms[fixed.read_bytes()].inverse(common) - landmarks[:, :2]
        pairwise = error(vg.register(fixed, moving), landmarks)
        errors.append([pairwise, np.linalg.norm(misses, axis=1).mean()])
    rows.append([name, *np.mean(errors, axis=0), np.diff(errors).max()])
print_table(["views", "pairwise (px)", "through the series (px)", "largest loss (px)"], rows)

rng, sources = np.random.default_rng(0), [pairs[k] for k in GROUPS["P10-P15"][:3]]
small = [resized(cv2.imread(p.moving)[..., ::-1], p.landmarks[:, 2:], 1000) for p in sources]
views = [field(*small[k % len(small)], 0.3, rng)[0] for k in range(args.views)]
series, seconds = timed(vg.register_series, views)
print(
    f"\n{args.views} turned and cropped views: {series.reasons.count('')} placed, "
    f"{series.n_matched} of {args.views * (args.views - 1) // 2} pairs matched, {seconds:.0f} s"
)
