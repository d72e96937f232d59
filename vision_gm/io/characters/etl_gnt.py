"""Read the binary files of Japanese and Chinese handwriting sets, which label each image by a code.

The ETL Character Database's sets 8 and 9 have records of a fixed size with a JIS code, and come in
a black-and-white (B) and a grey (G) form. In CASIA's .gnt, each sample has its size, GBK code,
width, height and grey rows. data_files.py calls both readers.
"""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vision_gm.errors import InputError
from vision_gm.limits import require_pixels

_ETL_GREY = "ETL8G or ETL9G"
_ETL_RECORD_BYTES = {"ETL9B": 576, "ETL8B": 512, _ETL_GREY: 8199}
_ETL_INSPECTED_RECORDS = 200  # So many records suffice to tell the variants apart.
_JIS_CODE = slice(2, 4)  # the bytes of a record that hold its character code
_BINARY_IMAGE = slice(8, 512)  # the bytes of a black-and-white record that hold its image
_BINARY_SHAPE = (63, 64)
_GREY_SHAPE = (127, 128)
_GREY_BYTES = 8128  # the size of a grey image, which has 4 bits a pixel
_ETL8G_OFFSET, _ETL9G_OFFSET = 60, 64  # the byte of a record at which its image begins

_GNT_HEADER = struct.Struct("<I2sHH")  # the sample's size in bytes, GBK code, width and height


def detect_etl_variant(content: bytes) -> str | None:
    """Return which format of the ETL Japanese handwriting sets a file's first bytes fit, or None.

    A format fits if its record size puts a JIS character code near the start of nearly every
    record. The two grey formats, ETL8G and ETL9G, are not told apart.
    """
    for variant, size in _ETL_RECORD_BYTES.items():
        is_grey = variant == _ETL_GREY
        first = 0 if is_grey else size  # A black-and-white file begins with a dummy record.
        starts = range(first, min(len(content) - 3, _ETL_INSPECTED_RECORDS * size), size)
        code_bytes = [byte for start in starts for byte in content[start + 2 : start + 4]]
        are_jis = code_bytes and np.mean([0x21 <= byte <= 0x7E for byte in code_bytes]) > 0.95
        if are_jis and 0 in content[:2048]:  # Text has such bytes too, but no zero byte.
            return None if is_grey and len(content) < size else variant
    return None


def read_etl(content: bytes, path: Path, variant: str) -> Iterator[tuple[np.ndarray, str]]:
    """Yield each image of an ETL file with its character. `variant` is from `detect_etl_variant`.

    Black-and-white images are boolean. Grey ones are scaled from 4 bits to 8.
    """
    size = _ETL_RECORD_BYTES[variant]
    if len(content) % size:
        raise InputError(
            f"{path} is truncated: it ends within {variant} record {len(content) // size}"
        )
    records = np.frombuffer(content, np.uint8).reshape(-1, size)
    if variant == _ETL_GREY:
        offset = _detect_grey_offset(records)
        for record in records:
            yield _unpack_grey_image(record, offset) * np.uint8(17), _etl_label(record)
    else:
        for record in records[1:]:  # The first record is a dummy.
            image = np.unpackbits(record[_BINARY_IMAGE]).reshape(_BINARY_SHAPE).view(bool)
            yield image, _etl_label(record)


def _etl_label(record: np.ndarray) -> str:
    """Return the character that an ETL record's JIS code stands for.

    A code that gives no printable character is returned in hexadecimal, as in "0x2f21".
    """
    code = record[_JIS_CODE]
    return _decode_character((code | 0x80).tobytes(), "euc_jp", raw_code=code.tobytes())


def _unpack_grey_image(record: np.ndarray, offset: int) -> np.ndarray:
    """Return the image that begins at byte `offset` of a grey ETL record, with values 0 to 15."""
    packed = record[offset : offset + _GREY_BYTES]
    return np.column_stack([packed >> 4, packed & 15]).reshape(_GREY_SHAPE)


def _detect_grey_offset(records: np.ndarray) -> int:
    """Return the byte at which the image begins in the records of a grey ETL handwriting file.

    The formats ETL8G and ETL9G differ in this, so each has four bytes of image that the other
    leaves unused. If those do not decide, since the margins are blank, the offset that centres the
    ink horizontally is chosen.
    """
    etl8g_end = _ETL8G_OFFSET + _GREY_BYTES
    used_by_etl8g = np.count_nonzero(records[:, _ETL8G_OFFSET:_ETL9G_OFFSET])
    used_by_etl9g = np.count_nonzero(records[:, etl8g_end : etl8g_end + 4])
    if used_by_etl8g != used_by_etl9g:
        return _ETL8G_OFFSET if used_by_etl8g > used_by_etl9g else _ETL9G_OFFSET
    width = _GREY_SHAPE[1]
    squared_distances = np.abs(np.arange(width) - (width - 1) / 2) ** 2

    def ink_spread(offset: int) -> float:
        """Return the ink's second moment about the middle column, if images begin at `offset`."""
        return sum(
            float(_unpack_grey_image(record, offset).sum(axis=0) @ squared_distances)
            for record in records[:_ETL_INSPECTED_RECORDS]
        )

    return min(_ETL8G_OFFSET, _ETL9G_OFFSET, key=ink_spread)


def gnt_sample_size(content: bytes, start: int = 0) -> int:
    """Return the size in bytes of the .gnt sample at byte `start`, or 0 for a bad header."""
    if len(content) < start + _GNT_HEADER.size:
        return 0
    size, _, width, height = _GNT_HEADER.unpack_from(content, start)
    n_pixels = width * height
    return size if n_pixels and size == _GNT_HEADER.size + n_pixels else 0


def read_gnt(content: bytes, path: Path) -> Iterator[tuple[np.ndarray, str]]:
    """Yield each 8-bit grey image of a CASIA .gnt file with its character."""
    start = index = 0
    while start < len(content):
        size = gnt_sample_size(content, start)
        if start + max(size, _GNT_HEADER.size) > len(content):
            raise InputError(f"{path} is truncated: it ends within sample {index}")
        if not size:
            raise InputError(
                f"{path} is damaged: sample {index} has a size that does not fit its width and "
                "height"
            )
        _, code, width, height = _GNT_HEADER.unpack_from(content, start)
        require_pixels(width, height, f"{path}[{index}]")
        pixels = np.frombuffer(content, np.uint8, width * height, offset=start + _GNT_HEADER.size)
        label = _decode_character(code.rstrip(b"\0"), "gb18030", raw_code=code)
        yield pixels.reshape(height, width).copy(), label
        start += size
        index += 1


def _decode_character(encoded: bytes, encoding: str, *, raw_code: bytes) -> str:
    """Decode a character's code. If that gives nothing printable, return `raw_code` in hex."""
    try:
        character = encoded.decode(encoding)
    except UnicodeDecodeError:
        character = ""
    return character if character and character.isprintable() else f"0x{raw_code.hex()}"
