"""A sample: some items of one kind, and how much of a change in them is noise."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from pipelines.check.results import Result, Results

Jobs = dict[str, Callable[[], Result | Results]]
"""By name. A job gives the result of the item of that name, or those of several items."""


class Sample(NamedTuple):
    name: str  # its group, a full stop, and a name of its own
    sets: tuple[str, ...]
    jobs: Callable[[Path], Jobs]  # given the folder that holds the sets
    tolerance: float = 0.0  # by which an item's error may move and count as the same
    # Items near a threshold flip either way under any change. Losses may exceed gains by this
    # many standard deviations of a fair coin. With 0, one loss more than gains is too many.
    sigmas: float = 0.0

    @property
    def group(self) -> str:
        return self.name.split(".")[0]
