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
    for p in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    if BLOCK.search(p.read_text("utf-8"))
]
REFUSED = "# refused"  # ends a line, or stands in a block, that shows a refusal
SUCCEEDED = {
    "register": lambda result: result.ok,
    "align": lambda result: result.ok,
    "register_series": lambda series: not any(series.reasons),
    "register_batch": lambda rows: {row["status"] for row in rows} == {"ok"},
    "run_study": lambda rows: not any(row["reason"] for row in rows),
    "group_by_eye": lambda eyes: min(eyes) >= 0 and len(set(eyes)) < len(eyes),
}


@pytest.fixture
def follow(tmp_path, monkeypatch, run):
    """Run a page's examples. A refusal is a result and no exception, so each one is looked at."""
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # Workers are slow to start, and tested apart.
    scope, failed = {}, []

    def watched(name, function):
        def call(*arguments, **options):
            result = function(*arguments, **options)
            if not SUCCEEDED[name](result):
                failed.append(result)
            return result

        return call

    for name in SUCCEEDED:
        monkeypatch.setattr(vg, name, watched(name, getattr(vg, name)))

    def run_page(page):
        for language, text in BLOCK.findall(page):
            if language == "python":
                failed.clear()
                exec(text, scope)
                assert bool(failed) == (REFUSED in text), (text, failed)
                continue
            for line in text.splitlines():
                program, *words = shlex.split(line, comments=True)
                if program != "make":
                    status, said, trouble = run(*words)
                    expected = int(line.endswith(REFUSED))
                    assert (program, status) == ("vision-gm", expected), said + trouble

    return run_page


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_examples(page, follow):
    follow(page.read_text("utf-8"))


def test_an_example_that_is_refused_fails(follow):
    example = 'import vision_gm as vg\nvg.register("data/eyes/whole_1.jpg", [[0]])'
    with pytest.raises(AssertionError, match="no vessels"):
        follow(f"```python\n{example}\n```")


def test_the_reference_has_every_public_name():
    listed = re.findall(r"::: vision_gm\.(\w+)", (ROOT / "docs/reference/api.md").read_text())
    assert sorted(listed) == sorted(vg.__all__)
