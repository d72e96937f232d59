"""Writing the files that every series has: the average, the mosaic and the summary series.json.

`series_photographs.py` and `series_video.py` share these functions. An argument `reference` is the
reference image, whose depth and calibration the written files take.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.datatypes.images import StoredImage
from vision_gm.datatypes.masks import has_label_regions
from vision_gm.io.files import write_json
from vision_gm.io.images.image_writer import fits_a_png, write_png
from vision_gm.io.images.tiff_writer import write_tiff
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.io.saved.transforms import SERIES_FILE, SERIES_VERSION
from vision_gm.series.keyframe_tracing import ImageRecord
from vision_gm.series.montage_projection import MOSAIC_SIDE
from vision_gm.series.placement import Placement
from vision_gm.series.register_series import Series, draw_mosaic, layout_of
from vision_gm.warping.resample import round_to_dtype

# This matches every file that a series may write, so that a run can replace an earlier one.
_OUTPUT_PATTERN = (
    r"(aligned|transforms|mosaic-transforms)/[\w-]+\.\w+|(mosaic|average)\.(png|tif)|flicker\.gif"
    r"|series\.json|aligned\.tif|frames\.csv|motion\.png|overlaps\.png"
)


def open_series_folder(
    output: Path, source: Path, names: Sequence[str], inputs: Sequence[Path]
) -> OutputFolder:
    """Return the output folder, to be used in a `with` block, for the series made from `source`.

    `names` are the files planned besides series.json, and `inputs` must not be overwritten. The
    files of an earlier run on the same `source` may be replaced.
    """
    return OutputFolder(
        output, ["series", source], [SERIES_FILE, *names], owns=_OUTPUT_PATTERN, inputs=inputs
    )


def transform_name(stem: str) -> str:
    """Return the path, within the output folder, of an image's transform to the reference.

    It is transforms/STEM.json, where `stem` is the image's output name without a suffix.
    """
    return f"transforms/{stem}.json"


def mosaic_transform_name(stem: str) -> str:
    """Return the path, within the output folder, of an image's transform to the mosaic.

    It is mosaic-transforms/STEM.json, where `stem` is the image's output name without a suffix.
    """
    return f"mosaic-transforms/{stem}.json"


def status_of(record: ImageRecord) -> str:
    """Return "error" for an unreadable image, "refused" for any other left out, or else "ok"."""
    if record.error:
        return "error"
    return "refused" if record.reason else "ok"


def write_average(outputs: OutputFolder, average: np.ndarray, reference: StoredImage) -> None:
    """Write average.tif as floats to measure, and average.png at the reference's depth to look at.

    There is no PNG if it cannot hold that depth, or for masks of several classes, whose rounded
    mean would invent a class.
    """
    _write_tiff(outputs.path("average.tif"), average.astype(np.float32), reference)
    has_classes = has_label_regions(reference.pixels) and len(np.unique(reference.pixels)) > 2
    if _suits_png(reference) and not has_classes:
        rounded = round_to_dtype(average, reference.pixels.dtype)
        _write_png(outputs.path("average.png"), rounded, reference)


def write_mosaic(
    outputs: OutputFolder, series: Series, reference: StoredImage, stems: Sequence[str]
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """Write the mosaic, and each placed image's transform to it under that image's stem.

    `stems` are the images' output names without a suffix. The mosaic is a PNG if that can hold the
    `reference` image's depth and channels, and otherwise a TIFF. A very large mosaic is reduced,
    and its stated pixel size follows. Return the mosaic, and the outline of each placed image in
    the mosaic's pixels.
    """
    layout = layout_of(series)
    transforms = series.mosaic_transforms()
    mosaic = draw_mosaic(series, transforms)
    calibration = reference.calibration
    if calibration and calibration.pixel_size and calibration.has_pixel_size:
        size = layout.pixel_size(calibration.pixel_size, MOSAIC_SIDE)
        calibration = calibration.with_pixel_size(size, calibration.unit)
        reference = replace(reference, calibration=calibration)
    if _suits_png(reference):
        _write_png(outputs.path("mosaic.png"), mosaic, reference)
    else:
        _write_tiff(outputs.path("mosaic.tif"), mosaic, reference)
    placed = {k: transform for k, transform in enumerate(transforms) if transform}
    for k, transform in placed.items():
        transform.save(outputs.path(mosaic_transform_name(stems[k])))
    return mosaic, {k: transform(layout.outlines[k]) for k, transform in placed.items()}


def write_summary(
    outputs: OutputFolder,
    placement: Placement,
    series: Series,
    names: Sequence[Path | str],
    stems: Sequence[str],
    note: str = "",
    all_frames: bool = False,
) -> dict[str, Any]:
    """Write series.json, which lists the images and the files written so far, and return its data.

    `names` identify the images to the user, and `stems` name their output files. `all_frames` says
    whether aligned.tif has a page for the frames that were left out too. `placement` gives each
    image's status and the overlaps' residuals, and `note` is stored as it is.
    """
    mosaic_file = next((name for name in outputs.written if name.startswith("mosaic.")), None)
    mosaic = None
    if mosaic_file:
        mosaic = {"file": mosaic_file} | layout_of(series).description(MOSAIC_SIDE)
    images = []
    for k, (name, stem) in enumerate(zip(names, stems, strict=True)):
        is_placed = k in placement.transforms
        images.append(
            {
                "path": name,
                "status": status_of(placement.records[k]),
                "reason": placement.records[k].reason,
                "transform": transform_name(stem) if is_placed else None,
                "mosaic_transform": mosaic_transform_name(stem) if mosaic and is_placed else None,
            }
        )
    overlaps = [
        {
            "first": names[first],
            "second": names[second],
            "residual_px": None if np.isnan(residual) else round(residual, 3),
        }
        for first, second, residual in placement.overlaps
    ]
    summary = {
        "format": "vision-gm series",
        "version": SERIES_VERSION,
        "reference": names[placement.reference],
        "channel": placement.channel,
        "all_frames": all_frames,
        "pairs_matched": placement.n_matched,
        "groups": placement.group_sizes,
        "note": note,
        "images": images,
        "overlaps": overlaps,
        "mosaic": mosaic,
        "files": list(outputs.written),
    }
    write_json(outputs.path(SERIES_FILE), summary)
    return summary


def _has_three_channels(image: StoredImage) -> bool:
    """Return whether an image has exactly three channels, which are not depth slices."""
    return image.depths == 1 and image.pixels.shape[2:] == (3,)


def _suits_png(image: StoredImage) -> bool:
    """Return whether a PNG can hold an image's bit depth and channels, taking three as RGB.

    An inverted grey scale or a palette is ignored.
    """
    colour = image.colour or _has_three_channels(image)
    return fits_a_png(replace(image, inverted=False, palette=None, colour=colour))


def _write_tiff(path: Path, pixels: np.ndarray, reference: StoredImage) -> None:
    """Write one image as a TIFF with the reference's calibration. Three channels become RGB."""
    frame = replace(reference, pixels=pixels, stack=())
    write_tiff(path, iter([pixels]), 1, replace(frame, colour=_has_three_channels(frame)))


def _write_png(path: Path, pixels: np.ndarray, reference: StoredImage) -> None:
    """Write one image as a PNG with the reference's calibration.

    A PNG cannot say that it is to be shown inverted, so any such inversion is applied first.
    """
    shown = replace(reference, pixels=pixels).picture() if reference.inverted else pixels
    write_png(path, StoredImage(shown, calibration=reference.calibration))
