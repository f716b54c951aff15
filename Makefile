# Each target builds .venv first. PINS= installs the newest dependencies, not the tested ones.
PYTHON ?= python3
VENV ?= .venv
PINS ?= constraints.txt
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check $(if $(PINS),-c $(PINS))

.PHONY: quick full test test-slow lint bench soak docs

quick: $(VENV)/.installed
	$(BIN)/stein-pipeline run config/config.yaml

full: $(VENV)/.installed
	$(BIN)/stein-pipeline run config/full.yaml

# The tests start Python many times, and it may have been told to keep no bytecode.
test: $(VENV)/.installed-test
	$(BIN)/python -m compileall -q stein_pipeline
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow"

test-slow: $(VENV)/.installed-test
	$(BIN)/python -m compileall -q stein_pipeline
	$(BIN)/python -m pytest -n 2 --dist worksteal -m slow

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	PATH="$(abspath $(BIN)):$$PATH" snakefmt --check Snakefile workflow

docs: $(VENV)/.installed-docs
	$(BIN)/python -m sphinx -q -W --keep-going -E -c docs . site
	cp site/README.html site/index.html

soak: $(VENV)/.installed-test
	$(BIN)/python tests/support/soak.py

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks $(ONLY)

# The lowest versions that pyproject.toml allows: make test test-slow VENV=.venv-low PINS=.lowest.txt
.lowest.txt: pyproject.toml
	@grep -oE '[A-Za-z0-9-]+>=[0-9.]+' $< | grep -v hatchling | sed 's/>=/==/' > $@

$(VENV)/.installed: pyproject.toml $(PINS)
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "Python 3.11 or newer is needed: make PYTHON=python3.12")'
	@echo "Installing stein-pipeline and its libraries into $(VENV). The first time, this takes a few minutes."
	@test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	@$(INSTALL) -e .
	@touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	@echo "Installing the tools for make $* into $(VENV)."
	@$(INSTALL) -e '.[$*]'
	@touch $@
