# Every target installs what it needs into .venv. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
EXAMPLE := jaxvine/examples/simulated.csv
# The folder with the real data, the oracle and the speed baseline.
export JAXVINE_REFERENCE ?= $(abspath ../shared)
export OPENBLAS_NUM_THREADS ?= 1
CHECK_CACHE := JAXVINE_CACHE=$${JAXVINE_CACHE:-$(abspath .cache/compiled)}
PYTEST := $(CHECK_CACHE) $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile
CORONARY := CORONARY=$${CORONARY:-$(JAXVINE_REFERENCE)/inputs/coronary.rda}

.PHONY: demo app test slow-test long-test browser-test lint notebooks refresh-notebooks bench stress calibration kinds-coverage coverage-study paper-study

demo: .venv/core
	$(BIN)/jaxvine fit $(EXAMPLE)
	$(BIN)/jaxvine report jaxvine/examples/review.toml -o report.html

# ARGS passes a file or options, as in: make app ARGS="review.xlsx --no-browser"
app: .venv/app
	$(BIN)/jaxvine app $(ARGS)

test: .venv/all
	$(CHECK_CACHE) $(BIN)/python tests/precompile.py
	$(PYTEST) -m "not slow and not long and not browser"

slow-test: .venv/all
	$(CHECK_CACHE) $(BIN)/python tests/precompile.py slow
	$(PYTEST) -m "slow and not long"

long-test: .venv/all
	$(PYTEST) --dist load -m long

# It needs Debian's Chromium, or one that JAXVINE_BROWSER names.
browser-test: .venv/all
	command -v $${JAXVINE_BROWSER:-chromium} || (apt-get update -qq && apt-get install -y -qq --no-install-recommends chromium)
	$(CHECK_CACHE) $(BIN)/pytest -q -m browser tests/output/test_browser.py tests/app

lint: .venv/all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: .venv/all
	PATH=$(abspath $(BIN)):$$PATH $(CHECK_CACHE) $(CORONARY) $(BIN)/pytest -q -n 2 --nbmake notebooks

# Runs the notebooks and keeps their outputs.
refresh-notebooks: .venv/all
	PATH=$(abspath $(BIN)):$$PATH $(CHECK_CACHE) $(CORONARY) $(BIN)/python tools/refresh_notebooks.py

# ARGS passes options, as in: make bench ARGS="--release 59f1daf --only many eight"
bench: .venv/core
	$(BIN)/python benchmarks/speed.py $(ARGS)

stress: .venv/core
	$(BIN)/python benchmarks/stress.py $(ARGS)

calibration: .venv/core
	$(BIN)/python benchmarks/calibration.py $(ARGS)

kinds-coverage: .venv/core
	$(BIN)/python benchmarks/kinds_coverage.py $(ARGS)

coverage-study: .venv/core
	$(BIN)/jaxvine study benchmarks/designs/coverage.toml --out .cache/coverage
	$(BIN)/jaxvine study benchmarks/designs/coverage_more.toml --out .cache/coverage_more
	$(BIN)/python benchmarks/validation.py adaptive .cache/coverage .cache/coverage_more

paper-study: .venv/core
	$(BIN)/jaxvine study benchmarks/designs/paper_tables.toml --out .cache/paper
	$(BIN)/python benchmarks/validation.py legendre .cache/paper

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jaxvine needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/app: pyproject.toml | $(BIN)/python
	$(INSTALL) -e ".[app]"
	touch $@ .venv/core

.venv/all: pyproject.toml | $(BIN)/python
	$(INSTALL) -e ".[app,bayes,cluster,dev]"
	touch $@ .venv/core .venv/app
