"""The tuned numbers with which a sheet is cut."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SheetSettings:
    """Pixels are those of a view in which a grid that fills it has cells of `pitch`."""

    pitch: int = 56  # px
    zooms: tuple[float, ...] = (1.0, 1.8)  # of that view; the second is for a grid that is small
    most_pixels: float = 8e6
    widest: int = 13  # px of a line
    length: int = 27  # px for which a line must run straight
    faintest: float = 0.012  # contrast of a line
    smallest: float = 0.25  # share of `pitch` that a cell may have
    slack: int = 7  # px across a line, within which it counts as found
    size_bonus: float = 0.5  # for a grid that fills the page, against a clear line's 1
    unevenness: float = 0.18  # of a cell, by which a line may lie off its even place
    curl: float = 0.3  # of a cell, by which it may bend away from there
    stiffness: float = 0.06  # price of each px that it bends, in px of clear line
    visible: float = 0.2  # strength, from which a line shows
    unbroken: float = 0.85  # share of a cell's side along which it must
    drawn: float = 0.75  # share of the cells' sides that must show
    each_drawn: float = 0.4  # the same, of every single line, row and column
    further: float = 0.7  # share from which lines between or beyond them make another grid
    largest_cell: int = 128  # px of a cell's image
    overrun: float = 0.45  # of a cell, by which a stroke is followed into the next
    shared: float = 0.33  # share of a mark in a second cell, from which it is two characters
    padding: float = 0.12  # of a cell: paper around it, so that no stroke runs from edge to edge
    show_through: float = 0.15  # of the sheet's usual ink
    speck: float = 0.07  # of a cell; a mark that is smaller and alone is dirt


SHEETS = SheetSettings()
