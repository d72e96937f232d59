"""Telling our results from other files, so that none is overwritten or taken for an input."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from vision_gm.errors import InputError
from vision_gm.io.files import write_bytes, write_json

OUTPUT_MARK = ".vision-gm-output"
"""An empty file, in a folder that holds nothing but results."""

_OUTPUT_LIST = ".vision-gm-files"  # names the results in a folder that may hold other files too
_DEMO_FILES = {"fixed.png", "moving.png", "before-after.jpg", "digits.png"}


def require_output_folder(folder: Path) -> None:
    """Refuse, before any work is done, an output that cannot become a folder."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"the output must be a folder, and {nearest} is a file")


def require_replaceable(path: Path, mark: bytes, kind: str) -> None:
    """Refuse a named output that exists, unless it is empty or begins as a file of that kind."""
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(64)
        if head and mark not in head:
            raise InputError(f"{path} exists, and is not {kind}; move it, or choose another output")


def mark_as_output(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / OUTPUT_MARK).touch()


def require_shared(folder: Path) -> None:
    """Of a marked folder, on a worker."""
    if not (folder / OUTPUT_MARK).exists():
        raise OSError(f"a worker cannot see {folder}; it must be shared, under the same path")


def listed_outputs(folder: Path) -> set[str]:
    """The paths, relative to `folder`, that earlier runs wrote there."""
    try:
        return set((folder / _OUTPUT_LIST).read_text("utf-8", "surrogateescape").splitlines())
    except OSError:
        return set()


class Outputs:
    """A folder in which a command replaces only what some command has written.

    `names` are those that the command may write. A stranger's file among them is refused at once.
    """

    def __init__(self, folder: Path, names: Iterable[str] = ()) -> None:
        require_output_folder(folder)
        self.folder, self.written, self._ours = folder, list[str](), listed_outputs(folder)
        # Release 0.1 did not list the demo's own pictures.
        if all((folder / name).exists() for name in _DEMO_FILES) and "matches.csv" in self._ours:
            self._ours |= _DEMO_FILES
        self.require_free(names)

    def require_free(self, names: Iterable[str]) -> None:
        for name in names:
            path = self.folder / name
            if path.exists() and name not in self._ours and not _is_our_summary(path):
                raise InputError(
                    f"{path} exists, and vision-gm did not write it; move it, or choose another "
                    "output"
                )

    def path(self, name: str) -> Path:
        """Where to write `name`. It is listed first, so that a stopped run can be repeated."""
        if name not in self._ours:
            self.require_free([name])
            self.folder.mkdir(parents=True, exist_ok=True)
            self._ours.add(name)
            with (self.folder / _OUTPUT_LIST).open("ab") as file:
                file.write(b"\n" * bool(file.tell()) + name.encode(errors="surrogateescape"))
        self.written.append(name)
        return self.folder / name

    def unsettle(self, summary: str) -> None:
        """Keep an earlier run's summary from vouching for files that are about to change."""
        if (self.folder / summary).exists():
            stopped = {"ok": False, "status": "error", "reason": "the run did not finish"}
            write_json(self.path(summary), stopped)
            self.written.pop()

    def remove_stale(self, names: Iterable[str]) -> None:
        """Delete those of `names` that an earlier run wrote and this one has not."""
        if gone := self._ours.intersection(names).difference(self.written):
            for name in gone:
                (self.folder / name).unlink(missing_ok=True)
            self._ours -= gone
            text = "\n".join(sorted(self._ours))
            write_bytes(self.folder / _OUTPUT_LIST, text.encode(errors="surrogateescape"))


def _is_our_summary(path: Path) -> bool:
    """A summary names its format, which also holds for those that release 0.1 did not list."""
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        if path.suffix == ".json":
            kind = json.loads(path.read_bytes())["format"]
            return kind in ("vision-gm registration", "vision-gm series")
    return False
