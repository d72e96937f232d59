"""Select the samples that a ``classify`` command works on: which files, classes and how many.

The command line builds a `Selection`. ``predict`` takes its samples, and the other commands have it
read and pack them. With ``--grid``, the samples are the cells of sheets.
"""

import unicodedata
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vision_gm.checks import as_count
from vision_gm.classification.examples import Examples
from vision_gm.classification.image_readings import (
    MaterialSurvey,
    Readings,
    read_characters,
    warn_possibly_blank,
)
from vision_gm.classification.neighbours.search import NeighbourSearch
from vision_gm.classification.parameters import ScoreOptions
from vision_gm.contours.characters.blank_cells import BlankImageError, BlankReason, blank_error
from vision_gm.contours.characters.ink import Material
from vision_gm.errors import InputError, notify
from vision_gm.io.characters.data_files import SampleOptions
from vision_gm.io.characters.label_table import read_grid_labels
from vision_gm.io.characters.samples import Sample, read_samples
from vision_gm.io.files import InputFiles
from vision_gm.io.images.image_reader import as_image
from vision_gm.parallel.progress import Progress
from vision_gm.sheets.cells import Sheet
from vision_gm.sheets.cut_sheet import warn_of_joined_marks
from vision_gm.threads import single_threaded
from vision_gm.workflows.characters.sheet_orientation import (
    rotation_by_examples,
    rotations_by_each_other,
)
from vision_gm.workflows.characters.sheet_pages import SheetPage, cut_pages, rotate_upright

_PAGE_ERRORS_SHOWN = 3


class SampleReadings(NamedTuple):
    """The guesses at some samples' ink, with a label and a name for every sample, usable or not."""

    readings: Readings
    labels: list[str]
    names: list[str]
    left_out: list[str]  # the reason for each sample or page that has no reading


