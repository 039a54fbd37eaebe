# docs/install.md has the same steps for a machine without make.
# Needs only make and Python 3.11 or later. Choose another Python with: make PYTHON=python3.13 test
PYTHON ?= python3
BIN := .venv/bin
OLDEST := build/minimum

.PHONY: demo test api minimum

demo: .venv/installed
	test -f demo/scenario.toml || $(BIN)/diffsplit init demo
	$(BIN)/diffsplit plan demo/scenario.toml --out demo/results
	@echo "Open demo/results/report.html in a browser."

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m pytest -n 2 --dist worksteal

api: .venv/installed
	$(BIN)/python docs/build_api.py

# The main job, on the oldest release of each dependency that pyproject.toml allows.
minimum: | $(BIN)/pip
	$(BIN)/python -m venv --clear --without-pip $(OLDEST)
	$(BIN)/python .ci/minimum.py > $(OLDEST)/requirements.txt
	$(BIN)/python -m pip --python $(OLDEST)/bin/python install -r $(OLDEST)/requirements.txt --editable .
	cd $(OLDEST) && export DIFFSPLIT_CACHE=cache && bin/diffsplit init job \
		&& bin/diffsplit plan job/scenario.toml --out job/first \
		&& bin/diffsplit inspect job/first/schedule.xlsx --sheet Schedule --column release \
		&& bin/diffsplit replan job/first --released 400 --wip 700 --inventory 40 --periods 25 --out job/next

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
