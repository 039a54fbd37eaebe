"""A sparse convex quadratic programme, built up from matrices and solved by PIQP."""

from typing import Any, NamedTuple

import numpy as np
import piqp

from diffsplit.parameters import HostArray

from ...model.rows import Rows, gram, picking, stacked

_LARGE = 5000  # variables


class Solution(NamedTuple):
    """The variables, and each row's multiplier: what the minimum gains as its bound is raised."""

    x: HostArray
    equalities: HostArray
    inequalities: HostArray


class Programme:
    """Minimise a sum of linear and squared terms, under equations and bounds."""

    def __init__(self) -> None:
        self.count = 0
        self._ranges: list[tuple[HostArray, HostArray]] = []
        self._charged: list[Rows] = []
        self._squared: list[Rows] = []
        self._equations = [(picking(np.arange(0)), np.zeros(0))]
        self._bounded: list[tuple[Rows, HostArray, HostArray]] = []

    def variables(self, sizes: Any, lower: Any = -np.inf, upper: Any = np.inf) -> Rows:
        """A new variable for each of `sizes`, which the solver counts it in."""
        sizes = np.ravel(sizes)
        self._ranges.append((np.ravel(lower) / sizes, np.ravel(upper) / sizes))
        self.count += len(sizes)
        return picking(np.arange(self.count - len(sizes), self.count), sizes)

    def charge(self, rows: Rows, prices: Any) -> None:
        self._charged.append(prices * rows)

    def square(self, rows: Rows, stiffness: Any) -> None:
        """Add Σ stiffness · row² / 2."""
        self._squared.append(np.sqrt(stiffness) * rows)

    def equate(self, rows: Rows, values: Any = 0.0) -> slice:
        """Hold `rows` at `values`. The slice finds their multipliers."""
        first = sum(len(given) for given, _ in self._equations)
        self._equations.append((rows, np.ravel(values) + np.zeros(len(rows))))
        return slice(first, first + len(rows))

    def bound(self, rows: Rows, lower: Any, upper: Any) -> slice:
        """Hold `rows` between bounds. The slice finds their multipliers."""
        first, zeros = sum(len(given) for given, *_ in self._bounded), np.zeros(len(rows))
        self._bounded.append((rows, np.ravel(lower) + zeros, np.ravel(upper) + zeros))
        return slice(first, first + len(rows))

    def solve(self, accuracy: float) -> Solution | None:
        """The minimum, to a duality gap of `accuracy`; None if the solver finds none."""
        equations, values = zip(*self._equations, strict=True)
        rows, lower, upper = zip(*self._bounded, strict=True)
        data = (
            gram(self._squared, self.count),
            sum(np.bincount(x.columns.flat, x.weights.flat, self.count) for x in self._charged),
            stacked(equations, self.count),
            np.concatenate(values),
            stacked(rows, self.count),
            np.concatenate(lower),
            np.concatenate(upper),
            *map(np.concatenate, zip(*self._ranges, strict=True)),
        )
        # The price of a hard limit stalls the solver unless it scales the cost, and that can make
        # it diverge unless it refines each solve, which is slow on a large programme.
        for scaled, refined in ((True, self.count < _LARGE), (False, True), (True, True)):
            solver = piqp.SparseSolver()
            settings = solver.settings
            settings.eps_abs = settings.eps_rel = 1e-6 * max(self.count / 500, 1)
            settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = accuracy, 1e-9
            settings.max_iter = 60
            settings.preconditioner_scale_cost = scaled
            settings.iterative_refinement_always_enabled = refined
            solver.setup(*data)
            status, result = solver.solve(), solver.result
            residual = max(result.info.primal_res, result.info.dual_res)
            nearly = residual < 1e-3 and result.info.duality_gap < 100 * accuracy
            if (status == piqp.PIQP_SOLVED or nearly) and np.isfinite(result.x).all():
                return Solution(np.array(result.x), np.array(result.y), result.z_u - result.z_l)
        return None
