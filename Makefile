# Each target makes its own virtual environment under .venv, and renews it when pyproject.toml changes.
PYTHON ?= python3
EXTRAS_test = [test]
EXTRAS_bench = [bench]
EXTRAS_notebooks = [notebooks]
# Installs skip compiling bytecode, so Python must be free to keep what it compiles on first use.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow bench bench-huge notebooks clean

demo: .venv/demo/installed
	.venv/demo/bin/replay demo

test: .venv/test/installed
	.venv/test/bin/ruff check .
	.venv/test/bin/ruff format --check .
	.venv/test/bin/mypy
	.venv/test/bin/pytest -n auto --maxprocesses 4 --dist loadfile -m 'not slow'

test-slow: .venv/test/installed
	.venv/test/bin/pytest -n auto --maxprocesses 4 --dist loadfile -m slow

bench: .venv/bench/installed
	.venv/bench/bin/python -m benchmarks.speed

bench-huge: .venv/bench/installed
	.venv/bench/bin/python -m benchmarks.speed huge huge_test

notebooks: .venv/notebooks/installed
	.venv/notebooks/bin/jupyter lab notebooks

clean:
	rm -rf .venv replay-demo

.venv/%/installed: pyproject.toml
	$(PYTHON) -m venv .venv/$*
	.venv/$*/bin/pip install --quiet --disable-pip-version-check --no-compile --editable '.$(EXTRAS_$*)'
	touch $@
