"""`OutputFolder`: the one way in which a command writes its results."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from types import TracebackType
from typing import Any

from vision_gm.errors import InputError
from vision_gm.io.files import Inputs
from vision_gm.io.outputs.lock import LOCK, acquire
from vision_gm.io.outputs.manifest import (
    Written,
    content_hash,
    manifest_bytes,
    mark_as_output,
    read_manifest,
    source_hash,
)
from vision_gm.io.outputs.swap import WORK, Plan, new_place_aside, settle, swap


class OutputFolder:
    """Within a ``with`` block the folder is locked, and files are written to `path`.

    They take their places together when the block ends, or not at all if it raises. A file that
    vision-gm did not write, or that is an input, is never replaced: the run is refused. One that
    has been edited, or that came from another input, is first moved to ``vision-gm-earlier/``.

    Parameters
    ----------
    source
        The command's name and the paths that it was given, which tell one input from another.
    names
        Files that the run may write. They are checked at once, before any work is done.
    owns
        A regular expression for all the files that the command writes. Those of an earlier run that
        this one does not write again are removed. Without it, the run only adds to the folder, and
        so waits for another run instead of being refused.
    inputs
        The files that the run reads.
    inherited
        Files that an earlier release wrote without listing them.
    """

    def __init__(
        self,
        folder: Path,
        source: Sequence[Any],
        names: Iterable[str] = (),
        *,
        owns: str = "",
        inputs: Iterable[Path | None] = (),
        inherited: Iterable[str] = (),
    ) -> None:
        require_output_folder(folder)
        self.folder, self.work = folder, folder / WORK
        self.written: dict[str, str] = {}  # each file's source, in the order of writing
        self.source, self._owns = source_hash(source, folder), re.compile(owns)
        self._inputs = Inputs(inputs)
        self._inherited = dict.fromkeys(inherited, Written())
        self._ours = self._inherited | read_manifest(folder)
        self._withdrawn: set[str] = set()
        self._stack = ExitStack()
        self._names = list(names)
        if not self.work.exists():  # Otherwise a killed run must be undone first.
            self._check_before_work()

    def __enter__(self) -> "OutputFolder":
        with ExitStack() as stack:
            is_new = not self.folder.exists()
            self.folder.mkdir(parents=True, exist_ok=True)
            lock = acquire(self.folder, waits=not self._owns.pattern)
            if is_new:
                stack.callback(self._remove_if_unused)
            stack.callback(lock.release)
            settle(self.folder)
            stack.callback(settle, self.folder)
            self._ours = self._inherited | read_manifest(self.folder)
            self._check_before_work()
            mark_as_output(self.work)
            self._stack = stack.pop_all()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        with self._stack:
            if error is None:
                self._commit()
        if isinstance(error, InputError | OSError):  # Users know the files by their final names.
            final = str(self.folder / "_")[:-1]
            staged = str(self.staging / "_")[:-1]
            if isinstance(error, InputError):
                error.args = (str(error).replace(staged, final),)
            elif error.filename:
                error.filename = str(error.filename).replace(staged, final)

    @property
    def staging(self) -> Path:
        """The folder in which new files wait. Workers may write there, if `path` lists them."""
        return self.work / "new"

    @cached_property
    def aside(self) -> Path:
        """Where a batch moves the parts of its pairs' folders that it must not delete."""
        return new_place_aside(self.folder)

    def path(self, name: str, source: Sequence[Any] = ()) -> Path:
        """Return where to write the file `name`. It may have a `source` of its own."""
        self._require_replaceable([name])
        self.written[name] = source_hash(source, self.folder) if source else self.source
        return self.staging / name

    def withdraw(self, source: Sequence[Any]) -> None:
        """Have the earlier results of this source removed, since it has now failed."""
        self._withdrawn.add(source_hash(source, self.folder))

    def mark(self, *subfolders: str) -> None:
        """Create these as folders of results, which no later run takes for inputs."""
        for name in subfolders:
            if not (self.folder / name).exists():
                mark_as_output(self.folder / name)

    def _remove_if_unused(self) -> None:
        """A run that fails at once leaves no new folder behind."""
        with suppress(OSError):
            if {path.name for path in self.folder.iterdir()} <= {LOCK}:
                (self.folder / LOCK).unlink(missing_ok=True)
                self.folder.rmdir()

    def _check_before_work(self) -> None:
        self._require_replaceable([*self._names, *filter(self._owns.fullmatch, self._ours)])

    def _require_replaceable(self, names: Sequence[str]) -> None:
        paths = {name: path for name in names if (path := self.folder / name).exists()}
        self._inputs.protect(paths.values())
        for name, path in paths.items():
            is_empty = path.is_file() and not path.stat().st_size
            if path.is_dir() or not (self._entry(name) or is_empty):
                raise InputError(
                    f"{path} exists, and vision-gm did not write it; move it, or choose another "
                    "output"
                )

    def _entry(self, name: str) -> str | None:
        """Return the name under which this file is listed. Some file systems ignore its case."""
        if name in self._ours:
            return name
        path = self.folder / name
        for other in self._ours if path.exists() else ():
            if other.casefold() == name.casefold():
                with suppress(OSError):
                    if path.samefile(self.folder / other):
                        return other
        return None

    def _commit(self) -> None:
        """The file that was written last, such as a summary, leaves first and arrives last."""
        new = {
            name: Written(content_hash(self.staging / name), source)
            for name, source in self.written.items()
            if (self.staging / name).exists()
        }
        self._require_replaceable(list(new))
        replaced = {self._entry(name) or name: written for name, written in reversed(new.items())}
        stale = [
            name
            for name, written in self._ours.items()
            if name not in replaced
            and (self._owns.fullmatch(name) or written.source in self._withdrawn)
        ]
        old = [name for name in (*replaced, *stale) if (self.folder / name).is_file()]
        kept = [name for name in old if self._must_keep(name, replaced.get(name))]
        staying = self._ours.keys() - replaced.keys() - set(stale)
        files = {name: self._ours[name] for name in staying if (self.folder / name).exists()}
        if new or old:
            swap(self.folder, Plan(old, list(new), kept), manifest_bytes(files | new))

    def _must_keep(self, name: str, successor: Written | None) -> bool:
        """Whether a file is more than what this run's own input gave the last time."""
        path = self.folder / name
        if not path.stat().st_size:
            return False
        try:
            content = content_hash(path)
        except PermissionError:  # It cannot be moved either, which the swap then says.
            return True
        if successor is not None and successor.content == content:
            return False
        sources = {successor.source} if successor else {self.source, *self._withdrawn}
        written = self._ours.get(name, Written())
        return written.content != content or written.source not in sources


