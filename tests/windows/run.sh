#!/usr/bin/env bash
# Runs the README's commands, and the tests of files, folders and batches, with Windows' own Python
# under Wine. It needs Wine and micromamba, and keeps about 2.5 GB in .windows/.
# Any arguments go to pytest in place of those tests.
set -euo pipefail
cd "$(dirname "$0")/../.."
home="$PWD/.windows"
wine=$(command -v wine64 || ls /usr/lib/wine/wine64 2>/dev/null || command -v wine)

export WINEPREFIX="$home/prefix" WINEDEBUG=-all LANG=C.UTF-8 OPENBLAS_NUM_THREADS=1
export WINEPATH="Z:$home/python/Library/bin" PYTHONPATH="Z:$PWD"
# NumPy needs Python's own C runtime, and not Wine's.
export WINEDLLOVERRIDES="mscoree,mshtml,winemenubuilder.exe,winedbg.exe=;ucrtbase=n,b"

if [ ! "$home/ready" -nt pyproject.toml ]; then
    rm -rf "$home"
    micromamba create --quiet --yes --platform win-64 --prefix "$home/python" \
        --override-channels --channel conda-forge python=3.11
    rm -rf "$home/python/lib" # A twin of Lib, which Wine could not tell from it.
    # Newer releases of typer need pydantic-core, which Wine 8 cannot load.
    .venv/bin/uv pip install --quiet --python-platform windows --python-version 3.11 \
        --only-binary :all: --target "$home/python/Lib/site-packages" --requirement pyproject.toml \
        --extra cluster --extra dicom --extra graphs --extra heic --extra itk --extra pdf \
        hypothesis pandas playwright psutil pytest pytest-xdist typer==0.20.0
    "$wine" wineboot --init
    "$wine" winecfg -v win10
    touch "$home/ready"
fi

# Python under Wine needs pipes for its streams.
pytest() { "$wine" "$home/python/python.exe" -m pytest -p no:cacheprovider "$@" </dev/null 2>&1 | cat; }

if [ $# -gt 0 ]; then
    pytest "$@"
else
    pytest --collect-only --quiet | tail -n 30 | grep -v ::
    # Dask cannot start under Wine: it waits for a clock as coarse as that of Windows itself.
    pytest --quiet --numprocesses 2 -k "not cluster_that_loses" "tests/test_manual.py::test_examples[README.md]" \
        tests/io/test_{outputs,platforms,character_files,table,text_files}.py \
        tests/batch/test_{batch,batch_folder,pairing}.py tests/test_compiled.py \
        tests/study/test_study.py tests/review/test_server.py
fi
