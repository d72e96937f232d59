"""Decoding videos through PyAV (FFmpeg), for `Stack`.

Frames keep their bit depth, and a damaged frame keeps its place in the sequence. Throughout, `head`
is the first bytes of the open `file`, and `name` is what error messages call it.
"""

import heapq
import os
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np

from vision_gm.datatypes.images import ImageCalibration, StoredImage
from vision_gm.errors import InputError
from vision_gm.io.file_types import video_container
from vision_gm.io.images.pillow_formats import is_heif
from vision_gm.limits import require_pixels

# A codec may make the channels of a grey pixel differ by this fraction of their range.
_GREY_TOLERANCE = 3 / 255
_B_FRAME = 3  # FFmpeg's code for the type of frame from which, as a rule, no other is predicted
_CHUNK_HEADER_BYTES = 16  # This is enough to hold the length of any container's top-level chunk.
_MATROSKA_TOP_LEVEL_IDS = (b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67")  # its header and its segment


def is_video(head: bytes) -> bool:
    """Return whether a file's first bytes are a video's, and not those of a HEIC or AVIF image."""
    is_still_image = is_heif(head) or head[8:11] == b"avi"
    return not is_still_image and bool(video_container(head))


def is_grey_video(file: BinaryIO, head: bytes, name: str) -> bool:
    """Return whether no frame of a video has any colour.

    Most codecs store grey as three channels, so this may have to decode every frame. Only a sample
    of each frame's pixels is tested, and the slight tint that a codec adds is ignored.
    """
    with _open_video_stream(file, head, name) as stream:
        for frame in _frames_in_display_order(stream):
            if frame is None:
                continue
            if frame.format.name.startswith("gray"):
                return True
            sample = _frame_pixels(frame)[::4, ::4]
            if np.ptp(sample, axis=2).max() > _GREY_TOLERANCE * np.iinfo(sample.dtype).max:
                return False
    return True


def decode_video(
    file: BinaryIO, head: bytes, name: str, *, grey: bool
) -> Iterator[StoredImage | InputError]:
    """Yield each frame of a video, or an error in the place of a damaged frame.

    With `grey`, only the green channel is kept. If the file is truncated, `InputError` is raised
    after its last frame.
    """
    is_truncated = _is_truncated(file, head)
    start_time = None
    with _open_video_stream(file, head, name) as stream:
        n_stated = stream.frames
        rate = stream.guessed_rate or stream.average_rate
        interval = float(1 / rate) if rate else None
        aspect = float(stream.sample_aspect_ratio or 1)
        for number, frame in enumerate(_frames_in_display_order(stream)):
            if frame is None:
                yield InputError(f"frame {number} of {name} is damaged, or builds on one that is")
                continue
            pixels = _frame_pixels(frame)
            if grey and pixels.ndim == 3:
                pixels = pixels[..., 1]
            if start_time is None:
                start_time = frame.time
            yield StoredImage(
                np.ascontiguousarray(pixels),
                pages=n_stated,
                calibration=ImageCalibration(_pixel_shape(frame, aspect), interval=interval),
                time=None if frame.time is None else frame.time - start_time,
            )
    if is_truncated:
        expectation = f": it should hold {n_stated} frames" if n_stated else ""
        raise InputError(f"{name} is cut short{expectation}")


@contextmanager
def _open_video_stream(file: BinaryIO, head: bytes, name: str) -> Iterator[Any]:
    """Open a file with PyAV and yield its first video stream.

    Within the ``with`` block, FFmpeg's errors become `InputError`. `head` is the file's first
    bytes, and `name` is what messages call it.
    """
    import av

    file.seek(0)
    try:
        # The format is given, since FFmpeg would otherwise also follow a playlist to other files.
        with av.open(
            _NamelessFile(file), format=video_container(head), metadata_errors="ignore"
        ) as container:
            stream = next((each for each in container.streams.video if each.codec_context), None)
            if stream is None:
                raise InputError(f"{name} holds no video, or one in a codec that FFmpeg lacks")
            require_pixels(stream.codec_context.width, stream.codec_context.height, name)
            yield stream
    except av.FFmpegError as error:
        raise InputError(f"{name} is a video that is damaged: {error.strerror}") from None


class _NamelessFile:
    """A wrapper that hides an open file's name from PyAV, which cannot encode every name."""

    def __init__(self, file: BinaryIO) -> None:
        """Wrap `file`, and expose only its methods for reading and seeking."""
        self.read = file.read
        self.tell = file.tell
        self._file = file

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        """Seek in the file, and return the new position or -1 on failure, as FFmpeg expects."""
        try:
            return self._file.seek(offset, whence)
        except (OSError, ValueError):  # A damaged index can point anywhere.
            return -1


def _frames_in_display_order(stream: Any) -> Iterator[Any]:
    """Yield a PyAV stream's frames in the order of display, with None for each unusable frame.

    A frame is unusable if it is damaged, or follows a damaged frame before the next keyframe. An
    AVI's frames have their timestamps replaced by the times of decoding.
    """
    import av

    lost_times: list[int] = []  # a heap of the timestamps of packets that could not be decoded
    reference_is_damaged = False  # whether later frames are predicted from a damaged frame
    # AVI stores no display times, and FFmpeg's guesses are out of order if there are B-frames.
    # Its frames are therefore given the times at which its packets are decoded.
    is_avi = stream.container.format.name == "avi"
    avi_times: deque[int] = deque()
    for packet in stream.container.demux(stream):
        try:
            frames = packet.decode()
        except av.FFmpegError:
            if packet.size and not packet.is_discard:
                timestamp = packet.dts if packet.pts is None else packet.pts
                heapq.heappush(lost_times, timestamp or 0)
            continue
        if is_avi and packet.size and packet.dts is not None:
            avi_times.append(packet.dts)
        for frame in frames:
            is_damaged = frame.is_corrupt or (packet.is_corrupt and frame.pts == packet.pts)
            if avi_times:
                frame.pts = avi_times.popleft()
                frame.time_base = stream.time_base
            while lost_times and (frame.pts is None or lost_times[0] <= frame.pts):
                heapq.heappop(lost_times)
                reference_is_damaged = True
                yield None
            if frame.key_frame:
                reference_is_damaged = False
            if is_damaged and frame.pict_type != _B_FRAME:
                reference_is_damaged = True
            yield None if is_damaged or reference_is_damaged else frame
    for _ in lost_times:
        yield None


def _frame_pixels(frame: Any) -> np.ndarray:
    """Return a PyAV frame as grey or RGB pixels of 8 or 16 bits, oriented as a player shows it."""
    pixel_format = frame.format.name
    is_deep = max(component.bits for component in frame.format.components) > 8
    if pixel_format.startswith("gray") and not pixel_format.startswith("grayf"):
        # Grey is taken straight from the frame's buffer, so that its values stay as stored.
        plane = frame.planes[0]
        dtype = "u2" if is_deep else "u1"
        byte_order = ">" if frame.format.is_big_endian else "<"
        rows = np.frombuffer(plane, byte_order + dtype).reshape(frame.height, -1)
        if plane.line_size <= 0:  # The rows are stored from the bottom up.
            rows = rows[::-1]
        pixels = rows[:, : frame.width].astype(dtype)
    else:
        pixels = frame.to_ndarray(format="rgb48le" if is_deep else "rgb24")
    matrix = _display_matrix(frame)
    if matrix[0, 1]:
        pixels = pixels.swapaxes(0, 1)
    x_step, y_step = matrix.sum(axis=0).tolist()
    return pixels[::y_step, ::x_step]


def _pixel_shape(frame: Any, aspect: float) -> tuple[float, float] | None:
    """Return the relative (width, height) of one displayed pixel of a video, or None if square.

    `aspect` is the ratio of width to height of a stored pixel, before the frame's rotation.
    """
    if aspect == 1:
        return None
    swaps_axes = _display_matrix(frame)[0, 1]
    return (1.0, aspect) if swaps_axes else (aspect, 1.0)


def _display_matrix(frame: Any) -> np.ndarray:
    """Return the 2 x 2 matrix of 0 and ±1 that maps a stored row vector (x, y) to the displayed.

    It holds the frame's mirroring, and its rotation rounded to a multiple of 90 degrees.
    """
    stated = frame.side_data.get("DISPLAYMATRIX")
    matrix = np.frombuffer(bytes(stated), np.int32).reshape(3, 3)[:2, :2] if stated else np.eye(2)
    keeps_axes = abs(float(matrix[0, 0])) >= abs(float(matrix[0, 1]))
    permutation = np.eye(2) if keeps_axes else 1 - np.eye(2)
    return (np.where(matrix < 0, -1, 1) * permutation).astype(int)


def _is_truncated(file: BinaryIO, head: bytes) -> bool:
    """Return whether a video file is shorter than the lengths of its top-level chunks add up to.

    Only AVI, MP4/QuickTime and Matroska state those lengths. The number of frames cannot be used
    instead: a trimmed video hides some frames, and other videos only estimate their number.
    """
    chunk_length = _CHUNK_LENGTH_READERS.get(video_container(head))
    if chunk_length is None:
        return False
    size = file.seek(0, os.SEEK_END)
    position = 0
    while position + _CHUNK_HEADER_BYTES <= size:
        file.seek(position)
        length = chunk_length(file.read(_CHUNK_HEADER_BYTES))
        if not length:
            break
        position += length
    return position > size + 1  # An AVI's last byte of padding may be missing.


def _avi_chunk_length(header: bytes) -> int:
    """Return the total bytes of the RIFF chunk that begins with `header`, or 0 if it is none."""
    return 8 + int.from_bytes(header[4:8], "little") if header.startswith(b"RIFF") else 0


def _mp4_box_length(header: bytes) -> int:
    """Return the total bytes of the MP4 box that begins with `header`, or 0 if it is not known."""
    length = int.from_bytes(header[:4]) if header[4:8].isalpha() else 0
    if length == 1:  # The real length follows the box's type, in 64 bits.
        return int.from_bytes(header[8:16])
    return length


def _matroska_element_length(header: bytes) -> int:
    """Return the total bytes of the top-level Matroska element that begins with `header`.

    Return 0 if it is no such element, or does not state its length.
    """
    # The position of the first 1 bit in the length's field says how many bytes that field has.
    field_bytes = 9 - header[4].bit_length()
    if header[:4] not in _MATROSKA_TOP_LEVEL_IDS or field_bytes > 8:
        return 0
    all_ones = (1 << 7 * field_bytes) - 1  # As a length, this means "unknown".
    length = int.from_bytes(header[4 : 4 + field_bytes]) & all_ones
    return 0 if length == all_ones else 4 + field_bytes + length


_CHUNK_LENGTH_READERS = {
    "avi": _avi_chunk_length,
    "mov": _mp4_box_length,
    "matroska": _matroska_element_length,
}
