"""How predictions on labelled images did: errors, confusions, and the gain from rejecting some."""

from collections import Counter
from typing import Any

import numpy as np

from vision_gm.classification.model import Model, Prediction
from vision_gm.io.characters.samples import Sample
from vision_gm.io.images.image_reader import as_image
from vision_gm.io.outputs.output_folder import OutputFolder

FILES = ("mistakes.png", "rejection.png")
_SHOWN_PAIRS, _SHOWN_MISTAKES = 10, 24
_REJECTED = (0.01, 0.02, 0.05, 0.1, 0.2)  # shares


def assess(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """An image that could not be read counts as wrong, and as the first to be rejected."""
    known = [row for row in rows if row["label"] is not None]
    if not known:
        return {"error": None}
    wrong = [row for row in known if str(row["prediction"]) != row["label"]]
    confused = Counter(
        (row["label"], str(row["prediction"])) for row in wrong if row["status"] == "ok"
    )
    confidences, errors = _by_confidence(known)
    kept = [max(round((1 - share) * len(known)), 1) - 1 for share in _REJECTED]
    return {
        "labelled": len(known),
        "error": len(wrong) / len(known),
        "top_5_error": sum(r["label"] not in map(str, r["runners_up"] or ()) for r in wrong)
        / len(known),
        "confused": [
            {"label": label, "prediction": guess, "count": count}
            for (label, guess), count in confused.most_common(_SHOWN_PAIRS)
        ],
        "rejection": [
            {"rejected": share, "below_confidence": confidences[k], "error": errors[k]}
            for share, k in zip(_REJECTED, kept, strict=True)
        ],
    }


def _by_confidence(rows: list[dict[str, Any]]) -> tuple[np.ndarray, np.ndarray]:
    """Falling confidences, and the error among the rows down to each."""
    rows = sorted(rows, key=lambda row: -(row["confidence"] or 0))
    wrong = np.cumsum([str(row["prediction"]) != row["label"] for row in rows])
    return np.array([row["confidence"] or 0 for row in rows]), wrong / np.arange(1, len(rows) + 1)


def draw_assessment(
    outputs: OutputFolder, model: Model, rows: list[dict[str, Any]], samples: list[Sample]
) -> None:
    by_name = {sample.name: sample for sample in samples}
    known = [(row, by_name[row["id"]]) for row in rows if row["label"] is not None]
    if known:
        from vision_gm.report.charts import save_figure
        from vision_gm.report.prediction_figures import mistakes_figure, rejection_figure

        save_figure(
            rejection_figure(*_by_confidence([r for r, _ in known])), outputs.path(FILES[1])
        )
        wrong = [
            (r, s) for r, s in known if r["status"] == "ok" and str(r["prediction"]) != r["label"]
        ]
        worst = sorted(wrong, key=lambda pair: -pair[0]["confidence"])[:_SHOWN_MISTAKES]
        if worst:
            images = [(as_image(sample.image), sample.name) for _, sample in worst]
            results = model.classify(images, model.parameters.search_options)
            shown = [
                (
                    row,
                    image,
                    found.readings.ink(found.reading),
                    model.search.examples.ink(row["nearest"]),
                )
                for (row, _), (image, _), found in zip(worst, images, results, strict=True)
                if isinstance(found, Prediction)
            ]
            save_figure(mistakes_figure(shown), outputs.path(FILES[0]))
