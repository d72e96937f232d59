"""`group_by_eye`: sorting a heap of images by the eye that each shows."""

import hashlib
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from vision_gm.contours.retina.trace import trace_vessels
from vision_gm.errors import InputError, notify
from vision_gm.grouping.index import Candidate, propose
from vision_gm.grouping.links import Groups, grouped_by_index, same_eye
from vision_gm.grouping.signature import Signature, signature
from vision_gm.io.digests import Digest, digest_of
from vision_gm.io.files import write_bytes
from vision_gm.io.images.image_reader import ImageLike, as_images, as_stored_image, is_path
from vision_gm.io.outputs.manifest import mark_as_output, require_visible_to_worker
from vision_gm.io.saved.archives import read_archive, write_archive
from vision_gm.parallel.progress import Progress
from vision_gm.parallel.runner import run_tasks
from vision_gm.parallel.tasks import Failure
from vision_gm.registration.result import METHOD_VERSION
from vision_gm.registration.retina import Retina
from vision_gm.threads import as_jobs, single_threaded

_REFERENCES = "references"


class Grouping(NamedTuple):
    eyes: np.ndarray  # for each image; -1 if it cannot be read
    reasons: dict[int, str]  # why, for those
    references: dict[int, int]  # for each eye, the image that the others are registered to
    n_tried: int  # registrations


@dataclass(frozen=True)
class Running:
    """`folder` keeps each signature and verdict under its images' content, for a later run."""

    folder: Path
    n_jobs: int | None
    scheduler: str | None = None
    progress: Progress | None = None


def group_by_eye(
    images: Sequence[ImageLike] | np.ndarray, *, n_jobs: int | None = -1
) -> np.ndarray:
    """Find which images show the same eye.

    An index proposes a few candidates for each image, and a registration confirms each link.
    Retinas identify people: an archive that is grouped this way is not anonymous.

    Parameters
    ----------
    images : list of paths or arrays
        They may be turned, and of different sizes and kinds. A mirror image counts as another eye.
    n_jobs : int
        Worker processes; -1 is one for each core.

    Returns
    -------
    array of int
        For each image a number, the same for one eye, from 0 in the order of first appearance.
        An image that cannot be read gets -1.

    Examples
    --------
    >>> from skimage.data import retina
    >>> image = retina()
    >>> group_by_eye([image, image[:, ::-1], image[100:], "missing.jpg"], n_jobs=1).tolist()
    [0, 1, 0, -1]
    """
    as_jobs(n_jobs)
    listed = [Path(i).absolute() if is_path(i) else i for i in as_images(images, "images")]  # type: ignore[arg-type]
    return grouped(listed, n_jobs).eyes


def grouped(images: list[Any], n_jobs: int | None) -> Grouping:
    """As `sort_by_eye`, keeping nothing."""
    with TemporaryDirectory() as folder:
        return sort_by_eye(images, Running(Path(folder), n_jobs), {})


def sort_by_eye(images: list[Any], how: Running, digests: dict[Path, Digest]) -> Grouping:
    """Paths are absolute. `digests` holds those that are known, and gets the rest."""
    mark_as_output(how.folder)
    _make_private(how.folder)
    tasks = [(i, digests.get(i) if isinstance(i, Path) else None, how.folder) for i in images]
    results = _run(_sign, tasks, how, lambda t: t[1] and _stored(t[2], t[1].content).exists())
    reasons = {k: r.reason for k, r in enumerate(results) if isinstance(r, Failure)}
    read = [k for k in range(len(images)) if k not in reasons]
    digests |= {images[k]: results[k] for k in read if isinstance(images[k], Path)}
    # Copies of one image are one to the index, or they would be each other's only neighbours.
    firsts = {results[k].content: k for k in reversed(read)}
    distinct = sorted(firsts.values())
    contents, eyes = [results[k].content for k in distinct], np.full(len(images), -1)
    if not distinct:
        return Grouping(eyes, reasons, {}, 0)

    def confirm(batch: list[Candidate]) -> list[bool]:
        pairs = [
            (
                images[distinct[c.fixed]],
                images[distinct[c.moving]],
                c.ties,
                _stored(
                    how.folder,
                    contents[c.fixed],
                    contents[c.moving],
                    *["in full"] * (c.ties is None),
                ),
            )
            for c in batch
        ]
        verdicts = _run(_confirm, pairs, how, lambda pair: pair[3].exists())
        for failure in (verdict for verdict in verdicts if isinstance(verdict, Failure)):
            notify(f"two images could not be compared, so an eye may be split: {failure.reason}")
        return [verdict is True for verdict in verdicts]

    with single_threaded():
        candidates = propose(lambda k: _read(_stored(how.folder, contents[k])), len(contents))
    groups = grouped_by_index(candidates, confirm)
    eyes[distinct] = groups.eyes
    eyes[read] = eyes[[firsts[results[k].content] for k in read]]
    chosen = _kept(groups, contents, how.folder / _REFERENCES)
    references = {eye: distinct[k] for eye, k in chosen.items()}
    return Grouping(eyes, reasons, references, groups.n_tried)


