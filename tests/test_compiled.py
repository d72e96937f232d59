import os
import subprocess
import sys

import pytest
from compile_plans import calls

from vision_gm.compiled import plans
from vision_gm.compiled.signatures import describe, named, parse

TOP = "from vision_gm.compiled import kernel\n"
OUTER = TOP + "from inner import value\n@kernel\ndef twice():\n    return 2 * value()\n"
INNER = TOP + "SIZE = {}\n@kernel\ndef value():\n    return SIZE\n"
SCRIPT = "import outer; print(outer.twice(), sum(outer.twice.entry.stats.cache_misses.values()))"


def start(folder, **environment):
    environment = os.environ | {"VISION_GM_CACHE": str(folder / "cache")} | environment
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-Bc", SCRIPT], cwd=folder, env=environment, **pipes)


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
