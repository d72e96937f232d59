"""Photographs of printed grids and scans of collection sheets: error, empty cells, and time.

Of the photographs, the first ten are the examples, and every second of the rest is left for tuning.
"""

import csv
import tempfile
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

import vision_gm as vg
from pipelines.benchmarks.harness import arguments, print_table, timed

EMPTY, SIDE = "0", 64
SIDEWAYS = ("image1024.jpg", "image1031.jpg")  # Their corners are given for another way up.


def by_corners(photograph: dict[str, str]) -> list[np.ndarray]:
    """The 81 cells, cut without a search, and so with whatever lines they hold."""
    corners = np.array(photograph["corners"].split(), np.float32).reshape(4, 2)
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], np.float32) * 9 * SIDE
    image = cv2.imread(str(path_of(photograph)))[..., ::-1]
    flat = cv2.warpPerspective(image, cv2.getPerspectiveTransform(corners, square), (9 * SIDE,) * 2)
    return [cell.copy() for row in np.split(flat, 9) for cell in np.split(row, 9, axis=1)]


def path_of(photograph: dict[str, str]) -> Path:
    return next((args.data / "sudoku").rglob(photograph["file"]))


def cut(path: Path, shape: tuple[int, int]) -> list[np.ndarray]:
    return [cell for row in vg.cut_sheet(path, shape) for cell in row]


def row(name: str, guesses: np.ndarray, truth: np.ndarray, empty: str) -> list:
    """Both have a row for each sheet."""
    wrong, filled = guesses != truth, truth != empty
    false = 100 * wrong[~filled].mean() if not filled.all() else ""
    return [name, len(truth), np.sum(wrong.mean(1) <= 0.05), 100 * wrong[filled].mean(), false]


def photographs() -> list[list]:
    with (args.data / "sudoku/grids.csv").open() as file:
        every = [each for each in csv.DictReader(file) if each["file"] not in SIDEWAYS]
    examples = [
        (cell, digit)
        for each in every[:10]
        for cell, digit in zip(by_corners(each), each["digits"], strict=True)
        if digit != EMPTY
    ]
    model = vg.GraphMatchingClassifier().fit(*map(list, zip(*examples, strict=True)))
    tests = every[11::2]
    truth = np.array([list(each["digits"]) for each in tests])

    def searched(photograph: dict[str, str]) -> np.ndarray:
        try:
            return model.predict(cut(path_of(photograph), (9, 9)), blank=EMPTY)
        except vg.InputError:
            return np.full(81, "")

    given = np.array([model.predict(by_corners(each), blank=EMPTY) for each in tests])
    return [
        row("sudoku, cut by the given corners", given, truth, EMPTY),
        row("sudoku, grid found", np.array(list(map(searched, tests))), truth, EMPTY),
    ]


def scans() -> list:
    paths, shape = sorted((args.data / "kannada").glob("sheet*.png")), (40, 32)
    digits = np.repeat(np.arange(shape[0]) % 10, shape[1])
    cells = [cell for path in paths[:4] for cell in cut(path, shape)]
    model = vg.GraphMatchingClassifier().fit(cells, np.tile(digits, 4))
    read = [timed(lambda p=path: model.predict(cut(p, shape), blank=-1)) for path in paths[4:]]
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / f"{k}.png" for k in range(len(digits))]
        for file, cell in zip(files, cut(paths[-1], shape), strict=True):
            Image.fromarray(cell).save(file)
        ratio = read[-1][1] / timed(model.predict, files, blank=-1)[1]
    print(f"A sheet takes {ratio:.2f} times as long as its cells as files.")
    return row("Kannada sheets", np.array([r[0] for r in read]), np.tile(digits, (4, 1)), "")


args = arguments(__doc__, "the folder that holds sudoku/ and kannada/")
print_table(
    ["", "sheets", "with 95% right", "characters wrong (%)", "empty cells filled (%)"],
    [*photographs(), scans()],
)
