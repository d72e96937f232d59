"""Pictures of a registration: graphs, matches, a checkerboard, the vessels, uncertainty, change.

The commands `register`, `batch` and `series` write them. Each is an 8-bit RGB array that is drawn
on the `Canvas` of an image.
"""

import cv2
import numpy as np
from scipy import sparse

from vision_gm.contours.working_frame import WorkingFrame
from vision_gm.lattice import lattice_grid
from vision_gm.registration.change.compare import Incomparable, compute_change
from vision_gm.registration.options import Options
from vision_gm.registration.result import Registration
from vision_gm.registration.tracings import Retina
from vision_gm.report.canvas import WHITE, Canvas, add_caption, draw_lines, draw_text, side_by_side
from vision_gm.warping.resample import NO_SOURCE, PointMap
from vision_gm.warping.spline import ThinPlateSpline

_GREEN, _MAGENTA, _RED, _YELLOW = (0, 255, 0), (255, 0, 255), (255, 70, 70), (255, 220, 0)
_ORANGE, _BLUE = (255, 160, 0), (40, 150, 255)  # Colour-blind people can tell these apart.
_TINT_OPACITY = 0.4  # the greatest opacity of a difference that is not significant
_SMALL_PICTURE = 550  # For a picture of up to this many px, change is computed at half the scale.
_CHECKERBOARD_SQUARES = 8  # squares along the long side
_MAX_MATCH_LINES = 120  # More would hide the image.
_LINK_SHADES = 6
_BAND_EDGES = (1, 2, 3, 5, 10, 20, 50, 100)  # the uncertainties, in px, at which the colour changes
# The uncertainty is computed at this many points along a picture of 480 px. For other pictures the
# number goes with the square root of the size.
_UNCERTAINTY_SAMPLES = 20


def graph_picture(canvas: Canvas, retina: Retina, options: Options) -> np.ndarray:
    """Draw an image's centrelines in white, its graph's nodes in yellow, and the links in blue.

    Links with more weight are brighter. All are drawn on a dimmed copy of `canvas`, the resized
    image, which is returned bare if it has no vessels. `retina` holds its traced vessels, from
    which the graph is built here under the registration `options`.
    """
    canvas = canvas.dim(0.5)
    if not retina.has_vessels:
        return canvas.pixels
    graph = retina.graph(retina.contours, options, all_lines=False)
    nodes, links = graph.nodes, sparse.triu(graph.weights)
    starts, ends = canvas.to_canvas(nodes[links.row]), canvas.to_canvas(nodes[links.col])
    links_by_weight = np.array_split(np.argsort(links.data), _LINK_SHADES)
    for shade, chosen in enumerate(links_by_weight, start=1):
        brightness = (shade / _LINK_SHADES) ** 4
        colour = (30, int(40 + 110 * brightness), int(60 + 195 * brightness))
        draw_lines(canvas.pixels, starts[chosen], ends[chosen], colour)
    canvas.draw_centrelines(retina.contours.points, WHITE)
    canvas.draw_dots(nodes, _YELLOW, width=5)
    return canvas.pixels


