"""Every derivative of a run, from one compiled reverse pass.

Compiling a reverse pass takes longer than all the runs of a usual analysis. So there is one, by
every number in the model, and weights that are given as data choose what it differentiates.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from diffsplit import Factory, Plant, SolveError, Status, YieldLoss
from diffsplit.parameters import HostArray, on_host
from diffsplit.tuning.dispatch import Compiled
from diffsplit.tuning.host import with_field

from ..model.constraints import AbstractConstraint, constraints_of
from ..model.objectives import Quantities
from ..model.parameters import (
    Parameter,
    ParameterMap,
    completed,
    leaves,
    map_losses,
    usual,
    usual_losses,
)
from ..model.problem import Problem, compiled_score, host_score
from ..model.wip_limit import even_limit
from ..optimizer.search import Optimum, blank_ledger, takes_sparse_steps
from ..planning.results import Evaluation, Plan, evaluation
from ..planning.verification import reporting
from .totals import Totals, inventory_slopes, mean_cycle_time, totals_of, within

QUICK_WORK = 1e7  # cell updates that take about as long to differentiate as to compile

_STAGES, _PLANT_STAGES = 50, 10
_NUDGE = 1e-6  # of a parameter's scale


def work_of(problem: Problem) -> int:
    """The cell updates in one run."""
    return math.prod(problem.grid.shape) * problem.demand.size


def checking_problem(problem: Problem) -> Problem:
    """`problem` on the first of two grids for derivatives: as fine as is quick, at second order."""
    factor = next((k for k in (4, 2) if work_of(problem) * (2 * k) ** 2 <= QUICK_WORK), 1)
    return problem.replace(grid=dataclasses.replace(problem.grid.refined(factor), order=2))


def _stages(problem: Problem, verify: bool) -> int:
    cells = problem.grid.shape[0]
    return min(cells, _PLANT_STAGES if problem.is_plant else _STAGES if verify else cells)


def _probed(problem: Problem, stages: int) -> Problem:
    """`problem` with its usual losses, and a yield of its own for every stage and period."""

    def probe(loss: YieldLoss, members: tuple[int, ...]) -> YieldLoss:
        rows = (len(members),) * bool(members)
        given = np.ones((*rows, 1)) if loss.stage_yields is None else np.asarray(loss.stage_yields)
        given = given.reshape(*rows, -1, given.shape[-1])
        if stages % given.shape[-1]:
            raise ValueError(
                f"A map of {stages} stages cannot hold stage_yields for {given.shape[-1]}. Give "
                "them as `steps`, or for a number of stages that divides it."
            )
        split = np.repeat(given ** (given.shape[-1] / stages), stages // given.shape[-1], axis=-1)
        return with_field(loss, "stage_yields", split + np.zeros((problem.periods, 1)))

    model = completed(problem.factory, usual_losses(problem.factory))
    return with_field(problem.without_limits(), "factory", map_losses(model, probe))


class Slopes(NamedTuple):
    """Derivatives by the arrays of a model that has a yield for each stage, and by the releases."""

    model: Factory | Plant
    gradient: Any
    by_release: HostArray

    def by_period(self, parameters: list[Parameter]) -> list[HostArray]:
        """The terms of each parameter's derivative: for a list, one for each period."""
        arrays, gradient = leaves(self.model), leaves(self.gradient)
        return [parameter.slopes(arrays, gradient) for parameter in parameters]

    def by_parameter(self, parameters: list[Parameter]) -> HostArray:
        return np.array([terms.sum() for terms in self.by_period(parameters)])

    def by_stage(self) -> HostArray:
        """By the logarithm of what each stage passes on: (products ×) periods × stages."""
        if isinstance(self.model, Factory):
            return np.asarray(self.gradient.loss.stage_yields * self.model.loss.stage_yields)
        pairs = zip(self.gradient.stacks, self.model.stacks, strict=True)
        rows = np.concatenate([by.loss.stage_yields * at.loss.stage_yields for by, at in pairs])
        return np.asarray(rows[np.argsort(np.concatenate([s.members for s in self.model.stacks]))])


