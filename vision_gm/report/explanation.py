"""The figure that shows why a character was given its class: its neighbours, matches and warps.

``vision-gm classify predict`` draws one for each image on request, and the demo draws one.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from vision_gm.classification.model import Model, Prediction
from vision_gm.classification.parameters import ScoreOptions
from vision_gm.classification.scoring.glyphs import Glyphs, ordered_pair
from vision_gm.classification.scoring.node_matching import match_pairs
from vision_gm.classification.scoring.warp_score import SPLINE_SETTINGS, fit_halfway_spline
from vision_gm.contours.filters import as_display_rgb
from vision_gm.lattice import lattice_grid
from vision_gm.report.fonts import drawable_labels
from vision_gm.warping.halfway_spline import field_basis, move_points_halfway

_SHOWN_NEIGHBOURS = 4
_QUERY_COLOUR, _NEIGHBOUR_COLOUR = "#d1342f", "#1f6fd0"
# The coordinates of the lines of the mesh that shows the warp.
_MESH_TICKS = np.linspace(-1.25, 1.25, 11, dtype=np.float32)


def explanation_figure(model: Model, image: np.ndarray, prediction: Prediction) -> Figure:
    """Draw a classified image beside its nearest training samples, and how it matches each.

    The first column has the image and its ink, the pixels that were taken for the character. Each
    further column has a neighbour, its matches with the image, and the two characters warped
    halfway to each other.
    """
    query, neighbourhood, search = prediction.readings, prediction.neighbourhood, model.search
    predicted = str(model.classes[neighbourhood.classes[0]])
    if neighbourhood.is_clear:  # It had only one match, so the whole search is run for the picture.
        index = np.array([prediction.reading])
        [neighbourhood] = search.find(query, model.parameters.search_options, 1, index)
    neighbours = neighbourhood.neighbours[:_SHOWN_NEIGHBOURS]
    names = [str(name) for name in model.classes[search.codes[neighbours]]]
    texts, font = drawable_labels([predicted, *names])

    figure = Figure(figsize=(2.3 * (len(neighbours) + 1), 7), layout="constrained")
    grid = figure.subplots(nrows=3, ncols=len(neighbours) + 1)
    for axes in grid.flat:
        axes.set_axis_off()
    grid[0, 0].imshow(as_display_rgb(image))
    grid[0, 0].set_title(f"query: {texts[predicted]}", color=_QUERY_COLOUR, **font)
    grid[1, 0].imshow(query.ink(prediction.reading), cmap="gray_r")
    grid[1, 0].set_title("the ink that was kept")
    grid[1, 1].set_title("the matches")
    grid[2, 1].set_title("both warped halfway")
    for (top, middle, bottom), index, name, score in zip(
        grid.T[1:], neighbours, names, neighbourhood.scores, strict=False
    ):
        top.imshow(search.examples.ink(index), cmap="gray_r")
        top.set_title(f"{texts[name]}: score {score:.3f}", color=_NEIGHBOUR_COLOUR, **font)
        query_glyph = query.glyphs(search.options, np.array([prediction.reading]))
        neighbour_glyph = search.examples.glyphs(search.options, index[None])
        _draw_pair(middle, bottom, query_glyph, neighbour_glyph, search.options)
    return figure


def _draw_pair(
    before: Axes, after: Axes, query: Glyphs, neighbour: Glyphs, options: ScoreOptions
) -> None:
    """Match two characters, and draw them with their matches in `before` and warped in `after`.

    `query` and `neighbour` each hold one character. `before` and `after` are Matplotlib axes, and
    in `after` each character is warped halfway to the other. `options` are the classifier's
    settings for matching. A grey mesh there shows the query's warp.
    """
    pairs = np.zeros((1, 2), int)
    # The classifier puts the character with the lower hash first, so that its scores are symmetric.
    first, second = ordered_pair(query, neighbour, pairs[0])
    query_is_first = first.key == query.keys[0]
    assignment = match_pairs(query, neighbour, pairs, options)[0]
    field, _, _ = fit_halfway_spline(first, second, assignment, field_basis(), SPLINE_SETTINGS)

    matched = np.flatnonzero(assignment >= 0)
    lines = np.stack([first.nodes[matched, :2], second.nodes[assignment[matched], :2]], axis=1)
    before.add_collection(LineCollection(list(lines), colors="black", linewidths=0.8))

    mesh = lattice_grid(_MESH_TICKS, _MESH_TICKS)
    query_sign = 1.0 if query_is_first else -1.0
    mesh = move_points_halfway(field, query_sign, mesh.reshape(-1, 2)).reshape(mesh.shape)
    mesh_lines = [*mesh, *mesh.swapaxes(0, 1)]
    after.add_collection(LineCollection(mesh_lines, colors="0.85", linewidths=0.6))

    for glyph, sign in ((first, 1.0), (second, -1.0)):
        colour = _QUERY_COLOUR if sign == query_sign else _NEIGHBOUR_COLOUR
        warped = move_points_halfway(field, sign, glyph.strokes)
        before.plot(*glyph.strokes[:, :2].T, ".", color=colour, markersize=3)
        after.plot(*warped[:, :2].T, ".", color=colour, markersize=3)
    for axes in (before, after):
        axes.set(xlim=(-1.5, 1.5), ylim=(1.5, -1.5), aspect="equal")
