PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet -c constraints.txt

# For `lowest` and `newest`: where their environments go, their Pythons, and pytest's arguments.
VENVS ?= .venv-versions
OLDEST_PYTHON ?= python3.11
NEWEST_PYTHON ?= python3.13
TESTS ?= -n auto
UV := $(VENVS)/uv/bin/uv

.PHONY: demo test quick bounds lint docs rl lowest newest

demo: $(VENV)/.core
	$(BIN)/peerfield compare cocaine --out results/demo --overwrite

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n auto

# Some tests of every package: those marked `quick`.
quick: $(VENV)/.dev
	$(BIN)/python -m pytest -m quick

# Kernels with their indices checked. One that is called by address cannot raise, so its
# IndexError reaches pytest as a warning.
bounds: $(VENV)/.dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m pytest -m bounds \
		-W error::pytest.PytestUnraisableExceptionWarning

# The lowest versions that pyproject.toml allows. The test tools have no lower bounds, so they are
# added afterwards, around what is installed.
lowest: $(UV)
	$(UV) venv --quiet --clear --python $(OLDEST_PYTHON) $(VENVS)/$@
	$(UV) pip compile --quiet --python $(VENVS)/$@ --resolution lowest-direct \
		--extra cluster --extra spss pyproject.toml > $(VENVS)/$@/lowest.txt
	$(UV) pip install --quiet --python $(VENVS)/$@ -c $(VENVS)/$@/lowest.txt -e ".[dev]"
	$(VENVS)/$@/bin/python -m pytest $(TESTS)

newest: $(UV)
	$(UV) venv --quiet --clear --python $(NEWEST_PYTHON) $(VENVS)/$@
	$(UV) pip install --quiet --python $(VENVS)/$@ -e ".[dev]"
	$(VENVS)/$@/bin/python -m pytest $(TESTS)

# pip cannot choose the lowest versions.
$(UV):
	$(PYTHON) -m venv $(VENVS)/uv
	$(VENVS)/uv/bin/python -m pip install --quiet uv

rl: $(VENV)/.dev
	$(INSTALL) -e ".[rl]"

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	$(BIN)/python docs/reference.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Peerfield into $(VENV). This takes a minute or two."
	$(INSTALL) -e .
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Peerfield and its test tools into $(VENV). This takes a few minutes."
	$(INSTALL) -e ".[dev]"
	@touch $@ $(VENV)/.core
