"""A helper process, which compiles the plans that its arguments name."""

import sys

from vision_gm.compiled.dispatch import compile_steps
from vision_gm.compiled.plans import steps

if __name__ == "__main__":
    for plan in sys.argv[1:]:
        compile_steps(steps(plan), wait=False)
