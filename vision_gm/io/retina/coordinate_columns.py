"""Find the columns of a table that hold coordinates, and group them into points, boxes and circles.

`read_points` calls `find_coordinate_groups` with a table's normalised column names. Two columns are
a point if their names differ only by an x in one for a y in the other. Other conventions, such as
`row` and `col` or `left` and `top`, are first respelled in that way. What is left of a name without
its x and its unit is its stem: "disc_x_mm" has the stem "disc".
"""

import re
from typing import NamedTuple

import numpy as np

from vision_gm.datatypes.cells import normalise_column_name

UNITS = ("px", "fraction", "percent", "nm", "um", "mm")
"""The units in which the user may declare a table's coordinates to be."""

_UNIT_ENDINGS = {
    "px": "px|pixels?", "fraction": "norm(ali[sz]ed)?|rel(ative)?|frac(tion)?",
    "percent": "pct|percent", "nm": "nm", "um": "[uμ]m|microns?", "mm": "mm", "cm": "cm",
    "deg": "deg(rees?)?",
}  # fmt: skip
_PHYSICAL_UNITS = ("nm", "um", "mm", "cm", "deg")

# Each convention maps patterns of names to spellings with x and y. It applies if a table has names
# for its first two patterns. scikit-image and napari put the row first.
_CONVENTIONS = (
    {"(.*)left": r"\1xmin", "(.*)top": r"\1ymin", "(.*)right": r"\1xmax", "(.*)bottom": r"\1ymax"},
    {"bbox1": "xmin", "bbox0": "ymin", "bbox3": "xmax", "bbox2": "ymax"},
    {"(min|max)(?:c|col)": r"x\1", "(min|max)(?:r|row)": r"y\1"},
    {"(axis|.*centroid[a-z]*)1": r"\1x", "(axis|.*centroid[a-z]*)0": r"\1y"},
)
_ROW_AND_COLUMN = {"(.*?)(?:col|column)": r"\1x", "(.*?)row": r"\1y"}
# With these stems, a row and a column index a grid, such as a plate's wells, and are no position.
# The empty stem counts only in a table that also has x and y.
_GRID_INDEX_STEM = re.compile(r"|.*(well|plate|tile|grid|array|table|metadata).*")

# Columns with these stems hold a size or an error, not a position, and are copied unchanged.
_SPREAD_STEM = re.compile(
    r"size|scale|spacing|res|ellipse0|(std|sigma|error|variance|uncertainty|localcentroid).*"
    r"|.*(std|stdev|sd|sigma|err|error|var|variance|uncertainty|local)"
)
# Vectors cannot be warped, nor can 3-D coordinates or lists of coordinates within one cell.
_VECTOR_STEM = re.compile(
    r"[dvr]|.*(delta|shift|offset|veloc|speed|displacement|motion|trajectory|radius).*|vel|.*flow"
)
_THIRD_DIMENSION = re.compile(".*centroid[a-z]*2|bbox4")
_LIST_NAMES = ("bbox", "box", "points", "polygon", "coordinates", "segmentation", "geometry", "xy")

_CENTRE_STEM = re.compile(r"c|.*(cent|mid).*")
_CORNER_STEM = re.compile("b|.*(min|box|rect).*")
# The word in a stem that says which point of an object is meant, as in "disccentre".
_ANCHOR_WORD = re.compile(r"centroid|centre|center|^c$|min$")

# The corners of a unit square and the middles of its sides, in turn.
_UNIT_SQUARE = np.array([(0, 0), (0.5, 0), (1, 0), (1, 0.5), (1, 1), (0.5, 1), (0, 1), (0, 0.5)])


class CoordinateGroup(NamedTuple):
    """A group of columns that gives a point, a box or a circle in each row of a table.

    Attributes
    ----------
    form : what follows the columns of x and y. For "point" it is nothing, and for "corners" the
        opposite corner. For "box" and "centred box" it is the width and height, from a corner or
        about the centre. For "radius" and "diameter" it is that size of a circle.
    columns : the indices of those columns, in that order
    unit : the unit that the header states, or ""
    stem : the name of the x column, without the x and the unit
    """

    form: str
    columns: list[int]
    unit: str
    stem: str

    @property
    def kind(self) -> str:
        """What messages call this group: "points", "circles" or "boxes"."""
        return {2: "points", 3: "circles", 4: "boxes"}[len(self.columns)]

    def outline(self, values: np.ndarray) -> np.ndarray:
        """Return points that outline each row's shape, as an array (rows, points, 2) to warp.

        `values` holds this group's columns of the table. A point gives itself, a box its corners
        and the middles of its sides, and a circle its centre and then four points on its
        circumference.
        """
        position, extent = values[:, None, :2], values[:, None, 2:]
        if self.form == "point":
            return position
        if self.kind == "circles":
            offsets = np.vstack([(0, 0), _UNIT_SQUARE[1::2] - 0.5])
            to_diameter = 2 if self.form == "radius" else 1
            return position + offsets * extent * to_diameter
        size = extent - position if self.form == "corners" else extent
        offsets = _UNIT_SQUARE - 0.5 if self.form == "centred box" else _UNIT_SQUARE
        return position + size * offsets

    def values_from_outline(self, outline: np.ndarray) -> np.ndarray:
        """Return this group's column values for a warped `outline` of shape (rows, points, 2).

        A point is just its warped position. A box stays upright and encloses the outline. A circle
        takes the warped centre, and the outline's mean distance from it as radius.
        """
        if self.form == "point":
            return outline[:, 0]
        if self.kind == "circles":
            radii = np.linalg.norm(outline[:, 1:] - outline[:, :1], axis=2).mean(axis=1)
            sizes = radii if self.form == "radius" else radii * 2
            return np.column_stack([outline[:, 0], sizes])
        low, high = outline.min(axis=1), outline.max(axis=1)
        if self.form == "corners":
            return np.hstack([low, high])
        position = (low + high) / 2 if self.form == "centred box" else low
        return np.hstack([position, high - low])


