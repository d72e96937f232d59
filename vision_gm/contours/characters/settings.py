"""The tuned numbers with which a character's ink is found."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PaperSettings:
    largest_side: int = 400  # px; a larger image is searched for its ink at this size
    polarity_weights: tuple[float, ...] = (5.2, 6.0, 0.9, 4.0, 2.1)  # of the signs of light ink
    dark_bias: float = 1.0  # in a close call, dark on light is the commoner
    flat_share: float = 0.2  # of the pixels; paper is even if so many have its very tone
    widest_stroke: float = 0.3  # of the image's long side, on uneven paper
    inkiest: float = 0.025  # share of the pixels, from which the ink's colour is taken
    plainest: float = 0.85  # share, from which the paper's variation in colour is
    colour_floor: float = 0.02  # of that variation, added along every colour


@dataclass(frozen=True)
class RulingSettings:
    """Lengths are shares of the image's side, and tones are shares of its darkest mark."""

    least_side: int = 24  # px; in a smaller image every stroke is straight
    searched_side: int = 72  # px, at which a line's tilt is sought
    steepest: float = 0.1  # slope
    gaps: float = 0.35  # share of a line that may be missing
    straight: float = 0.68  # share of a line at the margin that must show a straight edge
    inside: float = 0.1  # the further share, of one elsewhere
    dash: float = 0.09  # over which dashes are averaged
    least_dashes: int = 6
    end: float = 0.13  # at both of which a line must show
    margin: float = 0.22  # within which it need not, being a cell's border
    widest: float = 0.2
    faintest: float = 0.05
    overshoot: float = 1.3  # times a line's usual tone, up to which it is taken out
    heavy: float = 0.35  # of the ink's tone, from which a line leaves crumbs and cuts strokes


@dataclass(frozen=True)
class MarkSettings:
    edge: float = 0.3  # of full strength, where a mark ends
    speck: float = 0.3  # of the squared stroke width; a smaller mark is dirt
    minor: float = 0.04  # of the ink; a smaller mark is dirt if it lies beyond `reach`
    reach: float = 0.35  # of the character's size
    many_marks: int = 12  # small ones; more are noise and not dots
    bar: float = 0.75  # of the ink's extent, from which a straight mark may be a bit of grid


@dataclass(frozen=True)
class BlankSettings:
    """Contrasts are shares of the paper's brightness, and noise is that of the paper."""

    least_noises: float = 6.0  # that ink must exceed
    sure_noises: float = 12.0  # below which it must also look like some class
    least_contrast: float = 0.04
    sure_contrast: float = 0.08
    strong_contrast: float = 0.25  # a mark of this much is one, however rough the paper
    roughest: float = 0.03  # noise of any paper; rougher images, such as rubbings, are not judged
    speck: float = 0.12  # of the image's side; a lone mark that is smaller may be dirt
    least_beside: float = 0.1
    sure_beside_lines: float = 0.4  # of their tone


@dataclass(frozen=True)
class InkSettings:
    side: int = 64  # px; the long side of the ink's box in the result
    margin: int = 4  # px around that box
    faintest: float = 0.35  # of the darkest ink; strokes down to this are brought to full strength
    sharpening: float = 0.7  # share of a blur that is taken from a photograph's ink
    sharpening_sigma: float = 5.0  # px of the result
    blurred: tuple[float, float] = (3.5, 5.5)  # px across an edge, between which that sets in
    same: float = 0.04  # share of their ink by which two readings may differ and be one
    like_width: float = 1.6  # ratios within which two marks are of one pen
    pen_share: float = 0.7  # of the writing's width, from which a line across it may be a stroke
    like_tone: float = 1.18
    squared: float = 0.35  # share of upright and level edges, from which writing is like print


PAPER, RULING, MARKS = PaperSettings(), RulingSettings(), MarkSettings()
BLANK, INK = BlankSettings(), InkSettings()
