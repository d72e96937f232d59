"""The thin-plate spline that maps a moving image's points to a fixed image's."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from vision_gm.checks import (
    as_choice,
    as_floats,
    as_number,
    as_points,
    as_positive,
    as_shape,
)
from vision_gm.datatypes.images import Geometry
from vision_gm.errors import InputError, notify
from vision_gm.io.files import PathLike, as_path
from vision_gm.io.images.image_reader import ImageLike, as_stored_image
from vision_gm.io.saved.transforms import write_transform
from vision_gm.limits import MAX_SPLINE_POINTS, require_at_most
from vision_gm.warping.basis import affine_basis, evaluate, invert, nearest, radial_basis
from vision_gm.warping.export import (
    FORMS,
    distances,
    export_bigwarp,
    export_itk,
    export_matrix,
    export_remap,
    itk_geometries,
    landmarks_for,
    nearest_affine,
)
from vision_gm.warping.reliability import RadiusMap, in_folds
from vision_gm.warping.resample import resample
from vision_gm.warping.warp import Side, Warp

_NEWTON_TOLERANCE = 1e-6  # of the spline's extent; the last step then gains as many digits again
_STEPS, _STEPS_IF_FOLDED = 60, 14  # of Newton's method, which in a fold may never end
_FOLD_LATTICE = 24  # points along each side of the controls' extent, at which a fold is sought
_FOLDS = (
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
    `upright` says whether its pixels are those after any EXIF turn, or those as stored. It is None
    if the images were arrays, which may be either.
    """

    centre: np.ndarray
    scale: float
    controls: np.ndarray
    weights: np.ndarray
    affine: np.ndarray
    fixed_shape: tuple[int, int] | None = None
    moving_shape: tuple[int, int] | None = None
    fixed_file: Geometry | None = None
    moving_file: Geometry | None = None
    upright: bool | None = True
    radius_map: RadiusMap | None = None

    def __call__(self, points: Any) -> np.ndarray:
        """Map (n, 2) moving points, or one (x, y), into the fixed frame."""
        rows, shape = as_point_rows(points)
        return self._evaluate(rows)[0].reshape(shape)

    def jacobian(self, points: Any) -> np.ndarray:
        """The 2 x 2 derivative at each moving point. Its determinant is the change of area."""
        rows, shape = as_point_rows(points)
        return (self._evaluate(rows)[1] / self.scale).reshape(*shape, 2)

    def inverse(self, points: Any) -> np.ndarray:
        """Map fixed points into the moving frame: the exact inverse, or NaN where there is none.

        A spline that folds has no single inverse. It warns, and gives one source or NaN.
        """
        rows, shape = as_point_rows(points)
        values, jacobians = self._at_controls
        tolerance = _NEWTON_TOLERANCE * float(np.abs(jacobians).mean())
        spline = self.controls, self.weights, self.affine
        found, steps = np.full_like(rows, np.nan), _STEPS_IF_FOLDED
        if (fold := self._fold) is not None:
            notify(_FOLDS.format(*fold))
        else:
            # Across the controls a secant map guesses better than the affine part alone.
            guesses = (rows - values.mean(0)) @ np.linalg.pinv(jacobians.mean(0)).T
            steps = _STEPS
            found = invert(rows, guesses + self.controls.mean(0), *spline, tolerance, steps)
        lost = np.isnan(found[:, 0])
        guesses = self.controls[nearest(rows[lost], values, -1.0)]
        found[lost] = invert(rows[lost], guesses, *spline, tolerance, steps)
        return (self.centre + self.scale * found).reshape(shape)

    def uncertainty(self, points: Any) -> np.ndarray:
        """The radius, in fixed pixels, that holds each moving point's true place 95% of the time.

        It is that of `Registration.uncertainty`, interpolated on a lattice that is saved with the
        transform. It is NaN if it is not known, as for a spline through given points.
        """
        rows, shape = as_point_rows(points)
        radii = self.radius_map(rows) if self.radius_map else np.full(len(rows), np.nan)
        return radii.reshape(shape[:-1])

    def is_reliable(self, points: Any) -> np.ndarray:
        """Whether each moving point lies in no fold, with an uncertainty within 1% of the width.

        The width is the fixed image's. ``vision-gm warp`` leaves all other points empty.
        """
        rows, shape = as_point_rows(points)
        return warp_of(self).points(rows).reliable.reshape(shape[:-1])

    def outline(self, vertices: Any) -> np.ndarray:
        """Map a path of (n, 2) moving vertices, with more between them where its edges bend.

        The result follows the bent path to 0.1 px. To close a polygon, repeat its first vertex.
        """
        return self(warp_of(self).subdivided(as_points(vertices, "vertices", at_least=1)))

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
            values such as -9999, and the masked pixels of a masked array are blended into nothing.
            A masked array gives one, which is also masked where the image does not reach.
        shape : (height, width), optional
            Of the result. By default the fixed image's, or failing that `image`'s.
        interpolation : {"auto", "linear", "nearest", "cubic"}
            "auto" is "nearest" for a mask of labels, and otherwise "linear". With either of those
            two, no object of a mask vanishes. Boolean and palette masks are never interpolated.
        fill : float, optional
            The value of pixels that the image does not reach. By default it is NaN for floats, and
            otherwise the image's no-data value or 0. If the dtype cannot hold it, as integers
            cannot hold NaN, the result has one that can.

        A spline through wrong pairs folds. It then warns, and the warp is less exact.
        """
        warp = warp_of(self)
        shown = image.filled(0) if isinstance(image, np.ma.MaskedArray) else image
        stored = warp.on_source_grid(as_stored_image(shown), "image")
        size = as_shape(shape, "shape") or self.fixed_shape or stored.pixels.shape[:2]
        warp = replace(warp, target=warp.target._replace(shape=(size[0], size[1])))
        if not isinstance(image, np.ma.MaskedArray):
            return warp.image(stored, interpolation=interpolation, fill=fill).pixels
        mask = np.ma.getmaskarray(image)
        hidden = np.any(np.atleast_3d(mask), axis=2)
        warped = warp.image(stored, interpolation=interpolation, fill=fill, hidden=hidden)
        return np.ma.masked_array(warped.pixels, resample(mask, self.inverse, size, fill=True))

    def then(self, other: "ThinPlateSpline") -> "ThinPlateSpline":
        """Return one transform that applies this one and then `other`.

        So an image is resampled only once on its way through several registrations. The result is
        a new spline, which follows the two to about 0.05 px over the moving image. Its uncertainty
        combines those that the two have.
        """
        if not isinstance(other, ThinPlateSpline):
            raise InputError(f"other must be a transform, not {type(other).__name__}")
        if self.fixed_shape and other.moving_shape not in (None, self.fixed_shape):
            raise InputError(
                f"the first transform leads to an image of {self.fixed_shape}, and the second "
                f"starts from one of {other.moving_shape}"
            )

        def both(points: np.ndarray) -> np.ndarray:
            return other(self(points))

        def radii(points: np.ndarray) -> np.ndarray:
            between = self(points)
            magnification = np.sqrt(np.abs(np.linalg.det(other.jacobian(between))))
            parts = magnification * self.uncertainty(points), other.uncertainty(between)
            return np.hypot(*np.nan_to_num(parts))

        knots = np.vstack([self._knots, self.inverse(other._knots)])
        knots = knots[np.isfinite(knots).all(axis=1)]
        low, high = self._extent if self.moving_shape else (knots.min(0) - 1, knots.max(0) + 1)
        near = (np.abs(knots - (low + high) / 2) <= high - low).all(axis=1)
        return replace(
            fit_spline(*landmarks_for(both, knots[near], both(knots[near]), low, high)),
            fixed_shape=other.fixed_shape,
            moving_shape=self.moving_shape,
            fixed_file=other.fixed_file,
            moving_file=self.moving_file,
            upright=self.upright if self.upright == other.upright else None,
            radius_map=RadiusMap(low, high, radii) if self.radius_map or other.radius_map else None,
        )

    def save(self, path: PathLike) -> None:
        """Write versioned JSON, which `load_transform` reads back exactly."""
        write_transform(path, self)

    def export(self, path: PathLike, *, to: str, spacing: Any = None) -> dict[str, float] | None:
        """Write the transform for another program, good to 0.1 px unless it is a matrix.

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
            For "itk": the size of a pixel, or of a fixed and of a moving one. By default what ITK
            reads from the files that were registered, and 1 if they are not known. The middle of
            each image's first stored pixel is at 0.

        Returns
        -------
        dict or None
            For "matrix", its ``mean_distance_px`` and ``max_distance_px`` from the spline.
        """
        path, controls = as_path(path), self._knots
        if as_choice(to, "to", FORMS) != "itk" and spacing is not None:
            raise InputError("spacing is for ITK alone; the other forms are in pixels")
        width, height = np.ceil(np.maximum(controls, self(controls)).max(axis=0)).clip(1) + 1
        shape = self.fixed_shape or as_shape((int(height), int(width)), "the points' extent")
        assert shape is not None
        if self.fixed_shape is None:
            notify(f"the transform knows no image, so it covers a height and width of {shape}")
        if to == "matrix":
            matrix, misses = nearest_affine(self, self.moving_shape or shape, shape)
            export_matrix(path, matrix, misses)
            return distances(misses)
        if to == "itk":
            files = itk_geometries(path, [self.fixed_file, self.moving_file], _as_spacing(spacing))
            export_itk(path, self.inverse, shape, self.moving_shape or shape, *files)
        elif to == "bigwarp":
            export_bigwarp(path, self, self.inverse, controls, shape)
        else:
            export_remap(path, self.inverse, shape)
        return None

    @property
    def _knots(self) -> np.ndarray:
        """The controls, in moving pixels."""
        return self.centre + self.scale * self.controls

    @property
    def _extent(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners of the moving image, or else of the controls."""
        if self.moving_shape:
            return np.full(2, -0.5), np.array(self.moving_shape[::-1]) - 0.5
        return self._knots.min(axis=0), self._knots.max(axis=0)

    @cached_property
    def _at_controls(self) -> tuple[np.ndarray, np.ndarray]:
        return evaluate(self.controls, self.controls, self.weights, self.affine)

    @cached_property
    def _fold(self) -> np.ndarray | None:
        """A moving point where the map turns over, if there is one among the controls."""
        ticks = np.linspace(self.controls.min(axis=0), self.controls.max(axis=0), _FOLD_LATTICE)
        lattice = np.stack(np.meshgrid(*ticks.T), axis=-1).reshape(-1, 2)
        # A wrong pair folds the map between its control and the next, however near that is.
        between = (self.controls + self.controls[nearest(self.controls, self.controls, 0.0)]) / 2
        places = np.vstack([lattice, between])
        areas = np.linalg.det(evaluate(places, self.controls, self.weights, self.affine)[1])
        if not areas.min() < 0 < areas.max():
            return None
        worst = areas.argmin() if np.median(areas) > 0 else areas.argmax()
        return self.centre + self.scale * places[worst]

    def _evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        unit = (points - self.centre) / self.scale
        return evaluate(unit, self.controls, self.weights, self.affine)


