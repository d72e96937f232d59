"""Decoding DICOM images through the optional pydicom, for `image_reader`.

Only pixels, sizes, times and the scale of the values leave this module, and no text about the
patient. References such as "PS3.3 C.7.6.5" are to the DICOM standard.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from io import BytesIO
from itertools import repeat
from typing import Any, BinaryIO

import numpy as np

from vision_gm.datatypes.images import FileGeometry, ImageCalibration, StoredImage
from vision_gm.errors import InputError, without_warnings_of
from vision_gm.io.files import DamagedFileError
from vision_gm.io.images.metadata import positive_or_none
from vision_gm.io.images.rare_jpeg import decode_jpeg_2000, decode_rare_jpeg
from vision_gm.limits import require_at_most, require_pixels

# The tags with which a file without a preamble begins: of its meta information, or of group 8.
_FIRST_TAGS = (b"\2\0\0\0", b"\2\0\1\0", b"\2\0\2\0", b"\2\0\x10\0") + tuple(
    b"\x08\0" + bytes([element, 0]) for element in (0x00, 0x01, 0x05, 0x08, 0x12, 0x16, 0x18)
)
_ITEM_TAG = b"\xfe\xff\0\xe0"  # Encapsulated (compressed) pixel data begins with it.
_STORAGE_CLASS_PREFIX = "1.2.840.10008.5.1.4.1.1."


def is_dicom(head: bytes) -> bool:
    """Return whether a file's first bytes are DICOM's mark or, lacking that, a usual first tag."""
    if b"DICM" in (head[:4], head[128:132]):
        return True
    has_explicit_type = head[4:6] in (b"UL", b"OB", b"CS", b"DA", b"UI")
    has_short_length = head[5:8] == b"\0\0\0"
    return head.startswith(_FIRST_TAGS) and (has_explicit_type or has_short_length)


def decode_dicom(file: BinaryIO, name: str) -> Iterator[StoredImage]:
    """Yield each frame of a DICOM file with its stored values, its calibration and its time.

    The pixels are grey, RGB or indices into a palette. The palette, the inversion of MONOCHROME1
    and the rescaling of values are recorded but not applied, and any display window is ignored.
    `name` is what messages call the file.
    """
    try:
        from pydicom.pixels import apply_color_lut
    except ImportError:
        raise InputError(
            f"{name} is DICOM, which needs the extra 'dicom': in the checkout, run "
            'pip install ".[dicom]"'
        ) from None
    with without_warnings_of("pydicom"):  # They may quote a patient's fields.
        dataset = _read_dataset(file, name)
        n_frames = int(dataset.get("NumberOfFrames") or 1)
        colour_space = dataset.PhotometricInterpretation
        frames = _decode_frames(dataset, name, n_frames)
        calibration = _read_calibration(dataset)
        geometry = _itk_geometry(dataset)
        times = _frame_times(dataset, n_frames)
        palette = None
        if colour_space == "PALETTE COLOR":
            values = np.arange(2**dataset.BitsStored, dtype=f"u{dataset.BitsAllocated // 8}")
            colours = apply_color_lut(values, dataset)
            palette = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
    inverted = colour_space == "MONOCHROME1"
    for time in times:
        with without_warnings_of("pydicom"):
            pixels = next(frames, None)
        if pixels is None:
            raise DamagedFileError(f"it lacks some of its {n_frames} frames")
        yield StoredImage(
            pixels,
            palette,
            lookup=True,
            inverted=inverted,
            bits=dataset.BitsStored if inverted else None,
            pages=n_frames,
            geometry=geometry,
            calibration=calibration,
            time=time,
        )


def _read_dataset(file: BinaryIO, name: str) -> Any:
    """Parse a file into a pydicom dataset, and check that it holds an image within the limits.

    If the file does not state its transfer syntax, the dataset gets the one in which it was parsed.
    """
    from pydicom import dcmread, uid

    dataset = dcmread(BytesIO(file.read().removeprefix(b"DICM")), force=True)
    if "Rows" not in dataset or "Columns" not in dataset:
        kind = uid.UID(str(dataset.get("SOPClassUID") or ""))
        if "Image" not in kind.name and kind.name != kind:  # An unknown UID is its own name.
            raise InputError(f"{name} is DICOM, but holds no image: it is of the kind {kind.name}")
        raise InputError(f"{name} is a DICOM file that is truncated or holds no image")
    keywords = ("Columns", "Rows", "SamplesPerPixel", "BitsStored", "BitsAllocated")
    sizes = [dataset.get(keyword) for keyword in keywords]
    sizes.append(dataset.get("NumberOfFrames") or 1)
    if not all(isinstance(size, int) and size > 0 for size in sizes) or dataset.BitsStored > 64:
        raise DamagedFileError("it does not state the size of its pixels")
    require_pixels(dataset.Columns, dataset.Rows, name)
    require_at_most(dataset.SamplesPerPixel, limit=3, name=name, unit="channels")
    if "TransferSyntaxUID" not in dataset.file_meta:
        is_implicit, is_little_endian = dataset.original_encoding
        if is_implicit:
            dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
        elif is_little_endian:
            dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        else:
            dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRBigEndian
    return dataset


def _decode_frames(dataset: Any, name: str, n_frames: int) -> Iterator[np.ndarray]:
    """Return an iterator over the pixels of a dataset's frames, of which `n_frames` are stated.

    pydicom decodes uncompressed, RLE and baseline JPEG frames, and imagecodecs all other JPEGs. Any
    other compression raises `InputError`. A truncated, uncompressed file gives only its complete
    frames, and the dataset's NumberOfFrames is lowered to match.
    """
    from pydicom import uid
    from pydicom.encaps import generate_frames
    from pydicom.pixels import iter_pixels
    from pydicom.pixels.utils import get_expected_length

    syntax = uid.UID(str(dataset.file_meta.TransferSyntaxUID))
    plain = (*uid.UncompressedTransferSyntaxes, uid.RLELossless)
    jpegs = (*uid.JPEGTransferSyntaxes, *uid.JPEGLSTransferSyntaxes, *uid.JPEG2000TransferSyntaxes)
    if syntax not in (*plain, *jpegs):
        raise InputError(f"{name} is DICOM in {syntax.name}, which is not read; uncompress it")
    pixel_data = dataset.get("PixelData") or b""
    is_encapsulated = pixel_data[:4] == _ITEM_TAG
    is_compressed = syntax in jpegs or is_encapsulated
    if is_compressed and syntax not in (uid.JPEGBaseline8Bit, uid.RLELossless):
        contents = generate_frames(dataset.PixelData, number_of_frames=n_frames)
        return (_decode_jpeg_frame(content, dataset, name) for content in contents)
    if not is_encapsulated and n_frames > 1:  # A truncated file gives the frames that it has.
        complete_frames = len(pixel_data) * n_frames // get_expected_length(dataset)
        dataset.NumberOfFrames = min(complete_frames, n_frames) or n_frames
    return iter_pixels(dataset)


def _decode_jpeg_frame(content: bytes, dataset: Any, name: str) -> np.ndarray:
    """Decode one frame of a dataset from any kind of JPEG, into grey or RGB pixels."""
    if content.startswith(b"\xff\xd8"):
        pixels = decode_rare_jpeg(content, name, to_rgb=False)
    else:
        pixels = decode_jpeg_2000(content, name)
    if pixels.shape[:2] != (dataset.Rows, dataset.Columns):
        raise DamagedFileError("its pixels are not of the size that it states")
    if dataset.PixelRepresentation and pixels.dtype.kind == "u":
        # The values are signed, so their sign bit is extended over the unused high bits.
        unused_bits = 8 * pixels.itemsize - dataset.BitsStored
        return (pixels << unused_bits).view(f"i{pixels.itemsize}") >> unused_bits
    # JPEG 2000 undoes its own colour transforms, YBR_ICT and YBR_RCT.
    if str(dataset.PhotometricInterpretation).startswith("YBR_FULL") and pixels.shape[2:] == (3,):
        return _ybr_to_rgb(pixels, dataset.BitsStored)
    return pixels


def _ybr_to_rgb(pixels: np.ndarray, bits: int) -> np.ndarray:
    """Convert YBR_FULL pixels of `bits` bits a channel to RGB (PS3.3 C.7.6.3.1.2)."""
    matrix = np.array([[1, 1, 1], [0, -0.344136, 1.772], [1.402, -0.714136, 0]], np.float32)
    rgb = (pixels - np.array([0, 2 ** (bits - 1), 2 ** (bits - 1)], np.float32)) @ matrix
    return np.rint(rgb).clip(0, 2**bits - 1).astype(pixels.dtype)


def _read_calibration(dataset: Any) -> ImageCalibration:
    """Return a dataset's pixel size, frame interval, rescaling of values and padding value."""
    pixel_size = _read_spacing(dataset, "PixelSpacing") or _multi_frame_spacing(dataset)
    milliseconds = positive_or_none(_read_number(dataset, "FrameTime"))
    intercept = _read_number(dataset, "RescaleIntercept")
    slope = _read_number(dataset, "RescaleSlope")
    values = {}
    if intercept is not None and slope is not None and (intercept, slope) != (0, 1):
        values = {"cf": 0, "c0": intercept, "c1": slope}  # ImageJ's function 0 is a straight line.
    return ImageCalibration(
        pixel_size,
        unit="mm" if pixel_size else "",
        interval=milliseconds / 1000 if milliseconds else None,
        values=values,
        no_data=_read_number(dataset, "PixelPaddingValue"),
    )


