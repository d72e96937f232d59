"""The programs that we compare with. Each is installed on first use, in an environment of its own.

retinalysis-registration is AGPL and pins another OpenCV, so it is only ever run as a black box.
"""

import subprocess
import sys
from pathlib import Path

from pipelines.benchmarks.harness import ROOT

REQUIREMENTS = {
    "retina": ("retinalysis-registration==1.0.0",),
    "stackreg": ("pystackreg==0.2.8",),
    "cnn": ("torch==2.13.0", "numpy"),
    "rrwm": ("pygmtools", "threadpoolctl"),
}


def python_of(peer: str) -> Path:
    return ROOT / ".peers" / peer / "bin" / "python"


def install(peer: str) -> bool:
    """Whether it is there now."""
    folder = python_of(peer).parents[1]
    if not (ready := folder / "ready").exists():
        print(f"installing {' '.join(REQUIREMENTS[peer])}", flush=True)
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        command = [python_of(peer), "-m", "pip", "install", "--quiet", *REQUIREMENTS[peer]]
        if subprocess.run(command).returncode == 0:
            ready.touch()
    return ready.exists()
