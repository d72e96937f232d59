"""Videos, through OpenCV's own FFmpeg, which gives 8 bits a channel."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.images.heif import is_heif
from vision_gm.limits import require_pixels

_MARKS = (
    (8, b"AVI "), (4, b"ftyp"), (4, b"moov"), (4, b"mdat"), (4, b"wide"),
    (0, b"\x1a\x45\xdf\xa3"),  # Matroska and WebM
    (0, b"\x30\x26\xb2\x75"),  # WMV
    (0, b"\0\0\1\xba"),  # MPEG
    (0, b"OggS"),
)  # fmt: skip
_RETRIES = 8  # reads that may fail in a row before the video counts as ended


def is_video(head: bytes) -> bool:
    """By its container alone. FFmpeg would also follow a playlist to wherever that points."""
    still = is_heif(head) or head[8:11] == b"avi"
    return not still and any(head.startswith(mark, at) for at, mark in _MARKS)


def video_frames(path: Path) -> Iterator[tuple[np.ndarray, int]]:
    """Each RGB frame, and how many are stated. If some are missing, it ends in `InputError`."""
    import cv2

    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")  # Damage is reported in our own words.
    capture = cv2.VideoCapture(str(path.absolute()), cv2.CAP_FFMPEG)
    try:
        stated, count, failures = capture.get(cv2.CAP_PROP_FRAME_COUNT), 0, 0
        size = (int(capture.get(k)) for k in (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT))
        require_pixels(next(size), next(size), str(path))
        while failures < _RETRIES:
            found, frame = capture.read()
            count, failures = count + found, 0 if found else failures + 1
            if found:
                yield cv2.cvtColor(frame, cv2.COLOR_BGR2RGB), max(int(stated), 0)
    finally:
        capture.release()
    if not count:
        raise InputError(f"{path} is a video that is damaged, or in a codec that OpenCV lacks")
    # Only AVI counts its frames; for the others it is an estimate from their length.
    if count < stated - (path.suffix.lower() != ".avi"):
        raise InputError(f"{path} is cut short or damaged: it should hold {stated:.0f} frames")
