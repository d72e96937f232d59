"""Makes the HTML page of a batch or a study, which needs no network.

The same page is saved as report.html, and served with its controls by ``vision-gm review``. Its
markup and scripts are in templates/.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, Template

MAX_COMMENT = 2000  # characters
_COLUMN_TITLES = {
    "id": "id",
    "status": "status",
    "confidence": "confidence",
    "uncertainty_px": "± px",
    "error_px": "error px",
    "residual_px": "residual px",
}
_FIELDS = (
    "index", "priority", "registered", *_COLUMN_TITLES, "category", "reason", "note", "fixed",
    "moving", "folder", "preview", "fixed_shape", "moving_shape", "partly_sure", "result",
    "decision", "comment", "lapsed", "clicked_points", "points", "is_baseline", "areas", "outlines",
    "eye_picture",
)  # fmt: skip


def render_page(
    kind: str,
    rows: Sequence[Mapping[str, Any]],
    downloads: Sequence[str],
    group_sizes: Sequence[int] = (),
    *,
    live: bool = False,
) -> str:
    """Return the HTML report of result `rows`. `kind` is "batch" (pairs) or "study" (visits).

    `downloads` names the files that it links to. `group_sizes` has each eye's number of images, if
    they were grouped by eye. A `live` page has the controls that need the review's server.
    """
    columns = [
        (name, title)
        for name, title in _COLUMN_TITLES.items()
        if any(row.get(name) is not None for row in rows)
    ]
    return _template().render(
        kind=kind,
        live=live,
        fields=_FIELDS,
        columns=columns,
        rows=[page_values(index, row) for index, row in enumerate(rows)],
        downloads=downloads,
        group_sizes=group_sizes,
        max_comment=MAX_COMMENT,
    )


def page_values(index: int, row: Mapping[str, Any]) -> list[Any]:
    """Return the values of a row of results, as the list that the page's scripts take.

    The list has a fixed order of fields, with None for any that the row lacks. It includes the
    row's `index`, and a priority by which the rows that most need a look sort first.
    """
    derived = {"index": index, "priority": _priority(row)}
    return [derived.get(field, row.get(field)) for field in _FIELDS]


def _priority(row: Mapping[str, Any]) -> float:
    """Return a number by which the rows that most need a look sort first.

    Errors come first, then refusals, partly sure pairs and sure pairs, each by rising confidence. A
    study's visits have no confidence, and go by falling uncertainty. Baselines and single images
    come last.
    """
    if row["status"] == "error":
        return 0
    if row["status"] == "single" or row.get("is_baseline"):
        return 8
    rank = 2 if row["status"] == "refused" else 4 if row.get("partly_sure") else 6
    if "confidence" in row:
        return round(rank + row["confidence"], 6)
    return round(rank + 1 / (1 + row.get("uncertainty_px", 0)), 6)  # A study's visits have none.


@cache
def _template() -> Template:
    """Load the report page's Jinja template once, with HTML escaping turned on."""
    environment = Environment(loader=PackageLoader("vision_gm.report"), autoescape=True)
    return environment.get_template("report.html")
