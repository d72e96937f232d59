"""A spherical eye with a camera for each image, fitted to the links of a series.

A link's spline is exact within its overlap and soon goes astray beyond it. This model has eight
numbers for an image, so it holds far from any link. It predicts which images overlap, is the prior
mean of the adjustment, and gives a wide mosaic its projection.

A camera shows the place that lies t radians from its axis, as seen from the eye's centre, at a
distance from the middle of its field that is proportional to ``t (1 + distortion t^2)``.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial.transform import Rotation

from vision_gm.contours.frame import WORKING_DIAMETER, Frame
from vision_gm.series.link import Links
from vision_gm.warping.similarity import as_complex, as_rows, best_linear_map, fit_similarity

_RADIUS = WORKING_DIAMETER / 2  # working px; the unit of length in a camera
_RIM = 4  # working px of a field that are not traced
_TIES = 24  # of each link, about, that are fitted
_MISFIT = 1.5  # working px, by which the model is expected to miss them
_EACH = 8  # numbers for each camera
_STRETCH_SIGMA = 0.02
_AXIS_SIGMAS = (0.01, 0.2)  # radii; for a whole circle, and for a field that is cut or partly dark
_FLAT = 1e-6  # the least curvature
# The prior and the bounds of the curvature and the distortion. A 45 degree camera has 0.3 and 0.2.
_OPTICS_MEAN, _OPTICS_SIGMA = np.array([0.1, 0.18]), np.array([1.0, 0.03])
_OPTICS_BOUNDS = np.array([[_FLAT, 0.02], [3.0, 0.4]])
_MOST_STEPS, _SETTLED, _DIFFERENCE = 30, 1e-3, 1e-6


@dataclass(frozen=True, eq=False)
class ModelEye:
    """A camera's row holds its tilt along x and y, its roll, its log scale, two numbers of stretch,
    and the offset of its axis from the middle of the field that was found.

    Tilts are in radii of the first image's field, and the curvature is the square of the angle of
    one such radius. So a flat scene is the limit of no curvature, and needs no model of its own.
    """

    frames: dict[int, Frame]
    mirrored: dict[int, bool]
    cameras: dict[int, np.ndarray]
    optics: np.ndarray  # the curvature and the distortion

    def to_sphere(self, image: int, points: np.ndarray) -> np.ndarray:
        """Return the unit vectors to the places that these points of an image show."""
        return _on_sphere(self.offsets(image, points), self.cameras[image][None], self.optics)

    def to_image(self, image: int, directions: np.ndarray) -> np.ndarray:
        """The inverse of `to_sphere`. It holds beyond the image's field too."""
        camera, (curvature, distortion) = self.cameras[image], self.optics
        own = _rotation(camera[None], curvature).apply(directions, inverse=True)
        across = own[:, 0] + 1j * own[:, 1]
        angles = np.arctan2(np.abs(across), own[:, 2])
        radii = angles * (1 + distortion * angles**2) / np.sqrt(curvature)
        seen = radii * np.exp(1j * (np.angle(across) - camera[2]) - camera[3])
        stretch = complex(*camera[4:6])
        offsets = (seen - stretch * seen.conj()) / (1 - abs(stretch) ** 2) + complex(*camera[6:])
        frame = self.frames[image]
        offsets = offsets.conj() if self.mirrored[image] else offsets
        return frame.to_image(as_rows(offsets * _RADIUS * frame.zoom) + _middle(frame))

    def between(self, fixed: int, moving: int, points: np.ndarray) -> np.ndarray:
        return self.to_image(fixed, self.to_sphere(moving, points))

    def centre(self, image: int) -> np.ndarray:
        """Return the middle of an image's field, as a row of one point."""
        return self.frames[image].to_image(_middle(self.frames[image])[None])

    def offsets(self, image: int, points: np.ndarray) -> np.ndarray:
        """Return complex offsets from the middle of the image's field, in its radii."""
        frame = self.frames[image]
        offsets = as_complex(frame.from_image(points) - _middle(frame)) / (_RADIUS * frame.zoom)
        return offsets.conj() if self.mirrored[image] else offsets


def fit_eye(frames: dict[int, Frame], links: Links, *, curved: bool) -> ModelEye:
    """Fit by Levenberg and Marquardt's method. Each of `frames` is linked to an earlier one."""
    eye, keys = _flat_eye(frames, links), list(frames)
    if len(keys) == 1:
        return eye
    problem = _Problem(eye, links, curved)
    values = np.r_[np.ravel([eye.cameras[k] for k in keys]), eye.optics]
    residuals, damping = problem.residuals(values), 1e-6
    for _ in range(_MOST_STEPS):
        jacobian, cost = problem.jacobian(values), residuals @ residuals
        normal, gradient = jacobian.T @ jacobian, jacobian.T @ residuals
        while damping < 1e6:
            damped = sparse.csc_array(normal + sparse.diags(damping * normal.diagonal()))
            trial = values - spsolve(damped, gradient)
            trial[-2:] = trial[-2:].clip(*_OPTICS_BOUNDS)
            if (missed := problem.residuals(trial)) @ missed <= cost:
                values, residuals, damping = trial, missed, damping / 10
                break
            damping *= 10
        if cost - residuals @ residuals < _SETTLED * cost:
            break
    cameras = dict(zip(keys, values[:-2].reshape(-1, _EACH), strict=True))
    return replace(eye, cameras=cameras, optics=values[-2:])


