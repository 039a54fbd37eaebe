"""Find the best continuous schedule, by whichever step suits the problem."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from diffsplit.parameters import HostArray, Scalar

from ..model.constraints import constraints_of, product_wip_limits
from ..model.feasibility import within_limits
from ..model.layout import bill, layout
from ..model.limits import Envelope
from ..model.objectives import Cost, Ledger
from ..model.problem import Problem, fixed_cost, raise_if_failed
from ..model.wip_limit import WipLimit, even_limit, surely_reachable, wip_limit
from . import multipliers
from .merit import Merit, first_terms, has_dense_model
from .sparse.lagrangian import lagrangian, slopes
from .sparse.sequential import FIRST_REACH, Search, Solved, Trust
from .sparse.setting import Setting
from .sparse.step import FIRST_DAMPING

Report = Callable[[int, float], None]
Bounds = tuple[Envelope, ...]

_WINDOW = 5  # steps over which the sparse search measures its progress
_USUAL_TOLERANCE, _ROUGH_TOLERANCE = 5e-4, 1e-3
_MANY = 2000  # releases
_SHARED_MISS = 0.3
_WIDTH = 0.02  # of the rounding of kinks that the sparse step cannot take, in typical quantities


@dataclasses.dataclass(frozen=True)
class Optimum:
    """The continuous optimum of a problem with a free end, before any rounding to lots.

    Attributes:
        problem: The problem that was solved, with its tail, its grid and the overtime chosen.
        releases: The optimal releases.
        envelopes: Each product's bounds, with draining periods fixed.
        wip_limit: The WIP limit that held, or None.
        converged: Whether the search and the limits met their tolerances.
        projected_gradient: Its final relative size.
        gradients: How many gradients were evaluated.
        score: The objective and the ledger of `releases`.
        terms: After the method of multipliers: its scales, rounding width and multipliers.
        solved: After sparse steps: their last point and its multipliers.
    """

    problem: Problem
    releases: HostArray
    envelopes: Bounds
    wip_limit: WipLimit | None
    converged: bool
    projected_gradient: float
    gradients: int
    score: tuple[float, Ledger]
    terms: Any = None
    solved: Solved | None = None

    @property
    def envelope(self) -> Envelope:
        (only,) = self.envelopes
        return only

    def lagrangian(self, problem: Problem, releases: Any) -> Scalar:
        """A JAX function whose derivative by the numbers of `problem` is the best objective's.

        The limits are held at their values, the default WIP limit too.
        """
        if self.solved is None:
            raise ValueError("Only a plan made by sparse steps has this.")
        setting, point, _, defect, *_ = self.solved
        terms = point.multipliers, setting.constraints, defect, setting.width
        return lagrangian(problem, releases, *terms)[0]

    @property
    def limit_prices(self) -> dict[str, HostArray]:
        """The change in the best objective for each unit on each limit, by period.

        `max_wip` is by line for a plant. Empty unless the plan was made by sparse steps.
        """
        if self.solved is None or (step := self.solved.step) is None:
            return {}
        problem, setting = self.problem, self.solved.setting
        frozen = np.array([np.arange(problem.periods) < len(x.frozen) for x in problem.each_limits])
        lines = problem.factory.uptimes(problem.periods).reshape(-1, problem.periods)
        free = ~frozen & (lines[layout(problem.factory).line_of] > 0)
        # A bound that `max_change` has tightened belongs to that limit.
        least, most = (
            np.array([getattr(x, end) + np.zeros(problem.periods) for x in problem.each_limits])
            for end in ("min", "max")
        )
        lot = (
            np.array([[x.lot_size or 0.0] for x in problem.each_limits])
            + 1e-9 * setting.sizes[:, None]
        )
        at_max = free & (step.on_bounds > 0) & (step.releases > most - lot)
        at_min = free & (step.on_bounds < 0) & (step.releases < least + lot)
        ramped = np.array([[x.max_change is not None] for x in problem.each_limits])
        prices = {
            "min": -step.on_bounds * at_min,
            "max": -step.on_bounds * at_max,
            "frozen": -step.on_bounds * frozen,
            "max_change": -step.on_changes
            - np.abs(step.on_bounds) * (ramped & free & ~at_max & ~at_min),
        }
        prices = {name: values.reshape(problem.shape) for name, values in prices.items()}
        for constraint, price in zip(
            setting.constraints, step.multipliers.constraints, strict=True
        ):
            prices[constraint.name] = constraint.by_unit(problem, price)
        return prices


def takes_sparse_steps(problem: Problem, optimizer: Any) -> bool:
    """On one line, all objectives but costs keep the dense quasi-Newton method."""
    is_cost = isinstance(problem.goal.of_one_run, Cost)
    return optimizer is None and (is_cost or not has_dense_model(problem))


def search(
    problem: Problem,
    guess: HostArray,
    optimizer: Any,
    tolerance: float,
    max_gradients: int,
    report: Report,
    earlier: Optimum | None = None,
    judge: Problem | None = None,
) -> Optimum:
    """Minimise `problem`, whose end is free.

    Args:
        earlier: The optimum of a problem much like it, whose multipliers it starts from.
        judge: The horizon on a finer grid, whose values sparse steps should end on.
    """
    bounds, limit = problem.envelopes(), even_limit(problem)
    sparse = takes_sparse_steps(problem, optimizer)
    lower = np.reshape([one.lower for one in bounds], problem.shape)
    lowest = None
    if np.isfinite(product_wip_limits(problem)).any() or (
        limit is not None and not surely_reachable(problem, lower)
    ):
        lowest = _lowest_run(problem, bounds, limit, lower, sparse)
        raise_if_failed(lowest)
        limit = limit and wip_limit(problem, lowest)
        if limit is not None and limit.draining > len(problem.each_limits[0].frozen):
            drained = dataclasses.replace(problem.limits, frozen=lower[: limit.draining])
            bounds = problem.replace(limits=drained).envelopes()
    guess = within_limits(bounds, guess, in_lots=False)
    if not sparse:
        terms = first_terms(problem, bounds, limit, lowest)
        found = multipliers.minimise(
            problem,
            bounds,
            terms,
            guess,
            optimizer,
            tolerance,
            max_gradients,
            report,
            earlier.terms if earlier else None,
        )
        return Optimum(
            found.problem,
            found.releases,
            bounds,
            limit,
            found.converged,
            found.projected_gradient,
            found.gradients,
            found.score,
            found.terms,
        )

    # Among thousands of releases there are always some that can still gain a little.
    tolerance *= min(max(problem.demand.size / _MANY, 1), 5)
    run = Search(_setting(problem, bounds, limit, lowest), tolerance, max_gradients, report)
    solved = _by_sparse_steps(run, np.atleast_2d(guess), earlier.solved if earlier else None, judge)
    point = solved.point
    releases = within_limits(bounds, point.releases, in_lots=False).reshape(problem.shape)
    value = point.value - solved.setting.unevenness(point.releases)
    return Optimum(
        problem.with_overtime(point.overtime),
        releases,
        bounds,
        limit,
        solved.converged,
        solved.projected_gradient,
        run.gradients,
        (value, point.ledger),
        solved=solved,
    )


def prepare_search(problem: Problem) -> None:
    """Compile the gradient that sparse steps on `problem` take."""
    run = _idle_search(problem, problem.envelopes(), even_limit(problem))
    slopes.prepare(*run.arguments(np.zeros(problem.shape), problem.overtime_room, run.unpriced()))


def _idle_search(problem: Problem, bounds: Bounds, limit: WipLimit | None) -> Search:
    return Search(_setting(problem, bounds, limit, blank_ledger(problem)), 0, 0, lambda *_: None)


def blank_ledger(problem: Problem) -> Ledger:
    """It stands for a run where only the shapes of the limits matter."""
    zeros: Any = np.zeros(problem.shape)
    return Ledger(*[zeros] * len(Ledger._fields))


def _lowest_run(
    problem: Problem, bounds: Bounds, limit: WipLimit | None, lower: HostArray, sparse: bool
) -> Ledger:
    """The ledger of the least releases, from code that the search compiles in any case."""
    if sparse:
        run = _idle_search(problem, bounds, limit)
        ledger: Ledger = run.evaluate(
            np.atleast_2d(lower), problem.overtime_room, run.unpriced()
        ).ledger
        steps = problem.grid.shape[1]
        at = np.ceil(np.arange(1, steps + 1) * ledger.step_wip.shape[-1] / steps).astype(int) - 1
        return ledger._replace(step_wip=ledger.step_wip[..., at])
    function = Merit(problem, first_terms(problem, bounds, limit, blank_ledger(problem)))
    return function(function.controls(lower, problem.overtime_room)).ledger  # type: ignore[no-any-return]


def _setting(problem: Problem, bounds: Bounds, limit: WipLimit | None, lowest: Any) -> Setting:
    sizes = problem.typical_quantities
    units: Any = (
        problem.goal.cost_of_missing(sizes) if problem.is_plant else problem.cost_of_missing(1)
    )
    units = np.zeros(len(sizes)) + (0 if units is None else units)
    units = np.maximum(units, 1e-6 * units.max()) if units.any() else units + 1
    if (inputs := bill(problem.factory)) is not None:
        # To miss a component is to miss some of what is made from it.
        units = np.linalg.solve(np.eye(len(sizes)) - _SHARED_MISS * (inputs.T > 0), units)
    width = _WIDTH * (sizes[:, None] if problem.is_plant else np.array(sizes[0]))
    return Setting(
        problem,
        bounds,
        constraints_of(problem, limit, lowest),
        sizes,
        units,
        width,
        fixed_cost(problem),
    )


def _by_sparse_steps(
    run: Search, guess: HostArray, earlier: Solved | None, judge: Problem | None
) -> Solved:
    problem, prices = run.setting.problem, run.unpriced()
    room = problem.overtime_room
    overtime = None if room is None else np.minimum(problem.overtime_worked, room)
    trust = Trust(np.full(guess.shape, FIRST_DAMPING), FIRST_REACH)
    if earlier is not None and _shapes(earlier.point.multipliers) == _shapes(prices):
        prices, trust = earlier.point.multipliers, earlier.trust.renewed()
        run.defect = earlier.defect if judge is not None else run.defect
    point = run.first_point(guess, overtime, prices)
    if point.value == math.inf and point.ledger.status == 0:
        raise ValueError("The objective or its gradient is not finite. Check your goal function.")
    if (
        problem.cost_of_missing(1) is None
        and (pull := np.abs(point.by_release * run.setting.sizes[:, None]).max()) > 0
    ):
        run.setting = dataclasses.replace(run.setting, units=pull + 0 * run.setting.units)
    if judge is None:
        return run.descend(point, trust, run.tolerance, _WINDOW)
    # The judge will move the optimum by more than a closer search for this one would gain.
    rough = run.tolerance < _USUAL_TOLERANCE
    solved = run.descend(point, trust, _ROUGH_TOLERANCE if rough else run.tolerance, _WINDOW)
    return run.corrected(solved, judge, rough)


def _shapes(prices: Any) -> list[tuple[int, ...]]:
    return [part.shape for part in (prices.inventory, *prices.constraints)]
