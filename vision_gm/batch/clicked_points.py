"""Finds the corresponding points that a user clicked in the report, for a batch to use as seeds."""

import hashlib
import re
from pathlib import Path

_NAME = re.compile(r"vision-gm-seeds-([0-9a-f]{16}).*\.csv")  # A browser adds " (1)" to a repeat.


def seeds_name(fixed: str, moving: str) -> str:
    """Return the file name for a pair's clicked points, made from its two images' hashes."""
    return f"vision-gm-seeds-{hashlib.sha256((fixed + moving).encode()).hexdigest()[:16]}.csv"


def saved_seeds(output: Path) -> dict[str, Path]:
    """Return the newest file of clicked points for each pair in a batch's folder, by its name."""
    paths = (*output.glob("seeds/vision-gm-seeds-*"), *output.glob("vision-gm-seeds-*"))
    named = ((_NAME.fullmatch(path.name), path) for path in paths if path.is_file())
    found = sorted((path.stat().st_mtime_ns, name[1], path) for name, path in named if name)
    return {f"vision-gm-seeds-{code}.csv": path for _, code, path in found}
