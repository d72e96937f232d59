"""Recognising video containers and unsupported formats by the first bytes of a file.

With this, a reader can say what an intact file of the wrong type is and what to do about it,
instead of calling it damaged.
"""

HEAD_BYTES = 512
"""The length of a file's "head": the first bytes, which are enough to tell its type."""

_EXPORT = "export the image from it as PNG, TIFF or DICOM"
_USE_SERIES = "give it to vision-gm series, or export a frame from it as PNG or TIFF"
_UNPACK = "unpack it first"
# Each row has an offset, the signature at that offset, what such a file is, and the advice.
_UNSUPPORTED = (
    (0, b"%PDF", "a PDF document", _EXPORT),
    (0, b"8BPS", "a Photoshop document", _EXPORT),
    (0, b"\xff\x0a", "a JPEG XL image", "save it as PNG or TIFF"),
    (4, b"JXL ", "a JPEG XL image", "save it as PNG or TIFF"),
    (0, b"v/1\x01", "an OpenEXR image", "save it as TIFF"),
    (0, b"FUJIFILMCCD", "a camera's raw file", "develop it to TIFF"),
    (4, b"ftypcrx", "a camera's raw file", "develop it to TIFF"),
    (0, b"CMDb", "a Heidelberg E2E export", _EXPORT),
    (0, b"HSF-OCT", "a Heidelberg volume", _EXPORT),
    (0, b"FOCT", "a Topcon OCT file", _EXPORT),
    (0, b"ZISRAW", "a Zeiss CZI file", _EXPORT),
    (0, b"NRRD0", "an NRRD volume", _EXPORT),
    (0, b"ObjectType =", "a MetaImage volume", _EXPORT),
    (344, b"n+1\0", "a NIfTI volume", _EXPORT),
    (0, b"\x89HDF", "an HDF5 file", "save its arrays with numpy.savez"),
    (0, b"MATLAB ", "a MATLAB file", "save its arrays with numpy.savez"),
    (0, b"PAR1", "a Parquet table", "save it as CSV"),
    (0, b"\x93NUMPY", "a NumPy array", "load it in Python and pass the array"),
    (0, b"\x80\x02", "a Python pickle, which is never loaded", "save arrays with numpy.savez"),
    (0, b"\x80\x03", "a Python pickle, which is never loaded", "save arrays with numpy.savez"),
    (0, b"\x80\x04\x95", "a Python pickle, which is never loaded", "save arrays with numpy.savez"),
    (0, b"\x80\x05\x95", "a Python pickle, which is never loaded", "save arrays with numpy.savez"),
    (0, b"PK\x03\x04", "a spreadsheet or archive", "save it as CSV, or unpack it"),
    (0, b"\xd0\xcf\x11\xe0", "a spreadsheet or other Office file", "save it as CSV"),
    (0, b"Rar!\x1a", "a RAR archive", _UNPACK),
    (0, b"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (0, b"ALZ\x01", "an ALZip archive", _UNPACK),
    (257, b"ustar", "a tar archive", _UNPACK),
    (0, b"version https://git-lfs", "a Git LFS pointer", "fetch the file with git lfs pull"),
    (0, b"<!DOCTYPE html", "a web page", "download the file again"),
    (0, b"<!doctype html", "a web page", "download the file again"),
    (0, b"<html", "a web page", "download the file again"),
    (0, b"<svg", "an SVG drawing", _EXPORT),
)
# Each row has an offset, the signature at that offset, and FFmpeg's name for the container.
_VIDEO_CONTAINERS = (
    (8, b"AVI ", "avi"),
    *((4, box, "mov") for box in (b"ftyp", b"moov", b"mdat", b"wide")),
    (0, b"\x1a\x45\xdf\xa3", "matroska"),
    (0, b"\x30\x26\xb2\x75", "asf"),
    (0, b"\0\0\1\xba", "mpeg"),
    (0, b"OggS", "ogg"),
    (0, b"FLV\1", "flv"),
)
# The offset of the first packet and the length of each, in MPEG transport streams (TS and MTS).
_TRANSPORT_PACKETS = ((0, 188), (4, 192))


def describe_unsupported(head: bytes) -> str:
    """Say what a file of an unsupported type is, and what to do, given the file's first bytes.

    The text completes "FILE is ...", as in "a RAR archive; unpack it first". It is empty if the
    type is not recognised. A video counts as unsupported here, since only `Stack` reads one.
    """
    if head.startswith(b"<?xml") and b"<svg" in head:
        head = b"<svg"
    for offset, signature, kind, advice in _UNSUPPORTED:
        if head.startswith(signature, offset):
            return f"{kind}; {advice}"
    return f"a video; {_USE_SERIES}" if video_container(head) else ""


def video_container(head: bytes) -> str:
    """Return FFmpeg's name for the container that begins with these bytes, or "" for no video.

    HEIC and AVIF still images share MP4's container, and so also give "mov".
    """
    for start, length in _TRANSPORT_PACKETS:
        # Each packet begins with the byte "G", and two bits of its header say that it has content.
        has_packets = head[start::length] == b"GGG" and head[start + 3] & 0x30
        if has_packets and b"\0" in head and not head.startswith(b"GIF8"):
            return "mpegts"
    for offset, signature, container in _VIDEO_CONTAINERS:
        if head.startswith(signature, offset):
            return container
    return ""
