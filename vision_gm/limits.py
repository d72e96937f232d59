"""The size limits on inputs, and the checks that enforce them.

Readers and solvers check a limit before they allocate memory for the input. In each check, `name`
is what the error message calls the input.
"""

from vision_gm.errors import InputError

MAX_PIXELS = 150_000_000
"""The most pixels in one image."""
MAX_NODES = 8_000
"""The most nodes in a graph, for the solvers that hold an n x m soft assignment."""
MAX_SPARSE_NODES = 10_000_000
"""The most nodes in a graph for LiSA, which holds no soft assignment."""
MAX_SPLINE_POINTS = 5_000
"""The most points through which a spline is fitted."""
MAX_LABELS = 255
"""The most labels in one mask or file of outlines that a study measures."""
MAX_FILE_BYTES = 4 << 30
"""The largest data file or saved file, after decompression."""


def require_pixels(width: int, height: int, name: str) -> None:
    """Raise `InputError` if an image of this size has more than `MAX_PIXELS` pixels.

    `name` is what the message calls the image.
    """
    if width * height > MAX_PIXELS:
        raise InputError(f"{name} is {width} x {height}, over the limit of {MAX_PIXELS:,} pixels")


def require_at_most(count: int, limit: int, name: str, unit: str) -> None:
    """Raise `InputError` if `count` exceeds `limit`. `unit` says what is counted, as "bytes"."""
    if count > limit:
        raise InputError(f"{name} has {count:,} {unit}, over the limit of {limit:,}")


def require_nodes(count: int, limit: int, name: str, unit: str = "nodes") -> None:
    """Raise `InputError` if the graph called `name` has a `count` of nodes that is over `limit`.

    The message calls the nodes `unit`, and names any solver that has a higher limit.
    """
    if count > limit:
        message = f"{name} has {count:,} {unit}, over the limit of {limit:,}"
        if limit < MAX_SPARSE_NODES:
            message += f"; only the method 'lisa' takes up to {MAX_SPARSE_NODES:,}"
        raise InputError(message)
