"""The survey of a recording: a sample of its frames gives the channel, canvas and fixed pattern.

`series/keyframe_tracing.py` runs the survey before the two passes. The resulting `Recording` turns
every frame into the contrast image on which those passes work.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from vision_gm.contours.filters import disc, masked_blur
from vision_gm.contours.retina.fundus import Fundus, crop_fundus
from vision_gm.contours.retina.vessel_centrelines import trace_fundus
from vision_gm.registration.tracings import view_at_level
from vision_gm.video.fixed_pattern import estimate_fixed_pattern, subtract_pattern
from vision_gm.video.intensity_alignment import PYRAMID_LEVELS
from vision_gm.video.motion_model import MotionModel

_MIN_SAMPLE = 16  # At least this many frames are sampled, if the recording has so many.
# These are always sampled, since they overlap however far the eye drifts.
_EARLY_FRAMES = (2, 8, 32)
_GREEN = 1
_GREEN_PREFERENCE = 1.5  # Another colour needs this many times green's length of clear vessels.
_CHANNEL_TRACING_LEVEL = 4  # Channels are compared on tracings at this level of `view_at_level`.
_MAX_CANVAS_SIDE = 800  # px; larger frames are reduced by a whole factor
_CELLS_PER_SIDE = 20  # The motion is measured in about so many cells along the longer side.
_RIM_WIDTH = 3  # canvas px; the width of the field of view's edge that is ignored
_BACKGROUND_SIGMA = 12.0  # canvas px; the blur that gives the background
_BACKGROUND_FLOOR = 0.2  # This fraction of the mean brightness is added before dividing by it.


@dataclass(frozen=True, eq=False)
class Recording:
    """What the survey found, and the conversion of frames to contrast images on the canvas.

    Canvas pixel p lies at ``origin + step * p`` in a frame.
    """

    shape: tuple[int, ...]  # a frame's shape, with any channels
    channel: int  # the channel that shows the vessels
    black: float  # the value that stands for no light
    corner: np.ndarray  # the (x, y) of the first frame pixel that the canvas shows
    step: int  # the number of frame pixels along one canvas pixel
    model: MotionModel
    usable: np.ndarray  # the mask of the canvas pixels within the field of view
    field: Fundus  # the field of view of the sample's mean frame
    pattern: np.ndarray | None = None  # the contrast that is fixed to the camera

    @property
    def origin(self) -> np.ndarray:
        """The (x, y) in a frame of the centre of the canvas's top-left pixel."""
        return self.corner + (self.step - 1) / 2

    def to_frame(self, points: np.ndarray) -> np.ndarray:
        """Convert (x, y) points from canvas pixels to frame pixels."""
        return self.origin + self.step * points

    def to_canvas(self, points: np.ndarray) -> np.ndarray:
        """Convert (x, y) points from frame pixels to canvas pixels."""
        return (points - self.origin) / self.step

    @cached_property
    def outline(self) -> np.ndarray:
        """The (n, 2) outline of the field of view, in frame pixels."""
        return self.field.origin + self.field.step * self.field.outline

    def contrast(self, pixels: np.ndarray) -> np.ndarray:
        """Return a frame's contrast image: its relative difference from its local background.

        It is made from the vessel channel, on the canvas (the reduced crop on which frames are
        aligned). Any pattern fixed to the camera, such as dust, is removed. It is NaN outside the
        field of view, and where that pattern is too strong to remove.
        """
        left, top = self.corner
        grey = _reduce(_pick_channel(pixels, self.channel)[top:, left:], self.step)
        height, width = np.minimum(grey.shape, self.model.shape)
        canvas = np.full(self.model.shape, np.nan, np.float32)
        np.subtract(grey[:height, :width], np.float32(self.black), out=canvas[:height, :width])
        seen = self.usable & np.isfinite(canvas)
        background = masked_blur(canvas, seen, _BACKGROUND_SIGMA)
        brightness = abs(cv2.mean(background[::4], seen[::4].view(np.uint8))[0]) or 1.0
        canvas -= background
        background = np.abs(background, out=background)
        background += np.float32(_BACKGROUND_FLOOR * brightness)
        canvas /= background
        np.copyto(canvas, np.nan, where=~seen)
        return canvas if self.pattern is None else subtract_pattern(self.pattern, canvas)

    def as_fundus(self, contrast: np.ndarray) -> Fundus:
        """Wrap a contrast image as a `Fundus`, so that its vessels can be traced.

        A contrast image is a frame's relative difference from its local background. The grey values
        become 1 plus that difference, at least 0, and 1 where it is NaN.
        """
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


