"""Labelled files, stored as a classifier."""

from pathlib import Path
from typing import Any

from vision_gm.classification.estimator import GraphMatchingClassifier
from vision_gm.report.progress import Progress
from vision_gm.workflows.characters.selection import Selection, read_labelled


def fit_classifier(
    selection: Selection, output: Path, parameters: dict[str, Any], progress: Progress
) -> dict[str, Any]:
    model = GraphMatchingClassifier(**parameters)
    model._checked_options()
    inks, names = read_labelled(selection.labelled([output]), progress)
    model._fit_inks(inks, names).save(output)
    return {"classifier": output, "samples": len(inks), "classes": model.classes_}
