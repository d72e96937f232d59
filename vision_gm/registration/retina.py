"""One traced image: all that registration needs of it, made once however many pairs use it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import cv2
import numpy as np
from scipy import sparse

from vision_gm.contours.intensity import disc
from vision_gm.contours.retina.combing import combed
from vision_gm.contours.retina.frame import Frame
from vision_gm.contours.retina.fundus import WORKING_DIAMETER, Fundus, crop_fundus
from vision_gm.contours.retina.vessels import Centrelines, trace_centrelines
from vision_gm.errors import InputError
from vision_gm.graphs.nodes import spaced_nodes
from vision_gm.graphs.radius import radius_graph
from vision_gm.graphs.shape_context import histograms, local_bins, probes
from vision_gm.io.images.read import ImageLike, Preview, as_preview
from vision_gm.registration.options import Options
from vision_gm.warping.lines import Lines, index_lines


@dataclass(frozen=True)
class NodeSettings:
    """Lengths are working pixels."""

    node_spacing: float = 16.0
    min_nodes: int = 12
    context_radius: float = 70.0
    # Two strengths, and the shares of centreline points of those strengths that a context counts.
    context_weights: tuple[tuple[float, float], tuple[float, float]] = ((1.0, 2.5), (0.04, 0.5))
    glance: float = 0.4  # of the working scale, at which an image is checked for vessels
    least_clear: int = 500  # px of clear line there
    clear_share: float = 0.3  # of the lines, from which the clear ones alone are tried first
    clear_spacing: float = 18.0  # of their nodes
    sight: float = 32.0  # within which a clear line shows that the retina can be seen
    sight_cell: int = 8
    level_step: float = 2 ** (1 / 3)  # between the sizes at which the search traces an image


NODES = NodeSettings()
BINS = local_bins(NODES.context_radius)


@dataclass(frozen=True, eq=False)
class Retina:
    """One view of a fundus, with its centrelines. Points are in the frame's working pixels."""

    fundus: Fundus
    frame: Frame
    centrelines: Centrelines
    node_spacing: float = NODES.node_spacing
    _levels: dict[tuple[int, bool | None], "Retina"] = field(default_factory=dict, repr=False)
    _graphs: dict[tuple[float, float], sparse.csr_array] = field(default_factory=dict, repr=False)

    @classmethod
    def of(
        cls, fundus: Fundus, linear: np.ndarray, bright: bool | None = None, faint: bool = False
    ) -> "Retina":
        """Trace the view whose pixels are working pixels multiplied by `linear`."""
        contrast, frame = fundus.flattened(linear)
        contrast = combed(contrast) if faint else contrast
        bright = False if fundus.drawing else bright
        lines = trace_centrelines(contrast, frame, bright, likely_dark=fundus.coloured)
        return cls(fundus, frame, lines)

    @cached_property
    def lines(self) -> Lines:
        points, normals = self.centrelines.points, self.centrelines.normals
        return index_lines(points, normals, self.frame.inside.shape)

    @cached_property
    def _sight(self) -> np.ndarray:
        """For each cell of the canvas, whether clear lines are near it."""
        cell, lines = NODES.sight_cell, self.centrelines
        cells = np.zeros([side // cell + 1 for side in self.frame.inside.shape], np.uint8)
        columns, rows = (lines.points[lines.clear] / cell).astype(int).T
        cells[rows, columns] = 1
        return cv2.dilate(cells, disc(NODES.sight / cell)).view(bool)

    def shows_vessels(self, points: np.ndarray) -> np.ndarray:
        """Whether anything can be seen at each working point. Under glare or shadow it cannot."""
        last = np.subtract(self._sight.shape[::-1], 1)
        columns, rows = (points / NODES.sight_cell).clip(0, last).astype(int).T
        return self._sight[rows, columns]

    @property
    def clear_length(self) -> int:
        return int(self.centrelines.clear.sum())

    @property
    def clear_share(self) -> float:
        return self.clear_length / max(len(self.centrelines.points), 1)

    @property
    def is_clear(self) -> bool:
        """Whether so many of its lines are clear that the rest are not needed."""
        return self.clear_share > NODES.clear_share and self.cleared.has_vessels

    @cached_property
    def cleared(self) -> "Retina":
        lines, kept = self.centrelines, np.flatnonzero(self.centrelines.clear)
        names = ("points", "normals", "strengths", "clear")
        fewer = replace(lines, **{name: getattr(lines, name)[kept] for name in names})
        return Retina(self.fundus, self.frame, fewer, NODES.clear_spacing)

    @cached_property
    def angles(self) -> np.ndarray:
        return np.arctan2(self.centrelines.normals[:, 1], self.centrelines.normals[:, 0])

    @cached_property
    def node_indices(self) -> np.ndarray:
        """Evenly spaced centreline points, strongest first."""
        order = np.argsort(-self.centrelines.strengths)
        return order[spaced_nodes(self.centrelines.points[order], self.node_spacing)]

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.centrelines.points[self.node_indices]

    @property
    def has_vessels(self) -> bool:
        """Whether there are enough nodes to match."""
        return len(self.node_indices) >= NODES.min_nodes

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
        # Strong lines are sampled more densely, so that noise counts for little.
        weights = np.interp(self.centrelines.strengths, *NODES.context_weights)
        counted = np.flatnonzero(np.diff(np.floor(np.cumsum(weights)), prepend=0))
        points, angles = self.centrelines.points[counted], self.angles[counted]
        return np.sqrt(histograms(self.nodes, frames, points, angles, BINS))

    def graph(self, options: Options) -> sparse.csr_array:
        key = options.radius, options.length_scale
        if key not in self._graphs:
            self._graphs[key] = radius_graph(self.nodes, radius=key[0], length_scale=key[1])
        return self._graphs[key]

    def visibility(self, frames: np.ndarray) -> np.ndarray:
        """For each node, which places of its shape context lie in the field of view."""
        places = self.nodes @ [[1], [1j]] + np.exp(1j * frames)[:, None] * probes(BINS)
        return self.frame.contains(places[..., None].view(float)).astype(np.float32)

    def level(self, level: int, bright: bool | None = None) -> "Retina":
        """Traced again, `level` steps smaller. Without `bright`, it judges the polarity anew."""
        judged = self._levels.get((level, None)) if level else self
        if judged and bright in (None, judged.centrelines.bright):
            return judged
        if (level, bright) not in self._levels:
            linear = NODES.level_step**-level * np.eye(2)
            self._levels[level, bright] = Retina.of(self.fundus, linear, bright)
        return self._levels[level, bright]

    def transformed(self, linear: np.ndarray, node_spacing: float) -> "Retina":
        """The same lines multiplied by `linear`: cheaper than tracing again, and less exact."""
        frame, lines = self.frame.transformed(linear), self.centrelines
        normals = lines.normals @ np.linalg.inv(linear)
        moved = replace(
            lines,
            points=frame.from_image(self.frame.to_image(lines.points)),
            normals=normals / np.hypot(*normals.T)[:, None],
        )
        return Retina(self.fundus, frame, moved, node_spacing)


def read_fundus(image: ImageLike, name: str = "image") -> tuple[Fundus, Preview]:
    """Decode no more pixels than the working scale needs. Those are returned too."""
    preview = as_preview(image, name, short_side=int(WORKING_DIAMETER))
    fundus = crop_fundus(preview.pixels)
    if preview.reduction > 1 and fundus.detail < 0.8:
        preview = as_preview(image, name)
        fundus = crop_fundus(preview.pixels)
    origin = preview.reduction * fundus.origin + preview.offset
    step = preview.reduction * fundus.step
    placed = replace(
        fundus, origin=origin, step=step, shape=preview.shape, geometry=preview.geometry
    )
    return placed, preview


def trace_retina(image: ImageLike, name: str = "image") -> Retina:
    return Retina.of(read_fundus(image, name)[0], np.eye(2))


def shows_vessels(image: ImageLike) -> bool:
    """At a glance: whether it can be read, and holds lines that are clear of its noise."""
    try:
        preview = as_preview(image, "image", short_side=int(WORKING_DIAMETER * NODES.glance))
    except InputError:
        return False
    small = Retina.of(crop_fundus(preview.pixels), NODES.glance * np.eye(2))
    return small.has_vessels and small.clear_length >= NODES.least_clear
