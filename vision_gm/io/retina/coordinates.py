"""Which columns of a table hold coordinates, and which figures they make: points, boxes or circles.

Two columns are a point if their names differ only by an x in one for a y in the other. Other
conventions, such as `row` and `col` or `left` and `top`, are first respelled in that way.
"""

import re
from typing import NamedTuple

import numpy as np

from vision_gm.io.cells import column_name

UNITS = ("px", "fraction", "percent", "nm", "um", "mm")
_UNIT_ENDINGS = {
    "px": "px|pixels?", "fraction": "norm(ali[sz]ed)?|rel(ative)?|frac(tion)?",
    "percent": "pct|percent", "nm": "nm", "um": "[uμ]m|microns?", "mm": "mm", "cm": "cm",
    "deg": "deg(rees?)?",
}  # fmt: skip
# Spellings that count if a table has the first two. scikit-image and napari put the row first.
_SPELLINGS = (
    {"(.*)left": r"\1xmin", "(.*)top": r"\1ymin", "(.*)right": r"\1xmax", "(.*)bottom": r"\1ymax"},
    {"bbox1": "xmin", "bbox0": "ymin", "bbox3": "xmax", "bbox2": "ymax"},
    {"(min|max)(?:c|col)": r"x\1", "(min|max)(?:r|row)": r"y\1"},
    {"(axis|.*centroid[a-z]*)1": r"\1x", "(axis|.*centroid[a-z]*)0": r"\1y"},
)
# Beside x and y, a plain row and column number something else, as those of a well always do.
_ROW_AND_COLUMN = {"(.*?)(?:col|column)": r"\1x", "(.*?)row": r"\1y"}
_NUMBERING = re.compile(r"|.*(well|plate|tile|grid|array|table|metadata).*")
_IN_DEPTH = re.compile(".*centroid[a-z]*2|bbox4")  # The first two are then not the plane.
# What is left of a name without its x, if it is no place: a spread stays, and a vector is refused.
_SPREAD = re.compile(
    r"size|scale|spacing|res|ellipse0|(std|sigma|error|variance|uncertainty|localcentroid).*"
    r"|.*(std|stdev|sd|sigma|err|error|var|variance|uncertainty|local)"
)
_VECTOR = re.compile(
    r"[dvr]|.*(delta|shift|offset|veloc|speed|displacement|motion|trajectory|radius).*|vel|.*flow"
)
_CENTRED = re.compile(r"c|.*(cent|mid).*")
_ANCHOR = re.compile(r"centroid|centre|center|^c$|min$")
_LENGTHS = ("nm", "um", "mm", "cm", "deg")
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
    points, in_rows = _points(names), _points(_with_spellings(names, _ROW_AND_COLUMN))
    in_rows = [p for p in in_rows if p not in points]
    named = [p for p in in_rows if not _NUMBERING.fullmatch(p.stem)]
    unused = [k for point in named for k in point.columns] if points else []
    points = points or [p for p in in_rows if p in named or not p.stem]
    points = [p for p in points if other_role not in p.stem and not _SPREAD.fullmatch(p.stem)]
    unused += [k for point in points if _VECTOR.fullmatch(point.stem) for k in point.columns]
    unused += [k for k, name in enumerate(names) if name in _PACKED or _IN_DEPTH.fullmatch(name)]
    by_stem, figures = {point.stem: point for point in points}, []
    for point in (point for point in points if not _VECTOR.fullmatch(point.stem)):
        if "min" in point.stem and (far := by_stem.get(point.stem.replace("min", "max"))):
            figures.append(point._replace(form="corners", columns=point.columns + far.columns))
        elif not ("max" in point.stem and point.stem.replace("max", "min") in by_stem):
            figures.append(point)
    return _with_sizes(figures, names, unused)


def _respelled(names: list[str]) -> list[str]:
    axes = sorted(name for name in names if re.fullmatch(r"axis\d", name))
    if len(axes) > 2:  # The plane of a layer in napari is its last two axes.
        plane = dict.fromkeys(axes, "") | {axes[-2]: "axis0", axes[-1]: "axis1"}
        names = [plane.get(name, name) for name in names]
    for spellings in _SPELLINGS:
        if all(any(re.fullmatch(old, name) for name in names) for old in [*spellings][:2]):
            names = _with_spellings(names, spellings)
    return names


def _with_spellings(names: list[str], spellings: dict[str, str]) -> list[str]:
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
    if len(figures) == 1 and stems[(after := max(figures[0].columns) + 1) :][:1] == ["r"]:
        stems[after] = "r" if "g" in stems else "radius"  # Otherwise it is the colour red.
    # A size with a point's name, such as disc_radius, is that point's. A plain one needs an owner.
    for name in dict.fromkeys([*(_ANCHOR.sub("", figure.stem) for figure in figures), ""]):
        for own, form in _sizes(stems, name):
            points = [k for k, f in enumerate(figures) if f.form == "point" and name in f.stem]
            corners = [k for k in points if re.fullmatch("b|.*(min|box|rect).*", figures[k].stem)]
            has_box = any(f.form == "corners" and name in f.stem for f in figures)
            owners = corners if form == "box" and (corners or has_box) else points
            unit = _without_unit(names[own[0]])[1]
            stems = ["" if k in own else stem for k, stem in enumerate(stems)]
            if unit in _LENGTHS and not any(figure.unit == unit for figure in figures):
                continue  # It is a measurement of the eye, which no warp changes.
            if len(owners) != 1 or unit not in ("", figures[owners[0]].unit or "px"):
                unused += own
                continue
            point = figures[owners[0]]
            is_centred = form == "box" and _CENTRED.fullmatch(point.stem)
            figures[owners[0]] = point._replace(
                form="centred box" if is_centred else form, columns=point.columns + own
            )
    return figures, unused


def _sizes(stems: list[str], name: str) -> list[tuple[list[int], str]]:
    """Return the columns of each size that bears this name, with the form that it makes."""

    def first(pattern: str) -> list[int]:
        return [k for k, stem in enumerate(stems) if re.fullmatch(name + pattern, stem)][:1]

    sides = first("(b?box|rect)?(w|width)") + first("(b?box|rect)?(h|height)")
    sizes = [(sides, "box")] if len(sides) == 2 else []
    return sizes + [(found, form) for form in ("radius", "diameter") if (found := first(form))]


def stated_unit(cell: str) -> str:
    """Return the unit that a cell such as "(micron)" consists of, or ""."""
    stem, unit = _without_unit("x" + column_name(cell))
    return unit if stem == "x" else ""
