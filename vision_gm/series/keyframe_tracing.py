"""The first stage of a series: tracing its keyframes, and noting on which one each image lies.

A photograph is its own keyframe. The frames of a recording go through the two passes of `video/`,
which average them into a few keyframes. `placement.py` calls `trace_keyframes`, and then registers
the keyframes to each other.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from vision_gm.contours.retina.field_of_view import convex_outline
from vision_gm.contours.retina.trace import read_fundus
from vision_gm.contours.retina.vessel_centrelines import trace_fundus
from vision_gm.errors import InputError
from vision_gm.io.images.image_reader import ImageLike
from vision_gm.registration.options import Options
from vision_gm.registration.tracings import Retina
from vision_gm.series.image_source import ImageSource
from vision_gm.series.pairwise_links import Link, Links
from vision_gm.threads import threaded_map
from vision_gm.video.frame_verdict import VesselProbe
from vision_gm.video.keyframes import Drift, build_keyframes
from vision_gm.video.survey import Recording, clearest_channel, sample_frames, survey_recording
from vision_gm.video.tracking import Tracker

_BLANK = "no vessels were found: it is blank or not of a retina"
_MIN_TRACKED_FRACTION = 0.25  # With fewer of its images tracked, a series is not a recording.
# The correlation, in standard errors, from which a frame joins a keyframe's average. The second is
# tried if the first tracks too few frames, as in a very noisy recording.
_JOINING_Z_SCORES = (12.0, 6.5)


@dataclass(frozen=True, eq=False)
class ImageRecord:
    """What is kept of each image of a series: where it lies on its keyframe, or why on none."""

    shape: tuple[int, int] = (0, 0)
    # The (n, 2) outline of its field of view, in its own pixels.
    outline: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    sharpness: float = np.nan
    keyframe: int | None = None
    # Rows of (x, y) in the keyframe and in the image; None if the image is itself the keyframe.
    correspondences: np.ndarray | None = None
    confidence: float = np.nan
    radius: float = 0.0  # px; the error of its place on the keyframe is smaller 95% of the time
    reason: str = ""  # why it is left out; empty if it is not
    error: InputError | None = None  # the error, if it cannot be read
    n_matched: int = 0  # how many keyframes it was compared with by graph matching

    @classmethod
    def from_read_error(cls, error: InputError) -> "ImageRecord":
        """Return the record of an image that is left out because reading it raised `error`."""
        return cls(reason=str(error), error=error)


@dataclass(frozen=True, eq=False)
class TracedSeries:
    """The traced keyframes of a series, and a record for each of its images.

    A keyframe has the index of its image or, if it is an average, of its first frame.
    """

    records: list[ImageRecord]
    keyframes: dict[int, Retina]
    links: Links  # the links that tracking has already found between keyframes
    channel: int | None = None  # the channel that was traced, if one was singled out
    tracker: Tracker | None = None  # None unless the images were tracked as a recording


def trace_keyframes(
    source: ImageSource,
    options: Options,
    reference: int | None,
    threads: int,
    progress: Callable[[int, int], None],
) -> TracedSeries:
    """Find the vessels of a series' keyframes, and note on which keyframe each image lies.

    A keyframe is a photograph, or an average of aligned video frames. If `source` is marked as a
    recording, its frames are aligned and averaged. If it is not, or too few frames align, each
    image is its own keyframe. `reference` is the index of the user's reference image, if there is
    one. The result holds a record for each image, the keyframes, and any registrations between them
    that aligning the frames found.
    """
    sample = sample_frames(source.readable_frames()) if source.is_recording else []
    channel = source.channel
    if sample:
        is_rgb = source.is_rgb(sample[0])
        vessel_channel = clearest_channel(sample, is_rgb) if channel is None else channel
        recording = survey_recording(sample, vessel_channel, is_rgb)
        del sample  # This frees its memory during the two passes.
        tracked = _track_recording(source, recording, options, reference, threads, progress)
        if tracked is not None:
            return tracked
        has_separate_channels = not is_rgb and len(recording.shape) != 2
        if has_separate_channels:
            channel = vessel_channel

    records: list[ImageRecord] = []
    keyframes = {}
    images = source.images_to_trace(channel)
    for record, retina in threaded_map(
        lambda item: trace_as_keyframe(source, *item), images, threads
    ):
        if retina:
            keyframes[len(records)] = retina
        records.append(record)
        progress(len(records), max(source.expected_count, len(records)))
    return TracedSeries(records, keyframes, links={}, channel=channel)


def trace_as_keyframe(
    source: ImageSource, index: int, image: ImageLike | InputError
) -> tuple[ImageRecord, Retina | None]:
    """Trace image number `index` as a keyframe of its own, and return its record and its vessels.

    A keyframe is an image that is registered by its own vessels. The record holds its size, field
    of view and sharpness. If it cannot be read or shows no vessels, the vessels are None and the
    record gives the reason.
    """
    if isinstance(image, InputError):
        return ImageRecord.from_read_error(image), None
    try:
        retina = Retina.from_centrelines(trace_fundus(read_fundus(image, source.name(index))[0]))
    except InputError as error:
        return ImageRecord.from_read_error(error), None
    if not retina.has_vessels:
        return ImageRecord(reason=_BLANK), None
    outline = retina.frame.to_image(convex_outline(retina.frame.inside)).astype(np.float32)
    sharpness = VesselProbe.from_centrelines(retina.lines).measure(retina.fundus.grey).sharpness
    return ImageRecord(retina.frame.shape, outline, sharpness, keyframe=index), retina


def _track_recording(
    source: ImageSource,
    recording: Recording,
    options: Options,
    reference: int | None,
    threads: int,
    progress: Callable[[int, int], None],
) -> TracedSeries | None:
    """Average a recording's frames into keyframes, and then place each frame on one of those.

    If too few frames join an average, a lower correlation is tried. An image that cannot be treated
    as a frame, such as one of another size, is traced as a keyframe of its own. Return None if too
    few frames can be tracked, so that the images must be traced one by one.
    """
    min_tracked = max(_MIN_TRACKED_FRACTION * source.expected_count, 2)
    for min_z_score in _JOINING_Z_SCORES:
        frames = _frames_with_progress(source, progress, passes_done=0)
        contrasts = threaded_map(lambda frame: _contrast_of(recording, frame), frames, threads)
        averages, drifts = build_keyframes(recording.model, contrasts, min_z_score)
        if sum(len(keyframe.motions) for keyframe in averages) >= min_tracked:
            break
    else:
        return None
    tracker = Tracker(recording, averages, options)
    if not tracker.keyframes:
        return None

    frames = _frames_with_progress(source, progress, passes_done=1)
    records = _place_frames(tracker, frames, reference, threads, is_in_order=source.is_in_order)
    if sum(not record.reason for record in records if record) < min_tracked:
        return None
    used = {record.keyframe for record in records if record}
    keyframes = {k: traced.retina for k, traced in sorted(tracker.keyframes.items()) if k in used}
    links = _links_from_drifts(tracker, drifts, keyframes)

    channel = recording.channel if len(recording.shape) == 3 else None
    untracked = [k for k, record in enumerate(records) if record is None]
    traced_channel = channel if source.stack else source.channel
    for index, image in source.images_to_trace(traced_channel, untracked):
        records[index], retina = trace_as_keyframe(source, index, image)
        if retina:
            keyframes[index] = retina
    return TracedSeries([each for each in records if each], keyframes, links, channel, tracker)


def _place_frames(
    tracker: Tracker,
    frames: Iterator[np.ndarray | InputError],
    reference: int | None,
    threads: int,
    *,
    is_in_order: bool,
) -> list[ImageRecord | None]:
    """Place each frame on a keyframe and return its record, or None if it must be traced alone.

    To place a frame is to align it to one of the `tracker`'s averages of frames. The record of an
    unreadable or refused frame gives the reason. None stands for an image of another size, for a
    `reference` that would be refused, and, unless `is_in_order` says that the frames are in time
    order, for any image that joined no keyframe's average.
    """
    recording = tracker.recording
    height, width = recording.shape[:2]
    outline = recording.outline
    members = {index for traced in tracker.keyframes.values() for index in traced.keyframe.motions}

    def place(numbered: tuple[int, np.ndarray | InputError]) -> ImageRecord | None:
        """Return the record for one (index, frame), or None if it must be traced alone."""
        index, frame = numbered
        if isinstance(frame, InputError):
            return ImageRecord.from_read_error(frame)
        contrast = _contrast_of(recording, frame)
        if contrast is None or not (is_in_order or index in members):
            return None
        placement = tracker.place(index, contrast)
        if placement.reason and index == reference and index not in tracker.keyframes:
            return None
        return ImageRecord((height, width), outline, **placement._asdict())

    return list(threaded_map(place, enumerate(frames), threads))


def _links_from_drifts(
    tracker: Tracker, drifts: list[Drift], keyframes: dict[int, Retina]
) -> Links:
    """Return links between `keyframes`, from the motions measured between them in tracking.

    Each of `drifts` is the motion of one keyframe's first frame against another keyframe. It
    becomes a link only if aligning the two keyframes' averages confirms it.
    """
    refined = {
        (i, j): tracker.refine_correspondences(i, j, tracker.correspondences(motion))
        for i, j, motion in drifts
    }
    return {
        (i, j): Link.from_correspondences(rows, keyframes[i].frame, keyframes[j].frame)
        for (i, j), rows in refined.items()
        if rows is not None and i in keyframes and j in keyframes
    }


def _frames_with_progress(
    source: ImageSource, progress: Callable[[int, int], None], passes_done: int
) -> Iterator[np.ndarray | InputError]:
    """Yield the source's frames for one of the two passes, and report progress after each.

    `passes_done` is 0 or 1. `progress` gets the frames done and the frames in all, over both
    passes.
    """
    for done, frame in enumerate(source.frames(), passes_done * source.expected_count + 1):
        yield frame
        progress(done, 2 * source.expected_count)


def _contrast_of(recording: Recording, frame: np.ndarray | InputError) -> np.ndarray | None:
    """Return a frame's contrast image, or None if the frame is unreadable or has another shape.

    The contrast image is the frame's relative difference from its local background. The shape must
    be that of the `recording`'s frames.
    """
    if isinstance(frame, np.ndarray) and frame.shape == recording.shape:
        return recording.contrast(frame)
    return None
