"""The planted spots that `change` finds on FIRE's S pairs, and the unchanged area that it marks.

Even pairs are for tuning, and odd ones are held out. The pictures of the A pairs are written too.
"""

import cv2
import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import arguments, print_table
from pipelines.benchmarks.retina.sets import ScoredPair, scored_pairs
from vision_gm.io.images.write import write_image
from vision_gm.report.retina_pictures import change_picture
from vision_gm.workflows.retina.traces import trace

SIDE, DIAMETER, CONTRAST, SPOTS = 1456, 16, 0.2, 30


def planted(pair: ScoredPair) -> list[float]:
    fixed, moving = (cv2.imread(path, cv2.IMREAD_REDUCED_COLOR_2)[..., ::-1] for path in pair[1:3])
    result = vg.register(fixed, moving)
    unchanged = result.change(fixed, moving)
    inner = cv2.erode(np.isfinite(unchanged).view(np.uint8), np.ones((41, 41), np.uint8))
    places = rng.permutation(np.argwhere(inner[::48, ::48]))[:SPOTS, ::-1] * 48
    signs, gain = rng.choice([-1, 1], SPOTS), np.ones((SIDE, SIDE), np.float32)
    for point, sign in zip(result.transform.inverse(places), signs, strict=True):
        cv2.circle(
            gain, np.rint(point).astype(int).tolist(), DIAMETER // 2, 1 + sign * CONTRAST, -1
        )
    spotted = (moving * cv2.GaussianBlur(gain, (0, 0), 1.5)[..., None]).clip(0, 255).astype("u1")
    change = vg.register(fixed, spotted).change(fixed, spotted)
    found = [
        (sign * change[y - 6 : y + 7, x - 6 : x + 7] > 1).any()
        for (x, y), sign in zip(places, signs, strict=True)
    ]
    return [100 * np.mean(found), 100 * np.mean(np.abs(unchanged[np.isfinite(unchanged)]) > 1)]


args = arguments(__doc__, "FIRE", seed=1, parts="even,odd")
pairs, rng = scored_pairs(args.data), np.random.default_rng(args.seed)
same, rows = [pair for pair in pairs if pair.id[0] == "S"], []
for part in args.parts.split(","):
    runs = np.array(list(map(planted, same[part == "odd" :: 2])))
    rows.append([part, len(runs), *runs.mean(axis=0), runs[:, 1].max()])
print_table(["", "pairs", "spots found (%)", "unchanged area marked (%)", "at most"], rows)
for pair in (pair for pair in pairs if pair.id[0] == "A"):
    (fixed, canvas), (moving, other) = trace(pair.fixed, 700), trace(pair.moving, 700)
    result = vg.register(pair.fixed, pair.moving)
    panels = canvas.pixels, canvas.warped_from(other, result.transform)
    picture = np.hstack([*panels, change_picture(canvas, fixed, moving, result)])
    write_image(args.output / f"change-{pair.id}.jpg", picture)