def _frame_times(dataset: Any, n_frames: int) -> Iterable[float | None]:
    """Return each frame's time in seconds after the first, or None for each if none is stated.

    The dataset gives the milliseconds since the frame before (PS3.3 C.7.6.5).
    """
    steps = _read_numbers(dataset, "FrameTimeVector", n_frames)
    if not any(steps[1:]):
        return repeat(None, n_frames)
    return (np.cumsum([0, *steps[1:]]) / 1000).tolist()


def _itk_geometry(dataset: Any) -> FileGeometry:
    """Return the pixel spacing and origin that ITK would read from a dataset.

    ITK takes the spacing from a different element, or from none, for each class of image. The
    defaults are a spacing of 1 and an origin of 0. All the values are None if the image's axes are
    not the patient's x and y.
    """
    storage_class = str(dataset.get("SOPClassUID") or "").removeprefix(_STORAGE_CLASS_PREFIX)
    origin = _read_numbers(dataset, "ImagePositionPatient", count=3)[:2]
    if storage_class in ("77.1.5.1", "77.1.5.2"):  # ophthalmic photography
        spacing = None
    elif storage_class.startswith("7.") or storage_class == "77.1.5.4":
        # These are multi-frame secondary captures, and ophthalmic tomography.
        spacing = _multi_frame_spacing(dataset)
        origin = []
    elif storage_class == "12.1":  # X-ray angiography
        spacing = _read_spacing(dataset, "ImagerPixelSpacing")
    else:
        spacing = _read_spacing(dataset, "PixelSpacing")
        if spacing is None and storage_class == "7":  # secondary capture
            spacing = _read_spacing(dataset, "NominalScannedPixelSpacing")
    if _read_numbers(dataset, "ImageOrientationPatient", count=6) not in ([], [1, 0, 0, 0, 1, 0]):
        return FileGeometry(x_spacing=None, y_spacing=None, x_origin=None, y_origin=None)
    x_spacing, y_spacing = spacing or (1.0, 1.0)
    x_origin, y_origin = origin or (0.0, 0.0)
    return FileGeometry(
        x_spacing=x_spacing, y_spacing=y_spacing, x_origin=x_origin, y_origin=y_origin
    )


