PYTHON ?= python3
BIN := .venv/bin
UV := $(BIN)/uv --quiet --system-certs

.PHONY: install demo test test-quick test-without-shared lint mutants storms bench constraints clean

install: .venv/installed

# It is redone when a compiled module changes, since the old build would be imported in its place.
# uv does the installing because pip cannot override a pin of a dependency (see overrides.txt).
.venv/installed: setup.cfg constraints.txt overrides.txt compiled.txt $(shell cat compiled.txt)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tradenet needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt uv
	find tradenet -name '*.so' -delete
	$(UV) pip install --python $(BIN)/python --compile-bytecode --reinstall-package tradenet \
		--constraint constraints.txt --build-constraint constraints.txt --override overrides.txt --editable '.[cluster,console,data,dev,ib,research]'
	@touch $@

demo: install
	@$(BIN)/tradenet demo

# One process for the tests that need the real clock and one for the pure ones: see tests/conftest.py.
test: install
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

test-quick: install
	$(BIN)/pytest --quick --numprocesses 2 --dist loadfile

# The tests that asked for ../shared in `make test`, again with it hidden: see tests/shared_data.py.
test-without-shared: install
	$(BIN)/pytest --without-shared -rfE

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Neither of these is part of CI. Give options as in: make mutants OPTIONS='--seed 1 --count 50'
mutants: .venv/mutants-installed
	$(BIN)/python -m tests.mutants $(OPTIONS)

.venv/mutants-installed: .venv/installed
	$(UV) pip install --python $(BIN)/python --constraint constraints.txt --override overrides.txt \
		--requirement setup.cfg --extra mutants
	@touch $@

storms: install
	$(BIN)/tradenet storm --count 10000 --jobs $$(getconf _NPROCESSORS_ONLN) $(OPTIONS)

bench: install
	$(BIN)/python -m benchmarks.order_path
	$(BIN)/python -m benchmarks.starts
	$(BIN)/python -m benchmarks.adversity
	$(BIN)/python -m benchmarks.market_data
	$(BIN)/python -m benchmarks.order_book
	$(BIN)/python -m benchmarks.sweep
	$(BIN)/python -m benchmarks.routing
	$(BIN)/python -m benchmarks.agents
	$(BIN)/python -m benchmarks.soak

# Pins whatever setup.cfg has gained. Delete a line of constraints.txt first to upgrade that package.
constraints:
	echo uv | $(UV) pip compile setup.cfg --all-extras --override overrides.txt --universal --python-version 3.11 \
		--no-header --no-annotate --output-file constraints.txt - > /dev/null

clean:
	find tradenet -name '*.so' -delete
	rm -rf .venv build *.egg-info .mypy_cache .ruff_cache .pytest_cache .hypothesis .import_linter_cache
