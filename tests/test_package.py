import re
import subprocess
import sys
from pathlib import Path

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


def test_the_plugin_and_the_library_meet_only_at_the_public_names():
    package = Path(vg.__file__).parent
    for path in package.rglob("*.py"):
        text = path.read_text("utf-8")
        imported = set(re.findall(r"^\s*(?:from|import) ([\w.]+)", text, re.M))
        if path.parent.name == "plugin":
            assert not [m for m in imported if re.match(r"vision_gm\.(?!plugin)", m)], path
            assert set(re.findall(r"\bvg\.(\w+)", text)) <= set(vg.__all__), path
            assert not re.search(r"(?<!self)\._(?!_|replace)\w", text), path
        else:
            viewer = r"napari|magicgui|qtpy|PyQt|PySide|vision_gm\.plugin"
            assert not [m for m in imported if re.match(viewer, m)], path
