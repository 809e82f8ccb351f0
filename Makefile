PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# With TORCH_INDEX set, PyTorch comes from there first, and later installs leave it in place.
INSTALL := $(if $(TORCH_INDEX),$(PIP) --index-url "$(TORCH_INDEX)" --no-deps torch &&) $(PIP) --editable
PYTEST := $(BIN)/pytest --numprocesses 2 --dist worksteal

.PHONY: report install test test-slow lint docs reference benchmark

report: install
	$(BIN)/python scripts/compare.py

install: .venv/installed

test: .venv/installed-dev
	$(PYTEST) -m "not slow"

test-slow: .venv/installed-dev
	$(PYTEST) -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Any warning, such as one of a broken link, fails the build.
docs: .venv/installed-dev
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --doctree-dir build/doctrees docs site

reference: .venv/installed-dev
	$(BIN)/python scripts/maintainers/api_page.py
	$(BIN)/python scripts/maintainers/commands_page.py

benchmark: .venv/installed-peers
	$(BIN)/python scripts/benchmark.py

$(BIN)/python:
	$(PYTHON) -c "import sys; sys.exit('Python 3.11 or newer is needed' if sys.version_info < (3, 11) else 0)"
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing cbm-gym into .venv; this takes a few minutes the first time."
	$(INSTALL) .
	@touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing cbm-gym[$*] into .venv; this takes a few minutes the first time."
	$(INSTALL) ".[$*]"
	@touch $@ .venv/installed
