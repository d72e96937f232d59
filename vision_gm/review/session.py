"""What the review's requests do to a results folder: decide, register again, and show pictures.

The server calls `Review` from several threads. Each change locks the folder as a run does, and
starts from the files in it, so a batch or a study may be run again while the review is open.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.batch.clicked_points import save_clicked
from vision_gm.batch.decisions import Row, save_decision
from vision_gm.batch.results import decided_rows, linked_files
from vision_gm.batch.run import update_batch
from vision_gm.checks import as_choice, as_floats
from vision_gm.errors import InputError
from vision_gm.io.digests import Digest, digest_of
from vision_gm.io.images.image_reader import as_preview
from vision_gm.io.images.image_writer import encode_jpeg
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.io.saved import runs
from vision_gm.io.saved.runs import SavedRun, read_run, resolve_saved
from vision_gm.report.canvas import Canvas
from vision_gm.report.page import MAX_COMMENT, page_values, render_page
from vision_gm.study.run import update_study
from vision_gm.warping.load import load_transform

_UPDATES = {"batch": update_batch, "study": update_study}
_PREVIEWS = ("fixed.jpg", "moving.jpg", "uncertainty.jpg", "change.jpg")
_MAX_SIDE = 8192  # px, of a picture that is sent to the browser
_JPEG_QUALITY = 95
_MAX_POINTS = 200
_LEAST_SPREAD = 0.02  # of an image's width, that clicked points must span


class Review:
    """The review of the batch or study in a results folder. A row is known by its `result` code."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._changing = threading.Lock()
        self._digests: dict[Path, Digest] = {}
        with self._locked():  # A faulty review.csv is refused before the page opens.
            decided_rows(folder, self._run())

    def page(self) -> str:
        """Return the HTML of the review, with the decisions that have been made so far."""
        with self._locked():
            run = self._run()
            rows = decided_rows(self.folder, run)
        return render_page(run.kind, rows, linked_files(run), run.group_sizes, live=True)

    def result_file(self, name: str) -> Path | None:
        """Return the path of a table or picture that the page uses, or None for any other name."""
        root = self.folder.resolve()
        if name not in _load(self.folder, self._stamp())[1]:
            return None
        path = (root / name).resolve()
        return path if path.is_relative_to(root) and path.is_file() else None

    def full_picture(self, result: str, role: str) -> bytes:
        """Return a row's "fixed", "moving" or "warped" image as a JPEG at its full resolution.

        `result` is the row's code. A very large image is reduced. Raise `InputError` if the file
        has changed since the run, or if "warped" is asked of a row without a transform.
        """
        run = self._run()
        row = run.rows[_find_row(run, result)]
        picture = _full_canvas(
            *self._unchanged_input(row, "fixed" if role == "fixed" else "moving")
        )
        pixels = picture.pixels
        if role == "warped":
            if not row.get("transform"):
                raise InputError(f"{row['id']} has no transform")
            frame = _full_canvas(*self._unchanged_input(row, "fixed"))
            pixels = frame.warp_from(picture, load_transform(self.folder / row["transform"]))
        return encode_jpeg(pixels, _JPEG_QUALITY)

    def decide(self, result: str, decision: str, comment: str) -> list[list[Any]]:
        """Save a decision on a row, bring the tables up to date, and return the changed rows.

        `result` is the row's code, and `decision` is "accept", "reject", or "" for none. Only a
        registered row can be accepted. The comment is put on one line, and cut short if it is too
        long. In a study, the eye is measured again if need be.
        """
        as_choice(decision, "decision", ("accept", "reject", ""))
        comment = " ".join(comment.split())[:MAX_COMMENT]
        with self._locked() as outputs:
            run = self._run()
            index = _find_row(run, result)
            if decision == "accept" and not run.rows[index].get("registered"):
                raise InputError("there is no registration to accept")
            save_decision(self.folder, run.rows, run.rows[index], decision, comment)
            return self._update(outputs, run, index, register=False)

    def register_again(self, result: str, points: list[Any]) -> list[list[Any]]:
        """Save the points clicked on a row's images, register it anew, and return the changed rows.

        `points` has rows of (x_fixed, y_fixed, x_moving, y_moving). With none, the row's earlier
        points are deleted. `result` is the row's code. In a study, the whole eye is registered and
        measured again.
        """
        with self._locked() as outputs:
            run = self._run()
            index = _find_row(run, result)
            row = run.rows[index]
            if not row.get("seeds_name"):
                raise InputError(f"{row['id']} is not a pair of two images that can be read")
            for role in ("fixed", "moving"):
                self._unchanged_input(row, role)
            save_clicked(self.folder, row["seeds_name"], _check_points(points, row))
            return self._update(outputs, run, index, register=True)

    def _update(
        self, outputs: OutputFolder, run: SavedRun, index: int, *, register: bool
    ) -> list[list[Any]]:
        """Rewrite the tables after a change to the row at `index`, and return the page's rows.

        Those are that row, or in a study all of its eye's. With `register`, it is first registered
        again.
        """
        rows = _UPDATES[run.kind](outputs, run, index, register=register)
        if run.kind == "batch":
            return [page_values(index, rows[index])]
        eye = rows[index]["eye"]
        return [page_values(k, row) for k, row in enumerate(rows) if row["eye"] == eye]

    @contextmanager
    def _locked(self) -> Iterator[OutputFolder]:
        """Lock the results folder, after waiting for any other request or run that holds it."""
        with self._changing:
            run = self._run()
            source = [run.kind, resolve_saved(self.folder, run.source)]
            with OutputFolder(self.folder, source) as outputs:
                yield outputs

    def _run(self) -> SavedRun:
        """Return the folder's latest run, which is read again whenever its file has changed."""
        return _load(self.folder, self._stamp())[0]

    def _stamp(self) -> tuple[int, ...]:
        """Return the run file's inode, time and size, which change whenever it is replaced.

        The tuple is empty if there is no such file.
        """
        path = self.folder / runs.FILE
        status = path.stat() if path.exists() else None
        return (status.st_ino, status.st_mtime_ns, status.st_size) if status else ()

    def _unchanged_input(self, row: Row, role: str) -> tuple[Path, str]:
        """Return the path and the hash of a row's image, or raise an error if it has changed."""
        if role not in row.get("hashes", {}):
            raise InputError(f"{row['id']} has no {role} image that can be read")
        path = resolve_saved(self.folder, row["files"][role])
        self._digests[path] = digest_of(path, self._digests.get(path))
        if self._digests[path].content != row["hashes"][role]:
            raise InputError(f"{row[role]} has changed since the run; run the same command again")
        return path, row["hashes"][role]


