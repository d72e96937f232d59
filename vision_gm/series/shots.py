"""Each image's keyframe: itself for a photograph, and an average for the frames of a recording."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from vision_gm.contours.retina.field_of_view import convex_outline
from vision_gm.contours.retina.trace import read_fundus, trace_fundus
from vision_gm.errors import InputError
from vision_gm.io.images.image_reader import ImageLike
from vision_gm.registration.options import Options
from vision_gm.registration.tracings import Retina
from vision_gm.series.link import Link, Links
from vision_gm.series.settings import PLACING
from vision_gm.series.sources import Source
from vision_gm.threads import threaded_map
from vision_gm.video.keyframes import gather
from vision_gm.video.settings import TRACKING
from vision_gm.video.survey import Recording, clearest_channel, sample_of, survey
from vision_gm.video.tracking import Tracker
from vision_gm.video.verdict import Probe

BLANK = "no vessels were found: it is blank or not of a retina"
Progress = Callable[[int, int], None]


@dataclass(frozen=True, eq=False)
class Shot:
    """What is kept of every image."""

    shape: tuple[int, int] = (0, 0)
    outline: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))  # of its field of view
    sharpness: float = np.nan
    key: int | None = None
    ties: np.ndarray | None = None  # rows of (x, y) in its keyframe and in it; None if it is that
    confidence: float = np.nan
    radius: float = 0.0  # px, within which it lies right on its keyframe 95% of the time
    reason: str = ""  # why it is left out
    error: InputError | None = None  # if that is since it cannot be read
    n_matched: int = 0  # keyframes whose nodes were matched with its own

    @classmethod
    def unread(cls, error: InputError) -> "Shot":
        return cls(reason=str(error), error=error)


@dataclass(frozen=True, eq=False)
class Shots:
    """A keyframe has the index of its image, or if it is an average, of its first frame."""

    each: list[Shot]
    keys: dict[int, Retina]
    links: Links  # that are known between keyframes
    channel: int | None = None
    tracker: Tracker | None = None  # if the images are a recording


def shots_of(
    source: Source, options: Options, reference: int | None, threads: int, progress: Progress
) -> Shots:
    """The images are followed as a recording if they can be, and otherwise each is traced."""
    sample = sample_of(source.readable_frames()) if source.is_recording else []
    channel = source.channel
    if sample:
        colour = source.is_colour(sample[0])
        found = clearest_channel(sample, colour) if channel is None else channel
        recording = survey(sample, found, colour)
        del sample
        if shots := _followed(source, recording, options, reference, threads, progress):
            return shots
        channel = channel if colour or len(recording.shape) == 2 else found
    each, keys = list[Shot](), {}
    for shot, retina in threaded_map(
        lambda item: own_key(source, *item), source.images(channel), threads
    ):
        if retina:
            keys[len(each)] = retina
        each.append(shot)
        progress(len(each), max(source.expected, len(each)))
    return Shots(each, keys, {}, channel)


def own_key(
    source: Source, index: int, image: ImageLike | InputError
) -> tuple[Shot, Retina | None]:
    """An image that is traced as a pair's would be."""
    try:
        if isinstance(image, InputError):
            raise image
        retina = Retina.from_centrelines(trace_fundus(read_fundus(image, source.name(index))[0]))
    except InputError as error:
        return Shot.unread(error), None
    if not retina.has_vessels:
        return Shot(reason=BLANK), None
    outline = retina.frame.to_image(convex_outline(retina.frame.inside)).astype(np.float32)
    sharpness = Probe.along(retina.lines).read(retina.fundus.grey).sharpness
    return Shot(retina.frame.shape, outline, sharpness, key=index), retina


def _followed(
    source: Source,
    recording: Recording,
    options: Options,
    reference: int | None,
    threads: int,
    progress: Progress,
) -> Shots | None:
    def contrast_of(frame: np.ndarray | InputError) -> np.ndarray | None:
        fits = isinstance(frame, np.ndarray) and frame.shape == recording.shape
        return recording.contrast(np.asarray(frame)) if fits else None

    def counted(passes_done: int) -> Iterator[np.ndarray | InputError]:
        for done, frame in enumerate(source.frames(), passes_done * source.expected + 1):
            yield frame
            progress(done, 2 * source.expected)

    least = max(PLACING.followed * source.expected, 2)
    for likeness in TRACKING.likenesses:
        contrasts = threaded_map(contrast_of, counted(0), threads)
        keyframes, drifts = gather(recording.model, contrasts, likeness)
        if sum(len(key.motions) for key in keyframes) >= least:
            break
    else:
        return None
    tracker = Tracker(recording, keyframes, options)
    if not tracker.keys:
        return None
    shape, outline = (recording.shape[0], recording.shape[1]), recording.outline

    members = {index for traced in tracker.keys.values() for index in traced.key.motions}

    def shot_of(numbered: tuple[int, np.ndarray | InputError]) -> Shot | None:
        """None for an image that is to be a keyframe of its own."""
        index, frame = numbered
        if isinstance(frame, InputError):
            return Shot.unread(frame)
        if (contrast := contrast_of(frame)) is None:
            return None
        if not (source.is_in_order or index in members):
            return None
        placed = tracker.place(index, contrast)
        if placed.reason and index == reference and index not in tracker.keys:
            return None
        return Shot(shape, outline, **placed._asdict())

    found = list(threaded_map(shot_of, enumerate(counted(1)), threads))
    used = {shot.key for shot in found if shot} - {None}
    if sum(not shot.reason for shot in found if shot) < least:
        return None
    keys = {k: traced.retina for k, traced in sorted(tracker.keys.items()) if k in used}
    confirmed = {(i, j): tracker.refined(i, j, tracker.ties(motion)) for i, j, motion in drifts}
    links = {
        (i, j): Link.through(ties, keys[i].frame, keys[j].frame)
        for (i, j), ties in confirmed.items()
        if ties is not None and {i, j} <= used
    }
    channel = recording.channel if len(recording.shape) == 3 else None
    apart = [k for k, shot in enumerate(found) if shot is None]
    for index, image in source.images(channel if source.stack else source.channel, apart):
        found[index], retina = own_key(source, index, image)
        keys |= {index: retina} if retina else {}
    return Shots([shot for shot in found if shot], keys, links, channel, tracker)
