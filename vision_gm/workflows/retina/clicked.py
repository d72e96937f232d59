"""The points that a user clicked in the report, found again by the next run."""

import hashlib
import re
from contextlib import suppress
from pathlib import Path

from platformdirs import user_downloads_path

from vision_gm.errors import notify
from vision_gm.io.files import write_bytes

FOLDER = "seeds"
_NAME = re.compile(r"vision-gm-seeds-([0-9a-f]{16}).*\.csv")  # A browser adds " (1)" to a repeat.


def seeds_name(fixed: str, moving: str) -> str:
    """From the two images' digests, so that no other pair, in any study, has this name."""
    return f"vision-gm-seeds-{hashlib.sha256((fixed + moving).encode()).hexdigest()[:16]}.csv"


def saved_seeds(output: Path) -> dict[str, Path]:
    """The newest file under each such name, wherever a browser may have put it."""
    places, found = [output / FOLDER, output], []
    with suppress(RuntimeError, KeyError):  # There may be no home.
        places.append(user_downloads_path())
    for place in places:
        with suppress(OSError):
            named = ((_NAME.fullmatch(path.name), path) for path in place.glob("vision-gm-seeds-*"))
            found += [(path.stat().st_mtime_ns, name[1], path) for name, path in named if name]
    return {f"vision-gm-seeds-{code}.csv": path for _, code, path in sorted(found)}


def adopt(path: Path, name: str, output: Path) -> Path:
    """Keep a copy with the results, so that clearing the downloads loses nothing."""
    kept = output / FOLDER / name
    if path != kept:
        write_bytes(kept, path.read_bytes())
        notify(f"using the points in {path}; to withdraw them, delete it and {kept}")
    return kept
