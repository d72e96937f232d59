"""Videos, through PyAV. Frames keep their depth, and a damaged one keeps its place."""

import heapq
import os
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np

from vision_gm.datatypes.calibration import Calibration
from vision_gm.datatypes.images import Stored
from vision_gm.errors import InputError
from vision_gm.io.images.heif import is_heif
from vision_gm.io.kinds import video_container
from vision_gm.limits import require_pixels

_TINT = 3 / 255  # of the range, by which a codec may part the channels of a grey pixel
_B_FRAME = 3  # FFmpeg's picture type, from which no later frame is predicted as a rule


def is_video(head: bytes) -> bool:
    still = is_heif(head) or head[8:11] == b"avi"
    return not still and bool(video_container(head))


def is_grey(file: BinaryIO, head: bytes, name: str) -> bool:
    """Most codecs hold grey as three channels, so every frame must be looked at."""
    with _opened(file, head, name) as stream:
        for frame in _decoded(stream):
            if frame and frame.format.name.startswith("gray"):
                return True
            pixels = _pixels(frame)[::4, ::4] if frame else None
            if pixels is not None and np.ptp(pixels, axis=2).max() > _TINT * _white(pixels):
                return False
    return True


def video_frames(
    file: BinaryIO, head: bytes, name: str, *, grey: bool
) -> Iterator[Stored | InputError]:
    """Each frame, or why it is lost. A file that is cut short ends in `InputError`."""
    is_cut, start = _is_cut(file, head), None
    with _opened(file, head, name) as stream:
        stated, rate = stream.frames, stream.guessed_rate or stream.average_rate
        aspect = float(stream.sample_aspect_ratio or 1)
        for number, frame in enumerate(_decoded(stream)):
            if frame is None:
                yield InputError(f"frame {number} of {name} is damaged, or builds on one that is")
                continue
            pixels = _pixels(frame)
            pixels = pixels[..., 1] if grey and pixels.ndim == 3 else pixels
            size = (1.0, aspect) if _display_matrix(frame)[0, 1] else (aspect, 1.0)
            interval = float(1 / rate) if rate else None
            calibration = Calibration(None if aspect == 1 else size, interval=interval)
            start = frame.time if start is None else start
            time = None if frame.time is None else frame.time - start
            yield Stored(
                np.ascontiguousarray(pixels), pages=stated, calibration=calibration, time=time
            )
    if is_cut:
        should = f": it should hold {stated} frames" if stated else ""
        raise InputError(f"{name} is cut short{should}")


@contextmanager
def _opened(file: BinaryIO, head: bytes, name: str) -> Iterator[Any]:
    """The first video stream. The container is named, or FFmpeg would follow a playlist too."""
    import av

    file.seek(0)
    try:
        with av.open(
            _Nameless(file), format=video_container(head), metadata_errors="ignore"
        ) as box:
            stream = next((each for each in box.streams.video if each.codec_context), None)
            if stream is None:
                raise InputError(f"{name} holds no video, or one in a codec that FFmpeg lacks")
            require_pixels(stream.codec_context.width, stream.codec_context.height, name)
            yield stream
    except av.FFmpegError as error:
        raise InputError(f"{name} is a video that is damaged: {error.strerror}") from None


class _Nameless:
    """A file without its name, which FFmpeg cannot always encode."""

    def __init__(self, file: BinaryIO) -> None:
        self.read, self.tell, self._file = file.read, file.tell, file

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        try:
            return self._file.seek(offset, whence)
        except (OSError, ValueError):  # A damaged index points anywhere.
            return -1


