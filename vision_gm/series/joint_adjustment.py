"""The joint adjustment: solving for all transforms of a series at once, so that every link holds.

`global_alignment.py` calls it with the fitted model eye. Each image has a grid spline into the
reference's working frame, whose prior mean is the model eye's map. A link says that two points go
to the same place, which is linear in the grids' values, so the whole is one sparse least-squares
problem.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, cho_factor, cho_solve
from scipy.sparse.linalg import LinearOperator, cg, splu

from vision_gm.contours.working_frame import MIRROR
from vision_gm.lattice import lattice_points
from vision_gm.registration.alignment import with_image_metadata
from vision_gm.registration.fit import FULL_EFFORT, PRIORS
from vision_gm.series.pairwise_links import Links
from vision_gm.series.spherical_eye_model import ModelEye
from vision_gm.similarity import best_linear_map
from vision_gm.warping.grid_spline import Grid, Prior
from vision_gm.warping.spline import ThinPlateSpline, fit_spline
from vision_gm.warping.spline_basis import affine_basis

_MAX_DIRECT_IMAGES = 14  # The equations of more images are solved by conjugate gradients.

_Blocks = dict[tuple[int, int], np.ndarray]
"""The non-zero blocks of the normal matrix, by the images of their row and their column."""


class _ImageGrid:
    """One image's control points, where the model eye puts them, and how far they may deviate."""

    def __init__(self, eye: ModelEye, image: int, reference: int, prior: Prior) -> None:
        """Lay a control grid over `image`, and map it to `reference` through the model eye.

        `image` and `reference` are image numbers in `eye`, the fitted spherical model. `prior` sets
        how stiffly the spline on the grid is held to that mapping.
        """
        frame = eye.frames[image]
        is_mirrored = eye.mirrored[image] != eye.mirrored[reference]
        self.frame = frame.apply_linear(MIRROR) if is_mirrored else frame
        self.grid = Grid.over(self.frame.inside.shape, FULL_EFFORT.grid_side, (prior,))
        self.controls = self.frame.to_image(self.grid.controls)  # in the image's pixels
        in_reference = eye.map_points(reference, image, self.controls)
        self.expected = eye.frames[reference].from_image(in_reference)  # in working pixels
        linear = best_linear_map(self.grid.controls, self.expected)
        # The area that one of this image's working pixels covers in the reference's working pixels.
        self.pixel_area = abs(np.linalg.det(linear))
        precision, _ = self.grid.precision(prior)
        self.precision = precision / self.pixel_area

    def basis(self, points: np.ndarray) -> np.ndarray:
        """Return the matrix that interpolates values at the controls to (n, 2) image points."""
        return self.grid.basis(self.frame.from_image(points), np.float64)


def adjust_jointly(eye: ModelEye, links: Links, reference: int) -> dict[int, ThinPlateSpline]:
    """Return the transform from each image to the reference, fitted to all links at once.

    `links` are the pairwise registrations. `eye` is the spherical model that was fitted to them,
    which lists the images and gives each transform's prior mean. The reference's own transform is
    the identity.
    """
    reference_frame = eye.frames[reference]
    priors = _choose_priors(list(eye.frames), links)
    grids = {k: _ImageGrid(eye, k, reference, prior) for k, prior in priors.items()}
    blocks, right_sides = _normal_equations(grids, links, reference)
    corners = np.array([[0.0, 0], [1, 0], [0, 1]])
    splines = {reference: fit_spline(corners, corners)}  # the identity
    for k, displacements in zip(right_sides, _solve(blocks, right_sides), strict=True):
        values = grids[k].expected + displacements.reshape(2, -1).T
        splines[k] = fit_spline(grids[k].controls, reference_frame.to_image(values))
    return {
        k: with_image_metadata(spline, reference_frame, eye.frames[k])
        for k, spline in splines.items()
    }


def _choose_priors(images: list[int], links: Links) -> dict[int, Prior]:
    """Return each image's prior on its warp: the least stiff that any of its links needed.

    A link is a pairwise registration, and an image without one gets the default prior. In every
    prior, shift, rotation and scale are then held as tightly as stretch and shear.
    """
    needed = defaultdict(list)
    for pair, link in links.items():
        for k in pair:
            needed[k].append(link.prior)
    priors = {k: max(needed[k], key=PRIORS.index, default=Prior()) for k in images}
    # The model eye has found each image's scale, which least squares would otherwise shrink.
    return {k: replace(prior, similarity=prior.affine) for k, prior in priors.items()}