def _as_spacing(spacing: Any) -> tuple[float, float] | None:
    if spacing is None:
        return None
    sizes = [
        as_positive(size, "spacing") for size in as_floats(spacing, "spacing").ravel().tolist()
    ]
    if len(sizes) not in (1, 2):
        raise InputError("spacing must be one number, or two: of the fixed and the moving image")
    return sizes[0], sizes[-1]


def warp_of(spline: ThinPlateSpline, *, inverse: bool = False) -> Warp:
    """Return the spline as a `Warp` from the moving image to the fixed one, or the reverse."""

    def side(role: str, shape: tuple[int, int] | None, file: Geometry | None) -> Side:
        return Side(role, shape, file, True if file and spline.upright is None else spline.upright)

    def judge(sources: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        moving, fixed = (targets, sources) if inverse else (sources, targets)
        radii, folded = spline.uncertainty(moving), np.zeros(len(moving), bool)
        if inverse or spline._fold is not None:
            areas = np.linalg.det(spline.jacobian(moving))
            radii = radii / np.sqrt(np.abs(areas)) if inverse else radii
        if spline._fold is not None:
            folded = (areas * np.linalg.det(usual) <= 0) | in_folds(spline, *spline._extent, fixed)
        return radii, folded

    usual = np.median(spline._at_controls[1], axis=0) / spline.scale
    stretch = np.linalg.norm(np.linalg.pinv(usual) if inverse else usual, axis=0)
    moving = side("moving", spline.moving_shape, spline.moving_file)
    fixed = side("fixed", spline.fixed_shape, spline.fixed_file)
    has_radii = spline.radius_map is not None
    if inverse:
        return Warp(spline.inverse, spline, judge, fixed, moving, stretch, has_radii)
    return Warp(spline, spline.inverse, judge, moving, fixed, stretch, has_radii)


def as_point_rows(points: Any) -> tuple[np.ndarray, tuple[int, ...]]:
    array = as_floats(points, "points")
    rows = as_points(array[None] if array.shape == (2,) else array, "points")
    return rows, array.shape if array.size else rows.shape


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
    centre = moving.mean(0)
    scale = float(np.sqrt(((moving - centre) ** 2).sum(1).mean())) or 1.0
    unit = (moving - centre) / scale
    _, first, group, counts = np.unique(
        unit.round(7), axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    controls = unit[first]
    targets = np.column_stack([np.bincount(group.ravel(), axis) / counts for axis in fixed.T])

    # Fitting what a similarity leaves over settles the directions that the points do not span.
    z, w = unit @ [1, 1j], (fixed - fixed.mean(0)) @ [1, 1j]
    turn = np.vdot(z, w) / len(z) if len(controls) > 1 else complex(scale)
    similarity = np.array([fixed.mean(0), [turn.real, turn.imag], [-turn.imag, turn.real]])
    polynomial = affine_basis(controls)
    u, singular, vt = np.linalg.svd(polynomial, full_matrices=False)
    rank = int((singular > 1e-6 * singular[0]).sum())
    bending = radial_basis(controls, controls) + np.diag(smoothing / counts + 1e-12)
    system = np.block([[bending, u[:, :rank]], [u[:, :rank].T, np.zeros((rank, rank))]])
    rest = np.vstack([targets - polynomial @ similarity, np.zeros((rank, 2))])
    solution = np.linalg.solve(system, rest)
    affine = similarity + (vt[:rank].T / singular[:rank]) @ solution[len(controls) :]
    return ThinPlateSpline(centre, scale, controls, solution[: len(controls)].copy(), affine)