def forget_others(folder: Path, contents: list[str]) -> None:
    """Delete the signatures of all images but those with these contents."""
    wanted = {_stored(folder, content) for content in contents}
    for path in set(folder.glob("*.npz")) - wanted:
        path.unlink()


def _make_private(path: Path) -> None:
    """A signature identifies a person. Some drives have no permissions to set."""
    with suppress(OSError):
        path.chmod(0o700 if path.is_dir() else 0o600)


def _kept(groups: Groups, contents: list[str], path: Path) -> dict[int, int]:
    """Each eye's reference. An earlier run's stays, so that its results keep their frame."""
    earlier = set(path.read_text("ascii", "replace").split()) if path.exists() else set()
    chosen = groups.references([content in earlier for content in contents])
    sizes = np.bincount(groups.eyes)
    write_bytes(
        path, "\n".join(contents[k] for eye, k in chosen.items() if sizes[eye] > 1).encode()
    )
    return chosen


def _run(function: Callable, tasks: list[Any], how: Running, is_done: Callable) -> list[Any]:
    results: list[Any] = [None] * len(tasks)
    found = run_tasks(function, tasks, n_jobs=how.n_jobs, scheduler=how.scheduler, is_done=is_done)
    with closing(found):
        for done, (index, result) in enumerate(found, 1):
            results[index] = result
            if how.progress:
                how.progress(done, len(tasks))
    return results


def _stored(folder: Path, *contents: str) -> Path:
    code = hashlib.sha256(repr((METHOD_VERSION, contents)).encode()).hexdigest()
    return folder / f"{code[:32]}.{'npz' if len(contents) == 1 else 'txt'}"


def _read(path: Path) -> Signature:
    arrays = read_archive(path, "signature", 1)[1]
    return Signature(**arrays | {"frames": arrays["frames"].view(np.complex64)})


def _sign(task: tuple[Any, Digest | None, Path]) -> Digest:
    image, known, folder = task
    require_visible_to_worker(folder)
    if isinstance(image, Path):
        found = digest_of(image, known)
    else:
        pixels = as_stored_image(image).pixels
        found = Digest(
            [], hashlib.sha256(repr(pixels.shape).encode() + pixels.tobytes()).hexdigest()
        )
    path = _stored(folder, found.content)
    with suppress(InputError):
        _read(path)
        _make_private(path)
        return found
    arrays = signature(Retina(trace_vessels(image)))._asdict()
    write_archive(path, "signature", 1, {}, arrays | {"frames": arrays["frames"].view(np.float32)})
    _make_private(path)
    return found


def _confirm(task: tuple[Any, Any, np.ndarray | None, Path]) -> bool:
    fixed, moving, ties, path = task
    with suppress(OSError, KeyError):
        return {b"same": True, b"other": False}[path.read_bytes()]
    same = same_eye(Retina(trace_vessels(fixed)), Retina(trace_vessels(moving)), ties)
    write_bytes(path, b"same" if same else b"other")
    return same
