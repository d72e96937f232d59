"""What the warping of every kind of file shares: the warps, the user's options and the outcome.

dispatch.py makes a `FrameWarps` from a transform or a series, and passes it to the module for each
file's kind, which returns a `WarpOutcome`. A *frame* here is any image of a series, so it may be a
photograph too.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from vision_gm.io.compression import uncompressed_name
from vision_gm.io.saved.transforms import SavedSeries
from vision_gm.warping.load import load_transform
from vision_gm.warping.spline import ThinPlateSpline
from vision_gm.warping.warp import Warp

OutputPath = Callable[[str], Path]
"""A function that is given a suffix, such as ".png", and returns the path of the output."""


class WarpOptions(NamedTuple):
    """The options of ``vision-gm warp`` that say how a file is read and resampled."""

    interpolation: str = "auto"
    fill: float | None = None  # the value of pixels that the image does not reach
    # Whether frames that a series left out get blank pages. None follows the series' own choice.
    all_frames: bool | None = None
    units: str | None = None  # the unit of coordinates whose columns state none
    first_frame: int | None = None  # the number that a table gives to the first frame
    encoding: str | None = None  # the code page of a table's text


class WarpOutcome(NamedTuple):
    """What a file was taken for, and which part of it could not be warped."""

    kind: str  # what the file was taken for, such as "points" or "an image, linear"
    shortfall: str = ""  # a message on what was lost; empty if nothing was
    labels: Sequence[dict[str, Any]] = ()  # for a mask, the fraction that each label lost


@dataclass(frozen=True, eq=False)
class FrameWarps:
    """A warp for each frame of a series. A single transform is the same warp for every frame."""

    source: ThinPlateSpline | SavedSeries
    inverse: bool = False  # whether to warp from the fixed image to the moving one

    @property
    def series(self) -> SavedSeries | None:
        """The series that the warps come from, or None for a single transform."""
        return self.source if isinstance(self.source, SavedSeries) else None

    @cached_property
    def first(self) -> Warp:
        """The warp of the first frame that has one. Its images' sizes stand for all the frames'."""
        if isinstance(self.source, SavedSeries):
            transform = load_transform(next(path for path in self.source.transforms if path))
        else:
            transform = self.source
        return transform.as_warp(inverse=self.inverse)

    def for_frame(self, frame: int) -> Warp | None:
        """Return the warp of the frame with this index, or None if the series left it out."""
        if self.series is None:
            return self.first
        path = self.series.transforms[frame]
        return load_transform(path).as_warp(inverse=self.inverse) if path else None


def format_suffix(file: Path) -> str:
    """Return a file's suffix in lower case, ignoring any suffix of compression such as .gz."""
    return Path(uncompressed_name(file.name)).suffix.lower()
