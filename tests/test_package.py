import ast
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


# From the top down. A package imports only those on the lines below its own.
FLOORS = """
    __main__
    cli plugin
    workflows review
    study
    batch
    report warp_files
    series
    video grouping
    registration classification
    sheets matching warping
    graphs
    contours
    parallel
    io
    datatypes
"""


def sources():
    package = Path(vg.__file__).parent
    for path in package.rglob("*.py"):
        yield path.relative_to(package), ast.parse(path.read_text("utf-8"))


def test_imports_point_down_the_floors():
    floors = {name: k for k, line in enumerate(FLOORS.split("\n")) for name in line.split()}
    root = max(floors.values())
    for path, tree in sources():
        own = Path(path.parts[0]).stem
        assert own in floors or len(path.parts) == 1, f"give {own} a floor"
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("vision_gm."):
                other = node.module.split(".")[1]
                is_below = other not in floors or floors[other] > floors.get(own, root)
                assert other == own or is_below, f"{path} imports {node.module}"


def test_no_module_reads_the_private_names_of_another():
    allowed = {"_replace", "_asdict", "_fields", "_make", "_exit"}  # of the standard library
    for path, tree in sources():
        defined, used = set(allowed), set()
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                defined.add(node.name)
            elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
                defined.add(node.id if isinstance(node, ast.Name) else node.attr)
            elif isinstance(node, ast.Attribute):
                used.add(node.attr)
            elif isinstance(node, ast.ImportFrom) and node.module.startswith("vision_gm."):
                used.update(alias.name for alias in node.names)
        assert not [name for name in used - defined if re.match("_[^_]", name)], path
