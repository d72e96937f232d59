"""Group a collection of images by the eye that each shows.

`group_by_eye` is the public function, and a batch calls `group_with_cache`. Workers compute the
signatures and confirm the candidates. Both results are kept in a cache folder under the hashes of
the images' content, so that a later run can reuse them.
"""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from vision_gm.contours.retina.trace import trace_vessels
from vision_gm.errors import InputError
from vision_gm.grouping.index import Candidate, propose_candidates
from vision_gm.grouping.joining import Groups, group_candidates, is_same_eye
from vision_gm.grouping.signature import Signature, compute_signature
from vision_gm.io.digests import Digest, digest_of
from vision_gm.io.files import write_bytes
from vision_gm.io.images.image_reader import ImageLike, as_images, as_stored_image, is_path
from vision_gm.io.outputs.manifest import mark_as_output, require_visible_to_worker
from vision_gm.io.saved.archives import read_archive, write_archive
from vision_gm.parallel.runner import RunSettings, run_in_order
from vision_gm.parallel.tasks import Failure
from vision_gm.registration.result import METHOD_VERSION
from vision_gm.registration.tracings import Retina
from vision_gm.threads import as_jobs, single_threaded

_REFERENCES_FILE = "references"
_SIGNATURE_VERSION = 1


class Grouping(NamedTuple):
    """The eye that each image shows. Images are numbered in the order in which they were given."""

    eyes: np.ndarray  # each image's eye, or -1 if it cannot be read or compared
    reasons: dict[int, str]  # for each image with the eye -1, the error
    references: dict[int, int]  # for each eye, the image to which the others are registered
    n_tried: int  # the number of registrations that were tried


class _ComparisonError(Exception):
    """Raised if images could not be compared. `reasons` says why, by each image's hash."""

    def __init__(self, reasons: dict[str, str]) -> None:
        self.reasons = reasons


class _SignatureTask(NamedTuple):
    """A worker's task of computing one image's signature, and storing it in `folder`."""

    image: Any  # an absolute path or an array
    digest: Digest | None  # the hash of the image's file, if an earlier run has computed it
    folder: Path

    def is_done(self) -> bool:
        """Return whether the cache is known to hold this signature already."""
        return self.digest is not None and _cache_path(self.folder, self.digest.content).exists()


class _ConfirmationTask(NamedTuple):
    """A worker's task of deciding whether two images show one eye, and storing that in `path`."""

    fixed: Any
    moving: Any
    correspondences: np.ndarray | None
    path: Path

    def is_done(self) -> bool:
        """Return whether the cache holds this verdict already."""
        return self.path.exists()


def group_by_eye(
    images: Sequence[ImageLike] | np.ndarray, *, n_jobs: int | None = -1
) -> np.ndarray:
    """Find which images show the same eye.

    An index proposes a few candidates for each image, and a registration confirms each link.
    Retinas identify people: an archive that is grouped this way is not anonymous.

    Parameters
    ----------
    images : list of paths or arrays
        The images may be rotated, and of different sizes and kinds. A mirror image counts as
        another eye.
    n_jobs : int
        The number of worker processes; -1 is one for each core.

    Returns
    -------
    array of int
        For each image a number, the same for one eye, from 0 in the order of first appearance.
        An image that cannot be read gets -1, and so do two whose comparison ends in an error.

    Examples
    --------
    >>> from skimage.data import retina
    >>> image = retina()
    >>> group_by_eye([image, image[:, ::-1], image[100:], "missing.jpg"], n_jobs=1).tolist()
    [0, 1, 0, -1]
    """
    as_jobs(n_jobs)
    listed: list[Any] = as_images(images, "images")
    absolute = [Path(image).absolute() if is_path(image) else image for image in listed]
    return group_without_cache(absolute, n_jobs).eyes


def group_without_cache(images: list[Any], n_jobs: int | None) -> Grouping:
    """Group images, given as absolute paths or arrays, by eye, and leave no files behind.

    The work is shared among `n_jobs` worker processes, with a temporary folder as their cache.
    """
    with TemporaryDirectory() as folder:
        return group_with_cache(images, RunSettings(Path(folder), n_jobs), digests={})


