# Needs only Python 3.11 or later and make. For example: make test PYTHON=python3.13 VENV=.venv313 EXTRAS=dev
PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= dev,fast
BENCH_VENV ?= .venv-bench

comma := ,
RUN = "$(VENV)/bin/python" -m
# One mark for each set of extras, so that asking for another set installs it.
installed = $(VENV)/.installed-$(subst $(comma),+,$(1))

.PHONY: help setup demo test test-slow lint bench

help:
	@echo "make demo       sample a real posterior, print the verdict and save a plot"
	@echo "make test       run the quick tests"
	@echo "make test-slow  run the long statistical tests"
	@echo "make lint       run ruff and mypy"
	@echo "make bench      time mcmckit beside its peers, in $(BENCH_VENV); needs POSTERIORDB"
	@echo "make setup      only set up $(VENV), as each of the others does first"

setup: $(call installed,$(EXTRAS))

demo: $(call installed,fast)
	"$(VENV)/bin/python" examples/demo.py

test: setup
	$(RUN) pytest -n 2

test-slow: setup
	$(RUN) pytest -n 2 -m slow

lint: setup
	$(RUN) ruff check
	$(RUN) ruff format --check
	$(RUN) mypy

bench:
	@test -n "$$POSTERIORDB" || { echo "Set POSTERIORDB to a clone of stan-dev/posteriordb." >&2; exit 1; }
	$(MAKE) setup VENV="$(BENCH_VENV)" EXTRAS=fast,bench
	"$(BENCH_VENV)/bin/python" -m benchmarks.compare $(BENCH_OPTIONS)

$(VENV)/.installed-%: pyproject.toml
	@$(RUN) pip --version >/dev/null 2>&1 || { \
	    "$(PYTHON)" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
	        echo "mcmckit needs Python 3.11 or later. Name one: make PYTHON=python3.13" >&2; exit 1; }; \
	    "$(PYTHON)" -m venv "$(VENV)"; }
	$(RUN) pip install --quiet --disable-pip-version-check --editable ".[$(subst +,$(comma),$*)]"
	@touch "$@"
