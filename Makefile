# Needs only make and Python 3.11 or later. Choose another Python with: make PYTHON=python3.13 test
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test

demo: .venv/installed
	test -f demo/scenario.toml || $(BIN)/diffsplit init demo
	$(BIN)/diffsplit plan demo/scenario.toml --out demo/results
	@echo "Open demo/results/report.html in a browser."

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m pytest -n 2 --dist loadfile

# Some systems ship Python without ensurepip; their own pip can still fill the environment.
.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"diffsplit needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv --without-pip .venv

$(BIN)/pip: | .venv/pyvenv.cfg
	$(BIN)/python -m ensurepip --default-pip || $(PYTHON) -m pip --python $(BIN)/python install pip

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --editable ".[dev]"
	touch $@ .venv/installed
