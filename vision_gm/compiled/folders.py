"""Where compiled code is kept."""

import os
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path


def cache_folders() -> list[Path]:
    if chosen := os.environ.get("VISION_GM_CACHE") or os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen)]
    beside = Path(__file__).parent / "__pycache__"
    with suppress(RuntimeError, KeyError):  # A container's user may have no home.
        if (own := user_cache_path("vision-gm")).is_absolute():
            return [beside, own]
    return [beside]


@cache
def writable_folder() -> Path | None:
    for folder in cache_folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None