@dataclass(frozen=True)
class Selection:
    """The source files of a command, with how to read them and which of their samples to use."""

    sources: list[Path]
    classes: list[str] | None = None  # the only labels to use, or None for all
    read_options: SampleOptions = SampleOptions()
    per_class: int | None = None  # the most samples to use of each class, or None for all
    grid: tuple[int, int] | None = None  # (rows, columns), if the sources are sheets
    n_jobs: int = 1
    upright: bool = False  # whether the sheets are taken as they lie
    search: NeighbourSearch | None = None  # a classifier's examples, to orient the sheets by
    is_pile: bool = False  # whether labels are of no concern, so that every sample has the label ""

    @cached_property
    def pages(self) -> list[SheetPage]:
        """Every page of the sources, cut into cells and rotated upright, or else with its error.

        The list is empty without a `grid`, and nothing is rotated if `upright` is set. The first
        use does the cutting, and raises `InputError` if no page at all can be used.
        """
        if self.grid is None:
            return []
        pages = cut_pages(
            self.sources, self.grid, self.read_options, self.n_jobs, upright=self.upright
        )
        if not self.upright:
            sheets = [page.sheet for page in pages if page.sheet]
            rotations = iter(self._find_rotations(sheets, self.grid))
            pages = [
                rotate_upright(page, next(rotations)) if page.sheet else page for page in pages
            ]
        if pages and all(page.error for page in pages):
            raise InputError("; ".join(page.error for page in pages[:_PAGE_ERRORS_SHOWN]))
        return pages

    @single_threaded()
    def _find_rotations(self, sheets: list[Sheet], grid: tuple[int, int]) -> list[int | None]:
        """Return the quarter turns anticlockwise that set each sheet upright, or None if unclear.

        The sheets are compared with a classifier's examples if there are any, or with each other.
        """
        if self.search is not None:
            return [rotation_by_examples(sheet, grid, self.search) for sheet in sheets]
        assert self._layout is not None
        return rotations_by_each_other(sheets, self._layout)

    @cached_property
    def _layout(self) -> list[list[str]] | None:
        """The label of each cell of a sheet, row by row, as read from the table of labels.

        It is None if there is no `grid` or no such table.
        """
        if self.grid is None or self.read_options.labels is None:
            return None
        return read_grid_labels(self.read_options.labels, self.grid, self.read_options.encoding)

    def _all_samples(self) -> Iterator[Sample]:
        """Return every image or cell of the sources, before `classes` and `per_class` apply."""
        if self.is_pile:
            options = self.read_options._replace(part="all")
            return (sample._replace(label="") for sample in read_samples(self.sources, options))
        if self.grid is None:
            return read_samples(self.sources, self.read_options)
        layout = self._layout
        return (sample for page in self.pages for sample in page.cell_samples(layout))

    @cached_property
    def _drawn_positions(self) -> dict[str | None, set[int]]:
        """For each label, the positions among its samples of the `per_class` that are used.

        They are drawn at random with a fixed seed, since files are often sorted by writer. Counting
        the samples takes a pass over all the sources.
        """
        per_class = as_count(self.per_class, "--per-class")
        positions = {}
        for label, count in Counter(sample.label for sample in self._all_samples()).items():
            # Each class has its own seed, so its draw does not depend on the other classes.
            rng = np.random.default_rng(zlib.crc32(ascii(label).encode()))
            positions[label] = set(rng.permutation(count)[:per_class].tolist())
        return positions

    def samples(self) -> Iterator[Sample]:
        """Yield the chosen samples in the order of the files, which are read anew at each call.

        Only the `classes` are kept, and at most `per_class` samples of each, drawn at random. At
        the end, `InputError` is raised if there were none, or none of a requested class.
        """
        wanted = {unicodedata.normalize("NFC", name) for name in self.classes or ()}
        seen = Counter[str | None]()
        for sample in self._all_samples():
            if wanted and sample.label not in wanted:
                continue
            if self.per_class is None or seen[sample.label] in self._drawn_positions[sample.label]:
                yield sample
            seen[sample.label] += 1
        sources = ", ".join(map(str, self.sources))
        missing = wanted.difference(seen)
        if missing:
            raise InputError(f"{sources} has no sample of the class {', '.join(sorted(missing))}")
        if not seen:
            raise InputError(f"{sources} holds no images")

    def tile_images(self, names: Iterable[str]) -> dict[str, np.ndarray]:
        """Read the sources again, and return small copies of the named samples, by name."""
        from vision_gm.report.contact_sheets import as_tile_image

        wanted = set(names)
        chosen = (sample for sample in self.samples() if sample.name in wanted)
        return {sample.name: as_tile_image(as_image(sample.image)) for sample in chosen}

    def read_examples(
        self,
        output_files: list[Path],
        options: ScoreOptions,
        progress: Progress,
        *,
        material: Material | None = None,
        trust_labels: bool = False,
    ) -> tuple[Examples, list[str]]:
        """Return the labelled samples as packed examples, and a message for each one left out.

        Of the guesses at a sample's ink, the one that best fits the other samples is kept, or with
        `trust_labels` those of its class. The other arguments are those of `read`.
        """
        readings, labels, names, left_out = self.read(output_files, options, progress, material)
        examples = Examples.from_readings(
            readings, labels, names, options, self.n_jobs, trust_labels=trust_labels
        )
        return examples, left_out

    def read(
        self,
        output_files: list[Path],
        options: ScoreOptions,
        progress: Progress,
        material: Material | None = None,
    ) -> SampleReadings:
        """Return all the guesses at the labelled samples' ink, and what had to be left out.

        There is a message for each unusable page, and each unusable or unlabelled image. A sheet's
        empty cells are dropped with only a warning. The `material` is learnt from the samples,
        unless it is given.

        The files are read twice. The first pass keeps few images, and finds any fault in them
        before the slow work. It also refuses `output_files` that would overwrite an input.
        """
        survey = MaterialSurvey()
        labels, names, unlabelled = self._list_labels(output_files, survey)
        images = ((each.image, each.name) for each in self.samples() if each.label is not None)
        readings = read_characters(
            images,
            options,
            material or survey.material(options),
            self.n_jobs,
            progress=lambda done: progress(done, len(labels)),
        )
        if self.grid:  # The writer may have left a labelled cell empty.
            readings = readings.drop_images(_find_unwritten_cells(readings, names))
        warn_possibly_blank([names[index] for index in readings.possibly_blank_images()])
        warn_of_joined_marks([cell for page in self.pages for cell in page.joined_cells])
        errors = list(readings.errors.values())
        if not len(readings.image_indices):
            raise InputError(f"no image can be used; the first: {errors[0]}")
        empty = [error for error in errors if isinstance(error, BlankImageError)]
        if self.grid and empty:
            notify(
                f"{len(empty)} labelled cells are empty, and are left out; the first: {empty[0]}"
            )
            errors = [error for error in errors if not isinstance(error, BlankImageError)]
        page_errors = [page.error for page in self.pages if page.error]
        return SampleReadings(
            readings, labels, names, [*page_errors, *unlabelled, *map(str, errors)]
        )

    def _list_labels(
        self, output_files: list[Path], survey: MaterialSurvey
    ) -> tuple[list[str], list[str], list[str]]:
        """Return the labelled samples' labels and names, and a message for each unlabelled sample.

        The labelled samples are offered to the `survey`. A sheet's unlabelled cells get no message.
        `InputError` is raised if no sample has a label, if one lacks a label and there is no table
        of labels, or if one of `output_files` would overwrite an input.
        """
        label_table = self.read_options.labels
        if self.grid and not label_table:
            raise InputError("sheets need --labels: a table of the grid's shape, with no header")
        labels, names, unlabelled = [], [], []
        input_files = {label_table}
        for sample in self.samples():
            input_files.add(sample.file)
            if sample.label is not None:
                labels.append(sample.label)
                names.append(sample.name)
                survey.add(sample.image, sample.name)
            elif self.grid:
                continue  # A layout leaves cells empty on purpose.
            elif label_table:
                unlabelled.append(f"{label_table} gives {sample.name} no label")
            else:
                raise InputError(
                    f"{sample.name} has no class: keep images in a subfolder for each class, or "
                    "give a table of labels with --labels. Nested folders need --class-folder"
                )
        if not labels:
            raise InputError(f"{label_table} gives no image a label")
        InputFiles(input_files).protect(output_files)
        return labels, names, unlabelled


def _find_unwritten_cells(readings: Readings, names: list[str]) -> dict[int, InputError]:
    """Return a `BlankImageError`, by image index, for each cell that shows only paper grain.

    The result is empty if the cells are all so noisy that faint ink cannot be told from grain.
    """
    grainy = readings.image_indices[readings.blank_reasons == BlankReason.GRAIN]
    indices = np.intersect1d(grainy, readings.possibly_blank_images()).astype(int).tolist()
    return {index: blank_error(names[index], BlankReason.GRAIN) for index in indices}
