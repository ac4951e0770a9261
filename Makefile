# `make demo` and `make test` do all their own set-up, in .venv.

# The first Python that gpugeo supports; override with `make PYTHON=...`.
PYTHON ?= $(shell for python in python3 python3.13 python3.12 python3.11; do \
	$$python -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))' 2>/dev/null \
	&& echo $$python && break; done)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable
PYTEST := $(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal
HAS_COMPILER := $(shell command -v c++ || command -v g++ || command -v clang++)
DEMO_READY := .venv/.demo$(if $(HAS_COMPILER),,-with-compiler)
# The MUMPS binding is built against the system's library; without that, its tests skip.
WITH_MUMPS := $(if $(wildcard /usr/include/dmumps_c.h),mumps)

.PHONY: demo test thorough lint bench

demo: $(DEMO_READY)
	$(BIN)/gpugeo verify tosi_2 --keep
	@test -e my_model.yaml || $(BIN)/gpugeo init tosi_2 my_model.yaml >/dev/null
	@echo "Next: edit my_model.yaml, then run $(BIN)/gpugeo run my_model.yaml"

test: .venv/.test$(WITH_MUMPS)
	$(PYTEST) -m "not thorough"

thorough: .venv/.test$(WITH_MUMPS)
	$(PYTEST) -m thorough

lint: .venv/.test$(WITH_MUMPS)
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

.venv/.test$(WITH_MUMPS): pyproject.toml | $(BIN)/pip
	$(INSTALL) ".[test,lint$(WITH_MUMPS:%=,%)]"
	@touch $@
