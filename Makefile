PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PAPERS := lqmle sagarch dar_glad stable_arma gumbel_garch
OLDEST := build/oldest

.PHONY: run test lint docs test-slow test-oldest test-slurm sweep benchmark replicate constraints

## Install, and run a bundled study to its tables.
run: $(VENV)/has-core
	$(BIN)/simstudy run lqmle_tests_dar --out build/first-run

test: $(VENV)/has-test
	$(BIN)/pytest -n auto --dist worksteal

test-slow: $(VENV)/has-test
	$(BIN)/pytest -n auto --dist worksteal -m slow

## A fast, broad part of the tests, under the oldest versions that pyproject.toml allows.
test-oldest: $(OLDEST)/has-floors
	NUMBA_CACHE_DIR=$(CURDIR)/$(OLDEST)/cache $(OLDEST)/bin/pytest -n auto --dist worksteal @.ci/broad.txt

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

## The manual as a site with a search, in build/site. A broken link fails it.
docs: $(VENV)/has-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/site

## Needs root, and Debian's slurmctld, slurmd, slurm-client and munge. The test starts its own daemons.
test-slurm: $(VENV)/has-test
	$(BIN)/pytest -m slurm

## Every model, law and likelihood estimator against independent calculations; `make test` has a quick part.
sweep: $(VENV)/has-test
	SWEEP=whole $(BIN)/pytest -n auto --dist worksteal tests/sweep

## Run this on a quiet machine.
benchmark: $(VENV)/has-benchmark
	$(BIN)/python -m benchmarks

## Recompute the five papers and the gallery, and rewrite results/.
replicate: $(VENV)/has-core
	rm -rf build/papers
	$(BIN)/simstudy run $(PAPERS) gallery --out build/papers > /dev/null
	$(BIN)/simstudy report build/papers --format markdown --out results
	$(BIN)/simstudy solve gallery_sample_size --for n --target rejection_rate=0.8 --out build/papers \
		--format markdown > results/gallery/sample_size.md

## Pin the versions of a fresh installation, which are those that `make replicate` then uses.
constraints: $(VENV)/has-core
	$(BIN)/pip freeze --exclude-editable > constraints.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "simstudy needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(OLDEST)/has-floors: pyproject.toml .ci/floors.py
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python .ci/floors.py > $(OLDEST)/floors.txt
	$(OLDEST)/bin/pip install --quiet uv
	$(OLDEST)/bin/uv pip install --quiet --python $(OLDEST) --constraint $(OLDEST)/floors.txt --editable '.[test]'
	@touch $@

$(VENV)/has-core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
