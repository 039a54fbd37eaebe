import copy
import json
from typing import NamedTuple

import pytest
import tomli_w

from diffsplit.control.app.cli import main

# The paper's factory over 12 periods. Tests that keep these shapes share their compiled code.
BASE = {
    "time": {"period": 0.5},
    "factory": {"speed": {"law": "linear", "v0": 1.0, "max_load": 10.0}, "initial_wip": 2.8},
    "yield_loss": {"rate": 0.03},
    "demand": {"quantities": [0.8] * 6 + [1.1] * 6},
    "objective": {"end": "free"},
    "grid": {"cells": 24},
}


class Run(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self.out, parse_constant=refuse)


@pytest.fixture
def run(capsys):
    """Call the command line in this process."""

    def call(*words):
        return Run(main([str(word) for word in words]), *capsys.readouterr())

    return call


@pytest.fixture
def scenario(tmp_path):
    """Write BASE with changes: `release={"max": 1}` sets a key, and None removes one or a table."""

    def write(name="scenario.toml", **changes):
        tables = copy.deepcopy(BASE)
        for key, change in changes.items():
            if isinstance(change, dict):
                merged = tables.get(key, {}) | change
                change = {k: value for k, value in merged.items() if value is not None}
            tables[key] = change
        path = tmp_path / name
        path.write_text(tomli_w.dumps({k: v for k, v in tables.items() if v is not None}), "utf-8")
        return path

    return write
