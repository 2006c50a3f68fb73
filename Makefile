# Each target sets up .venv first if it has to.
PYTHON ?= python3
BIN := .venv/bin
WORKERS ?= auto
# The tests start Python over a hundred times, so they cache bytecode even where that is turned off.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses $(WORKERS) --dist loadgroup

.PHONY: demo quick test lint bench figures docs

demo: .venv/.with-base
	@$(BIN)/streamcov demo

quick: .venv/.with-dev
	$(PYTEST) -m "not slow"

test: .venv/.with-dev
	$(PYTEST)

lint: .venv/.with-dev .venv/.with-spark
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.with-bench .venv/.with-spark
	@OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 POLARS_MAX_THREADS=1 $(BIN)/python benchmarks/speed.py
	@OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 POLARS_MAX_THREADS=1 $(BIN)/python benchmarks/windows.py
	@OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/confidence.py
	@OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/conformal.py
	@$(BIN)/python benchmarks/threads.py
	@$(BIN)/python benchmarks/files.py
	@$(BIN)/python benchmarks/load.py
	@$(BIN)/python benchmarks/sources.py
	@$(BIN)/python benchmarks/fleet.py
	@$(BIN)/python benchmarks/kills.py
	@$(BIN)/python benchmarks/spark.py

figures: .venv/.with-dev
	$(BIN)/python examples/paper_figures.py docs/images

docs: .venv/.with-dev .venv/.with-spark
	$(BIN)/python docs/generate.py

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "streamcov needs Python 3.11 or later; name one with: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.with-base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.with-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@
