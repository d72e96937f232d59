import csv
import errno
import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from samples import FROZEN, drawn_eye, save, turned

import vision_gm as vg
from vision_gm.batch import trace_cache
from vision_gm.parallel.runner import run_tasks
from vision_gm.parallel.tasks import Failure
from vision_gm.registration.result import METHOD_VERSION


@pytest.fixture(scope="module")
def eyes(tmp_path_factory):
    """A reference, six views of it, two of which share a stem, and a broken file."""
    folder, eye = tmp_path_factory.mktemp("eyes"), drawn_eye(0)[0]
    save(folder / "reference.png", eye)
    for k, name in enumerate(["a.png", "a.jpg", "b/a.png", "=眼.png", "d.png", "e.png"]):
        save(folder / name, turned(eye, k, shift=(5, k))[0])
    (folder / "broken.jpg").write_bytes((folder / "a.jpg").read_bytes()[:900])
    return folder


def batch(eyes, output, **options):
    return vg.register_batch(
        eyes, output, reference=eyes / "reference.png", **{"n_jobs": 1} | options
    )


@pytest.fixture(scope="module")
def clean(eyes, tmp_path_factory):
    output = tmp_path_factory.mktemp("clean")
    batch(eyes, output)
    return contents(output)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and "vision-gm-" not in path.name)
    files = (path for path in files if path.name != ".origins")  # It depends on the folder's place.
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def finished(output):
    return len(list(output.glob("items/*/record.json")))


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_row_for_each_input_and_one_error_for_the_bad_file(clean):
    rows = {
        r["id"]: r for r in csv.DictReader(clean["results.csv"].decode("utf-8-sig").splitlines())
    }
    broken = rows.pop("broken.jpg")
    assert broken["status"] == "error"
    assert "truncated" in broken["reason"]
    assert {row["status"] for row in rows.values()} == {"ok"}
    assert len({clean[row["warped"]] for row in rows.values()}) == 6
    assert "'=眼.png" in rows


def test_only_what_changed_is_redone_and_each_image_is_traced_once(eyes, tmp_path, monkeypatch):
    folder = shutil.copytree(eyes, tmp_path / "in", ignore=shutil.ignore_patterns("[ab=]*"))
    output, traced, trace = folder / "out", [], trace_cache.trace_with_preview
    monkeypatch.setattr(
        trace_cache,
        "trace_with_preview",
        lambda path, mask: traced.append(path.name) or trace(path),
    )

    def redone(**options):
        return [row["id"] for row in batch(folder, output, **options) if not row["reused"]]

    assert redone() == ["d.png", "e.png"]
    assert sorted(traced) == ["d.png", "e.png", "reference.png"]
    (folder / "e.png").touch()
    assert redone() == []
    shutil.copy(eyes / "a.png", folder / "d.png")
    assert redone() == ["d.png"]
    next(output.glob("items/e_*/warped.png")).write_bytes(b"cut")
    assert redone() == ["e.png"]
    assert redone(alpha=0.7) == ["d.png", "e.png"]


def test_a_shared_trace_survives_its_file(eyes, tmp_path):
    made = trace_cache.trace_once(eyes / "a.png", None, "digest", tmp_path)[0]
    loaded = trace_cache.trace_once(eyes / "missing.png", None, "digest", tmp_path)[0]
    for level in (0, 1):
        assert (
            vg.build_graph(loaded.tracing(level)).nodes == vg.build_graph(made.tracing(level)).nodes
        ).all()


