# Each target sets up .venv first if it has to.
PYTHON ?= python3
BIN := .venv/bin
WORKERS ?= auto
# The tests start Python over a hundred times, so they cache bytecode even where that is turned off.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses $(WORKERS) --dist loadgroup

.PHONY: demo quick test bounds oldest lint bench figures docs

demo: .venv/.with-base
	@$(BIN)/streamcov demo

quick: .venv/.with-dev
	$(PYTEST) -m "not slow"

test: .venv/.with-dev
	$(PYTEST)

# The kernels check no index, so this runs their tests with numba's checks on.
bounds: .venv/.with-dev
	NUMBA_BOUNDSCHECK=1 $(PYTEST) $(addprefix tests/,checks engine incidents paging pipeline prepare)

# The quick tests, with each dependency at the lowest version that pyproject.toml allows.
oldest: | $(BIN)/pip
	$(BIN)/python -m venv .venv/oldest
	sed 's/\[sql\]//' pyproject.toml | grep -oE '"[a-z-]+>=[0-9.]+' | tr -d '"' | tr '>' = > .venv/oldest/bounds.txt
	.venv/oldest/bin/pip install --quiet --constraint .venv/oldest/bounds.txt --editable ".[test,spark]"
	$(subst $(BIN),.venv/oldest/bin,$(PYTEST)) -m "not slow"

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
	@$(BIN)/python benchmarks/start_up.py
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