def _read_numbers(dataset: Any, keyword: str, count: int) -> list[float]:
    """Return the values of a DICOM element, or [] unless they are `count` finite numbers."""
    try:
        values = np.array(dataset.get(keyword), float).ravel()
    except (TypeError, ValueError):
        return []
    return values.tolist() if len(values) == count and np.isfinite(values).all() else []


def _read_number(dataset: Any, keyword: str) -> float | None:
    """Return the value of a DICOM element, or None unless it is one finite number."""
    values = _read_numbers(dataset, keyword, count=1)
    return values[0] if values else None


def _read_spacing(dataset: Any, keyword: str) -> tuple[float, float] | None:
    """Return the (x, y) pixel spacing in mm in a DICOM element, or None if it is not valid."""
    sizes = _read_numbers(dataset, keyword, count=2)
    if not sizes or min(sizes) <= 0:
        return None
    between_rows, between_columns = sizes
    return between_columns, between_rows


def _multi_frame_spacing(dataset: Any) -> tuple[float, float] | None:
    """Return the (x, y) pixel spacing in mm in a multi-frame image's Pixel Measures, or None.

    If the frames do not share their measures, the first frame's are used.
    """
    for groups in ("SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence"):
        with suppress(AttributeError, LookupError, TypeError):
            measures = getattr(dataset, groups)[0].PixelMeasuresSequence[0]
            return _read_spacing(measures, "PixelSpacing")
    return None
