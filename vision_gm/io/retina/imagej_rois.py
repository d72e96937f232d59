"""Transform or read the outlines in ImageJ's .roi files and RoiSet.zip, through roifile.

The warping of outline files calls this module with a function that maps vertices. Each ROI keeps
its name, colours and position in the stack. Rectangles and ovals become polygons. A study reads
the polygons with `read_roi_areas`.
"""

import re
import zipfile
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.files import catch_decoding_errors
from vision_gm.io.folders import is_clutter
from vision_gm.io.retina.geojson import PIXEL_CENTRE, Area, Plane, VertexTransform
from vision_gm.limits import MAX_FILE_BYTES, require_at_most

_MOVE_TO, _LINE_TO, _CLOSE = 0, 1, 4  # the commands in the path of a composite ROI
_ARC_POINTS = 24  # the vertices on each quarter of an oval, or on each rounded corner
_AREA_TYPES = ("POLYGON", "RECT", "OVAL", "FREEHAND", "TRACED")
# The ROI Manager names an ROI by its position, as in 0123-0456, and adds -1 to a repeated name.
_AUTOMATIC_NAME = re.compile(r"^(\d{3,}-)+\d{3,}(-\d+)?$|-\d+$")
# A warp does not preserve the shape of these types, so they become more general ones.
_WARPED_TYPES = {"RECT": "POLYGON", "OVAL": "POLYGON", "TRACED": "POLYGON", "LINE": "POLYLINE"}


