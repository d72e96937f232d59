"""DICOM, through the optional pydicom. Only pixels and their sizes leave this module."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from io import BytesIO
from itertools import repeat
from typing import Any, BinaryIO

import numpy as np

from vision_gm.datatypes.calibration import Calibration, positive
from vision_gm.datatypes.images import Geometry, Stored
from vision_gm.errors import InputError, without_warnings_of
from vision_gm.io.files import Damaged
from vision_gm.io.images.jpeg import decode_jpeg, decode_jpeg_2000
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
            'pip install ".[dicom]"'
        ) from None
    with without_warnings_of("pydicom"):  # They may quote a patient's fields.
        dataset = _dataset(file, name)
        pages, space = int(dataset.get("NumberOfFrames") or 1), dataset.PhotometricInterpretation
        frames, palette, calibration = _frames(dataset, name, pages), None, _calibration(dataset)
        geometry, times = _itk_geometry(dataset), _times(dataset, pages)
        if space == "PALETTE COLOR":
            values = np.arange(2**dataset.BitsStored, dtype=f"u{dataset.BitsAllocated // 8}")
            colours = apply_color_lut(values, dataset)
            palette = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
    for time in times:
        with without_warnings_of("pydicom"):
            pixels = next(frames, None)
        if pixels is None:
            raise Damaged(f"it lacks some of its {pages} frames")
        inverted = space == "MONOCHROME1"
        bits = dataset.BitsStored if inverted else None
        shown = Stored(pixels, palette, lookup=True, inverted=inverted, bits=bits)
        yield replace(shown, pages=pages, calibration=calibration, geometry=geometry, time=time)


def _numbers(dataset: Any, keyword: str, count: int = 1) -> list[float]:
    """Return an element's values, or nothing unless it holds `count` finite numbers."""
    try:
        values = np.array(dataset.get(keyword), float).ravel()
    except (TypeError, ValueError):
        return []
    return values.tolist() if len(values) == count and np.isfinite(values).all() else []


def _spacing(dataset: Any, *keywords: str) -> tuple[float, float] | None:
    """Return (x, y) in mm from the first element that has it. DICOM gives the rows' first."""
    for keyword in keywords:
        if (sizes := _numbers(dataset, keyword, 2)) and min(sizes) > 0:
            return sizes[1], sizes[0]
    return None


def _pixel_measures(dataset: Any) -> tuple[float, float] | None:
    """Return the spacing in the functional group that multi-frame images have for it."""
    for groups in ("SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence"):
        with suppress(AttributeError, LookupError, TypeError):
            return _spacing(getattr(dataset, groups)[0].PixelMeasuresSequence[0], "PixelSpacing")
    return None


def _calibration(dataset: Any) -> Calibration:
    size = _spacing(dataset, "PixelSpacing") or _pixel_measures(dataset)
    milliseconds = positive(next(iter(_numbers(dataset, "FrameTime")), None))
    rescale = _numbers(dataset, "RescaleIntercept") + _numbers(dataset, "RescaleSlope")
    is_rescaled = len(rescale) == 2 and rescale != [0, 1]
    return Calibration(
        size,
        unit="mm" if size else "",
        interval=milliseconds and milliseconds / 1000,
        values={"cf": 0, "c0": rescale[0], "c1": rescale[1]} if is_rescaled else {},
        no_data=next(iter(_numbers(dataset, "PixelPaddingValue")), None),
    )


def _times(dataset: Any, pages: int) -> Iterable[float | None]:
    """Return each frame's seconds, from the milliseconds since the frame before (PS3.3 C.7.6.5)."""
    steps = _numbers(dataset, "FrameTimeVector", pages)
    if not any(steps[1:]):
        return repeat(None, pages)
    return (np.cumsum([0, *steps[1:]]) / 1000).tolist()


def _itk_geometry(dataset: Any) -> Geometry:
    """ITK takes the spacing from another element, or from none, for each class of image."""
    kind = str(dataset.get("SOPClassUID") or "").removeprefix("1.2.840.10008.5.1.4.1.1.")
    origin = _numbers(dataset, "ImagePositionPatient", 3)[:2]
    if kind in ("77.1.5.1", "77.1.5.2"):  # ophthalmic photography
        spacing = None
    elif kind.startswith("7.") or kind == "77.1.5.4":  # multi-frame captures, and tomography
        spacing, origin = _pixel_measures(dataset), []
    elif kind == "12.1":  # X-ray angiography
        spacing = _spacing(dataset, "ImagerPixelSpacing")
    else:
        spacing = _spacing(dataset, "PixelSpacing", *["NominalScannedPixelSpacing"] * (kind == "7"))
    if _numbers(dataset, "ImageOrientationPatient", 6) not in ([], [1, 0, 0, 0, 1, 0]):
        return Geometry(1, None, None, None, None)
    return Geometry(1, *(spacing or (1.0, 1.0)), *origin)  # type: ignore[arg-type]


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
