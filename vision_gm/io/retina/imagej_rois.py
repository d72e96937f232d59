"""ImageJ's .roi files and RoiSet.zip, through roifile. Names, colours and positions are kept."""

import zipfile
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.files import catch_decoding_errors
from vision_gm.io.folders import is_clutter
from vision_gm.io.retina.geojson import CORNER, Move, Plane
from vision_gm.limits import MAX_FILE_BYTES, require_at_most

_MOVE_TO, _LINE_TO, _CLOSE = 0, 1, 4  # the steps of a composite's path
_ARC_POINTS = 24  # on each quarter of an oval, or each corner of a rounded rectangle


def moved_roi_set(content: bytes, path: Path, move: Move) -> bytes:
    """Return the archive with each ROI moved. One that cannot be placed is left out."""
    with catch_decoding_errors(path, "a set of ROIs"), zipfile.ZipFile(BytesIO(content)) as archive:
        members = [m for m in archive.infolist() if m.filename.lower().endswith(".roi")]
        members = [m for m in members if not any(map(is_clutter, m.filename.split("/")))]
        require_at_most(sum(m.file_size for m in members), MAX_FILE_BYTES, str(path), "bytes")
        rois = [(member.filename, archive.read(member)) for member in members]
    if not rois:
        raise InputError(f"{path} holds no ROIs of ImageJ; unpack any other archive first")
    with zipfile.ZipFile(buffer := BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, roi in rois:
            if moved := _moved(roi, path / name, move):
                archive.writestr(zipfile.ZipInfo(name), moved, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def moved_roi(content: bytes, path: Path, move: Move) -> bytes:
    """Return the file with its ROI moved. If that cannot be placed, it has no vertices."""
    from roifile import ImagejRoi

    return _moved(content, path, move) or ImagejRoi().tobytes()


def _moved(content: bytes, path: Path, move: Move) -> bytes | None:
    from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE, ImagejRoi

    with catch_decoding_errors(path, "an ROI of ImageJ"):
        roi = ImagejRoi.frombytes(content)
        paths = _paths(roi)
    kind = roi.roitype
    if roi.subtype in (ROI_SUBTYPE.TEXT, ROI_SUBTYPE.IMAGE) or not all(map(len, paths)):
        raise InputError(f"{path} is a text, an image or an empty ROI, and has no outline to warp")
    is_area = kind.name in ("POLYGON", "RECT", "OVAL", "FREEHAND", "TRACED")
    # The vertices of an angle or a spline define it, so none may be added between them.
    is_rigid = kind.name in ("POINT", "ANGLE") or bool(roi.options & ROI_OPTIONS.SPLINE_FIT)
    shift = CORNER if is_area else 0.0  # ImageJ puts lines and points at the centres of pixels.
    stated = (roi.t_position, roi.z_position, roi.position)
    plane, moved = Plane(*(number - 1 if number else None for number in stated)), []
    if (
        roi.counter_positions is not None and roi.counter_positions.any()
    ):  # Each point has its page.
        planes = (
            Plane(page=page - 1) if page else plane for page in roi.counter_positions.tolist()
        )
        moved = [move(xy[None], own, False)[0] for xy, own in zip(paths[0], planes, strict=True)]
    for vertices in [] if moved else paths:
        closes = is_area and not is_rigid
        closed = np.vstack([vertices, vertices[:1]]) if closes else vertices
        points = move(closed - shift, plane, not is_rigid)[0] + shift
        moved.append(points[:-1] if closes else points)
    kept = ~np.isnan(every := np.vstack(moved))[:, 0]
    if not (kept.any() if kind == ROI_TYPE.POINT else kept.all()):
        return None
    (left, top), (right, bottom) = np.floor(every[kept].min(0)), np.ceil(every[kept].max(0))
    roi = replace(roi, left=int(left), top=int(top), right=int(right), bottom=int(bottom))
    if roi.composite:
        steps = np.concatenate([_as_steps(points) for points in moved]).astype(np.float32)
        return replace(roi, multi_coordinates=steps, shape_roi_size=len(steps)).tobytes()
    if kind == ROI_TYPE.LINE and len(every) == 2:
        (x1, y1), (x2, y2) = every.tolist()
        return replace(roi, x1=x1, y1=y1, x2=x2, y2=y2).tobytes()
    bent = {"RECT": "POLYGON", "OVAL": "POLYGON", "TRACED": "POLYGON", "LINE": "POLYLINE"}
    return replace(
        roi,
        roitype=ROI_TYPE[bent.get(kind.name, kind.name)],
        subtype=ROI_SUBTYPE.UNDEFINED,
        version=max(roi.version, ImagejRoi().version),
        options=roi.options | ROI_OPTIONS.SUB_PIXEL_RESOLUTION,
        rounded_rect_arc_size=0,
        n_coordinates=int(kept.sum()),
        integer_coordinates=(np.rint(every[kept]) - [left, top]).astype(np.int32),
        subpixel_coordinates=every[kept].astype(np.float32),
        counters=None if roi.counters is None else roi.counters[kept],
        counter_positions=None if roi.counter_positions is None else roi.counter_positions[kept],
    ).tobytes()


def _paths(roi: Any) -> list[np.ndarray]:
    """Return the vertices of each part. A closed one does not repeat its first vertex."""
    if roi.composite:
        parts = roi.coordinates(multi=True)
        return [np.array(p[:-1] if (p[0] == p[-1]).all() else p, float) for p in parts]
    if roi.roitype.name not in ("RECT", "OVAL"):
        return [np.array(roi.coordinates(), float)]
    low = np.array([roi.xd, roi.yd] if roi.subpixelrect else [roi.left, roi.top], float)
    size = [roi.widthd, roi.heightd] if roi.subpixelrect else [roi.right, roi.bottom] - low
    # An oval is a rectangle whose rounded corners take all of it.
    arcs = np.minimum(size, np.inf if roi.roitype.name == "OVAL" else roi.rounded_rect_arc_size)
    turns = np.linspace(0, np.pi / 2, _ARC_POINTS if arcs.any() else 1)
    quarters = []
    for k, corner in enumerate(np.array([(0, 0), (1, 0), (1, 1), (0, 1)])):
        angles = turns + np.pi * (1 + k / 2)
        centre = low + arcs / 2 + corner * (size - arcs)
        quarters.append(centre + arcs / 2 * np.column_stack([np.cos(angles), np.sin(angles)]))
    return [np.vstack(quarters)]


def _as_steps(points: np.ndarray) -> np.ndarray:
    steps = np.column_stack([np.full(len(points), _LINE_TO), points])
    steps[0, 0] = _MOVE_TO
    return np.r_[steps.ravel(), _CLOSE]
