PYTHON ?= python3
# Packages are installed without bytecode, so each process would otherwise compile them again.
unexport PYTHONDONTWRITEBYTECODE
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable
# One BLAS thread for each worker, and files in their own order, which starts the bitstreams first.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --dist loadfile --no-loadscope-reorder
USUAL := not slow and not icarus and not browser
QUICK := model tests/test_released_api.py tests/cli/test_messages.py $(addprefix tests/model/, \
	core device estimators/smle golden irf measurement photons sketches tdc wire \
	io/test_packet_stream.py io/test_released.py io/test_stored_files.py test_messages.py)

.PHONY: demo check test test-thorough test-icarus test-browser test-all lint bench docs figures

demo: .venv/has-product
	$(BIN)/sketchlidar demo -o out/demo

check: lint
	$(PYTEST) -m "$(USUAL) and not thorough" $(QUICK)

test: .venv/has-tools
	$(PYTEST) -m "$(USUAL) and not thorough"

test-thorough: .venv/has-tools
	$(PYTEST) -m "$(USUAL) and thorough"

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

docs: .venv/has-tools
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs out/site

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
