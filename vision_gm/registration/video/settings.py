"""The tuned numbers of following a recording. Lengths are pixels of its canvas."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SurveySettings:
    """What is decided once, from a sample of the frames."""

    frames: int = 12  # in the sample, at least
    early_frames: tuple[int, ...] = (2, 8, 32)  # that are in it too, and overlap in any drift
    channel_level: int = 4  # at which channels are traced, to compare them
    longest_side: int = 800  # of the canvas; larger frames are shrunk by a whole factor
    cells: int = 20  # along that side, in each of which the motion is measured
    rim: int = 3  # of the field of view, that is left out
    lighting: float = 12.0  # sigma of the blur that finds the background
    floor: float = 0.2  # of the mean brightness, added to the background before dividing by it
    clearer: float = 1.5  # times green's clear line, from which another colour is used


@dataclass(frozen=True)
class MarkSettings:
    """Marks that are fixed to the camera."""

    grain: float = 1.0  # sigma of the blur that takes out noise
    window: float = 2.0  # and of that over which variances are pooled
    still: float = 1.0  # within which an edge stays, to be a candidate
    least_area: float = 0.001  # share of the canvas that candidates must cover, to matter
    pairs: int = 5  # of frames, that are aligned without them
    least_motion: float = 0.4  # of the rest, without which nothing can be told from it
    steadier: float = 2.5  # times the variance that a mark has once the frames are aligned
    margin: int = 3  # around a mark


@dataclass(frozen=True)
class GreySettings:
    """Following by grey values."""

    levels: int = 4  # of the pyramid, each an octave
    band: tuple[float, float] = (0.7, 1.6)  # sigmas of the two blurs whose difference is a level
    search_level: int = 2  # at which the shift is sought
    reach: float = 0.3  # of the canvas, as far as it is sought
    settled: float = 0.25  # of a level's pixel; after a smaller step, a finer level is added
    most_steps: int = 3  # at one level
    least_odds: float = 6.0  # log odds, from which frames show a kind of motion
    least_likeness: float = 6.5  # in standard errors, from which a frame follows


@dataclass(frozen=True)
class VerdictSettings:
    """Whether a frame shows its keyframe's vessels."""

    levels: tuple[int, ...] = (1, 4)  # at which an average may be traced
    plain_polarity: float = 0.5  # share of its lines that are clear, from which it has its own
    offsets: tuple[float, float] = (2.5, 7.0)  # working px across a line, where depths are taken
    piece: int = 24  # working px of line, whose points share their noise
    least_pieces: int = 8
    least_evidence: float = 5.0  # standard errors, by which the lines must show
    least_depth: float = 0.25  # of their depth in the average
    faint_part: float = 0.5  # of the whole frame's likeness, below which a part may be torn
    parts_tried: int = 2  # of those, the faintest
    tear_height: float = 7.0  # standard deviations, of the peak at which such a part fits
    tear: float = 4.0  # by which that peak must lie off


@dataclass(frozen=True)
class TrackingSettings:
    drift: float = 0.28  # of the canvas, from which a frame founds the next keyframe
    recalled: int = 3  # latest keyframes, that a lost frame is tried with
    refresh: int = 8  # members, after which the average that they follow is made anew


SURVEY, MARKS, GREY = SurveySettings(), MarkSettings(), GreySettings()
VERDICT, TRACKING = VerdictSettings(), TrackingSettings()
