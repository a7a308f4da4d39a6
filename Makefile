# Everything installs into .venv. Only Python, Rust and make are needed.
PYTHON ?= python3
ARM_RUSTC ?= rustc
ARM_ROOT ?= /usr/aarch64-linux-gnu
BIN := .venv/bin
# uv does not read pip's settings. Where those matter, give INSTALL='.venv/bin/pip install -q'.
INSTALL ?= $(BIN)/uv pip install -q --python $(BIN)/python
# uv compiles no module, so the first import must keep what it compiles.
unexport PYTHONDONTWRITEBYTECODE
SOURCES := $(shell find rust python -name '*.rs' -o -name '*.py' -o -name '*.pyi' -o -name '*.toml') \
	Cargo.toml Cargo.lock pyproject.toml
# The tests that also run on a second instruction set.
SLICE := $(patsubst %,tests/problems/%.py,capacity/test_curve capacity/test_point \
	rate_distortion/test_bands rate_distortion/test_point \
	test_certificates test_mixture test_rounding test_unique_information)
SEEDS := tests/problems/test_stress.py
# zig links against glibc 2.17, whatever this machine has.
PORTABLE := $(if $(filter Linux,$(shell uname)),--zig --compatibility manylinux2014)

.PHONY: example examples test test-python test-cases test-seeds test-slice test-sets test-rust test-arm lint lint-rust docs stress bench dist crate installs clean

# Idle BLAS threads spin, and take the cores from the other checks.
test-cases test-seeds test-slice test-sets docs stress: export OPENBLAS_NUM_THREADS = 1

example: .venv/.group-example .venv/.wheel
	$(BIN)/python examples/_save.py examples/photograph.py

examples: .venv/.group-docs .venv/.wheel
	$(BIN)/python examples/_save.py examples/[a-z]*.py

# Side by side, but in two stages, so that no two runs of pip write to .venv at once.
test:
	$(MAKE) -j2 .venv/.group-test target/wheels/.built
	$(MAKE) -j3 test-rust test-python lint docs test-slice

# In two parts, so that neither is left to run alone at the end.
test-python: test-cases test-seeds

test-cases: .venv/.group-test .venv/.wheel
	$(BIN)/pytest -q --ignore $(SEEDS)

test-seeds: .venv/.group-test .venv/.wheel
	$(BIN)/pytest -q $(SEEDS)

test-slice: .venv/.group-test .venv/.wheel
	BREGMAN_AB_INSTRUCTION_SET=plain $(BIN)/pytest -q $(SLICE)

# All Python tests on each instruction set that this processor has.
test-sets: .venv/.group-test .venv/.wheel
	for set in avx512 avx2 neon plain; do export BREGMAN_AB_INSTRUCTION_SET=$$set; \
	if $(BIN)/python -c 'import bregman_ab' 2>/dev/null; then echo "On $$set:"; $(BIN)/pytest -q || exit 1; fi; done

# All Rust checks share the wheel's build of the dependencies. They need their own build of the
# core, which is quickest unoptimised; the Python tests run the optimised one.
CARGO_FLAGS := --release --locked --workspace
UNOPTIMISED := $(patsubst %,--config profile.release.package.%.opt-level=0,bregman-ab bregman-ab-python)
# `cargo clippy` would go through every dependency again; as a wrapper it sees only our crates.
CLIPPY := RUSTC_WORKSPACE_WRAPPER=clippy-driver CLIPPY_ARGS=-Dwarnings

test-rust: lint-rust
	$(CLIPPY) cargo test $(CARGO_FLAGS) $(UNOPTIMISED)

# The loader and the C library must come from one place, or the first thread hangs.
test-arm:
	RUSTC=$(ARM_RUSTC) CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc \
	CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER='qemu-aarch64 -L $(ARM_ROOT) -E LD_LIBRARY_PATH=$(ARM_ROOT)/lib' \
	cargo test --release --locked -p bregman-ab --tests --target aarch64-unknown-linux-gnu --target-dir target/arm

lint: lint-rust .venv/.group-test
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy

lint-rust: target/wheels/.built
	cargo fmt --all --check
	$(CLIPPY) cargo build $(CARGO_FLAGS) $(UNOPTIMISED) --lib --tests

docs: .venv/.group-docs .venv/.wheel
	rm -rf site docs/gallery docs/reference/api
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir target/doctrees docs site
	@echo "Manual: site/index.html"

stress: .venv/.group-test .venv/.wheel
	cd tests && ../$(BIN)/python -m stress

# Some machines pin OpenBLAS to a slow kernel. The peers get their best.
UNPINNED := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE
ifdef AGAINST
COMMIT := $(or $(shell git rev-parse --verify --quiet '$(AGAINST)^{commit}'),$(error $(AGAINST) is not a commit))
bench: .venv/.group-bench .venv/.wheel .benchmarks/$(COMMIT)/.built
	$(UNPINNED) $(BIN)/python benches/against.py .benchmarks/$(COMMIT) $(ARGS)
else
# Only a whole run is published.
bench: .venv/.group-bench .venv/.wheel
	$(if $(ARGS),,rm -f .benchmarks/record.json)
	$(UNPINNED) $(BIN)/pytest -q benches $(ARGS)
	$(if $(ARGS),,$(BIN)/python benches/report.py)
endif

dist: .venv/.group-dist
	rm -rf dist
	PATH="$(CURDIR)/$(BIN):$$PATH" maturin build --release $(PORTABLE) --target-dir target/dist --out dist
	$(BIN)/maturin sdist --out dist

crate:
	cargo package --locked -p bregman-ab

installs: dist
	PYTHON=$(PYTHON) tests/installs.sh

clean:
	rm -rf .venv target dist site examples/output docs/gallery docs/reference/api

# Cargo goes by file times, and could take one commit's build for another's. So the sources get
# new times (-m), and the commits share a target folder with each other, but not with the checkout.
.benchmarks/%/.built: | .venv/.tools
	rm -rf $(@D) .benchmarks/source && mkdir -p .benchmarks/source
	git archive $* | tar -xm -C .benchmarks/source
	cd .benchmarks/source && ../../$(BIN)/maturin build --release --interpreter ../../$(BIN)/python \
		--target-dir ../target --out ../$*
	$(BIN)/python -m zipfile --extract $(@D)/*.whl $(@D)
	touch $@

.venv/.tools:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q 'uv>=0.8'
	$(INSTALL) 'pip>=25.1' 'maturin>=1.9,<2' numpy
	touch $@

.venv/.group-%: pyproject.toml .venv/.tools
	$(INSTALL) --group $*
	touch $@

.venv/.group-test: .venv/.group-docs

target/wheels/.built: $(SOURCES) .venv/.tools
	rm -rf target/wheels
	$(BIN)/maturin build --release --interpreter $(BIN)/python
	touch $@

.venv/.wheel: target/wheels/.built
	$(INSTALL) --force-reinstall --no-deps target/wheels/*.whl
	touch $@
