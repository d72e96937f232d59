"""`register_series`: photographs of one eye, or the frames of a video, brought into one frame."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from vision_gm.checks import as_callback, as_choice, as_count
from vision_gm.datatypes.images import StoredImage
from vision_gm.errors import InputError
from vision_gm.io.files import PathLike
from vision_gm.io.images.image_reader import ImageLike
from vision_gm.registration.options import DEFAULTS, Options
from vision_gm.series.kinds import KINDS
from vision_gm.series.mosaic import blend
from vision_gm.series.overlaps import Overlap
from vision_gm.series.placing import Placing, place
from vision_gm.series.projection import MOSAIC_SIDE, Layout
from vision_gm.series.sources import Source
from vision_gm.series.tiles import Mean, Tile, with_channels
from vision_gm.threads import as_jobs, threaded_map
from vision_gm.warping.no_data import find_image_gaps
from vision_gm.warping.resample import round_to_dtype
from vision_gm.warping.spline import ThinPlateSpline


@dataclass(frozen=True, eq=False)
class Series:
    """The result of `register_series`, with an entry for each image in the order given.

    Attributes
    ----------
    transforms
        From each image's points to the reference's; None for an image that was left out.
    reasons
        Why each image was left out; empty for the others.
    reference
        The index of the image whose pixels are the common frame.
    n_matched
        How many pairs of images were matched, with success or without. A frame that fits from its
        neighbour's pose needs none.
    overlaps
        ``(first, second, residual_px)`` for every two placed images that overlap: their indices,
        and the typical distance between their vessels in pixels of the reference's size. It is NaN
        where they share too few vessels. Those of a recording are between its keyframes.
    """

    transforms: list[ThinPlateSpline | None] = field(repr=False)
    reasons: list[str]
    reference: int
    n_matched: int
    overlaps: list[Overlap] = field(repr=False)
    _layout: Layout = field(repr=False)
    _source: Source = field(repr=False)
    _threads: int = field(default=1, repr=False)

    def aligned(self) -> Iterator[np.ndarray]:
        """Each image in turn on the reference's grid, with the reference's channels and depth.

        Where an image does not reach it is 0, or NaN for floats. One that was left out is all so.
        """
        placed, like = aligned_images(self), reference_pixels(self)
        fill = find_image_gaps(StoredImage(like)).fill
        for transform in self.transforms:
            values = next(placed)[0] if transform else np.full(like.shape, np.nan)
            yield round_to_dtype(values, like.dtype, fill)

    def average(self) -> np.ndarray:
        """The mean of the placed images on the reference's grid, as floats in their own units.

        No gains are applied. It is NaN where no image reaches.
        """
        mean = Mean(StoredImage(reference_pixels(self)))
        for values, within in aligned_images(self):
            mean.add(values, within)
        return mean.result()

    def mosaic(self, *, max_side: int = MOSAIC_SIDE) -> np.ndarray:
        """All the views in one picture, with the reference's exposure, channels and depth.

        It has the reference's resolution, unless its long side would then exceed `max_side`.
        """
        return draw_mosaic(self, self.mosaic_transforms(max_side=max_side))

    def mosaic_transforms(self, *, max_side: int = MOSAIC_SIDE) -> list[ThinPlateSpline | None]:
        """From each image's points to those of `mosaic`; None for an image that was left out."""
        layout, side = layout_of(self), as_count(max_side, "max_side")
        return [t and layout.onto_mosaic(k, side) for k, t in enumerate(self.transforms)]

    @property
    def mosaic_projection(self) -> str:
        """Either "reference", for its own plane, or for a wide montage "azimuthal equal-area"."""
        return layout_of(self).projection

    @property
    def mosaic_origin(self) -> np.ndarray:
        """The (x, y), in the reference's pixels, of the mosaic's top-left pixel.

        In a wide montage that is exact only for the reference's middle: use `mosaic_transforms`.
        """
        return layout_of(self).origin


