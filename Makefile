PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
# Foreshock alone, without extras or tools.
RUNNABLE := .venv/.runnable
# The servers of the acceptance tests: default, current (Prometheus 3) or victoriametrics.
export STACK
# The folder of labelled cases (rca/, explain/, predict/, recorded/); without it, only simulations run.
CASES ?= $(wildcard ../shared/cases)
# Acceptance tests mostly wait for servers, so there are more workers than cores.
WORKERS ?= 4

.PHONY: setup demo test lint soak bench fit lab lock

setup: $(INSTALLED)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Foreshock needs Python 3.11 or newer: make PYTHON=python3.11")'
	@$(PYTHON) -m venv .venv

$(INSTALLED): requirements.lock pyproject.toml | $(BIN)/pip
	@echo "Installing into .venv, with every extra and the tools for development (this takes a few minutes, once)" >&2
	@$(BIN)/pip install --quiet --no-deps --requirement requirements.lock >&2
	@$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable . >&2
	@touch $@ $(RUNNABLE)

$(RUNNABLE): requirements.lock pyproject.toml | $(BIN)/pip
	@echo "Installing Foreshock into .venv (this takes a few minutes, once)" >&2
	@$(BIN)/pip install --quiet --only-binary :all: --constraint requirements.lock --editable . >&2
	@touch $@

demo: $(RUNNABLE)
	@$(BIN)/foreshock demo

test: setup
	$(BIN)/pytest -n $(WORKERS) --dist worksteal -ra $(ARGS)

soak: setup
	$(BIN)/pytest -m soak -ra -s $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: setup
	$(BIN)/python -m benchmarks $(if $(CASES),--cases $(CASES)) $(ONLY)

fit: setup
	$(BIN)/python -m benchmarks.fit $(if $(CASES),--cases $(CASES)) $(ARGS)

# Records real software under faults into recordings/: see docs/lab.md.
lab: setup
	$(BIN)/python -m benchmarks.lab $(ARGS)

lock:
	uv pip compile --universal --python-version 3.11 --all-extras --group dev --no-header --no-annotate \
		pyproject.toml --output-file requirements.lock
