# Everything installs into .venv. Only Python, Rust and make are needed.
PYTHON ?= python3
BIN := .venv/bin
SOURCES := $(shell find rust python -name '*.rs' -o -name '*.py' -o -name '*.pyi' -o -name '*.toml') \
	Cargo.toml Cargo.lock pyproject.toml

.PHONY: example examples test test-python test-rust lint lint-rust stress bench dist installs clean

example: .venv/.group-example .venv/.wheel
	$(BIN)/python examples/photograph.py

examples: .venv/.group-test .venv/.wheel
	for script in examples/[a-z]*.py; do $(BIN)/python $$script || exit 1; done

# Side by side, because installing and the Python tests leave a core to the compiler.
test:
	$(MAKE) -j3 test-python test-rust lint

test-python: .venv/.group-test .venv/.wheel
	$(BIN)/pytest -q

# The release profile and after the wheel, so that they share their dependencies' builds.
test-rust: .venv/.wheel
	cargo test --release --locked --workspace

lint: lint-rust .venv/.group-test
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy

lint-rust: .venv/.pip
	cargo fmt --all --check
	cargo clippy --release --locked --workspace --all-targets -- -D warnings

stress: .venv/.group-test .venv/.wheel
	cd tests && OPENBLAS_NUM_THREADS=1 ../$(BIN)/python -m stress

# Some machines pin OpenBLAS to a slow kernel. The peers get their best.
bench: .venv/.group-bench .venv/.wheel .benchmarks/release/first_release
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/pytest -q benches $(ARGS)

dist: .venv/.group-example
	rm -rf dist
	$(BIN)/maturin build --release --out dist
	$(BIN)/maturin sdist --out dist

installs: dist
	PYTHON=$(PYTHON) tests/installs.sh

clean:
	rm -rf .venv target dist examples/output

.benchmarks/release/first_release: | .venv/.pip
	rm -rf .benchmarks/source .benchmarks/release && mkdir -p .benchmarks/source
	git archive 37edd21 | tar -x -C .benchmarks/source
	$(BIN)/pip install -q --no-deps --target .benchmarks/release .benchmarks/source
	mv .benchmarks/release/bregman_ab $@

.venv/.pip:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q 'pip>=25.1' 'maturin>=1.9,<2' numpy
	touch $@

.venv/.group-%: pyproject.toml .venv/.pip
	$(BIN)/pip install -q --group $*
	touch $@

.venv/.wheel: $(SOURCES) .venv/.pip
	rm -rf target/wheels
	$(BIN)/maturin build --release --interpreter $(BIN)/python
	$(BIN)/pip install -q --force-reinstall --no-deps target/wheels/*.whl
	touch $@
