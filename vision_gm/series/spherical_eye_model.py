"""The model eye: a sphere with a camera for each image, fitted to the links of a series.

A link's spline is exact within its overlap, but soon goes astray beyond it. This model has only
eight parameters for an image, so it holds far from any link. `global_alignment.py` fits it. It then
predicts which images overlap, is the prior mean of the joint adjustment, and gives a wide montage
its projection.

A camera shows the place that lies t radians from its axis, as seen from the eye's centre, at a
distance from the middle of its field that is proportional to ``t (1 + distortion t^2)``.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial.transform import Rotation

from vision_gm.contours.working_frame import WORKING_DIAMETER, WorkingFrame
from vision_gm.series.pairwise_links import Links
from vision_gm.similarity import as_complex, as_rows, best_linear_map, fit_similarity

# A camera's parameters. The stretch and the axis's offset from the field's middle are complex.
_CAMERA_SIZE = 8
_TILT_X, _TILT_Y, _ROLL, _LOG_SCALE, _STRETCH_RE, _STRETCH_IM, _AXIS_X, _AXIS_Y = range(8)
_FIELD_RADIUS = WORKING_DIAMETER / 2  # working px; the unit of length in a camera
_UNTRACED_RIM = 4  # working px; the width of a field's edge that is not traced

# The priors' standard deviations. Those of the axis's offset are in field radii.
_FREE_SIGMA = 1e3  # Tilt, roll and scale are in effect unconstrained.
_STRETCH_SIGMA = 0.02
_AXIS_SIGMA_IF_WHOLE = 0.01  # This applies if the field of view is a whole circle.
_AXIS_SIGMA_IF_CUT = 0.2  # This applies if the field of view is cut, or partly dark.

# The optics are (curvature, distortion). A 45 degree camera has 0.3 and 0.2.
_FLAT = 1e-6  # the least curvature
_OPTICS_MEAN = np.array([0.1, 0.18])
_OPTICS_SIGMA = np.array([1.0, 0.03])
_OPTICS_BOUNDS = np.array([[_FLAT, 0.02], [3.0, 0.4]])  # the lowest and the highest

_CORRESPONDENCES_PER_LINK = 24  # About so many are fitted.
_MODEL_ERROR = 1.5  # working px; the model is expected to miss a correspondence by this much
_MAX_STEPS = 30
_CONVERGED = 1e-3  # The fit ends when a step lowers the cost by less than this fraction.
_FINITE_DIFFERENCE = 1e-6


@dataclass(frozen=True, eq=False)
class ModelEye:
    """A spherical retina and a camera for each image, which map points between images and sphere.

    A camera's eight parameters are its tilt along x and y, its roll, its log scale, two numbers of
    stretch, and the offset of its axis from the middle of the field of view. Tilts are in radii of
    the first image's field, and the curvature is the square of the angle of one such radius. So a
    flat scene is the limit of no curvature, and needs no model of its own.
    """

    frames: dict[int, WorkingFrame]
    mirrored: dict[int, bool]  # whether each image is a mirror image of the first
    cameras: dict[int, np.ndarray]
    optics: np.ndarray  # the curvature and the distortion, which all cameras share

    def to_sphere(self, image: int, points: np.ndarray) -> np.ndarray:
        """Map (n, 2) pixel positions in an image to (n, 3) unit vectors from the eye's centre."""
        offsets = self.field_offsets(image, points)
        return _offsets_to_sphere(offsets, self.cameras[image][None], self.optics)

    def to_image(self, image: int, directions: np.ndarray) -> np.ndarray:
        """Map (n, 3) unit vectors to (n, 2) pixel positions in an image, even beyond its field."""
        camera = self.cameras[image]
        curvature, distortion = self.optics
        in_camera = _tilt_rotation(camera[None], curvature).apply(directions, inverse=True)
        across = in_camera[:, 0] + 1j * in_camera[:, 1]
        angles = np.arctan2(np.abs(across), in_camera[:, 2])
        radii = angles * (1 + distortion * angles**2) / np.sqrt(curvature)
        stretched = radii * np.exp(1j * (np.angle(across) - camera[_ROLL]) - camera[_LOG_SCALE])
        stretch = complex(camera[_STRETCH_RE], camera[_STRETCH_IM])
        axis = complex(camera[_AXIS_X], camera[_AXIS_Y])
        offsets = (stretched - stretch * stretched.conj()) / (1 - abs(stretch) ** 2) + axis
        if self.mirrored[image]:
            offsets = offsets.conj()
        frame = self.frames[image]
        return frame.to_image(as_rows(offsets * _FIELD_RADIUS * frame.zoom) + _middle(frame))

    def map_points(self, fixed: int, moving: int, points: np.ndarray) -> np.ndarray:
        """Map (n, 2) pixel positions in image `moving` to image `fixed`, by way of the sphere."""
        return self.to_image(fixed, self.to_sphere(moving, points))

    def centre(self, image: int) -> np.ndarray:
        """Return the middle of an image's field of view in its own pixels, shaped (1, 2).

        It is the middle of the crop around the field, rather than the field's centroid.
        """
        return self.frames[image].to_image(_middle(self.frames[image])[None])

    def field_offsets(self, image: int, points: np.ndarray) -> np.ndarray:
        """Return (n, 2) pixel positions as complex offsets from the field's middle, in field radii.

        The offsets of a mirrored image are flipped back.
        """
        frame = self.frames[image]
        working = as_complex(frame.from_image(points) - _middle(frame))
        offsets = working / (_FIELD_RADIUS * frame.zoom)
        return offsets.conj() if self.mirrored[image] else offsets


