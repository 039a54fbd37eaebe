"""Plans with linear costs: beside the first release and CasADi, and as they grow."""

import functools
import io
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from diffsplit import control
from diffsplit.control.app import load_problem

from .. import cases
from .timing import FASTER, SHARED, Row, best_times, run_fresh, seconds

YEAR = SHARED / "cases" / "year.toml"
BEST_KNOWN = 66_279  # of `year`, by 527 gradients of the first release, scored on 400 cells
NEAR = 1.01
FIRST_RELEASE = "475cab6"
_PATIENCE = 30  # IPOPT is given this many times as long as we take

_WARM_PLAN = """
import sys, time
sys.path.insert(0, {folder!r})
import diffsplit
diffsplit.configure()
from diffsplit import control
from diffsplit.control.app import load_problem
assert control.__file__.startswith({folder!r})
problem = load_problem({scenario!r})
control.optimize(problem)
began = time.perf_counter()
control.optimize(problem)
print(time.perf_counter() - began)
"""


@functools.cache
def _our_year() -> tuple[control.Plan, float]:
    problem = load_problem(YEAR)
    plan = control.optimize(problem)
    assert plan.status == "ok" and plan.verification.objective <= NEAR * BEST_KNOWN
    return plan, best_times(functools.partial(control.optimize, problem))[0]


def _same_cost() -> float:
    return 1.001 * _our_year()[0].objective


def _row(beside: str, theirs: float, at_least: float, text: str = "") -> Row:
    ours = _our_year()[1]
    work = "warm plan of `year`, verification included"
    return Row(
        work,
        beside,
        seconds(ours),
        text + seconds(theirs),
        theirs / ours,
        FASTER,
        at_least=at_least,
    )


def beside_first_release() -> Iterator[Row]:
    archive = ["git", "archive", FIRST_RELEASE, "diffsplit", "control"]
    packed = subprocess.run(archive, cwd=Path(__file__).parents[2], check=True, capture_output=True)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as files:
            files.extractall(folder, filter="data")
        Path(folder, "control").rename(Path(folder, "diffsplit", "control"))
        theirs = run_fresh(
            sys.executable, "-c", _WARM_PLAN.format(folder=folder, scenario=str(YEAR))
        )
    yield _row("version 0.1.0", float(theirs), 25)


def _symbolic_run(problem: control.Problem, releases: Any) -> tuple[Any, Any]:
    """Output and closing WIP by a flux-limited second-order scheme, on the default grid."""
    import casadi

    (cells, steps), line = problem.grid.shape, problem.factory
    v0, capacity, length = (
        float(line.speed.v0),
        float(line.speed.capacity),
        float(problem.period[0]),
    )
    assert line.speed.sharpness == 2 and line.local_share == 1
    ratio, kept = length / steps * cells, float(line.loss.line_yield) ** (1 / cells)
    u, influx = casadi.SX.sym("u", cells), casadi.SX.sym("influx")
    free = 1 / casadi.sqrt(1 + (v0 / capacity * u) ** 2)
    flux = v0 * u * free
    behind = flux - casadi.vertcat(flux[0], flux[:-1])
    ahead = casadi.vertcat(flux[1:], flux[-1]) - flux
    slope = behind * ahead * (behind + ahead) / (behind**2 + ahead**2 + (1e-3 * capacity) ** 2)
    flux = flux + (1 - ratio * v0 * free**3) * slope / 2
    after = u - ratio * (flux - casadi.vertcat(influx, kept * flux[:-1]))
    finished = length / steps * kept * flux[-1]
    step = casadi.Function("step", [u, influx], [after, finished, casadi.sum1(after) / cells])
    rates = casadi.reshape(casadi.repmat(releases.T / length, steps, 1), 1, -1)
    _, output, wip = step.mapaccum(steps * problem.periods)(
        np.full(cells, problem.initial_wip), rates
    )
    return casadi.sum1(casadi.reshape(output, steps, -1)).T, wip[steps - 1 :: steps].T


