PYTHON ?= python3
TEST_PROCESSES ?= 4
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test test-slow lint install openapi constraints

demo: install
	@$(BIN)/densecell demo

test: CHOSEN := not slow
test-slow: CHOSEN := slow
test test-slow: $(VENV)/.dev
	@echo "Compiling the solvers once, for the many processes that the tests start ..." >&2
	@$(BIN)/python -m compileall -q service clients
	@$(BIN)/python -c "from densecell.solving.plan import warm_up; warm_up()"
	$(BIN)/pytest -m "$(CHOSEN)" --numprocesses $(TEST_PROCESSES) --dist worksteal $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python .ci/lint_lua.py

install: $(VENV)/.runtime

include deploy/compose.mk
-include examples/*/targets.mk

openapi: install
	$(BIN)/python -m densecell.api.app > openapi/openapi.json

# Needs uv. Pins every dependency for all platforms and Python versions, without any registry address.
constraints:
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		--output-file constraints.txt pyproject.toml

$(BIN)/python:
	@$(PYTHON) -c "import sys; sys.version_info < (3, 11) and sys.exit('densecell needs Python 3.11 or newer: set PYTHON')"
	$(PYTHON) -m venv $(VENV) || { rm -rf $(VENV); exit 1; }

$(VENV)/.runtime: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing densecell into $(VENV) ..." >&2
	@$(PIP) --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing densecell and its test tools into $(VENV) ..." >&2
	@$(PIP) --editable '.[dev]'
	@touch $@ $(VENV)/.runtime
