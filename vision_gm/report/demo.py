"""The demo's two runs, and their pictures."""

from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.io.images import write_image
from vision_gm.registration.evaluation import landmark_error
from vision_gm.registration.example import example_pair
from vision_gm.registration.register import register_traced
from vision_gm.registration.retina import trace_retina
from vision_gm.registration.settings import DEFAULTS
from vision_gm.report.canvas import Canvas, captioned, side_by_side
from vision_gm.report.registration_files import write_registration
from vision_gm.report.retina_pictures import checkerboard

_PANEL_SIDE = 600  # px


def retina_demo(folder: Path) -> dict[str, Any]:
    fixed, moving, landmarks = example_pair()
    retinas = trace_retina(fixed), trace_retina(moving)
    result = register_traced(*retinas, DEFAULTS)
    write_image(folder / "fixed.png", fixed)
    write_image(folder / "moving.png", moving)
    summary = write_registration(folder, result, (fixed, moving), retinas, DEFAULTS)
    if result.transform is not None:
        target, source = Canvas.of(fixed, _PANEL_SIDE), Canvas.of(moving, _PANEL_SIDE)
        views = {"before": source.pixels, "after": target.warped_from(source, result.transform)}
        panels = (captioned(checkerboard(target.pixels, v), name) for name, v in views.items())
        write_image(folder / "before-after.jpg", side_by_side(*panels))
    before = np.linalg.norm(landmarks[:, :2] - landmarks[:, 2:], axis=1).mean()
    return summary | {
        "error_px": landmark_error(result.transform, landmarks),
        "error_before_px": before,
    }
