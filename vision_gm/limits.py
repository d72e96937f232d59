"""The largest inputs accepted. Each is checked before memory is taken for the input."""

from vision_gm.errors import InputError

MAX_PIXELS = 150_000_000
MAX_NODES = 8_000
"""For solvers that hold an n x m soft assignment."""
MAX_SPARSE_NODES = 10_000_000
"""For LiSA, which holds none."""
MAX_SPLINE_POINTS = 5_000
MAX_FILE_BYTES = 4 << 30
"""For a data file or saved file, after decompression."""


def require_pixels(width: int, height: int, name: str) -> None:
    if width * height > MAX_PIXELS:
        raise InputError(f"{name} is {width} x {height}, over the limit of {MAX_PIXELS:,} pixels")


def require_at_most(count: int, limit: int, name: str, unit: str) -> None:
    if count > limit:
        raise InputError(f"{name} has {count:,} {unit}, over the limit of {limit:,}")


def require_nodes(count: int, limit: int, name: str, unit: str = "nodes") -> None:
    """Refuse too large a graph, and name the solver that has a higher limit."""
    if count > limit:
        advice = f"; only the method 'lisa' takes up to {MAX_SPARSE_NODES:,}"
        raise InputError(
            f"{name} has {count:,} {unit}, over the limit of {limit:,}"
            + (advice if limit < MAX_SPARSE_NODES else "")
        )
