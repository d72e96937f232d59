"""DICOM, through the optional pydicom. Only pixels and their sizes leave this module."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from io import BytesIO
from typing import Any, BinaryIO

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.files import Damaged
from vision_gm.io.images.calibration import Calibration, positive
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


def decode_dicom(file: BinaryIO, name: str) -> Iterator[Stored]:
    """Each frame, as RGB or grey."""
    try:
        from pydicom.pixels import apply_color_lut
    except ImportError:
        raise InputError(
            f"{name} is DICOM, which needs the extra 'dicom': in the checkout, run "
            "pip install '.[dicom]'"
        ) from None
    with warnings.catch_warnings(action="ignore"):  # They may quote a patient's fields.
        dataset = _dataset(file, name)
        pages, space = int(dataset.get("NumberOfFrames") or 1), dataset.PhotometricInterpretation
        frames, palette, calibration = _frames(dataset, name, pages), None, _calibration(dataset)
        if space == "PALETTE COLOR":
            values = np.arange(2**dataset.BitsStored, dtype=f"u{dataset.BitsAllocated // 8}")
            colours = apply_color_lut(values, dataset)
            palette = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
    for _ in range(pages):
        with warnings.catch_warnings(action="ignore"):
            pixels = next(frames, None)
        if pixels is None:
            raise Damaged(f"it lacks some of its {pages} frames")
        inverted = space == "MONOCHROME1"
        bits = dataset.BitsStored if inverted else None
        shown = Stored(pixels, palette, lookup=True, inverted=inverted, bits=bits)
        yield replace(shown, pages=pages, calibration=calibration)


def _calibration(dataset: Any) -> Calibration:
    """DICOM gives the spacing of the rows first, in mm, and the time in ms."""
    try:
        spacing, interval = list(dataset.get("PixelSpacing") or ()), dataset.get("FrameTime")
    except (TypeError, ValueError):
        return Calibration()
    y, x = map(positive, spacing if len(spacing) == 2 else (None, None))
    seconds = milliseconds / 1000 if (milliseconds := positive(interval)) else None
    return Calibration((x, y) if x and y else None, unit="mm" if x and y else "", interval=seconds)


def _dataset(file: BinaryIO, name: str) -> Any:
    from pydicom import dcmread, uid

    dataset = dcmread(BytesIO(file.read().removeprefix(b"DICM")), force=True)
    if "Rows" not in dataset or "Columns" not in dataset:
        kind = uid.UID(str(dataset.get("SOPClassUID") or ""))
        if "Image" not in kind.name and kind.name != kind:
            raise InputError(f"{name} is DICOM, but holds no image: it is of the kind {kind.name}")
        raise InputError(f"{name} is a DICOM file that is truncated or holds no image")
    sizes = ("Columns", "Rows", "SamplesPerPixel", "BitsStored", "BitsAllocated")
    numbers = [*(dataset.get(size) for size in sizes), dataset.get("NumberOfFrames") or 1]
    if not all(isinstance(n, int) and n > 0 for n in numbers) or dataset.BitsStored > 64:
        raise Damaged("it does not state the size of its pixels")
    require_pixels(dataset.Columns, dataset.Rows, name)
    require_at_most(dataset.SamplesPerPixel, 3, name, "channels")
    if "TransferSyntaxUID" not in dataset.file_meta:
        implicit, little = dataset.original_encoding
        explicit = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else explicit
    return dataset


def _frames(dataset: Any, name: str, pages: int) -> Iterator[np.ndarray]:
    from pydicom import uid
    from pydicom.encaps import generate_frames
    from pydicom.pixels import iter_pixels
    from pydicom.pixels.utils import get_expected_length

    syntax = uid.UID(str(dataset.file_meta.TransferSyntaxUID))
    plain = (*uid.UncompressedTransferSyntaxes, uid.RLELossless)
    jpegs = (*uid.JPEGTransferSyntaxes, *uid.JPEGLSTransferSyntaxes, *uid.JPEG2000TransferSyntaxes)
    if syntax not in (*plain, *jpegs):
        raise InputError(f"{name} is DICOM in {syntax.name}, which is not read; uncompress it")
    wrapped = (dataset.get("PixelData") or b"")[:4] == b"\xfe\xff\0\xe0"
    if not (syntax in jpegs or wrapped) or syntax in (uid.JPEGBaseline8Bit, uid.RLELossless):
        if not wrapped and pages > 1:  # A file that is cut short gives the frames that it has.
            whole = len(dataset.get("PixelData") or b"") * pages // get_expected_length(dataset)
            dataset.NumberOfFrames = min(whole, pages) or pages
        return iter_pixels(dataset)
    contents = generate_frames(dataset.PixelData, number_of_frames=pages)
    return (_decoded(content, dataset, name) for content in contents)


def _decoded(content: bytes, dataset: Any, name: str) -> np.ndarray:
    if content.startswith(b"\xff\xd8"):
        pixels = decode_jpeg(content, name, convert=False)
    else:
        pixels = decode_jpeg_2000(content, name)
    if pixels.shape[:2] != (dataset.Rows, dataset.Columns):
        raise Damaged("its pixels are not of the size that it states")
    if dataset.PixelRepresentation and pixels.dtype.kind == "u":
        spare = 8 * pixels.itemsize - dataset.BitsStored
        return (pixels << spare).view(f"i{pixels.itemsize}") >> spare
    # JPEG 2000 undoes its own colour transforms, YBR_ICT and YBR_RCT.
    ybr = str(dataset.PhotometricInterpretation).startswith("YBR_FULL") and pixels.shape[2:] == (3,)
    return _from_ybr(pixels, dataset.BitsStored) if ybr else pixels


def _from_ybr(pixels: np.ndarray, bits: int) -> np.ndarray:
    """PS3.3 C.7.6.3.1.2, at any depth."""
    matrix = np.array([[1, 1, 1], [0, -0.344136, 1.772], [1.402, -0.714136, 0]], np.float32)
    rgb = (pixels - np.array([0, 2 ** (bits - 1), 2 ** (bits - 1)], np.float32)) @ matrix
    return np.rint(rgb).clip(0, 2**bits - 1).astype(pixels.dtype)