def match_picture(fixed: Canvas, moving: Canvas, result: Registration) -> np.ndarray:
    """Draw the two images side by side with their matched nodes: inliers green and outliers red.

    Lines join a sample of the inliers, or of the outliers if the pair was refused.
    """
    fixed, moving = fixed.dim(0.7), moving.dim(0.7)
    inliers = result.inliers
    for chosen, colour, width in ((~inliers, _RED, 3), (inliers, _GREEN, 5)):
        fixed.draw_dots(result.matches[chosen, :2], colour, width)
        moving.draw_dots(result.matches[chosen, 2:], colour, width)
    picture = side_by_side(add_caption(fixed.pixels, "fixed"), add_caption(moving.pixels, "moving"))
    joined = result.matches[inliers if result.ok else ~inliers]
    joined = joined[:: len(joined) // _MAX_MATCH_LINES + 1]
    starts = fixed.to_canvas(joined[:, :2])
    ends = moving.to_canvas(joined[:, 2:]) + [fixed.pixels.shape[1], 0]
    draw_lines(picture, starts, ends, _GREEN if result.ok else _RED)
    return picture


def checkerboard(fixed: np.ndarray, warped: np.ndarray) -> np.ndarray:
    """Combine two RGB pictures in alternate squares, across whose edges vessels should run on.

    Where `warped` is black, and so probably has no data, `fixed` is shown throughout.
    """
    height, width = fixed.shape[:2]
    row_parity = np.arange(height) * _CHECKERBOARD_SQUARES // max(height, width) % 2
    column_parity = np.arange(width) * _CHECKERBOARD_SQUARES // max(height, width) % 2
    is_black = cv2.inRange(warped, (0, 0, 0), (10, 10, 10))
    has_data = cv2.erode(~is_black, np.ones((5, 5), np.uint8))
    return cv2.copyTo(warped, has_data * (row_parity[:, None] != column_parity), fixed.copy())


def vessel_picture(
    canvas: Canvas, moving_canvas: Canvas, fixed: Retina, moving: Retina, transform: ThinPlateSpline
) -> np.ndarray:
    """Draw both images' centrelines on the fixed image's `canvas`, before and after the warp.

    A canvas is a resized copy of an image for drawing on. Fixed centrelines are green, moving ones
    are magenta, and they are white where they coincide. The result has two panels side by side. In
    the first, the two canvases are simply overlaid at their top-left corners.
    """
    before = canvas.from_canvas(moving_canvas.to_canvas(moving.contours.points))
    after = transform(moving.contours.points)
    panels = []
    for caption, moving_points in (("before", before), ("after", after)):
        fixed_layer, moving_layer = canvas.dim(0), canvas.dim(0)
        fixed_layer.draw_centrelines(fixed.contours.points, _GREEN)
        moving_layer.draw_centrelines(moving_points, _MAGENTA)
        lines = fixed_layer.pixels | moving_layer.pixels
        panels.append(add_caption(np.maximum(lines, canvas.dim(0.3).pixels), caption))
    return side_by_side(*panels)


def uncertainty_picture(
    canvas: Canvas, transform: ThinPlateSpline, moving: WorkingFrame
) -> np.ndarray:
    """Draw the transform's 95% radius as coloured bands over the fixed image, with a legend.

    That radius holds a point's true position 95% of the time. The picture is dimmed where the
    `moving` image's field of view does not reach.
    """
    log_radii, in_overlap = _uncertainty_on_canvas(canvas, transform, moving)
    shades = np.linspace(20, 250, len(_BAND_EDGES) + 1).astype(np.uint8)
    colours = cv2.applyColorMap(shades[None], cv2.COLORMAP_TURBO)[0, :, ::-1]
    # A pixel's band is the number of band edges that are at most its radius.
    bands = sum((log_radii >= edge).view(np.uint8) for edge in np.log(_BAND_EDGES).tolist())
    grey = cv2.cvtColor(_enhanced_grey(canvas, clip_limit=3), cv2.COLOR_GRAY2RGB)
    picture = cv2.addWeighted(colours.take(bands, axis=0), 0.5, grey, 0.5, gamma=0)
    picture = cv2.copyTo(picture, in_overlap, picture // 2)
    legend = _uncertainty_legend(colours, width=picture.shape[1])
    return np.vstack([add_caption(picture, "95% radius, in fixed px"), legend])


def _uncertainty_on_canvas(
    canvas: Canvas, transform: ThinPlateSpline, moving: WorkingFrame
) -> tuple[np.ndarray, np.ndarray]:
    """Return the logarithm of the uncertainty at each pixel of the fixed canvas, and a mask.

    The canvas is a resized copy of the fixed image. The uncertainty is the radius, in fixed px,
    that holds the true position 95% of the time. The mask is nonzero where the `moving` image's
    field of view reaches. Both are interpolated from a coarse lattice. A pixel that maps to no
    moving point gets a radius beyond the colour scale.
    """
    height, width = canvas.pixels.shape[:2]
    step = round(np.sqrt(480 * max(height, width)) / _UNCERTAINTY_SAMPLES)
    lattice = lattice_grid(np.arange(0, width, step), np.arange(0, height, step)) + (step - 1) / 2
    sources = transform.inverse(canvas.from_canvas(lattice.reshape(-1, 2)))
    has_source = ~np.isnan(sources[:, 0])
    radii = np.full(len(sources), 2.0 * _BAND_EDGES[-1])
    radii[has_source] = transform.uncertainty(sources[has_source])
    working_sources = np.nan_to_num(moving.from_image(sources), nan=NO_SOURCE)
    coarse = np.column_stack([np.log(radii), working_sources])
    coarse = coarse.reshape(*lattice.shape[:2], 3).astype(np.float32)
    log_radii, xs, ys = cv2.split(cv2.resize(coarse, None, fx=step, fy=step)[:height, :width])
    return log_radii, cv2.remap(moving.inside.view(np.uint8), xs, ys, cv2.INTER_NEAREST)


def _uncertainty_legend(colours: np.ndarray, width: int) -> np.ndarray:
    """Draw a colour bar of `width` px, with the radius written under each band's edge."""
    legend = np.zeros((48, width, 3), np.uint8)
    legend[4:22] = colours[np.arange(width) * len(colours) // width]
    for k, radius in enumerate(_BAND_EDGES, start=1):
        text = str(radius)
        draw_text(legend, text, corner=(k * width // len(colours) - 5 * len(text), 41), size=0.5)
    return legend


def change_picture(
    canvas: Canvas, fixed: Retina, moving: Retina, transform: ThinPlateSpline, uncertainty: PointMap
) -> np.ndarray:
    """Draw the fixed image in grey, orange where the moving one is brighter and blue where darker.

    The change is computed here from the two photographs, and the picture is dimmed where they are
    not compared. Significant change is opaque. Any other difference is a faint tint, so that it is
    not mistaken for no change. Images of different modalities get only the dimmed fixed image with
    a caption. `uncertainty` gives the transform's 95% radius at moving points.
    """
    grey = _enhanced_grey(canvas, clip_limit=2)
    picture = cv2.cvtColor(cv2.convertScaleAbs(grey, alpha=0.75), cv2.COLOR_GRAY2RGB)
    scale = 0.5 if max(grey.shape) <= _SMALL_PICTURE else 1.0
    try:
        change = compute_change(fixed.fundus, moving.fundus, transform, uncertainty, scale)
    except Incomparable:
        return add_caption(picture // 3, "different modalities cannot be compared")
    values = change.on_grid(grey.shape, canvas.zoom, canvas.offset)
    outside = np.isnan(values)
    values[outside] = 0
    palette = np.repeat(np.array([_BLUE, _ORANGE], np.uint8), 128, axis=0)[:, None]
    colours = cv2.applyColorMap((values > 0) * np.uint8(255), palette)
    magnitude = np.abs(values)  # Values beyond 1 are significant change.
    opacity = np.where(magnitude > 1, np.float32(1), _TINT_OPACITY * magnitude)
    picture = cv2.blendLinear(colours, picture, opacity, 1 - opacity)
    picture = cv2.copyTo(picture // 3, outside.view(np.uint8), picture)
    return add_caption(picture, "moving is brighter: orange; darker: blue; faint: unsure")


def _enhanced_grey(canvas: Canvas, clip_limit: float) -> np.ndarray:
    """Return the green channel of a resized image, with its local contrast equalised by CLAHE.

    A higher `clip_limit` allows more contrast.
    """
    return cv2.createCLAHE(clip_limit).apply(np.ascontiguousarray(canvas.pixels[..., 1]))


def flicker_frame(
    reference: Canvas, view: Canvas, transform: ThinPlateSpline, name: str
) -> np.ndarray:
    """Return one frame of a flicker animation: `view` warped onto `reference`, with a caption.

    Both are resized photographs of one eye. Each colour channel of `view` is scaled to the
    reference's mean where they overlap, so that exposure does not flicker. `transform` maps the
    full image of `view` to that of `reference`, and `name` is the caption.
    """
    picture = reference.warp_from(view, transform)
    lit_in_both = (picture.max(axis=2) > 15) & (reference.pixels.max(axis=2) > 15)
    if lit_in_both.any():
        reference_mean = reference.pixels[lit_in_both].mean(axis=0)
        gain = (reference_mean + 1) / (picture[lit_in_both].mean(axis=0) + 1)
        picture = (picture * gain).clip(0, 255).astype(np.uint8)
    return add_caption(picture, name.encode("ascii", "replace").decode())
