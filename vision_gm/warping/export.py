"""Writing a transform in the formats of other programs: ITK, BigWarp, `cv2.remap` and a matrix.

`ThinPlateSpline.export` calls these functions with the spline or its inverse. Each format is
compared with the exact map, and all but the matrix are refined until they agree with it.
"""

from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.checks import as_floats, as_positive
from vision_gm.datatypes.images import FileGeometry, upright_to_file_matrix
from vision_gm.errors import InputError, notify
from vision_gm.io.files import to_json, write_bytes
from vision_gm.io.retina.itk import write_itk
from vision_gm.io.retina.landmarks import write_bigwarp
from vision_gm.lattice import lattice_grid, lattice_points
from vision_gm.warping.resample import NO_SOURCE, PointMap, evaluate_on_lattice, source_map

EXPORT_FORMATS = ("itk", "bigwarp", "remap", "matrix")
_TOLERANCE = 0.03  # An exported map may differ from the exact one by this many px.
# An approximation is compared with the exact map at this many probe points along each side.
_PROBES = 70
_MIN_OVERLAP_PROBES = 20  # With fewer in the overlap, a matrix is fitted to all the probes.
_MAX_ADDED_LANDMARKS = 2000
_FIRST_ITK_STEP = 16  # px between the points of a displacement field, before any refinement
# A field with about this many cells along its long side is refined no further.
_ENOUGH_ITK_CELLS = 1500


