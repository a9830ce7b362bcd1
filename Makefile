# Every target sets up what it needs, in a virtual environment of its own.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check
PACKAGE ?= --editable .
COMPILED := setup.py pyproject.toml $(shell find incseed -name '*.pyx' -o -name '*.pxd' -o -name '*.[ch]')

.PHONY: demo test lint dist-check sanitize arm-check clang-check windows-check macos-check wheels bench clean
.PRECIOUS: $(VENV)/extra-%

demo: $(VENV)/built
	$(BIN)/incseed demo

test: $(VENV)/built $(VENV)/extra-test
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/built $(VENV)/extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint $(shell find incseed -name '*.pyx' -o -name '*.pxd')
	for system in linux darwin win32; do \
		$(BIN)/mypy --platform $$system --cache-dir .mypy_cache/$$system || exit; done
	$(BIN)/python .ci/lint_imports.py

# A wheel built from the sdist must do the main job in a new environment, away from this folder.
dist-check:
	PYTHON="$(PYTHON)" bash .ci/dist-check

# In a copy, as the instrumented extensions must not replace the ordinary ones.
sanitize: $(VENV)/built $(VENV)/extra-test
	PYTHON="$(BIN)/python" bash .ci/sanitize $(ARGS)

# The oracle tests, or the tests in ARGS, on other builds. Tools and builds are kept between runs,
# in INCSEED_CHECK_CACHE or else ~/.cache/incseed.
arm-check clang-check:
	PYTHON="$(PYTHON)" bash .ci/$@ $(ARGS)

windows-check: $(VENV)/built
	PYTHON="$(PYTHON)" LINUX_PYTHON="$(BIN)/python" bash .ci/$@ $(ARGS)

macos-check wheels:
	PYTHON="$(PYTHON)" bash .ci/$@ $(ARGS)

bench: $(VENV)/built $(VENV)/extra-bench
	$(BIN)/python -m bench $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/built: $(COMPILED) | $(BIN)/python
	$(PIP) install $(PACKAGE)
	touch $@

# Only the requirements of an extra: asking pip for ".[extra]" would compile everything again.
$(VENV)/extra-%: pyproject.toml | $(VENV)/built
	$(BIN)/python -I .ci/requirements.py $* > $@.txt
	$(PIP) install --no-compile --requirement $@.txt
	touch $@

clean:
	rm -rf $(VENV) .venv-* build dist *.egg-info
	find incseed -name '*.so' -delete
