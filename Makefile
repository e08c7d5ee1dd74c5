PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: demo test lint soak bench oldest

demo: $(INSTALLED)
	$(BIN)/pvbed demo

test: $(INSTALLED)
	$(BIN)/python -m pytest -q -n 3 --dist worksteal

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

soak: $(INSTALLED)
	$(BIN)/python -m pytest -q -m soak --timeout 3600

bench: $(INSTALLED)
	for name in iv import site daemon archive; do \
		$(BIN)/python -m tests.benchmarks.bench_$$name || exit; \
	done

# The demo, and a command of each other kind, on the lowest versions that pyproject.toml allows.
oldest: $(INSTALLED)
	$(BIN)/python -m pytest -q -m soak --timeout 3600 tests/deploy/test_lower_bounds.py

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