class _Weights(NamedTuple):
    """What is differentiated.

    Attributes:
        totals: Weights on the three `Totals`, and on the objective with its tail.
        inventory: The slopes that stand in for a `Cost` of inventory; None for other goals.
        constraints: A price on the excess of each limit.
    """

    totals: Float[Array, " 4"]
    inventory: Quantities | None
    constraints: tuple[Any, ...]


@Compiled
def _pull_back(
    whole: Problem,
    horizon: Problem,
    releases: Quantities,
    constraints: tuple[AbstractConstraint, ...],
    weights: _Weights,
) -> Any:
    """`whole` is `horizon` with its tail, if that is wanted."""

    def weighted(inputs: Any) -> Any:
        running = with_field(whole, "factory", inputs[0])
        ledger = held = running.ledger(inputs[1])
        total: Any = 0.0
        for constraint, prices in zip(constraints, weights.constraints, strict=True):
            total += (prices * constraint.excess(ledger)).sum()
        if weights.inventory is not None:  # no grid can then move a period across a kink
            held = ledger._replace(inventory=jax.lax.stop_gradient(ledger.inventory))
            total += (weights.inventory * ledger.inventory).sum()
        first = within(held, horizon.periods)
        shown = with_field(horizon, "factory", inputs[0].over(slice(horizon.periods)))
        sums = first.output.sum(), mean_cycle_time(shown, first), shown.value_of(first)
        return total + weights.totals @ jnp.stack([*sums, running.value_of(held)]), ledger.status

    return eqx.filter_grad(weighted, has_aux=True)((whole.factory, releases))  # type: ignore[no-untyped-call, unused-ignore]


def _sparse_optimum(result: Evaluation) -> Optimum | None:
    plan = getattr(result, "nominal", result)  # a robust plan shares its nominal plan's program
    return plan.optimum if isinstance(plan, Plan) and plan.optimum.solved else None


def _padded(values: HostArray, periods: int) -> HostArray:
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, periods - values.shape[-1])])


