"""Writes a batch's report: one HTML page that needs no network, and draws only the rows in view."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from jinja2 import Environment, PackageLoader

from vision_gm.io.files import PathLike, atomic_write

_TITLES = {
    "id": "id",
    "category": "group",
    "status": "status",
    "confidence": "confidence",
    "uncertainty_px": "uncertainty (px)",
    "error_px": "error (px)",
    "reason": "reason",
    "note": "note",
}
_FIELDS = (*_TITLES, "fixed", "moving", "folder", "seeds_name", "fixed_shape", "moving_shape")


def write_report(
    path: PathLike, rows: Sequence[Mapping[str, Any]], sizes: list[int] | None = None
) -> None:
    """Write the page for a batch's rows. `sizes` has each eye's number of images, if grouped."""
    environment = Environment(loader=PackageLoader("vision_gm.report"), autoescape=True)
    page = environment.get_template("batch.html").generate(
        fields=_FIELDS,
        columns=[c for c in _TITLES.items() if any(r.get(c[0]) not in (None, "") for r in rows)],
        rows=[[row.get(field) for field in _FIELDS] for row in rows],
        counts=Counter(row["status"] for row in rows),
        sizes=sizes,
    )
    with atomic_write(path) as file:
        file.writelines(part.encode() for part in page)
