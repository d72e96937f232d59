"""The batch report: one HTML page that needs no network, and draws only the rows in view."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from jinja2 import Environment, PackageLoader

from vision_gm.io.files import PathLike, writing

_FIELDS = (
    "id",
    "status",
    "confidence",
    "uncertainty_px",
    "error_px",
    "reason",
    "fixed",
    "moving",
    "folder",
)


def write_report(path: PathLike, rows: Sequence[Mapping[str, Any]]) -> None:
    environment = Environment(loader=PackageLoader("vision_gm.report"), autoescape=True)
    page = environment.get_template("batch.html").generate(
        fields=_FIELDS,
        rows=[[row.get(field) for field in _FIELDS] for row in rows],
        counts=Counter(row["status"] for row in rows),
    )
    with writing(path) as file:
        file.writelines(part.encode() for part in page)
