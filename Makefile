PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint clean

demo: .venv/ready
	$(BIN)/vision-gm demo -o demo-output

test: .venv/ready
	$(BIN)/pytest

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[cluster,dev,dicom]"
	touch $@

# Numba does not notice that a cached kernel calls an edited one in another file.
clean:
	find vision_gm -name __pycache__ -prune -exec rm -r {} +
