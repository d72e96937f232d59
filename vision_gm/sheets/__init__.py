"""Cutting a scan or a photograph of a form into an image of each cell.

cut_sheet.py      `cut_sheet`, which tries each kind of sheet in turn
page_view.py      straightening the page, and finding its horizontal and vertical lines
grid.py           finding a grid of the given shape, and following its lines
grid_checks.py    refusing a grid that is not really there, or is part of a larger one
guide_lines.py    telling lines to write on from lines that divide the cells further
boxes.py          finding separate boxes by their outlines
unlined_rows.py   finding rows of characters on a page without lines
unlined_ink.py    telling the writing on such a page from shadows and show-through
long_lines.py     finding folds and rules, which are too long to be strokes
cells.py          cutting out the cells, each with its own strokes alone
line_removal.py   erasing the cells' printed sides and guide lines
show_through.py   finding the blank cells that hold only grain, or ink from the back of the page
"""
