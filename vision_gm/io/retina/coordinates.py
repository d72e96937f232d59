"""Which columns of a table hold coordinates, and which figures they make: points, boxes or circles.

Two columns are a point if their names differ only by an x in one for a y in the other. Other
conventions, such as `row` and `col` or `left` and `top`, are first respelled in that way.
"""

import re
from typing import NamedTuple

import numpy as np

UNITS = ("px", "fraction", "percent", "nm", "um", "mm")
_UNIT_ENDINGS = {
    "px": "px|pixels?", "fraction": "norm(ali[sz]ed)?|rel(ative)?|frac(tion)?",
    "percent": "pct|percent", "nm": "nm", "um": "[uμ]m|microns?", "mm": "mm", "cm": "cm",
    "deg": "deg(rees?)?",
}  # fmt: skip
# Spellings that count if a table has the first two. scikit-image and napari put the row first.
_SPELLINGS = (
    {"(bbox|box)?left": "xmin", "(bbox|box)?top": "ymin"}
    | {"(bbox|box)?right": "xmax", "(bbox|box)?bottom": "ymax"},
    {"bbox1": "xmin", "bbox0": "ymin", "bbox3": "xmax", "bbox2": "ymax"},
    {"(min|max)(?:c|col)": r"x\1", "(min|max)(?:r|row)": r"y\1"},
    {"(axis|.*centroid[a-z]*)1": r"\1x", "(axis|.*centroid[a-z]*)0": r"\1y"},
)
_ROW_AND_COLUMN = {"col|column": "x", "row": "y"}  # Beside x and y, they number something else.
_IN_DEPTH = re.compile("axis2|.*centroid[a-z]*2|bbox4")  # The first two are then not the plane.
# What is left of a name without its x, if it is no place: a spread stays, and a vector is refused.
_SPREAD = re.compile(r"size|scale|spacing|res|.*(std|sd|sigma|err|var|uncertainty|local|radius).*")
_VECTOR = re.compile(r"[dv]|.*(delta|shift|offset|vel|speed|displacement|motion).*")
_CENTRED = re.compile(r"c|.*(cent|mid).*")
_PACKED = ("bbox", "box", "points", "polygon", "coordinates", "segmentation", "geometry", "xy")
# The corners and the middles of the sides of a unit square
_RIM = np.array([(0, 0), (0.5, 0), (1, 0), (1, 0.5), (1, 1), (0.5, 1), (0, 1), (0, 0.5)])


class Figure(NamedTuple):
    """Its columns are x and y, and then the other corner, the width and height, or the radius."""

    form: str  # "point", "corners", "box", "centred box", "radius" or "diameter"
    columns: list[int]
    unit: str  # that the header states, if any
    stem: str  # its name without the x and the unit

    @property
    def kind(self) -> str:
        return {2: "points", 3: "circles", 4: "boxes"}[len(self.columns)]

    def rim(self, values: np.ndarray) -> np.ndarray:
        """Return the (rows, points, 2) that stand for it. A circle has its centre first."""
        place, rest = values[:, None, :2], values[:, None, 2:]
        if self.form == "point":
            return place
        if self.kind == "circles":
            offsets = np.vstack([(0, 0), _RIM[1::2] - 0.5])
            return place + offsets * rest * (2 if self.form == "radius" else 1)
        size = rest - place if self.form == "corners" else rest
        return place + size * (_RIM - 0.5 if self.form == "centred box" else _RIM)

    def around(self, rim: np.ndarray) -> np.ndarray:
        """Return its values for a moved `rim`. A box stays upright, and encloses the rim."""
        if self.form == "point":
            return rim[:, 0]
        if self.kind == "circles":
            radii = np.linalg.norm(rim[:, 1:] - rim[:, :1], axis=2).mean(axis=1)
            return np.column_stack([rim[:, 0], radii * (1 if self.form == "radius" else 2)])
        low, high = rim.min(axis=1), rim.max(axis=1)
        if self.form == "corners":
            return np.hstack([low, high])
        return np.hstack([(low + high) / 2 if self.form == "centred box" else low, high - low])


