"""Warping drawn outlines, from QuPath's GeoJSON or ImageJ's ROI files.

The module for each format parses and rewrites the file. This one supplies the function that maps an
outline's vertices, and counts the outlines that are left out.
"""

from functools import cache
from pathlib import Path

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.compression import read_decompressed
from vision_gm.io.files import write_bytes
from vision_gm.io.images.image_reader import read_pages
from vision_gm.io.retina.geojson import Plane, transform_geojson
from vision_gm.io.retina.imagej_rois import transform_roi, transform_roi_set
from vision_gm.io.saved.transforms import SavedSeries
from vision_gm.warp_files.frame_warps import FrameWarps, OutputPath, WarpOutcome, format_suffix
from vision_gm.warping.warp import Warp

OUTLINE_FORMATS = {
    ".geojson": transform_geojson,
    ".json": transform_geojson,
    ".roi": transform_roi,
    ".zip": transform_roi_set,
}


def warp_outlines(warps: FrameWarps, file: Path, output_path: OutputPath) -> WarpOutcome:
    """Warp the outlines in a GeoJSON or ImageJ ROI file, and write them in the same format.

    An outline is left out if the warp is unreliable at even one of its vertices, and the result
    says how many were. `output_path` gives the path to write to for a suffix.
    """
    is_lost: list[bool] = []  # an entry for each outline, and for each separate point

    @cache
    def warp_for(plane: Plane) -> Warp | None:
        """Return the warp for outlines in this plane of a stack, or None if it was left out."""
        return warps.for_frame(_frame_of_plane(plane, warps.series, file))

    def move(vertices: np.ndarray, plane: Plane, has_edges: bool) -> tuple[np.ndarray, float]:
        """Return the warped vertices, NaN where unreliable, and their largest uncertainty.

        `plane` is their place in a stack, which chooses the warp. With `has_edges` they form a
        path, whose edges are first subdivided so that they can bend. Any loss is noted in
        `is_lost`.
        """
        points = np.full(vertices.shape, np.nan)
        radius = np.nan
        if warp := warp_for(plane):
            mapped = warp.map_points(warp.subdivide_path(vertices) if has_edges else vertices)
            points = np.where(mapped.reliable[:, None], mapped.points, np.nan)
            if warp.has_radii:
                radius = mapped.radii[mapped.reliable].max(initial=0)
        is_missing = np.isnan(points[:, 0])
        is_lost.extend([is_missing.any()] if has_edges else is_missing)
        return points, float(radius)

    suffix = format_suffix(file)
    content = OUTLINE_FORMATS[suffix](read_decompressed(file, "a file of outlines"), file, move)
    write_bytes(output_path(suffix), content)
    if not any(is_lost):
        return WarpOutcome("outlines")
    shortfall = (
        f"{sum(is_lost)} of {len(is_lost)} outlines or points are left out, since the warp is not "
        "reliable there"
    )
    return WarpOutcome("outlines", shortfall)


def _frame_of_plane(plane: Plane, series: SavedSeries | None, file: Path) -> int:
    """Return the index of the series' frame in which an outline lies, or 0 without a series.

    The outline's time is used, or else its page. Its depth stands for the time if the series'
    average image, which is read from disk, has no depths. Raises `InputError` if the outline's
    time, depth or page in `file` matches no frame.
    """
    if series is None:
        return 0
    # Viewers call the frames of a plain stack depths. The average shows whether it has true depths.
    average = next(read_pages(series.average)) if series.average.is_file() else None
    depths = dict(average.stack).get("Z", 1) if average else 1
    frame = plane.time
    if depths == 1 and not frame and plane.depth is not None:
        frame = plane.depth
    if frame is None and plane.page is not None:
        pages_per_frame = depths * len(average.layers()) if average else 1
        frame = plane.page // pages_per_frame
    if frame is None or not 0 <= frame < len(series.transforms):
        raise InputError(f"{file} has an outline in none of the {len(series.transforms)} frames")
    return frame
