"""Choosing and reading the labelled characters that `classify fit` and `classify cv` work on."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vision_gm.checks import as_count
from vision_gm.classification.glyphs import read_ink
from vision_gm.errors import InputError
from vision_gm.io.characters import Sample
from vision_gm.io.files import protect_inputs
from vision_gm.report.progress import Progress


def choose_labelled(samples: list[Sample], per_class: int | None) -> list[Sample]:
    """The first `per_class` samples of each class, or all."""
    limit = as_count(len(samples) if per_class is None else per_class, "--per-class")
    seen, chosen = Counter[str](), []
    for sample in samples:
        if sample.label is None:
            raise InputError(
                f"{sample.name} has no class: keep images in a subfolder for each class, and give "
                "an IDX file's labels with --labels"
            )
        seen[sample.label] += 1
        if seen[sample.label] <= limit:
            chosen.append(sample)
    return chosen


def protect_samples(
    outputs: list[Path], sources: Sequence[Path | None], samples: list[Sample]
) -> None:
    protect_inputs(outputs, [*filter(None, sources), *{sample.file for sample in samples}])


def read_labelled(samples: list[Sample], progress: Progress) -> tuple[list[np.ndarray], list[str]]:
    inks = []
    for sample in samples:
        inks.append(read_ink(sample.image, sample.name))
        progress(len(inks), len(samples))
    return inks, [str(sample.label) for sample in samples]
