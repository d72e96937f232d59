"""Matching the nodes of two retinas, and finding the matches that agree."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import cv2
import numpy as np
from scipy import sparse

from vision_gm.compiled import kernel
from vision_gm.matching.match import Objective
from vision_gm.matching.methods import METHODS
from vision_gm.registration.retina import BINS, Retina
from vision_gm.registration.settings import SETTINGS, Options
from vision_gm.warping.consensus import as_complex, as_rows, find_consensus


@dataclass(frozen=True, eq=False)
class Correspondence:
    """Matched nodes, each in its own retina's working pixels."""

    fixed: Retina
    moving: Retina
    fixed_points: np.ndarray
    moving_points: np.ndarray
    rotations: np.ndarray  # the unit turn from each match's moving line to its fixed one
    alpha: float
    objective: Callable[[], float]  # computed only for the matching that is kept

    def agreeing(self, count: int = 1) -> Iterator[np.ndarray]:
        """The indices of up to `count` sets of matches that each agree on a similarity."""
        left = np.arange(len(self.rotations))
        for _ in range(count):
            inliers = find_consensus(
                as_complex(self.moving_points[left]),
                as_complex(self.fixed_points[left]),
                self.rotations[left],
                max_scale=SETTINGS.max_scale_change,
                tolerance=SETTINGS.consensus_tolerance,
            )
            if inliers.sum() < SETTINGS.min_inliers:
                return
            yield left[inliers]
            left = left[~inliers]


def correspond(
    fixed: Retina,
    moving: Retina,
    options: Options,
    alpha: float,
    angle: float | None,
    allowed: np.ndarray | bool = True,
) -> Correspondence:
    """Match the two radius graphs, with Hellinger label costs and a price on unmatched nodes.

    Turning `moving` by `angle` roughly aligns the two; None says that the angle is unknown.
    """
    cost, price = _shortlisted_costs(label_affinity(fixed, moving, angle) * allowed)
    a, b = moving.graph(options), fixed.graph(options)
    compare = options.method == "ga" and options.compare_links in (None, True)
    if alpha > 0:
        # Wrong matches also find links by chance, so a match pays a toll before its links gain.
        compared_toll = SETTINGS.turning_toll if angle is None else SETTINGS.compared_toll
        toll = compared_toll if compare else SETTINGS.toll
        price -= toll * (1 - alpha) / alpha * float(a.data @ a.data) / a.shape[0]
    objective = Objective((a,), (b,), cost, alpha, price)
    problem = objective.problem(labels_alone=options.method == "labels")
    if compare:
        attributes = _link_shapes(moving, a, angle), _link_shapes(fixed, b, angle and 0.0)
        problem = replace(problem, link_attributes=attributes)
    assignment = (
        METHODS[options.method].run(problem, **SETTINGS.schedule(options.method)).assignment
    )
    rows = np.flatnonzero(assignment >= 0)
    columns = assignment[rows]
    rotations = np.exp(1j * (fixed.node_angles[columns] - moving.node_angles[rows]))
    points = fixed.nodes[columns], moving.nodes[rows]
    return Correspondence(fixed, moving, *points, rotations, alpha, partial(objective, assignment))


def label_affinity(
    fixed: Retina, moving: Retina, angle: float | None, count: int | None = None
) -> np.ndarray:
    """The overlap of shape contexts, between all nodes or the `count` strongest of each image."""
    if angle is not None:
        frames = np.full(len(moving.nodes), -angle)
        labels = moving.labels(frames) if angle else moving.upright_labels
        return _overlap(
            labels[:count], moving.visibility(frames)[:count], fixed.upright_labels[:count]
        )
    # A vessel has no front or back, so the better of both ways counts.
    labels, visible = moving.turning_labels[:count], moving.visibility(moving.node_angles)[:count]
    others = fixed.turning_labels[:count]
    opposite = _overlap(_half_turned(labels), _half_turned(visible), others)
    return np.maximum(_overlap(labels, visible, others), opposite)


def _half_turned(labels: np.ndarray) -> np.ndarray:
    rings = labels.reshape(len(labels), BINS.rings, -1)
    return np.roll(rings, rings.shape[2] // 2, axis=2).reshape(labels.shape)


def _overlap(labels: np.ndarray, visible: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The cosine between labels, over the places that are `visible` around the first ones."""
    visible = np.maximum(visible, np.float32(SETTINGS.unseen_weight))
    masses = np.square(others).reshape(len(others), -1, BINS.directions) @ np.ones(
        BINS.directions, np.float32
    )
    seen = labels * np.sqrt(visible).repeat(BINS.directions, axis=1)
    return seen @ others.T / np.sqrt(visible @ masses.T + np.float32(1e-9))


def _link_shapes(retina: Retina, graph: sparse.csr_array, angle: float | None) -> np.ndarray:
    """Each link's length and direction, in units of how far they may differ from a partner's.

    Where the angle is unknown, the direction is taken against the vessel at either end.
    """
    ends = np.repeat(np.arange(graph.shape[0]), np.diff(graph.indptr)), graph.indices
    nodes = as_complex(retina.nodes)
    links = nodes[ends[1]] - nodes[ends[0]]
    lengths = np.abs(links)
    if angle is not None:
        return as_rows(
            links * np.exp(1j * angle) / (SETTINGS.link_slack + SETTINGS.link_give * lengths)
        )
    vessels = np.exp(-2j * retina.node_angles)
    weights = lengths / (SETTINGS.link_slack + SETTINGS.turning_give * lengths) / 2
    turns = [as_rows(weights * (links / lengths) ** 2 * vessels[end]) for end in ends]
    return np.column_stack([lengths / SETTINGS.link_slack, *turns])


def _shortlisted_costs(affinity: np.ndarray) -> tuple[np.ndarray, float]:
    """Costs that forbid all but each node's likeliest partners, and the price of having none."""
    rows, columns = affinity.shape
    k = min(SETTINGS.small_candidates if 3 * rows < columns else SETTINGS.candidates, columns)
    allowed = affinity >= _kth_largest(affinity, k)[:, None]
    # A large graph's nodes mostly have no partner in a small one, so they get fewer candidates.
    if k := min(SETTINGS.candidates * rows // columns, SETTINGS.candidates, rows):
        allowed |= affinity >= _kth_largest(cv2.transpose(affinity), k)
    allowed &= affinity > 0
    cost = np.full(affinity.shape, np.inf)
    cost[allowed] = np.sqrt((1 - affinity[allowed]).clip(0))
    lowest = np.sqrt((1 - affinity.max(axis=1)).clip(0))
    # The floor lets an image match an exact copy of itself, where every lowest cost is zero.
    return cost, max(float(np.quantile(lowest, SETTINGS.price_quantile)), 0.2) / 2


@kernel
def _kth_largest(values: np.ndarray, k: int) -> np.ndarray:
    """Of each row of non-negative values."""
    out, best = np.empty(len(values), values.dtype), np.empty(k, values.dtype)
    for i in range(len(values)):
        for place in range(k):
            best[place] = 0
        for value in values[i]:
            if value > best[0]:
                place = 0
                while place + 1 < k and value > best[place + 1]:
                    best[place] = best[place + 1]
                    place += 1
                best[place] = value
        out[i] = best[0]
    return out
