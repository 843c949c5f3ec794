PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
LOWEST = build/lowest
# Long tests whose use of other packages the rest repeats.
NOT_WITH_LOWEST = --ignore tests/cluster --ignore tests/jobs/test_steady.py \
	--ignore tests/jobs/test_stokes.py --ignore tests/server/test_faults.py \
	--ignore tests/shim/test_branch.py --ignore tests/shim/test_eig.py \
	-k "not test_the_demo and not twenty_kills and not from_any_start"
QUICK = tests/acceleration tests/jobs tests/maps tests/state tests/storage/test_checkpoint.py \
	-k 'not resumed_at_any_step'

.PHONY: demo quick test test-cluster test-lowest tools lint

demo: $(VENV)/.installed
	$(BIN)/nekboost demo

quick: $(VENV)/.installed
	$(BIN)/python -m pytest -q $(QUICK)

test: tools
	$(BIN)/python -m pytest --ignore tests/cluster

test-cluster: tools
	@sh .ci/cluster-tools
	$(BIN)/python -m pytest tests/cluster $(PYTEST_FLAGS)

test-lowest: tools $(LOWEST)/.installed
	$(LOWEST)/bin/python -m pytest -q --disable-warnings $(NOT_WITH_LOWEST)

tools: $(VENV)/.installed
	@sh .ci/fortran-tools $(BIN)/python
	@sh .ci/mumps-tools $(BIN)/python
	@$(BIN)/python -m pip install --quiet -e '.[viewer]' || echo 'The tests with VTK will be skipped.'

lint: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet -e '.[lint]'
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --upgrade pip
	$(BIN)/python -m pip install --quiet -e '.[test]'
	touch $@

$(LOWEST)/.installed: pyproject.toml
	bash .ci/lowest-versions $(LOWEST)
	touch $@