def find_coordinate_groups(names: list[str], role: str) -> tuple[list[CoordinateGroup], list[int]]:
    """Group a table's columns into points, boxes and circles, by their normalised `names`.

    Return the groups, and the indices of the columns that cannot be warped: vectors, 3-D points,
    lists of coordinates, and sizes without a point. `role` is the image that the coordinates lie
    on, "moving" or "fixed". Columns named for the other image are ignored. So are those that give a
    spread or an error, such as x_std.
    """
    names = _respell_conventions(names)
    points, unsupported = _find_points(names)
    other_role = "fixed" if role == "moving" else "moving"
    points = [
        point
        for point in points
        if other_role not in point.stem and not _SPREAD_STEM.fullmatch(point.stem)
    ]
    for point in points:
        if _VECTOR_STEM.fullmatch(point.stem):
            unsupported += point.columns
    for column, name in enumerate(names):
        if name in _LIST_NAMES or _THIRD_DIMENSION.fullmatch(name):
            unsupported.append(column)
    groups, unattached_sizes = _attach_sizes(_join_corners(points), names)
    return groups, unsupported + unattached_sizes


def stated_unit(cell: str) -> str:
    """Return the unit that a cell such as "(micron)" consists of, or "" if it is no unit."""
    stem, unit = _split_unit("x" + normalise_column_name(cell))
    return unit if stem == "x" else ""


def _respell_conventions(names: list[str]) -> list[str]:
    """Return column names with other conventions, such as left and top, spelled with x and y.

    A convention applies only if both of its axes are present. Of more than two of napari's axis
    columns, the last two are y and x, and the others' names become "".
    """
    axes = sorted(name for name in names if re.fullmatch(r"axis\d", name))
    if len(axes) > 2:  # The plane of a layer in napari is its last two axes.
        renamed = dict.fromkeys(axes, "") | {axes[-2]: "axis0", axes[-1]: "axis1"}
        names = [renamed.get(name, name) for name in names]
    for convention in _CONVENTIONS:
        required = list(convention)[:2]
        if all(any(re.fullmatch(pattern, name) for name in names) for pattern in required):
            names = _respell(names, convention)
    return names


def _respell(names: list[str], convention: dict[str, str]) -> list[str]:
    """Replace each name that wholly matches a pattern in `convention` by the spelling for it."""
    for pattern, spelling in convention.items():
        names = [re.sub(f"^(?:{pattern})$", spelling, name) for name in names]
    return names


def _split_unit(name: str) -> tuple[str, str]:
    """Split a normalised name such as "xmicrons" into ("x", "um"). A missing unit is ""."""
    for unit, ending in _UNIT_ENDINGS.items():
        if match := re.fullmatch(f"(.+?)(?:{ending})", name):
            return match[1], unit
    return name, ""


def _find_points(names: list[str]) -> tuple[list[CoordinateGroup], list[int]]:
    """Return the points given as x and y or, if there are none, those given as row and column.

    The second result lists the columns of row-and-column points that stand beside x and y, which
    cannot be warped with them. Rows and columns that index a grid, such as a plate's wells, are
    ignored. So are plain "row" and "col" beside x and y.
    """
    xy_points = _pair_x_with_y(names)
    all_points = _pair_x_with_y(_respell(names, _ROW_AND_COLUMN))
    row_points = [point for point in all_points if point not in xy_points]
    positions = [point for point in row_points if not _GRID_INDEX_STEM.fullmatch(point.stem)]
    if xy_points:
        return xy_points, [column for point in positions for column in point.columns]
    return [point for point in row_points if point in positions or not point.stem], []


