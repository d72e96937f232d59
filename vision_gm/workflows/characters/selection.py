"""The characters that a command works on: which files, classes and how many of each."""

import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from vision_gm.checks import as_count
from vision_gm.classification.neighbours.packed import PackedCharacters
from vision_gm.classification.neighbours.reading import read_characters
from vision_gm.classification.scoring.settings import Options
from vision_gm.errors import InputError
from vision_gm.io.characters.records import Reading
from vision_gm.io.characters.samples import Sample, read_samples
from vision_gm.io.files import protect_inputs
from vision_gm.report.progress import Progress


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

    def samples(self) -> Iterator[Sample]:
        """The first `per_class` samples of each class, or all. They are read anew at each call."""
        wanted = {unicodedata.normalize("NFC", name) for name in self.classes or ()}
        seen = Counter[str | None]()
        for sample in read_samples(self.sources, self.reading):
            if not wanted or sample.label in wanted:
                seen[sample.label] += 1
                if self.per_class is None or seen[sample.label] <= as_count(
                    self.per_class, "--per-class"
                ):
                    yield sample
        where = ", ".join(map(str, self.sources))
        if missing := wanted.difference(seen):
            raise InputError(f"{where} has no sample of the class {', '.join(sorted(missing))}")
        if not seen:
            raise InputError(f"{where} holds no images")

    def packed(
        self, outputs: list[Path], options: Options, n_jobs: int, progress: Progress
    ) -> Labelled:
        """A first reading finds any fault in the files, and keeps no image."""
        labels, files, unlisted = [], {self.reading.labels}, []
        for sample in self.samples():
            files.add(sample.file)
            if sample.label is not None:
                labels.append(sample.label)
            elif self.reading.labels:
                unlisted.append(f"{self.reading.labels} gives {sample.name} no label")
            else:
                raise InputError(
                    f"{sample.name} has no class: keep images in a subfolder for each class, or "
                    "give a table of labels with --labels"
                )
        if not labels:
            raise InputError(unlisted[0])
        protect_inputs(outputs, filter(None, files))
        images = ((s.image, s.name) for s in self.samples() if s.label is not None)
        characters, faults = read_characters(
            images, options, n_jobs, lambda done: progress(done, len(labels))
        )
        if not len(characters):
            raise InputError(f"no image can be used; the first: {faults[0]}")
        return Labelled(
            characters,
            [label for k, label in enumerate(labels) if k not in faults],
            [*unlisted, *faults.values()],
        )
