import os
import subprocess
import sys
from pathlib import Path

import pytest

from vision_gm import compiled

TOP = "from vision_gm.compiled import kernel\n"
OUTER = TOP + "from inner import value\n@kernel\ndef twice():\n    return 2 * value()\n"
INNER = TOP + "SIZE = {}\n@kernel\ndef value():\n    return SIZE\n"
SCRIPT = (
    "import sys, outer, vision_gm.compiled as c; c.release = lambda: sys.argv[1]; "
    "print(outer.twice(), sum(outer.twice.python_dispatcher.stats.cache_misses.values()))"
)


def result_and_misses(folder, release):
    paths = os.pathsep.join([str(Path(compiled.__file__).parents[1]), str(folder)])
    environment = os.environ | {"VISION_GM_CACHE": str(folder / "cache"), "PYTHONPATH": paths}
    command = [sys.executable, "-Bc", SCRIPT, release]
    return subprocess.check_output(command, env=environment, text=True).split()


def test_code_is_kept_and_an_upgrade_compiles_again(tmp_path):
    (tmp_path / "outer.py").write_text(OUTER)
    (tmp_path / "inner.py").write_text(INNER.format(1))
    assert [result_and_misses(tmp_path, "1+a") for _ in range(2)] == [["2", "1"], ["2", "0"]]
    (tmp_path / "inner.py").write_text(INNER.format(5))
    assert result_and_misses(tmp_path, "1+b") == ["10", "1"]


@pytest.fixture
def folder_in(monkeypatch):
    def find(parent):
        monkeypatch.setenv("VISION_GM_CACHE", str(parent))
        return compiled.cache_folder.__wrapped__()

    return find


def test_without_a_writable_folder_nothing_is_kept(tmp_path, folder_in, monkeypatch):
    (tmp_path / "file").touch()
    assert folder_in(tmp_path / "file/cache") is None
    monkeypatch.setattr(compiled, "cache_folder", lambda: None)
    assert compiled.kernel(lambda: 7)() == 7


@pytest.mark.skipif(sys.platform == "win32", reason="it needs permission bits")
def test_no_code_is_loaded_from_where_others_can_write(tmp_path, folder_in):
    own = folder_in(tmp_path)
    assert own.stat().st_mode & 0o777 == 0o700
    for path, mode in ((own, 0o777), (tmp_path, 0o777), (tmp_path, 0o770)):
        path.chmod(mode)
        assert folder_in(tmp_path) is None
        path.chmod(0o700)
    tmp_path.chmod(0o1777)  # As in /tmp, nobody else can then replace it.
    assert folder_in(tmp_path) == own


def test_the_code_of_an_old_release_is_removed(tmp_path, folder_in, monkeypatch):
    monkeypatch.setattr(compiled, "release", lambda: "0.1+old")
    os.utime(old := folder_in(tmp_path), (0, 0))
    monkeypatch.setattr(compiled, "release", lambda: "0.2+new")
    assert list(tmp_path.iterdir()) == [old]
    assert [folder_in(tmp_path)] == list(tmp_path.iterdir()) != [old]
