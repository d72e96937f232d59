"""Reads the pairs of images that `batch` and `evaluate` register.

They are listed in a pairs.csv, or laid out as in the FIRE data set when it is downloaded.
"""

import unicodedata
from dataclasses import dataclass
from pathlib import Path

from vision_gm.datatypes.cells import normalise_column_name
from vision_gm.errors import InputError, notify
from vision_gm.io.files import PathLike, as_path
from vision_gm.io.images.image_reader import has_image_name
from vision_gm.io.tables.table import Table, read_table

_FILE_COLUMNS = ("fixed", "moving", "landmarks", "seeds", "fixed_mask", "moving_mask")
_COLUMNS = ("id", "category", *_FILE_COLUMNS)
_OTHER_NAMES = {"maskfixed": "fixed_mask", "maskmoving": "moving_mask"}


@dataclass(frozen=True)
class Pair:
    """Two images to register, with any landmarks, seeds and masks.

    If the pair could not be formed, `problem` says why, and an image may be None.
    """

    id: str
    fixed: Path | None
    moving: Path | None
    category: str = ""
    landmarks: Path | None = None
    seeds: Path | None = None
    problem: str = ""
    fixed_mask: Path | None = None
    moving_mask: Path | None = None

    @property
    def files(self) -> list[Path]:
        """All the input files that the pair names: images, landmarks, seeds and masks."""
        return list(self.files_by_role.values())

    @property
    def files_by_role(self) -> dict[str, Path]:
        """The input files that the pair names, each under the name of its field."""
        return {name: path for name in _FILE_COLUMNS if (path := getattr(self, name))}


def read_pairs(path: PathLike, encoding: str | None = None) -> list[Pair]:
    """Return the image pairs that a table lists in its columns ``fixed`` and ``moving``.

    Relative paths start from the table's folder. Rows that are only remarks are skipped with a
    note. Further columns may give an id, a category, landmarks, seeds and masks. A faulty row
    raises no error, but gives a pair whose `problem` says what is wrong.
    """
    path = as_path(path)
    table = read_table(path, "a table of pairs", _names_both_images, encoding)
    if not _names_both_images(table.names):
        raise InputError(f"{path} has no header line with the columns 'fixed' and 'moving'")
    pairs, remarks = _parse_rows(table, path)
    if remarks:
        notify(f"{path}: left out line {', '.join(map(str, remarks[:10]))}, which names no image")
    return pairs


def _names_both_images(names: list[str]) -> bool:
    """Return whether these column names include both ``fixed`` and ``moving``."""
    return "fixed" in names and "moving" in names


def _parse_rows(table: Table, path: Path) -> tuple[list[Pair], list[int]]:
    """Return the pairs in a table's rows, and the line numbers of rows that are only remarks.

    A row with a missing image name or too many cells gives a pair with a `problem`. A pair without
    an id is named after its moving image. A repeated column, or a table without pairs, raises
    `InputError`.
    """
    known = {normalise_column_name(name): name for name in _COLUMNS} | _OTHER_NAMES
    header = [known.get(name, name) for name in table.names]
    for name in _COLUMNS:
        if header.count(name) > 1:
            raise InputError(f"{path} has the column {name!r} twice")
    pairs, remarks = [], []
    for line, cells in table.rows:
        row = dict.fromkeys(_COLUMNS, "") | dict(zip(header, cells, strict=False))
        fixed, moving, landmarks, seeds, *masks = (
            locate_file(row[name], path.parent) for name in _FILE_COLUMNS
        )
        if _is_remark(cells, header, [fixed, moving]):
            remarks.append(line)
            continue
        problem = ""
        if any(cells[len(header) :]):
            problem = f"{path}, line {line}: more values than columns; quote a name with a comma"
        elif fixed is None or moving is None:
            problem = f"{path}, line {line}: no {'moving' if fixed else 'fixed'} image is named"
        name = row["id"] or (moving.stem if moving else f"line {line}")
        pairs.append(Pair(name, fixed, moving, row["category"], landmarks, seeds, problem, *masks))
    if not pairs:
        raise InputError(f"{path} has a header and no pairs")
    return pairs, remarks


def _is_remark(cells: list[str], header: list[str], images: list[Path | None]) -> bool:
    """Return whether a table's row is a remark and not a pair.

    A remark names no image file. It also leaves `fixed` or `moving` blank, has a space in either,
    or has more cells than the header. `images` are the paths in those two columns.
    """
    if any(map(has_image_name, cells)) or any(image and _exists(image) for image in images):
        return False
    return (
        not all(images)
        or len(cells) > len(header)
        or any(image and " " in image.name for image in images)
    )


def locate_file(cell: str, folder: Path) -> Path | None:
    """Return the path that a table's cell names, starting from `folder`, or None for a blank cell.

    The file is also found if the cell has Windows' separators or another Unicode composition. The
    path is returned even if no such file exists.
    """
    if not cell:
        return None
    slashed = cell.replace("\\", "/")
    spellings = [slashed, cell, *(unicodedata.normalize(form, slashed) for form in ("NFC", "NFD"))]
    return folder / next((name for name in spellings if _exists(folder / name)), slashed)


def _exists(path: Path) -> bool:
    """Return whether a file exists. A name that the system cannot hold counts as missing."""
    try:
        return path.exists()
    except OSError:  # The name may be too long for the file system.
        return False


def read_listed_pairs(folder: Path, encoding: str | None = None) -> list[Pair]:
    """Return the image pairs in a folder's pairs.csv, or else those of the FIRE retina data set.

    The result is [] if the folder has no such table, and is not laid out as that data set is.
    """
    table = folder / "pairs.csv"
    return read_pairs(table, encoding) if table.is_file() else _read_fire(folder)


def _read_fire(folder: Path) -> list[Pair]:
    """Return the image pairs, with their landmark files, of the FIRE retina data set, or else [].

    Each file Ground Truth/control_points_NAME_1_2.txt gives a pair, whose fixed and moving images
    are Images/NAME_1.jpg and Images/NAME_2.jpg. These may lie in a subfolder FIRE. A pair's
    category is the first letter of its NAME.
    """
    root = next((root for root in (folder, folder / "FIRE") if (root / "Images").is_dir()), folder)
    pairs = []
    for landmarks in sorted((root / "Ground Truth").glob("control_points_*_1_2.txt")):
        name = landmarks.name.removeprefix("control_points_").removesuffix("_1_2.txt")
        fixed, moving = (root / "Images" / f"{name}_{k}.jpg" for k in (1, 2))
        pairs.append(Pair(name, fixed, moving, name[:1], landmarks))
    return pairs