def fit_eye(frames: dict[int, WorkingFrame], links: Links, *, curved: bool) -> ModelEye:
    """Fit the cameras and optics of a model eye to the links, by Levenberg-Marquardt.

    The model is a sphere with a camera for each image, and the links are pairwise registrations.
    The first camera keeps its tilt, roll and scale. Each later image in `frames` must be linked to
    an earlier one. Unless `curved`, the scene stays flat.
    """
    eye = _initial_flat_eye(frames, links)
    if len(frames) == 1:
        return eye
    problem = _LeastSquaresProblem(eye, links, curved)
    parameters = np.r_[np.ravel([eye.cameras[k] for k in frames]), eye.optics]
    residuals = problem.residuals(parameters)
    damping = 1e-6
    for _ in range(_MAX_STEPS):
        jacobian = problem.jacobian(parameters)
        cost = residuals @ residuals
        normal_matrix = jacobian.T @ jacobian
        gradient = jacobian.T @ residuals
        while damping < 1e6:
            damped = normal_matrix + sparse.diags(damping * normal_matrix.diagonal())
            trial = parameters - spsolve(sparse.csc_array(damped), gradient)
            trial[-2:] = trial[-2:].clip(*_OPTICS_BOUNDS)
            trial_residuals = problem.residuals(trial)
            if trial_residuals @ trial_residuals <= cost:
                parameters, residuals = trial, trial_residuals
                damping /= 10
                break
            damping *= 10
        if cost - residuals @ residuals < _CONVERGED * cost:
            break
    cameras = dict(zip(frames, parameters[:-2].reshape(-1, _CAMERA_SIZE), strict=True))
    return replace(eye, cameras=cameras, optics=parameters[-2:])


