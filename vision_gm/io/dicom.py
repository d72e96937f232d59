"""DICOM, through the optional pydicom. Only pixels leave this module, never a patient's fields."""

from typing import BinaryIO

import numpy as np

from vision_gm.errors import InputError
from vision_gm.limits import require_at_most, require_pixels


def decode_dicom(file: BinaryIO, name: str) -> np.ndarray:
    """The first frame, as RGB, or as grey with black lowest."""
    try:
        import pydicom
        from pydicom.pixels import apply_color_lut, pixel_array
    except ImportError:
        raise InputError(
            f"{name} is DICOM, which needs the extra 'dicom': in the checkout, run "
            "pip install '.[dicom]'"
        ) from None
    dataset = pydicom.dcmread(file)
    if "Rows" not in dataset or "Columns" not in dataset:
        raise InputError(f"{name} is a DICOM file that is truncated or holds no image")
    require_pixels(dataset.Columns, dataset.Rows, name)
    require_at_most(dataset.SamplesPerPixel, 3, name, "channels")
    pixels = pixel_array(dataset, index=0)
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        return apply_color_lut(pixels, dataset)
    if dataset.PhotometricInterpretation == "MONOCHROME1":
        return ~pixels if pixels.dtype.kind == "i" else (2**dataset.BitsStored - 1) - pixels
    return pixels
