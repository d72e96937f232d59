"""A helper process. Its arguments are its parent, its own number, and the plans to compile."""

import sys

from filelock import FileLock

from vision_gm.compiled.folders import writable_folder
from vision_gm.threads import end_with

if __name__ == "__main__":
    parent, number, *jobs = sys.argv[1:]
    end_with(int(parent))
    # However many programs start at once, a cache has one helper of each number.
    with FileLock(f"{writable_folder()}/helper-{number}.lock", timeout=0):
        from vision_gm.compiled.dispatch import compile_steps
        from vision_gm.compiled.plans import steps

        for job in jobs:
            compile_steps(steps(job), wait=False)
