"""Correspondences between line-like images, by graph matching.

The public interface is the list in ``__init__.pyi``. Each name is imported on first use, so that
``import vision_gm`` is quick. Submodules are private.
"""

import lazy_loader

from vision_gm.release import VERSION

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = VERSION