def _pair_x_with_y(names: list[str]) -> list[CoordinateGroup]:
    """Return a point for each two columns whose names differ only by an x in place of a y.

    Names may repeat, so each x column takes the first matching y column that is still free.
    """
    points = []
    free = dict(enumerate(map(_split_unit, names)))
    for x_column, (name, unit) in list(free.items()):
        for match in re.finditer("x", name):
            before, after = name[: match.start()], name[match.end() :]
            partner = (f"{before}y{after}", unit)
            y_column = next((column for column in free if free[column] == partner), None)
            if y_column is not None:
                points.append(
                    CoordinateGroup("point", [x_column, y_column], unit, stem=before + after)
                )
                del free[y_column]
                break
    return points


def _join_corners(points: list[CoordinateGroup]) -> list[CoordinateGroup]:
    """Join each pair of points such as (xmin, ymin) and (xmax, ymax) into a box.

    Return the boxes and the other points. Vectors, such as (dx, dy), are left out.
    """
    by_stem = {point.stem: point for point in points}
    groups = []
    for point in points:
        if _VECTOR_STEM.fullmatch(point.stem):
            continue
        opposite = by_stem.get(point.stem.replace("min", "max")) if "min" in point.stem else None
        is_far_corner = "max" in point.stem and point.stem.replace("max", "min") in by_stem
        if opposite:
            columns = point.columns + opposite.columns
            groups.append(point._replace(form="corners", columns=columns))
        elif not is_far_corner:
            groups.append(point)
    return groups


def _attach_sizes(
    groups: list[CoordinateGroup], names: list[str]
) -> tuple[list[CoordinateGroup], list[int]]:
    """Turn points into boxes and circles by the columns of width and height, radius or diameter.

    Return all the coordinate groups, and the columns of those sizes that belong to no single point.
    `names` are the table's normalised column names. A size in a physical unit, such as mm, that no
    point has is a measurement, and is ignored. A size in any other unit than its point's is
    returned among those that belong to no point.
    """
    groups = list(groups)
    unattached = []
    stems = [stem for stem, _ in map(_split_unit, names)]
    if len(groups) == 1:
        following = max(groups[0].columns) + 1
        # An r after x and y is a radius, unless a g shows it to be the colour red.
        if following < len(stems) and stems[following] == "r" and "g" not in stems:
            stems[following] = "radius"

    # A size with an object's name, such as disc_radius, is that object's. Plain sizes come last.
    objects = [_ANCHOR_WORD.sub("", group.stem) for group in groups]
    for object_name in dict.fromkeys([*objects, ""]):
        for size_columns, form in _find_sizes(stems, object_name):
            stems = ["" if k in size_columns else stem for k, stem in enumerate(stems)]
            _, unit = _split_unit(names[size_columns[0]])
            if unit in _PHYSICAL_UNITS and all(group.unit != unit for group in groups):
                continue  # It is a measurement of the eye, which no warp changes.
            owners = _possible_owners(groups, object_name, form)
            if len(owners) != 1 or unit not in ("", groups[owners[0]].unit or "px"):
                unattached += size_columns
                continue
            [owner] = owners
            point = groups[owner]
            if form == "box" and _CENTRE_STEM.fullmatch(point.stem):
                form = "centred box"
            groups[owner] = point._replace(form=form, columns=point.columns + size_columns)
    return groups, unattached


def _possible_owners(groups: list[CoordinateGroup], object_name: str, form: str) -> list[int]:
    """Return the indices of the points in `groups` to which a column of sizes may belong.

    Only points whose names contain `object_name`, such as "disc", count. `form` is "box", "radius"
    or "diameter". A box's width and height can belong only to a corner, if the object has a corner
    or a whole box already.
    """
    named = [k for k, group in enumerate(groups) if object_name in group.stem]
    points = [k for k in named if groups[k].form == "point"]
    corners = [k for k in points if _CORNER_STEM.fullmatch(groups[k].stem)]
    has_box = any(groups[k].form == "corners" for k in named)
    return corners if form == "box" and (corners or has_box) else points


def _find_sizes(stems: list[str], object_name: str) -> list[tuple[list[int], str]]:
    """Find the columns that give an object's size, such as "discradius" for the object "disc".

    `stems` are the column names without their units. Return (column indices, form) for each size,
    where the form is "box" for a width and a height, or else "radius" or "diameter".
    """

    def first_match(pattern: str) -> list[int]:
        """Return [index] of the first column named `object_name` and then `pattern`, or else []."""
        return [k for k, stem in enumerate(stems) if re.fullmatch(object_name + pattern, stem)][:1]

    sizes = []
    sides = first_match("(b?box|rect)?(w|width)") + first_match("(b?box|rect)?(h|height)")
    if len(sides) == 2:
        sizes.append((sides, "box"))
    for form in ("radius", "diameter"):
        if columns := first_match(form):
            sizes.append((columns, form))
    return sizes
