# `make demo` and `make test` do all their own set-up, in .venv.

# The first Python that gpugeo supports; override with `make PYTHON=...`.
PYTHON ?= $(shell for python in python3 python3.13 python3.12 python3.11; do \
	$$python -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))' 2>/dev/null \
	&& echo $$python && break; done)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable
PYTEST := $(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4
HAS_COMPILER := $(shell command -v c++ || command -v g++ || command -v clang++)
DEMO_READY := .venv/.demo$(if $(HAS_COMPILER),,-with-compiler)
# These bindings need the system's libraries; without those, their tests skip.
WITH_MPI := $(if $(shell command -v mpirun),mpi)
WITH_MUMPS := $(if $(wildcard /usr/include/dmumps_c.h),mumps)
WITH_COMPILER := $(if $(HAS_COMPILER),,compiler)
TEST_READY := .venv/.test$(WITH_MPI)$(WITH_COMPILER)
THOROUGH_READY := .venv/.thorough$(WITH_MPI)$(WITH_MUMPS)

# The tests import a small part of what they install. So pip compiles none of it, and Python must
# keep the bytecode of what is imported.
test thorough lint: export PYTHONDONTWRITEBYTECODE :=

.PHONY: demo test thorough lint bench

demo: $(DEMO_READY)
	$(BIN)/gpugeo verify tosi_2 --keep
	@test -e my_model.yaml || $(BIN)/gpugeo init tosi_2 my_model.yaml >/dev/null
	@echo "Next: edit my_model.yaml, then run $(BIN)/gpugeo run my_model.yaml"

# Workers start far apart in the list, so they seldom compile the same kernel at once.
test: $(TEST_READY)
	$(PYTEST) --dist=worksteal -m "not thorough"

# Tests are handed out one by one, the longest first.
thorough: $(THOROUGH_READY)
	$(PYTEST) --dist=load --maxschedchunk=1 -m thorough

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(DEMO_READY)
	$(BIN)/python bench/stokes.py

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "gpugeo needs Python 3.11, 3.12 or 3.13 on PATH."; exit 2; }
	$(PYTHON) -m venv .venv

$(DEMO_READY): pyproject.toml | $(BIN)/pip
	@echo "Installing gpugeo into .venv"
	$(INSTALL) "$(if $(HAS_COMPILER),.,.[compiler])"
	@touch $@

$(TEST_READY): pyproject.toml | $(BIN)/pip
	$(INSTALL) ".[test$(WITH_MPI:%=,%)$(WITH_COMPILER:%=,%)]" --no-compile
	@touch $@

$(THOROUGH_READY): pyproject.toml | $(BIN)/pip
	$(INSTALL) ".[thorough$(WITH_MPI:%=,%)$(WITH_MUMPS:%=,%)]" --no-compile
	@touch $@

# mypy reads the types of JAX.
.venv/.lint: pyproject.toml | $(BIN)/pip
	$(INSTALL) ".[jax,lint]" --no-compile
	@touch $@
