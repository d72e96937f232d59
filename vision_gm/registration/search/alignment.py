"""From matched nodes or a rough pose to a judged spline, mended where it is disputed."""

from dataclasses import dataclass, replace

import numpy as np

from vision_gm.contours.retina.frame import Frame
from vision_gm.registration.options import Options
from vision_gm.registration.retina import Retina
from vision_gm.registration.search.correspondence import Correspondence, correspond
from vision_gm.registration.search.settings import ALIGNING, MATCHING
from vision_gm.registration.verdict.agreement import VERDICT, Quality, measure
from vision_gm.registration.verdict.misfits import Misfits
from vision_gm.registration.verdict.regions import REGIONS, Regions, survey
from vision_gm.registration.verdict.uncertainty import Uncertainty
from vision_gm.warping.consensus import as_complex
from vision_gm.warping.grid import Grid, GridFit, Prior
from vision_gm.warping.refinement import (
    RefinementSettings,
    Samples,
    fit_lines,
    fit_nodes,
    fit_points,
    pair_lines,
    sample_lines,
)
from vision_gm.warping.spline import ThinPlateSpline, fit_spline


@dataclass(frozen=True, eq=False)
class Alignment:
    """The fits to the matched nodes alone and to the whole centrelines, and how good that is."""

    correspondence: Correspondence
    node_fit: GridFit
    line_fit: GridFit
    quality: Quality
    regions: Regions
    doubt: float  # the fit's mean standard deviation over the overlap
    evidence: float
    seeded: bool = False

    @property
    def disputed(self) -> bool:
        return self.regions.fault is not None

    @property
    def accepted(self) -> bool:
        most = VERDICT.seeded_doubt if self.seeded else VERDICT.max_doubt
        sure = self.doubt <= most * self.line_fit.grid.zoom
        return self.evidence >= 1 and sure and not self.disputed

    @property
    def partial(self) -> bool:
        """Whether so much of the overlap is hidden that only part of the warp is sure."""
        return self.doubt > VERDICT.sure_doubt * self.line_fit.grid.zoom

    @property
    def unsure_share(self) -> float:
        """Of the overlap."""
        fit, found = self.line_fit, self.correspondence
        points = 24.0 * np.argwhere(found.moving.frame.inside[::24, ::24])[:, ::-1]
        points = points[found.fixed.frame.contains(fit(points))]
        return np.sum(fit.doubt(points) > VERDICT.sure_doubt * fit.grid.zoom) / max(len(points), 1)

    @property
    def convincing(self) -> bool:
        return self.evidence >= ALIGNING.convincing and self.accepted and not self.partial

    @property
    def confidence(self) -> float:
        """Of one that is accepted: from a half to 1."""
        return (1 + 1 / (1 + self.inexactness)) / 2

    @property
    def mirrored(self) -> bool:
        return self.correspondence.moving.frame.mirrored != self.correspondence.fixed.frame.mirrored

    @property
    def inexactness(self) -> float:
        """Grows with the true error. In working pixels of the larger field."""
        return (self.quality.residual + self.doubt) / self.line_fit.grid.zoom

    def spline(self, refined: bool = True) -> ThinPlateSpline:
        """The fit, between the original images' pixels."""
        fixed, moving = self.correspondence.fixed.frame, self.correspondence.moving.frame
        fit = self.line_fit if refined else self.node_fit
        spline = fit_spline(moving.to_image(fit.grid.controls), fixed.to_image(fit.values))
        return between(spline, fixed, moving)

    def uncertainty(self, transform: ThinPlateSpline) -> Uncertainty:
        frames = self.correspondence.fixed.frame, self.correspondence.moving.frame
        return Uncertainty(self.line_fit, self.quality.residual, *frames, transform, self.misfits())

    def misfits(self) -> Misfits:
        found = self.correspondence
        return Misfits.of(self.line_fit, found.fixed, found.moving, self.quality.residual)

    def matches(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows of (x_fixed, y_fixed, x_moving, y_moving), and which of them the fit agrees with."""
        found = self.correspondence
        misses = np.linalg.norm(self.line_fit(found.moving_points) - found.fixed_points, axis=1)
        fixed = found.fixed.frame.to_image(found.fixed_points)
        moving = found.moving.frame.to_image(found.moving_points)
        return np.hstack([fixed, moving]), misses < MATCHING.consensus_tolerance


def between(spline: ThinPlateSpline, fixed: Frame, moving: Frame) -> ThinPlateSpline:
    """With what is known of its two images."""
    return replace(
        spline,
        fixed_shape=fixed.shape,
        moving_shape=moving.shape,
        fixed_file=fixed.geometry,
        moving_file=moving.geometry,
    )


def start_from(
    fixed: Retina,
    moving: Retina,
    source: np.ndarray,
    target: np.ndarray,
    noise: float = ALIGNING.refinement.node_noise,
) -> GridFit:
    """The spline through corresponding working points."""
    zoom = max(fixed.frame.zoom, moving.frame.zoom)
    grid = Grid.over(moving.frame.inside.shape, ALIGNING.grid_side, ALIGNING.priors, zoom)
    return fit_points(grid, source, target, noise)


def match_near(
    fixed: Retina, moving: Retina, fit: GridFit, options: Options, alpha: float
) -> Correspondence:
    """Match each node only near where the fit puts it: the nearer, the surer the fit is."""
    reach = (ALIGNING.reach[0] + 3 * fit.doubt(moving.nodes)).clip(max=ALIGNING.reach[1])
    here, there = (as_complex(p).astype(np.complex64) for p in (fit(moving.nodes), fixed.nodes))
    allowed = np.abs(here[:, None] - there) < reach[:, None]
    return correspond(fixed, moving, options, alpha, float(np.angle(fit.turn)), allowed)


def align(
    found: Correspondence,
    start: GridFit,
    priors: tuple[Prior, ...] = (),
    settings: RefinementSettings = ALIGNING.refinement,
) -> Alignment:
    """Grow a fit over the matches, pull it onto the whole centrelines, and judge it."""
    fixed, lines = found.fixed, found.moving.centrelines
    samples = sample_lines(start.grid, lines.points, lines.normals, ALIGNING.sample_spacing)
    node_fit, _ = fit_nodes(start, found.moving_points, found.fixed_points, settings, priors)
    line_fit = fit_lines(node_fit, samples, fixed.lines, settings, priors)
    return judged(found, node_fit, line_fit, samples)


def exchanged(alignment: Alignment) -> Alignment:
    """The inverse warp, fitted to the same lines, with the same verdict."""
    old, fit = alignment.correspondence, alignment.line_fit
    fixed, moving, settings = old.moving, old.fixed, ALIGNING.refinement
    points = old.moving_points, old.fixed_points
    found = Correspondence(fixed, moving, *points, old.rotations.conj(), old.alpha, old.objective)
    shared = moving.frame.contains(fit(fixed.nodes))
    ties = fixed.nodes[shared] if shared.sum() >= MATCHING.min_inliers else fixed.nodes
    start = start_from(fixed, moving, fit(ties), ties, settings.last_scale)
    node_fit, _ = fit_nodes(start, found.moving_points, found.fixed_points, settings)
    lines = moving.centrelines
    samples = sample_lines(start.grid, lines.points, lines.normals, ALIGNING.sample_spacing)
    new, fault = judged(found, node_fit, start, samples), alignment.regions.fault
    regions = replace(new.regions, fault=None if fault is None else start(fault[None])[0])
    return replace(new, regions=regions, doubt=alignment.doubt, evidence=alignment.evidence)


def judged(
    found: Correspondence, node_fit: GridFit, line_fit: GridFit, samples: Samples
) -> Alignment:
    fixed, moving, settings = found.fixed, found.moving, ALIGNING.refinement
    regions = survey(line_fit, samples, fixed, moving)
    # Lines that met by chance must neither bend the warp nor make it seem sure.
    agreeing = samples.where(regions.agreeing)
    line_fit = line_fit.refitted(
        pair_lines(line_fit, agreeing, fixed.lines, settings.last_scale, settings)
    )
    quality = measure(line_fit, samples, fixed, moving)
    doubts = line_fit.doubt(samples.points[quality.shared])
    doubt = float(doubts.mean()) if len(doubts) else np.inf
    return Alignment(found, node_fit, line_fit, quality, regions, doubt, quality.evidence)


def mend(alignment: Alignment, options: Options) -> Alignment:
    """Keep the part that agrees, match again around it, and grow outwards while that gains."""
    found = alignment.correspondence
    for _ in range(ALIGNING.mends):
        suspect = alignment.regions.disputed >= REGIONS.suspect_area
        if alignment.evidence < ALIGNING.promising or not alignment.regions.agreeing.any():
            break
        if not suspect and alignment.evidence >= ALIGNING.beyond_doubt:
            break
        core = alignment.line_fit.refitted(alignment.line_fit.equations, ALIGNING.priors[-1:])
        again = match_near(found.fixed, found.moving, core, options, found.alpha)
        grown = align(again, core, ALIGNING.priors[-1:] if suspect else ())
        if grown.evidence < 1.02 * alignment.evidence:
            break
        alignment = grown
    return alignment
