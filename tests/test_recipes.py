"""The recipes at the top of pipelines/ run with no arguments, on public names alone."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import vision_gm as vg

ROOT = Path(__file__).parents[1]


@pytest.fixture
def recipe(tmp_path, monkeypatch, capsys):
    def run(name):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name])
        runpy.run_path(str(ROOT / "pipelines" / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_recipes_use_public_names_only():
    recipes = [path.read_text() for path in (ROOT / "pipelines").glob("*.py")]
    assert len(recipes) == 4
    for text in recipes:
        assert not re.search(r"from (vision_gm|pipelines)|import vision_gm\.", text)
        assert set(re.findall(r"vg\.(\w+)", text)) <= set(vg.__all__)


def test_register_stages_gives_the_warp_of_register(recipe, pair):
    recipe("register_stages.py")
    points, truth = pair[2][:, 2:], pair[2][:, :2] * 700 / 706
    found = vg.load_transform("results/stages.json")(points)
    whole = vg.register(*(ROOT / f"data/eyes/whole_{k}.jpg" for k in (1, 2)))
    assert found == pytest.approx(whole.transform(points), abs=1e-3)
    assert np.median(np.linalg.norm(found - truth, axis=1)) < 1


def test_register_folder(recipe):
    assert "part: the middle goes to (173, 263)" in (text := recipe("register_folder.py"))
    assert text.count("typically good") == 3


def test_character_experiment(recipe):
    table = np.array(
        [line.split()[1:] for line in recipe("character_experiment.py").splitlines()[1:]], float
    )
    assert table.shape == (5, 4)
    assert table[:, 1:].min() < 25


def test_classify_folder(recipe):
    pairs = re.findall(r"(\w+)/\d\.png: (\w+)", recipe("classify_folder.py"))
    assert len(pairs) == 12
    assert sum(truth == guess for truth, guess in pairs) >= 11