def find_figures(names: list[str], role: str) -> tuple[list[Figure], list[int]]:
    """Return the figures on the image of this `role`, and other columns that hold geometry."""
    names = _respelled(names)
    other_role = "fixed" if role == "moving" else "moving"
    points = [
        p for p in _points(names) if other_role not in p.stem and not _SPREAD.fullmatch(p.stem)
    ]
    unused = [k for point in points if _VECTOR.fullmatch(point.stem) for k in point.columns]
    unused += [k for k, name in enumerate(names) if name in _PACKED or _IN_DEPTH.fullmatch(name)]
    by_stem, figures = {point.stem: point for point in points}, []
    for point in (point for point in points if not _VECTOR.fullmatch(point.stem)):
        if "min" in point.stem and (far := by_stem.get(point.stem.replace("min", "max"))):
            figures.append(point._replace(form="corners", columns=point.columns + far.columns))
        elif not ("max" in point.stem and point.stem.replace("max", "min") in by_stem):
            figures.append(point)
    return _with_sizes(figures, names, unused)


def _respelled(names: list[str]) -> list[str]:
    for spellings in (*_SPELLINGS, _ROW_AND_COLUMN):
        is_used = all(any(re.fullmatch(old, name) for name in names) for old in [*spellings][:2])
        if is_used and not (spellings is _ROW_AND_COLUMN and _points(names)):
            for old, new in spellings.items():
                names = [re.sub(f"^(?:{old})$", new, name) for name in names]
    return names


def _without_unit(name: str) -> tuple[str, str]:
    for unit, ending in _UNIT_ENDINGS.items():
        if found := re.fullmatch(f"(.+?)(?:{ending})", name):
            return found[1], unit
    return name, ""


def _points(names: list[str]) -> list[Figure]:
    """Pair each x with the first y of its name that is free, since names may repeat."""
    points, free = [], dict(enumerate(map(_without_unit, names)))
    for column, (name, unit) in list(free.items()):
        for at in (found.start() for found in re.finditer("x", name)):
            twin = f"{name[:at]}y{name[at + 1 :]}", unit
            if (partner := next((k for k in free if free[k] == twin), None)) is not None:
                points.append(Figure("point", [column, partner], unit, name[:at] + name[at + 1 :]))
                del free[partner]
                break
    return points


def _with_sizes(
    figures: list[Figure], names: list[str], unused: list[int]
) -> tuple[list[Figure], list[int]]:
    """Join a width and height, or a radius, to the point that it belongs to."""
    stems = [_without_unit(name)[0] for name in names]

    def columns(pattern: str) -> list[int]:
        return [k for k, stem in enumerate(stems) if re.fullmatch(pattern, stem)]

    widths, heights = columns("(b?box|rect)?(w|width)"), columns("(b?box|rect)?(h|height)")
    sizes = [(widths[:1] + heights[:1], "box")] if widths and heights else []
    sizes += [(found[:1], form) for form in ("radius", "diameter") if (found := columns(form))]
    for own, form in sizes:
        points = [k for k, figure in enumerate(figures) if figure.form == "point"]
        corners = [k for k in points if re.fullmatch("b|.*(min|box|rect).*", figures[k].stem)]
        has_box = any(figure.form == "corners" for figure in figures)
        owners = corners if form == "box" and (corners or has_box) else points
        if len(owners) != 1 or _without_unit(names[own[0]])[1] not in ("", figures[owners[0]].unit):
            unused += own
            continue
        point = figures[owners[0]]
        is_centred = form == "box" and _CENTRED.fullmatch(point.stem)
        figures[owners[0]] = point._replace(
            form="centred box" if is_centred else form, columns=point.columns + own
        )
    return figures, unused
