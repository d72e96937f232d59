import compileall
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from compile_plans import calls

from vision_gm.compiled import plans
from vision_gm.compiled.signatures import describe, named, parse

TOP = "from vision_gm.compiled import kernel\n"
OUTER = TOP + "from inner import value\n@kernel\ndef twice():\n    return 2 * value()\n"
INNER = TOP + "SIZE = {}\n@kernel\ndef value():\n    return SIZE\n"
SCRIPT = "import outer; print(outer.twice(), sum(outer.twice.entry.stats.cache_misses.values()))"


def start(folder, script=SCRIPT, **environment):
    environment = os.environ | {"VISION_GM_CACHE": str(folder / "cache")} | environment
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-Bc", script], cwd=folder, env=environment, **pipes)


@pytest.fixture
def package(tmp_path):
    (tmp_path / "outer.py").write_text(OUTER)
    (tmp_path / "inner.py").write_text(INNER.format(1))
    return tmp_path


def test_processes_compile_once_between_them_and_again_after_a_change_elsewhere(package):
    together = [start(package), start(package)]
    assert sorted(process.communicate()[0] for process in together) == ["2 0\n", "2 1\n"]
    (package / "inner.py").write_text(INNER.format(5))
    result, said = start(package).communicate()
    assert (result, "is compiling" in said) == ("10 1\n", True)
    assert start(package, NUMBA_CPU_NAME="generic").communicate()[0] == "10 1\n"
    assert start(package).communicate() == ("10 0\n", "")


def test_without_a_writable_folder_it_compiles_in_memory(package):
    result, said = start(package, VISION_GM_CACHE=str(package / "outer.py/cache")).communicate()
    assert (result, "no folder can keep" in said) == ("2 1\n", True)


@pytest.mark.parametrize("job", ["register", "classify", "match"])
def test_the_plans_are_current(job):
    assert set(calls(job)) == set(plans.steps(job)), "run: make plans"


def test_every_step_names_a_kernel_and_its_types():
    for name, signature in (step for steps in plans.every_plan().values() for step in steps):
        assert named(name).function.__code__.co_argcount == len(parse(signature))
        assert describe(parse(signature)) == signature


BREAKAGES = {
    "missing": "import vision_gm.compiled.cache as c; c.PRIVATE_PARTS += ((c.rtsys, 'gone'),); ",
    "failing": "import vision_gm.compiled.cache as c; c.load = lambda: None; ",
    "moved": "import sys; sys.modules['vision_gm.compiled.linking'] = None; ",
}


@pytest.mark.parametrize("breakage", BREAKAGES)
def test_numba_s_own_caching_serves_when_a_private_part_does_not(package, breakage):
    runs = [start(package, BREAKAGES[breakage] + SCRIPT).communicate()[0] for _ in range(2)]
    assert runs == ["2 1\n", "2 0\n"]
    assert list(package.glob("cache/*/outer.twice*.nbi"))


def test_an_install_without_sources(package):
    shutil.copytree(Path(plans.__file__).parents[1], package / "vision_gm", ignore=_caches)
    compileall.compile_dir(package, legacy=True, quiet=1)
    for source in package.rglob("*.py"):
        source.unlink()
    assert [start(package).communicate()[0] for _ in range(2)] == ["2 1\n", "2 0\n"]


def _caches(folder, names):
    return {"__pycache__"}


def test_with_numba_switched_off_there_is_nothing_to_compile(package):
    script = "import sys; from vision_gm.cli import main; sys.argv[1:] = ['compile']; main()"
    assert "0 kernels" in start(package, script, NUMBA_DISABLE_JIT="1").communicate()[0]


HELPED = """
import multiprocessing, pathlib, sys, time
from vision_gm.compiled import plans
plans.as_jobs = lambda n: 2
sys.path.append(pathlib.Path("."))
worker = multiprocessing.get_context("fork").Process(
    target=lambda: print(len(plans.start_helpers("match")), flush=True)
)
worker.start(), worker.join()
print(plans.start_helpers(plans.REST)[0].pid, flush=True)
time.sleep(60)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it looks for the process in /proc")
def test_a_worker_starts_no_helper_and_none_outlives_its_parent(package):
    with start(package, HELPED) as parent:
        in_worker, helper = (int(parent.stdout.readline()) for _ in range(2))
        parent.terminate()

    def running():
        with suppress(OSError):
            return Path(f"/proc/{helper}/stat").read_text().split()[2] != "Z"

    deadline = time.monotonic() + 8
    while running() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert (in_worker, bool(running())) == (0, False)
