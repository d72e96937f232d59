"""The package's version, and an identifier of the exact source code that is running.

The identifier keys the caches of compiled code and of predictions, and shows whether a cluster's
workers run the same code. Other releases import `release` on those workers, so its module and its
name must not change.
"""

import hashlib
from functools import cache
from pathlib import Path

VERSION = "0.4.0"


@cache
def release() -> str:
    """Return the version followed by a hash of all source files, such as "0.4.0+1a2b3c4d5e6f".

    The version alone is not enough, since a checkout changes while its version stays.
    """
    package, suffix = Path(__file__).parent, Path(__file__).suffix
    source_hash = hashlib.sha256()
    for path in sorted(package.rglob(f"*{suffix}"), key=lambda path: path.parts):
        source_hash.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{VERSION}+{source_hash.hexdigest()[:12]}"
