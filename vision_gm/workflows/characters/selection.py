"""The characters that a command works on: which files, classes and how many of each."""

import unicodedata
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vision_gm.checks import as_count
from vision_gm.classification.model import examples_of
from vision_gm.classification.neighbours.packed import PackedCharacters
from vision_gm.classification.neighbours.reading import Readings, note_doubtful, read_characters
from vision_gm.classification.neighbours.search import NeighbourSearch
from vision_gm.classification.scoring.settings import DEFAULTS, Options
from vision_gm.contours.characters.blanks import Blank, BlankReason, blank_error
from vision_gm.errors import InputError, notify
from vision_gm.io.characters.label_table import read_layout
from vision_gm.io.characters.records import Reading
from vision_gm.io.characters.samples import Sample, read_samples
from vision_gm.io.files import InputFiles
from vision_gm.parallel.progress import Progress
from vision_gm.sheets.cells import Sheet
from vision_gm.sheets.sheet import note_joined
from vision_gm.threads import single_threaded
from vision_gm.workflows.characters.orientation import turn_by_examples, turns_by_each_other
from vision_gm.workflows.characters.sheets import CutSheet, cut_sheets, turned


class Labelled(NamedTuple):
    characters: PackedCharacters
    labels: list[str]
    left_out: list[str]  # the reason for each sample that is not among them


@dataclass(frozen=True)
class Selection:
    sources: list[Path]
    classes: list[str] | None = None
    reading: Reading = Reading()
    per_class: int | None = None
    grid: tuple[int, int] | None = None  # of the sheets that the sources are
    n_jobs: int = 1
    upright: bool = False  # whether the sheets are taken as they lie
    examples: NeighbourSearch | None = None  # of a classifier, which show which way up sheets lie

    @cached_property
    def sheets(self) -> list[CutSheet]:
        """Each page, cut and turned upright, or with its fault. If all have one, it is an error."""
        if self.grid is None:
            return []
        pages = cut_sheets(self.sources, self.grid, self.reading, self.n_jobs, upright=self.upright)
        if not self.upright:
            turns = iter(self._turns([page.sheet for page in pages if page.sheet], self.grid))
            pages = [turned(page, next(turns)) if page.sheet else page for page in pages]
        if pages and all(page.fault for page in pages):
            raise InputError("; ".join(page.fault for page in pages[:3]))
        return pages

    @single_threaded()
    def _turns(self, sheets: list[Sheet], grid: tuple[int, int]) -> list[int | None]:
        if self.examples is not None:
            return [turn_by_examples(sheet, grid, self.examples) for sheet in sheets]
        assert self.layout is not None
        return turns_by_each_other(sheets, self.layout, DEFAULTS)

    @cached_property
    def layout(self) -> list[list[str]] | None:
        if self.grid is None or self.reading.labels is None:
            return None
        return read_layout(self.reading.labels, self.grid, self.reading.encoding)

    def _every_sample(self) -> Iterator[Sample]:
        if self.grid is None:
            return read_samples(self.sources, self.reading)
        layout = self.layout
        return (sample for sheet in self.sheets for sample in sheet.samples(layout))

    @cached_property
    def _drawn(self) -> dict[str | None, set[int]]:
        """Which `per_class` of each class's samples are used, since files often come by writer."""
        size, drawn = as_count(self.per_class, "--per-class"), {}
        for label, count in Counter(sample.label for sample in self._every_sample()).items():
            # Each class has its own seed, so its draw does not depend on the other classes.
            rng = np.random.default_rng(zlib.crc32(ascii(label).encode()))
            drawn[label] = set(rng.permutation(count)[:size].tolist())
        return drawn

    def samples(self) -> Iterator[Sample]:
        """Yield the chosen samples in the order of the files, which are read anew at each call."""
        wanted = {unicodedata.normalize("NFC", name) for name in self.classes or ()}
        seen = Counter[str | None]()
        for sample in self._every_sample():
            if not wanted or sample.label in wanted:
                if self.per_class is None or seen[sample.label] in self._drawn[sample.label]:
                    yield sample
                seen[sample.label] += 1
        where = ", ".join(map(str, self.sources))
        if missing := wanted.difference(seen):
            raise InputError(f"{where} has no sample of the class {', '.join(sorted(missing))}")
        if not seen:
            raise InputError(f"{where} holds no images")

    def packed(
        self, outputs: list[Path], options: Options, n_jobs: int, progress: Progress
    ) -> Labelled:
        """A first reading finds any fault in the files, and keeps no image."""
        if self.grid and not self.reading.labels:
            raise InputError("sheets need --labels: a table of the grid's shape, with no header")
        labels, names, files, unlisted = [], [], {self.reading.labels}, []
        for sample in self.samples():
            files.add(sample.file)
            if sample.label is not None:
                labels.append(sample.label)
                names.append(sample.name)
            elif self.grid:
                continue
            elif self.reading.labels:
                unlisted.append(f"{self.reading.labels} gives {sample.name} no label")
            else:
                raise InputError(
                    f"{sample.name} has no class: keep images in a subfolder for each class, or "
                    "give a table of labels with --labels. Nested folders need --class-folder"
                )
        if not labels:
            raise InputError(f"{self.reading.labels} gives no image a label")
        InputFiles(files).protect(outputs)
        images = ((s.image, s.name) for s in self.samples() if s.label is not None)
        readings = read_characters(
            images, options, n_jobs, lambda done: progress(done, len(labels))
        )
        if self.grid:  # A layout says what was asked for, and not that it was written.
            readings = readings.without(_unwritten(readings, names))
        note_doubtful([names[place] for place in readings.doubtful()])
        note_joined([cell for sheet in self.sheets for cell in sheet.joined])
        faults = list(readings.faults.values())
        if not len(readings.owners):
            raise InputError(f"no image can be used; the first: {faults[0]}")
        if self.grid and (empty := [fault for fault in faults if isinstance(fault, Blank)]):
            notify(
                f"{len(empty)} labelled cells are empty, and are left out; the first: {empty[0]}"
            )
            faults = [fault for fault in faults if not isinstance(fault, Blank)]
        examples, kept = examples_of(readings, labels, options, n_jobs)
        uncut = [sheet.fault for sheet in self.sheets if sheet.fault]
        return Labelled(examples, kept.tolist(), [*uncut, *unlisted, *map(str, faults)])


def _unwritten(readings: Readings, names: list[str]) -> dict[int, InputError]:
    """The cells that show nothing but grain."""
    grainy = readings.owners[readings.blanks == BlankReason.GRAIN]
    places = np.intersect1d(grainy, readings.doubtful()).astype(int).tolist()
    return {place: blank_error(names[place], BlankReason.GRAIN) for place in places}
