"""Photographs of printed grids and scans of collection sheets: error, empty cells, and time.

Of the photographs, the first ten are the examples, and every second of the rest is left for tuning.
"""

import csv
import tempfile
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from PIL import Image

import vision_gm as vg
from pipelines.benchmarks.harness import Run, listed, percent, rounded, timed

EMPTY, SIDE, EXAMPLE_PUZZLES = ".", 64, 10
SCAN_SHAPE = (40, 32)
SCAN_DIGITS = np.repeat(np.arange(40) % 10, 32).astype(str)
SIDEWAYS = ("image1024.jpg", "image1031.jpg")  # Their corners are given for another way up.


class Puzzle(NamedTuple):
    path: Path
    corners: np.ndarray  # clockwise from the top left
    digits: np.ndarray


def puzzles(data: Path) -> list[Puzzle]:
    rows = csv.DictReader((data / "sudoku/grids.csv").read_text().splitlines())
    return [
        Puzzle(
            data / "sudoku" / row["file"],
            np.array(row["corners"].split(), np.float32).reshape(4, 2),
            np.array(list(row["digits"].replace("0", EMPTY))),
        )
        for row in rows
        if row["file"] in listed("sudoku") and row["file"] not in SIDEWAYS
    ]


def by_corners(puzzle: Puzzle) -> list[np.ndarray]:
    """The 81 cells, cut without a search, and so with whatever lines they hold."""
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], np.float32) * 9 * SIDE
    matrix = cv2.getPerspectiveTransform(puzzle.corners, square)
    flat = cv2.warpPerspective(cv2.imread(puzzle.path)[..., ::-1], matrix, (9 * SIDE,) * 2)
    return [cell.copy() for row in np.split(flat, 9) for cell in np.split(row, 9, axis=1)]


def cut(path: Path, shape: tuple[int, int]) -> list[np.ndarray]:
    return [cell for row in vg.cut_sheet(path, shape) for cell in row]


def printed_digits(data: Path) -> vg.GraphMatchingClassifier:
    examples = puzzles(data)[:EXAMPLE_PUZZLES]
    cells = np.concatenate([by_corners(puzzle) for puzzle in examples])
    digits = np.concatenate([puzzle.digits for puzzle in examples])
    return vg.GraphMatchingClassifier().fit(cells[digits != EMPTY], digits[digits != EMPTY])


def scans(data: Path) -> list[Path]:
    return sorted((data / "kannada").glob("sheet*.png"))


def kannada_digits(examples: list[Path]) -> vg.GraphMatchingClassifier:
    cells = [cell for path in examples for cell in cut(path, SCAN_SHAPE)]
    return vg.GraphMatchingClassifier().fit(cells, np.tile(SCAN_DIGITS, len(examples)))


def row(run: Run, name: str, guesses: list, truth: list) -> list:
    """Both have a row for each sheet."""
    wrong, filled = np.not_equal(guesses, truth), np.not_equal(truth, EMPTY)
    run.figure(name, error := percent(wrong[filled].mean()))
    false = "" if filled.all() else percent(wrong[~filled].mean())
    return [name, len(truth), np.sum(wrong.mean(axis=1) <= 0.05), error, false]


def sudoku_rows(run: Run) -> list[list]:
    model, tests = printed_digits(run.data), puzzles(run.data)[EXAMPLE_PUZZLES + 1 :: 2]

    def searched(puzzle: Puzzle) -> np.ndarray:
        try:
            return model.predict(cut(puzzle.path, (9, 9)), blank=EMPTY)
        except vg.InputError:
            return np.full(81, "")

    given = [model.predict(by_corners(puzzle), blank=EMPTY) for puzzle in tests]
    truth = [puzzle.digits for puzzle in tests]
    return [
        row(run, "Sudoku, cut by the given corners", given, truth),
        row(run, "Sudoku, with the grid found", list(map(searched, tests)), truth),
    ]


def kannada_row(run: Run) -> list:
    model, tests = kannada_digits(scans(run.data)[:4]), scans(run.data)[4:]
    read = [timed(lambda p=path: model.predict(cut(p, SCAN_SHAPE), blank="")) for path in tests]
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / f"{k}.png" for k in range(len(SCAN_DIGITS))]
        for file, cell in zip(files, cut(tests[-1], SCAN_SHAPE), strict=True):
            Image.fromarray(cell).save(file)
        as_files = timed(model.predict, files, blank="")[1]
    run.figure("a sheet against its cells", rounded(read[-1][1] / as_files))
    name = "Kannada sheets of 1,280 cells"
    return row(run, name, [guesses for guesses, _ in read], [SCAN_DIGITS] * len(tests))


def measure(run: Run) -> None:
    columns = ["With 95% of the cells right", "Characters wrong", "Empty cells given one"]
    run.table("sheets", ["", "Sheets", *columns], [*sudoku_rows(run), kannada_row(run)])