def _normal_equations(
    grids: dict[int, _ImageGrid], links: Links, reference: int
) -> tuple[_Blocks, dict[int, np.ndarray]]:
    """Return the normal matrix's blocks, and the right-hand side of each image but the reference.

    The least-squares problem brings together the two ends of each correspondence in `links`, the
    pairwise registrations. An image's unknowns are the displacements of its control points in
    `grids` from where the spherical model of the eye puts them: all x, and then all y.
    """
    free = [k for k in grids if k != reference]
    blocks = {(k, k): grids[k].precision.copy() for k in free}
    right_sides = {k: np.zeros(len(grids[k].precision)) for k in free}
    for (fixed, moving), link in links.items():
        fixed_points, moving_points = np.hsplit(link.correspondences, 2)
        weights = link.weights / grids[fixed].pixel_area
        bases = {
            fixed: grids[fixed].basis(fixed_points),
            moving: -grids[moving].basis(moving_points),
        }
        gaps = sum(basis @ grids[k].expected for k, basis in bases.items())
        free_ends = {fixed, moving} - {reference}
        for k in free_ends:
            weighted = bases[k].T * weights
            right_sides[k] -= (weighted @ gaps).T.ravel()
            for other in free_ends:
                one_axis = weighted @ bases[other]
                blocks[k, other] = blocks.get((k, other), 0) + block_diag(one_axis, one_axis)
    return blocks, right_sides


def _solve(blocks: _Blocks, right_sides: dict[int, np.ndarray]) -> list[np.ndarray]:
    """Solve the block-sparse normal equations, and return each image's unknowns in turn.

    The images are in the order of `right_sides`. A few images are solved exactly, and many by
    conjugate gradients. If those do not converge, a slower sparse factorisation solves the system.
    """
    images = list(right_sides)
    if not images:
        return []
    system = _assemble(blocks, images)
    right_side = np.concatenate(list(right_sides.values()))
    if len(images) <= _MAX_DIRECT_IMAGES:
        solution = cho_solve(cho_factor(system.toarray()), right_side)
    else:
        preconditioner = _preconditioner(system, [blocks[k, k] for k in images])
        solution, failed = cg(system, right_side, rtol=1e-7, M=preconditioner)
        if failed:
            solution = splu(sparse.csc_array(system)).solve(right_side)
    return list(solution.reshape(len(images), -1))


def _assemble(blocks: _Blocks, images: list[int]) -> sparse.bsr_array:
    """Return the blocks as one sparse matrix, with a row and a column of blocks for each image."""
    position = {k: n for n, k in enumerate(images)}
    columns: list[list[int]] = [[] for _ in images]
    for k, other in sorted(blocks):
        columns[position[k]].append(position[other])
    data = [blocks[k, images[n]] for k, row in zip(images, columns, strict=True) for n in row]
    row_starts = np.cumsum([0, *map(len, columns)])
    return sparse.bsr_array((np.array(data), np.concatenate(columns), row_starts))


def _preconditioner(system: sparse.bsr_array, diagonal: list[np.ndarray]) -> LinearOperator:
    """Return a preconditioner: the inverse `diagonal` blocks, plus a solve for all affine parts.

    Without the second term, a step of conjugate gradients would reach only the next image along a
    chain of links.
    """
    count = len(diagonal)
    inverses = np.array([np.linalg.inv(block) for block in diagonal])
    block_jacobi = sparse.bsr_array((inverses, np.arange(count), np.arange(count + 1)))
    ticks = np.linspace(-1, 1, FULL_EFFORT.grid_side)
    affine = sparse.csr_array(affine_basis(lattice_points(ticks, ticks)))
    modes = sparse.block_diag([affine] * (2 * count), format="csr")
    coarse = splu(sparse.csc_array(modes.T @ system @ modes))
    return LinearOperator(
        system.shape, lambda vector: block_jacobi @ vector + modes @ coarse.solve(modes.T @ vector)
    )
