"""Fit a classifier on labelled files, or add them to a saved one, for ``classify fit``."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.classification.model import Model
from vision_gm.classification.parameters import Parameters
from vision_gm.datatypes.cells import whole_number
from vision_gm.errors import InputError, listing, notify
from vision_gm.io.outputs.output_folder import OutputFile
from vision_gm.io.saved.classifiers import is_classifier
from vision_gm.parallel.progress import Progress
from vision_gm.workflows.characters.selection import Selection

_CLASSES_IN_WARNING = 4


def fit_classifier(
    selection: Selection, output: Path, keywords: dict[str, Any], progress: Progress
) -> dict[str, Any]:
    """Fit a classifier on the selected samples, save it as `output`, and return a summary.

    `keywords` are those of the estimator. If the first source is a saved classifier, the samples
    are added to its examples, and its parameters hold wherever `keywords` gives none. Unusable
    samples are left out, and listed in the summary. A warning is given if there is only one class,
    or one for each sample.
    """
    file = OutputFile(output, ["fit", *selection.sources], selection.sources, mark=b"header.npy")
    first_source, *other_sources = selection.sources
    earlier = Model.load(first_source) if is_classifier(first_source) else None
    if earlier:
        if not other_sources:
            raise InputError(f"{first_source} is a classifier; name the examples to add after it")
        fitted_ink = earlier.parameters.options.ink
        if keywords.get("ink", fitted_ink) != fitted_ink:
            raise InputError(
                f"{first_source} was fitted with --ink {fitted_ink}; to change that, fit all the "
                "examples again"
            )
        selection = replace(selection, sources=other_sources)
        keywords = earlier.parameters.keywords() | keywords
    parameters = Parameters.of(keywords)
    examples, left_out = selection.read_examples(
        [output],
        parameters.options,
        progress,
        material=earlier.material if earlier else None,
        trust_labels=True,
    )
    if earlier:
        earlier = replace(
            earlier, classes=_to_common_type(earlier.classes, examples.labels.tolist())
        )
        new_labels = examples.labels.astype(earlier.classes.dtype.type)
        model = earlier.with_more_examples(examples._replace(labels=new_labels), parameters)
    else:
        model = Model.fit(examples, parameters)
    n_samples = len(model.search.codes)
    _warn_of_suspect_labels(model.classes.tolist(), n_samples)
    with file.writing() as path:
        model.save(path)
    return {
        "classifier": output,
        "samples": n_samples,
        "classes": model.classes,
        "left_out": left_out,
    }


def _to_common_type(classes: np.ndarray, new_labels: list[str]) -> np.ndarray:
    """Return a saved model's `classes` as text, unless they and all new labels are integers."""
    if classes.dtype.kind == "i" and all(whole_number(label) is not None for label in new_labels):
        return classes
    return classes.astype(str)


def _warn_of_suspect_labels(classes: list[Any], n_samples: int) -> None:
    """Warn if there is one class in all, or one for each sample, as when labels were misread."""
    if len(classes) == 1:
        notify(f"all samples are of one class, {classes[0]}, so every image will be given it")
    elif len(classes) == n_samples:
        shown = listing(classes, _CLASSES_IN_WARNING)
        notify(f"there are as many classes as samples, each with one example: {shown}")
