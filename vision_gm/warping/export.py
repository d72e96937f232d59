"""A smooth map in the forms that other programs take, each checked against the map itself."""

from io import BytesIO
from pathlib import Path

import numpy as np

from vision_gm.datatypes.images import Geometry, upright_to_file_matrix
from vision_gm.errors import InputError, notify
from vision_gm.io.files import to_json, write_bytes
from vision_gm.io.retina.bigwarp import write_bigwarp
from vision_gm.io.retina.itk import write_itk
from vision_gm.warping.resample import PointMap, on_lattice, source_map

FORMS = ("itk", "bigwarp", "remap", "matrix")
_TOLERANCE = 0.03  # px
_FIRST_STEP = 16  # px, of an ITK field
_PROBES = 70  # along each side, at which BigWarp's spline is checked
_MOST_LANDMARKS = 2000
_NOWHERE = -1e4  # the source of a point that has none


def nearest_affine(
    forward: PointMap, shape: tuple[int, int], fixed_shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """The 3 x 3 matrix for columns of (x, y, 1), and by how far it misses across the overlap.

    The corners of a moving image of this `shape` are left out, as they seldom show retina.
    """
    unit = np.stack(np.meshgrid(*[np.linspace(-1, 1, _PROBES)] * 2), axis=-1).reshape(-1, 2)
    points = (unit[np.hypot(*unit.T) <= 1] + 1) / 2 * (np.array(shape[::-1]) - 1)
    targets = forward(points)
    shared = ((targets >= 0) & (targets <= np.array(fixed_shape[::-1]) - 1)).all(axis=1)
    shared |= shared.sum() < 20
    design = np.column_stack([points, np.ones(len(points))])[shared]
    rows = np.linalg.lstsq(design, targets[shared])[0]
    return np.vstack([rows.T, [0, 0, 1]]), np.linalg.norm(design @ rows - targets[shared], axis=1)


def export_matrix(path: Path, matrix: np.ndarray, misses: np.ndarray) -> None:
    buffer = BytesIO()
    if path.suffix.lower() == ".npy":
        np.save(buffer, matrix)
    elif path.suffix.lower() == ".json":
        buffer.write(to_json({"matrix": matrix, **distances(misses)}).encode())
    else:
        np.savetxt(buffer, matrix, "%.12g", "," if path.suffix.lower() == ".csv" else " ")
    write_bytes(path, buffer.getvalue())


def distances(misses: np.ndarray) -> dict[str, float]:
    return {"mean_distance_px": float(misses.mean()), "max_distance_px": float(misses.max())}


def export_remap(path: Path, source_of: PointMap, shape: tuple[int, int]) -> None:
    sources, buffer = source_map(source_of, shape), BytesIO()
    if path.suffix.lower() == ".npz":
        np.savez(buffer, map_x=sources[..., 0], map_y=sources[..., 1])
    elif path.suffix.lower() in (".npy", ""):
        np.save(buffer, sources)
    else:
        raise InputError(f"{path} must end in .npy, for one map, or in .npz, for map_x and map_y")
    write_bytes(path, buffer.getvalue())


def itk_geometries(
    path: Path, known: list[Geometry | None], spacing: tuple[float, float] | None
) -> list[Geometry]:
    """Of the fixed and the moving image, as ITK will read them. What was assumed is said."""
    if spacing is None and any(geometry and geometry.x_origin is None for geometry in known):
        raise InputError(
            "a registered DICOM file has a turned ImageOrientationPatient, which the export for "
            "ITK cannot follow; give --spacing for images whose origin and direction you have "
            "reset, or export to remap"
        )
    known = [geometry if geometry and geometry.x_spacing else None for geometry in known]
    files = [Geometry(*geometry[:5]) if geometry else Geometry() for geometry in known]
    if None in known and spacing is None:
        notify(
            f"the transform does not know its images' files, so {path} assumes that ITK reads them "
            "upright and with a spacing of 1; a JPEG's or TIFF's resolution needs --spacing"
        )
    elif any(file.orientation != 1 for file in files) or (
        spacing is None and files != [Geometry()] * 2
    ):
        notify(f"{path} suits the files as ITK reads them: with their spacing, and no EXIF turn")
    if spacing is None:
        return files
    sizes = zip(files, spacing, strict=True)
    return [file._replace(x_spacing=size, y_spacing=size) for file, size in sizes]


def export_itk(
    path: Path,
    upright_source: PointMap,
    upright_shape: tuple[int, int],
    moving_shape: tuple[int, int],
    fixed: Geometry,
    moving: Geometry,
) -> None:
    """The coarsest lattice over the fixed image across which ITK's linear steps are accurate."""
    to_fixed_file = upright_to_file_matrix(fixed.orientation, upright_shape)
    to_moving_file = upright_to_file_matrix(moving.orientation, moving_shape)
    shape = upright_shape[::-1] if fixed.orientation > 4 else upright_shape

    def source_of(places: np.ndarray) -> np.ndarray:
        upright = (places - to_fixed_file[2]) @ to_fixed_file[:2].T
        return upright_source(upright) @ to_moving_file[:2] + to_moving_file[2]

    step = _FIRST_STEP
    while True:
        ys, xs = (np.arange(-step, side + 2 * step, step, dtype=float) for side in shape)
        sources = on_lattice(source_of, ys, xs)
        # Midway between two points, a straight line misses by an eighth of the second difference.
        bend = sum(np.nan_to_num(np.abs(np.diff(sources, 2, axis))).max() for axis in (0, 1))
        if bend / 8 <= _TOLERANCE or step <= max(1, max(shape) // 1500):
            break
        step //= 2
    places = np.stack(np.meshgrid(xs, ys), axis=-1)
    spacing, moving_spacing = (
        np.array([file.x_spacing, file.y_spacing]) for file in (fixed, moving)
    )
    origin, moving_origin = (np.array([file.x_origin, file.y_origin]) for file in (fixed, moving))
    field = moving_spacing * np.nan_to_num(sources, nan=_NOWHERE) - spacing * places
    write_itk(path, field + moving_origin - origin, origin - step * spacing, step * spacing)


def export_bigwarp(
    path: Path, forward: PointMap, source_of: PointMap, controls: np.ndarray, shape: tuple[int, int]
) -> None:
    """BigWarp fits its own spline, from the target back, so it gets enough landmarks to be ours."""
    corner = np.array(shape[::-1]) - 1
    fixed, moving = landmarks_for(source_of, forward(controls), controls, np.zeros(2), corner)
    write_bigwarp(path, moving, fixed)


def landmarks_for(
    wanted: PointMap, sources: np.ndarray, targets: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Add to these landmarks until their spline is the `wanted` map between two corners."""
    from scipy.interpolate import RBFInterpolator

    probes = np.stack(np.meshgrid(*np.linspace(low, high, _PROBES).T), axis=-1).reshape(-1, 2)
    exact = wanted(probes)
    probes, exact = probes[~np.isnan(exact[:, 0])], exact[~np.isnan(exact[:, 0])]
    distinct = np.sort(np.unique(sources.round(2), axis=0, return_index=True)[1])
    sources, targets = sources[distinct], targets[distinct]
    misses, most = np.ones(len(probes)), len(sources) + _MOST_LANDMARKS
    while misses.max(initial=0) > _TOLERANCE and len(sources) < most:
        added = _spread_out(probes, misses, sources, np.max(high - low) / 12)
        if not added:
            break
        sources, targets = np.vstack([sources, probes[added]]), np.vstack([targets, exact[added]])
        misses = np.linalg.norm(RBFInterpolator(sources, targets)(probes) - exact, axis=1)
    return sources, targets


def _spread_out(
    probes: np.ndarray, misses: np.ndarray, taken: np.ndarray, apart: float
) -> list[int]:
    """The worst probe of each neighbourhood, unless a landmark lies on it."""
    left, chosen = misses.copy(), []
    while left.max() > max(_TOLERANCE, misses.max() / 8):
        k = int(left.argmax())
        left[k] = 0
        if np.abs(taken - probes[k]).max(axis=1).min() > 0.01:
            chosen.append(k)
            left[np.abs(probes - probes[k]).max(axis=1) < apart] = 0
    return chosen
