"""Why a character was given its class: its neighbours, the matches, and the warp."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from vision_gm.classification.model import Model, Prediction
from vision_gm.classification.scoring.glyphs import Glyphs, ordered
from vision_gm.classification.scoring.matching import match_pairs
from vision_gm.classification.scoring.settings import WARPING, Options
from vision_gm.classification.scoring.spline import deform
from vision_gm.contours.intensity import displayable
from vision_gm.report.fonts import legible
from vision_gm.warping.field import field_basis, moved_halfway

_SHOWN = 4  # neighbours
_QUERY, _NEIGHBOUR = "#d1342f", "#1f6fd0"


def explanation(model: Model, image: np.ndarray, prediction: Prediction) -> Figure:
    """A column for each of the nearest neighbours, beside one for the query."""
    query, neighbourhood = prediction.readings, prediction.neighbourhood
    search, shown = model.search, neighbourhood.neighbours[:_SHOWN]
    guess, ink = str(model.classes[neighbourhood.classes[0]]), query.ink(prediction.reading)
    names = [str(name) for name in model.classes[search.codes[shown]]]
    texts, font = legible([guess, *names])
    figure = Figure(figsize=(2.3 * (len(shown) + 1), 7), layout="constrained")
    grid = figure.subplots(3, len(shown) + 1)
    for axes in grid.flat:
        axes.set_axis_off()
    grid[0, 0].imshow(displayable(image))
    grid[0, 0].set_title(f"query: {texts[guess]}", color=_QUERY, **font)
    grid[1, 0].imshow(ink, cmap="gray_r")
    grid[1, 0].set_title("the ink that was kept")
    grid[1, 1].set_title("the matches")
    grid[2, 1].set_title("both warped halfway")
    for column, index, name, score in zip(
        grid.T[1:], shown, names, neighbourhood.scores, strict=False
    ):
        column[0].imshow(search.examples.ink(index), cmap="gray_r")
        column[0].set_title(f"{texts[name]}: score {score:.3f}", color=_NEIGHBOUR, **font)
        glyphs = (
            query.glyphs(search.options, np.array([prediction.reading])),
            search.examples.glyphs(search.options, index[None]),
        )
        _draw_pair(column[1], column[2], *glyphs, search.options)
    return figure


def _draw_pair(before: Axes, after: Axes, query: Glyphs, other: Glyphs, options: Options) -> None:
    pairs = np.zeros((1, 2), int)
    a, b = ordered(query, other, pairs[0])
    assignment = match_pairs(query, other, pairs, options)[0]
    field = deform(a, b, assignment, field_basis(), WARPING)[0]
    rows = np.flatnonzero(assignment >= 0)
    lines = np.stack([a.nodes[rows, :2], b.nodes[assignment[rows], :2]], axis=1)
    before.add_collection(LineCollection(list(lines), colors="black", linewidths=0.8))
    lattice = np.mgrid[-1.25:1.26:0.25, -1.25:1.26:0.25].T.astype(np.float32, order="C")
    query_first = a.key == query.keys[0]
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
