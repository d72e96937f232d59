"""The stored form of a classifier, described in docs/formats.md."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.archives import read_archive, write_archive
from vision_gm.io.files import PathLike

VERSION = 1
_LONGEST_SIDE = 1024  # px of a stored ink image


def write_classifier(
    path: PathLike,
    parameters: Mapping[str, Any],
    classes: np.ndarray,
    codes: np.ndarray,
    inks: list[np.ndarray],
) -> None:
    arrays = {
        "codes": codes,
        "shapes": np.array([ink.shape for ink in inks]),
        "ink": np.concatenate([ink.ravel() for ink in inks]),
    }
    header = {"parameters": dict(parameters), "classes": classes}
    write_archive(path, "classifier", VERSION, header, arrays, compress=True)


def read_classifier(path: PathLike) -> tuple[dict[str, Any], np.ndarray, list[np.ndarray]]:
    """The parameters, as yet unchecked, and each sample's label and ink."""
    header, arrays = read_archive(path, "classifier", VERSION)
    try:
        shapes, ink = arrays["shapes"], arrays["ink"]
        sizes = shapes.prod(axis=1)
        if ink.dtype != np.uint8 or shapes.max() > _LONGEST_SIDE or sizes.sum() != len(ink):
            raise ValueError("its ink does not fit its shapes")
        parts = np.split(ink, sizes.cumsum()[:-1])
        inks = [
            part.reshape(height, width) for part, (height, width) in zip(parts, shapes, strict=True)
        ]
        if not all(image.any() for image in inks):
            raise ValueError("a sample is blank")
        return dict(header["parameters"]), np.array(header["classes"])[arrays["codes"]], inks
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path} is a damaged classifier: {error}") from error