@lru_cache(maxsize=1)
def _load(folder: Path, stamp: tuple[int, ...]) -> tuple[SavedRun, set[str]]:
    """Return a folder's run, and the names of the files to be served. `stamp` keys the cache."""
    run = read_run(folder)
    names = set(linked_files(run))
    for row in run.rows:
        names.update(filter(None, map(row.get, ("preview", "outlines", "eye_picture"))))
        if row.get("folder"):
            names.update(f"{row['folder']}/{name}" for name in _PREVIEWS)
    return run, names


@lru_cache(maxsize=4)
def _full_canvas(path: Path, content: str) -> Canvas:
    """Decode an image for display at its full size, or reduced if it is too large for a browser.

    Its hash `content` only keys the cache.
    """
    image = as_preview(path)
    return Canvas.of(image, min(max(image.shape), _MAX_SIDE))


def _find_row(run: SavedRun, result: str) -> int:
    """Return the index of the row with this result code, or raise an error if there is none now."""
    for index, row in enumerate(run.rows):
        if row["result"] == result:
            return index
    raise InputError("this result has changed since the page was loaded; reload the page")


def _check_points(points: list[Any], row: Row) -> np.ndarray:
    """Return clicked points as an (n, 4) array, or raise an error that tells how to correct them.

    Each is (x_fixed, y_fixed, x_moving, y_moving). An empty list is allowed. A single point, too
    many, points off the `row`'s images and points that all lie close together are refused.
    """
    if not points:
        return np.empty((0, 4))
    rows = as_floats(points, "points")
    if rows.ndim != 2 or rows.shape[1] != 4 or not 2 <= len(rows) <= _MAX_POINTS:
        raise InputError(f"mark from 2 to {_MAX_POINTS} points, each in both images")
    for role, own in (("fixed", rows[:, :2]), ("moving", rows[:, 2:])):
        height, width = row[f"{role}_shape"]
        if not ((own >= -0.5) & (own <= (width, height))).all():
            raise InputError(f"a point lies outside the {role} image; move it or delete it")
        if np.ptp(own, axis=0).max() < _LEAST_SPREAD * width:
            raise InputError(f"the points in the {role} image lie together; mark forks far apart")
    return rows
