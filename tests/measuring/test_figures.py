"""The manual's figures are those of the recorded runs, and a release knows which are old."""

import json
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from pipelines.benchmarks import __main__ as runner
from pipelines.benchmarks import load, manual, release
from pipelines.benchmarks.catalogue import BENCHMARKS, selected
from pipelines.benchmarks.harness import Run
from pipelines.check.results import accepted_digest

MEASURED = [p for p in manual.PAGES if p.name == "README.md" or p.parent.name == "benchmarks"]


@pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.name)
def test_the_page_shows_the_recorded_figures(page):
    text = page.read_text("utf-8")
    assert text == manual.filled(text), "run make figures"


@pytest.mark.parametrize("page", MEASURED, ids=lambda page: page.name)
def test_no_figure_is_typed_by_hand(page):
    """Sentences may give a method's own numbers, such as "10 px", but no result."""
    rest = manual.FIGURE.sub("", manual.TABLE.sub("", page.read_text("utf-8")))
    assert not re.findall(r"\d\.\d+%|\b0\.\d{3}\b|\d of \d|\d times as", rest)
    assert not re.findall(r"\| [\d.,%]+ \|", rest)


@pytest.mark.parametrize("benchmark", BENCHMARKS, ids=lambda benchmark: benchmark.name)
def test_the_benchmark_exists_and_is_shown(benchmark):
    assert callable(import_module(benchmark.module).measure)
    assert any(f"figures/{benchmark.name}.json" in page.read_text("utf-8") for page in MEASURED)


def test_a_release_names_the_benchmarks_that_predate_their_accepted_results(tmp_path):
    for benchmark in BENCHMARKS:
        record = {"accepted results": accepted_digest(benchmark.watched_by)}
        (tmp_path / f"{benchmark.name}.json").write_text(json.dumps(record))
    assert release.out_of_date(tmp_path) == []
    (tmp_path / "papers.ga.json").write_text('{"accepted results": "earlier"}')
    assert release.out_of_date(tmp_path) == ["papers.ga"]


def test_a_changed_record_changes_the_page(tmp_path):
    record = {"figures": {"auc": "0.5"}, "tables": {"t": [["a"], ["7"]]}, "machine": "an abacus"}
    (tmp_path / "x.y.json").write_text(json.dumps(record))
    page = 'It is [0.9](../figures/x.y.json "auc").\n\n<!-- table x.y t -->\n| 8 |\n<!-- end -->\n'
    filled = manual.filled(page, tmp_path)
    assert ("[0.5](" in filled, "| 7 |" in filled, "| 8 |" in filled) == (True, True, False)
    assert manual.filled(filled, tmp_path) == filled


def test_names_select_benchmarks():
    names = ["a.x", "a.y", "ab", "b.x"]
    assert (selected(names, []), selected(names, ["b.x", "a"])) == (names, ["b.x", "a.x", "a.y"])
    with pytest.raises(SystemExit, match="there is no x"):
        selected(names, ["x"])


@pytest.mark.parametrize(
    ("used", "busy"),
    [([0.2] * 9, False), ([2] * 9, True), ([0] * 20 + [8], True)],
)
def test_a_machine_is_busy_by_a_steady_load_or_by_a_burst(used, busy):
    looks = [load.Look(10.0 * k, sum(used[:k])) for k in range(len(used) + 1)]
    assert bool(load.disturbance(looks)) == busy


def test_another_program_s_work_is_seen():
    # The shell ends at once, so the program that it starts is no child of ours.
    work = "import time\nwhile time.process_time() < 1: pass"
    before = load.look()
    subprocess.run(["sh", "-c", '"$0" -c "$1" &', sys.executable, work], stdout=subprocess.PIPE)
    assert load.look().others - before.others > 0.7


def test_what_is_recorded_skipped_and_resumed(tmp_path, monkeypatch, capsys):
    started, others = [], [0.0]

    def watch(command, cwd):
        name, _, output, _ = command[3:]
        started.append(name)
        Path(output, f"{name}.json").write_text('{"missing": [], "pictures": []}')
        return 0, [load.Look(0, 0), load.Look(10, others[0])]

    monkeypatch.setattr(load, "watch", watch)
    monkeypatch.setattr(manual, "FIGURES", figures := tmp_path / "figures")
    (tmp_path / "qaplib").mkdir()
    untimed, timed, _ = names = ["papers.ga", "papers.faq_qaplib", "retina.masks"]

    def rerun(seed=runner.SEED):
        started.clear()
        faults = runner.rerun_all(names, tmp_path, tmp_path / "out", seed)
        return faults, started, sorted(path.stem for path in figures.glob("*"))

    assert rerun(seed=1) == ([], [untimed, timed], [])
    assert "retina.masks is skipped" in capsys.readouterr().out
    others[0] = 9.0
    (fault,), *rest = rerun()
    assert (fault.startswith(f"{timed} is not recorded"), "busy" in fault) == (True, True)
    assert rest == [[untimed, timed], [untimed]]
    others[0] = 0.0
    assert rerun() == ([], [timed], [timed, untimed])
    assert rerun()[1] == [untimed, timed]


def test_a_benchmark_of_several_sets_goes_on_without_some(tmp_path, capsys):
    import_module("pipelines.benchmarks.retina.strangers").measure(
        run := Run(tmp_path, tmp_path, 0)
    )
    assert run.missing == ["screening", "ridb"]
    assert capsys.readouterr().out.count("skipped") == 2
