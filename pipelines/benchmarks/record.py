"""Run one benchmark, and write what it measured as JSON: ``NAME DATA OUTPUT SEED``."""

import json
import platform
import re
import sys
import time
from datetime import date
from importlib import import_module
from pathlib import Path

from joblib import cpu_count
from joblib.externals.loky import get_reusable_executor

import vision_gm as vg
from pipelines.benchmarks.catalogue import BENCHMARKS, Benchmark
from pipelines.benchmarks.harness import Run
from pipelines.check.results import accepted_digest


def machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = model[1] if model else platform.machine()
    cores = "1 core" if cpu_count() == 1 else f"{cpu_count()} cores"
    return f"{cores} of {processor}, Python {platform.python_version()}"


def measured(benchmark: Benchmark, run: Run) -> dict:
    start, module = time.monotonic(), import_module(benchmark.module)
    module.measure(run)
    return {
        "command": f"make benchmarks DATA=... ONLY={benchmark.name}",
        "source": benchmark.module.replace(".", "/") + ".py",
        "date": date.today().isoformat(),
        "version": vg.__version__,
        "machine": machine(),
        "seed": run.seed,
        "minutes": round((time.monotonic() - start) / 60, 1),
        "accepted results": accepted_digest(benchmark.watched_by),
        "missing": run.missing,
        "figures": run.figures,
        "tables": run.tables,
        "pictures": run.pictures,
    }


def as_json(record: dict) -> str:
    """With a line for each row of a table."""
    text = json.dumps(record, indent=1, ensure_ascii=False)
    return re.sub(r'\n {3,4}(?=["\]])', " ", text) + "\n"


if __name__ == "__main__":
    name, data, output, seed = sys.argv[1:]
    chosen = next(benchmark for benchmark in BENCHMARKS if benchmark.name == name)
    result = measured(chosen, Run(Path(data), Path(output), int(seed)))
    get_reusable_executor().shutdown()  # A worker that outlived us would pass for another program.
    (Path(output) / f"{name}.json").write_text(as_json(result), "utf-8")
