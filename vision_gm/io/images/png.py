"""PNG written quickly: each row less the one above, through libdeflate (RFC 2083).

The libraries' encoders take three times as long for a file of the same size, which is longer than
the registration of a photograph.
"""

import struct
import zlib

import numpy as np

_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by the number of channels
_INDEXED, _UP = 3, 2


def encode_png(
    pixels: np.ndarray,
    palette: np.ndarray | None = None,
    density: tuple[int, int, bool] | None = None,
) -> bytes:
    """Encode pixels of 8 or 16 bits. With a `palette` of RGB or RGBA rows, they are its indices.

    `density` is the pixels in a unit along x and y, and whether that unit is the metre.
    """
    from imagecodecs import deflate_encode

    height, width, channels = np.atleast_3d(pixels).shape
    rows = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(">")).reshape(height, -1)
    rows = rows.view(np.uint8)
    filtered = np.empty((height, 1 + rows.shape[1]), np.uint8)
    filtered[:, 0], filtered[0, 1:] = _UP, rows[0]
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])
    kind = _COLOUR_TYPES[channels] if palette is None else _INDEXED
    chunks = {b"IHDR": struct.pack(">IIBB3x", width, height, 8 * pixels.itemsize, kind)}
    if palette is not None:
        colours = np.full((256, 4), 255, np.uint8)
        colours[: len(palette), : palette.shape[1]] = palette[:256]
        chunks[b"PLTE"] = colours[:, :3].tobytes()
        chunks |= {b"tRNS": colours[:, 3].tobytes()} if palette.shape[1] == 4 else {}
    if density:
        chunks[b"pHYs"] = struct.pack(">IIB", *density)
    chunks |= {b"IDAT": deflate_encode(filtered, level=1), b"IEND": b""}
    parts = [b"\x89PNG\r\n\x1a\n"]
    for name, data in chunks.items():
        parts += [len(data).to_bytes(4), name, data, zlib.crc32(data, zlib.crc32(name)).to_bytes(4)]
    return b"".join(parts)
