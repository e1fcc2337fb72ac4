PYTHON ?= python3
# Packages are installed without bytecode, so each process would otherwise compile them again.
unexport PYTHONDONTWRITEBYTECODE
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable
# One BLAS thread for each worker, and files in their own order, which starts the bitstreams first.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-icarus test-browser test-all lint bench figures

demo: .venv/has-product
	$(BIN)/sketchlidar demo -o out/demo

test: .venv/has-tools
	$(PYTEST) -m "not slow and not icarus and not browser"

test-icarus: .venv/has-tools
	$(BIN)/python -m pytest -m icarus

test-browser: .venv/has-tools
	$(BIN)/python -m pytest -m browser

test-all: .venv/has-tools
	$(PYTEST)

lint: .venv/has-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/has-tools
	$(BIN)/python -m benchmarks

figures: .venv/has-tools
	$(BIN)/python -m docs.figures

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-product: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/has-tools: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[dev]"
	touch $@ .venv/has-product
