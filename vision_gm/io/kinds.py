"""Files that are whole but that we do not read: what each is, and what to do about it."""

_EXPORT = "export the image from it as PNG, TIFF or DICOM"
_FRAMES = "give it to vision-gm series, or export a frame from it as PNG or TIFF"
_UNPACK = "unpack it first"
_MARKS = (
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
_CONTAINERS = (  # of videos, by FFmpeg's names
    (8, b"AVI ", "avi"),
    *((4, box, "mov") for box in (b"ftyp", b"moov", b"mdat", b"wide")),
    (0, b"\x1a\x45\xdf\xa3", "matroska"),
    (0, b"\x30\x26\xb2\x75", "asf"),
    (0, b"\0\0\1\xba", "mpeg"),
    (0, b"OggS", "ogg"),
    (0, b"FLV\1", "flv"),
)
_TRANSPORT_PACKETS = ((0, 188), (4, 192))  # where the first begins, and their length; TS and MTS
HEAD = 512
"""The bytes of a file that tell its kind."""


def foreign_kind(head: bytes) -> str:
    """Words to follow "FILE is ", or nothing if the kind is not known."""
    if head.startswith(b"<?xml") and b"<svg" in head:
        head = b"<svg"
    found = (f"{kind}; {advice}" for at, mark, kind, advice in _MARKS if head.startswith(mark, at))
    return next(found, f"a video; {_FRAMES}" if video_container(head) else "")


def video_container(head: bytes) -> str:
    """FFmpeg's name for it, or nothing if this is no video."""
    for start, length in _TRANSPORT_PACKETS:
        in_step = head[start::length] == b"GGG" and head[start + 3] & 0x30  # It has a content.
        if in_step and b"\0" in head and not head.startswith(b"GIF8"):
            return "mpegts"
    return next((name for at, mark, name in _CONTAINERS if head.startswith(mark, at)), "")
