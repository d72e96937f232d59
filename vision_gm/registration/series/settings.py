"""The tuned numbers of a series."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PlacingSettings:
    """Telling a recording from photographs, and its blurred frames from the rest."""

    few: int = 8  # images of a list, up to which each is a keyframe
    few_large: int = 40  # the same for large images
    large: int = 1300  # px
    followed: float = 0.25  # share of the images that must follow another, in a recording
    blurred: float = 0.62  # times the median sharpness nearby, below which a frame is left out
    scatters: float = 4.0  # median deviations, by which it must also lie below
    nearby: int = 30  # frames, on either side


@dataclass(frozen=True)
class LinkSettings:
    """Joining the keyframes."""

    few: int = 12  # images that any one is tried with, or compared with for its overlap
    # Searches that a group may fail beyond the index: at one scale, and at any pose.
    failures: tuple[int, int] = (6, 3)
    sequence_failures: tuple[int, int] = (2, 1)
    partners: int = 3  # that an image is linked to besides the reference, where they overlap
    min_overlap: float = 0.1
    sequence_overlap: float = 0.35  # the same in a sequence, whose keyframes are close
    short_loop: int = 4  # links between two of its keyframes, up to which they need no other


PLACING, LINKING = PlacingSettings(), LinkSettings()
