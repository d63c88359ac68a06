# Each target makes the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# A CPU build is enough. One that is installed already is used as it is.
TORCH ?= torch

.PHONY: demo test test-torch lint docs designs benchmark torch

demo: $(VENV)/.with-core
	$(BIN)/dofield demo

test: $(VENV)/.with-test
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

test-torch: $(VENV)/.with-test torch
	$(BIN)/python -m pytest -m torch

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Any warning, such as a broken link or anchor, fails the build.
docs: $(VENV)/.with-docs
	rm -rf build/site build/reference
	$(BIN)/python -m sphinx --quiet --fail-on-warning --nitpicky --conf-dir docs . build/site
	@echo "Open build/site/index.html"

designs: $(VENV)/.with-core
	for name in designs/*.toml; do \
		$(BIN)/dofield design $$name -o $${name%.toml}.h5 --overwrite || exit 1; \
	done

benchmark: $(VENV)/.with-bench torch
	$(BIN)/python scripts/benchmark.py

torch: | $(BIN)/python
	$(BIN)/python -m pip install --quiet '$(TORCH)'

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "dofield needs Python 3.11 or newer. Run make with PYTHON=python3.11.")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.$(if $(filter core,$*),,[$*])'
	touch $@
