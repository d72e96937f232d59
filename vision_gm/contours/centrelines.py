"""Traced lines in working pixels, and a spatial index for finding their nearest points.

`Centrelines` is the internal form of `Contours`. The tracer of vessels makes it, and the graph, the
fit and the verdict of a registration read it. ICP and the verdict pair the points of two images
with `find_nearest_parallel`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from vision_gm.compiled import kernel
from vision_gm.contours.working_frame import WorkingFrame

if TYPE_CHECKING:
    from vision_gm.contours.retina.fundus import Fundus

_CELL_SIZE = 4  # working px along the side of a cell of the index


class LineIndex(NamedTuple):
    """Points on lines, sorted into the square cells of a grid so that neighbours are quick to find.

    Cells are numbered row by row, and cell k holds the points from `first[k]` up to `first[k + 1]`.
    """

    points: np.ndarray
    normals: np.ndarray
    first: np.ndarray
    rows: int  # the number of rows of cells
    columns: int


@dataclass(frozen=True, eq=False)
class Centrelines:
    """Points about a pixel apart along the lines of one image, in the working pixels of `frame`."""

    points: np.ndarray  # (n, 2), as (x, y)
    normals: np.ndarray  # (n, 2) unit vectors, of either sign
    strengths: np.ndarray  # ridge strength, relative to the lines nearby
    contrasts: np.ndarray  # ridge strength against the background, comparable all over one image
    clear: np.ndarray  # whether the point's piece of line stands out from the noise around it
    frame: WorkingFrame
    bright: bool = False  # whether lines are lighter than their background, as in an angiogram
    fundus: "Fundus | None" = None  # the image that was traced; None for a user's own points

    @cached_property
    def index(self) -> LineIndex:
        """The spatial index of these points, for `find_nearest_parallel`."""
        return index_lines(self.points, self.normals, self.frame.inside.shape)

    @cached_property
    def angles(self) -> np.ndarray:
        """The angle of each point's normal, in radians."""
        return np.arctan2(self.normals[:, 1], self.normals[:, 0])

    @property
    def clear_length(self) -> int:
        """The number of points that stand out from the noise, which is about their length in px."""
        return int(self.clear.sum())

    @property
    def clear_fraction(self) -> float:
        """The fraction of the points that stand out from the noise, or 0 if there are no points."""
        return self.clear_length / max(len(self.points), 1)

    @cached_property
    def only_clear(self) -> "Centrelines":
        """A copy that has only the points that stand out from the noise."""
        kept = np.flatnonzero(self.clear)
        names = ("points", "normals", "strengths", "contrasts", "clear")
        return replace(self, **{name: getattr(self, name).take(kept, axis=0) for name in names})

    def apply_linear(self, linear: np.ndarray) -> "Centrelines":
        """Return these lines in a frame whose working pixels are mapped by the 2 x 2 `linear`.

        This is cheaper than tracing the image again in that frame, and less exact. Working pixels
        are those of the resampled image in which the lines were traced. The points and normals move
        with the frame, so their places in the original image stay the same.
        """
        frame = self.frame.apply_linear(linear)
        normals = self.normals @ np.linalg.inv(linear)
        return replace(
            self,
            points=frame.from_image(self.frame.to_image(self.points)),
            normals=normals / np.hypot(*normals.T)[:, None],
            frame=frame,
        )


def index_lines(points: np.ndarray, normals: np.ndarray, shape: tuple[int, ...]) -> LineIndex:
    """Sort (x, y) points and their normals into grid cells, for finding neighbours quickly.

    `shape` is the (height, width) of the image in which the points lie.
    """
    rows, columns = (side // _CELL_SIZE + 1 for side in shape)
    x, y = (points / _CELL_SIZE).astype(int).T
    cells = y.clip(0, rows - 1) * columns + x.clip(0, columns - 1)
    order = np.argsort(cells, kind="stable")
    first = np.bincount(cells + 1, minlength=rows * columns + 1).cumsum().astype(np.uint32)
    return LineIndex(points.take(order, axis=0), normals.take(order, axis=0), first, rows, columns)


@kernel
def find_nearest_parallel(
    lines: LineIndex, points: np.ndarray, normals: np.ndarray, radii: np.ndarray, min_cosine: float
) -> np.ndarray:
    """For each query point, find the nearest point of `lines` whose line runs the same way.

    A partner must lie within the query's radius, and the absolute cosine between the two normals
    must exceed `min_cosine`. Returns indices into `lines.points`, with -1 where there is none.
    """
    line_points, line_normals, first, rows, columns = lines
    partners = np.empty(len(points), np.int64)
    for i in range(len(points)):
        x, y, radius = points[i, 0], points[i, 1], radii[i]
        best, nearest = radius * radius, -1
        if -radius < x < columns * _CELL_SIZE and -radius < y < rows * _CELL_SIZE:
            left = max(int((x - radius) / _CELL_SIZE), 0)
            right = min(int((x + radius) / _CELL_SIZE) + 1, columns)
            top, bottom = int((y - radius) / _CELL_SIZE), int((y + radius) / _CELL_SIZE)
            for row in range(max(top, 0), min(bottom + 1, rows)):
                for k in range(first[row * columns + left], first[row * columns + right]):
                    squared = (line_points[k, 0] - x) ** 2 + (line_points[k, 1] - y) ** 2
                    cosine = line_normals[k, 0] * normals[i, 0] + line_normals[k, 1] * normals[i, 1]
                    if squared < best and abs(cosine) > min_cosine:
                        best, nearest = squared, int(k)
        partners[i] = nearest
    return partners
