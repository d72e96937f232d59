"""The tuned numbers with which a character's ink is found, step by step."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ScanSettings:
    """Tones run from 0 to 1 over the image's range."""

    largest_side: int = 400  # px; a larger image is searched for its ink at this size
    same_tone: float = 0.02
    flat_share: float = 0.2  # of the pixels; paper is even if so many have its very tone
    picture_range: float = 0.2  # of the colours, from which an image with clear parts keeps them


@dataclass(frozen=True)
class PaddingSettings:
    """Of the flat bars that make a scan square."""

    least_paper: float = 0.15  # share of the image that differs from the bars
    tolerance: float = 0.03  # tone, within which a bar is flat
    filled: float = 0.85  # share of a column that differs from the bars, if it is of the scan
    least_columns: int = 7
    solid: float = 0.75  # share of the scan's columns that are so filled
    soft_edge: int = 3  # px
    least_tones: int = 17
    opposite: float = 0.97  # tone from the bars', at which the "paper" is really bold ink
    like_paper: tuple[float, float] = (0.3, 0.55)  # a share within a tone: bars were meant as paper


@dataclass(frozen=True)
class PolaritySettings:
    """Whether the ink is lighter or darker than the paper."""

    detail: float = 1 / 12  # of the side: the blur that leaves the paper
    clear_skew: float = 0.4  # of the detail, towards the ink
    inset: float = 1 / 16  # of the side, to a ring within the border
    boxed: float = 0.6  # share of the ring that differs from the border, where that is a box
    least_boxed: int = 16  # px within it
    box_like: float = 0.6  # squareness of what is inside, from which the box is of the character
    least_piece: float = 0.004  # of the image
    weights: tuple[float, ...] = (5.2, 6.0, 0.9, 4.0, 2.1)  # of the signs of light ink
    dark_bias: float = 1.0  # in a close call, dark on light is the commoner


@dataclass(frozen=True)
class PaperSettings:
    plain_quantile: float = 0.2  # of the tones, at which even paper lies
    most_ink: float = 0.35  # share of an image, up to which all else being 0 shows clean paper
    level_paper: tuple[float, float, float] = (0.05, 0.25, 0.01)  # quantiles within such a tone
    widest_stroke: float = 0.3  # of the image's long side, on uneven paper
    grain_quantile: float = 0.3  # of what lies above the paper's floor, which is still paper
    thin_stroke: float = 0.8  # px; the blur after which noise and contrast are measured
    inkiest: float = 0.025  # share of the pixels, from which the ink's colour is taken
    plainest: float = 0.85  # share, from which the paper's variation in colour is
    colour_floor: float = 0.02  # of that variation, added along every colour


@dataclass(frozen=True)
class RulingSettings:
    """Lengths are shares of the image's side, and tones are shares of its darkest mark."""

    least_side: int = 24  # px; in a smaller image every stroke is straight
    least_diagonal_side: int = 48  # px
    searched_side: int = 72  # px, at which a line's tilt is sought
    steepest: float = 0.1  # slope
    most_tilts: int = 10  # that are tried each way
    gaps: float = 0.35  # share of a line that may be missing
    darker: float = 0.8  # quantile of a line's tones that stands for its darker stretches
    straight: float = 0.68  # share of a line at the margin that must show a straight edge
    inside: float = 0.1  # the further share, of one elsewhere
    dash: float = 0.09  # over which dashes are averaged
    least_dashes: int = 6
    dash_tone: float = 2.5  # times that average
    end: float = 0.13  # at both of which a line must show
    end_tone: float = 0.15  # with this share of its tone
    margin: float = 0.22  # within which it need not, being a cell's border
    middle: float = 0.06  # from the centre, within which a diagonal passes
    widest: float = 0.2
    faintest: float = 0.05
    least_share: float = 0.15  # of the lines, from which those of one kind are judged apart
    overshoot: float = 1.3  # times a line's usual tone, up to which it is taken out
    heavy: float = 0.35  # of the ink's tone, from which a line leaves crumbs and cuts strokes
    mark: float = 0.2  # of the ink's tone, at which a crumb ends
    darkest_crumb: float = 1.1  # of the line's tone, if it is most of the ink
    thinner: float = 2.0  # times thinner than the pen, from which a line's remains are no stroke
    crumb: float = 0.6  # share of a mark that lies beside a heavy line, if that left it


@dataclass(frozen=True)
class MarkSettings:
    """Tones are shares of the ink's."""

    grain_floor: float = 2.1  # times the median step between pixels, which is taken off
    most_floor: float = 0.2
    trace: float = 0.1  # tone at which the heaviest mark is sought
    full: float = 0.9  # quantile of its tones that is full strength
    edge: float = 0.24  # of full strength, where a mark ends
    body: float = 0.4  # tone, for a mark's size and shape
    speck: float = 0.47  # of the squared stroke width; a smaller mark is dirt
    minor: float = 0.04  # of the ink; a smaller mark is dirt if it lies beyond `reach`
    reach: float = 0.35  # of the character's size
    small: float = 0.01  # of the ink
    many_marks: tuple[int, int] = (12, 2)  # small ones, in all and far off; more are noise
    above_noise: float = 1.5  # times the larger of those, from which a mark is a dot
    touching: float = 0.2  # tone at the image's edge
    bar: float = 0.75  # of the ink's extent, from which a straight mark may be a bit of grid
    bar_width: float = 0.15  # of its length
    bar_tone: float = 0.3
    pen_tone: float = 0.7  # quantile of a stroke's tones
    level: float = 0.1  # slope, up to which an edge is level or upright


