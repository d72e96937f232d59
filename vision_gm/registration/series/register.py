"""`register_series`: any number of photographs of one eye, brought into one frame."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from numpy import ndarray

from vision_gm.checks import as_count
from vision_gm.errors import InputError
from vision_gm.io.images.read import ImageLike, as_images, name_of
from vision_gm.registration.options import DEFAULTS, Options
from vision_gm.registration.retina import Retina, trace_retina
from vision_gm.registration.series.adjustment import adjust
from vision_gm.registration.series.linking import Linker, overlap_share
from vision_gm.registration.series.mosaic import Tile, blend, extent
from vision_gm.threads import single_threaded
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
        How many pairs of images were matched, with success or without.
    """

    transforms: list[ThinPlateSpline | None] = field(repr=False)
    reasons: list[str]
    reference: int
    n_matched: int
    _tiles: list[Tile] = field(repr=False)

    def mosaic(self, *, max_side: int = 8000) -> ndarray:
        """All the views in one picture, with the reference's exposure, channels and depth.

        It has the reference's resolution, unless its long side would then exceed `max_side`.
        """
        return blend(self._require_tiles(), as_count(max_side, "max_side"))

    @property
    def mosaic_origin(self) -> ndarray:
        """The (x, y), in the reference's pixels, of the mosaic's top-left pixel."""
        return extent(self._require_tiles())[0]

    def _require_tiles(self) -> list[Tile]:
        if not self._tiles:
            raise InputError(
                f"there is no mosaic: in the reference, {self.reasons[self.reference]}"
            )
        return self._tiles


def register_series(
    images: Sequence[ImageLike],
    *,
    reference: int | None = None,
    method: str = DEFAULTS.method,
    alpha: float | str = DEFAULTS.alpha,
    radius: float = DEFAULTS.radius,
    length_scale: float = DEFAULTS.length_scale,
    allow_mirror: bool = DEFAULTS.allow_mirror,
) -> Series:
    """Register photographs of one eye, in any order, to one of them.

    Views that do not meet are chained through those between them, and all transforms are adjusted
    together. Images outside the largest group that links up are left out.

    Parameters
    ----------
    images : list of paths or arrays
    reference : int, optional
        The index of the image that gives the frame. By default the one that overlaps the rest most.
    method, alpha, radius, length_scale, allow_mirror
        As for `register`.
    """
    options = Options(method, alpha, radius, length_scale, allow_mirror=allow_mirror)
    images = as_images(images, "images")
    if reference is not None and as_count(reference, "reference", 0) >= len(images):
        raise InputError(f"reference is {reference}, but there are only {len(images)} images")
    retinas = [trace_retina(image, name_of(image, "images", k)) for k, image in enumerate(images)]
    return register_traced_series(images, retinas, options, reference)


@single_threaded()
def register_traced_series(
    images: Sequence[ImageLike], retinas: list[Retina], options: Options, reference: int | None
) -> Series:
    linker = Linker(retinas, options)
    linker.span()
    root = (
        max(linker.usable or [0], key=linker.groups.subset_size) if reference is None else reference
    )
    splines = {}
    if root in linker.usable:
        overlaps = linker.overlaps(linker.chain(root))
        if reference is None:
            root = max(
                sorted(linker.groups.subset(root)),
                key=lambda k: sum(overlap_share(rows) for p, rows in overlaps.items() if k in p),
            )
        linker.brace(overlaps, root)
        splines = adjust([r.frame for r in retinas], linker.chain(root), linker.links, root)
    every = range(len(images))
    return Series(
        [splines.get(k) for k in every],
        ["" if k in splines else _why_left_out(linker, k, root) for k in every],
        root,
        len(linker.tried),
        [Tile(images[k], retinas[k].frame, spline) for k, spline in splines.items()],
    )


def _why_left_out(linker: Linker, index: int, reference: int) -> str:
    if index not in linker.usable:
        return "no vessels were found: it is blank or not of a retina"
    sides = {linker.groups[index], linker.groups[reference]}
    if any({linker.groups[i], linker.groups[j]} == sides for i, j in linker.mirrored):
        return "it is a mirror image of the others; use allow_mirror=True or --allow-mirror"
    return (
        "its vessels do not line up with those of the series: it shows another eye, overlaps no "
        "view enough, or is too poor"
    )
