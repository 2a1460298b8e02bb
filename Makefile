PYTHON ?= python3
BIN := .venv/bin
KERNELS := $(wildcard $(addprefix mdstream/_kernels/*., c h pyx pxd))

.PHONY: demo test lint install clean

demo: install
	$(BIN)/mdstream demo $(ARGS)

test: install
	$(BIN)/pytest -q -n 2 $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/installed

.venv/installed: pyproject.toml setup.py $(KERNELS)
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@

clean:
	rm -rf .venv build dist *.egg-info mdstream/_kernels/*.so
