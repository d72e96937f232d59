"""What is decided once for a recording: its channel, its field of view and its fixed pattern."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from vision_gm.contours.intensity import blur, disc, masked_blur
from vision_gm.contours.retina.fundus import Fundus, crop_fundus
from vision_gm.contours.retina.trace import trace_fundus
from vision_gm.registration.tracings import view_at_level
from vision_gm.video.motion import MotionModel
from vision_gm.video.pattern import fixed_pattern
from vision_gm.video.settings import GREY, PATTERN, SURVEY

_GREEN = 1


@dataclass(frozen=True, eq=False)
class Recording:
    """Its frames are followed on a canvas, whose pixel p lies at ``origin + step * p`` in them."""

    shape: tuple[int, ...]  # of a frame, with any channels
    channel: int
    black: float  # the value that stands for no light
    corner: np.ndarray  # the first pixel of a frame that the canvas shows
    step: int
    model: MotionModel
    usable: np.ndarray  # the canvas's pixels in the field of view
    field: Fundus  # of a typical frame
    pattern: np.ndarray | None = None  # the contrast that is fixed to the camera

    @property
    def origin(self) -> np.ndarray:
        return self.corner + (self.step - 1) / 2

    def to_frame(self, points: np.ndarray) -> np.ndarray:
        return self.origin + self.step * points

    def to_canvas(self, points: np.ndarray) -> np.ndarray:
        return (points - self.origin) / self.step

    @cached_property
    def outline(self) -> np.ndarray:
        """Of the field of view, in a frame's pixels."""
        return self.field.origin + self.field.step * self.field.outline

    def contrast(self, pixels: np.ndarray) -> np.ndarray:
        """A frame against its background, on the canvas. It is NaN where nothing can be used."""
        left, top = self.corner
        grey = _shrunk(_channel(pixels, self.channel)[top:, left:], self.step)
        height, width = np.minimum(grey.shape, self.model.shape)
        canvas = np.full(self.model.shape, np.nan, np.float32)
        np.subtract(grey[:height, :width], np.float32(self.black), out=canvas[:height, :width])
        seen = self.usable & np.isfinite(canvas)
        background = masked_blur(canvas, seen, SURVEY.lighting)
        brightness = abs(cv2.mean(background[::4], seen[::4].view(np.uint8))[0]) or 1.0
        canvas -= background
        background = np.abs(background, out=background)
        background += np.float32(SURVEY.floor * brightness)
        canvas /= background
        np.copyto(canvas, np.nan, where=~seen)
        return canvas if self.pattern is None else _without(self.pattern, canvas)

    def fundus(self, contrast: np.ndarray) -> Fundus:
        """A canvas as the tracing takes it."""
        return replace(
            self.field,
            grey=1 + cv2.patchNaNs(contrast.clip(-1), 0),
            outline=self.to_canvas(self.outline),
            origin=self.origin,
            step=self.step,
            working=self.field.working * self.step / self.field.step,
            drawing=False,
            blue=None,
        )


def sample_of(frames: Iterable[np.ndarray]) -> list[np.ndarray]:
    """Frames of the commonest shape, spread evenly however many there are, and some early ones."""
    kept: dict[int, np.ndarray] = {}
    stride = 1

    def is_wanted(k: int) -> bool:
        return k % stride == 0 or k in SURVEY.early_frames

    for index, frame in enumerate(frames):
        if index >= 2 * SURVEY.frames * stride:
            stride *= 2
            kept = {k: each for k, each in kept.items() if is_wanted(k)}
        if is_wanted(index):
            kept[index] = frame
    shapes = Counter(frame.shape for frame in kept.values())
    return [frame for frame in kept.values() if frame.shape == shapes.most_common(1)[0][0]]