class _LeastSquaresProblem:
    """The residuals and the Jacobian for fitting a model eye to correspondences and priors.

    The parameter vector holds the cameras one after another, and then the two optics.
    """

    def __init__(self, eye: ModelEye, links: Links, curved: bool) -> None:
        """Sample each link's correspondences, and set the priors, flat unless `curved`."""
        number_of = {k: number for number, k in enumerate(eye.frames)}
        camera_numbers, offsets, weights = [], [], []
        for (i, j), link in links.items():
            stride = len(link.correspondences) // _CORRESPONDENCES_PER_LINK + 1
            fixed, moving = np.hsplit(link.correspondences[::stride], 2)
            camera_numbers.append(np.tile([number_of[i], number_of[j]], (len(fixed), 1)))
            both_offsets = [eye.field_offsets(i, fixed), eye.field_offsets(j, moving)]
            offsets.append(np.column_stack(both_offsets))
            weights.append((1 / link.weights[::stride] + _MODEL_ERROR**2) ** -0.5)
        self.camera_numbers = np.concatenate(camera_numbers)  # (correspondences, 2)
        self.offsets = np.concatenate(offsets)  # (correspondences, 2), complex
        self.weights = np.concatenate(weights)
        sigmas = np.concatenate([_camera_sigmas(frame) for frame in eye.frames.values()])
        sigmas[:4] = 1e-6  # The first camera keeps its tilt, roll and scale.
        self.prior_sigmas = np.r_[sigmas, _OPTICS_SIGMA if curved else (1e-9, 1e-9)]
        self.prior_means = np.r_[np.zeros(len(sigmas)), _OPTICS_MEAN if curved else eye.optics]

    def residuals(self, parameters: np.ndarray) -> np.ndarray:
        """Return the weighted errors: three for each correspondence, then one for each prior."""
        errors = self._correspondence_errors(self._gather(parameters))
        return np.r_[errors, (parameters - self.prior_means) / self.prior_sigmas]

    def jacobian(self, parameters: np.ndarray) -> sparse.csr_array:
        """Return the sparse derivative of `residuals` with respect to the parameters.

        A correspondence depends on 18 parameters, so 18 finite differences give the whole matrix.
        """
        gathered = self._gather(parameters)
        errors = self._correspondence_errors(gathered)
        slopes = [
            (self._correspondence_errors(gathered + step) - errors) / _FINITE_DIFFERENCE
            for step in _FINITE_DIFFERENCE * np.eye(gathered.shape[1])
        ]
        columns = self._gather(np.arange(len(parameters))).repeat(3, axis=0)
        row_starts = gathered.shape[1] * np.arange(len(errors) + 1)
        data_rows = sparse.csr_array(
            (np.transpose(slopes).ravel(), columns.ravel(), row_starts),
            shape=(len(errors), len(parameters)),
        )
        return sparse.csr_array(sparse.vstack([data_rows, sparse.diags(1 / self.prior_sigmas)]))

    def _gather(self, parameters: np.ndarray) -> np.ndarray:
        """Return a row of 18 parameters for each correspondence: its two cameras and the optics."""
        cameras = parameters[:-2].reshape(-1, _CAMERA_SIZE)
        pairs = cameras[self.camera_numbers].reshape(-1, 2 * _CAMERA_SIZE)
        return np.hstack([pairs, np.broadcast_to(parameters[-2:], (len(pairs), 2))])

    def _correspondence_errors(self, gathered: np.ndarray) -> np.ndarray:
        """Return the weighted 3-D gap on the sphere between each correspondence's two points.

        `gathered` has each one's two cameras and the optics in a row. The flattened gaps are
        measured in the images' own working pixels, so that shrinking the images gains nothing.
        """
        fixed, moving = gathered[:, :_CAMERA_SIZE], gathered[:, _CAMERA_SIZE:-2]
        optics = gathered[0, -2:]
        curvature, _ = optics
        from_fixed = _offsets_to_sphere(self.offsets[:, 0], fixed, optics)
        from_moving = _offsets_to_sphere(self.offsets[:, 1], moving, optics)
        mean_scale = np.exp((fixed[:, _LOG_SCALE] + moving[:, _LOG_SCALE]) / 2)
        pixel_angle = np.sqrt(curvature) * mean_scale / _FIELD_RADIUS
        return ((from_fixed - from_moving) * (self.weights / pixel_angle)[:, None]).ravel()


