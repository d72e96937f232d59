"""The samples of characters and of sheets, through the public classifier."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import cv2
import numpy as np

import vision_gm as vg
from pipelines.benchmarks.characters import sets, sheets
from pipelines.check.results import Outcome, Result, Results, right_if
from pipelines.check.sample import Jobs, Sample

MOST_TESTS = 400  # images of a trial
MISCUT = 0.25  # share of a sheet's characters that are wrong, from which it was cut wrongly
FORMS = {
    "boxes.jpg": (10, 8),
    "guide-lines.jpg": (9, 12),
    "pencil.jpg": (9, 9),
    "markers.jpg": (21, 14),
    "no-lines.png": (50, 100),
}
# Wrong shapes that a check of the grid is there for.
HARD_SHAPES = (
    ("image1080.jpg", (10, 9)),
    ("image1067.jpg", (9, 18)),
    ("image1067.jpg", (8, 9)),
    ("image136.jpg", (1, 9)),
    ("image87.jpg", (8, 9)),
)
# The rows and columns of a form that hold digits, and those.
FORM_DIGITS = {
    "boxes.jpg": (np.s_[52:62], "0123456789"),
    "guide-lines.jpg": (np.s_[72:82], "1234567890"),
    "no-lines.png": (np.s_[::50], "".join(str(digit) * 10 for digit in range(10))),
    "pencil.jpg": (
        np.s_[:],
        "629745138531896724478321695917682453865439217342517986286173549153964872794258361",
    ),
}


def classified(name: str, trial: sets.Trial) -> Results:
    """A real character that is called blank counts as raised, as it is without `blank`."""
    train, labels, test, truth = trial
    chosen = range(0, len(test), -(-len(test) // MOST_TESTS))
    try:
        model = vg.GraphMatchingClassifier(n_jobs=1).fit(train, labels.astype(str))
    except vg.InputError:
        return {f"{name}{k}": Result(Outcome.RAISED) for k in chosen}
    guesses = model.predict([test[k] for k in chosen], blank="")
    return {
        f"{name}{k}": right_if(guess == str(truth[k])) if guess else Result(Outcome.RAISED)
        for k, guess in zip(chosen, guesses, strict=True)
    }


def trials(protocol: Callable[[Path], list[sets.Trial]], data: Path) -> Jobs:
    return {f"{k}": partial(classified, f"{k}-", trial) for k, trial in enumerate(protocol(data))}


def tuning_half(folder: str, data: Path) -> list[sets.Trial]:
    """The check guides changes, so it leaves the held-out test images alone."""
    train, labels, test, truth = sets.arabic(data / folder)[0]
    return [(train, labels, test[::2], truth[::2])]


def within_examples(name: str, classes: int | None, each: int, data: Path) -> list[sets.Trial]:
    """Likewise: a fifth of an experiment's examples, against the rest."""
    trial = sets.first_classes(sets.EXPERIMENTS[name].trials(data)[0], classes)
    images, labels, *_ = sets.first_of_each(trial, each)
    return sets.folds(images, labels)[:2]


def from_ruled_paper(data: Path) -> list[sets.Trial]:
    """The letters the other way round, so that `fit` meets lines and faint ink."""
    train, labels, test, truth = tuning_half("letters", data)[0]
    return [(test, truth, train[::2], labels[::2])]


def cipher(data: Path) -> list[sets.Trial]:
    return sets.cipher(data / "ciphers/copiale", first_test=2)


def in_boxes(data: Path) -> list[sets.Trial]:
    """The numerals as dark ink on white, each in a printed box that is drawn here."""
    train, labels, test, truth = sets.numerals(data / "chinese-numerals")[0]
    boxed = []
    for path in test[::4]:
        image = cv2.resize(cv2.imread(path, 0), (128, 128), interpolation=cv2.INTER_CUBIC)
        paper = 255 - cv2.normalize(image, None, 0, 255, cv2.NORM_MINMAX)
        boxed.append(cv2.rectangle(paper, (5, 7), (120, 122), 50, 2))
    return [(train, labels, boxed, truth[::4])]


