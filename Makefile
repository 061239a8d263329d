PYTHON ?= python3
BIN := .venv/bin
PIP ?= $(BIN)/python -m pip
READY := .venv/.installed

# Or each process that a test or a benchmark starts would compile Prefect again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test lint bench lowest

install: $(READY)

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Waitmark needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv .venv
	$(PIP) install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

demo: $(READY)
	$(BIN)/waitmark demo

# Three processes fill two cores, since some tests wait on a server. Further threads would only slow them.
test: $(READY)
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 POLARS_MAX_THREADS=1 \
		$(BIN)/pytest -q --numprocesses 3 --dist loadfile --no-loadscope-reorder

# The whole suite again, on the lowest version of each library that pyproject.toml allows.
lowest: $(READY)
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip install --quiet --python build/lowest --resolution lowest-direct --editable ".[dev]"
	OPENBLAS_NUM_THREADS=1 build/lowest/bin/pytest -q --numprocesses 2 --dist loadfile

bench: $(READY)
	@Rscript -e 'library(survival); library(geepack); library(mgcv)' || { echo "Install R first: apt-get install r-cran-survival r-cran-geepack r-cran-mgcv"; exit 1; }
	$(BIN)/python -m pip install --quiet survival==2.0.0
	$(BIN)/python benchmarks/peers/compare.py
	$(BIN)/python benchmarks/scaling.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python .ci/typecheck.py
	$(BIN)/python .ci/check_imports.py