class Adjoint:
    """The derivatives of one result. Each reverse pass is made once.

    Args:
        verify: Work on finer grids than the result's own.

    Attributes:
        problem: The result's problem on the grid of the reverse passes.
        prices: The slopes of a `Cost` at the result's inventories, and `kinks` how many are on one.
    """

    def __init__(self, result: Evaluation, verify: bool) -> None:
        self.result, self.verify, self.stages = result, verify, _stages(result.problem, verify)
        self.prices, self.kinks = inventory_slopes(result)
        self.problem = checking_problem(result.problem) if verify else result.problem
        self._coarse = _probed(self.problem, self.stages)
        self._runs: dict[tuple[int, str, float], Evaluation] = {}
        self._optimum, self._passes = _sparse_optimum(result), dict[str, Slopes]()
        if verify:
            self.refine()

    @property
    def is_quick(self) -> bool:
        """Whether a grid twice as fine is cheap."""
        return work_of(self.problem) <= QUICK_WORK

    def refine(self) -> None:
        """Go on to a grid twice as fine."""
        self.problem, self._passes = self.problem.replace(grid=self.problem.grid.refined(2)), {}

    def _pass(self, whole: Problem, releases: HostArray, weights: _Weights) -> Slopes:
        whole = _probed(with_field(whole, "grid", self.problem.grid), self.stages)
        solved = self._optimum and self._optimum.solved
        constraints = solved.setting.constraints if solved else ()
        prices = weights.constraints or tuple(np.zeros(c.shape(whole)) for c in constraints)
        terms = releases, constraints, weights._replace(constraints=prices)
        (gradient, by_release), status = on_host(_pull_back(whole, _bare(self.problem), *terms))
        if status > Status.JAMMED:
            raise SolveError(Status(int(status)))
        return Slopes(usual(whole), gradient, by_release[..., : self.problem.periods])

    def priced(self, total: str, prices: HostArray | None, releases: HostArray) -> Slopes:
        """The derivatives of a field of `Totals`, with these slopes of the cost of inventory."""
        whole = self.problem
        if self._optimum is not None:
            whole = whole.extended()
            tail = self._optimum.releases[..., self.problem.periods :]
            releases = np.concatenate([releases, tail], axis=-1)
        if prices is not None:
            prices = _padded(prices * (total == "objective"), whole.periods)
        weights: Any = np.eye(4)[Totals._fields.index(total)], prices, ()
        return self._pass(whole, releases, _Weights(*weights))

    def slopes(self, total: str) -> Slopes:
        """The derivatives of a field of `Totals`."""
        if total not in self._passes:
            self._passes[total] = self.priced(total, self.prices, self.result.releases)
        return self._passes[total]

    def envelope(self) -> Slopes:
        """The derivatives of the least objective of a plan made by sparse steps, tail and all.

        By the envelope theorem they are those of the Lagrangian, with the schedule held.
        """
        if "minimised" in self._passes:
            return self._passes["minimised"]
        optimum = self._optimum
        assert optimum is not None and optimum.solved is not None
        prices = optimum.solved.point.multipliers
        inventory = None if self.prices is None else prices.inventory
        weights: Any = np.eye(4)[3], inventory, prices.constraints
        slopes = self._pass(optimum.problem, optimum.releases, _Weights(*weights))
        return self._passes.setdefault("minimised", slopes)

    def with_gains(self, gains: HostArray) -> Evaluation:
        """The schedule on the first grid, with each stage's yield times its gain."""

        def raised(loss: Any, _: tuple[int, ...]) -> Any:
            return with_field(loss, "stage_yields", loss.stage_yields * gains)

        problem = with_field(self._coarse, "factory", map_losses(self._coarse.factory, raised))
        return evaluation(problem, *host_score(problem, self.result.releases))

    def run(
        self, parameter: Parameter | None = None, step: float = 0, finer: bool = False
    ) -> Evaluation:
        """The schedule with a parameter raised: on the first grid, or one `finer` than the last."""
        problem = self._coarse
        if finer:
            problem = with_field(problem, "grid", self.problem.grid.refined(2))
        key = problem.grid.shape[0], parameter.key if parameter and step else "", step
        if key not in self._runs:
            if parameter and step:
                moved = ParameterMap(usual(problem), [parameter])
                problem = moved.problem(problem, moved.nominal + step)
            self._runs[key] = evaluation(problem, *host_score(problem, self.result.releases))
        return self._runs[key]

    def differences(
        self, parameters: list[Parameter], prices: HostArray | None, finer: bool = False
    ) -> HostArray:
        """Derivatives of the `Totals` (rows) by differences of runs, on a grid as in `run`."""

        def totals(run: Evaluation) -> HostArray:
            sums = totals_of(run)
            if prices is not None:
                held = dataclasses.replace(run, inventory=self.result.inventory)
                value = run.problem.value_of(held._ledger) + (prices * run.inventory).sum()
                sums = sums._replace(objective=float(value))
            return np.array(sums)

        columns = []
        for parameter in parameters:
            step = _NUDGE * parameter.scale
            if parameter.places_a_step:  # a grid sees a step move only from one cell to the next
                step = 1 / self._coarse.grid.shape[0]
            up = min(step, parameter.high - parameter.value)
            down = max(-step, parameter.low - parameter.value)
            if up == step and not parameter.places_a_step:  # so small a nudge needs one side only
                down = 0
            ends = [totals(self.run(parameter, by, finer)) for by in (up, down)]
            with np.errstate(invalid="ignore"):  # in a jam the cycle time is infinite
                columns.append((ends[0] - ends[1]) / (up - down))
        return np.transpose(columns)


def _bare(problem: Problem) -> Problem:
    return with_field(problem.without_limits(), "factory", None)


def prepare(problem: Problem) -> None:
    """Compile what an `Adjoint` will need for a plan of `problem`, before there is one."""
    if not takes_sparse_steps(problem, None):
        return
    judged = reporting(problem)[1]
    first, stages = checking_problem(judged), _stages(judged, True)
    horizon = first.replace(grid=first.grid.refined(2))
    whole = horizon.extended()
    zeros: Any = np.zeros(whole.shape)
    constraints = constraints_of(whole, even_limit(whole), blank_ledger(whole))
    weights: Any = np.zeros(4), zeros if problem.has_kinks else None
    prices = tuple(np.zeros(constraint.shape(whole)) for constraint in constraints)
    terms = zeros, constraints, _Weights(*weights, prices)  # type: ignore[call-arg]
    _pull_back.prepare(_probed(whole, stages), _bare(horizon), *terms)
    compiled_score.prepare(_probed(first, stages), np.zeros(problem.shape))
