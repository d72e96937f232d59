"""What ``vision-gm warp`` applies, how it is asked to, and what it reports of each file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from vision_gm.io.saved.transforms import SavedSeries
from vision_gm.warping.load import load_transform
from vision_gm.warping.spline import ThinPlateSpline, warp_of
from vision_gm.warping.warp import Warp

Place = Callable[[str], Path]
"""Gives the path of the output, from its suffix."""


class WarpOptions(NamedTuple):
    interpolation: str = "auto"
    fill: float | None = None
    all_frames: bool | None = None  # by default as in the series
    units: str | None = None  # of coordinates whose columns do not state theirs
    first_frame: int | None = None  # the number that a table gives it
    encoding: str | None = None


class Outcome(NamedTuple):
    """What a file was taken for, and which part of it could not be warped."""

    kind: str
    shortfall: str = ""
    labels: Sequence[dict[str, Any]] = ()  # the shares that a mask's labels lost


@dataclass(frozen=True, eq=False)
class Motion:
    """A warp for each frame of a series. A single transform is the same warp for every frame."""

    source: ThinPlateSpline | SavedSeries
    inverse: bool = False

    @property
    def series(self) -> SavedSeries | None:
        return self.source if isinstance(self.source, SavedSeries) else None

    @cached_property
    def usual(self) -> Warp:
        """The warp of the first frame that has one, which stands for all in its images' sizes."""
        source = self.source
        if isinstance(source, SavedSeries):
            source = load_transform(next(filter(None, source.transforms)))
        return warp_of(source, inverse=self.inverse)

    def of_frame(self, frame: int) -> Warp | None:
        """Return the frame's warp, or None if the series left the frame out."""
        if self.series is None:
            return self.usual
        path = self.series.transforms[frame]
        return warp_of(load_transform(path), inverse=self.inverse) if path else None
