"""Pictures of a registration: graphs, matches, a checkerboard, the vessels, uncertainty, change."""

import cv2
import numpy as np
from scipy import sparse

from vision_gm.contours.frame import Frame
from vision_gm.registration.change.compare import Incomparable, compute_change
from vision_gm.registration.options import Options
from vision_gm.registration.result import Registration
from vision_gm.registration.tracings import Retina
from vision_gm.report.canvas import Canvas, captioned, draw_lines, side_by_side
from vision_gm.warping.spline import ThinPlateSpline

_GREEN, _MAGENTA, _RED, _YELLOW = (0, 255, 0), (255, 0, 255), (255, 70, 70), (255, 220, 0)
_ORANGE, _BLUE = (255, 160, 0), (40, 150, 255)  # which colour-blind people can tell apart
_TINT = 0.4  # the greatest opacity of a difference that is not marked
_SMALL_PICTURE = 550  # px; up to this, change is found at half the scale
_SQUARES = 8  # along the checkerboard's long side
_MATCH_LINES = 120  # at most; more would hide the image
_LINK_SHADES = 6
_RADII = (1, 2, 3, 5, 10, 20, 50, 100)  # px; the edges of the uncertainty picture's bands
_RADIUS_POINTS = 20  # along a picture of 480 px, at which it is computed; more for a larger one


def graph_picture(canvas: Canvas, retina: Retina, options: Options) -> np.ndarray:
    """Centrelines in white, nodes in yellow, and links in blue, brighter the more they weigh."""
    canvas = canvas.shaded(0.5)
    if not retina.has_vessels:
        return canvas.pixels
    graph = retina.graph(retina.contours, options, all_lines=False)
    nodes, links = graph.nodes, sparse.triu(graph.weights)
    starts, ends = canvas.place(nodes[links.row]), canvas.place(nodes[links.col])
    for shade, chosen in enumerate(np.array_split(np.argsort(links.data), _LINK_SHADES), 1):
        glow = (shade / _LINK_SHADES) ** 4
        colour = (30, int(40 + 110 * glow), int(60 + 195 * glow))
        draw_lines(canvas.pixels, starts[chosen], ends[chosen], colour)
    canvas.trace(retina.contours.points, (255, 255, 255))
    canvas.dots(nodes, _YELLOW, 5)
    return canvas.pixels


