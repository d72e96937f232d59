import io
import pickle
import threading

import cloudpickle
import dask
import pytest
from distributed import LocalCluster

import vision_gm as vg
from vision_gm.parallel import dask_cluster
from vision_gm.parallel.runner import run_tasks
from vision_gm.parallel.tasks import WORKER_DIED

LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}


def test_a_wait_for_workers_is_announced_and_another_release_refused(capsys, monkeypatch):
    monkeypatch.setattr(dask_cluster, "_QUIET_SECONDS", 0)
    with LocalCluster(n_workers=0, processes=False, protocol="tcp://", **LOCAL) as local:
        threading.Timer(1.5, local.scale, [1]).start()
        assert dict(run_tasks(abs, [-1], scheduler=local.scheduler_address)) == {0: 1}
        assert "has no worker" in capsys.readouterr().err
        monkeypatch.setattr(dask_cluster, "release", lambda: "9.9")
        with pytest.raises(vg.InputError, match="this is 9.9; install the same release"):
            list(run_tasks(abs, [-1], scheduler=local.scheduler_address))


def test_what_the_scheduler_gets_does_not_need_the_package():
    class Bare(pickle.Unpickler):
        def find_class(self, module, name):
            assert not module.startswith("vision_gm")
            return super().find_class(module, name)

    assert callable(Bare(io.BytesIO(cloudpickle.dumps(dask_cluster._make_entry_point()))).load())


def test_only_the_task_that_kills_its_worker_is_blamed():
    tasks = [
        f"__import__('os')._exit(1) if {k} == 1 else __import__('time').sleep(0.2)"
        for k in range(4)
    ]
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=2, **LOCAL) as local,
    ):
        results = dict(run_tasks(eval, tasks, scheduler=local.scheduler_address))
    assert results == {0: None, 1: WORKER_DIED, 2: None, 3: None}
