PYTHON ?= python3
BIN := .venv/bin

# These take little time, and between them they use every direct dependency but Dask.
QUICK := tests/read tests/clean tests/declare tests/simulation tests/classical tests/forecast \
	tests/solve/test_matrices.py tests/nowcast/test_triangle.py tests/solve/test_algebra.py \
	tests/streams/test_streams.py::test_it_is_stored_and_plotted \
	tests/nowcast/test_nowcast.py::test_it_is_stored_plotted_and_backtested \
	tests/joint/test_joint.py::test_the_command \
	tests/solve/test_solvers.py tests/solve/test_signals.py \
	tests/project/test_stored.py tests/solve/test_any_term.py tests/result/test_storage.py \
	tests/result/test_plots.py tests/noise/test_noise.py::test_posterior_works_with_arviz \
	tests/report tests/cli/test_commands.py \
	tests/app/test_choices.py tests/app/test_options.py tests/app/test_results.py

.PHONY: demo test test-slow test-lowest lint docs notebooks

demo: .venv/.installed  ## Fit the built-in simulated example
	$(BIN)/epiconvex fit --example --out out

test: .venv/.installed-dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not slow"

test-slow: .venv/.installed-dev  ## The manual, the notebooks, the browser, installs and Ctrl-C
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal -m slow

test-lowest: .venv-lowest/.installed  ## The quick tests, with each dependency at its lower bound
	.venv-lowest/bin/python -m pytest -q -n 2 --dist worksteal --disable-warnings $(QUICK)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.installed-dev  ## Build the manual into site/
	$(BIN)/mkdocs build --strict

notebooks: .venv/.installed-dev  ## Run the notebooks and store their output
	PATH="$(abspath $(BIN)):$$PATH" jupyter-execute --inplace notebooks/*.ipynb

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@ .venv/.installed

# Every "name>=version" becomes a pin, so bounds that cannot be installed together fail here.
.venv-lowest/.installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	grep -Eo '"[A-Za-z0-9_.-]+>=[0-9.]+' pyproject.toml | tr -d '"' | sed 's/>=/==/' >.venv-lowest/pins.txt
	.venv-lowest/bin/python -m pip install --quiet --no-compile \
		--constraint .venv-lowest/pins.txt --editable ".[app,test]"
	touch $@