def register_series(
    images: Sequence[ImageLike] | np.ndarray | PathLike,
    *,
    reference: int | None = None,
    channel: int | None = None,
    kind: str = "auto",
    method: str = DEFAULTS.method,
    alpha: float | str = DEFAULTS.alpha,
    radius: float = DEFAULTS.radius,
    length_scale: float = DEFAULTS.length_scale,
    allow_mirror: bool = DEFAULTS.allow_mirror,
    n_jobs: int | None = -1,
    progress: Callable[[int, int], object] | None = None,
) -> Series:
    """Register photographs of one eye in any order, or the frames of a video, to one of them.

    Views that do not meet are chained through those between them, and all transforms are adjusted
    together and checked on the vessels. Blinks, blurred frames, images outside the largest group
    and those whose overlaps disagree are left out.

    Parameters
    ----------
    images : list of paths or arrays, or a path
        The path is of a folder, a TIFF or DICOM stack, an .npy or a video. A folder of stacks is
        one recording. Files are read again for `Series.average` and `Series.mosaic`, so they must
        stay as they are.
    reference : int, optional
        The index of the image that gives the frame. By default a central and sharp one.
    channel : int, optional
        The channel that shows the vessels, from 0. For a recording it is by default the one with
        the clearest lines. All channels are averaged.
    kind : {"auto", "photographs", "frames"}
        What a list or a folder of images holds. By default their names decide, or else whether
        each continues the one before as a video's frames do.
    method, alpha, radius, length_scale, allow_mirror
        As for `register`.
    n_jobs : int
        Threads; -1 is one for each core.
    progress : callable, optional
        Called with the steps done and the steps in all, which are counted afresh in each stage. To
        cancel, raise an exception in it.
    """
    options = Options(method, alpha, radius, length_scale, allow_mirror=allow_mirror)
    channel = None if channel is None else as_count(channel, "channel", 0)
    source = Source.of(images, channel, as_choice(kind, "kind", KINDS))
    if reference is not None:
        as_count(reference, "reference", 0)
    report = as_callback(progress, "progress")
    placing = place(source, options, reference, n_jobs, report, lenient=source.is_in_order)
    return series_of(placing, source, n_jobs)


def series_of(placing: Placing, source: Source, n_jobs: int | None) -> Series:
    shots, transforms = placing.shots, placing.transforms
    outlines = {k: shots[k].outline for k in transforms}
    return Series(
        [transforms.get(k) for k in range(len(shots))],
        [shot.reason for shot in shots],
        placing.reference,
        placing.n_matched,
        placing.overlaps,
        Layout(
            outlines, transforms, placing.reference, placing.eye, placing.overlaps, placing.inexact
        ),
        source,
        as_jobs(n_jobs),
    )


def layout_of(series: Series) -> Layout:
    if not series._layout.transforms:
        reason = series.reasons[series.reference]
        raise InputError(f"there is no picture: in the reference, {reason}")
    return series._layout


def draw_mosaic(series: Series, transforms: list[ThinPlateSpline | None]) -> np.ndarray:
    """`transforms` are those of `Series.mosaic_transforms`."""
    outlines, like = layout_of(series).outlines, reference_pixels(series)
    if like.shape[2:] == (4,) and not series._source.stack:  # A photograph's transparency.
        like = like[..., :3]
    tiles = {k: Tile(outlines[k], transform) for k, transform in enumerate(transforms) if transform}
    order = list(tiles)
    return blend(
        list(tiles.values()),
        lambda: series._source.values(order),
        order.index(series.reference),
        like,
    )


def reference_pixels(series: Series) -> np.ndarray:
    return next(series._source.values([series.reference]))


def aligned_images(series: Series) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each placed image as `Tile.aligned` gives it, with the reference's channels."""
    layout, like = layout_of(series), reference_pixels(series)
    tiles = [Tile(layout.outlines[k], transform) for k, transform in layout.transforms.items()]

    def align(view: tuple[Tile, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        tile, pixels = view
        if pixels.dtype != like.dtype and {pixels.dtype.kind, like.dtype.kind} != {"f"}:
            raise InputError(
                f"the images differ in depth ({pixels.dtype} and {like.dtype}), so their values "
                "cannot be averaged"
            )
        return tile.aligned(with_channels(pixels, like))

    views = zip(tiles, series._source.values(list(layout.transforms)), strict=True)
    return threaded_map(align, views, series._threads)
