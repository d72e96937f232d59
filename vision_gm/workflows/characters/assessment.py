"""Assess predictions on labelled images: errors, confusions, and the gain from rejecting some.

The functions take the rows that `predict_samples` returns, and ignore those that have no label.
They also ignore the classifier's own examples, which are no test of it.
"""

from collections import Counter
from typing import Any

import numpy as np

from vision_gm.classification.model import Model, Prediction
from vision_gm.io.characters.samples import Sample
from vision_gm.io.images.image_reader import as_image
from vision_gm.io.outputs.output_folder import OutputFolder

_SHOWN_CONFUSIONS = 10
_SHOWN_MISTAKES = 24
_REJECTED_FRACTIONS = (0.01, 0.02, 0.05, 0.1, 0.2)


def assess(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the error, top-5 error, commonest confusions and rejection table of labelled rows.

    The rejection table gives the error that remains once fixed fractions of the least confident
    predictions are set aside. An image that could not be read counts as wrong, and as the first to
    be rejected. "own_examples" counts the labelled rows that are left out since they are examples.
    If no labelled row remains, "error" is None and there is nothing else.
    """
    labelled = _test_rows(rows)
    own_examples = sum(row["label"] is not None for row in rows) - len(labelled)
    if not labelled:
        return {"error": None, "own_examples": own_examples}
    wrong = [row for row in labelled if _is_wrong(row)]
    outside_top_5 = [row for row in wrong if row["label"] not in map(str, row["runners_up"] or ())]
    confusions = Counter(
        (row["label"], str(row["prediction"])) for row in wrong if row["status"] == "ok"
    )
    confidences, errors = _rejection_curve(labelled)
    rejection = []
    for fraction in _REJECTED_FRACTIONS:
        last_kept = max(round((1 - fraction) * len(labelled)), 1) - 1
        rejection.append(
            {
                "rejected": fraction,
                "below_confidence": confidences[last_kept],
                "error": errors[last_kept],
            }
        )
    return {
        "labelled": len(labelled),
        "own_examples": own_examples,
        "error": len(wrong) / len(labelled),
        "top_5_error": len(outside_top_5) / len(labelled),
        "confused": [
            {"label": label, "prediction": prediction, "count": count}
            for (label, prediction), count in confusions.most_common(_SHOWN_CONFUSIONS)
        ],
        "rejection": rejection,
    }


def _test_rows(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the rows that have a label, and whose image is none of the classifier's examples."""
    return [row for row in rows if row["label"] is not None and not row["is_example"]]


def _is_wrong(row: dict[str, Any]) -> bool:
    """Return whether a labelled row's prediction is missing, or differs from its label."""
    return str(row["prediction"]) != row["label"]


def _rejection_curve(rows: list[dict[str, Any]]) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows' confidences in descending order, and the error rate down to each.

    Entry k of the second array is the fraction wrong among the k + 1 most confident rows. A row
    without a confidence counts as 0.
    """
    rows = sorted(rows, key=lambda row: -(row["confidence"] or 0))
    confidences = np.array([row["confidence"] or 0 for row in rows])
    n_wrong = np.cumsum([_is_wrong(row) for row in rows])
    return confidences, n_wrong / np.arange(1, len(rows) + 1)


def draw_assessment(
    outputs: OutputFolder, model: Model, rows: list[dict[str, Any]], samples: list[Sample]
) -> None:
    """Draw rejection.png if any row has a label, and mistakes.png if any prediction is wrong.

    mistakes.png shows the most confident mistakes, each beside the example that misled the model.
    Those `samples` are read and classified again to find their ink. rejection.png plots the error
    as the least confident predictions are rejected.
    """
    labelled = _test_rows(rows)
    if not labelled:
        return
    from vision_gm.report.charts import save_figure
    from vision_gm.report.classifier_charts import mistakes_figure, rejection_figure

    confidences, errors = _rejection_curve(labelled)
    save_figure(rejection_figure(confidences, errors), outputs.path("rejection.png"))

    mistakes = [row for row in labelled if row["status"] == "ok" and _is_wrong(row)]
    mistakes = sorted(mistakes, key=lambda row: -row["confidence"])[:_SHOWN_MISTAKES]
    if not mistakes:
        return
    # The rows do not hold the ink that was kept, so these few images are classified again.
    sample_by_name = {sample.name: sample for sample in samples}
    images = [(as_image(sample_by_name[row["id"]].image), row["id"]) for row in mistakes]
    results = model.classify(images, model.parameters.search_options)
    panels = []
    for row, (image, _), result in zip(mistakes, images, results, strict=True):
        if isinstance(result, Prediction):
            query_ink = result.readings.ink(result.reading)
            example_ink = model.search.examples.ink(row["example"])
            panels.append((row, image, query_ink, example_ink))
    save_figure(mistakes_figure(panels), outputs.path("mistakes.png"))
