"""The demo's two runs, and their pictures."""

from pathlib import Path
from typing import Any

import numpy as np
from sklearn.datasets import load_digits

from vision_gm.classification.model import Model, Parameters, Prediction
from vision_gm.classification.neighbours.reading import named, read_characters
from vision_gm.io.images.image_writer import write_image
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.registration.evaluation import landmark_error
from vision_gm.registration.options import DEFAULTS
from vision_gm.report.canvas import Canvas, captioned, side_by_side
from vision_gm.report.charts import save_figure
from vision_gm.report.explanation import explanation
from vision_gm.report.retina_pictures import checkerboard
from vision_gm.threads import as_jobs
from vision_gm.workflows.example import example_pair
from vision_gm.workflows.retina.register import NAMES, OWNS, register_images

_PANEL_SIDE = 600  # px
_DIGITS_EACH, _DIGITS_TESTED = 10, 200


def run_demo(folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the summaries of the retina pair and of the digits."""
    names = [*NAMES, "fixed.png", "moving.png", "before-after.jpg", "digits.png"]
    with OutputFolder(folder, ["demo"], names, owns=OWNS) as outputs:
        return _retina_demo(outputs), _digits_demo(outputs)


def _retina_demo(outputs: OutputFolder) -> dict[str, Any]:
    fixed, moving, landmarks = example_pair()
    write_image(outputs.path("fixed.png"), fixed)
    write_image(outputs.path("moving.png"), moving)
    result, summary = register_images(outputs, fixed, moving, None, DEFAULTS)
    if result.transform is not None:
        target, source = Canvas.of(fixed, _PANEL_SIDE), Canvas.of(moving, _PANEL_SIDE)
        views = {"before": source.pixels, "after": target.warped_from(source, result.transform)}
        panels = (captioned(checkerboard(target.pixels, v), name) for name, v in views.items())
        write_image(outputs.path("before-after.jpg"), side_by_side(*panels))
    before = np.linalg.norm(landmarks[:, :2] - landmarks[:, 2:], axis=1).mean()
    return summary | {
        "error_px": landmark_error(result.transform, landmarks),
        "error_before_px": before,
    }


def _digits_demo(outputs: OutputFolder) -> dict[str, Any]:
    """The first few of each of scikit-learn's 8 x 8 digits, against its last few hundred."""
    digits = load_digits()
    train = np.concatenate([np.flatnonzero(digits.target == d)[:_DIGITS_EACH] for d in range(10)])
    parameters, examples = Parameters.of({}), named(digits.images[train], "digits")
    readings = read_characters(examples, parameters.options)
    model = Model.from_readings(readings, digits.target[train], parameters)
    tests, answers = digits.images[-_DIGITS_TESTED:], digits.target[-_DIGITS_TESTED:]
    results = model.classify(named(tests, "digits"), parameters.search_options, as_jobs(-1))
    found = [result for result in results if isinstance(result, Prediction)]
    error = np.mean(model.classes[[each.neighbourhood.classes[0] for each in found]] != answers)
    figure = explanation(model, tests[-2], found[-2])
    save_figure(figure, outputs.path("digits.png"))
    return {"trained": len(train), "tested": _DIGITS_TESTED, "error": error}
