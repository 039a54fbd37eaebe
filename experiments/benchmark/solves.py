"""Whole plans, beside CasADi with IPOPT and beside SciPy's L-BFGS-B."""

import contextlib
import functools
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.optimize

from diffsplit import control

from .. import cases
from .gradients import our_gradient
from .timing import FASTER, Row, best_times, seconds

SAME_OBJECTIVE = 1e-4  # a peer may stop this share above our objective


def _symbolic_step(problem: control.Problem) -> Any:
    """The default second-order step, on the problem's grid."""
    import casadi

    cells, steps = problem.grid.shape
    dt = cases.PERIOD / steps
    ratio, decay = dt * cells, cases.RATE * dt / 2
    kept, ripple = 1 / (1 + decay + decay**2 / 2), problem.grid.limiter.tolerance
    state, influx = casadi.SX.sym("u", cells), casadi.SX.sym("influx")

    def speed(wip: Any) -> Any:
        return cases.V0 * casadi.fmax(1 - wip / cases.MAX_LOAD, 0)

    u = kept * state
    wip = casadi.sum1(u) / cells
    v = speed(wip + dt / 2 * (influx - speed(wip) * u[-1]))
    a, b = u - casadi.vertcat(u[0], u[:-1]), casadi.vertcat(u[1:], u[-1]) - u
    floor = (0.01 / cells**2 + 10 * ripple / cells) ** 2 * casadi.sumsqr(u) / cells
    q = casadi.fmax(4 * a * b + (ripple * u) ** 2, 0) / ((a + b) ** 2 + (ripple * u) ** 2 + floor)
    flux = v * (u + (1 - ratio * v) * (a + b) / 4 * q**2 * (3 - 2 * q))
    after = kept * (u - ratio * (flux - casadi.vertcat(influx, flux[:-1])))
    return casadi.Function("step", [state, influx], [after, dt * flux[-1]])


def casadi_solver(
    problem: control.Problem, tolerance: float, generated: bool
) -> Callable[[], np.ndarray]:
    """Single shooting with IPOPT. The WIP limit does not bind here, and is left out."""
    import casadi

    cells, steps = problem.grid.shape
    releases = casadi.MX.sym("releases", problem.periods)
    influx = casadi.reshape(casadi.repmat(releases.T / cases.PERIOD, steps, 1), 1, -1)
    run = _symbolic_step(problem).mapaccum(steps * problem.periods)
    finished = run(np.full(cells, cases.INITIAL_WIP), influx)[1]
    miss = casadi.sum1(casadi.reshape(finished, steps, -1)).T - problem.demand
    if isinstance(problem.goal, control.Backlog):
        miss = casadi.cumsum(miss)
    objective = casadi.sumsqr(miss) + cases.SMOOTHING * casadi.sumsqr(casadi.diff(releases))
    ipopt = {"hessian_approximation": "limited-memory", "limited_memory_max_history": 20}
    options = {"ipopt": ipopt | {"tol": tolerance, "print_level": 0, "sb": "yes"}}
    options |= {"print_time": False}
    if generated:
        options |= {"jit": True, "compiler": "shell", "jit_cleanup": False}
        options |= {"jit_options": {"flags": ["-O2", "-march=native"], "cleanup": False}}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        solver = casadi.nlpsol("plan", "ipopt", {"x": releases, "f": objective}, options)
    start = control.baselines(problem)["mrp"].releases

    def solve() -> np.ndarray:
        return solver(x0=start, lbx=0, ubx=cases.MAX_RELEASE)["x"].full().ravel()

    return solve


def beside_casadi() -> Iterator[Row]:
    for case in (cases.season, cases.step):
        problem = case()
        plan = control.optimize(problem)
        assert plan.status == "ok"
        # IPOPT gets the loosest tolerance that reaches our objective, as scored by our model.
        for tolerance in 0.1 ** np.arange(2, 9):
            solve = casadi_solver(problem, tolerance, generated=False)
            if problem.objective(solve()) <= plan.objective * (1 + SAME_OBJECTIVE):
                break
        else:
            raise AssertionError("IPOPT did not reach the same objective.")
        ours, theirs = best_times(functools.partial(control.optimize, problem), solve)
        work = f"warm solve of `{case.__name__}`, verification included"
        row = functools.partial(Row, work, ours=seconds(ours), wording=FASTER)
        yield row("CasADi, IPOPT", theirs=seconds(theirs), ratio=theirs / ours, at_least=20)

        began = time.perf_counter()
        solve = casadi_solver(problem, tolerance, generated=True)
        set_up = time.perf_counter() - began
        (theirs,) = best_times(solve)
        both = f"{seconds(theirs)}, after {seconds(set_up)} of set-up"
        yield row("CasADi, IPOPT, generated C", theirs=both, ratio=theirs / ours)


def beside_scipy() -> Iterator[Row]:
    for case in (cases.season, cases.step):
        problem = case()
        plan = control.optimize(problem)
        theirs = scipy.optimize.minimize(
            our_gradient(problem),
            control.baselines(problem)["mrp"].releases,
            jac=True,
            method="L-BFGS-B",
            bounds=[(0, cases.MAX_RELEASE)] * problem.periods,
        )
        np.testing.assert_allclose(plan.objective, theirs.fun, rtol=SAME_OBJECTIVE)
        work, ratio = f"gradients to solve `{case.__name__}`", plan.gradients / theirs.nfev
        counts = str(plan.gradients), str(theirs.nfev)
        yield Row(work, "SciPy L-BFGS-B", *counts, ratio, "{:.2f}× as many", at_most=1.5)
