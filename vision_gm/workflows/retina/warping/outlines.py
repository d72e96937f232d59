"""Warping drawn outlines, from QuPath's GeoJSON or ImageJ's ROI files."""

from pathlib import Path

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.files import write_bytes
from vision_gm.io.packed import read_unpacked
from vision_gm.io.retina.geojson import moved_geojson
from vision_gm.io.retina.imagej_rois import moved_roi, moved_roi_set
from vision_gm.workflows.retina.warping.motion import Motion, Outcome, Place

OUTLINE_FORMATS = {
    ".geojson": moved_geojson,
    ".json": moved_geojson,
    ".roi": moved_roi,
    ".zip": moved_roi_set,
}


def warp_outlines(motion: Motion, file: Path, suffix: str, place: Place) -> Outcome:
    lost: list[bool] = []

    def move(vertices: np.ndarray, frame: int | None, has_edges: bool) -> tuple[np.ndarray, float]:
        count = len(motion.series.transforms) if motion.series else None
        if count is not None and frame not in range(count):
            raise InputError(f"{file} has an outline in no frame of the series' {count}")
        points, radius = np.full(vertices.shape, np.nan), np.nan
        if warp := motion.of_frame(frame or 0):
            moved = warp.points(warp.subdivided(vertices) if has_edges else vertices)
            points = np.where(moved.reliable[:, None], moved.points, np.nan)
            radius = moved.radii[moved.reliable].max(initial=0) if warp.has_radii else np.nan
        empty = np.isnan(points[:, 0])
        lost.extend([empty.any()] if has_edges else empty)
        return points, float(radius)

    content = OUTLINE_FORMATS[suffix](read_unpacked(file, "a file of outlines"), file, move)
    write_bytes(place(suffix), content)
    shortfall = (
        f"{sum(lost)} of {len(lost)} outlines or points are left out, since the warp is not "
        "reliable there"
    )
    return Outcome("outlines", shortfall if any(lost) else "")