def match_picture(fixed: Canvas, moving: Canvas, result: Registration) -> np.ndarray:
    """Green where the transform agrees with a match, and red where it does not."""
    fixed, moving = fixed.shaded(0.7), moving.shaded(0.7)
    good = result.inliers
    for chosen, colour, width in ((~good, _RED, 3), (good, _GREEN, 5)):
        fixed.dots(result.matches[chosen, :2], colour, width)
        moving.dots(result.matches[chosen, 2:], colour, width)
    picture = side_by_side(captioned(fixed.pixels, "fixed"), captioned(moving.pixels, "moving"))
    lines = result.matches[good if result.ok else ~good]
    lines = lines[:: len(lines) // _MATCH_LINES + 1]
    ends = moving.place(lines[:, 2:]) + [fixed.pixels.shape[1], 0]
    draw_lines(picture, fixed.place(lines[:, :2]), ends, _GREEN if result.ok else _RED)
    return picture


def checkerboard(fixed: np.ndarray, warped: np.ndarray) -> np.ndarray:
    """Alternate squares of each. Vessels should run on across the squares' edges."""
    rows, columns = (np.arange(n) * _SQUARES // max(fixed.shape[:2]) % 2 for n in fixed.shape[:2])
    reached = cv2.erode(~cv2.inRange(warped, (0, 0, 0), (10, 10, 10)), np.ones((5, 5), np.uint8))
    return cv2.copyTo(warped, reached * (rows[:, None] != columns), fixed.copy())


def vessel_picture(
    canvas: Canvas, moving_canvas: Canvas, fixed: Retina, moving: Retina, transform: ThinPlateSpline
) -> np.ndarray:
    """Before and after: fixed centrelines green, moving ones magenta, and white where they meet."""
    target, source = fixed.contours.points, moving.contours.points
    unmoved = (moving_canvas.place(source) - canvas.offset) / canvas.zoom
    panels = []
    for caption, points in (("before", unmoved), ("after", transform(source))):
        first, second = canvas.shaded(0), canvas.shaded(0)
        first.trace(target, _GREEN)
        second.trace(points, _MAGENTA)
        lines = first.pixels | second.pixels
        panels.append(captioned(np.maximum(lines, canvas.shaded(0.3).pixels), caption))
    return side_by_side(*panels)


def uncertainty_picture(canvas: Canvas, result: Registration, moving: Frame) -> np.ndarray:
    """Bands of the 95% radius over the fixed image, dimmed where the moving one does not reach."""

    def source(points: np.ndarray) -> np.ndarray:
        assert result.transform is not None
        return result.transform.inverse((points - canvas.offset) / canvas.zoom)

    height, width = canvas.pixels.shape[:2]
    step = round(np.sqrt(480 * max(height, width)) / _RADIUS_POINTS)
    rows, columns = np.mgrid[:height:step, :width:step] + (step - 1) / 2
    lattice = np.column_stack([columns.ravel(), rows.ravel()])
    sources = source(lattice)
    found, radii = ~np.isnan(sources[:, 0]), np.full(len(sources), 2.0 * _RADII[-1])
    assert result.transform is not None
    radii[found] = result.transform.uncertainty(sources[found])
    fields = np.column_stack([np.log(radii), np.nan_to_num(moving.from_image(sources), nan=-1e4)])
    fields = fields.reshape(*rows.shape, 3).astype(np.float32)
    logs, xs, ys = cv2.split(cv2.resize(fields, None, fx=step, fy=step)[:height, :width])
    reached = cv2.remap(moving.inside.view(np.uint8), xs, ys, cv2.INTER_NEAREST)
    shades = np.linspace(20, 250, len(_RADII) + 1).astype(np.uint8)
    colours = cv2.applyColorMap(shades[None], cv2.COLORMAP_TURBO)[0, :, ::-1]
    grey = cv2.createCLAHE(3).apply(np.ascontiguousarray(canvas.pixels[..., 1]))
    bands = colours.take(sum((logs >= edge).view(np.uint8) for edge in np.log(_RADII).tolist()), 0)
    picture = cv2.addWeighted(bands, 0.5, cv2.cvtColor(grey, cv2.COLOR_GRAY2RGB), 0.5, 0)
    picture = cv2.copyTo(picture, reached, picture // 2)
    return np.vstack([captioned(picture, "95% radius, in fixed px"), _legend(colours, width)])


def change_picture(
    canvas: Canvas, fixed: Retina, moving: Retina, result: Registration
) -> np.ndarray:
    """The fixed image in grey: orange where the moving one is brighter, and blue where darker.

    Marks are solid. Any other difference is a tint, so that no mark does not read as no change.
    """
    assert result.transform is not None
    grey = cv2.createCLAHE(2).apply(np.ascontiguousarray(canvas.pixels[..., 1]))
    picture = cv2.cvtColor(cv2.convertScaleAbs(grey, alpha=0.75), cv2.COLOR_GRAY2RGB)
    scale = 0.5 if max(grey.shape) <= _SMALL_PICTURE else 1.0
    try:
        change = compute_change(
            fixed.fundus, moving.fundus, result.transform, result.uncertainty, scale
        )
    except Incomparable:
        return captioned(picture // 3, "different modalities cannot be compared")
    values = change.on_grid(grey.shape, canvas.zoom, canvas.offset)
    outside = np.isnan(values)
    values[outside] = 0
    palette = np.repeat(np.array([_BLUE, _ORANGE], np.uint8), 128, axis=0)[:, None]
    colours = cv2.applyColorMap((values > 0) * np.uint8(255), palette)
    size = np.abs(values)
    opacity = np.where(size > 1, np.float32(1), _TINT * size)
    picture = cv2.blendLinear(colours, picture, opacity, 1 - opacity)
    picture = cv2.copyTo(picture // 3, outside.view(np.uint8), picture)
    return captioned(picture, "moving is brighter: orange; darker: blue; faint: unsure")


def _legend(colours: np.ndarray, width: int) -> np.ndarray:
    bar = np.zeros((48, width, 3), np.uint8)
    bar[4:22] = colours[np.arange(width) * len(colours) // width]
    for k, radius in enumerate(_RADII, 1):
        corner = k * width // len(colours) - 5 * len(str(radius)), 41
        cv2.putText(bar, str(radius), corner, 0, 0.5, (255,) * 3, 1, cv2.LINE_AA)
    return bar


def flicker_frame(
    reference: Canvas, view: Canvas, transform: ThinPlateSpline, name: str
) -> np.ndarray:
    """A view in the reference's frame and exposure, so that what flickers is change in the eye."""
    picture = reference.warped_from(view, transform)
    shared = (picture.max(axis=2) > 15) & (reference.pixels.max(axis=2) > 15)
    if shared.any():
        gain = (reference.pixels[shared].mean(axis=0) + 1) / (picture[shared].mean(axis=0) + 1)
        picture = (picture * gain).clip(0, 255).astype(np.uint8)
    return captioned(picture, name.encode("ascii", "replace").decode())