class _Problem:
    """The unknowns are the cameras' rows, one after another, and then the optics."""

    def __init__(self, eye: ModelEye, links: Links, curved: bool) -> None:
        place_of = {k: place for place, k in enumerate(eye.frames)}
        owners, offsets, weights = [], [], []
        for (i, j), link in links.items():
            chosen = np.s_[:: len(link.ties) // _TIES + 1]
            fixed, moving = np.hsplit(link.ties[chosen], 2)
            owners.append(np.tile([place_of[i], place_of[j]], (len(fixed), 1)))
            offsets.append(np.column_stack([eye.offsets(i, fixed), eye.offsets(j, moving)]))
            weights.append((1 / link.weights[chosen] + _MISFIT**2) ** -0.5)
        self.owners, self.offsets, self.weights = map(np.concatenate, (owners, offsets, weights))
        sigmas = np.concatenate([_camera_sigmas(frame) for frame in eye.frames.values()])
        sigmas[:4] = 1e-6  # The first camera stays where it is.
        self.sigmas = np.r_[sigmas, _OPTICS_SIGMA if curved else (1e-9, 1e-9)]
        self.means = np.r_[np.zeros(len(sigmas)), _OPTICS_MEAN if curved else eye.optics]

    def residuals(self, values: np.ndarray) -> np.ndarray:
        return np.r_[self._gaps(self._of_ties(values)), (values - self.means) / self.sigmas]

    def jacobian(self, values: np.ndarray) -> sparse.csr_array:
        """A tie depends on 18 unknowns, so 18 finite differences give the whole matrix."""
        own = self._of_ties(values)
        gaps = self._gaps(own)
        slopes = [
            (self._gaps(own + step) - gaps) / _DIFFERENCE
            for step in _DIFFERENCE * np.eye(own.shape[1])
        ]
        columns = self._of_ties(np.arange(len(values))).repeat(3, axis=0)
        starts = own.shape[1] * np.arange(len(gaps) + 1)
        of_ties = sparse.csr_array(
            (np.transpose(slopes).ravel(), columns.ravel(), starts), (len(gaps), len(values))
        )
        return sparse.csr_array(sparse.vstack([of_ties, sparse.diags(1 / self.sigmas)]))

    def _of_ties(self, values: np.ndarray) -> np.ndarray:
        """Return a row for each tie, with its two cameras and the optics."""
        cameras = values[:-2].reshape(-1, _EACH)[self.owners].reshape(-1, 2 * _EACH)
        return np.hstack([cameras, np.broadcast_to(values[-2:], (len(cameras), 2))])

    def _gaps(self, rows: np.ndarray) -> np.ndarray:
        """They count in the images' own pixels, so that shrinking the images gains nothing."""
        first, second, optics = rows[:, :_EACH], rows[:, _EACH:-2], rows[0, -2:]
        place = partial(_on_sphere, optics=optics)
        gaps = place(self.offsets[:, 0], first) - place(self.offsets[:, 1], second)
        pixel = np.sqrt(optics[0]) * np.exp((first[:, 3] + second[:, 3]) / 2) / _RADIUS
        return (gaps * (self.weights / pixel)[:, None]).ravel()


def _camera_sigmas(frame: Frame) -> np.ndarray:
    """Return the prior's standard deviation for each number of a camera."""
    is_whole = frame.inside.sum() > 0.97 * np.pi * (max(frame.inside.shape) / 2 - _RIM) ** 2
    return np.repeat([1e3, 1e3, _STRETCH_SIGMA, _AXIS_SIGMAS[0 if is_whole else 1]], 2)


def _flat_eye(frames: dict[int, Frame], links: Links) -> ModelEye:
    """Chain the links' similarities, as a start."""
    first, *later = frames
    optics = np.array([_FLAT, _OPTICS_MEAN[1]])
    eye = ModelEye(frames, {first: False}, {first: np.zeros(_EACH)}, optics)
    for k in later:
        known = next(other for other in eye.cameras if (other, k) in links or (k, other) in links)
        theirs, ours = (
            np.hsplit(links[known, k].ties, 2)
            if (known, k) in links
            else np.hsplit(links[k, known].ties, 2)[::-1]
        )
        is_flipped = np.linalg.det(best_linear_map(ours, theirs)) < 0
        eye.mirrored[k] = bool(is_flipped != eye.mirrored[known])
        x, y, roll, log_scale = eye.cameras[known][:4]
        target = np.exp(log_scale + 1j * roll) * eye.offsets(known, theirs) + complex(x, y)
        turn, shift = fit_similarity(eye.offsets(k, ours), target)
        eye.cameras[k] = np.r_[
            shift.real, shift.imag, np.angle(turn), np.log(abs(turn)), np.zeros(4)
        ]
    return eye


def _on_sphere(offsets: np.ndarray, cameras: np.ndarray, optics: np.ndarray) -> np.ndarray:
    """`cameras` has a row for each offset, or one for all."""
    curvature, distortion = optics
    offsets = offsets - (cameras[:, 6] + 1j * cameras[:, 7])
    stretched = offsets + (cameras[:, 4] + 1j * cameras[:, 5]) * offsets.conj()
    seen = np.sqrt(curvature) * np.exp(cameras[:, 3] + 1j * cameras[:, 2]) * stretched
    root = np.sqrt(3 * distortion)  # The camera's cubic has one real root.
    angles = 2 / root * np.sinh(np.arcsinh(1.5 * root * np.abs(seen)) / 3)
    across = np.sin(angles) * np.exp(1j * np.angle(seen))
    own = np.column_stack([across.real, across.imag, np.cos(angles)])
    return _rotation(cameras, curvature).apply(own)


def _rotation(cameras: np.ndarray, curvature: float) -> Rotation:
    axes = np.column_stack([-cameras[:, 1], cameras[:, 0], np.zeros(len(cameras))])
    return Rotation.from_rotvec(np.sqrt(curvature) * axes)


def _middle(frame: Frame) -> np.ndarray:
    return (np.array(frame.inside.shape[::-1]) - 1) / 2
