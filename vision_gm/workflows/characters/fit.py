"""Labelled files, stored as a classifier."""

from pathlib import Path
from typing import Any

from vision_gm.classification.model import Model, Parameters
from vision_gm.errors import listing, notify
from vision_gm.io.files import protect_inputs
from vision_gm.io.outputs import require_replaceable
from vision_gm.report.progress import Progress
from vision_gm.threads import as_jobs
from vision_gm.workflows.characters.selection import Selection


def fit_classifier(
    selection: Selection, output: Path, keywords: dict[str, Any], progress: Progress
) -> dict[str, Any]:
    parameters = Parameters.of(keywords)
    protect_inputs([output], selection.sources)
    require_replaceable(output, b"header.npy", "a classifier")
    characters, labels, left_out = selection.packed(
        [output], parameters.options, as_jobs(parameters.n_jobs), progress
    )
    _note_odd_classes(labels)
    model = Model.fit(characters, labels, parameters)
    model.save(output)
    return {
        "classifier": output,
        "samples": len(characters),
        "classes": model.classes,
        "left_out": left_out,
    }


def _note_odd_classes(labels: list[str]) -> None:
    """Either is what labels look like when they were not read as the user meant."""
    classes = sorted(set(labels))
    if len(classes) == 1:
        notify(f"all samples are of one class, {classes[0]}, so every image will be given it")
    elif len(classes) == len(labels):
        notify(
            f"there are as many classes as samples, each with one example: {listing(classes, 4)}"
        )
