PYTHON ?= python3
BIN := .venv/bin
EXTRAS ?= parquet
INSTALLED_FROM := pyproject.toml constraints.txt wind_storage_env/_version.py

# pip would compile every module that it installs. Python compiles only those that are used, and
# must be allowed to keep them.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs test lint pytest lowest install

# The main job: the baselines and the shipped agents, ranked on shared episodes.
demo: .venv/installed
	$(BIN)/wind-storage benchmark --jobs -1

# The manual, in site/. A broken link or a malformed docstring fails the build.
docs: .venv/installed-docs
	$(BIN)/sphinx-build -q --fresh-env --fail-on-warning --doctree-dir .venv/doctrees docs site

test: .venv/installed-dev
	$(MAKE) --no-print-directory -j 2 pytest lint docs

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

pytest: .venv/installed-dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 NUMBA_CACHE_DIR=$(CURDIR)/.venv/kernels \
		$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder

# The main job again, on the oldest versions that pyproject.toml allows. EXTRAS=rl,cluster adds those.
lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/python .ci/lowest.py > .venv-lowest/lowest.txt
	.venv-lowest/bin/pip install -q -c .venv-lowest/lowest.txt ".[$(EXTRAS)]"
	.venv-lowest/bin/wind-storage benchmark --jobs -1 --out .venv-lowest/demo

install: .venv/installed-dev

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: $(INSTALLED_FROM) | $(BIN)/python
	$(BIN)/pip install -q --no-compile -c constraints.txt -e .
	touch $@

.venv/installed-docs: $(INSTALLED_FROM) | $(BIN)/python
	$(BIN)/pip install -q --no-compile -c constraints.txt -e ".[docs]"
	touch $@ .venv/installed

.venv/installed-dev: $(INSTALLED_FROM) | $(BIN)/python
	$(BIN)/pip install -q --no-compile -c constraints.txt -e ".[rl,cluster,docs,dev]"
	touch $@ .venv/installed .venv/installed-docs
