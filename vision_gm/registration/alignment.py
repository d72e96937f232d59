"""From matched nodes to a judged spline, and the choice among such splines."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from vision_gm.registration.correspondence import Correspondence
from vision_gm.registration.retina import Retina
from vision_gm.registration.search import match_near, propose, propose_from_seeds
from vision_gm.registration.settings import SETTINGS, Options
from vision_gm.registration.verdict import VERDICT, Quality, measure
from vision_gm.warping.grid import Grid, GridFit
from vision_gm.warping.refinement import fit_lines, fit_nodes
from vision_gm.warping.spline import ThinPlateSpline, fit_spline


@dataclass(frozen=True, eq=False)
class Alignment:
    """The fits to the matched nodes alone and to the whole centrelines, and how good that is."""

    correspondence: Correspondence
    node_fit: GridFit
    line_fit: GridFit
    quality: Quality
    evidence: float

    @property
    def accepted(self) -> bool:
        return self.evidence >= 1

    @property
    def mirrored(self) -> bool:
        return bool(self.correspondence.moving.fundus.step[0] < 0)

    @property
    def uncertainty(self) -> float:
        """Grows with the true error. In working pixels of the unshrunk fixed image."""
        fundus = self.correspondence.fixed.fundus
        return (self.quality.residual + self.quality.doubt) / fundus.zoom

    def spline(self, refined: bool = True) -> ThinPlateSpline:
        """The fit, between the original images' pixels."""
        fixed, moving = self.correspondence.fixed.fundus, self.correspondence.moving.fundus
        fit = self.line_fit if refined else self.node_fit
        spline = fit_spline(moving.to_image(fit.grid.controls), fixed.to_image(fit.values))
        return replace(spline, fixed_shape=fixed.shape, moving_shape=moving.shape)

    def matches(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows of (x_fixed, y_fixed, x_moving, y_moving), and which of them the fit agrees with."""
        found = self.correspondence
        misses = np.linalg.norm(self.line_fit(found.moving_points) - found.fixed_points, axis=1)
        fixed = found.fixed.fundus.to_image(found.fixed_points)
        moving = found.moving.fundus.to_image(found.moving_points)
        return np.hstack([fixed, moving]), misses < SETTINGS.consensus_tolerance


def align(matches: Correspondence, seeds: np.ndarray | None = None) -> Alignment:
    fixed, moving, settings = matches.fixed, matches.moving, SETTINGS.refinement
    grid = Grid.over(moving.fundus.inside.shape, SETTINGS.prior)
    node_fit = fit_nodes(
        grid, matches.moving_points, matches.fixed_points, matches.consensus, settings.node_noise
    )
    points, normals = moving.centrelines.points, moving.centrelines.normals
    line_fit = fit_lines(node_fit, points, normals, fixed.lines, settings)
    quality = measure(line_fit, fixed, moving)
    evidence = quality.evidence
    if seeds is not None:
        reached = line_fit(moving.fundus.from_image(seeds[:, 2:]))
        misses = np.linalg.norm(reached - fixed.fundus.from_image(seeds[:, :2]), axis=1)
        evidence *= float(np.median(misses) < SETTINGS.seed_tolerance) / VERDICT.seeded_bar
    return Alignment(matches, node_fit, line_fit, quality, evidence)


def best_alignment(
    fixed: Retina, moving: Retina, options: Options, seeds: np.ndarray | None = None
) -> Alignment | None:
    """Search at each alpha until an alignment is convincing, and keep the best."""
    found = []
    for alpha in options.alphas:
        if seeds is None:
            found += until_convincing(propose(fixed, moving, options, alpha))
        else:
            found += until_convincing(
                propose_from_seeds(fixed, moving, seeds, options, alpha), seeds
            )
    best = max(found, key=lambda alignment: alignment.evidence, default=None)
    if best is None:
        return None
    if SETTINGS.promising <= best.evidence < SETTINGS.beyond_doubt:
        found += _second_look(best, fixed, moving, options, seeds)
    # A coarse tracing agrees more easily and is less exact, so evidence alone must not choose.
    bar = max(SETTINGS.rival_share * max(alignment.evidence for alignment in found), 1)
    rivals = [alignment for alignment in found if alignment.evidence >= bar]
    return min(rivals, key=lambda alignment: alignment.uncertainty, default=best)


def _second_look(
    best: Alignment, fixed: Retina, moving: Retina, options: Options, seeds: np.ndarray | None
) -> list[Alignment]:
    """Match again near where a partly right fit puts each node, at the scale that it found."""
    matches, inliers = best.matches()
    if inliers.sum() < SETTINGS.min_inliers:
        return []
    moving, alpha = moving.mirrored() if best.mirrored else moving, best.correspondence.alpha
    again = match_near(fixed, moving, matches[inliers], options, alpha)
    return until_convincing([again], seeds)


def until_convincing(
    proposals: Iterable[Correspondence], seeds: np.ndarray | None = None
) -> list[Alignment]:
    tried = []
    for proposal in proposals:
        if proposal.support >= SETTINGS.min_inliers:
            tried.append(align(proposal, seeds))
            if tried[-1].evidence >= SETTINGS.convincing:
                break
    return tried
