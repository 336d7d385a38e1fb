VERSION := $(shell cat .python-version)
PYTHON ?= python$(VERSION)
BIN := .venv/bin
LOWEST := .venv-lowest
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

# The tests start hundreds of processes, each of which would compile our sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo test test-end-to-end test-cluster test-home-assistant test-wheel test-lowest lint docs bench

setup: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt .python-version
	@echo "Installing into .venv; the first time takes a few minutes."
	test -x $(BIN)/python$(VERSION) || $(PYTHON) -m venv --clear .venv
	$(INSTALL) --editable ".[dev]"
	@touch $@

demo: setup
	$(BIN)/wattsweep run quickstart
	@echo "First put wattsweep on your path:  source .venv/bin/activate"

test: setup
	$(BIN)/pytest -m "not (end_to_end or cluster or home_assistant)" --numprocesses 2 --dist loadfile

test-end-to-end: setup
	$(BIN)/pytest -m end_to_end --numprocesses 2 --dist loadfile

test-cluster: setup
	$(INSTALL) --editable ".[cluster]"
	command -v initdb || ls /usr/lib/postgresql/*/bin/initdb || \
		(apt-get update && DEBIAN_FRONTEND=noninteractive apt-get install --yes postgresql)
	$(BIN)/pytest -m cluster --numprocesses 2 --dist loadgroup

test-home-assistant: setup .venv-home-assistant/.installed
	$(BIN)/pytest -m home_assistant tests/home_assistant

.venv-home-assistant/.installed: .ci/install-home-assistant
	.ci/install-home-assistant $(@D)

test-wheel: setup
	.ci/check-wheel

# uv finds the lowest version of each dependency that pyproject.toml allows. pip installs them, so
# that its settings choose torch's build as they do for `setup`.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check uv
	$(LOWEST)/bin/uv pip compile --quiet --python $(LOWEST)/bin/python --resolution lowest-direct \
		--output-file $(LOWEST)/constraints.txt pyproject.toml
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check \
		--constraint $(LOWEST)/constraints.txt --editable ".[test]"
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/numba $(LOWEST)/bin/pytest --numprocesses 2 --dist loadfile

lint: setup
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: setup
	$(BIN)/python docs/reference/generate.py
	$(BIN)/mkdocs build

bench: setup
	$(INSTALL) --editable ".[bench,sites]"
	$(BIN)/python benchmarks/tabular.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/reading_growth.py
	$(BIN)/python benchmarks/startup.py
	$(BIN)/python benchmarks/runner.py
	$(BIN)/python benchmarks/studies.py
	$(BIN)/python benchmarks/deep.py
	$(BIN)/python benchmarks/time_to_share.py
