"""The tuned numbers of a series."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PlacingSettings:
    """Telling a recording from photographs, and its blurred frames from the rest."""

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
    # Images that each is linked to besides the reference: among few photographs, and among more.
    partners: tuple[int, int] = (3, 2)
    mending_tries: int = 4  # further tries for an image, at overlaps that agree only loosely
    poses: int = 3  # that are tried for one pair, as the prediction improves
    same_pose: float = 6.0  # working px, within which a prediction is no new one
    lattice: int = 16  # points across a field, by which its overlaps are predicted
    min_overlap: float = 0.08
    sequence_overlap: float = 0.35  # the same in a sequence, whose keyframes are close
    short_loop: int = 4  # links between two of its keyframes, up to which they need no other


@dataclass(frozen=True)
class CheckSettings:
    """Checking the overlaps on their vessels. Lengths are working pixels."""

    neighbours: int = 60  # the nearest images, with which each is compared
    least_share: float = 0.05  # of the smaller image, from which two images overlap
    least_length: float = 100.0  # of clear line, from which an overlap or a square is judged
    least_excess: float = 0.15  # share of it that must agree, beyond chance, to be measured
    looser: float = 1.4  # times the linked overlaps' agreement, beyond which one is doubtful
    slack: float = 0.1  # that its residual may be greater besides
    most_gap: float = 2.0  # mean displacement, beyond which an overlap disagrees
    sliver: float = 0.1  # share, below which an overlap may be displaced further
    most_gap_in_a_sliver: float = 8.0
    square: float = 140.0  # within which vessels are taken to be displaced alike
    reach: int = 36  # of such a displacement
    gain: float = 0.25  # share of a square's lines that a shift must pair, beyond those that are
    telling_length: float = 1500.0  # from which agreement at the level of chance is disagreement
    like_scale: float = 1.5  # up to which two tracings should show the same vessels


PLACING, LINKING, CHECKING = PlacingSettings(), LinkSettings(), CheckSettings()