@pytest.mark.parametrize("how", ["kill"] if sys.platform == "win32" else ["interrupt", "kill"])
def test_an_interrupted_run_resumes_to_the_same_bytes(eyes, clean, tmp_path, how):
    command = ["batch", eyes, "--reference", eyes / "reference.png", "-o", tmp_path, "-j", "2"]
    process = subprocess.Popen(
        [sys.executable, "-m", "vision_gm", *command],
        # A script that starts the tests in the background hands down an ignored SIGINT.
        preexec_fn=None if how == "kill" else lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_for(lambda: (tmp_path / "items").exists())
        with pytest.raises(vg.InputError, match="another run"):
            batch(eyes, tmp_path)
        wait_for(lambda: finished(tmp_path))
    finally:
        workers = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(signal.SIGINT) if how == "interrupt" else process.kill()
    assert process.wait(30) != 0
    wait_for(lambda: not any(map(is_running, workers)))
    done = finished(tmp_path)
    assert sum(row["reused"] for row in batch(eyes, tmp_path)) == done < 6
    assert contents(tmp_path) == clean


def test_a_full_disk_stops_the_run_and_loses_nothing(eyes, clean, tmp_path, monkeypatch):
    def sync(_):
        if finished(tmp_path) == 4:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", sync)
        batch(eyes, tmp_path)
    assert sum(row["reused"] for row in batch(eyes, tmp_path)) == 4
    assert contents(tmp_path) == clean


def test_a_task_that_kills_its_worker_fails_alone():
    def task(k):
        return os._exit(1) if k == 2 else 1 / (k - 4)

    results = dict(run_tasks(task, range(7), n_jobs=2))
    assert [k for k in range(7) if isinstance(results[k], Failure)] == [2, 4]
    assert results[5] == 1


def test_a_cluster_that_loses_a_worker_gives_the_same_bytes(eyes, clean, tmp_path):
    from distributed import Client, LocalCluster

    output, workers, bound = tmp_path / "out", [], ["--host", "127.0.0.1", "--no-dashboard"]
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "dask", "worker", address, "--nthreads", "1", "--no-nanny"]
        try:
            workers += [
                subprocess.Popen([*command, *bound, "--dashboard-address", "127.0.0.1:0"])
                for _ in range(2)
            ]
            with Client(address) as client:
                client.wait_for_workers(2, timeout=60)
            batch(
                eyes,
                output,
                scheduler=address,
                progress=lambda done, _: done == 2 and workers[0].kill(),
            )
            assert workers[0].wait(10) != 0
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert contents(output) == clean


def test_other_peoples_files_are_not_overwritten(eyes, tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(vg.InputError, match="not a batch's"):
        batch(eyes, tmp_path)
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_frozen_version_1_opens_and_its_older_result_is_redone_once(tmp_path, run):
    folder = shutil.copytree(FROZEN / "batch-1", tmp_path / "batch")
    (stored,) = folder.glob("out/items/*/transform.json")
    assert vg.load_transform(stored)([150, 150]) == pytest.approx([144, 147], abs=0.3)
    command = "batch", folder / "in", "-o", folder / "out", "--no-warp", "-j", "1"
    status, text, _ = run(*command)
    assert (status, "1 registered again, because" in text) == (0, True)
    assert run(*command, "--json")[1]["outdated"] == 0
    (row,) = vg.register_batch(folder / "in", folder / "out", warp=False, n_jobs=1)
    assert (row["status"], row["reused"], row["method_version"]) == ("ok", True, METHOD_VERSION)
    assert 0 < row["uncertainty_px"] < 2
    assert vg.load_transform(stored)([150, 150]) == pytest.approx([144, 147], abs=0.3)


def test_dry_run_writes_nothing(eyes, tmp_path, run):
    status, text, _ = run(
        "batch", eyes, "--reference", eyes / "a.png", "-o", tmp_path / "o", "--dry-run"
    )
    assert (status, len(text.splitlines())) == (0, 7)
    assert not (tmp_path / "o").exists()


def test_evaluate_fire_as_downloaded(pair, tmp_path, run):
    fixed, moving, landmarks = pair
    (tmp_path / "Ground Truth").mkdir()
    wrong = landmarks[::20][:10].copy()
    wrong[5, :2] += 400
    for name, second, rows in (("P37", moving, wrong), ("S01", 0 * moving, landmarks)):
        save(tmp_path / "Images" / f"{name}_1.jpg", fixed, quality=95)
        save(tmp_path / "Images" / f"{name}_2.jpg", second, quality=95)
        np.savetxt(tmp_path / "Ground Truth" / f"control_points_{name}_1_2.txt", rows)
    status, result, _ = run("evaluate", tmp_path, "-j", "1", "-o", tmp_path / "out", "--json")
    assert (status, result["auc"], result["auc_by_category"]) == (1, 0.5, {"P": 1, "S": 0})
    assert "row 6" in result["pairs"][0]["note"]
    assert (tmp_path / "out" / "success.png").exists()