def _camera_sigmas(frame: WorkingFrame) -> np.ndarray:
    """Return the prior's standard deviation for each of the eight parameters of a camera.

    They are pairs for the tilt, the roll and scale, the stretch, and the optical axis's position.
    The last pair depends on whether `frame` shows a whole circular field of view.
    """
    radius = max(frame.inside.shape) / 2 - _UNTRACED_RIM
    is_whole_circle = frame.inside.sum() > 0.97 * np.pi * radius**2
    axis_sigma = _AXIS_SIGMA_IF_WHOLE if is_whole_circle else _AXIS_SIGMA_IF_CUT
    return np.repeat([_FREE_SIGMA, _FREE_SIGMA, _STRETCH_SIGMA, axis_sigma], 2)


def _initial_flat_eye(frames: dict[int, WorkingFrame], links: Links) -> ModelEye:
    """Return a flat model as a start, by chaining a similarity along one link to each image.

    The model has a camera for each image, and no curvature. A link is a pairwise registration. The
    first image is the origin, and each other is marked if it is a mirror image of the first.
    """
    first, *later = frames
    optics = np.array([_FLAT, _OPTICS_MEAN[1]])
    eye = ModelEye(frames, {first: False}, {first: np.zeros(_CAMERA_SIZE)}, optics)
    for k in later:
        known = next(other for other in eye.cameras if (other, k) in links or (k, other) in links)
        if (known, k) in links:
            known_points, own_points = np.hsplit(links[known, k].correspondences, 2)
        else:
            own_points, known_points = np.hsplit(links[k, known].correspondences, 2)
        is_flipped = np.linalg.det(best_linear_map(own_points, known_points)) < 0
        eye.mirrored[k] = bool(is_flipped != eye.mirrored[known])
        x, y, roll, log_scale = eye.cameras[known][:4]
        known_offsets = eye.field_offsets(known, known_points)
        target = np.exp(log_scale + 1j * roll) * known_offsets + complex(x, y)
        factor, shift = fit_similarity(eye.field_offsets(k, own_points), target)
        pose = [shift.real, shift.imag, np.angle(factor), np.log(abs(factor))]
        eye.cameras[k] = np.r_[pose, np.zeros(4)]
    return eye


def _offsets_to_sphere(offsets: np.ndarray, cameras: np.ndarray, optics: np.ndarray) -> np.ndarray:
    """Map complex offsets from a field's middle, in field radii, to (n, 3) unit vectors.

    `cameras` has a row of parameters for each offset, or a single row for all. `optics` holds the
    eye's curvature and the lens's radial distortion.
    """
    curvature, distortion = optics
    offsets = offsets - (cameras[:, _AXIS_X] + 1j * cameras[:, _AXIS_Y])
    stretched = offsets + (cameras[:, _STRETCH_RE] + 1j * cameras[:, _STRETCH_IM]) * offsets.conj()
    distorted = (
        np.sqrt(curvature) * np.exp(cameras[:, _LOG_SCALE] + 1j * cameras[:, _ROLL]) * stretched
    )
    # The angle t is the one real root of the cubic t (1 + distortion t^2) = |distorted|.
    root = np.sqrt(3 * distortion)
    angles = 2 / root * np.sinh(np.arcsinh(1.5 * root * np.abs(distorted)) / 3)
    across = np.sin(angles) * np.exp(1j * np.angle(distorted))
    in_camera = np.column_stack([across.real, across.imag, np.cos(angles)])
    return _tilt_rotation(cameras, curvature).apply(in_camera)


def _tilt_rotation(cameras: np.ndarray, curvature: float) -> Rotation:
    """Return for each row of `cameras` the 3-D rotation from the camera's axes to the eye's.

    It tilts the camera by its two tilt parameters times ``sqrt(curvature)``, in radians.
    """
    axes = np.column_stack([-cameras[:, _TILT_Y], cameras[:, _TILT_X], np.zeros(len(cameras))])
    return Rotation.from_rotvec(np.sqrt(curvature) * axes)


def _middle(frame: WorkingFrame) -> np.ndarray:
    """Return the (x, y) of the middle of an image's working crop, in working pixels."""
    return (np.array(frame.inside.shape[::-1]) - 1) / 2