def transform_roi_set(content: bytes, path: Path, transform: VertexTransform) -> bytes:
    """Return the bytes of an ImageJ RoiSet.zip with each ROI's vertices warped by `transform`.

    An outline is left out if `transform` gives NaN for any of its vertices, as is each such point.
    """
    rois = _unpack_roi_set(content, path)
    buffer = BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, roi in rois:
            if mapped := _try_transform_roi(roi, path / name, transform):
                archive.writestr(zipfile.ZipInfo(name), mapped, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _unpack_roi_set(content: bytes, path: Path) -> list[tuple[str, bytes]]:
    """Return the name and the bytes of each .roi file in a RoiSet.zip.

    Hidden and system files are skipped. An archive without any ROI raises `InputError`.
    """
    with catch_decoding_errors(path, "a set of ROIs"), zipfile.ZipFile(BytesIO(content)) as archive:
        members = [
            member
            for member in archive.infolist()
            if member.filename.lower().endswith(".roi")
            and not any(map(is_clutter, member.filename.split("/")))
        ]
        total_size = sum(member.file_size for member in members)
        require_at_most(total_size, MAX_FILE_BYTES, str(path), "bytes")
        rois = [(member.filename, archive.read(member)) for member in members]
    if not rois:
        raise InputError(f"{path} holds no ROIs of ImageJ; unpack any other archive first")
    return rois


def read_roi_areas(content: bytes, path: Path, *, is_set: bool) -> list[Area]:
    """Return the polygons of a .roi file or a RoiSet.zip. Points and lines are passed over.

    Within a set, a name that the user has given is the label. ImageJ names a single ROI after its
    file, which differs from visit to visit, so that has no label. Rectangles and ovals become
    polygons, and coordinates count from the centre of the first pixel. A file without any closed
    outline raises `InputError`.
    """
    from roifile import ROI_SUBTYPE, ImagejRoi

    areas = []
    for _, own in _unpack_roi_set(content, path) if is_set else [("", content)]:
        with catch_decoding_errors(path, "an ROI of ImageJ"):
            roi = ImagejRoi.frombytes(own)
            parts = _outline_parts(roi)
        is_area = roi.roitype.name in _AREA_TYPES and all(map(len, parts))
        if is_area and roi.subtype not in (ROI_SUBTYPE.TEXT, ROI_SUBTYPE.IMAGE):
            label = _AUTOMATIC_NAME.sub("", roi.name or "") if is_set else ""
            areas.append(Area(label, [part - PIXEL_CENTRE for part in parts]))
    if not areas:
        raise InputError(f"{path} holds only points or lines; an area needs a closed outline")
    return areas


def transform_roi(content: bytes, path: Path, transform: VertexTransform) -> bytes:
    """Return the bytes of an ImageJ .roi file with its vertices warped by `transform`.

    The ROI comes back empty if `transform` gives NaN for any vertex of an outline, or for all
    points.
    """
    from roifile import ImagejRoi

    return _try_transform_roi(content, path, transform) or ImagejRoi().tobytes()


def _try_transform_roi(content: bytes, path: Path, transform: VertexTransform) -> bytes | None:
    """Return an ImageJ .roi file's bytes warped by `transform`, or None if the ROI is lost.

    `transform` gives NaN where it is unreliable. An outline is lost with any such vertex. A set of
    points keeps its reliable ones, and is lost only if there are none. Rectangles and ovals become
    polygons. A text, an image or an empty ROI raises `InputError`.
    """
    from roifile import ROI_SUBTYPE, ROI_TYPE, ImagejRoi

    with catch_decoding_errors(path, "an ROI of ImageJ"):
        roi = ImagejRoi.frombytes(content)
        parts = _outline_parts(roi)
    if roi.subtype in (ROI_SUBTYPE.TEXT, ROI_SUBTYPE.IMAGE) or not all(map(len, parts)):
        raise InputError(f"{path} is a text, an image or an empty ROI, and has no outline to warp")
    mapped_parts = _transform_parts(roi, parts, transform)
    vertices = np.vstack(mapped_parts)
    is_reliable = ~np.isnan(vertices[:, 0])
    can_be_placed = is_reliable.any() if roi.roitype == ROI_TYPE.POINT else is_reliable.all()
    if not can_be_placed:
        return None

    left, top = np.floor(vertices[is_reliable].min(axis=0))
    right, bottom = np.ceil(vertices[is_reliable].max(axis=0))
    roi = replace(roi, left=int(left), top=int(top), right=int(right), bottom=int(bottom))
    if roi.composite:
        commands = np.concatenate([_path_commands(part) for part in mapped_parts])
        commands = commands.astype(np.float32)
        return replace(roi, multi_coordinates=commands, shape_roi_size=len(commands)).tobytes()
    if roi.roitype == ROI_TYPE.LINE and len(vertices) == 2:
        (x1, y1), (x2, y2) = vertices.tolist()
        return replace(roi, x1=x1, y1=y1, x2=x2, y2=y2).tobytes()
    return _with_vertices(roi, vertices, is_reliable, top_left=(left, top)).tobytes()


def _transform_parts(
    roi: Any, parts: list[np.ndarray], transform: VertexTransform
) -> list[np.ndarray]:
    """Map the (n, 2) vertices of each of an ROI's parts. Unreliable vertices become NaN.

    Points that each lie on a page of their own are returned as one part each. `transform` may add
    vertices along the edges of an outline, unless it is an angle or a spline.
    """
    from roifile import ROI_OPTIONS

    # ImageJ counts planes from 1, and has 0 for a position that is not set.
    positions = (roi.t_position, roi.z_position, roi.position)
    plane = Plane(*(number - 1 if number else None for number in positions))
    mapped_parts = []
    if roi.counter_positions is not None and roi.counter_positions.any():
        has_edges = False
        for point, page in zip(parts[0], roi.counter_positions.tolist(), strict=True):
            mapped, _ = transform(point[None], Plane(page=page - 1) if page else plane, has_edges)
            mapped_parts.append(mapped)
        return mapped_parts

    is_area = roi.roitype.name in _AREA_TYPES
    # The vertices of an angle or a spline define it, so none may be added between them.
    is_spline = bool(roi.options & ROI_OPTIONS.SPLINE_FIT)
    has_edges = roi.roitype.name not in ("POINT", "ANGLE") and not is_spline
    is_ring = is_area and has_edges
    offset = PIXEL_CENTRE if is_area else 0.0  # ImageJ puts lines and points at pixel centres.
    for vertices in parts:
        if is_ring:
            vertices = np.vstack([vertices, vertices[:1]])
        mapped, _ = transform(vertices - offset, plane, has_edges)
        mapped = mapped + offset
        mapped_parts.append(mapped[:-1] if is_ring else mapped)
    return mapped_parts


def _with_vertices(
    roi: Any, vertices: np.ndarray, is_reliable: np.ndarray, top_left: tuple[float, float]
) -> Any:
    """Return a copy of an ROI whose coordinates are the reliable rows of (n, 2) `vertices`.

    `top_left` is the corner (x, y) of their bounding box, from which ImageJ's integer copy counts.
    Rectangles, ovals and traced outlines become polygons, and a line becomes a polyline.
    """
    from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE, ImagejRoi

    kept = vertices[is_reliable]
    pages = roi.counter_positions
    return replace(
        roi,
        roitype=ROI_TYPE[_WARPED_TYPES.get(roi.roitype.name, roi.roitype.name)],
        subtype=ROI_SUBTYPE.UNDEFINED,
        version=max(roi.version, ImagejRoi().version),
        options=roi.options | ROI_OPTIONS.SUB_PIXEL_RESOLUTION,
        rounded_rect_arc_size=0,
        n_coordinates=len(kept),
        integer_coordinates=(np.rint(kept) - top_left).astype(np.int32),
        subpixel_coordinates=kept.astype(np.float32),
        counters=None if roi.counters is None else roi.counters[is_reliable],
        counter_positions=None if pages is None else pages[is_reliable],
    )


def _outline_parts(roi: Any) -> list[np.ndarray]:
    """Return the (n, 2) vertices of each part of an ROI. A ring lists no vertex twice."""
    if roi.composite:
        return [
            np.array(part[:-1] if (part[0] == part[-1]).all() else part, float)
            for part in roi.coordinates(multi=True)
        ]
    if roi.roitype.name in ("RECT", "OVAL"):
        return [_rounded_rectangle_vertices(roi)]
    return [np.array(roi.coordinates(), float)]


def _rounded_rectangle_vertices(roi: Any) -> np.ndarray:
    """Return (n, 2) vertices along an ROI that is a rectangle, a rounded rectangle or an oval."""
    if roi.subpixelrect:
        top_left = np.array([roi.xd, roi.yd], float)
        size = np.array([roi.widthd, roi.heightd])
    else:
        top_left = np.array([roi.left, roi.top], float)
        size = np.array([roi.right, roi.bottom]) - top_left
    # An oval is a rectangle whose rounded corners take all of it.
    arc_size = np.inf if roi.roitype.name == "OVAL" else roi.rounded_rect_arc_size
    diameters = np.minimum(size, arc_size)
    quarter_circle = np.linspace(0, np.pi / 2, _ARC_POINTS if diameters.any() else 1)
    arcs = []
    for k, corner in enumerate(np.array([(0, 0), (1, 0), (1, 1), (0, 1)])):
        angles = quarter_circle + np.pi * (1 + k / 2)
        centre = top_left + diameters / 2 + corner * (size - diameters)
        arcs.append(centre + diameters / 2 * np.column_stack([np.cos(angles), np.sin(angles)]))
    return np.vstack(arcs)


def _path_commands(vertices: np.ndarray) -> np.ndarray:
    """Encode a ring as a composite ROI stores it: move, x, y, then line, x, y ..., then close."""
    commands = np.column_stack([np.full(len(vertices), _LINE_TO), vertices])
    commands[0, 0] = _MOVE_TO
    return np.r_[commands.ravel(), _CLOSE]
