"""What tells this copy of the package from any other."""

import hashlib
from functools import cache
from pathlib import Path

VERSION = "0.3.0"


@cache
def release() -> str:
    """The version, and a hash of the sources, since a checkout changes under one version."""
    root, code = Path(__file__).parent, hashlib.sha256()
    for path in sorted(root.rglob(f"*{Path(__file__).suffix}"), key=lambda path: path.parts):
        code.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{VERSION}+{code.hexdigest()[:12]}"
