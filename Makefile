PYTHON ?= python3
BIN := .venv/bin
EXTRAS := cluster,dev,dicom,heic

.PHONY: demo test test-lowest lint clean

demo: .venv/ready
	$(BIN)/vision-gm demo -o demo-output

test: .venv/ready
	$(BIN)/pytest

# The same tests, with every dependency at the lower bound that pyproject.toml gives it.
test-lowest: .venv/ready
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip install --quiet --python .venv-lowest --resolution lowest-direct -e ".[$(EXTRAS)]"
	.venv-lowest/bin/pytest

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[$(EXTRAS)]"
	touch $@

# Numba does not notice that a cached kernel calls an edited one in another file.
clean:
	find vision_gm -name __pycache__ -prune -exec rm -r {} +
