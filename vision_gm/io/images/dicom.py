"""DICOM, through the optional pydicom. Only pixels leave this module, never a patient's fields."""

import warnings
from io import BytesIO
from typing import Any, BinaryIO

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.images.jpeg import decode_jpeg, decode_jpeg_2000
from vision_gm.io.images.stored import Stored
from vision_gm.limits import require_at_most, require_pixels

_FIRST_TAGS = (b"\2\0\0\0", b"\2\0\1\0", b"\2\0\2\0", b"\2\0\x10\0") + tuple(
    b"\x08\0" + bytes([element, 0]) for element in (0x00, 0x01, 0x05, 0x08, 0x12, 0x16, 0x18)
)


def is_dicom(head: bytes) -> bool:
    """By its mark or, without a preamble, by a first element that DICOM files begin with."""
    sized = head[4:6] in (b"UL", b"OB", b"CS", b"DA", b"UI") or head[5:8] == b"\0\0\0"
    return b"DICM" in (head[:4], head[128:132]) or (head.startswith(_FIRST_TAGS) and sized)


def decode_dicom(file: BinaryIO, name: str, page: int) -> Stored:
    """One frame, as RGB, or as grey with black lowest."""
    try:
        from pydicom.pixels import apply_color_lut
    except ImportError:
        raise InputError(
            f"{name} is DICOM, which needs the extra 'dicom': in the checkout, run "
            "pip install '.[dicom]'"
        ) from None
    with warnings.catch_warnings(action="ignore"):  # They may quote a patient's fields.
        dataset = _dataset(file, name)
        pages = int(dataset.get("NumberOfFrames") or 1)
        pixels = _frame(dataset, name, page, pages)
        if dataset.PhotometricInterpretation == "PALETTE COLOR":
            pixels = apply_color_lut(pixels, dataset)
    if dataset.PhotometricInterpretation == "MONOCHROME1":
        pixels = ~pixels if pixels.dtype.kind == "i" else (2**dataset.BitsStored - 1) - pixels
    return Stored(pixels, pages=pages)


def _dataset(file: BinaryIO, name: str) -> Any:
    from pydicom import dcmread, uid

    dataset = dcmread(BytesIO(file.read().removeprefix(b"DICM")), force=True)
    if "Rows" not in dataset or "Columns" not in dataset:
        kind = dataset.get("SOPClassUID")
        if kind and "Image" not in kind.name and kind.name != kind:
            raise InputError(f"{name} is DICOM, but holds no image: it is of the kind {kind.name}")
        raise InputError(f"{name} is a DICOM file that is truncated or holds no image")
    require_pixels(dataset.Columns, dataset.Rows, name)
    require_at_most(dataset.SamplesPerPixel, 3, name, "channels")
    if "TransferSyntaxUID" not in dataset.file_meta:
        implicit, little = dataset.original_encoding
        explicit = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else explicit
    return dataset


def _frame(dataset: Any, name: str, page: int, pages: int) -> np.ndarray:
    from pydicom import uid
    from pydicom.encaps import get_frame
    from pydicom.pixels import pixel_array

    syntax, space = dataset.file_meta.TransferSyntaxUID, dataset.PhotometricInterpretation
    plain = (*uid.UncompressedTransferSyntaxes, uid.RLELossless)
    jpegs = (*uid.JPEGTransferSyntaxes, *uid.JPEGLSTransferSyntaxes, *uid.JPEG2000TransferSyntaxes)
    if syntax not in (*plain, *jpegs):
        raise InputError(f"{name} is DICOM in {syntax.name}, which is not read; uncompress it")
    content = None
    if syntax in jpegs or dataset.get("PixelData", b"").startswith(b"\xfe\xff\0\xe0"):
        content = get_frame(dataset.PixelData, page, number_of_frames=pages)
    if content is None or syntax in (uid.JPEGBaseline8Bit, uid.RLELossless):
        return pixel_array(dataset, index=page)
    if content.startswith(b"\xff\xd8"):
        pixels = decode_jpeg(content, name, convert=False)
    else:
        pixels = decode_jpeg_2000(content, name)
    if pixels.shape[:2] != (dataset.Rows, dataset.Columns):
        raise ValueError("its pixels are not of the size that it states")
    if dataset.PixelRepresentation and pixels.dtype.kind == "u":
        spare = 8 * pixels.itemsize - dataset.BitsStored
        return (pixels << spare).view(f"i{pixels.itemsize}") >> spare
    # JPEG 2000 undoes its own colour transforms, YBR_ICT and YBR_RCT.
    return _from_ybr(pixels, dataset.BitsStored) if space.startswith("YBR_FULL") else pixels


def _from_ybr(pixels: np.ndarray, bits: int) -> np.ndarray:
    """PS3.3 C.7.6.3.1.2, at any depth."""
    matrix = np.array([[1, 1, 1], [0, -0.344136, 1.772], [1.402, -0.714136, 0]], np.float32)
    rgb = (pixels - np.array([0, 2 ** (bits - 1), 2 ** (bits - 1)], np.float32)) @ matrix
    return np.rint(rgb).clip(0, 2**bits - 1).astype(pixels.dtype)
