"""The tuned numbers with which a sheet is cut."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GridSettings:
    """Pixels are those of a view in which a grid that fills it has cells of `pitch`."""

    pitch: int = 56  # px
    zooms: tuple[float, ...] = (1.0, 1.8)  # of that view; the second is for a grid that is small
    longest_side: int = 6000
    most_pixels: float = 8e6
    widest: int = 13  # px of a line
    length: int = 27  # px for which a line must run straight
    faintest: float = 0.012  # contrast of a line
    smallest: float = 0.25  # share of `pitch` that a cell may have
    slack: int = 7  # px across a line, within which it counts as found
    most_pitches: int = 150  # that are all tried; of more, only so many:
    periodic_pitches: int = 30
    size_bonus: float = 0.5  # for a grid that fills the page, against a clear line's 1
    unevenness: float = 0.18  # of a cell, by which a line may lie off its even place
    curl: float = 0.3  # of a cell, by which it may bend away from there
    stiffness: float = 0.06  # price of each px that it bends, in px of clear line
    astray: float = 0.1  # of a cell off the others' even run, from which it is sought again


@dataclass(frozen=True)
class CheckSettings:
    """Places are shares of a cell."""

    samples: int = 40  # along a cell's side
    at_crossing: int = 2  # of those at either end, which the crossing line darkens
    visible: float = 0.2  # strength, from which a line shows
    unbroken: float = 0.85  # share of a cell's side along which it must
    drawn: float = 0.75  # share of the cells' sides that must show
    each_drawn: float = 0.4  # the same, of every single line, row and column
    dash: float = 2.0  # px of blur along a line
    gaps: float = 0.15  # share of a side whose tones, against its darkest, tell how steady it is
    solid: float = 0.5  # the usual steadiness, below which the grid is dashed
    steady: float = 0.35  # of the grid's usual steadiness, below which a line is made of strokes
    uneven: float = 0.4  # by which a row's height may differ from the usual
    onward: float = 0.7  # beyond the last line, from which another may lie
    further: float = 0.7  # share from which lines beyond the last make a larger grid
    inner: float = 0.2  # from a cell's side, beyond which a line is within it
    even_division: float = 0.06  # from a half, a third and so on
    most_guides: tuple[int, int] = (3, 1)  # level and upright lines to write on
    fainter: float = 0.75  # than the sides, which such a line must be if it parts a cell evenly
    ink: float = 0.35  # of the darkest, from which a mark counts
    reach: float = 0.09  # on both sides of a line, to which a stroke that crosses it must run
    crossed: float = 0.4  # share of the written cells whose strokes cross a line to write on
    caption: float = 0.4  # the most that a caption's strip takes
    captioned: float = 0.7  # share of the cells that have one


@dataclass(frozen=True)
class BoxSettings:
    side: int = 2000  # px of the view in which boxes are sought, at most
    most_zoom: float = 1.5
    visible: float = 0.3  # strength, from which a line is a box's side
    widening: int = 2  # px each way, which closes its corners
    faintest: tuple[float, float] = (0.04, 0.2)  # contrast of a side; and against the darkest ink
    filled: float = 0.2  # by which its area may differ from its rectangle's
    alike: float = 0.15  # by which the sides of two boxes of one form may differ
    sizes: int = 4  # that are tried
    apart: float = 0.28  # boxes, between the centres of two rows or columns, at least
    reach: float = 2.4  # boxes, from one centre to the next
    gap: int = 6  # px between separate boxes, at least
    least_area: float = 0.04  # of the view, that a form's boxes cover
    rival: float = 0.4  # of what the largest set of boxes covers, from which another counts
    present: float = 0.6  # share of the places that must have a box


@dataclass(frozen=True)
class RowSettings:
    """Lengths are in the size of a usual character."""

    side: int = 2400  # px of the view, at most
    ink: float = 0.55  # of Otsu's threshold, down to which a mark that reaches it is followed
    least_contrast: float = 0.08  # of the paper's brightness
    rule: float = 2.5  # times the room for a character, from which a straight mark is printed
    largest: float = 3.5  # beyond which a mark is the page's edge, or a picture
    widest_stroke: float = 0.5  # of that room
    edge: float = 0.25  # of the paper's brightness: the step at which the page ends
    desk: float = 0.6  # of that brightness, below which a region is no part of the page
    speck: float = 0.25  # below which a mark is no character on its own
    steepest: int = 30  # degrees
    blur: float = 0.35  # across a row, which joins the parts of a character
    faintest_row: float = 0.12  # of the usual density of ink
    same_row: float = 0.6  # by which the heights of two parts of a row may differ
    tallest: float = 2.3
    close: float = 0.55  # of the usual step along a row, within which two marks may be one
    gaps: tuple[float, float] = (0.15, 0.45)  # within a character: surely, and at most
    wider: float = 1.25  # than any other in its row, that a character of several marks may be
    widest: float = 1.7  # times the usual height, at most
    aligned: float = 0.3  # of that step, within which a character is in a column
    cell: float = 1.6


@dataclass(frozen=True)
class CellSettings:
    """Lengths are shares of a cell."""

    largest: int = 128  # px of a cell's image
    least: int = 8  # px
    overrun: float = 0.45  # by which a stroke is followed into the next
    shared: float = 0.33  # share of a mark in a second cell, from which it is two characters
    padding: float = 0.12  # paper around a cell, so that no stroke runs from edge to edge
    mark: float = 0.35  # of the ink's tone, at which a mark ends
    least_mark: float = 8.0  # grey levels
    show_through: float = 0.15  # of the sheet's usual ink, below which a mark must be pencil:
    pencil_noises: float = 12.0  # clear of the grain,
    pencil_sharpness: float = 0.8  # and nearly as sharp as that ink
    detail: float = 0.04  # the blur against which sharpness is measured
    speck: float = 0.07  # a mark that is smaller and alone is dirt
    line_quantiles: tuple[float, float] = (0.4, 0.8)  # along a row: of print, and of its fringe
    erased: float = 0.7  # share of a pixel's ink that is left, below which it is painted out
    twin: float = 0.55  # of a line's tone, from which one beside it is the next box's side
    beside_line: float = 0.15  # of its tone, at which it ends
    least_cells: int = 6  # among which a line to write on can be told from the writing
    printed: float = 0.85  # share of the cells that show it
    guide: tuple[float, float] = (0.5, 0.85)  # its least length, if level and if upright
    faintest_guide: float = 4.0  # grey levels
    bare_guide: float = 0.35  # quantile of the tones along it, at which no stroke lies on it
    over_guide: float = 1.6  # times its tone, from which a mark along it is a stroke


GRID, CHECK, BOXES = GridSettings(), CheckSettings(), BoxSettings()
ROWS, CELLS = RowSettings(), CellSettings()
