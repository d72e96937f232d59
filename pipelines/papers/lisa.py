"""The LiSA paper's experiments: time, noise, real networks and 10,000 nodes."""

import tracemalloc
import warnings

import numpy as np
from scipy import sparse

import vision_gm as vg
from pipelines.benchmarks.harness import arguments, plot, print_table, timed
from pipelines.benchmarks.solvers.sets import delaunay, distances, edge_list, shuffled
from vision_gm.threads import single_threaded

METHODS = ("lisa", "smkb", "dspfp")
PAPER_RATIOS = {"complete": (552, 1422), "sparse weighted": (155, 680), "sparse binary": (33, 99)}
NOISE = (0, 5, 10, 20)


def family(name: str, n: int) -> np.ndarray:
    points = rng.random((n, 2))
    links = 1 if name == "complete" else delaunay(points)
    return links * (1 if name == "sparse binary" else distances(points))


def run(a: np.ndarray, copy: np.ndarray, method: str) -> tuple[float, float, float]:
    """The nodes right (%), the mismatch and the seconds."""
    b, truth = shuffled(copy, rng)
    if np.mean(a > 0) < 0.1:
        a, b = sparse.csr_array(a), sparse.csr_array(b)
    found, seconds = timed(vg.match, a, b, method=method)
    return 100 * np.mean(found.assignment == truth), found.objective, seconds


def with_noise(graph: np.ndarray, level: float) -> np.ndarray:
    """Equation 25, on as many edges as there are nodes."""
    (i, k), noisy = rng.integers(len(graph), size=(2, len(graph))), graph.copy()
    noisy[i, k] = np.abs(graph[i, k] + level * rng.uniform(-0.01, 0.01, len(graph)))
    return np.triu(noisy, 1) + np.triu(noisy, 1).T


args = arguments(__doc__, "a folder that holds yeast/ and facebook/", nodes=1000)
rng, sizes = np.random.default_rng(0), (args.nodes // 4, args.nodes // 2, args.nodes)
warnings.simplefilter("ignore")  # of ties, which the real networks have
with single_threaded():
    for method in METHODS:
        run(*[family("complete", 20)] * 2, method)
    panels, rows = {}, []
    for name, paper in PAPER_RATIOS.items():
        graphs = [family(name, n) for n in sizes]
        runs = np.array([[run(graph, graph, m) for m in METHODS] for graph in graphs])
        panels[name] = {m: (sizes, runs[:, k, 2]) for k, m in enumerate(METHODS)}
        right, _, seconds = runs[-1].T
        rows.append(
            [name, *right, seconds[0], *seconds[1:] / seconds[0], "{} and {}".format(*paper)]
        )
    ratios = ["lisa (s)", "smkb / lisa", "dspfp / lisa", "the paper's, at 2,000"]
    print_table([f"{args.nodes} nodes", *(f"{m} right (%)" for m in METHODS), *ratios], rows)
    plot(args.output / "lisa-time.png", panels, "nodes", "seconds", yscale="log")

    graph = family("complete", sizes[1])
    right = {m: [run(graph, with_noise(graph, level), m)[0] for level in NOISE] for m in METHODS}
    print_table(["right (%) at noise", *map(str, NOISE)], ([m, *r] for m, r in right.items()))
    curves = {m: (NOISE, shares) for m, shares in right.items()}
    plot(args.output / "lisa-noise.png", {"complete": curves}, "noise level", "nodes right (%)")

    yeast = edge_list(args.data / "yeast" / "yeast0_Y2H1.txt")
    facebook = edge_list(args.data / "facebook" / "facebook_combined.txt")
    rows = [["yeast", m, *run(yeast, yeast, m)] for m in METHODS]
    rows += [["facebook", m, *run(facebook, facebook, m)] for m in METHODS[:2]]
    print_table(["", "", "nodes right (%)", "mismatch", "seconds"], rows)

    a = family("complete", 10_000)
    b, truth = shuffled(a, rng)
    tracemalloc.start()
    found, seconds = timed(vg.match, a, b, method="lisa")
    share = tracemalloc.get_traced_memory()[1] / a.nbytes
print(
    f"\n10,000 nodes: {np.mean(found.assignment == truth):.2%} right in {seconds:.1f} s, "
    f"with extra memory of {share:.1%} of one matrix"
)
