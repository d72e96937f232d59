"""Adjusting all the transforms of a series together, so that every overlap agrees.

Each image has a grid spline into the reference's working frame. A link says that two points go to
the same place, which is linear in the grids' values: the whole is one sparse least-squares problem.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, cho_factor, cho_solve
from scipy.sparse.linalg import LinearOperator, cg, splu

from vision_gm.contours.frame import MIRROR
from vision_gm.registration.alignment import with_image_metadata
from vision_gm.registration.fit import FULL_EFFORT, PRIORS
from vision_gm.series.eye import ModelEye
from vision_gm.series.link import Links
from vision_gm.warping.grid_spline import Grid, Prior
from vision_gm.warping.similarity import best_linear_map
from vision_gm.warping.spline import ThinPlateSpline, fit_spline
from vision_gm.warping.spline_basis import affine_basis

_FEW = 14  # images, up to which the equations are solved directly


class _View:
    """One image's grid, and the model eye's map, about which it bends."""

    def __init__(self, eye: ModelEye, image: int, reference: int, prior: Prior) -> None:
        frame, common = eye.frames[image], eye.frames[reference]
        mirrored = eye.mirrored[image] != eye.mirrored[reference]
        self.frame = frame.transformed(MIRROR) if mirrored else frame
        self.grid = Grid.over(self.frame.inside.shape, FULL_EFFORT.grid_side, (prior,))
        self.controls = self.frame.to_image(self.grid.controls)
        self.expected = common.from_image(eye.between(reference, image, self.controls))
        linear = best_linear_map(self.grid.controls, self.expected)
        self.area = abs(np.linalg.det(linear))  # of one of its working pixels, in the reference's
        self.precision = self.grid.precision(prior)[0] / self.area

    def basis(self, points: np.ndarray) -> np.ndarray:
        return self.grid.basis(self.frame.from_image(points), np.float64)


def adjust(eye: ModelEye, links: Links, reference: int) -> dict[int, ThinPlateSpline]:
    """Return the transforms to the reference that best honour the links among the eye's images."""
    frames, common = eye.frames, eye.frames[reference]
    # An image may bend as much as the least stiff of its links had to.
    needed = defaultdict(list)
    for pair, link in links.items():
        for k in pair:
            needed[k].append(link.prior)
    priors = {k: max(needed[k], key=PRIORS.index, default=Prior()) for k in frames}
    # The model has found each image's scale, which least squares would otherwise shrink.
    priors = {k: replace(prior, similarity=prior.affine) for k, prior in priors.items()}
    views = {k: _View(eye, k, reference, priors[k]) for k in frames}
    free = [k for k in views if k != reference]
    blocks = {(k, k): views[k].precision.copy() for k in free}
    evidence = {k: np.zeros(len(views[k].precision)) for k in free}
    for pair, link in links.items():
        points, weights = np.hsplit(link.ties, 2), link.weights / views[pair[0]].area
        bases = {
            k: sign * views[k].basis(p) for k, p, sign in zip(pair, points, (1, -1), strict=True)
        }
        gaps = sum(bases[k] @ views[k].expected for k in pair)
        for k in set(pair) - {reference}:
            weighted = bases[k].T * weights
            evidence[k] -= (weighted @ gaps).T.ravel()
            for other in set(pair) - {reference}:
                block = block_diag(*[weighted @ bases[other]] * 2)
                blocks[k, other] = blocks.get((k, other), 0) + block
    corners = np.array([[0.0, 0], [1, 0], [0, 1]])
    splines = {reference: fit_spline(corners, corners)}
    for k, displacements in zip(free, _solve(blocks, evidence, free), strict=True):
        values = views[k].expected + displacements.reshape(2, -1).T
        splines[k] = fit_spline(views[k].controls, common.to_image(values))
    return {k: with_image_metadata(spline, common, frames[k]) for k, spline in splines.items()}


def _solve(blocks: dict, evidence: dict[int, np.ndarray], free: list[int]) -> list[np.ndarray]:
    """Many images need conjugate gradients, preconditioned by their blocks and affine parts."""
    if not free:
        return []
    size = len(evidence[free[0]])
    places, columns = {k: c for c, k in enumerate(free)}, [list[int]() for _ in free]
    for k, other in sorted(blocks):
        columns[places[k]].append(places[other])
    data = [blocks[k, free[c]] for k, row in zip(free, columns, strict=True) for c in row]
    starts = np.cumsum([0, *map(len, columns)])
    system = sparse.bsr_array((np.array(data), np.concatenate(columns), starts))
    wanted = np.concatenate([evidence[k] for k in free])
    if len(free) <= _FEW:
        return list(cho_solve(cho_factor(system.toarray()), wanted).reshape(-1, size))
    inverses = np.array([np.linalg.inv(blocks[k, k]) for k in free])
    scaling = sparse.bsr_array((inverses, np.arange(len(free)), np.arange(len(free) + 1)))
    # Along a chain, a step would otherwise reach only the next image.
    ticks = np.linspace(-1, 1, FULL_EFFORT.grid_side)
    affine = affine_basis(np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2))
    modes = sparse.block_diag([sparse.csr_array(affine)] * (2 * len(free)), "csr")
    coarse = splu(sparse.csc_array(modes.T @ system @ modes))
    both = LinearOperator(system.shape, lambda v: scaling @ v + modes @ coarse.solve(modes.T @ v))
    solution, _ = cg(system, wanted, rtol=1e-7, M=both)
    return list(solution.reshape(-1, size))
