import subprocess
import sys

import vision_gm as vg


def test_every_public_name_resolves_and_is_documented():
    assert all(getattr(vg, name).__doc__ for name in vg.__all__)


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "vision_gm", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "register" in result.stdout
    assert "numpy" not in result.stderr


def test_demo(tmp_path, run):
    status, result, _ = run("demo", "-o", tmp_path, "--json")
    assert status == 0
    assert result["retina"]["error_px"] < 0.5
    assert result["digits"]["error"] < 0.2
    assert {"before-after.jpg", "digits.png"} <= {path.name for path in tmp_path.iterdir()}
