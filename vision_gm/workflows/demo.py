"""``vision-gm demo``: one registration and one classification, with pictures of both.

It needs no data of the user's, since it takes a retina from scikit-image and digits from
scikit-learn.
"""

from pathlib import Path
from typing import Any

import numpy as np
from sklearn.datasets import load_digits

from vision_gm.classification.examples import Examples
from vision_gm.classification.image_readings import name_images
from vision_gm.classification.model import Model, Prediction
from vision_gm.classification.parameters import Parameters
from vision_gm.io.images.image_writer import write_image
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.registration.evaluation import landmark_error
from vision_gm.registration.options import DEFAULTS
from vision_gm.report.canvas import Canvas, add_caption, side_by_side
from vision_gm.report.charts import save_figure
from vision_gm.report.explanation import explanation_figure
from vision_gm.report.retina_pictures import checkerboard
from vision_gm.threads import as_jobs
from vision_gm.workflows.example_pair import example_pair
from vision_gm.workflows.retina.register_pair import OUTPUT_NAMES, OUTPUT_PATTERN, register_images

_PANEL_SIDE = 600  # px
_EXAMPLES_PER_DIGIT = 10
_TEST_DIGITS = 200


def run_demo(folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Register an example pair of retinas and classify example digits, writing into `folder`.

    Return the summaries of the registration and of the classification.
    """
    names = [*OUTPUT_NAMES, "fixed.png", "moving.png", "before-after.jpg", "digits.png"]
    with OutputFolder(folder, ["demo"], names, owns=OUTPUT_PATTERN) as outputs:
        return _retina_demo(outputs), _digits_demo(outputs)


def _retina_demo(outputs: OutputFolder) -> dict[str, Any]:
    """Register the example pair, and write its files and a picture of before and after.

    Returns the registration's summary, with the mean landmark error before and after, in px. The
    picture is omitted if the registration fails.
    """
    fixed, moving, landmarks = example_pair()
    write_image(outputs.path("fixed.png"), fixed)
    write_image(outputs.path("moving.png"), moving)
    result, summary = register_images(outputs, fixed, moving, seeds=None, options=DEFAULTS)
    if result.transform is not None:
        fixed_canvas, moving_canvas = Canvas.of(fixed, _PANEL_SIDE), Canvas.of(moving, _PANEL_SIDE)
        warped = fixed_canvas.warp_from(moving_canvas, result.transform)
        before = add_caption(checkerboard(fixed_canvas.pixels, moving_canvas.pixels), "before")
        after = add_caption(checkerboard(fixed_canvas.pixels, warped), "after")
        write_image(outputs.path("before-after.jpg"), side_by_side(before, after))
    return summary | {
        "error_px": landmark_error(result.transform, landmarks),
        "error_before_px": np.linalg.norm(landmarks[:, :2] - landmarks[:, 2:], axis=1).mean(),
    }


def _digits_demo(outputs: OutputFolder) -> dict[str, Any]:
    """Train on a few of each of scikit-learn's 8 x 8 digits, and classify the last ones of the set.

    Writes the explanation of one prediction. Returns the two sets' sizes and the error rate.
    """
    digits = load_digits()
    train = np.concatenate(
        [np.flatnonzero(digits.target == digit)[:_EXAMPLES_PER_DIGIT] for digit in range(10)]
    )
    parameters = Parameters.of({})
    images = name_images(digits.images[train], "digits")
    model = Model.fit(Examples.from_images(images, digits.target[train], parameters), parameters)

    tests, answers = digits.images[-_TEST_DIGITS:], digits.target[-_TEST_DIGITS:]
    results = model.classify(name_images(tests, "digits"), parameters.search_options, as_jobs(-1))
    predictions = [result for result in results if isinstance(result, Prediction)]
    predicted = model.classes[[each.neighbourhood.classes[0] for each in predictions]]
    save_figure(explanation_figure(model, tests[-2], predictions[-2]), outputs.path("digits.png"))
    return {"trained": len(train), "tested": _TEST_DIGITS, "error": np.mean(predicted != answers)}