def clearest_channel(sample: list[np.ndarray], colour: bool) -> int:
    """The one with most clear line. Of three colours it is green, unless that is far worse."""
    if sample[0].ndim == 2:
        return 0
    some = sample[len(sample) // 6 :: len(sample) // 3 + 1]
    count = 3 if colour else sample[0].shape[2]
    lengths = [sum(_clear_length(frame[..., k]) for frame in some) for k in range(count)]
    if colour:
        lengths[_GREEN] = round(SURVEY.clearer * lengths[_GREEN]) + 1
    return int(np.argmax(lengths))


def survey(sample: list[np.ndarray], channel: int, colour: bool) -> Recording:
    shown = np.s_[..., :] if colour or sample[0].ndim == 2 else np.s_[..., channel]
    typical = sum(_finite(frame[shown]) / np.float32(len(sample)) for frame in sample)
    field = crop_fundus(np.asarray(typical))
    outline = field.origin + field.step * field.outline
    corner = outline.min(axis=0).astype(int)
    sides = outline.max(axis=0) - corner + 1
    step = int(np.ceil(sides.max() / SURVEY.longest_side))
    coarsest = 2 ** (GREY.levels - 1)  # A cell is a whole number of pixels at every level.
    cell = coarsest * max(round(sides.max() / step / SURVEY.cells / coarsest), 1)
    width, height = (cell * np.ceil(sides / step / cell).clip(2).astype(int)).tolist()
    black = min(0.0, *(float(_finite(_channel(frame, channel)).min()) for frame in sample[::4]))
    model, inside = MotionModel((height, width), cell), np.zeros((height, width), np.uint8)
    bare = Recording(sample[0].shape, channel, black, corner, step, model, inside, field)
    cv2.fillConvexPoly(inside, np.rint(bare.to_canvas(outline)).astype(np.int32), 1)
    bare = replace(bare, usable=cv2.erode(inside, disc(SURVEY.rim), borderValue=0) > 0)
    contrasts = [bare.contrast(frame) for frame in sample]
    if (pattern := fixed_pattern(contrasts)) is None:
        return bare
    return replace(bare, pattern=_masked(pattern, contrasts))


def _without(pattern: np.ndarray, contrast: np.ndarray) -> np.ndarray:
    """As much of the pattern is subtracted as this frame shows, which in a blink may be none."""
    ours, theirs = (cv2.patchNaNs(each[::2, ::2].copy(), 0) for each in (pattern, contrast))
    gain = float(np.vdot(ours, theirs)) / (float(np.vdot(ours, ours)) or 1)
    return contrast - np.float32(np.clip(gain, 0, 1)) * pattern


def _masked(pattern: np.ndarray, contrasts: list[np.ndarray]) -> np.ndarray:
    """NaN where it is so strong that what subtracting leaves of it would still rule."""
    rests = (blur(cv2.patchNaNs(each - pattern, 0), 1.0).std() for each in contrasts)
    opaque = np.abs(blur(pattern, 1.0)) > PATTERN.opaque * np.median([*rests])
    return np.where(cv2.dilate(opaque.view(np.uint8), disc(PATTERN.margin)), np.nan, pattern)


def _clear_length(grey: np.ndarray) -> int:
    return trace_fundus(
        crop_fundus(_finite(grey)), view_at_level(SURVEY.channel_level)
    ).clear_length


def _finite(pixels: np.ndarray) -> np.ndarray:
    floats = pixels.astype(np.float32)
    return np.nan_to_num(floats, False, 0, 0, 0) if pixels.dtype.kind == "f" else floats


def _channel(pixels: np.ndarray, channel: int) -> np.ndarray:
    return pixels[..., channel] if pixels.ndim == 3 else pixels


def _shrunk(grey: np.ndarray, step: int) -> np.ndarray:
    floats = grey.astype(np.float32)
    if step == 1 or min(grey.shape) < step:
        return floats
    return cv2.resize(floats, None, fx=1 / step, fy=1 / step, interpolation=cv2.INTER_AREA)
