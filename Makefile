PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --prefer-binary

.PHONY: demo docs test test-lowest test-newest lint benchmarks

demo: $(VENV)/.base
	$(BIN)/syndemic run demo -o results/demo --overwrite

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs
	@echo "Open build/docs/index.html"

# Many tests start Python afresh, and would each compile every library again without its bytecode.
test: $(VENV)/.test
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n auto --dist loadfile

# Every analysis once, with each dependency at the lowest version that we declare, or at its newest.
test-lowest test-newest: test-%: | $(BIN)/python
	$(INSTALL) uv
	$(BIN)/uv venv --quiet --clear --python $(PYTHON) --no-python-downloads $(VENV)/$*
	$(BIN)/uv pip install --quiet --python $(VENV)/$* -e ".[bayes,cluster]" \
		--resolution $(if $(filter lowest,$*),lowest-direct,highest)
	$(VENV)/$*/bin/syndemic info
	$(VENV)/$*/bin/python tests/analyses.py

# mypy follows the folders' import names only through a strict install, which is a tree of links
# to today's files. It goes into a folder of its own, so the working install still sees new files.
lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(VENV)/strict
	$(INSTALL) --no-deps --target $(VENV)/strict --config-settings editable_mode=strict -e .
	MYPYPATH=$$(cat $(VENV)/strict/__editable__.syndemic-*.pth) $(BIN)/mypy -p syndemic

benchmarks: $(VENV)/.benchmark
	for script in $$(grep -l __main__ benchmarks/*.py); do $(BIN)/python $$script || exit 1; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(INSTALL) -e .
	touch $@

$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) -e ".[$*]"
	touch $@
