PYTHON ?= python3
BIN := .venv/bin
UV := $(BIN)/uv --quiet --system-certs
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check
# Python is to warn of text opened without an encoding, which would be misread on Windows.
# pyproject.toml makes that an error in our own code; other libraries' warnings are ignored.
TEST_ENV := OPENBLAS_NUM_THREADS=1 PYTHONWARNDEFAULTENCODING=1 PYTHONWARNINGS=ignore::EncodingWarning
PARALLEL := -n auto --maxprocesses 4
PYTEST := $(TEST_ENV) $(BIN)/python -m pytest $(PARALLEL)
LOWEST := build/lowest

# uv compiles nothing as it installs. If Python kept no bytecode, each start would take 3× as long.
unexport PYTHONDONTWRITEBYTECODE

# Installs $(1) at the locked versions. uv is faster, but does not read pip's configuration.
install = $(UV) pip install --python .venv -c requirements.lock -b requirements.lock -e "$(1)" \
	|| { echo "uv failed, so pip takes over. This takes a minute or two."; \
	PIP_CONSTRAINT=requirements.lock $(PIP) install -e "$(1)"; }

# A .venv that was copied or moved with the checkout still runs the code at its old place.
# It is then built anew.
ifneq ($(shell [ -f $(BIN)/activate ] && . $(BIN)/activate && [ ! "$$VIRTUAL_ENV" -ef .venv ] && echo moved),)
.PHONY: $(BIN)/pip $(BIN)/uv .venv/.ready
AFRESH := --clear
endif

.PHONY: reproduce check checksums env lab test test-fast test-long test-lowest test-browser site bench lint lock clean help
.NOTPARALLEL:

reproduce: .venv/.ready  ## regenerate the results, figures and report, and say if they agree (the default)
	$(BIN)/ldv reproduce

check: .venv/.ready  ## recompute everything aside, and fail if a committed result differs
	$(BIN)/ldv reproduce --check

checksums: .venv/.ready  ## list the results as they are in checksums.txt, without running anything
	@test -e .git || { echo "Only a git checkout may rewrite checksums.txt."; exit 2; }
	$(BIN)/python -c "from ldv_runner import checksums, runner; checksums.update(runner.SOURCE, runner.STEPS, runner.STEPS)"

env: .venv/.ready  ## only build the pinned environment, .venv

lab: .venv/.ready  ## open the notebooks in JupyterLab
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter lab --allow-root --notebook-dir=. --LabApp.default_url=/lab/tree/notebooks/00_start.ipynb

# A notebook's cells share a kernel, so each file stays on one worker.
test: .venv/.with-test  ## the tests, and every notebook against its committed output
	$(PYTEST) --dist loadfile --nbval --nbval-current-env --no-loadscope-reorder tests notebooks

test-fast: .venv/.with-test  ## the tests that are not marked slow, for use while editing
	$(PYTEST) -m "not slow and not long and not browser"

test-long: .venv/.with-test .venv/.with-cluster  ## the calibrations and the whole runs, which make test leaves out
	$(PYTEST) --dist worksteal -m long

test-lowest: | $(BIN)/uv  ## the tests, with the oldest versions that pyproject.toml allows
	$(BIN)/python -m venv --clear $(LOWEST)
	$(UV) pip install --python $(LOWEST) --resolution lowest-direct -e ".[cluster,test]"
	$(TEST_ENV) $(LOWEST)/bin/python -m pytest $(PARALLEL) --dist loadfile

test-browser: .venv/.with-test .venv/.with-browser .venv/.with-site  ## the explorer and the web edition, in Chromium
	$(BIN)/python -m pytest -m browser

site: .venv/.with-site  ## the web edition, in build/site; a warning or a broken link fails it
	rm -rf build/site
	$(BIN)/python -m sphinx -q -E -W --keep-going -c web -d build/site-cache . build/site

bench: .venv/.with-bench  ## measure the speeds of docs/performance.md
	$(BIN)/python benchmarks/run.py

lint: .venv/.with-lint  ## ruff on all code, and mypy on the package
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lock: | $(BIN)/uv  ## pin the dependencies of pyproject.toml anew
	$(UV) pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate -o requirements.lock

clean:  ## remove caches and scratch output; committed files stay
	rm -rf build runs .ldv-cache .mypy_cache .pytest_cache .ruff_cache .hypothesis

help:  ## list these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-13s %s\n", $$1, $$2 }' Makefile

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ldv needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(AFRESH) .venv

$(BIN)/uv: | $(BIN)/pip
	-$(PIP) install -c requirements.lock uv

.venv/.ready: requirements.lock pyproject.toml ldv/support/release.py | $(BIN)/uv
	@echo "Installing ldv into .venv"
	@$(call install,.)
	@$(BIN)/python -c "import ldv.cli, ldv_runner.command"  # leaves the command's bytecode
	@touch $@

.venv/.with-%: .venv/.ready
	@echo "Installing the extra [$*]"
	@$(call install,.[$*])
	@touch $@
