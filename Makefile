PYTHON ?= python3
BIN := .venv/bin

export ORT_DISABLE_TELEMETRY := 1
export BENTOML_DO_NOT_TRACK := true

KERNEL := $(wildcard sparecast/kernel/*/*.[ch])
C_FLAGS = -std=c99 -DPy_LIMITED_API=0x030B0000 -isystem $(shell $(BIN)/python -c "import sysconfig; print(sysconfig.get_path('include'))")

MACHINE := $(shell uname -m)
GLIBC := 2.17
SYSROOT = $(CURDIR)/.venv-wheel/glibc/$(MACHINE)-conda-linux-gnu/sysroot

define LOWEST_PINS
import re, tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
for requirement in sum(project["optional-dependencies"].values(), project["dependencies"]):
    if bound := re.match(r"([\w-]+)>=([\d.]+)", requirement):
        print("==".join(bound.groups()))
endef
export LOWEST_PINS

.PHONY: setup demo docs test test-quick test-lowest wheel lint lint-c

setup: .venv/.installed

.venv/.installed: pyproject.toml setup.py constraints.txt $(KERNEL)
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

demo: setup
	$(BIN)/sparecast demo

# The manual as a site, in build/site. Any warning fails it, and a broken link or anchor is one.
# The variable hides the theme's notice of its end of life. constraints.txt pins it.
docs: setup
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# glibc then reuses the memory of large arrays, which saves page faults.
test test-quick: export MALLOC_MMAP_THRESHOLD_ = 268435456
test test-quick: export MALLOC_TRIM_THRESHOLD_ = 268435456
test: setup
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

test-quick: setup
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile -m "not slow"

# The same tests, with each dependency at the lowest version that pyproject.toml allows.
test-lowest: .venv-lowest/.installed
	.venv-lowest/bin/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

.venv-lowest/.installed: pyproject.toml | setup
	$(PYTHON) -m venv --clear .venv-lowest
	$(BIN)/python -c "$$LOWEST_PINS" > .venv-lowest/pins.txt
	$(BIN)/uv pip install --quiet --python .venv-lowest/bin/python --constraint .venv-lowest/pins.txt --editable ".[dev]"
	touch $@

# A wheel in dist/ that needs no compiler. The kernel is built against an old glibc, whatever this machine's is.
# auditwheel fails if the kernel is absent, or needs anything newer. LDSHARED keeps this Python's own paths out of it.
wheel: .venv-wheel/.installed
	rm -rf build/wheel
	CC="$(CC) --sysroot=$(SYSROOT)" \
	LDSHARED="$(CC) --sysroot=$(SYSROOT) -shared -B$(SYSROOT)/usr/lib64 -L$(SYSROOT)/usr/lib64" \
	.venv-wheel/bin/python -m build --outdir build/wheel
	PATH="$(CURDIR)/.venv-wheel/bin:$$PATH" auditwheel repair --only-plat \
		--plat manylinux_$(subst .,_,$(GLIBC))_$(MACHINE) --wheel-dir dist build/wheel/*.whl

.venv-wheel/.installed:
	$(PYTHON) -m venv --clear .venv-wheel
	.venv-wheel/bin/python -m pip install --quiet auditwheel==6.8.2 build==1.6.1 patchelf==0.19.3.0
	micromamba create --quiet --yes --prefix $(CURDIR)/.venv-wheel/glibc --override-channels --channel conda-forge \
		sysroot_linux-$(subst x86_64,64,$(MACHINE))=$(GLIBC)
	touch $@

lint: setup
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

lint-c: setup
	clang-format --dry-run --Werror $(KERNEL) tests/kernel/*.c benchmarks/board/*.c examples/cortex-m/*.c
	clang-tidy --quiet sparecast/kernel/extension/module.c -- $(C_FLAGS)
	$(BIN)/sparecast export tests/fixtures/bundle-3-state-3/bundle --learn --c build/linted >/dev/null
	clang-tidy --quiet --header-filter=linted/ build/linted/*.c -- -std=c99
