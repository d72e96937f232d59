"""Runs many independent tasks in parallel. It knows nothing of what the tasks do.

runner.py          `run_tasks`, the entry point, which chooses where the tasks run
tasks.py           catching a task's errors, and finding the task that crashes its worker
local_workers.py   worker processes on this machine
dask_cluster.py    workers on a Dask cluster
progress.py        the progress bar
"""
