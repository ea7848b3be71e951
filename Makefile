# `make demo` shows epizoo at work, and `make test` runs the checks. Each installs what it needs in $(VENV).

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
PYTEST := $(BIN)/pytest -n 2 --dist worksteal

.PHONY: demo lint test test-all test-oldest reference bench bench-quick studies

demo: $(VENV)/installed
	$(BIN)/epizoo run scrapie-flock

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(PYTEST) -m "not slow"

test-all: lint
	$(PYTEST)

# Every `>=` of pyproject.toml becomes `==`, so a bound that cannot be installed fails here too.
# The oldest versions have wheels for the oldest Python: use 3.11.
OLDEST := build/oldest
define PRINT_MINIMA
import pathlib, tomllib
project = tomllib.loads(pathlib.Path("pyproject.toml").read_text("utf-8"))["project"]
extras = [each for name, each in project["optional-dependencies"].items() if name != "dev"]
print("\n".join(sum(extras, project["dependencies"])).replace(">=", "=="))
endef
export PRINT_MINIMA

test-oldest: $(OLDEST)/installed
	$(OLDEST)/bin/pytest -m "oldest or not slow" tests/test_libraries.py tests/files tests/release

$(OLDEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python -c "$$PRINT_MINIMA" > $(OLDEST)/minima.txt
	$(OLDEST)/bin/python -m pip install --quiet --disable-pip-version-check \
		--requirement $(OLDEST)/minima.txt --editable . hypothesis odfpy xlsxwriter xlwt pytest pytest-timeout
	@touch $@

reference: $(VENV)/installed-dev
	PYTHONPATH=tests $(BIN)/python -m solvers.reference

QUICK := commands engine peers simulation policy
bench-quick: SCRIPTS := $(QUICK)
bench: SCRIPTS := $(QUICK) herds space analysis fitting posteriors sweeps explore identify_speed limits
studies: SCRIPTS := intervals identification

bench-quick bench studies: $(VENV)/installed-dev
	set -e; for name in $(SCRIPTS); do echo "== $$name"; $(BIN)/python benchmarks/$$name.py; done

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
		|| { echo "epizoo needs Python 3.11 or later. Name one, as in: make demo PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

$(VENV)/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	@touch $@ $(VENV)/installed
