"""Register a pair stage by stage. This is the first attempt of `vg.register`.

    python pipelines/register_stages.py [FIXED MOVING]

The images must be about upright and of one scale. `vg.register` goes on to search for other poses.
"""

import sys
from pathlib import Path

from PIL import Image

import vision_gm as vg

EYES = Path(__file__).parents[1] / "data" / "eyes"
FIXED, MOVING = sys.argv[1:] or (EYES / "whole_1.jpg", EYES / "whole_2.jpg")

fixed, moving = vg.trace_vessels(FIXED), vg.trace_vessels(MOVING)
target, source = vg.build_graph(fixed), vg.build_graph(moving)
cost = vg.label_costs(source.labels, target.labels)
matching = vg.match(source, target, cost, alpha=0.85, method="ga")
result = vg.align(target, source, matching)
if not result.ok:
    sys.exit(f"refused: {result.reason}")

result.transform.save("results/stages.json")
Image.fromarray(result.warp(MOVING)).save("results/stages.png")
print(f"{result.attempts[0]}; wrote results/stages.json and .png")
