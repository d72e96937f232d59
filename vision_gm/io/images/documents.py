"""Reading the pages of a scanned document: a TIFF, a GIF, a PDF, or any image as its only page.

Sheets of handwriting and character samples are read through this module. PDF pages are rendered by
the optional pypdfium2.
"""

from collections.abc import Generator, Iterator
from contextlib import closing
from threading import Lock
from typing import NamedTuple

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.file_types import HEAD_BYTES
from vision_gm.io.files import open_input
from vision_gm.io.images.image_reader import EncodedImage, ImageLike, is_path, read_pages
from vision_gm.io.images.tiff_reader import TIFF_SIGNATURES

_PDF_DPI = 250
_MAX_PDF_SIDE = 4000  # px
_POINTS_PER_INCH = 72
_MULTI_PAGE_SIGNATURES = (*TIFF_SIGNATURES, b"GIF8")
_pdfium_lock = Lock()  # PDFium must not be called from two threads at once.


class Page(NamedTuple):
    """One page of a document, with the number of pages that the whole document has."""

    image: ImageLike
    total: int


def document_pages(image: ImageLike) -> Generator[Page, None, None]:
    """Yield the pages of a PDF, TIFF or GIF as arrays, decoding one at a time.

    Each comes as a `Page`, with the total number of pages. Any other image is yielded unchanged as
    a single page, so a path stays a path.
    """
    head = b""
    if isinstance(image, EncodedImage):
        head = image.content[:HEAD_BYTES]
    elif is_path(image):
        with open_input(str(image), "an image", whole=False) as file:
            head = file.read(HEAD_BYTES)
    is_pdf = head.lstrip().startswith(b"%PDF")
    if isinstance(image, np.ndarray) or not (is_pdf or head.startswith(_MULTI_PAGE_SIGNATURES)):
        yield Page(image, total=1)
    elif is_pdf:
        source = image.content if isinstance(image, EncodedImage) else str(image)
        yield from _render_pdf(source, str(image))
    else:
        for page in read_pages(image):
            yield Page(page.picture(), total=page.pages)


def only_page(image: ImageLike) -> ImageLike:
    """Return the image of a one-page document. Raise `InputError` if it has several pages.

    A PDF, TIFF or GIF gives an array. Any other image is returned unchanged, even if it is a path.
    """
    with closing(document_pages(image)) as pages:
        first = next(pages)
    if first.total > 1:
        raise InputError(
            f"{image} has {first.total} pages; pass each one, or use vision-gm classify"
        )
    return first.image


def _render_pdf(source: str | bytes, name: str) -> Iterator[Page]:
    """Yield each page of a PDF as RGB pixels. `source` is the file's path or its content.

    Pages are rendered at a fixed resolution, which is lowered for a very large page.
    """
    try:
        import pypdfium2
    except ImportError:
        raise InputError(
            f'{name} is a PDF, which needs an extra; in vision-gm\'s folder: pip install ".[pdf]"'
        ) from None
    try:
        with _pdfium_lock:
            document = pypdfium2.PdfDocument(source)
            total = len(document)
        try:
            for index in range(total):
                with _pdfium_lock, closing(document[index]) as page:
                    scale = min(_PDF_DPI / _POINTS_PER_INCH, _MAX_PDF_SIDE / max(page.get_size()))
                    with closing(page.render(scale=scale, rev_byteorder=True)) as bitmap:
                        pixels = bitmap.to_numpy()[..., :3].copy()
                yield Page(pixels, total)
        finally:
            with _pdfium_lock:
                document.close()
    except pypdfium2.PdfiumError as error:
        raise InputError(f"{name} is a PDF that is damaged, or needs a password: {error}") from None