@dataclass(frozen=True)
class BlankSettings:
    """Contrasts are shares of the paper's brightness, and noise is that of the paper."""

    empty_noises: float = 7.0  # below which paper of little contrast is plainly empty
    least_noises: float = 6.0  # below which a mark is taken for grain
    sure_noises: float = 12.0  # below which it must also look like some class
    empty_contrast: float = 0.015
    least_contrast: float = 0.04
    sure_contrast: float = 0.08
    strong_contrast: float = 0.25  # a mark of this much is one, however rough the paper
    roughest: float = 0.03  # noise of any paper; rougher images, such as rubbings, are not judged
    white_noise: float = 5.0  # standard errors, within which neighbours are unrelated
    least_white: int = 400  # pixels in which that can be told
    speck: float = 0.12  # of the image's side; a lone mark that is smaller may be dirt
    largest_speck: int = 16  # px
    empty_beside_lines: float = 0.1  # of their tone
    sure_beside_lines: float = 0.4
    streaks: float = 0.5  # squareness, from which marks may be what is left of lines
    darkest_streak: float = 3.0  # times their tone
    inner_ink: float = 0.3  # share that is enclosed, below which marks come in from the edge
    tight: float = 0.8  # share of both sides that a tight crop's ink spans
    rim: float = 1 / 8  # of the ink's size, within which a line frames it
    darkest_rule: float = 0.6
    ruled: int = 3  # lines side by side, from which paper is ruled


@dataclass(frozen=True)
class PenaltySettings:
    """The evidence that a part is no stroke. About 1 is sure, and below 0 it is likelier one."""

    fainter: float = 1.39  # ratios to the writing's pen, at which a line's evidence is 1
    thinner: float = 2.56
    across: float = 0.45  # that is taken off for a line across the middle
    at_margin: float = -0.8  # for one at the margin, which is usually a box
    cropped: float = 1.0  # instead, where the rest reaches the edge too
    squared: float = 0.9  # or is as straight as the lines
    squareness: tuple[float, float] = (-0.45, -0.05)  # against theirs, where that sets in
    corners: float = 4.0  # times the pen's share of the side: what bold strokes lose of it
    alone: float = 0.5  # for lines with no clear writing beside them; against, on even paper

    at_edge: float = -0.3  # for what comes in from the edge, and then further:
    thick: float = 2.0  # if it is far wider than the pen, as a thumb is
    thicker: tuple[float, float] = (2.2, 2.9)  # ratios between which that sets in
    least_length: float = 8.0  # of the writing, in its widths, if it is to show the pen
    dirty: float = 1.3  # if it lies aside, on uneven or ruled paper
    bulk: float = 0.7  # is taken off, if it is a large share of the ink:
    large: tuple[float, float] = (0.25, 0.7)  # in the middle, and aside
    aside: float = 0.1  # share of a mark in the image's middle, below which it lies aside
    central: float = 0.3  # and above which it may be the character

    most: float = 2.0  # evidence, of one part
    dropped: float = 1.0  # behind the best, from which a partial reading is not kept


@dataclass(frozen=True)
class InkSettings:
    side: int = 64  # px; the long side of the ink's box in the result
    margin: int = 4  # px around that box
    same: float = 0.04  # share of their ink by which two readings may differ and be one
    same_tone: float = 0.3  # of the ink's, at which they are compared
    evening: int = 5  # px of the result, within which a stroke is brought to its darkest tone
    photograph_evening: int = 2  # whose ink varies more quickly
    faintest: float = 0.35  # of full strength, down to which that is done
    full: tuple[float, float] = (0.25, 0.95)  # above this tone, this quantile is full strength
    sharpening: float = 0.7  # share of a blur that is taken from a photograph's ink
    sharpening_sigma: float = 5.0  # px of the result
    edge_sigma: float = 0.7  # px, at which the width of its edges is measured
    steep: float = 0.98  # quantile of its slopes that is an edge's
    blurred: tuple[float, float] = (3.5, 5.5)  # px across an edge, between which that sets in
    surroundings: float = 2.5  # times the long side of its box, within which the grey scan is kept


SCAN, PADDING, POLARITY = ScanSettings(), PaddingSettings(), PolaritySettings()
PAPER, RULING, MARKS = PaperSettings(), RulingSettings(), MarkSettings()
BLANK, PENALTY, INK = BlankSettings(), PenaltySettings(), InkSettings()
