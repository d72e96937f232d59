"""The public `register_series`, which brings photographs or video frames into one frame.

`placement.py` finds the transforms. The result, `Series`, makes the aligned images, their average
and the mosaic on demand. The functions at the end give the workflows access to a series' parts.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from vision_gm.checks import as_callback, as_choice, as_count
from vision_gm.datatypes.images import StoredImage
from vision_gm.errors import InputError
from vision_gm.io.files import PathLike
from vision_gm.io.images.image_reader import ImageLike
from vision_gm.registration.options import DEFAULTS, Options
from vision_gm.series.averaging import RunningMean, match_channels, warp_to_reference
from vision_gm.series.frames_or_photographs import KINDS
from vision_gm.series.image_source import ImageSource
from vision_gm.series.montage_blending import Tile, blend_tiles
from vision_gm.series.montage_projection import MOSAIC_SIDE, MontageLayout
from vision_gm.series.overlap_check import Overlap
from vision_gm.series.placement import Placement, place_images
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
        For each image, the transform from its points to the reference's; None if it was left out.
    reasons
        For each image, why it was left out; an empty string if it was placed.
    reference
        The index of the image whose pixels are the common frame.
    n_matched
        How many pairs of images were graph-matched, with success or without. A video frame that is
        aligned by its grey values needs no matching.
    overlaps
        ``(first, second, residual_px)`` for every two placed images that overlap: their indices,
        and the typical distance between their vessels in pixels of the reference's size. The
        distance is NaN where they share too few vessels. For a recording, the overlaps are those
        between its keyframes.
    """

    transforms: list[ThinPlateSpline | None] = field(repr=False)
    reasons: list[str]
    reference: int
    n_matched: int
    overlaps: list[Overlap] = field(repr=False)
    _layout: MontageLayout = field(repr=False)
    _source: ImageSource = field(repr=False)
    _threads: int = field(default=1, repr=False)

    def aligned(self) -> Iterator[np.ndarray]:
        """Yield each image warped to the reference's grid, with the reference's channels and depth.

        Pixels that an image does not reach are 0, or the reference's no-data value (NaN for
        floats). An image that was left out is blank all over. Images of differing bit depths or
        calibrations of values raise `InputError`.
        """
        placed = aligned_images(self)
        reference = reference_image(self)
        fill = find_image_gaps(reference).fill
        for transform in self.transforms:
            if transform:
                values, _ = next(placed)
            else:
                values = np.full(reference.pixels.shape, np.nan)
            yield round_to_dtype(values, reference.pixels.dtype, fill)

    def average(self) -> np.ndarray:
        """Return the mean of the placed images on the reference's grid, as floats.

        The values keep the images' own units: no gains are applied. The mean is NaN where no image
        reaches. Where any image shows retina, the dark surrounds of the others do not count. Images
        of differing bit depths or calibrations of values raise `InputError`.
        """
        mean = RunningMean(reference_image(self))
        for values, in_field in aligned_images(self):
            mean.add(values, in_field)
        return mean.result()

    def mosaic(self, *, max_side: int = MOSAIC_SIDE) -> np.ndarray:
        """Blend the placed images into one picture, with the reference's exposure and data type.

        The picture has the reference's channels, less any alpha, and its resolution, unless the
        long side would then exceed `max_side` pixels. Brightness is altered and flare at the rims
        is removed, so the picture is for looking at rather than measuring.
        """
        return draw_mosaic(self, self.mosaic_transforms(max_side=max_side))

    def mosaic_transforms(self, *, max_side: int = MOSAIC_SIDE) -> list[ThinPlateSpline | None]:
        """Return for each image the transform from its points to those of `mosaic`.

        An image that was left out gets None. Give the `max_side` that is given to `mosaic`.
        """
        layout = layout_of(self)
        max_side = as_count(max_side, "max_side")
        return [
            layout.transform_to_mosaic(k, max_side) if transform else None
            for k, transform in enumerate(self.transforms)
        ]

    @property
    def mosaic_projection(self) -> str:
        """The mosaic's projection: "reference" for that image's plane, or "azimuthal equal-area".

        The second is used for a wide montage.
        """
        return layout_of(self).projection

    @property
    def mosaic_origin(self) -> np.ndarray:
        """The (x, y), in the reference's pixels, of the mosaic's top-left pixel.

        In a wide montage this offset is exact only at the reference's middle: use
        `mosaic_transforms` there.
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

    Images that do not overlap are chained through those between them, and all transforms are
    adjusted together and checked on the vessels. Blinks, blurred frames, images that are not
    connected to the reference and those whose overlaps disagree are left out. An unreadable frame
    of a stack is left out too, but any other unreadable image raises `InputError`.

    Parameters
    ----------
    images : list of paths or arrays, or a path
        A single path may name a folder, a TIFF or DICOM stack, an .npy file or a video. A folder of
        stacks is one recording. Files are read again for `Series.average` and `Series.mosaic`, so
        they must not change in the meantime.
    reference : int, optional
        The index of the image to which the others are registered. By default a central and sharp
        image is chosen.
    channel : int, optional
        The channel that shows the vessels, from 0. For a recording, the default is the channel with
        the clearest lines. The aligned images and the average keep all channels.
    kind : {"auto", "photographs", "frames"}
        What a list or a folder of images holds. By default their names decide, or else whether
        each image continues the one before as a video's frames do.
    method, alpha, radius, length_scale, allow_mirror
        The options for matching two images; see `register`.
    n_jobs : int
        The number of threads; -1 uses one for each core.
    progress : callable, optional
        Called with the number of steps done and the number in all, which are counted afresh in each
        stage. To cancel, raise an exception in it.
    """
    options = Options(method, alpha, radius, length_scale, allow_mirror=allow_mirror)
    channel = None if channel is None else as_count(channel, "channel", 0)
    source = ImageSource.of(images, channel, as_choice(kind, "kind", KINDS))
    if reference is not None:
        as_count(reference, "reference", 0)
    report = as_callback(progress, "progress")
    placement = place_images(
        source, options, reference, n_jobs, report, skip_unreadable=source.is_in_order
    )
    return make_series(placement, source, n_jobs)


