"""How often pairs of one eye are accepted, and pairs of different eyes, on a folder an eye."""

from itertools import combinations
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import vision_gm as vg
from pipelines.benchmarks.harness import arguments, print_table
from vision_gm.io.folders import list_images


def verdict(fixed: Path, moving: Path) -> tuple[bool, float]:
    result = vg.register(fixed, moving, allow_mirror=True)
    return result.ok, result.confidence


args = arguments(__doc__, "RIDB, with a subfolder for each eye", jobs=-1)
pairs = list(combinations(list_images(args.data), 2))
same = np.array([fixed.parent == moving.parent for fixed, moving in pairs])
ok, confidence = np.array(Parallel(args.jobs)(delayed(verdict)(*pair) for pair in pairs)).T
print_table(
    ["", "pairs", "accepted", "lowest confidence", "highest"],
    (
        [name, kind.sum(), int(ok[kind].sum()), confidence[kind].min(), confidence[kind].max()]
        for name, kind in (("same eye", same), ("different eyes", ~same))
    ),
)
