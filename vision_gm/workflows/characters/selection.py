"""The characters that a command works on: which files, classes and how many of each."""

import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vision_gm.checks import as_count
from vision_gm.classification.glyphs import read_ink
from vision_gm.errors import InputError
from vision_gm.io.characters.records import Reading
from vision_gm.io.characters.samples import Sample, read_samples
from vision_gm.io.files import protect_inputs
from vision_gm.report.progress import Progress


@dataclass(frozen=True)
class Selection:
    sources: list[Path]
    classes: list[str] | None = None
    reading: Reading = Reading()
    per_class: int | None = None

    def samples(self) -> list[Sample]:
        wanted = {unicodedata.normalize("NFC", name) for name in self.classes or ()}
        found = read_samples(self.sources, self.reading)
        samples = [sample for sample in found if not wanted or sample.label in wanted]
        where = ", ".join(map(str, self.sources))
        if missing := wanted - {sample.label for sample in samples}:
            raise InputError(f"{where} has no sample of the class {', '.join(sorted(missing))}")
        if not samples:
            raise InputError(f"{where} holds no images")
        return samples

    def labelled(self, outputs: list[Path]) -> list[Sample]:
        """The first `per_class` samples of each class, or all. No output may be among the files."""
        samples, seen, chosen = self.samples(), Counter[str](), []
        protect_inputs(
            outputs, filter(None, {self.reading.labels, *(sample.file for sample in samples)})
        )
        limit = len(samples) if self.per_class is None else as_count(self.per_class, "--per-class")
        for sample in samples:
            if sample.label is None:
                raise InputError(
                    f"{sample.name} has no class: keep images in a subfolder for each class, and "
                    "give a data file's labels with --labels"
                )
            seen[sample.label] += 1
            if seen[sample.label] <= limit:
                chosen.append(sample)
        return chosen


def read_labelled(samples: list[Sample], progress: Progress) -> tuple[list[np.ndarray], list[str]]:
    inks = []
    for sample in samples:
        inks.append(read_ink(sample.image, sample.name))
        progress(len(inks), len(samples))
    return inks, [str(sample.label) for sample in samples]