def _ipopt(problem: control.Problem, width: float, start: np.ndarray) -> list[tuple[float, float]]:
    """The seconds spent by each iterate, and its cost in our model, until that is as low as ours.

    With a `width` the kinks are rounded over it. Without, each inventory's cost is a variable.
    """
    import casadi

    periods, goal, size = problem.periods, problem.goal, problem.typical_quantity
    x = casadi.MX.sym("x", periods if width else 2 * periods)
    output, wip = _symbolic_run(problem, size * x[:periods])
    inventory = casadi.cumsum(output - problem.demand) / size
    holding, backlog = float(goal.holding_cost), float(goal.backlog_cost)
    total, covered = float(goal.wip_cost) * casadi.sum1(wip) / size, casadi.MX(0, 1)
    if width:
        both = (holding + backlog) * casadi.sqrt(inventory**2 + width**2)
        total += casadi.sum1(both + (holding - backlog) * inventory) / 2
    else:
        total += casadi.sum1(x[periods:])
        covered = casadi.vertcat(
            x[periods:] - holding * inventory, x[periods:] + backlog * inventory
        )

    class Stopwatch(casadi.Callback):
        """Scores each iterate off the clock."""

        def __init__(self) -> None:
            super().__init__()
            self.spent, self.since, self.costs = 0.0, 0.0, []
            self.construct("stopwatch", {})

        def get_n_in(self) -> int:
            return casadi.nlpsol_n_out()

        def get_sparsity_in(self, i: int) -> Any:
            rows = {
                "x": x.numel(),
                "lam_x": x.numel(),
                "f": 1,
                "g": covered.numel(),
                "lam_g": covered.numel(),
            }
            return casadi.Sparsity.dense(rows.get(casadi.nlpsol_out(i), 0))

        def eval(self, values: Any) -> list[int]:
            self.spent += time.perf_counter() - self.since
            releases = size * np.maximum(values[0].full().ravel()[:periods], 0)
            self.costs.append((self.spent, float(judge.objective(releases))))
            self.since = time.perf_counter()
            return [int(self.costs[-1][1] <= _same_cost() or self.spent > longest)]

    judge, longest, watch = _our_year()[0].problem, _PATIENCE * _our_year()[1], Stopwatch()
    ipopt = {"hessian_approximation": "limited-memory", "limited_memory_max_history": 50}
    options = {"ipopt": ipopt | {"print_level": 0, "sb": "yes"}, "print_time": False}
    solver = casadi.nlpsol(
        "plan", "ipopt", {"x": x, "f": total, "g": covered}, options | {"iteration_callback": watch}
    )
    watch.since = time.perf_counter()
    solver(x0=np.resize(start / size, x.numel()), lbx=0, lbg=0, ubg=np.inf)
    return watch.costs


def beside_casadi() -> Iterator[Row]:
    """The quickest of several ways to give IPOPT the kinks, from the levelled baseline."""
    problem = load_problem(YEAR)
    start = control.baselines(problem)["level"].releases
    tries = [point for width in (0.03, 0.01, 0.003, 0) for point in _ipopt(problem, width, start)]
    goals = {"to our cost": _same_cost(), "to within 1% of the best known": NEAR * BEST_KNOWN}
    for goal, cost in goals.items():
        reached = [spent for spent, found in tries if found <= cost]
        theirs = min(reached, default=max(spent for spent, _ in tries))
        yield _row(f"CasADi, IPOPT, {goal}", theirs, 20, "" if reached else "not there after ")


def _growth(work: str, beside: str, problems: list[control.Problem], at_most: float) -> Row:
    def plan(problem: control.Problem) -> None:
        assert control.optimize(problem).status == "ok"

    large, small = best_times(*(functools.partial(plan, one) for one in problems), rounds=1)
    return Row(work, beside, seconds(large), seconds(small), large / small, at_most=at_most)


def longer_horizon() -> Iterator[Row]:
    problems = [cases.weekly(periods) for periods in (520, 52)]
    yield _growth("warm plan with linear costs, 520 periods", "52 periods", problems, 12)


def more_products() -> Iterator[Row]:
    problems = [cases.shared_line(products) for products in (200, 20)]
    yield _growth("warm plan of 200 products over 52 weeks", "20 products", problems, 15)