def group_with_cache(
    images: list[Any], settings: RunSettings, digests: dict[Path, Digest]
) -> Grouping:
    """Group images, given as absolute paths or arrays, by eye, with `settings.folder` as the cache.

    `digests` holds the files' hashes that are known already, and is updated with the others. The
    result gives each image's eye (-1 and a reason if it is unreadable), and each eye's reference
    image. Only its owner may read the cache folder.
    """
    folder = settings.folder
    mark_as_output(folder)
    _restrict_to_owner(folder)
    contents, reasons = _store_signatures(images, settings, digests)
    while True:
        try:
            return _group_signatures(images, contents, reasons, settings)
        except _ComparisonError as error:  # Taken for two eyes, the images might split one.
            for image in [k for k, content in contents.items() if content in error.reasons]:
                reasons[image] = error.reasons[contents.pop(image)]


def _group_signatures(
    images: list[Any], contents: dict[int, str], reasons: dict[int, str], settings: RunSettings
) -> Grouping:
    """Group the images whose signatures are in the cache, and give the others the eye -1.

    `contents` has the former images' hashes by image number, and `reasons` the latter's errors.
    """
    folder = settings.folder
    # The index sees only the first copy of an image, or copies would be each other's neighbours.
    first_copies: dict[str, int] = {}
    for image, content in contents.items():
        first_copies.setdefault(content, image)
    distinct_contents = list(first_copies)
    distinct = list(first_copies.values())
    eyes = np.full(len(images), -1)
    if not distinct:
        return Grouping(eyes, reasons, references={}, n_tried=0)

    def signature_of(k: int) -> Signature:
        """Read the signature of the k-th distinct image from the cache."""
        return _read_signature(_cache_path(folder, distinct_contents[k]))

    with single_threaded():
        candidates = propose_candidates(signature_of, len(distinct))
    distinct_images = [images[image] for image in distinct]
    confirm = partial(_confirm_candidates, distinct_images, distinct_contents, settings)
    groups = group_candidates(candidates, confirm)

    eyes[distinct] = groups.eyes
    for image, content in contents.items():
        eyes[image] = eyes[first_copies[content]]
    chosen = _update_references(groups, distinct_contents, folder / _REFERENCES_FILE)
    references = {eye: distinct[k] for eye, k in chosen.items()}
    return Grouping(eyes, reasons, references, groups.n_tried)


def delete_other_signatures(folder: Path, contents: list[str]) -> None:
    """Delete from a cache folder the signatures of all images but those with these hashes.

    A signature is the set of graph nodes by which an image is matched to others of its eye. Those
    from another version of the method are deleted too, but the cached verdicts on pairs stay.
    """
    wanted = {_cache_path(folder, content) for content in contents}
    for path in set(folder.glob("*.npz")) - wanted:
        path.unlink()


def _store_signatures(
    images: list[Any], settings: RunSettings, digests: dict[Path, Digest]
) -> tuple[dict[int, str], dict[int, str]]:
    """Have the workers put each image's signature in the cache, and add its hash to `digests`.

    A signature is an image's strongest graph nodes with their shape contexts, and the cache is
    `settings.folder`. Return two dictionaries by image number: the content hash of each readable
    image, and the error of each other.
    """
    tasks = []
    for image in images:
        digest = digests.get(image) if isinstance(image, Path) else None
        tasks.append(_SignatureTask(image, digest, settings.folder))
    results = run_in_order(_store_signature, tasks, settings, _SignatureTask.is_done)
    contents, reasons = {}, {}
    for number, (image, result) in enumerate(zip(images, results, strict=True)):
        if isinstance(result, Failure):
            reasons[number] = result.reason
            continue
        contents[number] = result.content
        if isinstance(image, Path):
            digests[image] = result
    return contents, reasons