class OutputFile:
    """One file that the user has named. It is checked at once, and locked only while it is written.

    A file that no manifest lists counts as ours if it begins with `mark`, as ours of its kind do.
    """

    def __init__(
        self, path: Path, source: Sequence[Any], inputs: Iterable[Path | None], mark: bytes = b""
    ) -> None:
        self._path, self._folder = path, None
        if path.is_dir():
            raise InputError(f"the output must be a file, and {path} is a folder")
        if path.is_file() or not path.exists():  # A pipe or a device is simply written to.
            self._path = path = Path(os.path.realpath(path)) if path.is_symlink() else path
            inherited = [path.name] if mark and path.exists() and _begins(path, mark) else []
            self._folder = OutputFolder(
                path.parent, source, [path.name], inputs=inputs, inherited=inherited
            )

    @contextmanager
    def writing(self) -> Iterator[Path]:
        if self._folder is None:
            yield self._path
        else:
            with self._folder as outputs:
                yield outputs.path(self._path.name)


def _begins(path: Path, mark: bytes) -> bool:
    with path.open("rb") as file:
        return mark in file.read(64)


def require_output_folder(folder: Path) -> None:
    """Refuse, before any work is done, an output that cannot become a folder."""
    nearest = next((path for path in (folder, *folder.absolute().parents) if path.exists()), None)
    if nearest is None:
        raise InputError(f"the output {folder} lies on a drive that is missing or not connected")
    if not nearest.is_dir():
        raise InputError(f"the output must be a folder, and {nearest} is a file")
