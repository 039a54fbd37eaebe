import numpy as np
import pytest

import diffsplit
from diffsplit import control, reference

PERIODS = 20


@pytest.fixture
def make():
    """A small problem on the paper's factory. Keeping its shapes avoids compiling again."""

    def problem(demand=None, initial_wip=2.8, factory=None, **options):
        line = diffsplit.Factory(
            diffsplit.LinearSpeed(1, 10), diffsplit.YieldLoss(rate=0.03), initial_wip
        )
        demand = np.where(np.arange(PERIODS) < 8, 0.8, 1.1) if demand is None else demand
        options = {"smoothing": 0.1, "end": "free"} | options
        return control.Problem(factory or line, demand, 0.5, **options)

    return problem


@pytest.fixture
def exactly():
    """The objective and the run of a schedule, by the grid-free solution and the plain sums."""

    def score(problem, releases):
        run = reference.simulate(problem.factory, releases, problem.period, tolerance=1e-6)
        miss = run.output - problem.demand
        inventory, goal = problem.initial_inventory + np.cumsum(miss), problem.goal
        if isinstance(goal, control.Cost):
            total = np.sum(
                goal.holding_cost * np.maximum(inventory, 0)
                + goal.backlog_cost * np.maximum(-inventory, 0)
                + goal.wip_cost * run.wip
                + goal.release_cost * releases
            )
        else:
            total = np.sum((miss if isinstance(goal, control.Tracking) else inventory) ** 2)
        return total + problem.smoothing * np.sum(np.diff(releases) ** 2), run

    return score
