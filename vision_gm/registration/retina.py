"""One traced image: all that registration needs of it, made once however many pairs use it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from vision_gm.contours.field_of_view import find_field_of_view
from vision_gm.contours.fundus import WORKING_DIAMETER, Fundus, flatten_fundus
from vision_gm.contours.vessels import Centrelines, trace_centrelines
from vision_gm.graphs.nodes import spaced_nodes
from vision_gm.graphs.shape_context import histograms, local_bins
from vision_gm.io.images import ImageLike, as_preview
from vision_gm.registration.settings import SETTINGS
from vision_gm.warping.refinement import Lines, index_lines

BINS = local_bins(SETTINGS.context_radius)


@dataclass(frozen=True, eq=False)
class Retina:
    """A fundus with its centrelines. Points are in the fundus's working pixels."""

    fundus: Fundus
    centrelines: Centrelines
    _levels: dict[int, "Retina"] = field(default_factory=dict, repr=False)

    @cached_property
    def lines(self) -> Lines:
        points, normals = self.centrelines.points, self.centrelines.normals
        return index_lines(points, normals, self.fundus.inside.shape)

    @cached_property
    def angles(self) -> np.ndarray:
        return np.arctan2(self.centrelines.normals[:, 1], self.centrelines.normals[:, 0])

    @cached_property
    def node_indices(self) -> np.ndarray:
        """Evenly spaced centreline points, strongest first."""
        order = np.argsort(-self.centrelines.strengths, kind="stable")
        return order[spaced_nodes(self.centrelines.points[order], SETTINGS.node_spacing)]

    @property
    def nodes(self) -> np.ndarray:
        return self.centrelines.points[self.node_indices]

    @property
    def has_vessels(self) -> bool:
        """Whether there are enough nodes to match."""
        return len(self.node_indices) >= SETTINGS.min_nodes

    @property
    def node_angles(self) -> np.ndarray:
        return self.angles[self.node_indices]

    @cached_property
    def upright_labels(self) -> np.ndarray:
        return self.labels(np.zeros(len(self.node_indices)))

    @cached_property
    def turning_labels(self) -> np.ndarray:
        """Labels in each node's own frame, which do not change when the image is turned."""
        return self.labels(self.node_angles)

    def labels(self, frames: np.ndarray) -> np.ndarray:
        """Square roots of the nodes' shape contexts, so that a dot product compares two."""
        stride = SETTINGS.context_stride
        points, angles = self.centrelines.points[::stride].copy(), self.angles[::stride].copy()
        return np.sqrt(histograms(self.nodes, frames, points, angles, BINS))

    def level(self, level: int) -> "Retina":
        """Traced again, `level` steps smaller."""
        if level and level not in self._levels:
            fundus = self.fundus.zoomed(SETTINGS.level_step**-level)
            self._levels[level] = Retina(fundus, trace_centrelines(fundus, self.centrelines.bright))
        return self._levels[level] if level else self

    def mirrored(self) -> "Retina":
        """The mirror image, with the levels traced so far."""
        fundus, lines = self.fundus.mirrored(), self.centrelines
        points = fundus.from_image(self.fundus.to_image(lines.points))
        levels = {level: retina.mirrored() for level, retina in self._levels.items()}
        return Retina(
            fundus, replace(lines, points=points, normals=lines.normals * [-1, 1]), levels
        )

    def reversed(self) -> "Retina":
        """Traced again, taking dark vessels for bright or bright for dark."""
        return Retina(self.fundus, trace_centrelines(self.fundus, not self.centrelines.bright))


def read_fundus(image: ImageLike, name: str = "image") -> Fundus:
    """Decode no more pixels than the working scale needs, and flatten them."""
    short_side = int(WORKING_DIAMETER)
    preview = as_preview(image, name, short_side=short_side)
    view = find_field_of_view(preview.pixels)
    if preview.reduction > 1 and view.diameter < 0.8 * WORKING_DIAMETER:
        preview = as_preview(image, name)
        view = find_field_of_view(preview.pixels)
    fundus = flatten_fundus(preview.pixels, view)
    origin = preview.reduction * fundus.origin + preview.offset
    step = preview.reduction * fundus.step
    return replace(fundus, origin=origin, step=step, shape=preview.shape)


def trace_retina(image: ImageLike, name: str = "image") -> Retina:
    fundus = read_fundus(image, name)
    return Retina(fundus, trace_centrelines(fundus))
