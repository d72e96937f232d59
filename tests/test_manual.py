"""The manual's examples run as they stand, each page from top to bottom in a folder of its own."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import vision_gm as vg

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.M | re.S)
PAGES = [
    p
    for p in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(p.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch, run):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    scope = {}
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(text, scope)
            continue
        for program, *words in (shlex.split(line, comments=True) for line in text.splitlines()):
            if program != "make":
                status, said, trouble = run(*words)
                assert (program, status) == ("vision-gm", 0), said + trouble


def test_the_reference_has_every_public_name():
    listed = re.findall(r"::: vision_gm\.(\w+)", (ROOT / "docs/api.md").read_text())
    assert sorted(listed) == sorted(vg.__all__)
