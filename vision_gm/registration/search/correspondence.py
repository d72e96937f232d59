"""Matching the nodes of two retinas, and finding the matches that agree."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from vision_gm.matching.match import match
from vision_gm.registration.options import Options
from vision_gm.registration.retina import Retina
from vision_gm.registration.search.labels import label_costs
from vision_gm.registration.search.settings import MATCHING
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
    objective: float

    def agreeing(self, count: int = 1) -> Iterator[np.ndarray]:
        """The indices of up to `count` sets of matches that each agree on a similarity."""
        left = np.arange(len(self.rotations))
        for _ in range(count):
            inliers = find_consensus(
                as_complex(self.moving_points[left]),
                as_complex(self.fixed_points[left]),
                self.rotations[left],
                max_scale=MATCHING.max_scale_change,
                tolerance=MATCHING.consensus_tolerance,
            )
            if inliers.sum() < MATCHING.min_inliers:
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
    a, b = moving.graph(options), fixed.graph(options)
    cost = label_costs(fixed, moving, angle, allowed)
    links: dict[str, Any] = {}
    if options.method == "ga" and options.compare_links in (None, True):
        shapes = _link_shapes(moving, a, angle), _link_shapes(fixed, b, angle and 0.0)
        links = {
            "compatibility": "gaussian",
            "link_attributes": shapes,
            "width": MATCHING.link_width,
        }
    toll = (
        (MATCHING.turning_toll if angle is None else MATCHING.compared_toll)
        if links
        else MATCHING.toll
    )
    matching = match(
        a,
        b,
        cost,
        alpha=alpha,
        method=options.method,
        unmatched_cost=_price(cost, a, alpha, toll),
        shortlist=_shortlist(*cost.shape),
        schedule=MATCHING.schedules.get(options.method),
        **links,
    )
    assignment = matching.assignment
    rows = np.flatnonzero(assignment >= 0)
    columns = assignment[rows]
    rotations = np.exp(1j * (fixed.node_angles[columns] - moving.node_angles[rows]))
    points = fixed.nodes[columns], moving.nodes[rows]
    return Correspondence(fixed, moving, *points, rotations, alpha, matching.objective)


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
            links * np.exp(1j * angle) / (MATCHING.link_slack + MATCHING.link_give * lengths)
        )
    vessels = np.exp(-2j * retina.node_angles)
    weights = lengths / (MATCHING.link_slack + MATCHING.turning_give * lengths) / 2
    turns = [as_rows(weights * (links / lengths) ** 2 * vessels[end]) for end in ends]
    return np.column_stack([lengths / MATCHING.link_slack, *turns])


def _shortlist(rows: int, columns: int) -> tuple[int, int]:
    """A large graph's nodes mostly have no partner in a small one, so they get fewer candidates."""
    own = MATCHING.small_candidates if 3 * rows < columns else MATCHING.candidates
    return own, min(MATCHING.candidates * rows // columns, MATCHING.candidates)


def _price(cost: np.ndarray, graph: sparse.csr_array, alpha: float, toll: float) -> float:
    """What a node pays to stay unmatched."""
    # The floor lets an image match an exact copy of itself, where every lowest cost is zero.
    price = max(float(np.quantile(cost.min(axis=1).clip(max=1), MATCHING.price_quantile)), 0.2) / 2
    # Wrong matches also find links by chance, so a match pays a toll before its links gain.
    links = float(graph.data @ graph.data) / graph.shape[0]
    return price - (toll * (1 - alpha) / alpha * links if alpha > 0 else 0)
