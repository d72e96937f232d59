"""Register a pair stage by stage: contours, graph, costs, matching, spline.

    python pipelines/register_stages.py [FIXED MOVING]

The images must be about upright and of one scale. `vg.register` adds a search for the pose, a fit
to the whole centrelines and a verdict.
"""

import sys
from pathlib import Path

import numpy as np
from PIL import Image

import vision_gm as vg

EYES = Path(__file__).parents[1] / "data" / "eyes"
fixed, moving = sys.argv[1:] or (EYES / "whole_1.jpg", EYES / "whole_2.jpg")

nodes, graphs, labels, offsets = [], [], [], []
for image in (moving, fixed):
    contour = np.argwhere(vg.vessel_skeleton(image))[:, ::-1]
    spacing = np.ptp(contour, axis=0).max() / 50
    chosen = contour[vg.sample_nodes(contour, spacing=spacing)]
    graph = vg.radius_graph(chosen, radius=5 * spacing, length_scale=2.5 * spacing)
    starts, ends = graph.nonzero()
    nodes.append(chosen)
    graphs.append(graph)
    labels.append(vg.shape_context(chosen, contour, radius=5 * spacing))
    offsets.append((chosen[ends] - chosen[starts]) / spacing)

cost = vg.label_costs(*labels)
found = vg.match(
    *graphs, cost, alpha=0.7, method="ga", unmatched_cost=-0.1, shortlist=5,
    compatibility="gaussian", link_attributes=offsets, width=1.0,
)  # fmt: skip
matched = found.assignment >= 0
spline = vg.fit_spline(nodes[0][matched], nodes[1][found.assignment[matched]], smoothing=10)

Path("results").mkdir(exist_ok=True)
spline.save("results/stages.json")
Image.fromarray(spline.warp(moving, shape=Image.open(fixed).size[::-1])).save("results/stages.png")
print(f"matched {matched.sum()} of {len(matched)} nodes; wrote results/stages.png and .json")