def _decoded(stream: Any) -> Iterator[Any]:
    """The frames in the order in which they are shown, with None for each that is damaged."""
    import av

    lost: list[int] = []  # a heap of the times of packets that gave no frame
    tainted = False  # whether what later frames are predicted from is damaged
    # AVI stores no times of showing, and FFmpeg's guesses are out of order if there are B-frames.
    # Its frames are shown at the times at which its packets are decoded.
    slots: deque[int] | None = deque() if stream.container.format.name == "avi" else None
    for packet in stream.container.demux(stream):
        try:
            frames = packet.decode()
        except av.FFmpegError:
            if packet.size and not packet.is_discard:
                heapq.heappush(lost, packet.pts if packet.pts is not None else packet.dts or 0)
            continue
        if slots is not None and packet.size and packet.dts is not None:
            slots.append(packet.dts)
        for frame in frames:
            damaged = frame.is_corrupt or (packet.is_corrupt and frame.pts == packet.pts)
            if slots:
                frame.pts, frame.time_base = slots.popleft(), stream.time_base
            while lost and (frame.pts is None or lost[0] <= frame.pts):
                heapq.heappop(lost)
                tainted = True
                yield None
            tainted = (tainted and not frame.key_frame) or (damaged and frame.pict_type != _B_FRAME)
            yield None if damaged or tainted else frame
    yield from (None for _ in lost)


def _pixels(frame: Any) -> np.ndarray:
    """Grey as it is stored, or else RGB; turned and mirrored as a player shows it."""
    name, deep = frame.format.name, max(part.bits for part in frame.format.components) > 8
    if name.startswith("gray") and not name.startswith("grayf"):
        plane, order = frame.planes[0], ">" if frame.format.is_big_endian else "<"
        rows = np.frombuffer(plane, f"{order}u{1 + deep}").reshape(frame.height, -1)
        rows = rows if plane.line_size > 0 else rows[::-1]
        pixels = rows[:, : frame.width].astype(f"u{1 + deep}")
    else:
        pixels = frame.to_ndarray(format="rgb48le" if deep else "rgb24")
    matrix = _display_matrix(frame)
    pixels = pixels.swapaxes(0, 1) if matrix[0, 1] else pixels
    x_step, y_step = matrix.sum(axis=0).tolist()
    return pixels[::y_step, ::x_step]


def _display_matrix(frame: Any) -> np.ndarray:
    """Return the turn and mirroring, of 0 and ±1, that take a stored row of (x, y) to the shown."""
    stated = frame.side_data.get("DISPLAYMATRIX")
    matrix = np.frombuffer(bytes(stated), np.int32).reshape(3, 3)[:2, :2] if stated else np.eye(2)
    diagonal = np.eye(2) if abs(float(matrix[0, 0])) >= abs(float(matrix[0, 1])) else 1 - np.eye(2)
    return (np.where(matrix < 0, -1, 1) * diagonal).astype(int)


def _white(pixels: np.ndarray) -> int:
    return int(np.iinfo(pixels.dtype).max)


def _is_cut(file: BinaryIO, head: bytes) -> bool:
    """Whether the container states a length that the file falls short of.

    A count of frames cannot tell: a trimmed video hides some, and others only estimate it.
    """
    size, place = file.seek(0, os.SEEK_END), 0
    length_of = _LENGTHS.get(video_container(head))
    while length_of and place + 16 <= size:
        file.seek(place)
        if not (length := length_of(file.read(16))):
            break
        place += length
    return place > size + 1  # RIFF's padding byte may be missing.


def _riff_length(header: bytes) -> int:
    return 8 + int.from_bytes(header[4:8], "little") if header.startswith(b"RIFF") else 0


def _box_length(header: bytes) -> int:
    length = int.from_bytes(header[:4]) if header[4:8].isalpha() else 0
    return int.from_bytes(header[8:16]) if length == 1 else length


def _element_length(header: bytes) -> int:
    """Of Matroska's header or segment. The first 1 of a length says how many bytes it has."""
    width = 9 - header[4].bit_length()
    if header[:4] not in (b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67") or width > 8:
        return 0
    unknown = (1 << 7 * width) - 1
    length = int.from_bytes(header[4 : 4 + width]) & unknown
    return 0 if length == unknown else 4 + width + length


_LENGTHS = {"avi": _riff_length, "mov": _box_length, "matroska": _element_length}
"""For each container that states it, the length of the part that begins with 16 given bytes."""