def sample_frames(frames: Iterable[np.ndarray]) -> list[np.ndarray]:
    """Return a few dozen frames at most: evenly spread over a stream, plus some early ones.

    The stream's length need not be known. Only frames of the commonest shape are returned.
    """
    kept: dict[int, np.ndarray] = {}
    stride = 1

    def is_wanted(index: int) -> bool:
        """Return whether this frame number belongs in the sample at the current stride."""
        return index % stride == 0 or index in _EARLY_FRAMES

    for index, frame in enumerate(frames):
        if index >= 2 * _MIN_SAMPLE * stride:
            stride *= 2
            kept = {k: each for k, each in kept.items() if is_wanted(k)}
        if is_wanted(index):
            kept[index] = frame
    if not kept:
        return []
    [(commonest, _)] = Counter(frame.shape for frame in kept.values()).most_common(1)
    return [frame for frame in kept.values() if frame.shape == commonest]


def clearest_channel(sample: list[np.ndarray], is_rgb: bool) -> int:
    """Return the index of the channel in which the sampled frames show the most clear vessels.

    Only about three of the frames are traced. For RGB frames this is green, unless green is far
    worse than another colour. For grey frames it is 0.
    """
    if sample[0].ndim == 2:
        return 0
    few = sample[len(sample) // 6 :: len(sample) // 3 + 1]
    count = 3 if is_rgb else sample[0].shape[2]
    lengths = [sum(_clear_vessel_length(frame[..., k]) for frame in few) for k in range(count)]
    if is_rgb:
        lengths[_GREEN] = round(_GREEN_PREFERENCE * lengths[_GREEN]) + 1
    return int(np.argmax(lengths))


def survey_recording(sample: list[np.ndarray], channel: int, is_rgb: bool) -> Recording:
    """Find a recording's field of view, canvas and fixed pattern from a sample of its frames.

    The canvas is the reduced crop on which frames are aligned, and the fixed pattern is what does
    not move with the scene, such as dust. `channel` is the channel that shows the vessels. With
    `is_rgb`, the field of view is found from all the colours rather than from that channel.
    """
    shown = np.s_[..., :] if is_rgb or sample[0].ndim == 2 else np.s_[..., channel]
    mean_frame = sum(_finite_floats(frame[shown]) / np.float32(len(sample)) for frame in sample)
    field = crop_fundus(np.asarray(mean_frame))
    outline = field.origin + field.step * field.outline
    corner = outline.min(axis=0).astype(int)
    step, model = _plan_canvas(outline.max(axis=0) - corner + 1)
    minima = (float(_finite_floats(_pick_channel(frame, channel)).min()) for frame in sample[::4])
    black = min(0.0, *minima)

    inside = np.zeros(model.shape, np.uint8)
    recording = Recording(sample[0].shape, channel, black, corner, step, model, inside, field)
    cv2.fillConvexPoly(inside, np.rint(recording.to_canvas(outline)).astype(np.int32), 1)
    recording = replace(recording, usable=cv2.erode(inside, disc(_RIM_WIDTH), borderValue=0) > 0)
    pattern = estimate_fixed_pattern([recording.contrast(frame) for frame in sample])
    return replace(recording, pattern=pattern)


def _plan_canvas(sides: np.ndarray) -> tuple[int, MotionModel]:
    """Choose the canvas for a field of view of this (width, height) in frame pixels.

    The canvas is the reduced crop on which frames are aligned; its sides are rounded up to whole
    cells of the motion model. Return the whole factor by which frames are reduced, and the motion
    model on that canvas.
    """
    step = int(np.ceil(sides.max() / _MAX_CANVAS_SIDE))
    coarsest = 2 ** (PYRAMID_LEVELS - 1)  # A cell is a whole number of pixels at every level.
    cell = coarsest * max(round(sides.max() / step / _CELLS_PER_SIDE / coarsest), 1)
    width, height = (cell * np.ceil(sides / step / cell).clip(2).astype(int)).tolist()
    return step, MotionModel((height, width), cell)


def _clear_vessel_length(grey: np.ndarray) -> int:
    """Trace a grey image at a small size, and return the length of the lines clear of its noise."""
    fundus = crop_fundus(_finite_floats(grey))
    return trace_fundus(fundus, view_at_level(_CHANNEL_TRACING_LEVEL)).clear_length


def _finite_floats(pixels: np.ndarray) -> np.ndarray:
    """Return a float32 copy of an image, with 0 for NaN and infinities."""
    floats = pixels.astype(np.float32)
    if pixels.dtype.kind != "f":
        return floats
    return np.nan_to_num(floats, copy=False, nan=0, posinf=0, neginf=0)


def _pick_channel(pixels: np.ndarray, channel: int) -> np.ndarray:
    """Return one channel of an image, or the image itself if it is grey."""
    return pixels[..., channel] if pixels.ndim == 3 else pixels


def _reduce(grey: np.ndarray, step: int) -> np.ndarray:
    """Return a grey image as float32, made `step` times smaller by averaging.

    An image with a side shorter than `step` is returned at its own size.
    """
    floats = grey.astype(np.float32)
    if step == 1 or min(grey.shape) < step:
        return floats
    return cv2.resize(floats, None, fx=1 / step, fy=1 / step, interpolation=cv2.INTER_AREA)
