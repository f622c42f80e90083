PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint wheel bench bench-scaling bench-recovery

demo: .venv/installed
	$(BIN)/lqem demo

test: lint wheel
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist loadgroup

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

wheel: .venv/installed
	.ci/check-wheel $(BIN)/python

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

# Rivals live in environments of their own; two of them need NumPy 1. survreg needs Rscript.
bench: .venv/installed .venv-rivals/installed .venv-numpy1/installed
	$(BIN)/python benchmarks/speed.py

bench-scaling: .venv/installed
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/scaling.py

bench-recovery: .venv/installed
	$(BIN)/python -m pip install --quiet abess
	$(BIN)/python benchmarks/recovery.py

.venv-rivals/installed:
	$(PYTHON) -m venv .venv-rivals
	.venv-rivals/bin/python -m pip install --quiet skglm celer
	touch $@

.venv-numpy1/installed:
	$(PYTHON) -m venv .venv-numpy1
	.venv-numpy1/bin/python -m pip install --quiet "numpy<2" adelie particles
	touch $@
