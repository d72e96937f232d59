PYTHON ?= python3
BIN := .venv/bin
EXTRAS := cluster,dev,dicom,docs,graphs,heic,itk,pdf
SCREEN := xvfb-run --auto-servernum --server-args="-screen 0 1600x1000x24"

.PHONY: demo test test-napari test-windows test-lowest check accept benchmarks release figures pictures lint docs

demo: .venv/ready
	$(BIN)/vision-gm demo -o demo-output

# The two workers fill the cores, and BLAS's own threads would only wait for each other.
test: .venv/ready
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal

# In a real window. It needs Xvfb and Mesa, which .ci/run installs.
test-napari: .venv-napari/ready
	$(SCREEN) .venv-napari/bin/pytest tests/plugin

# Windows' own Python under Wine. It needs Wine and micromamba.
test-windows: .venv/ready
	tests/windows/run.sh

# The same tests, with every dependency at the lower bound that pyproject.toml gives it.
test-lowest: .venv/ready
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip install --quiet --python .venv-lowest --resolution lowest-direct -e ".[$(EXTRAS)]"
	.venv-lowest/bin/pytest --numprocesses 2

# DATA holds the public sets, as docs/data.md lays them out. ONLY may name some samples or tables.
NEEDS_DATA = $(if $(DATA),,$(error give DATA=FOLDER; see docs/data.md))

check: .venv/ready
	$(NEEDS_DATA)$(BIN)/python -m pipelines.check --data "$(DATA)" $(ONLY)

accept: .venv/ready
	$(BIN)/python -m pipelines.check --accept $(ONLY)

benchmarks: .venv/ready
	$(NEEDS_DATA)$(BIN)/python -m pipelines.benchmarks "$(DATA)" $(ONLY)

# Fails if any benchmark is out of date, and says how to rerun it.
release: .venv/ready
	$(BIN)/python -m pipelines.benchmarks.release

# Writes the recorded figures into the README and the manual.
figures: .venv/ready
	$(BIN)/python -m pipelines.benchmarks.manual

pictures: .venv/ready .venv-napari/ready
	PYTHONPATH=. $(BIN)/python docs/pictures/make.py
	$(SCREEN) .venv-napari/bin/python docs/pictures/screenshots.py

docs: .venv/ready
	$(BIN)/mkdocs build --quiet --strict

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[$(EXTRAS)]"
	touch $@

# Apart, so that the other tests show that nothing else needs Qt.
.venv-napari/ready: pyproject.toml
	$(PYTHON) -m venv .venv-napari
	.venv-napari/bin/pip install --quiet --editable ".[napari]" hypothesis pytest pytest-qt
	touch $@