def _confirm_candidates(
    images: list[Any], contents: list[str], settings: RunSettings, batch: list[Candidate]
) -> list[bool]:
    """Have the workers register candidate pairs of images, and return which of them show one eye.

    The candidates' numbers index `images` and their hashes, `contents`. Verdicts are cached in
    `settings.folder`. Raise `_ComparisonError` if any registration ends in an error.
    """
    tasks = []
    for _, fixed, moving, correspondences in batch:
        key = [contents[fixed], contents[moving]]
        if correspondences is None:
            key.append("in full")
        path = _cache_path(settings.folder, *key)
        tasks.append(_ConfirmationTask(images[fixed], images[moving], correspondences, path))
    verdicts = run_in_order(_confirm_pair, tasks, settings, _ConfirmationTask.is_done)
    reasons: dict[str, str] = {}
    for (_, fixed, moving, _), verdict in zip(batch, verdicts, strict=True):
        if isinstance(verdict, Failure):
            reason = f"it could not be compared with another image: {verdict.reason}"
            reasons |= {contents[fixed]: reason, contents[moving]: reason}
    if reasons:
        raise _ComparisonError(reasons)
    return [verdict is True for verdict in verdicts]


def _update_references(groups: Groups, contents: list[str], path: Path) -> dict[int, int]:
    """Return each eye's reference image, and record the references' hashes in the file `path`.

    `contents` holds each image's hash. A reference that an earlier run recorded stays, so that that
    run's transforms keep their fixed image. An eye with a single image is not recorded.
    """
    earlier = set(path.read_text("ascii", "replace").split()) if path.exists() else set()
    references = groups.choose_references([content in earlier for content in contents])
    sizes = np.bincount(groups.eyes)
    recorded = [contents[image] for eye, image in references.items() if sizes[eye] > 1]
    write_bytes(path, "\n".join(recorded).encode())
    return references


def _store_signature(task: _SignatureTask) -> Digest:
    """Put one image's signature in the cache, unless it is there, and return the image's hash.

    The signature is the image's strongest graph nodes with their shape contexts. A damaged one is
    made again, and only its owner may read the file.
    """
    require_visible_to_worker(task.folder)
    if isinstance(task.image, Path):
        digest = digest_of(task.image, task.digest)
    else:
        pixels = as_stored_image(task.image).pixels
        content = hashlib.sha256(repr(pixels.shape).encode() + pixels.tobytes()).hexdigest()
        digest = Digest([], content)
    path = _cache_path(task.folder, digest.content)
    if not _holds_signature(path):
        _write_signature(path, compute_signature(Retina(trace_vessels(task.image))))
    _restrict_to_owner(path)
    return digest


def _confirm_pair(task: _ConfirmationTask) -> bool:
    """Return whether two images show one eye, from the cache or else by registering them.

    A new verdict is saved in the cache.
    """
    with suppress(OSError, KeyError):
        return {b"same": True, b"other": False}[task.path.read_bytes()]
    fixed = Retina(trace_vessels(task.fixed))
    moving = Retina(trace_vessels(task.moving))
    is_same = is_same_eye(fixed, moving, task.correspondences)
    write_bytes(task.path, b"same" if is_same else b"other")
    return is_same


def _cache_path(folder: Path, *key: str) -> Path:
    """Return the path of a file in the cache `folder`.

    A `key` of one image hash names that image's signature. A longer key names the verdict on a
    pair.
    """
    name = hashlib.sha256(repr((METHOD_VERSION, key)).encode()).hexdigest()[:32]
    suffix = "npz" if len(key) == 1 else "txt"
    return folder / f"{name}.{suffix}"


def _holds_signature(path: Path) -> bool:
    """Return whether this file exists, and can be read as a signature."""
    try:
        _read_signature(path)
    except InputError:
        return False
    return True


def _read_signature(path: Path) -> Signature:
    """Read a signature from the cache, or raise `InputError` if it is missing or damaged."""
    _, arrays = read_archive(path, "signature", _SIGNATURE_VERSION)
    return Signature(**arrays | {"frames": arrays["frames"].view(np.complex64)})


def _write_signature(path: Path, signature: Signature) -> None:
    """Write a signature to the cache, with its complex frames as pairs of floats."""
    arrays = signature._asdict() | {"frames": signature.frames.view(np.float32)}
    write_archive(path, "signature", _SIGNATURE_VERSION, {}, arrays)


def _restrict_to_owner(path: Path) -> None:
    """Let only its owner read a file or folder, since a signature identifies a person.

    Errors are ignored, because some drives have no permissions to set.
    """
    with suppress(OSError):
        path.chmod(0o700 if path.is_dir() else 0o600)
