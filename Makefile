PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
# The servers of the acceptance tests: default, current (Prometheus 3) or victoriametrics.
export STACK
# The folder of labelled cases (rca/, explain/, predict/, recorded/); without it, only simulations run.
CASES ?= $(wildcard ../shared/cases)
# Acceptance tests mostly wait for servers, so there are more workers than cores.
WORKERS ?= 4

.PHONY: setup demo test lint soak bench fit lab lock

setup: $(INSTALLED)

$(INSTALLED): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Foreshock needs Python 3.11 or newer: make PYTHON=python3.11")'
	@echo "Installing into .venv (about 1.5 GB; this takes a few minutes, once)" >&2
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@$(BIN)/pip install --quiet --no-deps --requirement requirements.lock >&2
	@$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable . >&2
	@touch $@

demo: setup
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
