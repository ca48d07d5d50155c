PYTHON ?= python3
BIN := .venv/bin
SOURCE := api analysis cli protocol roles traces transports
# Type checkers need the strict kind of editable install, which links each file. A folder changes
# when a file is added to it, and the install is then repeated.
INSTALL := $(BIN)/python -m pip install --quiet --config-settings editable_mode=strict -e
LAYOUT := pyproject.toml $(shell find $(SOURCE) -type d -not -name __pycache__)

.PHONY: demo test lint clean

demo: .venv/installed
	$(BIN)/hushpath demo --method poplar --noise-epsilon 2 --out demo.html

test: .venv/installed-dev
	$(BIN)/pytest -n 3 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict -p hushpath
	$(BIN)/lint-imports

clean:
	rm -rf .venv build *.egg-info demo.html

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"Hushpath needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: $(LAYOUT) | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/installed-dev: $(LAYOUT) | $(BIN)/python
	$(INSTALL) '.[dev]'
	@touch $@ .venv/installed
