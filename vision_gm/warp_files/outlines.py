"""Warping drawn outlines, from QuPath's GeoJSON or ImageJ's ROI files."""

from functools import cache
from pathlib import Path

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.compression import read_decompressed
from vision_gm.io.files import write_bytes
from vision_gm.io.images.image_reader import read_pages
from vision_gm.io.retina.geojson import Plane, moved_geojson
from vision_gm.io.retina.imagej_rois import moved_roi, moved_roi_set
from vision_gm.io.saved.transforms import SavedSeries
from vision_gm.warp_files.motion import Motion, Outcome, Place

OUTLINE_FORMATS = {
    ".geojson": moved_geojson,
    ".json": moved_geojson,
    ".roi": moved_roi,
    ".zip": moved_roi_set,
}


def warp_outlines(motion: Motion, file: Path, suffix: str, place: Place) -> Outcome:
    lost: list[bool] = []

    warps = cache(lambda plane: motion.of_frame(_frame(plane, motion.series, file)))

    def move(vertices: np.ndarray, plane: Plane, has_edges: bool) -> tuple[np.ndarray, float]:
        points, radius = np.full(vertices.shape, np.nan), np.nan
        if warp := warps(plane):
            moved = warp.points(warp.subdivided(vertices) if has_edges else vertices)
            points = np.where(moved.reliable[:, None], moved.points, np.nan)
            radius = moved.radii[moved.reliable].max(initial=0) if warp.has_radii else np.nan
        empty = np.isnan(points[:, 0])
        lost.extend([empty.any()] if has_edges else empty)
        return points, float(radius)

    content = OUTLINE_FORMATS[suffix](read_decompressed(file, "a file of outlines"), file, move)
    write_bytes(place(suffix), content)
    shortfall = (
        f"{sum(lost)} of {len(lost)} outlines or points are left out, since the warp is not "
        "reliable there"
    )
    return Outcome("outlines", shortfall if any(lost) else "")


def _frame(plane: Plane, series: SavedSeries | None, file: Path) -> int:
    """Viewers call a plain stack's frames depths. The average shows whether it has true ones."""
    if series is None:
        return 0
    average = next(read_pages(series.average)) if series.average.is_file() else None
    depths = dict(average.stack).get("Z", 1) if average else 1
    frame = plane.time
    if depths == 1 and not frame and plane.depth is not None:
        frame = plane.depth
    if frame is None and plane.page is not None:
        frame = plane.page // (depths * len(average.layers()) if average else 1)
    if frame is None or not 0 <= frame < len(series.transforms):
        raise InputError(f"{file} has an outline in none of the {len(series.transforms)} frames")
    return frame
