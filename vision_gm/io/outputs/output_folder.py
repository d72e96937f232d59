"""`OutputFolder` and `OutputFile`, through which every command writes its results.

They lock the folder against other runs, check by its manifest which files may be replaced, and move
the new files into place together when the run succeeds.
"""

import os
import re
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from types import TracebackType
from typing import Any

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from vision_gm.errors import InputError
from vision_gm.io.files import InputFiles
from vision_gm.io.outputs.manifest import (
    ManifestEntry,
    content_hash,
    manifest_bytes,
    mark_as_output,
    read_manifest,
    source_hash,
)
from vision_gm.io.outputs.swap import (
    WORK_FOLDER,
    SwapPlan,
    finish_or_undo_swap,
    new_backup_folder,
    swap_files,
)

_LOCK = ".vision-gm-lock"


class OutputFolder:
    """A folder in which a run's result files appear all together or not at all.

    Within a ``with`` block the folder is locked, and files are written to the paths that `path`
    returns. They move into place when the block ends, unless it raises. A file that vision-gm did
    not write, or that is an input, is never replaced: the run is refused. A result that has been
    edited, or that came from another input, is first moved to ``vision-gm-earlier/``.

    Parameters
    ----------
    folder
        The output folder, which is created if necessary.
    source
        The command's name and the paths that it was given, which tell one input from another.
    names
        Files that the run may write. They are checked at once, before any work is done.
    owns
        A regular expression for all the files that the command writes. Those of an earlier run that
        this run does not write again are removed. Without `owns`, the run only adds to the folder,
        and so waits for a concurrent run instead of being refused.
    inputs
        The files that the run reads.
    inherited
        Files that an earlier release wrote without listing them in a manifest.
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
        """Check that the planned files `names` may be written to `folder`. Nothing is created yet.

        `source` is the command and its paths, which identify the run. Earlier results that match
        the regular expression `owns` are removed at the end, unless they are written again. The
        files `inputs` are never overwritten. `inherited` files count as vision-gm's, though no
        manifest lists them.
        """
        require_output_folder(folder)
        self.folder = folder
        self.work = folder / WORK_FOLDER
        self.written: dict[str, str] = {}  # each new file's source hash, in the order of writing
        self.source = source_hash(source, folder)
        self._owns = re.compile(owns)
        self._inputs = InputFiles(inputs)
        self._inherited = dict.fromkeys(inherited, ManifestEntry())
        self._earlier_results = self._inherited | read_manifest(folder)
        self._withdrawn_sources: set[str] = set()
        self._cleanup = ExitStack()
        self._planned_names = list(names)
        if not self.work.exists():  # Otherwise a killed run must be undone first.
            self._check_planned_files()

    def __enter__(self) -> "OutputFolder":
        """Create and lock the folder, recover from any killed run, and prepare the work folder.

        Raise `InputError` if a planned file must not be replaced. If another run holds the lock, a
        run that only adds files waits for it where the file system allows, and any other run is
        refused.
        """
        with ExitStack() as cleanup:
            is_new = not self.folder.exists()
            self.folder.mkdir(parents=True, exist_ok=True)
            lock = _acquire_lock(self.folder, wait=not self._owns.pattern)
            if is_new:
                cleanup.callback(self._remove_if_unused)
            cleanup.callback(lock.release)
            finish_or_undo_swap(self.folder)
            cleanup.callback(finish_or_undo_swap, self.folder)
            self._earlier_results = self._inherited | read_manifest(self.folder)
            self._check_planned_files()
            mark_as_output(self.work)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        """Move the new files into place, or discard them after an error. Then unlock the folder."""
        with self._cleanup:
            if error is None:
                self._commit()
        if isinstance(error, InputError | OSError):
            self._show_final_paths(error)

    @property
    def staging(self) -> Path:
        """The folder in which new files wait until the run ends.

        Workers may write there directly, but only files that are registered with `path` are kept.
        """
        return self.work / "new"

    @cached_property
    def aside(self) -> Path:
        """The path of this run's backup folder, for the files that a batch must not delete.

        The folder is not created here.
        """
        return new_backup_folder(self.folder)

    def path(self, name: str, source: Sequence[Any] = ()) -> Path:
        """Register the result file `name`, and return the staging path at which to write it.

        `source` gives the command and inputs that this file comes from, if not those of the run.
        Raise `InputError` if writing it would replace an input, or a file that vision-gm did not
        write.
        """
        self._require_replaceable([name])
        self.written[name] = source_hash(source, self.folder) if source else self.source
        return self.staging / name

    def withdraw(self, source: Sequence[Any]) -> None:
        """Mark the earlier results of an input that has now failed, to remove them at the end.

        `source` is the command and input paths with which those results were registered.
        """
        self._withdrawn_sources.add(source_hash(source, self.folder))

    def mark(self, *subfolders: str) -> None:
        """Create any missing `subfolders`, marked so that no later run takes them for inputs."""
        for name in subfolders:
            if not (self.folder / name).exists():
                mark_as_output(self.folder / name)

    def _show_final_paths(self, error: InputError | OSError) -> None:
        """Rewrite staging paths in an error's message as the final paths, which the user knows."""
        # Each prefix ends in a separator, except that the current folder has an empty prefix.
        final_prefix = str(self.folder / "_").removesuffix("_")
        staging_prefix = str(self.staging / "_").removesuffix("_")
        if isinstance(error, InputError):
            error.args = (str(error).replace(staging_prefix, final_prefix),)
        elif error.filename:
            error.filename = str(error.filename).replace(staging_prefix, final_prefix)

    def _remove_if_unused(self) -> None:
        """Delete the output folder if it holds only the lock, as after a run that failed early."""
        with suppress(OSError):
            if {path.name for path in self.folder.iterdir()} <= {_LOCK}:
                (self.folder / _LOCK).unlink(missing_ok=True)
                self.folder.rmdir()

    def _check_planned_files(self) -> None:
        """Raise `InputError` if a file that this run may write or remove must not be replaced."""
        owned = [name for name in self._earlier_results if self._owns.fullmatch(name)]
        self._require_replaceable([*self._planned_names, *owned])

    def _require_replaceable(self, names: Sequence[str]) -> None:
        """Raise `InputError` if one of these files is an input, or vision-gm did not write it.

        A file that is missing or empty may always be written, unless it is an input. A folder of
        that name is always refused.
        """
        existing = {name: self.folder / name for name in names if (self.folder / name).exists()}
        self._inputs.protect(existing.values())
        for name, path in existing.items():
            is_empty = path.is_file() and not path.stat().st_size
            if path.is_dir() or not (self._name_in_manifest(name) or is_empty):
                raise InputError(
                    f"{path} exists, and vision-gm did not write it; move it, or choose another "
                    "output"
                )

    def _name_in_manifest(self, name: str) -> str | None:
        """Return the name under which the manifest lists the file `name`, or None if it does not.

        The two names can differ in case, on a file system that ignores case.
        """
        if name in self._earlier_results:
            return name
        path = self.folder / name
        if not path.exists():
            return None
        for listed in self._earlier_results:
            if listed.casefold() == name.casefold():
                with suppress(OSError):
                    if path.samefile(self.folder / listed):
                        return listed
        return None

    def _commit(self) -> None:
        """Swap the staged files into the folder, remove stale results, and update the manifest.

        The manifest lists the files that vision-gm wrote. An earlier result is stale if it was not
        written again, and either this command owns its name or its input has now failed. Old files
        that were edited, or came from another input, are listed for a backup.
        """
        new = {
            name: ManifestEntry(content_hash(self.staging / name), source)
            for name, source in self.written.items()
            if (self.staging / name).exists()
        }
        self._require_replaceable(list(new))
        # The order is reversed so that the file that was written last, such as a summary, is the
        # first to leave and the last to arrive.
        replacements = {
            self._name_in_manifest(name) or name: entry for name, entry in reversed(new.items())
        }
        stale = [
            name
            for name, entry in self._earlier_results.items()
            if name not in replacements
            and (self._owns.fullmatch(name) or entry.source in self._withdrawn_sources)
        ]
        old = [name for name in (*replacements, *stale) if (self.folder / name).is_file()]
        kept = [name for name in old if self._needs_backup(name, replacements.get(name))]
        untouched = {
            name: self._earlier_results[name]
            for name in self._earlier_results.keys() - replacements.keys() - set(stale)
            if (self.folder / name).exists()
        }
        if new or old:
            swap_files(self.folder, SwapPlan(old, list(new), kept), manifest_bytes(untouched | new))

    def _needs_backup(self, name: str, replacement: ManifestEntry | None) -> bool:
        """Return whether an old file was edited or came from another input, and so must be kept.

        `replacement` describes the new file of that name, or is None if the old file is only to be
        removed. An empty file, or one that equals its replacement, needs no backup.
        """
        path = self.folder / name
        if not path.stat().st_size:
            return False
        try:
            content = content_hash(path)
        except PermissionError:  # It cannot be moved either, which the swap then reports.
            return True
        if replacement is not None and replacement.content == content:
            return False
        sources = {replacement.source} if replacement else {self.source, *self._withdrawn_sources}
        entry = self._earlier_results.get(name, ManifestEntry())
        return entry.content != content or entry.source not in sources


