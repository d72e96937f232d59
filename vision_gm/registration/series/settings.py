"""The tuned numbers of a series. Lengths are working pixels."""

from dataclasses import dataclass

from vision_gm.warping.icp import IcpSettings


@dataclass(frozen=True)
class TrackingSettings:
    """Following each frame from the one before."""

    few: int = 8  # images of a list, up to which each is a keyframe
    # The level, and whether denoised, of each way in which frames may be traced.
    tracings: tuple[tuple[int, bool], ...] = ((0, False), (2, True), (4, True))
    experiments: int = 4  # unconvincing frames on which the other tracings are tried
    ample: float = 0.4  # share of a frame's lines that are clear, from which only those are used
    mark_checks: int = 3  # frames that are checked for burnt-in marks
    reach: int = 56  # of the shift from one frame to the next
    voters: int = 600  # centreline points, from which that shift is found
    icp: IcpSettings = IcpSettings(node_noise=5.0, rounds=((2.5, 5), (1.2, 3), (0.6, 2)))
    enough: float = 1.2  # times the bar's evidence, from which a followed frame needs no matching
    drift: float = 0.28  # of the field's width, from which a frame becomes the next keyframe
    blink: float = 0.3  # times the usual clear line, below which a lost frame is not searched for
    recalled: int = 3  # latest keyframes, with which a lost frame is matched
    blurred: float = 0.62  # times the median sharpness nearby, below which a frame is left out
    scatters: float = 4.0  # median deviations, by which it must also lie below
    nearby: int = 30  # frames, on either side
    offsets: tuple[float, float] = (2.5, 9.0)  # across a line, whose depths give the sharpness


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


TRACKING, LINKING = TrackingSettings(), LinkSettings()
