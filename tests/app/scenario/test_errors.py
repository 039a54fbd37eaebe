"""Scenarios with errors of output and demand."""

import numpy as np
import pytest
from scipy import stats

from diffsplit.control.app import load_problem

ERROR = {"spread": 0.1, "wip": 2.8, "settling": 1e-3}
COSTS = {"kind": "cost", "backlog_cost": 9}


def test_a_plan_holds_stock_against_both_errors_and_so_does_the_next(run, scenario, tmp_path):
    demand = {"quantities": [0.8] * 12, "error": 0.05}
    path = scenario(factory={"output_error": ERROR}, demand=demand, objective=COSTS)
    done = run("plan", path, "--out", tmp_path / "out")
    assert done.code == 0 and "on average over the errors" in " ".join(done.out.split())
    found = run("replan", tmp_path / "out", "--released", 0.8, "--json").json
    spread = np.sqrt(0.1**2 + 0.04**2 * np.arange(1, 12))
    assert found["inventory_spread"] == pytest.approx(spread)
    assert found["inventory"][5:9] == pytest.approx(stats.norm.ppf(0.9) * spread[5:9], rel=0.1)
    assert min(found["inventory"]) > 0 and 0.98 < found["fill_rate"] < 0.998


def test_each_product_has_its_own_errors(run, scenario):
    products = {
        "a": {"demand": [1, 1], "output_error": ERROR},
        "b": {"demand": [1, 1], "demand_error": 0.2},
    }
    plant = {"demand": {"quantities": None, "error": 0.1}, "products": products}
    problem = load_problem(scenario(factory={"initial_wip": None}, **plant))
    assert problem.output_error.spread.tolist() == [0.1, 0]
    assert problem.demand_error.tolist() == [0.1, 0.2]
    shared = scenario(factory={"initial_wip": None, "output_error": ERROR}, **plant)
    assert "`factory.output_error` does not say which" in run("plan", shared).err
