"""FAQ on shuffled C. elegans, which its paper recovers whole, and on yeast beside SciPy."""

import numpy as np
from graph_sets import edge_list, shuffled
from recipe import arguments, plot, print_table, timed
from scipy.optimize import quadratic_assignment

import vision_gm as vg
from vision_gm.threads import single_threaded

NOISE = (5, 15, 25)  # per cent of added edges
SOLVERS = {
    "faq": lambda a, b: vg.match(a, b, method="faq").assignment,
    "SciPy FAQ": lambda a, b: quadratic_assignment(a, b, options={"maximize": True}).col_ind,
    "path": lambda a, b: vg.match(a, b, method="path").assignment,
}

args = arguments(__doc__, "a folder that holds celegans/ and yeast/", shuffles=30)
rng, rows = np.random.default_rng(0), []
for name in ("chemical", "gap"):
    worm = np.loadtxt(args.data / "celegans" / f"{name}.txt")
    copies = [shuffled(worm, rng) for _ in range(args.shuffles)]
    found = [vg.match(worm, copy, method="faq") for copy, _ in copies]
    right = [np.mean(m.assignment == truth) for m, (_, truth) in zip(found, copies, strict=True)]
    rows.append([name, 100 * np.mean(right), 100 * np.mean([m.objective == 0 for m in found])])
print_table(["C. elegans", "nodes right (%)", "runs with no mismatch (%)"], rows)

yeast, rows = edge_list(args.data / "yeast" / "yeast0_Y2H1.txt"), []
with single_threaded():
    vg.match(yeast[:50, :50], yeast[:50, :50])
    for noise in NOISE:
        b, truth = shuffled(edge_list(args.data / "yeast" / f"yeast{noise}_Y2H1.txt"), rng)
        for name, solve in SOLVERS.items():
            p, seconds = timed(solve, yeast, b)
            kept = np.vdot(yeast, b[np.ix_(p, p)]) / yeast.sum()
            mismatch = int(np.square(yeast - b[np.ix_(p, p)]).sum())
            rows.append([noise, name, 100 * np.mean(p == truth), 100 * kept, mismatch, seconds])
print_table(
    ["yeast, noise (%)", "", "nodes right (%)", "edges kept (%)", "objective", "seconds"], rows
)
curves = {name: (NOISE, [row[2] for row in rows if row[1] == name]) for name in SOLVERS}
plot(args.output / "yeast.png", {"yeast": curves}, "added edges (%)", "nodes right (%)")
