PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet -c constraints.txt

.PHONY: demo test quick bounds lint docs rl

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
