PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: reproduce env lab test test-fast test-browser bench lint lock clean

reproduce: $(READY)  ## regenerate results, figures, tables and the report
	$(BIN)/ldv reproduce

env: $(READY)  ## only build the pinned environment

$(READY): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ldv needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -r requirements.lock
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation -e .
	touch $@

lab: $(READY)  ## open the notebooks; containers often run as root
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter lab --allow-root --notebook-dir=. --LabApp.default_url=/lab/tree/notebooks/00_start.ipynb

test: $(READY)  ## the tests, then every notebook against its committed output
	$(BIN)/python -m pytest
	$(BIN)/python -m pytest --nbval --nbval-current-env notebooks

test-fast: $(READY)  ## the tests that are not marked slow, for use while editing
	$(BIN)/python -m pytest -m "not slow and not browser"

test-browser: $(READY)  ## the explorer in JupyterLab; needs Chromium
	$(BIN)/python -m pytest -m browser tests/plots/test_browser.py

bench: $(READY)  ## measure the speed targets, in about nine minutes
	$(BIN)/python benchmarks/run.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lock:  ## pin the dependencies of pyproject.toml anew; needs uv
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --quiet -o requirements.lock

clean:  ## remove caches and scratch output; committed files stay
	rm -rf build runs .ldv-cache .mypy_cache .pytest_cache .ruff_cache .hypothesis