class OutputFile:
    """A single output file that the user has named, with the safeguards of `OutputFolder`.

    It is checked at once, and its folder is locked only while the file is written.
    """

    def __init__(
        self, path: Path, source: Sequence[Any], inputs: Iterable[Path | None], mark: bytes = b""
    ) -> None:
        """Check that `path` may be written by the run `source`, which reads the files `inputs`.

        An existing file that no manifest lists may be replaced if its first bytes contain `mark`,
        as vision-gm's files of this kind do.
        """
        if path.is_dir():
            raise InputError(f"the output must be a file, and {path} is a folder")
        self._folder = None  # It stays None for a pipe or a device, which is simply written to.
        if path.is_file() or not path.exists():
            if path.is_symlink():
                path = Path(os.path.realpath(path))
            is_inherited = mark and path.exists() and _has_mark(path, mark)
            inherited = [path.name] if is_inherited else []
            self._folder = OutputFolder(
                path.parent, source, [path.name], inputs=inputs, inherited=inherited
            )
        self._path = path

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Yield the path to write to. The file moves into place when the ``with`` block ends."""
        if self._folder is None:
            yield self._path
        else:
            with self._folder as outputs:
                yield outputs.path(self._path.name)


def _has_mark(path: Path, mark: bytes) -> bool:
    """Return whether the bytes `mark` occur within the first 64 bytes of a file."""
    with path.open("rb") as file:
        return mark in file.read(64)


def require_output_folder(folder: Path) -> None:
    """Raise `InputError` if `folder` is a file, lies under a file, or is on a missing drive.

    Nothing is created, and permissions are not checked.
    """
    nearest = next((path for path in (folder, *folder.absolute().parents) if path.exists()), None)
    if nearest is None:
        raise InputError(f"the output {folder} lies on a drive that is missing or not connected")
    if not nearest.is_dir():
        raise InputError(f"the output must be a folder, and {nearest} is a file")


def _acquire_lock(folder: Path, *, wait: bool) -> BaseFileLock:
    """Lock an output folder against other runs, and return the held lock.

    If another run holds the lock, block if `wait` is set, and otherwise raise `InputError`. A file
    system without locks never waits. A read-only folder also raises `InputError`.
    """
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {folder}: it is read-only, or another user's")
    lock: BaseFileLock
    if supports_locks(folder):
        lock = FileLock(folder / _LOCK)
        advice = "wait for it, or stop it"
    else:
        # The file's existence is then the lock. A killed run leaves it behind, so a wait for it
        # might never end.
        lock = SoftFileLock(folder / f"{_LOCK}-held")
        advice = f"if none is, delete {_LOCK}-held there"
        wait = False
    try:
        lock.acquire(timeout=0)
    except Timeout:
        if not wait:
            raise InputError(f"another run is writing to {folder}; {advice}") from None
        print(f"waiting: another run is writing to {folder}", file=sys.stderr, flush=True)
        lock.acquire()
    return lock


def supports_locks(folder: Path) -> bool:
    """Return whether the file system of `folder` supports file locks. Some network drives do not.

    `FileLock` cannot tell this, since it takes such a failure for a lock that is already held.
    """
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True
