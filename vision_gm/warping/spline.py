"""`ThinPlateSpline`, the transform that users get, and `fit_spline`, which fits it to given points.

It maps pixels of the moving image to pixels of the fixed image, both at full size. Registration
fits the spline of grid_spline.py, and then converts the result to this class.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from vision_gm.checks import as_choice, as_floats, as_number, as_points, as_shape
from vision_gm.datatypes.images import FileGeometry
from vision_gm.errors import InputError, notify
from vision_gm.io.files import PathLike, as_path
from vision_gm.io.images.image_reader import ImageLike, as_stored_image
from vision_gm.io.saved.transforms import write_transform
from vision_gm.lattice import lattice_points
from vision_gm.limits import MAX_SPLINE_POINTS, require_at_most
from vision_gm.warping.export import (
    EXPORT_FORMATS,
    add_landmarks,
    as_spacing,
    export_bigwarp,
    export_itk,
    export_matrix,
    export_remap,
    itk_geometries,
    nearest_affine,
    summarise_distances,
)
from vision_gm.warping.reliability import RadiusMap, is_in_fold
from vision_gm.warping.resample import resample
from vision_gm.warping.spline_basis import (
    affine_basis,
    evaluate_spline,
    invert_spline,
    nearest_indices,
    radial_basis,
)
from vision_gm.warping.warp import ImageGrid, Warp

# Newton's method stops once the error is this fraction of the spline's extent. It then takes one
# more step, which doubles the number of correct digits.
_NEWTON_TOLERANCE = 1e-6
_NEWTON_STEPS = 60
_NEWTON_STEPS_IF_FOLDED = 14  # In a fold, the method may never converge.
# Folds are sought at this many points along each side of the control points' extent.
_FOLD_LATTICE = 24
_FOLD_WARNING = (
    "the transform folds, as around moving point ({:.0f}, {:.0f}), so there a fixed point has "
    "several sources or none; some of the pairs that it was fitted to are probably wrong"
)


@dataclass(frozen=True, eq=False)
class ThinPlateSpline:
    """A map from moving to fixed points, from `fit_spline`, `register` or `load_transform`.

    With ``q = (p - centre) / scale``, the point p maps to
    ``[1, qx, qy] @ affine + sum_k U(|q - controls[k]|) weights[k]``, where ``U(r) = r^2 log r``.
    `fixed_shape` and `moving_shape` are the images' (height, width), where known.
    `fixed_file` and `moving_file` hold their files' pixel sizes, and what `export` needs of them.
    `upright` is True if coordinates refer to the images after any EXIF rotation, and False if they
    refer to the pixels as stored. It is None if the images were arrays, which may be either.
    """

    centre: np.ndarray
    scale: float
    controls: np.ndarray
    weights: np.ndarray
    affine: np.ndarray
    fixed_shape: tuple[int, int] | None = None
    moving_shape: tuple[int, int] | None = None
    fixed_file: FileGeometry | None = None
    moving_file: FileGeometry | None = None
    upright: bool | None = True
    radius_map: RadiusMap | None = None

    def __call__(self, points: Any) -> np.ndarray:
        """Map (n, 2) moving points, or one (x, y), into the fixed frame."""
        rows, shape = as_point_rows(points)
        values, _ = self._evaluate((rows - self.centre) / self.scale)
        return values.reshape(shape)

    def jacobian(self, points: Any) -> np.ndarray:
        """Return the 2 x 2 derivative at each moving point. Its determinant scales areas."""
        rows, shape = as_point_rows(points)
        _, jacobians = self._evaluate((rows - self.centre) / self.scale)
        return (jacobians / self.scale).reshape(*shape, 2)

    def inverse(self, points: Any) -> np.ndarray:
        """Map fixed points into the moving frame: the exact inverse, or NaN where there is none.

        A spline that folds has no single inverse. It warns, and gives one source or NaN.
        """
        rows, shape = as_point_rows(points)
        values, jacobians = self._at_controls
        tolerance = _NEWTON_TOLERANCE * float(np.abs(jacobians).mean())
        coefficients = self.controls, self.weights, self.affine
        if self._fold is None:
            steps = _NEWTON_STEPS
            # The mean Jacobian over the controls gives better guesses than the affine part alone.
            offsets = (rows - values.mean(axis=0)) @ np.linalg.pinv(jacobians.mean(axis=0)).T
            guesses = offsets + self.controls.mean(axis=0)
            sources = invert_spline(rows, guesses, *coefficients, tolerance, steps)
        else:
            notify(_FOLD_WARNING.format(*self._fold))
            steps = _NEWTON_STEPS_IF_FOLDED
            sources = np.full_like(rows, np.nan)
        # The remaining points start from the control point that is mapped nearest to them.
        unsolved = np.isnan(sources[:, 0])
        guesses = self.controls[nearest_indices(rows[unsolved], values, -1.0)]
        sources[unsolved] = invert_spline(rows[unsolved], guesses, *coefficients, tolerance, steps)
        return (self.centre + self.scale * sources).reshape(shape)

    def uncertainty(self, points: Any) -> np.ndarray:
        """Return the uncertainty of each moving point's mapped position, as a radius in fixed px.

        The true position lies within that radius 95% of the time. The radius is that of
        `Registration.uncertainty`, interpolated on a lattice that is saved with the transform.
        It is NaN if it is not known, as for a spline through given points.
        """
        rows, shape = as_point_rows(points)
        radii = self.radius_map(rows) if self.radius_map else np.full(len(rows), np.nan)
        return radii.reshape(shape[:-1])

    def is_reliable(self, points: Any) -> np.ndarray:
        """Return whether the transform can be trusted at each moving point.

        A point is reliable unless it lies in a fold, or its uncertainty exceeds 1% of the fixed
        image's width. ``vision-gm warp`` leaves unreliable points empty.
        """
        rows, shape = as_point_rows(points)
        return self.as_warp().map_points(rows).reliable.reshape(shape[:-1])

    def outline(self, vertices: Any) -> np.ndarray:
        """Map a path of (n, 2) moving vertices, and add vertices where its edges become curved.

        The result follows the curved path to 0.1 px. To close a polygon, repeat its first vertex.
        """
        return self(self.as_warp().subdivide_path(as_points(vertices, "vertices", at_least=1)))

    def warp(
        self,
        image: ImageLike,
        *,
        shape: tuple[int, int] | None = None,
        interpolation: str = "auto",
        fill: float | None = None,
    ) -> np.ndarray:
        """Resample anything on the moving image's pixel grid into the fixed frame.

        Parameters
        ----------
        image : path or array
            Its dtype and channels are kept, and a palette mask keeps its indices. NaN, no-data
            values such as -9999, and masked pixels are never blended with their neighbours. For a
            masked array the result is a masked array, also masked where the image does not reach.
        shape : (height, width), optional
            The shape of the result. By default it is the fixed image's, or failing that `image`'s.
        interpolation : {"auto", "linear", "nearest", "cubic"}
            "auto" is "nearest" for a mask of labels, and otherwise "linear". With "auto" or
            "nearest", no object of a mask vanishes. Boolean and palette masks are never
            interpolated.
        fill : float, optional
            The value of pixels that the image does not reach. By default it is NaN for floats, and
            otherwise the image's no-data value or 0. If the dtype cannot hold the value, as
            integers cannot hold NaN, the result has a wider dtype.

        A spline through wrong pairs folds. It then warns, and the warp is less exact.
        """
        warp = self.as_warp()
        unmasked = image.filled(0) if isinstance(image, np.ma.MaskedArray) else image
        stored = warp.orient_to_source(as_stored_image(unmasked), "image")
        size = as_shape(shape, "shape") or self.fixed_shape or stored.pixels.shape[:2]
        warp = replace(warp, target=warp.target._replace(shape=(size[0], size[1])))
        if not isinstance(image, np.ma.MaskedArray):
            return warp.image(stored, interpolation=interpolation, fill=fill).pixels
        mask = np.ma.getmaskarray(image)
        hidden = np.any(np.atleast_3d(mask), axis=2)
        warped = warp.image(stored, interpolation=interpolation, fill=fill, hidden=hidden)
        return np.ma.masked_array(warped.pixels, resample(mask, self.inverse, size, fill=True))

    def then(self, other: "ThinPlateSpline") -> "ThinPlateSpline":
        """Return a single transform that applies this transform and then `other`.

        With it, an image is resampled only once on its way through several registrations. It is a
        new spline, which follows the composition to about 0.05 px over the moving image. Its
        uncertainty combines the uncertainties of the two transforms, where they have any.
        """
        if not isinstance(other, ThinPlateSpline):
            raise InputError(f"other must be a transform, not {type(other).__name__}")
        if self.fixed_shape and other.moving_shape not in (None, self.fixed_shape):
            raise InputError(
                f"the first transform leads to an image of {self.fixed_shape}, and the second "
                f"starts from one of {other.moving_shape}"
            )

        def composed(points: np.ndarray) -> np.ndarray:
            """Map points by the first transform and then by the second."""
            return other(self(points))

        def radii(points: np.ndarray) -> np.ndarray:
            """Add the two transforms' uncertainties in quadrature, in the final image's pixels."""
            between = self(points)
            magnification = np.sqrt(np.abs(np.linalg.det(other.jacobian(between))))
            parts = magnification * self.uncertainty(points), other.uncertainty(between)
            return np.hypot(*np.nan_to_num(parts))

        # The new spline starts from the control points of both, except those far off the image.
        controls = np.vstack([self._pixel_controls, self.inverse(other._pixel_controls)])
        controls = controls[np.isfinite(controls).all(axis=1)]
        if self.moving_shape:
            low, high = self._extent
        else:
            low, high = controls.min(axis=0) - 1, controls.max(axis=0) + 1
        controls = controls[(np.abs(controls - (low + high) / 2) <= high - low).all(axis=1)]
        moving, fixed = add_landmarks(composed, controls, composed(controls), low, high)
        return replace(
            fit_spline(moving, fixed),
            fixed_shape=other.fixed_shape,
            moving_shape=self.moving_shape,
            fixed_file=other.fixed_file,
            moving_file=self.moving_file,
            upright=self.upright if self.upright == other.upright else None,
            radius_map=RadiusMap(low, high, radii) if self.radius_map or other.radius_map else None,
        )

    def save(self, path: PathLike) -> None:
        """Write the transform as versioned JSON, which `load_transform` reads back exactly."""
        write_transform(path, self)

    def export(self, path: PathLike, *, to: str, spacing: Any = None) -> dict[str, float] | None:
        """Write the transform for another program. All formats but the matrix are good to 0.1 px.

        Parameters
        ----------
        path : path
        to : {"itk", "bigwarp", "remap", "matrix"}
            "itk" is a displacement field from fixed to moving points, for SimpleITK, ANTs and 3D
            Slicer, as .h5, .tfm or .nii.gz. "bigwarp" is a landmark table for Fiji. "remap" is an
            .npy of each fixed pixel's source, for ``cv2.remap(image, sources, None, ...)``.
            "matrix" is the nearest affine map from moving to fixed (x, y, 1), as 3 x 3 text, .csv,
            .npy or .json.
        spacing : float or (float, float), optional
            For "itk": the size of a pixel, or the sizes of a fixed and of a moving pixel. By
            default it is what ITK reads from the files that were registered, and 1 if they are not
            known. The centre of each image's first stored pixel is at 0.

        Returns
        -------
        dict or None
            For "matrix", the ``mean_distance_px`` and ``max_distance_px`` between the affine map
            and the spline. None for the other formats.
        """
        path = as_path(path)
        if as_choice(to, "to", EXPORT_FORMATS) != "itk" and spacing is not None:
            raise InputError("spacing is for ITK alone; the other forms are in pixels")
        controls = self._pixel_controls
        width, height = np.ceil(np.maximum(controls, self(controls)).max(axis=0)).clip(1) + 1
        shape = self.fixed_shape or as_shape((int(height), int(width)), "the points' extent")
        assert shape is not None
        if self.fixed_shape is None:
            notify(f"the transform knows no image, so it covers a height and width of {shape}")
        moving_shape = self.moving_shape or shape
        if to == "matrix":
            matrix, distances = nearest_affine(self, moving_shape, shape)
            export_matrix(path, matrix, distances)
            return summarise_distances(distances)
        if to == "itk":
            files = itk_geometries(path, [self.fixed_file, self.moving_file], as_spacing(spacing))
            export_itk(path, self.inverse, shape, moving_shape, *files)
        elif to == "bigwarp":
            export_bigwarp(path, self, self.inverse, controls, shape)
        else:
            export_remap(path, self.inverse, shape)
        return None

    def as_warp(self, *, inverse: bool = False) -> Warp:
        """Return a `Warp` from the moving image to the fixed one, or with `inverse` the reverse.

        This is for the package's own use, and is not part of the stable interface.
        """
        moving = self._image_grid("moving", self.moving_shape, self.moving_file)
        fixed = self._image_grid("fixed", self.fixed_shape, self.fixed_file)
        jacobian = self._median_jacobian()
        return Warp(
            forward=self.inverse if inverse else self,
            backward=self if inverse else self.inverse,
            assess=partial(self._radii_and_folds, inverse=inverse),
            source=fixed if inverse else moving,
            target=moving if inverse else fixed,
            magnification=np.linalg.norm(np.linalg.pinv(jacobian) if inverse else jacobian, axis=0),
            has_radii=self.radius_map is not None,
        )

    def _image_grid(
        self, role: str, shape: tuple[int, int] | None, file: FileGeometry | None
    ) -> ImageGrid:
        """Return the description of one image that a `Warp` needs to check and orient its inputs.

        `role` is "fixed" or "moving", `shape` is the image's (height, width), and `file` is its
        file's orientation and pixel size. Either of the last two is None if it is unknown.
        """
        # `upright` is None if either image was an array, but a file was still read upright.
        upright = True if file and self.upright is None else self.upright
        return ImageGrid(role, shape, file, upright)

    def _radii_and_folds(
        self, sources: np.ndarray, targets: np.ndarray, *, inverse: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the uncertainty of mapped points in target px, and whether each lies in a fold.

        `sources` are moving points and `targets` their fixed positions, or with `inverse` the
        reverse.
        """
        moving, fixed = (targets, sources) if inverse else (sources, targets)
        radii = self.uncertainty(moving)
        folded = np.zeros(len(moving), bool)
        if inverse or self._fold is not None:
            determinants = np.linalg.det(self.jacobian(moving))
            if inverse:
                radii = radii / np.sqrt(np.abs(determinants))
            if self._fold is not None:
                is_reversed = determinants * np.linalg.det(self._median_jacobian()) <= 0
                folded = is_reversed | is_in_fold(self, *self._extent, fixed)
        return radii, folded

    def _median_jacobian(self) -> np.ndarray:
        """Return the median 2 x 2 derivative over the control points, from pixels to pixels."""
        _, jacobians = self._at_controls
        return np.median(jacobians, axis=0) / self.scale

    @property
    def _pixel_controls(self) -> np.ndarray:
        """The control points, in pixels of the moving image."""
        return self.centre + self.scale * self.controls

    @property
    def _extent(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest (x, y) of the moving image, or else of the control points."""
        if self.moving_shape:
            return np.full(2, -0.5), np.array(self.moving_shape[::-1]) - 0.5
        return self._pixel_controls.min(axis=0), self._pixel_controls.max(axis=0)

    @cached_property
    def _at_controls(self) -> tuple[np.ndarray, np.ndarray]:
        """The values and the Jacobians at the control points, in normalised moving coordinates."""
        return self._evaluate(self.controls)

    @cached_property
    def _fold(self) -> np.ndarray | None:
        """The moving point where the map folds worst, or None if it has no fold among its controls.

        A fold is where the Jacobian's determinant changes sign, so a mirror image has none.
        """
        controls = self.controls
        xs, ys = np.linspace(controls.min(axis=0), controls.max(axis=0), _FOLD_LATTICE).T
        # A wrong pair folds the map between its control and the next, however near that is.
        midpoints = (controls + controls[nearest_indices(controls, controls, 0.0)]) / 2
        probes = np.vstack([lattice_points(xs, ys), midpoints])
        _, jacobians = self._evaluate(probes)
        determinants = np.linalg.det(jacobians)
        if not determinants.min() < 0 < determinants.max():
            return None
        worst = determinants.argmin() if np.median(determinants) > 0 else determinants.argmax()
        return self.centre + self.scale * probes[worst]

    def _evaluate(self, normalised: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values and the Jacobians at points given as ``(p - centre) / scale``."""
        return evaluate_spline(normalised, self.controls, self.weights, self.affine)


def as_point_rows(points: Any) -> tuple[np.ndarray, tuple[int, ...]]:
    """Check a user's points, and return them as (n, 2) floats, with the shape to give the result.

    One (x, y), and OpenCV's (n, 1, 2), are accepted too.
    """
    array = as_floats(points, "points")
    rows = as_points(array[None] if array.shape == (2,) else array, "points")
    shape = array.shape if array.size else rows.shape
    return rows, shape


def fit_spline(moving: Any, fixed: Any, *, smoothing: float = 0.0) -> ThinPlateSpline:
    """Fit the thin-plate spline that takes `moving` points to `fixed` points.

    Parameters
    ----------
    moving, fixed : (n, 2) arrays
        Corresponding points. Repeated moving points are mapped to the mean of their partners.
        Where the points lie on one line, the direction across it follows the best similarity.
    smoothing : float
        The weight of bending energy against squared error, with the moving points scaled to unit
        spread. 0 interpolates; large values approach an affine map.

    Examples
    --------
    >>> square = np.array([[0, 0], [10, 0], [0, 10], [10, 10]])
    >>> fit_spline(square, 2 * square + 1)([[5, 5]]).round(6).tolist()
    [[11.0, 11.0]]
    """
    moving, fixed = as_points(moving, "moving", at_least=1), as_points(fixed, "fixed")
    if len(moving) != len(fixed):
        raise InputError(f"moving has {len(moving)} points and fixed has {len(fixed)}")
    require_at_most(len(moving), MAX_SPLINE_POINTS, "moving", "points")
    smoothing = as_number(smoothing, "smoothing", 0)

    centre = moving.mean(axis=0)
    scale = float(np.sqrt(((moving - centre) ** 2).sum(axis=1).mean())) or 1.0
    normalised = (moving - centre) / scale
    _, first, group, counts = np.unique(
        normalised.round(7), axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    controls = normalised[first]
    targets = np.column_stack([np.bincount(group.ravel(), axis) / counts for axis in fixed.T])

    # A similarity is fitted first, which settles any direction that the points do not span.
    z, w = normalised @ [1, 1j], (fixed - fixed.mean(axis=0)) @ [1, 1j]
    factor = np.vdot(z, w) / len(z) if len(controls) > 1 else complex(scale)
    similarity = np.array(
        [fixed.mean(axis=0), [factor.real, factor.imag], [-factor.imag, factor.real]]
    )

    # The affine functions are reduced to their rank, so that collinear points can be solved too.
    polynomial = affine_basis(controls)
    u, singular, vt = np.linalg.svd(polynomial, full_matrices=False)
    rank = int((singular > 1e-6 * singular[0]).sum())
    bending = radial_basis(controls, controls) + np.diag(smoothing / counts + 1e-12)
    system = np.block([[bending, u[:, :rank]], [u[:, :rank].T, np.zeros((rank, rank))]])
    residuals = np.vstack([targets - polynomial @ similarity, np.zeros((rank, 2))])
    solution = np.linalg.solve(system, residuals)
    weights = solution[: len(controls)].copy()
    affine = similarity + (vt[:rank].T / singular[:rank]) @ solution[len(controls) :]
    return ThinPlateSpline(centre, scale, controls, weights, affine)
