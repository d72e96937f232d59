"""Forms other than a plain grid, filled in with a layout's characters; "" leaves a cell empty."""

import cv2
import numpy as np
from samples import character

CELL = 80  # px


def write(page, name, left, top, side, seed, tone=0):
    if name:
        place = page[top : top + side, left : left + side]
        ink = tone + character(name, seed, side, 2) * np.float32(1 - tone / 255)
        np.minimum(place, ink.astype(np.uint8), out=place)


def form(layout, gaps=(0, 0), printed=lambda page, left, top: None, seed=0):
    """Boxes that lie so many px apart. `printed` adds to each, given its corner."""
    rng, (rows, columns), (across, down) = np.random.default_rng(seed), np.shape(layout), gaps
    size = (CELL + down) * rows + 2 * CELL, (CELL + across) * columns + 2 * CELL
    page = np.full(size, 255, np.uint8)
    for (r, c), name in np.ndenumerate(np.array(layout)):
        left, top = CELL + c * (CELL + across), CELL + r * (CELL + down)
        cv2.rectangle(page, (left, top), (left + CELL, top + CELL), 30, 2)
        printed(page, left, top)
        write(page, name, *([left, top] + rng.integers(6, 16, 2)), 58, rng.integers(1 << 30))
    return page


def caption(page, left, top):
    cv2.putText(page, "Ab", (left + 28, top + CELL + 20), 0, 0.55, 0, 2)


def caption_strip(page, left, top):
    cv2.rectangle(page, (left, top + CELL), (left + CELL, top + CELL + 28), 30, 2)
    caption(page, left, top)


def line_to_write_on(page, left, top, inset=0, tone=60):
    cv2.line(page, (left + inset, top + 60), (left + CELL - inset, top + 60), tone, 1)


def guide_cross(page, left, top):
    cv2.line(page, (left, top + CELL // 2), (left + CELL, top + CELL // 2), 180, 1)
    cv2.line(page, (left + CELL // 2, top), (left + CELL // 2, top + CELL), 180, 1)


def unlined(layout, freehand, seed=0, ruled=False):
    """Freehand, each row has a start, a slant and a spacing of its own."""
    rng, (rows, columns) = np.random.default_rng(seed), np.shape(layout)
    page = np.full((110 * rows + 260, 100 * columns + 200), 255, np.uint8)
    if ruled:
        page[130::110] = 170
    for r, row in enumerate(layout):
        left, slope = 60 + freehand * rng.uniform(0, 50), freehand * rng.uniform(0.05, 0.11)
        for name in row:
            top = 80 + 110 * r + slope * left + freehand * rng.normal(0, 3)
            write(page, name, int(left), int(top), rng.integers(50, 62), rng.integers(1 << 30))
            left += 85 + freehand * rng.uniform(-14, 16)
    return page
