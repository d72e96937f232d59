"""The tuned numbers of following a recording. Lengths are pixels of its canvas."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SurveySettings:
    """What is decided once, from a sample of the frames."""

    frames: int = 16  # in the sample, at least
    early_frames: tuple[int, ...] = (2, 8, 32)  # that are in it too, and overlap in any drift
    channel_level: int = 4  # at which channels are traced, to compare them
    longest_side: int = 800  # of the canvas; larger frames are shrunk by a whole factor
    cells: int = 20  # along that side, in each of which the motion is measured
    rim: int = 3  # of the field of view, that is left out
    lighting: float = 12.0  # sigma of the blur that finds the background
    floor: float = 0.2  # of the mean brightness, added to the background before dividing by it
    clearer: float = 1.5  # times green's clear line, from which another colour is used


@dataclass(frozen=True)
class PatternSettings:
    """Finding what is fixed to the camera."""

    band: tuple[float, float] = (1.2, 5.0)  # sigmas of the blurs whose difference is correlated
    same_start: float = 1.0  # px of the smaller copy, within which two guesses count as one
    least_height: float = 5.5  # standard deviations, of a peak of correlation
    least_frames: int = 4  # with such a peak
    least_motion: float = 12.0  # times the peaks' height, since their places err by its inverse
    window: float = 6.0  # sigma, over which the patterns of two halves of the frames are compared
    agreement: float = 0.6  # from which it counts in full
    ridge: float = 0.1  # keeps noise out of the pattern, where the shifts say little
    opaque: float = 3.0  # times a frame's own contrast, from which it is masked and not subtracted
    margin: int = 2  # around that


@dataclass(frozen=True)
class GreySettings:
    """Following by grey values."""

    levels: int = 4  # of the pyramid, each an octave
    band: tuple[float, float] = (0.7, 1.6)  # sigmas of the two blurs whose difference is a level
    search_level: int = 2  # at which the shift is sought
    reach: float = 0.5  # of the canvas, as far as it is sought
    settled: tuple[float, ...] = (0.25, 0.5, 2.5)  # for each level, the step at which it ends
    most_steps: int = 3  # at one level
    least_odds: float = 12.0  # log odds, from which frames show a kind of motion
    least_likeness: float = 6.5  # in standard errors; strangers can reach 11, so vessels must agree


@dataclass(frozen=True)
class VerdictSettings:
    """Whether a frame shows its keyframe's vessels."""

    levels: tuple[int, ...] = (1, 4)  # at which an average may be traced
    plain_polarity: float = 0.5  # share of its lines that are clear, from which it has its own
    offsets: tuple[float, float] = (2.5, 7.0)  # working px across a line, where depths are taken
    piece: int = 24  # working px of line, whose points share their noise
    least_clear: int = 1000  # working px of clear line, from which no other is read
    least_pieces: int = 8
    least_evidence: float = 5.0  # standard errors, by which the lines must show
    least_share: float = 0.4  # of their usual depth
    few_members: int = 6  # below which one of them may rule its half
    part_pieces: int = 4  # from which a part of the frame is judged
    faint_part: float = 0.45  # of the best part's depth, below which a part is missed
    part_errors: float = 2.5  # standard errors, by which each of the two may be off
    most_strain: float = 0.15  # px for each px, of bending; more is a tear that was smoothed over


@dataclass(frozen=True)
class TrackingSettings:
    # The likeness from which a frame joins an average. The second is for very noisy recordings.
    likenesses: tuple[float, ...] = (12.0, 6.5)
    plain: float = 40.0  # likeness, from which the first pass does without the finest band
    drift: float = 0.28  # of the canvas, from which a frame founds the next keyframe
    recalled: int = 3  # latest keyframes, that a lost frame is tried with
    refresh: int = 8  # members, after which the average that they follow is made anew


SURVEY, PATTERN, GREY = SurveySettings(), PatternSettings(), GreySettings()
VERDICT, TRACKING = VerdictSettings(), TrackingSettings()
