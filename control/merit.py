"""The smooth function that the optimiser sees.

It is the objective, with kinks rounded off, plus augmented-Lagrangian terms for the WIP limit
and `max_change`. Releases are in units of a typical quantity and the objective in units of the
cost of missing one, so the search is the same whatever the size of the factory.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from diffsplit import Status
from diffsplit.parameters import HostArray, Periods, Scalar

from .objectives import Ledger
from .problem import Problem
from .response import Response, linear_response

_RIDGE = 3e-3  # share of the direct curvature kept where the linear model sees no response


class Constraints(NamedTuple):
    """One value for each WIP limit (per time step) and each rise and fall between periods."""

    wip: Any
    change: Any


class Terms(NamedTuple):
    """The numbers that define the merit function. They are traced, so none recompiles it."""

    quantity: Any
    unit: Any
    width: Any
    ceiling: Any
    max_change: Any
    penalty: Any
    multipliers: Constraints


class Point(NamedTuple):
    """The merit function at scaled releases `x`. A failed or jammed run has an infinite value."""

    x: HostArray
    value: float
    gradient: HostArray
    objective: float
    ledger: Any


def excess(terms: Terms, releases: Any, step_wip: Any) -> Constraints:
    """By how many typical quantities each limit is passed; negative where it has slack."""
    change = (releases[1:] - releases[:-1]) * np.array([[1.0], [-1.0]])
    return Constraints(
        None if terms.ceiling is None else (step_wip - terms.ceiling) / terms.quantity,
        (change - terms.max_change) / terms.quantity,
    )


def merit(x: Periods, problem: Problem, terms: Terms) -> tuple[Scalar, tuple[Scalar, Ledger]]:
    releases = x * terms.quantity
    objective, ledger = problem.score(releases, terms.width)

    def augmented(passed: Array, multiplier: Array) -> Array:
        pressure = jnp.maximum(multiplier + terms.penalty * passed, 0)
        return (pressure**2 - multiplier**2) / (2 * terms.penalty)

    wip, change = excess(terms, releases, ledger.step_wip)
    value = objective / terms.unit + augmented(change, terms.multipliers.change).sum()
    if wip is not None:
        value += augmented(wip, terms.multipliers.wip).mean(axis=1).sum()
    return value, (objective, ledger)


_merit_and_gradient = eqx.filter_jit(jax.value_and_grad(merit, has_aux=True))


class Merit:
    """Evaluates the merit function of one problem, and models its curvature."""

    def __init__(self, problem: Problem, terms: Terms) -> None:
        self.problem = problem
        self.model = problem.without_limits()
        self.terms = terms
        self.evaluations = 0
        self._response: tuple[HostArray, Response] | None = None

    def __call__(self, x: HostArray) -> Point:
        self.evaluations += 1
        terms = jax.tree.map(np.asarray, self.terms)
        (value, (objective, ledger)), gradient = jax.device_get(
            _merit_and_gradient(x, self.model, terms)
        )
        usable = ledger.status == Status.OK and np.isfinite(value + gradient.sum())
        return Point(x, float(value) if usable else np.inf, gradient, float(objective), ledger)

    def pressures(self, point: Point) -> Constraints:
        """The force of each limit at `point`: the next estimate of its multiplier."""
        passed = excess(self.terms, point.ledger.releases, point.ledger.step_wip)
        pressures: Constraints = jax.tree.map(
            lambda by, multiplier: np.maximum(multiplier + self.terms.penalty * by, 0),
            passed,
            self.terms.multipliers,
        )
        return pressures

    def response(self, point: Point) -> Response:
        """The linear model near `point`, rebuilt once the releases have moved."""
        if self._response is None or np.abs(point.x - self._response[0]).max() > 0.05:
            self._response = point.x, linear_response(self.problem, point.ledger)
        return self._response[1]

    def metric(self, point: Point) -> HostArray:
        """A positive definite model of the Hessian (Gauss-Newton on the linear model)."""
        terms, n = self.terms, len(point.x)
        response, pressures = self.response(point), self.pressures(point)
        scale = terms.quantity**2 / terms.unit
        curvature = self.problem.goal.curvature(point.ledger, terms.width)
        if curvature is None:
            metric = np.eye(n)
        else:
            by_output, by_inventory = (scale * np.broadcast_to(c, n) for c in curvature)
            metric = np.diag(_RIDGE * (by_output + by_inventory) + 1e-8)
            for rows, weights in ((response.output, by_output), (response.inventory, by_inventory)):
                if weights.any():
                    metric += rows.T @ (weights[:, None] * rows)

        stiffness = 2 * scale * float(self.problem.smoothing)
        if self.problem.previous_release is not None:
            metric[0, 0] += stiffness
        links = stiffness + terms.penalty * (pressures.change > 0).sum(axis=0)
        earlier, later = np.arange(n - 1), np.arange(1, n)
        for i, j, sign in ((earlier, earlier, 1), (later, later, 1), (earlier, later, -1)):
            metric[i, j] += sign * links
        metric[later, earlier] -= links

        if pressures.wip is not None and pressures.wip.any():
            # Within a period, the WIP's response lies between its opening and closing ones.
            active = (pressures.wip > 0) * (terms.penalty / pressures.wip.shape[1])
            late = np.linspace(0, 1, active.shape[1] + 1)[1:]
            rows = active.any(axis=1)
            closing, opening = response.wip[rows], np.vstack([np.zeros(n), response.wip[:-1]])[rows]
            for a, b, share in (
                (closing, closing, late**2),
                (opening, opening, (1 - late) ** 2),
                (closing, opening, late * (1 - late)),
                (opening, closing, late * (1 - late)),
            ):
                metric += a.T @ ((active[rows] @ share)[:, None] * b)
            metric[np.diag_indices(n)] += _RIDGE * active.sum(axis=1) * response.wip.diagonal() ** 2
        return metric
