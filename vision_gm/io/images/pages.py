"""The pages of a scanned document: a TIFF, a PDF, or any image as its only page."""

from collections.abc import Generator, Iterator
from contextlib import closing
from threading import Lock
from typing import NamedTuple

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.files import reading
from vision_gm.io.images.read import Encoded, ImageLike, is_path, read_pages
from vision_gm.io.images.tiff import TIFF_MARKS
from vision_gm.io.kinds import HEAD

_DPI, _LONGEST_SIDE, _POINTS_AN_INCH = 250, 4000, 72
_PAGED = (*TIFF_MARKS, b"GIF8")
_PDFIUM = Lock()  # It must not be called from two threads at once.


class Page(NamedTuple):
    image: ImageLike
    total: int  # of the document's pages


def is_pdf(head: bytes) -> bool:
    return head.lstrip().startswith(b"%PDF")


def document_pages(image: ImageLike) -> Generator[Page, None, None]:
    """One at a time."""
    head = b""
    if isinstance(image, Encoded):
        head = image.content[:HEAD]
    elif is_path(image):
        with reading(str(image), "an image", whole=False) as file:
            head = file.read(HEAD)
    if isinstance(image, np.ndarray) or not (is_pdf(head) or head.startswith(_PAGED)):
        yield Page(image, 1)
    elif is_pdf(head):
        yield from _rendered(
            image.content if isinstance(image, Encoded) else str(image), str(image)
        )
    else:
        yield from (Page(page.picture(), page.pages) for page in read_pages(image))


def only_page(image: ImageLike) -> ImageLike:
    """Return a document's page, and refuse one that has several."""
    with closing(document_pages(image)) as pages:
        first = next(pages)
    if first.total > 1:
        raise InputError(
            f"{image} has {first.total} pages; pass each one, or use vision-gm classify"
        )
    return first.image


def _rendered(source: str | bytes, name: str) -> Iterator[Page]:
    try:
        import pypdfium2
    except ImportError:
        raise InputError(
            f'{name} is a PDF, which needs an extra; in vision-gm\'s folder: pip install ".[pdf]"'
        ) from None
    try:
        with _PDFIUM:
            document = pypdfium2.PdfDocument(source)
            count = len(document)
        try:
            for k in range(count):
                with _PDFIUM, closing(document[k]) as page:
                    scale = min(_DPI / _POINTS_AN_INCH, _LONGEST_SIDE / max(page.get_size()))
                    with closing(page.render(scale=scale, rev_byteorder=True)) as bitmap:
                        pixels = bitmap.to_numpy()[..., :3].copy()
                yield Page(pixels, count)
        finally:
            with _PDFIUM:
                document.close()
    except pypdfium2.PdfiumError as error:
        raise InputError(f"{name} is a PDF that is damaged, or needs a password: {error}") from None
