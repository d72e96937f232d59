"""Correspondences between line-like images, by graph matching.

The public interface is the list in ``__init__.pyi``. Each name is imported on first use, so that
``import vision_gm`` is quick. Submodules are private, and docs/development.md has a tour of them.

All the subpackages may use the modules at this level:

    errors.py       `InputError`, and notes to the user
    checks.py       the validation of arguments at the public edge
    limits.py       the largest inputs that are accepted
    compiled.py     the decorators for Numba's kernels, and their cache
    threads.py      how many cores are used
    lattice.py      regular lattices of points
    similarity.py   least-squares similarities, on points as complex numbers
    release.py      the version, and a hash of the sources
"""

import lazy_loader

from vision_gm.release import VERSION

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = VERSION
