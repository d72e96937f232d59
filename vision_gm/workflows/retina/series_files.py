"""The files that a series writes, whether of a folder or of a stack."""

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
from vision_gm.series.placing import Placing
from vision_gm.series.projection import MOSAIC_SIDE
from vision_gm.series.register import Series, draw_mosaic, layout_of
from vision_gm.warping.resample import round_to_dtype

_OWNS = (
    r"(aligned|transforms|mosaic-transforms)/[\w-]+\.\w+|(mosaic|average)\.(png|tif)|flicker\.gif"
    r"|series\.json|aligned\.tif|frames\.csv|motion\.png|overlaps\.png"
)


def series_folder(
    folder: Path, source: Path, names: Sequence[str], inputs: Sequence[Path]
) -> OutputFolder:
    return OutputFolder(
        folder, ["series", source], [SERIES_FILE, *names], owns=_OWNS, inputs=inputs
    )


def write_average(outputs: OutputFolder, average: np.ndarray, like: StoredImage) -> None:
    """As floats to measure, and at the input's depth to look at, unless that invents a class."""
    _write_tiff(outputs.path("average.tif"), average.astype(np.float32), like)
    has_classes = has_label_regions(like.pixels) and len(np.unique(like.pixels)) > 2
    if _is_picture(like) and not has_classes:
        _write_picture(
            outputs.path("average.png"), round_to_dtype(average, like.pixels.dtype), like
        )


def write_mosaic(
    outputs: OutputFolder, series: Series, like: StoredImage, stems: Sequence[str]
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """Write it and the transforms to it. Return it, and each placed image's outline on it."""
    layout, transforms = layout_of(series), series.mosaic_transforms()
    mosaic = draw_mosaic(series, transforms)
    if (own := like.calibration) and own.pixel_size and own.has_pixel_size:
        size = layout.pixel_size(own.pixel_size, MOSAIC_SIDE)
        like = replace(like, calibration=own.with_pixel_size(size, own.unit))
    if _is_picture(like):
        _write_picture(outputs.path("mosaic.png"), mosaic, like)
    else:
        _write_tiff(outputs.path("mosaic.tif"), mosaic, like)
    placed = {k: transform for k, transform in enumerate(transforms) if transform}
    for k, transform in placed.items():
        transform.save(outputs.path(f"mosaic-{transform_name(stems[k])}"))
    return mosaic, {k: transform(layout.outlines[k]) for k, transform in placed.items()}


def _has_three_channels(like: StoredImage) -> bool:
    return like.depths == 1 and like.pixels.shape[2:] == (3,)


def _is_picture(like: StoredImage) -> bool:
    colour = like.colour or _has_three_channels(like)
    return fits_a_png(replace(like, inverted=False, palette=None, colour=colour))


def _write_tiff(path: Path, pixels: np.ndarray, like: StoredImage) -> None:
    """Write one frame with the recording's calibration. Three channels are RGB."""
    frame = replace(like, pixels=pixels, stack=())
    write_tiff(path, iter([pixels]), 1, replace(frame, colour=_has_three_channels(frame)))


def _write_picture(path: Path, pixels: np.ndarray, like: StoredImage) -> None:
    """A PNG cannot say that it is shown inverted."""
    shown = replace(like, pixels=pixels).picture() if like.inverted else pixels
    write_png(path, StoredImage(shown, calibration=like.calibration))


def status_of(placing: Placing, index: int) -> str:
    shot = placing.shots[index]
    return "error" if shot.error else "refused" if shot.reason else "ok"


def transform_name(stem: str) -> str:
    return f"transforms/{stem}.json"


def write_summary(
    outputs: OutputFolder,
    placing: Placing,
    series: Series,
    names: Sequence[Path | str],
    stems: Sequence[str],
    note: str = "",
    all_frames: bool = False,
) -> dict[str, Any]:
    mosaic = next((name for name in outputs.written if name.startswith("mosaic.")), None)
    images = [
        {
            "path": name,
            "status": status_of(placing, k),
            "reason": placing.shots[k].reason,
            "transform": transform_name(stem) if k in placing.transforms else None,
            "mosaic_transform": (
                f"mosaic-{transform_name(stem)}" if mosaic and k in placing.transforms else None
            ),
        }
        for k, (name, stem) in enumerate(zip(names, stems, strict=True))
    ]
    summary = {
        "format": "vision-gm series",
        "version": SERIES_VERSION,
        "reference": names[placing.reference],
        "channel": placing.channel,
        "all_frames": all_frames,
        "pairs_matched": placing.n_matched,
        "groups": placing.groups,
        "note": note,
        "images": images,
        "overlaps": [
            {
                "first": names[first],
                "second": names[second],
                "residual_px": None if np.isnan(residual) else round(residual, 3),
            }
            for first, second, residual in placing.overlaps
        ],
        "mosaic": mosaic and {"file": mosaic} | layout_of(series).description(MOSAIC_SIDE),
        "files": list(outputs.written),
    }
    write_json(outputs.path(SERIES_FILE), summary)
    return summary
