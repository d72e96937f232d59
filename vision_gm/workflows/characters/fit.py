"""Labelled files, stored as a classifier."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.classification.model import Model, Parameters
from vision_gm.errors import InputError, listing, notify
from vision_gm.io.cells import whole_number
from vision_gm.io.outputs.output_folder import OutputFile
from vision_gm.io.saved.classifiers import is_classifier
from vision_gm.parallel.progress import Progress
from vision_gm.threads import as_jobs
from vision_gm.workflows.characters.selection import Selection


def fit_classifier(
    selection: Selection, output: Path, keywords: dict[str, Any], progress: Progress
) -> dict[str, Any]:
    """A classifier that comes first among the sources gives its examples and its parameters."""
    file = OutputFile(output, ["fit", *selection.sources], selection.sources, mark=b"header.npy")
    first, *rest = selection.sources
    earlier = Model.load(first) if is_classifier(first) else None
    if earlier and not rest:
        raise InputError(f"{first} is a classifier; name the examples to add after it")
    if earlier:
        selection = replace(selection, sources=rest)
        keywords = earlier.parameters.keywords() | keywords
    parameters = Parameters.of(keywords)
    characters, labels, left_out = selection.packed(
        [output], parameters.options, as_jobs(parameters.n_jobs), progress
    )
    if earlier:
        earlier = replace(earlier, classes=_in_common(earlier.classes, labels))
        model = earlier.extended(
            characters, np.array(labels).astype(earlier.classes.dtype.type), parameters
        )
    else:
        model = Model.fit(characters, labels, parameters)
    _note_odd_classes(model.classes.tolist(), len(model.search.codes))
    with file.writing() as path:
        model.save(path)
    return {
        "classifier": output,
        "samples": len(model.search.codes),
        "classes": model.classes,
        "left_out": left_out,
    }


def _in_common(classes: np.ndarray, labels: list[str]) -> np.ndarray:
    """Classes that are whole numbers stay so, unless some new label is not."""
    numbered = classes.dtype.kind == "i" and all(
        whole_number(label) is not None for label in labels
    )
    return classes if numbered else classes.astype(str)


def _note_odd_classes(classes: list[Any], count: int) -> None:
    """Either is what labels look like when they were not read as the user meant."""
    if len(classes) == 1:
        notify(f"all samples are of one class, {classes[0]}, so every image will be given it")
    elif len(classes) == count:
        notify(
            f"there are as many classes as samples, each with one example: {listing(classes, 4)}"
        )
