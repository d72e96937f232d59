"""Pairs as an OCT viewer exports them. The middles of FIRE's photographs stand in for infrared.

The B-scans, scan lines and captions are drawn.
"""

from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from pipelines.benchmarks.harness import Run, on_all_cores, out_of
from pipelines.benchmarks.retina.sets import ScoredPair, scored_pairs

_SIDE, _MARGIN, _WHOLE = 512, 520, 2912  # px: of the panel, cut from FIRE's images, and theirs
_RIGHT = 3.0  # px of the panel


class Style(NamedTuple):
    lines: int = 25
    scan_first: bool = False  # the B-scan lies on the left
    scan_below: bool = False
    on_white: bool = False  # the B-scan is dark on white
    jpeg: bool = False


KINDS = {
    "25 scan lines": Style(),
    "97 scan lines": Style(lines=97),
    "49 scan lines, as JPEG": Style(lines=49, jpeg=True),
    "B-scan on the left, on white": Style(scan_first=True, on_white=True),
    "One line, and the B-scan below": Style(lines=1, scan_below=True),
}


def b_scan(height: int, width: int, rng: np.random.Generator) -> np.ndarray:
    across, down = np.linspace(-1, 1, width), np.linspace(0, 1, height)[:, None]
    surface = 0.4 + rng.normal(0, 0.04) * across - rng.uniform(0, 0.12) * across**2
    fovea = 0.08 * np.exp(-np.square(across / 0.15))
    tops = [surface + depth + fovea * (1 - depth / 0.16) for depth in (0, 0.03, 0.1, 0.16)]
    tops += [surface + depth for depth in (0.19, 0.22, 0.32)]
    layers = np.array([10, 180, 90, 45, 170, 235, 70, 14])[sum(down > top for top in tops)]
    speckled = cv2.GaussianBlur(layers.astype("f4"), (0, 0), 1.5) * rng.gamma(
        9, 1 / 9, layers.shape
    )
    return speckled.clip(0, 255).astype(np.uint8)


def as_export(grey: np.ndarray, style: Style, seed: int = 0) -> tuple[np.ndarray, int]:
    """Return the export of a square fundus image, and the x at which that lies in it."""
    side, panel = len(grey), np.dstack([grey] * 3)
    low, high = side // 6, side - side // 6
    for y in np.linspace(low, high, style.lines + 2)[1:-1].astype(int).tolist():
        cv2.line(panel, (low, y), (high, y), (0, 190, 0))
    cv2.rectangle(panel, (low, low), (high, high), (0, 255, 0))
    shape = (side * 2 // 3, side) if style.scan_below else (side, side * 3 // 2)
    scan = b_scan(*shape, np.random.default_rng(seed))
    parts = [panel, np.dstack([255 - scan if style.on_white else scan] * 3)]
    export = np.concatenate(parts[::-1] if style.scan_first else parts, int(not style.scan_below))
    export = np.pad(export, ((0, side // 6), (0, 0), (0, 0)))
    cv2.putText(export, "OD, IR + OCT, ART 9", (8, len(export) - 20), 0, 0.6, (255, 255, 255))
    if style.jpeg:
        export = cv2.imdecode(cv2.imencode(".jpg", export, [cv2.IMWRITE_JPEG_QUALITY, 85])[1], 1)
    return export, shape[1] * style.scan_first


def overlapping_pairs(data: Path) -> list[ScoredPair]:
    return [pair for pair in scored_pairs(data, "fire") if pair.id[0] != "P"]


def exported(pair: ScoredPair, kind: str, both: bool) -> ScoredPair:
    """Return the pair with its moving image as an export, and if `both`, its fixed one too."""
    middles = (cv2.imread(path)[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN, 1] for path in pair[1:3])
    fixed, moving = (cv2.resize(m, (_SIDE, _SIDE), interpolation=cv2.INTER_AREA) for m in middles)
    marks = (pair.landmarks + 0.5 - _MARGIN) * _SIDE / (_WHOLE - 2 * _MARGIN) - 0.5
    marks = marks[((marks > 0) & (marks < _SIDE)).all(axis=1)]
    moving, left = as_export(moving, KINDS[kind], seed=1)
    fixed = as_export(fixed, KINDS[kind])[0] if both else fixed
    return pair._replace(fixed=fixed, moving=moving, landmarks=marks + [left * both, 0, left, 0])


def error(pair: ScoredPair, kind: str, both: bool) -> float:
    pair = exported(pair, kind, both)
    return pair.error(pair.registered())


def measure(run: Run) -> None:
    def row(kind: str) -> list[str]:
        pairs = overlapping_pairs(run.data)
        errors = [
            np.array(on_all_cores(error, [(pair, kind, both) for pair in pairs]))
            for both in (False, True)
        ]
        every = np.concatenate(errors)
        wrong = np.sum(np.isfinite(every) & (every >= _RIGHT))
        return [kind, *(out_of(e < _RIGHT) for e in errors), wrong, f"{np.median(every):.2f}"]

    columns = ["Right, against a plain image", "Right, of two exports", "Accepted and wrong"]
    run.table("kinds", ["Export", *columns, "Median error (px)"], map(row, KINDS))
