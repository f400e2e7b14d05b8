PYTHON ?= python3
VENV ?= .venv

export PATH := $(abspath $(VENV))/bin:$(PATH)
# Many tests start an interpreter, and each would compile all that it imports anew.
unexport PYTHONDONTWRITEBYTECODE
PIP := $(VENV)/bin/python -m pip --disable-pip-version-check --quiet

.PHONY: demo test benchmarks mutants compiled

demo: $(VENV)/ready
	$(PIP) install .
	$(VENV)/bin/pyport reproduce rotax

test: compiled
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/pytest -n auto --dist worksteal

# One of them: make benchmarks ONLY=rotax
benchmarks: compiled
	$(PIP) install --no-build-isolation ".[benchmarks]"
	OPENBLAS_NUM_THREADS=1 $(VENV)/bin/python -m benchmarks $(ONLY)

# Those with some text in their names: make mutants ONLY=rotax.f
mutants: compiled
	OPENBLAS_NUM_THREADS=1 $(VENV)/bin/python -m mutants $(ONLY)

# The package with its Fortran reference; here a missing compiler is an error.
compiled: $(VENV)/ready
	@.ci/need gfortran
	$(PIP) install --no-compile --group dev
	$(PIP) install --no-build-isolation -Csetup-args=-Dfortran=enabled .

# Dependency groups need pip 25.1.
$(VENV)/ready:
	$(PYTHON) -m venv $(VENV)
	$(PIP) install "pip>=25.1"
	touch $@
