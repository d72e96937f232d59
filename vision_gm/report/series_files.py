"""The files that describe a series: the aligned stack, a flicker animation and a mosaic."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vision_gm.io.images import lossless_suffix, write_animation, write_image
from vision_gm.registration.series import Series
from vision_gm.report.canvas import Canvas, captioned

SERIES_FILE = re.compile(r"(aligned|transforms)/[\w-]+\.\w+|mosaic\.\w+|flicker\.gif|series\.json")
"""The names that a series may write in its output folder."""

_FLICKER_SIDE = 800  # px
_FLICKER_SECONDS = 0.6


def write_series(
    folder: Path, series: Series, paths: Sequence[Path], stems: Sequence[str]
) -> list[str]:
    """Write the files, with `stems` naming each image's own, and return their relative paths."""
    frame = Canvas.of(paths[series.reference], _FLICKER_SIDE)
    names, frames = [], []
    for path, stem, transform in zip(paths, stems, series.transforms, strict=True):
        if transform is not None:
            warped = transform.warp(path)
            names += [f"aligned/{stem}{lossless_suffix(warped)}", f"transforms/{stem}.json"]
            write_image(folder / names[-2], warped)
            transform.save(folder / names[-1])
            small = frame.warped_from(Canvas.of(path, _FLICKER_SIDE), transform)
            caption = stem.encode("ascii", "replace").decode()
            frames.append(captioned(_exposed_like(small, frame.pixels), caption))
    if frames:
        mosaic = series.mosaic()
        names += ["flicker.gif", "mosaic" + lossless_suffix(mosaic)]
        write_animation(folder / names[-2], frames, _FLICKER_SECONDS)
        write_image(folder / names[-1], mosaic)
    return names


def _exposed_like(picture: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Even out the exposure, so that what flickers is a change in the eye."""
    shared = (picture.max(axis=2) > 15) & (reference.max(axis=2) > 15)
    if not shared.any():
        return picture
    gain = (reference[shared].mean(axis=0) + 1) / (picture[shared].mean(axis=0) + 1)
    return (picture * gain).clip(0, 255).astype(np.uint8)