def make_series(placement: Placement, source: ImageSource, n_jobs: int | None) -> Series:
    """Wrap the result of `place_images` as a public `Series`, which reads pixels from `source`."""
    records, transforms = placement.records, placement.transforms
    layout = MontageLayout(
        outlines={k: records[k].outline for k in transforms},
        transforms=transforms,
        reference=placement.reference,
        eye=placement.eye,
        overlaps=placement.overlaps,
        poorly_linked=placement.poorly_linked,
    )
    return Series(
        transforms=[transforms.get(k) for k in range(len(records))],
        reasons=[record.reason for record in records],
        reference=placement.reference,
        n_matched=placement.n_matched,
        overlaps=placement.overlaps,
        _layout=layout,
        _source=source,
        _threads=as_jobs(n_jobs),
    )


def layout_of(series: Series) -> MontageLayout:
    """Return the stored outlines and transforms of a series' placed images, with its canvas.

    The canvas is the pixel grid of the mosaic. Nothing is computed here. Raise `InputError` if no
    image was placed.
    """
    if not series._layout.transforms:
        reason = series.reasons[series.reference]
        raise InputError(f"there is no picture: in the reference, {reason}")
    return series._layout


def draw_mosaic(series: Series, transforms: list[ThinPlateSpline | None]) -> np.ndarray:
    """Blend a series into its mosaic, given each image's transform onto it (None if left out).

    The images are read again. A photograph's alpha channel is dropped.
    """
    outlines = layout_of(series).outlines
    reference = reference_image(series).pixels
    has_alpha = reference.shape[2:] == (4,) and not series._source.stack
    if has_alpha:
        reference = reference[..., :3]
    tiles = {k: Tile(outlines[k], transform) for k, transform in enumerate(transforms) if transform}
    placed = list(tiles)
    return blend_tiles(
        list(tiles.values()),
        read_images=lambda: (image.pixels for image in series._source.images(placed)),
        reference=placed.index(series.reference),
        reference_image=reference,
    )


def reference_image(series: Series) -> StoredImage:
    """Read the series' reference image again, and return it with its calibration."""
    return next(series._source.images([series.reference]))


def aligned_images(series: Series) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each placed image on the reference's grid, with the mask of its field of view there.

    The images are floats with the reference's channels, and are NaN where they do not reach. Raise
    `InputError` if no image was placed, or if one differs from the reference in its calibration of
    values or, unless both are floats, in its data type.
    """
    layout = layout_of(series)
    reference = reference_image(series)

    def align(numbered: tuple[int, StoredImage]) -> tuple[np.ndarray, np.ndarray]:
        """Warp one (index, image) to the reference, and return it with its field's mask."""
        k, image = numbered
        dtype, reference_dtype = image.pixels.dtype, reference.pixels.dtype
        both_floats = dtype.kind == reference_dtype.kind == "f"
        if dtype != reference_dtype and not both_floats:
            raise InputError(
                f"the images differ in depth ({dtype} and {reference_dtype}), so their values "
                "cannot be averaged"
            )
        if image.value_calibration != reference.value_calibration:
            raise InputError(
                "the images differ in their calibration of values, so they cannot be averaged"
            )
        pixels = match_channels(image.pixels, reference.pixels)
        return warp_to_reference(pixels, layout.outlines[k], layout.transforms[k], image.no_data)

    placed = list(layout.transforms)
    return threaded_map(
        align, zip(placed, series._source.images(placed), strict=True), series._threads
    )
