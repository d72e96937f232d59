"""Hold one retina image with its tracings and graphs, each made once however many attempts use it.

The search traces an image at several sizes, which are called levels. Level 0 is the working scale,
and each further level is `LEVEL_STEP` times smaller. Negative levels are larger.
"""

from functools import cached_property

import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.contours import Contours, contours_from_centrelines
from vision_gm.contours.retina.fundus import Fundus, crop_fundus
from vision_gm.contours.retina.vessel_centrelines import trace_fundus
from vision_gm.contours.working_frame import WORKING_DIAMETER
from vision_gm.errors import InputError
from vision_gm.graphs.graph import Graph, build_graph, rotate_graph
from vision_gm.io.images.image_reader import ImageLike, as_preview
from vision_gm.registration.options import Options

LEVEL_STEP = 2 ** (1 / 3)
# Working px; a quick check requires this length of vessels clear of the noise.
MIN_CLEAR_LENGTH = 500
_QUICK_CHECK_SCALE = 0.4  # `shows_vessels` traces an image at this fraction of the working scale.
_MIN_LINE_LENGTH = 200  # working px; shorter centrelines give nothing to match


class Retina:
    """A traced retina image, which caches its tracings at other levels and the graphs on them.

    `contours` must come from `trace_vessels`. They are the tracing at level 0, and `lines` and
    `frame` describe them in working pixels. `fundus` is the cropped image that was traced.
    """

    def __init__(self, contours: Contours) -> None:
        """Keep a result of `trace_vessels` as the full-size tracing, and start empty caches."""
        self.contours = contours
        self.lines = contours.internal.centrelines
        assert self.lines.fundus is not None
        self.fundus: Fundus = self.lines.fundus
        self.frame = self.lines.frame
        # The key is the level and the polarity that was asked for.
        self._tracings: dict[tuple[int, bool | None], Contours] = {(0, None): contours}
        self._graphs: dict[tuple, Graph] = {}

    @classmethod
    def from_centrelines(cls, lines: Centrelines) -> "Retina":
        """Return the retina whose tracing at level 0 is `lines`, a result of `trace_fundus`."""
        return cls(contours_from_centrelines(lines))

    @cached_property
    def has_vessels(self) -> bool:
        """Whether the centrelines traced at the working scale are long enough to be matched."""
        return has_enough_centreline(self.contours)

    def tracing(self, level: int, bright: bool | None = None) -> Contours:
        """Return the vessels as traced `LEVEL_STEP ** level` times smaller than the working scale.

        `bright` says whether vessels are lighter than their background. None detects that anew.
        Each tracing is made once, and cached.
        """
        detected = self._tracings.get((level, None))
        if detected is not None and bright in (None, detected.internal.centrelines.bright):
            return detected
        if (level, bright) not in self._tracings:
            lines = trace_fundus(self.fundus, view_at_level(level), bright=bright)
            self._tracings[level, bright] = contours_from_centrelines(lines)
        return self._tracings[level, bright]

    def graph(
        self,
        contours: Contours,
        options: Options,
        *,
        invariant: bool = False,
        all_lines: bool = True,
        spacing: float | None = None,
    ) -> Graph:
        """Return the graph on any tracing of this image, cached if that came from `tracing`.

        An `invariant` graph has labels and links that ignore rotation. `all_lines` keeps the faint
        vessels too, as an invariant graph always does. `spacing` is the least distance between
        nodes, in working px.
        """
        key = contours, options.radius, options.length_scale, invariant, all_lines, spacing
        if key in self._graphs:
            return self._graphs[key]
        if invariant:
            graph = rotate_graph(self.graph(contours, options, spacing=spacing), rotation=None)
        else:
            graph = build_graph(
                contours,
                spacing=spacing,
                radius=options.radius,
                length_scale=options.length_scale,
                all_lines=all_lines,
            )
        if contours in self._tracings.values():
            self._graphs[key] = graph
        return graph


def view_at_level(level: int) -> np.ndarray:
    """Return the 2 x 2 matrix that shrinks working pixels by `LEVEL_STEP ** level`."""
    return LEVEL_STEP**-level * np.eye(2)


def has_enough_centreline(contours: Contours) -> bool:
    """Return whether a tracing's centrelines are long enough in total to be worth matching."""
    return len(contours) >= _MIN_LINE_LENGTH


def shows_vessels(image: ImageLike) -> bool:
    """Return whether an image is readable, and a quick, small tracing of it finds vessels.

    Enough of their length must stand out from the noise.
    """
    try:
        preview = as_preview(image, "image", short_side=int(WORKING_DIAMETER * _QUICK_CHECK_SCALE))
    except InputError:
        return False
    lines = trace_fundus(crop_fundus(preview.pixels), _QUICK_CHECK_SCALE * np.eye(2))
    return lines.clear_length >= MIN_CLEAR_LENGTH
