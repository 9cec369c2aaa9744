PYTHON ?= python3
BIN := .venv/bin

export ORT_DISABLE_TELEMETRY := 1
export BENTOML_DO_NOT_TRACK := true

KERNEL := $(wildcard sparecast/edge/kernel/*/*.[ch])
C_FLAGS = -std=c99 -DPy_LIMITED_API=0x030B0000 -isystem $(shell $(BIN)/python -c "import sysconfig; print(sysconfig.get_path('include'))")

.PHONY: setup demo test lint lint-c

setup: .venv/.installed

.venv/.installed: pyproject.toml setup.py constraints.txt $(KERNEL)
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

demo: setup
	$(BIN)/sparecast demo

test: setup
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: setup
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

lint-c: setup
	clang-format --dry-run --Werror $(KERNEL) tests/kernel/*.c benchmarks/board/*.c examples/cortex-m/*.c
	clang-tidy --quiet sparecast/edge/kernel/extension/module.c -- $(C_FLAGS)
	$(BIN)/sparecast export tests/fixtures/bundle-3-state-3/bundle --learn --c build/linted >/dev/null
	clang-tidy --quiet --header-filter=linted/ build/linted/*.c -- -std=c99
