# Every target does its own set-up, in .venv. Only test-slurm needs root.
PYTHON ?= python3
BIN := .venv/bin
# The tests run side by side, so the numeric libraries get one thread each.
# They also start Python hundreds of times, so they let it keep its bytecode.
TESTING := PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
PYTEST := $(TESTING) $(BIN)/python -m pytest
# A second environment, with every dependency at its lower bound.
LOWEST := .venv/lowest

.PHONY: help install demo test test-lowest test-wheel test-slurm lint format generated

help: ## List these targets
	@sed -n 's/^\([a-z-]*\):.*## /\1:/p' Makefile | awk -F: '{printf "%-12s %s\n", $$1, $$2}'

install: .venv/.installed ## Install the package and its command, as .venv/bin/lisa

demo: .venv/.installed ## Run the pipeline on a few simulated images, into demo/
	$(BIN)/lisa demo --out demo

test: .venv/.developing ## Run the tests
	$(PYTEST) --numprocesses auto --maxprocesses 8 --dist loadfile

test-lowest: $(LOWEST)/.installed ## Test inputs, stores and the command on the lowest versions
	$(TESTING) $(LOWEST)/bin/python -m pytest -p no:cacheprovider tests/inputs tests/stores tests/cli

test-wheel: .venv/.developing ## Build the wheel, install it elsewhere and run its demo
	$(PYTEST) -m wheel tests/pipeline

test-slurm: .venv/.developing ## Run batches through a private one-node Slurm (Debian, as root)
	.ci/with-slurm env $(PYTEST) -m slurm tests/pipeline -p no:cacheprovider

lint: .venv/.developing ## Check style, types and the workflow
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint
	$(BIN)/mypy

format: .venv/.developing ## Format the code and the workflow
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(BIN)/snakefmt Snakefile workflow

generated: .venv/.developing ## Remake the schemas and the docs' tables of settings and stores
	$(BIN)/python tools/generate.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or later is needed; name it, as in: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[microscopy]'
	@touch $@

.venv/.developing: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[microscopy,slurm,dev]'
	@touch .venv/.installed $@

$(LOWEST)/.installed: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv --clear $(LOWEST)
	$(BIN)/python .ci/lowest-versions microscopy > $(LOWEST)/versions.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile --requirement $(LOWEST)/versions.txt \
		--editable . psutil pytest
	@touch $@
