# Each target does its own set-up in .venv, given Python 3.11+, make and a C compiler.
PYTHON ?= python3
VENV ?= .venv
# A folder with third-party cases/, files/ and plants/. What needs it is skipped without it.
DATA ?=

SHELL := bash
.SHELLFLAGS := -o pipefail -c
export PATH := $(abspath $(VENV))/bin:$(PATH)
BIN := $(abspath $(VENV))/bin
ARM := $(abspath $(VENV))/arm
PIP := $(BIN)/python -m pip install --quiet
INSTALL := $(BIN)/python -m pip install --verbose --no-build-isolation -Cbuild-dir=$(VENV)/build
# Of pip's many lines, the compiler's count of files is shown. All are kept, and shown if it fails.
SHOW_PROGRESS := 2>&1 | tee $(VENV)/install.log | { grep --line-buffered -E '^ *\[[0-9]+/[0-9]+\] (Gen|Comp)|^Installing' || true; } \
    || { cat $(VENV)/install.log; exit 1; }
WITH_DATA := $(if $(DATA),--data=$(DATA))
SOURCES := meson.build meson.options pyproject.toml $(shell find decfast src -type f -not -name '*.pyc')

.PHONY: demo test lint cases test-lapack test-sanitized test-clang test-arm compile-windows
.PHONY: bench bench-quick pictures dist test-dist clean

demo: $(VENV)/demo.done
	$(BIN)/decfast demo

test: $(VENV)/test.done
	$(BIN)/pytest -q -n auto $(WITH_DATA)

lint: $(VENV)/test.done
	$(PIP) --group lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint $$(find src -name '*.pyx' -o -name '*.pxd')
	$(BIN)/mypy

cases: $(VENV)/test.done
	$(BIN)/python benchmarks/run_cases.py $(DATA)/cases/* --check

# The kernel tests on a second OpenBLAS, which replaces SciPy's own when it is imported first.
test-lapack: $(VENV)/test.done
	$(PIP) scipy-openblas32
	DECFAST_TEST_LAPACK=scipy-openblas32 $(BIN)/pytest -q -n auto tests/kernels

# The kernel tests with every shape and index checked, under the address and undefined-behaviour sanitizers.
test-sanitized: $(VENV)/test.done
	$(PIP) --no-build-isolation --no-deps --upgrade --target $(VENV)/sanitized -Cbuild-dir=$(VENV)/build-sanitized \
	    -Csetup-args=-Dchecked=true -Csetup-args=-Db_sanitize=address,undefined -Csetup-args=-Db_lundef=false \
	    -Csetup-args=-Doptimization=1 .
	PYTHONPATH=$(abspath $(VENV))/sanitized LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
	    ASAN_OPTIONS=detect_leaks=0:malloc_context_size=0:quarantine_size_mb=8 UBSAN_OPTIONS=halt_on_error=1 \
	    $(BIN)/pytest -q -n auto --capture=sys tests/kernels

# The kernel tests as built by Clang, in an environment of their own.
test-clang:
	CC=clang $(MAKE) VENV=$(VENV)/clang $(VENV)/clang/test.done
	$(VENV)/clang/bin/pytest -q -n auto tests/kernels

# The kernel tests as cross-built for ARM64, under qemu-user. That is slow, so each property gets few examples.
test-arm: $(VENV)/arm.done
	$(BIN)/meson setup --reconfigure $(ARM)/build --cross-file $(ARM)/cross.ini
	$(BIN)/meson install -C $(ARM)/build --quiet
	DECFAST_TEST_EXAMPLES=$${DECFAST_TEST_EXAMPLES:-4} $(ARM)/usr/bin/python -m pytest -q -n auto tests/kernels

# All of the C, with the flags of the build here, by Clang for Windows. Nothing is linked or run.
compile-windows: $(VENV)/test.done
	$(BIN)/python .ci/windows/compile.py $(VENV)/build

bench: $(VENV)/test.done
	$(PIP) --group bench
	mkdir -p build
	$(BIN)/pytest -q benchmarks $(WITH_DATA) --benchmark-json=build/native.json
	if $(BIN)/python benchmarks/report.py --has-avx512; then DECFAST_KERNELS=avx2 OPENBLAS_CORETYPE=Haswell \
	    $(BIN)/pytest -q benchmarks -m "not native_only" $(WITH_DATA) --benchmark-json=build/avx2.json; fi
	$(BIN)/python benchmarks/report.py build/native.json build/avx2.json

# A few minutes: fewer turns, no slow peers, and the tables are printed but not written to the docs.
bench-quick: $(VENV)/test.done
	$(PIP) --group bench
	mkdir -p build
	$(BIN)/pytest -q benchmarks -m "not slow" --most-turns=3 $(WITH_DATA) --benchmark-json=build/quick.json
	$(BIN)/python benchmarks/report.py --print build/quick.json

pictures: $(VENV)/test.done
	$(BIN)/decfast demo -o build/figures
	cp build/figures/{K1,design}.png docs/images/
	cd docs/images && for script in ../../examples/*.py; do $(BIN)/python $$script || exit; done
	cd docs/images && sed -n '/^```python/,/^```$$/{/^```/!p}' ../recipes.md | $(BIN)/python >/dev/null
	rm docs/images/*.[ch]

# From the last commit.
dist: $(VENV)/tools.done
	$(PIP) --group dist
	rm -rf dist build/wheel
	$(BIN)/python -m build --outdir build/wheel
	$(BIN)/auditwheel repair --strip --wheel-dir dist build/wheel/*.whl
	mv build/wheel/*.tar.gz dist

test-dist: dist
	bash .ci/test-dist $(if $(DATA),--data=$(abspath $(DATA)))

clean:
	rm -rf $(VENV) build dist figures

$(VENV)/tools.done: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "decfast needs Python 3.11 or later: make PYTHON=python3.12")'
	@echo "Setting up $(VENV) with the build tools."
	$(PYTHON) -m venv $(VENV)
	$(PIP) 'pip>=25.1'
	$(PIP) --group build
	touch $@

$(VENV)/arm.done: $(VENV)/tools.done .ci/arm-python
	bash .ci/arm-python $(ARM) numpy scipy threadpoolctl control xarray zarr tqdm --group test
	touch $@

$(VENV)/demo.done: $(VENV)/tools.done $(SOURCES)
	@echo "Compiling decfast, which takes two or three minutes the first time."
	@$(INSTALL) '.[plot]' $(SHOW_PROGRESS)
	touch $@

$(VENV)/test.done: $(VENV)/tools.done $(SOURCES)
	@$(INSTALL) '.[all]' --group test $(SHOW_PROGRESS)
	touch $@
