"""The samples of networks. Errors are shares of the nodes, or for QAPLIB gaps in per cent."""

import csv
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
from scipy import sparse

import vision_gm as vg
from pipelines.benchmarks.solvers import families
from pipelines.benchmarks.solvers.families import Case
from pipelines.benchmarks.solvers.sets import PATH_TABLE_1, edge_list, gap, qaplib, shuffled
from pipelines.check.results import Outcome, Result
from pipelines.check.sample import Jobs, Sample
from vision_gm.io.graphs.graph_files import read_graph
from vision_gm.matching.adjacency import LinkOptions, as_matrices
from vision_gm.matching.problem import to_dense

SEED = 7
FACEBOOK_NODES = 1000  # the first of them


def matched(cases: list[Case], **options: str) -> Result:
    wrong = [vg.match(case.a, case.b, **options).assignment != case.truth for case in cases]
    return Result(Outcome.RIGHT, np.mean(wrong))


def connectomes(data: Path) -> Jobs:
    cases = families.connectomes(data / "connectomes", np.random.default_rng(SEED))
    return {name: partial(matched, [case], method="auto") for name, case in cases.items()}


def landmarks(data: Path) -> Jobs:
    rng, jobs = np.random.default_rng(SEED), {}
    for name, apart, links in (("house", 90, "all"), ("hotel", 60, "Delaunay")):
        cases = list(islice(families.frames(data / "cmu" / f"{name}.csv", apart, links, rng), 20))
        for method in ("auto", "path"):
            jobs[f"{name} by {method}"] = partial(matched, cases, method=method)
        jobs[f"{name} by ga"] = partial(matched, cases, method="ga", compatibility="gaussian")
    return jobs


def worm(data: Path) -> Jobs:
    synapses = np.loadtxt(data / "celegans" / "chemical.txt")
    case = families.copied(synapses, np.random.default_rng(SEED))
    methods = ("auto", "path", "ga", "faq", "fugal")
    return {method: partial(matched, [case], method=method) for method in methods}


def yeast(data: Path) -> Jobs:
    rng = np.random.default_rng(SEED)
    clean, *noisy = (edge_list(data / "yeast" / f"yeast{k}_Y2H1.txt") for k in (0, 5, 25))
    few, many = (Case(sparse.csr_array(clean), *shuffled(graph, rng)) for graph in noisy)
    return {
        "5% by faq": partial(matched, [few], method="faq"),
        "5% by auto": partial(matched, [few], method="auto"),
        "25% by fugal": partial(matched, [many], method="fugal"),
    }


def facebook(data: Path) -> Jobs:
    part = edge_list(data / "facebook" / "facebook_combined.txt")[:FACEBOOK_NODES, :FACEBOOK_NODES]
    case = families.thinned(part, 0.05, np.random.default_rng(SEED))
    return {"5% cut": partial(matched, [case], method="fugal")}


def assignment_problems(data: Path) -> Jobs:
    def solved(flow: np.ndarray, distance: np.ndarray, reference: float) -> Result:
        return Result(Outcome.RIGHT, gap(vg.solve_qap(flow, distance).objective, reference))

    instances = qaplib(data / "qaplib")
    return {name: partial(solved, *instances[name]) for name in PATH_TABLE_1}


def pajek_files(data: Path) -> Jobs:
    def read(path: Path, nodes: int, squares: float) -> Result:
        try:
            matrix = to_dense(as_matrices([read_graph(path)], LinkOptions())[0].matrix)
        except vg.InputError:
            return Result(Outcome.MISSED)
        same = np.allclose([len(matrix), np.square(matrix).sum()], [nodes, squares])
        return Result(Outcome.RIGHT if same else Outcome.WRONG)

    folder = data / "pajek"
    return {
        row["file"]: partial(read, folder / row["file"], int(row["nodes"]), float(row["squares"]))
        for row in csv.DictReader((folder / "expected.csv").read_text().splitlines())
    }


SAMPLES = (
    Sample("networks.connectomes", ("connectomes",), connectomes, tolerance=0.04),
    Sample("networks.cmu", ("cmu",), landmarks, tolerance=0.04),
    Sample("networks.celegans", ("celegans",), worm, tolerance=0.03),
    Sample("networks.yeast", ("yeast",), yeast, tolerance=0.04),
    Sample("networks.facebook", ("facebook",), facebook, tolerance=0.03),
    Sample("networks.qaplib", ("qaplib",), assignment_problems, tolerance=2, sigmas=1),
    Sample("networks.pajek", ("pajek",), pajek_files),
)
