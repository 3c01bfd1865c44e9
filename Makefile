# Each target makes its own virtual environment under .venv, and renews it when pyproject.toml changes.
PYTHON ?= python3
EXTRAS_test = [test,lint]
EXTRAS_bench = [bench]
EXTRAS_notebooks = [notebooks]
QUIETLY = --quiet --disable-pip-version-check --no-compile
# Installs skip compiling bytecode, so Python must be free to keep what it compiles on first use.
unexport PYTHONDONTWRITEBYTECODE
# Each core has a worker of pytest, and so none is free for threads that spin while they wait.
PYTEST = OPENBLAS_NUM_THREADS=1 OMP_WAIT_POLICY=passive $(1)/bin/pytest -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-slow test-lowest bench bench-huge notebooks clean

demo: .venv/demo/installed
	.venv/demo/bin/replay demo --quick

test: .venv/test/installed
	.venv/test/bin/ruff check .
	.venv/test/bin/ruff format --check .
	.venv/test/bin/lint-imports --no-cache --no-logo
	.venv/test/bin/mypy
	$(call PYTEST,.venv/test) -m 'not slow'

test-slow: .venv/test/installed
	$(call PYTEST,.venv/test) -m slow

test-lowest: .venv/lowest/installed
	$(call PYTEST,.venv/lowest) -m 'not slow'

bench: .venv/bench/installed
	.venv/bench/bin/python -m benchmarks.speed

bench-huge: .venv/bench/installed
	.venv/bench/bin/python -m benchmarks.speed huge huge_test

notebooks: .venv/notebooks/installed
	.venv/notebooks/bin/jupyter lab notebooks

clean:
	rm -rf .venv replay-demo

# Each of the package's own dependencies is held to the version that it names as its lowest.
.venv/lowest/installed: pyproject.toml
	$(PYTHON) -m venv .venv/lowest
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\([0-9.]*\).*/\1==\2/p' $< > .venv/lowest/versions.txt
	.venv/lowest/bin/pip install $(QUIETLY) --constraint .venv/lowest/versions.txt --editable '.[test]'
	touch $@

.venv/%/installed: pyproject.toml
	$(PYTHON) -m venv .venv/$*
	.venv/$*/bin/pip install $(QUIETLY) --editable '.$(EXTRAS_$*)'
	touch $@