def nearest_affine(
    forward: PointMap, moving_shape: tuple[int, int], fixed_shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Fit an affine map to `forward` over the overlap of the two images, by least squares.

    `forward` maps moving points to fixed ones. Returns the 3 x 3 matrix for columns of (x, y, 1),
    and its distance from `forward` at each probe point, in px. The moving image's corners are left
    out, as they seldom show retina. If the images hardly overlap, the fit is not limited to their
    overlap.
    """
    ticks = np.linspace(-1, 1, _PROBES)
    square = lattice_points(ticks, ticks)
    disc = square[np.hypot(*square.T) <= 1]
    points = (disc + 1) / 2 * (np.array(moving_shape[::-1]) - 1)
    targets = forward(points)
    used = ((targets >= 0) & (targets <= np.array(fixed_shape[::-1]) - 1)).all(axis=1)
    if used.sum() < _MIN_OVERLAP_PROBES:
        used[:] = True
    design = np.column_stack([points, np.ones(len(points))])[used]
    solution, *_ = np.linalg.lstsq(design, targets[used])
    distances = np.linalg.norm(design @ solution - targets[used], axis=1)
    return np.vstack([solution.T, [0, 0, 1]]), distances


def export_matrix(path: Path, matrix: np.ndarray, distances: np.ndarray) -> None:
    """Write an affine matrix as .npy, .json, .csv or plain text, according to the path's suffix.

    JSON also gets the mean and the maximum of `distances`, the matrix's errors in px.
    """
    buffer = BytesIO()
    suffix = path.suffix.lower()
    if suffix == ".npy":
        np.save(buffer, matrix)
    elif suffix == ".json":
        buffer.write(to_json({"matrix": matrix, **summarise_distances(distances)}).encode())
    else:
        np.savetxt(buffer, matrix, fmt="%.12g", delimiter="," if suffix == ".csv" else " ")
    write_bytes(path, buffer.getvalue())


def summarise_distances(distances: np.ndarray) -> dict[str, float]:
    """Return the mean and the maximum of distances in px, under the keys that users see."""
    return {"mean_distance_px": float(distances.mean()), "max_distance_px": float(distances.max())}


def export_remap(path: Path, inverse: PointMap, fixed_shape: tuple[int, int]) -> None:
    """Write each fixed pixel's source (x, y) for `cv2.remap`, as an .npy or an .npz of two maps.

    `inverse` maps fixed points to moving ones, and the suffix of `path` chooses the format.
    """
    sources = source_map(inverse, fixed_shape)
    buffer = BytesIO()
    if path.suffix.lower() == ".npz":
        np.savez(buffer, map_x=sources[..., 0], map_y=sources[..., 1])
    elif path.suffix.lower() in (".npy", ""):
        np.save(buffer, sources)
    else:
        raise InputError(f"{path} must end in .npy, for one map, or in .npz, for map_x and map_y")
    write_bytes(path, buffer.getvalue())


def as_spacing(spacing: Any) -> tuple[float, float] | None:
    """Check a user's one or two pixel sizes, and return (fixed, moving). None stays None."""
    if spacing is None:
        return None
    given = as_floats(spacing, "spacing").ravel().tolist()
    sizes = [as_positive(size, "spacing") for size in given]
    if len(sizes) not in (1, 2):
        raise InputError("spacing must be one number, or two: of the fixed and the moving image")
    return sizes[0], sizes[-1]


def itk_geometries(
    path: Path, known: list[FileGeometry | None], spacing: tuple[float, float] | None
) -> list[FileGeometry]:
    """Return the orientation, spacing and origin with which ITK will read each of the two images.

    `known` describes the fixed and the moving file, with None for an unknown file. `spacing`
    overrides their pixel sizes. The user is told what the export to `path` assumes. Without
    `spacing`, a DICOM file or a TIFF with a rotated orientation raises `InputError`.
    """
    if spacing is None and any(geometry and geometry.x_origin is None for geometry in known):
        raise InputError(
            "a registered DICOM file has a rotated ImageOrientationPatient, which the export for "
            "ITK cannot follow; give --spacing for images whose origin and direction you have "
            "reset, or export to remap"
        )
    if spacing is None and any(geometry and geometry.x_spacing is None for geometry in known):
        raise InputError(
            "a registered TIFF is rotated or flipped by its Orientation tag, which ITK applies "
            "only in part; give --spacing for copies that you have saved upright, or export to "
            "remap"
        )
    known = [geometry if geometry and geometry.x_spacing else None for geometry in known]
    files = [
        geometry._replace(pixel_width=None, pixel_height=None, unit="")
        if geometry
        else FileGeometry()
        for geometry in known
    ]
    any_rotated = any(file.orientation != 1 for file in files)
    all_default = all(file == FileGeometry() for file in files)
    if None in known and spacing is None:
        notify(
            f"the transform does not know its images' files, so {path} assumes that ITK reads them "
            "upright and with a spacing of 1; a JPEG's or TIFF's resolution needs --spacing"
        )
    elif any_rotated or (spacing is None and not all_default):
        notify(f"{path} suits the files as ITK reads them: with their spacing, and not rotated")
    if spacing is None:
        return files
    return [
        file._replace(x_spacing=size, y_spacing=size)
        for file, size in zip(files, spacing, strict=True)
    ]


def export_itk(
    path: Path,
    inverse: PointMap,
    fixed_shape: tuple[int, int],
    moving_shape: tuple[int, int],
    fixed: FileGeometry,
    moving: FileGeometry,
) -> None:
    """Write an ITK displacement field from fixed to moving points, in physical units.

    `inverse` and the shapes refer to the upright images. The field refers to the files as they are
    stored, which `fixed` and `moving` describe, since ITK ignores an EXIF rotation.
    """
    to_fixed_file = upright_to_file_matrix(fixed.orientation, fixed_shape)
    to_moving_file = upright_to_file_matrix(moving.orientation, moving_shape)
    swaps_axes = fixed.orientation > 4
    stored_shape = fixed_shape[::-1] if swaps_axes else fixed_shape

    def stored_inverse(points: np.ndarray) -> np.ndarray:
        """Map pixels of the fixed file, as stored, to pixels of the moving file, as stored."""
        upright = (points - to_fixed_file[2]) @ to_fixed_file[:2].T
        return inverse(upright) @ to_moving_file[:2] + to_moving_file[2]

    points, sources, step = _sample_for_linear_interpolation(stored_inverse, stored_shape)
    fixed_spacing = np.array([fixed.x_spacing, fixed.y_spacing])
    moving_spacing = np.array([moving.x_spacing, moving.y_spacing])
    fixed_origin = np.array([fixed.x_origin, fixed.y_origin])
    moving_origin = np.array([moving.x_origin, moving.y_origin])
    field = moving_spacing * np.nan_to_num(sources, nan=NO_SOURCE) - fixed_spacing * points
    field_spacing = step * fixed_spacing
    write_itk(
        path, field + moving_origin - fixed_origin, fixed_origin - field_spacing, field_spacing
    )


def _sample_for_linear_interpolation(
    point_map: PointMap, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray, int]:
    """Sample a map over an image on the coarsest lattice that interpolates it well linearly.

    Returns the lattice's points and the map's values, both (rows, columns, 2), and the step in px.
    The lattice begins one step before the first pixel. Its step has a lower limit, at which it may
    be less accurate.
    """
    step = _FIRST_ITK_STEP
    least_step = max(1, max(shape) // _ENOUGH_ITK_CELLS)
    while True:
        ys, xs = (np.arange(-step, side + 2 * step, step, dtype=float) for side in shape)
        values = evaluate_on_lattice(point_map, ys, xs)
        # Midway between two points, a straight line misses by an eighth of the second difference.
        bend = sum(np.nan_to_num(np.abs(np.diff(values, n=2, axis=axis))).max() for axis in (0, 1))
        if bend / 8 <= _TOLERANCE or step <= least_step:
            return lattice_grid(xs, ys), values, step
        step //= 2


def export_bigwarp(
    path: Path,
    forward: PointMap,
    inverse: PointMap,
    controls: np.ndarray,
    fixed_shape: tuple[int, int],
) -> None:
    """Write a table of landmarks from which Fiji's BigWarp reproduces the transform.

    `forward` maps moving points to fixed ones, and `inverse` maps them back. BigWarp fits a spline
    of its own, from fixed to moving points. So landmarks are added to the moving `controls` until
    that spline agrees with `inverse` over the fixed image.
    """
    corner = np.array(fixed_shape[::-1]) - 1
    fixed, moving = add_landmarks(inverse, forward(controls), controls, np.zeros(2), corner)
    write_bigwarp(path, moving, fixed)


def add_landmarks(
    point_map: PointMap, sources: np.ndarray, targets: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Add landmarks until the thin-plate spline through them agrees with `point_map`.

    `sources` and `targets` are the first (n, 2) landmarks, and the extended arrays are returned.
    The two maps are compared between the source corners `low` and `high`. Repeated sources are
    dropped. Only so many landmarks are added, so the maps may still differ without a warning.
    """
    from scipy.interpolate import RBFInterpolator

    xs, ys = np.linspace(low, high, _PROBES).T
    probes = lattice_points(xs, ys)
    exact = point_map(probes)
    is_mapped = ~np.isnan(exact[:, 0])
    probes, exact = probes[is_mapped], exact[is_mapped]

    _, first = np.unique(sources.round(2), axis=0, return_index=True)
    distinct = np.sort(first)
    sources, targets = sources[distinct], targets[distinct]

    errors = np.ones(len(probes))  # Equal errors spread the first additions evenly.
    limit = len(sources) + _MAX_ADDED_LANDMARKS
    while errors.max(initial=0) > _TOLERANCE and len(sources) < limit:
        added = _worst_probes(probes, errors, sources, separation=np.max(high - low) / 12)
        if not added:
            break
        sources = np.vstack([sources, probes[added]])
        targets = np.vstack([targets, exact[added]])
        errors = np.linalg.norm(RBFInterpolator(sources, targets)(probes) - exact, axis=1)
    return sources, targets


def _worst_probes(
    probes: np.ndarray, errors: np.ndarray, landmarks: np.ndarray, separation: float
) -> list[int]:
    """Return the indices of the probe points with the largest errors, `separation` px apart.

    Errors far below the largest, or within the tolerance, are passed over. So are probes on which a
    landmark already lies.
    """
    remaining = errors.copy()
    chosen = []
    while remaining.max() > max(_TOLERANCE, errors.max() / 8):
        worst = int(remaining.argmax())
        remaining[worst] = 0
        if np.abs(landmarks - probes[worst]).max(axis=1).min() > 0.01:
            chosen.append(worst)
            remaining[np.abs(probes - probes[worst]).max(axis=1) < separation] = 0
    return chosen