def experiment(name: str) -> Sample:
    chosen = sets.EXPERIMENTS[name]
    return characters(name, chosen.folder, chosen.trials)


def characters(name: str, folder: str, protocol: Callable) -> Sample:
    return Sample(f"characters.{name}", (folder,), partial(trials, protocol), sigmas=2)


@cache
def reader(data: Path, script: str) -> vg.GraphMatchingClassifier:
    """Fitted once in each worker."""
    if script == "printed":
        return sheets.printed_digits(data)
    if script == "kannada":
        return sheets.kannada_digits(sheets.scans(data)[:1])
    return vg.GraphMatchingClassifier().fit(*sets.mnist(data / "mnist", 60)[0][:2])


def read(
    data: Path, script: str, path: Path, shape: tuple[int, int], where: slice, truth: np.ndarray
) -> Result:
    """The error is the share of those cells that are read wrongly."""
    try:
        cells = sheets.cut(path, shape)[where]
    except vg.InputError:
        return Result(Outcome.MISSED)
    if not len(truth):
        return Result(Outcome.RIGHT)
    wrong = reader(data, script).predict(cells, blank=sheets.EMPTY) != truth
    miscut = wrong[truth != sheets.EMPTY].mean() > MISCUT
    return Result(Outcome.WRONG if miscut else Outcome.RIGHT, wrong.mean())


def sudoku(data: Path) -> Jobs:
    return {
        p.path.stem: partial(read, data, "printed", p.path, (9, 9), np.s_[:], p.digits)
        for p in sheets.puzzles(data)[sheets.EXAMPLE_PUZZLES :: 2]
    }


def kannada(data: Path) -> Jobs:
    some = np.s_[::7]
    return {
        path.stem: partial(
            read, data, "kannada", path, sheets.SCAN_SHAPE, some, sheets.SCAN_DIGITS[some]
        )
        for path in sheets.scans(data)[1:4]
    }


def forms(data: Path) -> Jobs:
    jobs: Jobs = {}
    for name, shape in FORMS.items():
        where, digits = FORM_DIGITS.get(name, (np.s_[:], ""))
        truth = np.array(list(digits))
        jobs[name] = partial(read, data, "written", data / "forms" / name, shape, where, truth)
    return jobs


def wrong_shapes(data: Path) -> Jobs:
    def is_refused(path: Path, shape: tuple[int, int]) -> Result:
        try:
            vg.cut_sheet(path, shape)
        except vg.InputError:
            return Result(Outcome.RIGHT)
        return Result(Outcome.WRONG)

    cases = [(p.path, shape) for p in sheets.puzzles(data)[::8] for shape in ((9, 8), (10, 9))]
    cases += [(data / "sudoku" / name, shape) for name, shape in HARD_SHAPES]
    return {
        f"{path.stem} as {rows}x{columns}": partial(is_refused, path, (rows, columns))
        for path, (rows, columns) in cases
    }


SAMPLES = (
    characters("letters", "letters", partial(tuning_half, "letters")),
    characters("ruled", "letters", from_ruled_paper),
    characters("dig", "kannada", partial(tuning_half, "kannada")),
    characters("copiale", "ciphers/copiale", cipher),
    characters("arabic", "arabic", partial(within_examples, "arabic", None, 40)),
    characters("oracle", "oracle", partial(within_examples, "oracle", None, 80)),
    characters("papyri", "papyri", partial(within_examples, "papyri", 12, 40)),
    characters("kanji", "kuzushiji", partial(within_examples, "kanji", 60, 15)),
    characters("kmnist", "kuzushiji", partial(within_examples, "kmnist", None, 50)),
    characters("boxes", "chinese-numerals", in_boxes),
    *map(experiment, ("numerals", "mnist-4", "omniglot-1", "omniglot-11")),
    Sample("sheets.sudoku", ("sudoku",), sudoku, tolerance=0.04),
    Sample("sheets.kannada", ("kannada",), kannada, tolerance=0.02),
    Sample("sheets.forms", ("forms", "mnist"), forms, tolerance=0.1),
    Sample("sheets.shapes", ("sudoku",), wrong_shapes),
)
