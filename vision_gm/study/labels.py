"""Decides which labels in an eye's masks are the same, before a study compares their areas.

A label that one mask lacks has an area of 0 there. So a lesion that is only labelled in another way
would seem to vanish while a new one appears, and both would get a false rate of growth.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from vision_gm.io.retina.regions import UNNAMED, Regions

_BINARY_LABELS = {"0", "1", "255", "65535", "#ffffff", UNNAMED}


def unify_labels(regions: Sequence[Regions]) -> list[Regions]:
    """Return each visit's regions under labels that mean the same at all of an eye's visits.

    Names that differ only in case or in surrounding spaces get their first spelling. If no mask has
    several labels, then the usual values of a binary mask, such as 1 and 255, an unnamed outline
    and one name all become the same label. They stay apart if there are two names, or another
    number.
    """
    spellings: dict[str, str] = {}
    renamed = []
    for own in regions:
        merged: Regions = {}
        for label, pixels in own.items():
            name = spellings.setdefault(label.strip().casefold(), label.strip())
            merged[name] = np.union1d(merged[name], pixels) if name in merged else pixels
        renamed.append(merged)

    labels = list(spellings.values())
    names = [label for label in labels if label not in _BINARY_LABELS]
    has_class_numbers = len(labels) > 1 and any(name.isdecimal() for name in names)
    if any(len(own) > 1 for own in renamed) or len(names) > 1 or has_class_numbers:
        return renamed
    common = next(iter(names or labels), UNNAMED)
    return [{common: next(iter(own.values()))} if own else {} for own in renamed]


def find_unknown_labels(regions: Sequence[Regions]) -> list[set[str]]:
    """Return, for each visit, the eye's labels that its mask lacks and that may not be absent.

    Labels belong to one scheme if some mask has both, or through a chain of such masks. A mask says
    nothing of another scheme's labels, which may be its own under other names. In an empty mask,
    all labels are absent.
    """
    schemes = DisjointSet(label for own in regions for label in own)
    for own in regions:
        for first, second in pairwise(own):
            schemes.merge(first, second)
    return [set(schemes) - schemes.subset(next(iter(own))) if own else set() for own in regions]
