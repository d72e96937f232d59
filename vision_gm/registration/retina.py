"""One image of a retina, with each tracing and graph made once however many attempts use it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.contours import Contours, centrelines_of, contours_of
from vision_gm.contours.frame import WORKING_DIAMETER
from vision_gm.contours.retina.fundus import Fundus, crop_fundus
from vision_gm.contours.retina.trace import trace_fundus
from vision_gm.errors import InputError
from vision_gm.graphs.graph import Graph, build_graph, turned
from vision_gm.io.images.image_reader import ImageLike, as_preview
from vision_gm.registration.options import Options


@dataclass(frozen=True)
class RetinaSettings:
    level_step: float = 2 ** (1 / 3)  # between the sizes at which the search traces an image
    least_length: int = 200  # working px of line, below which there is nothing to match
    glance: float = 0.4  # of the working scale, at which an image is checked for vessels
    least_clear: int = 500  # px of clear line there


RETINA = RetinaSettings()


class Retina:
    """At level k an image is traced `level_step` ** k times smaller than the working scale."""

    def __init__(self, contours: Contours) -> None:
        self.contours, self.lines = contours, centrelines_of(contours)
        assert self.lines.fundus is not None
        self.fundus: Fundus = self.lines.fundus
        self.frame = self.lines.frame
        self._levels: dict[tuple[int, bool | None], Contours] = {(0, None): contours}
        self._graphs: dict[tuple, Graph] = {}

    @classmethod
    def of(cls, lines: Centrelines) -> "Retina":
        return cls(contours_of(lines))

    @cached_property
    def has_vessels(self) -> bool:
        return has_vessels(self.contours)

    def level(self, level: int, bright: bool | None = None) -> Contours:
        """Without `bright`, the vessels' polarity is found anew."""
        found = self._levels.get((level, None))
        if found is not None and bright in (None, centrelines_of(found).bright):
            return found
        if (level, bright) not in self._levels:
            lines = trace_fundus(self.fundus, shrinking(level), bright=bright)
            self._levels[level, bright] = contours_of(lines)
        return self._levels[level, bright]

    def graph(
        self,
        contours: Contours,
        options: Options,
        *,
        invariant: bool = False,
        all_lines: bool = True,
        spacing: float | None = None,
    ) -> Graph:
        """On any tracing of this image. Those on its levels are kept."""
        key = contours, options.radius, options.length_scale, invariant, all_lines, spacing
        if key in self._graphs:
            return self._graphs[key]
        if invariant:
            graph = turned(self.graph(contours, options, spacing=spacing), None)
        else:
            graph = build_graph(
                contours,
                spacing=spacing,
                radius=options.radius,
                length_scale=options.length_scale,
                all_lines=all_lines,
            )
        if contours in self._levels.values():
            self._graphs[key] = graph
        return graph


def shrinking(level: int) -> np.ndarray:
    return RETINA.level_step**-level * np.eye(2)


def has_vessels(contours: Contours) -> bool:
    return len(contours) >= RETINA.least_length


def shows_vessels(image: ImageLike) -> bool:
    """At a glance: whether it can be read, and holds lines that are clear of its noise."""
    try:
        preview = as_preview(image, "image", short_side=int(WORKING_DIAMETER * RETINA.glance))
    except InputError:
        return False
    lines = trace_fundus(crop_fundus(preview.pixels), RETINA.glance * np.eye(2))
    return lines.clear_length >= RETINA.least_clear
