"""Why a character was given its class: its neighbours, the matches, and the warp."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from vision_gm.classification.assignments import match_pairs
from vision_gm.classification.deformation import deform
from vision_gm.classification.estimator import GraphMatchingClassifier
from vision_gm.classification.glyphs import describe, ordered
from vision_gm.classification.settings import WARPING, Options
from vision_gm.report.fonts import legible
from vision_gm.warping.field import field_basis, moved_halfway

_SHOWN = 4  # neighbours
_QUERY, _NEIGHBOUR = "#d1342f", "#1f6fd0"


def explanation(model: GraphMatchingClassifier, ink: np.ndarray) -> Figure:
    """A column for each of the nearest neighbours, beside one for the query."""
    scores, neighbours = model._nearest([ink])
    guess = str(model.classes_[model._vote(scores, neighbours).argmax()])
    shown = neighbours[0, :_SHOWN]
    names = [str(name) for name in model.classes_[model._codes[shown]]]
    texts, font = legible([guess, *names])
    figure = Figure(figsize=(2.3 * (len(shown) + 1), 7), layout="constrained")
    grid = figure.subplots(3, len(shown) + 1)
    for axes in grid.flat:
        axes.set_axis_off()
    grid[0, 0].imshow(ink, cmap="gray_r")
    grid[0, 0].set_title(f"query: {texts[guess]}", color=_QUERY, **font)
    for axes, caption in zip(grid[1:, 0], ("the matches", "both warped halfway"), strict=True):
        axes.text(0.5, 0.5, caption, ha="center")
    for column, index, name, score in zip(grid.T[1:], shown, names, scores[0], strict=False):
        column[0].imshow(model._library.inks[index], cmap="gray_r")
        column[0].set_title(f"{texts[name]}: score {score:.3f}", color=_NEIGHBOUR, **font)
        _draw_pair(column[1], column[2], [ink, model._library.inks[index]], model._library.options)
    return figure


def _draw_pair(before: Axes, after: Axes, inks: list[np.ndarray], options: Options) -> None:
    glyphs, pairs = describe(inks, options), np.array([[0, 1]])
    a, b = ordered(glyphs, glyphs, pairs[0])
    assignment = match_pairs(glyphs, glyphs, pairs, options)[0]
    field = deform(a, b, assignment, field_basis(), WARPING)[0]
    rows = np.flatnonzero(assignment >= 0)
    lines = np.stack([a.nodes[rows, :2], b.nodes[assignment[rows], :2]], axis=1)
    before.add_collection(LineCollection(list(lines), colors="black", linewidths=0.8))
    lattice = np.mgrid[-1.25:1.26:0.25, -1.25:1.26:0.25].T.astype(np.float32, order="C")
    query_first = a.key == glyphs.keys[0]
    bent = moved_halfway(field, 1.0 if query_first else -1.0, lattice.reshape(-1, 2)).reshape(
        lattice.shape
    )
    after.add_collection(
        LineCollection([*bent, *bent.swapaxes(0, 1)], colors="0.85", linewidths=0.6)
    )
    colours = (_QUERY, _NEIGHBOUR) if query_first else (_NEIGHBOUR, _QUERY)
    for glyph, sign, colour in zip((a, b), (1.0, -1.0), colours, strict=True):
        before.plot(*glyph.strokes[:, :2].T, ".", color=colour, markersize=3)
        after.plot(
            *moved_halfway(field, sign, glyph.strokes)[:, :2].T, ".", color=colour, markersize=3
        )
    for axes in (before, after):
        axes.set(xlim=(-1.5, 1.5), ylim=(1.5, -1.5), aspect="equal")
