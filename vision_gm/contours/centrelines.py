"""Contours in working pixels, with all that the graph, the fit and the verdict ask of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from vision_gm.contours.frame import Frame
from vision_gm.contours.line_index import Lines, index_lines

if TYPE_CHECKING:
    from vision_gm.contours.retina.fundus import Fundus


@dataclass(frozen=True, eq=False)
class Centrelines:
    """Points a pixel apart along the lines, with unit normals (of either sign) and strengths."""

    points: np.ndarray
    normals: np.ndarray
    strengths: np.ndarray  # against the lines nearby
    contrasts: np.ndarray  # against the background; these compare all over one tracing
    clear: np.ndarray  # whether the point's piece of line is more than the noise there can make
    frame: Frame
    bright: bool = False  # the lines are lighter than their background, as in an angiogram
    fundus: "Fundus | None" = None  # from which they were traced

    @cached_property
    def index(self) -> Lines:
        return index_lines(self.points, self.normals, self.frame.inside.shape)

    @cached_property
    def angles(self) -> np.ndarray:
        """Of the normals."""
        return np.arctan2(self.normals[:, 1], self.normals[:, 0])

    @property
    def clear_length(self) -> int:
        return int(self.clear.sum())

    @property
    def clear_share(self) -> float:
        return self.clear_length / max(len(self.points), 1)

    @cached_property
    def only_clear(self) -> "Centrelines":
        kept = np.flatnonzero(self.clear)
        names = ("points", "normals", "strengths", "contrasts", "clear")
        return replace(self, **{name: getattr(self, name).take(kept, axis=0) for name in names})

    def transformed(self, linear: np.ndarray) -> "Centrelines":
        """The same lines multiplied by `linear`: cheaper than tracing again, and less exact."""
        frame, normals = self.frame.transformed(linear), self.normals @ np.linalg.inv(linear)
        return replace(
            self,
            points=frame.from_image(self.frame.to_image(self.points)),
            normals=normals / np.hypot(*normals.T)[:, None],
            frame=frame,
        )
