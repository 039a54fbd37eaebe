"""The effect of a finite change, found by making it."""

import dataclasses
import math
import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from diffsplit import Factory, Plant, YieldLoss
from diffsplit.parameters import HostArray, as_parameter, non_negative, require
from diffsplit.tuning.host import with_field

from ..model.layout import layout, yields
from ..model.limits import Limits
from ..model.parameters import Model, Parameter, ParameterMap, map_losses, named_parameters, usual
from ..model.problem import Problem, host_score
from ..planning.planner import optimize
from ..planning.results import Evaluation, Plan, Verdict, evaluation
from ..runtime import host_call
from .totals import Totals, totals_of, within

LIMITS = ("min", "max", "max_change", "max_wip", "frozen")

Steps = tuple[tuple[str, float], ...]

POINT = 0.01
TOLERANCE = 1e-4  # far below a plan's own, as what is sought is a small difference of two plans

_LEAST_SHARE = 0.2  # of a parameter's scale: 1% of less would be lost in a plan's own error


class Replanned(NamedTuple):
    """How the plan that is made after a change differs from the plan before it.

    Attributes:
        objective: In the objective that it reports.
        releases: In each release.
        unrounded: In the objective before the two are rounded to lots, which adds a little to
            each by chance. Without lots it equals `objective`.
        status: The new plan's.
    """

    objective: float
    releases: HostArray
    unrounded: float
    status: Verdict


class Effect(NamedTuple):
    """What a change does. The WIP at the start is the same before and after it.

    Attributes:
        kept: The change in each total if the schedule is kept as it is.
        replanned: The change if it is planned again; None unless that was done.
    """

    kept: Totals
    replanned: Replanned | None


class Limit(NamedTuple):
    """One of a problem's limits, keyed as in `Plan.binding`.

    Attributes:
        row: The index of its product; or of its line, where it is a plant's limit `on_load`.
    """

    key: str
    name: str
    row: int
    on_load: bool

    def values(self, problem: Problem) -> HostArray:
        if self.on_load or (self.name == "max_wip" and not problem.is_plant):
            return np.asarray(np.atleast_2d(problem.load_limits)[self.row].max())
        value = getattr(problem.each_limits[self.row], self.name)
        return np.asarray(math.inf if value is None else value)

    def loosened_by(self, step: float) -> bool:
        return self.name != "frozen" and (step < 0 if self.name == "min" else step > 0)

    def raised(self, problem: Problem, step: float) -> Problem:
        values = self.values(problem) + step
        if self.on_load:
            most = np.nan if problem.max_load is None else problem.max_load
            lines = np.arange(len(layout(problem.factory).lines))
            return problem.replace(max_load=np.where(lines == self.row, values, most))
        each: list[Limits] = list(problem.each_limits)
        each[self.row] = dataclasses.replace(each[self.row], **{self.name: values})  # type: ignore[arg-type]
        return problem.replace(limits=tuple(each) if problem.is_plant else each[0])


def limits_of(problem: Problem) -> dict[str, Limit]:
    """Every limit that the problem could have."""
    if not problem.is_plant:
        return {name: Limit(name, name, 0, False) for name in LIMITS}
    plant = problem.factory
    found = [
        Limit(f"products.{product}.{name}", name, p, False)
        for p, product in enumerate(plant.product_names)
        for name in LIMITS
    ]
    found += [
        Limit(f"lines.{x}.max_wip", "max_wip", i, True) for i, x in enumerate(plant.line_names)
    ]
    return {limit.key: limit for limit in found}


def steps_about(parameter: Parameter) -> tuple[float, float]:
    """A rise and a fall of 1%, or of a point of yield, as far as the parameter's range allows."""
    step = POINT * max(abs(parameter.value), _LEAST_SHARE * parameter.scale, parameter.is_yield)
    return min(step, parameter.high - parameter.value), max(-step, parameter.low - parameter.value)


def limit_step(plan: Plan, limit: Limit) -> float:
    """About 1% of a limit or of a period's flow, in whole lots; negative if a fall loosens it.

    It is 0 for a default WIP limit that follows a changing capacity, which no one number sets.
    """
    values, problem = limit.values(plan.problem), plan.problem
    size = float(values[np.isfinite(values)].max(initial=0))
    if limit.name == "max_wip":
        of_load = limit.on_load or not problem.is_plant
        varies = of_load and np.ptp(np.atleast_2d(problem.load_limits)[limit.row]) > 0
        return 0.0 if varies else float(f"{POINT * size:.2g}")
    step = float(f"{POINT * max(size, problem.typical_quantities[limit.row]):.2g}")
    if (lot := problem.each_limits[limit.row].lot_size) is not None:
        step = float(lot) * math.ceil(step / lot)
    return -step if limit.name == "min" and values.min() >= step else step


def _loss_keys(model: Factory | Plant) -> list[str]:
    if isinstance(model, Factory):
        return ["yield_loss"]
    return [f"products.{name}.yield_loss" for name in model.product_names]


def _loss_scaled(model: Model, product: int, factor: float) -> Model:
    """`model` with one product's rates, and what each of its yields lacks, times `factor`."""

    def scaled(loss: YieldLoss, members: tuple[int, ...]) -> YieldLoss:
        factors = np.where(np.array(members or product) == product, factor, 1.0)
        for name in ("rate", "line_yield", "steps", "stage_yields"):
            if (values := getattr(loss, name)) is not None:
                by = factors.reshape(factors.shape + (1,) * (values.ndim - factors.ndim))
                new = values * by if name == "rate" else 1 - (1 - values) * by
                if name in ("rate", "steps") and values.ndim > factors.ndim:
                    new = np.stack([values[..., 0], new[..., 1]], axis=-1)
                require(new, non_negative, f"That takes {name} below 0. Make a smaller change")
                loss = with_field(loss, name, as_parameter(new))
        return loss

    return map_losses(model, scaled)


class Unrounded(NamedTuple):
    """A plan before it is rounded to lots: its objective over the horizon, and with its tail."""

    objective: float
    minimised: float
    releases: HostArray


def unrounded(plan: Plan) -> Unrounded:
    (minimised, whole), periods = plan.optimum.score, plan.problem.periods
    ledger = within(whole, periods)
    worked = plan.optimum.problem.overtime_worked
    problem = plan.problem.with_overtime(None if worked is None else worked[..., :periods])
    return Unrounded(float(problem.value_of(ledger)), minimised, np.asarray(ledger.releases))


class Changes:
    """Changes to one result's parameters and limits, each of them made on its grid.

    Threads may share it. If each asks for a rise before the matching fall, their pace changes no
    result.
    """

    def __init__(self, result: Evaluation) -> None:
        self.result, self.model = result, usual(result.problem)
        self.limits, self._plans = limits_of(result.problem), dict[Steps, Plan]()
        self._locks: dict[Steps, threading.Lock] = {}
        self.losses = _loss_keys(self.model)
        self.parameters = {parameter.key: parameter for parameter in named_parameters(self.model)}

    def parameter(self, key: str) -> Parameter:
        return self.parameters.get(key) or named_parameters(self.model, [key])[0]

    def problem(self, steps: Mapping[str, float], *, in_lots: bool = True) -> Problem:
        """The result's problem with each of `steps` added."""
        problem = self.result.problem if in_lots else _without_lots(self.result.problem)
        parameters = [
            self.parameter(key) for key in steps if key not in (*self.limits, *self.losses)
        ]
        values = np.array([parameter.value + steps[parameter.key] for parameter in parameters])
        for parameter, value in zip(parameters, values, strict=True):
            slack = 1e-12 * parameter.scale
            if not parameter.low - slack <= value <= parameter.high + slack:
                raise ValueError(
                    f"{parameter.key} is {parameter.value:g}, and must stay from "
                    f"{parameter.low:g} to {parameter.high:g}. Make a smaller change."
                )
        if parameters:
            moved = ParameterMap(self.model, parameters).problem(problem, values)
            problem = problem.replace(factory=moved.factory, beyond=moved.beyond)
        for key in steps.keys() & self.losses:
            if not steps[key] >= -1:
                raise ValueError(f"{key} can fall by 1 at most, which ends it (got {steps[key]}).")
            change = self.losses.index(key), 1 + steps[key]
            beyond = problem.beyond and _loss_scaled(problem.beyond, *change)
            problem = problem.replace(factory=_loss_scaled(problem.factory, *change), beyond=beyond)
        for key in steps.keys() & self.limits.keys():
            problem = self.limits[key].raised(problem, steps[key])
        return problem

    def kept(self, steps: Mapping[str, float]) -> Totals:
        """The change in each total under the same schedule."""
        problem = self.problem(steps)
        after = totals_of(evaluation(problem, *host_score(problem, self.result.releases)))
        return Totals(*(new - old for new, old in zip(after, totals_of(self.result), strict=True)))

    def planned(self, problem: Problem, opposite: Plan | None = None) -> Plan:
        """The plan for a problem much like the result's.

        The search starts from releases that make up for any change of yield; or, given the plan
        after the `opposite` change, from releases that have moved as far the other way.
        """
        start = self._plans.get((), self.result)
        if isinstance(start, Plan):
            releases = start.optimum.releases
            if opposite is None:
                before, after = (_mean_yields(each) for each in (start.problem, problem))
                releases = releases * before / after
            else:
                releases = np.maximum(2 * releases - opposite.optimum.releases, 0)
            optimum = dataclasses.replace(start.optimum, releases=releases)
            start = dataclasses.replace(start, optimum=optimum)
        return optimize(problem, start=start, tolerance=TOLERANCE, verify=False)

    def _continuous(self, steps: Mapping[str, float]) -> Plan:
        """With no steps it is the result's own plan, searched for as closely as its changes are."""
        for key in (), tuple(steps.items()):
            with self._locks.setdefault(key, threading.Lock()):
                if key not in self._plans:
                    opposite = self._plans.get(tuple((name, -step) for name, step in key))
                    problem = self.problem(dict(key), in_lots=False)
                    self._plans[key] = self.planned(problem, opposite)
        return self._plans[key]

    def unrounded(self, steps: Mapping[str, float]) -> Unrounded:
        return unrounded(self._continuous(steps))

    def replanned(self, steps: Mapping[str, float], *, in_lots: bool = True) -> Replanned:
        before, after = self.unrounded({}), self.unrounded(steps)
        gain, plan = after.objective - before.objective, self._continuous(steps)
        if not (in_lots and has_lots(self.result.problem)):
            return Replanned(gain, after.releases - before.releases, gain, plan.status)
        plan = optimize(self.problem(steps), start=plan, verify=False)
        moves = plan.releases - self.result.releases
        return Replanned(plan.objective - self.result.objective, moves, gain, plan.status)


def _mean_yields(problem: Problem) -> HostArray:
    """Each product's, in a shape that divides a schedule."""
    through = yields(problem.factory, problem.periods).through.mean(axis=1)
    return np.asarray(np.maximum(through, 1e-9).reshape(*problem.shape[:-1], 1))


def has_lots(problem: Problem) -> bool:
    return any(limits.lot_size is not None for limits in problem.each_limits)


def _without_lots(problem: Problem) -> Problem:
    """The problem with no lots, but with its bounds where whole lots put them."""

    def continuous(limits: Limits) -> Limits:
        if (lot := limits.lot_size) is None:
            return limits
        bounds = {"min": limits.min, "max": limits.max, "max_change": limits.max_change}
        whole: dict[str, Any] = {
            name: lot * (np.ceil(x / lot - 1e-9) if name == "min" else np.floor(x / lot + 1e-9))
            for name, x in bounds.items()
            if x is not None
        }
        return dataclasses.replace(limits, lot_size=None, **whole)

    each = tuple(map(continuous, problem.each_limits))
    return problem.replace(limits=each if problem.is_plant else each[0])


@host_call()
def what_if(subject: Evaluation, changes: Mapping[str, float], *, replan: bool = True) -> Effect:
    """Make some changes together, and return their exact effect, however large they are.

    Args:
        subject: A `Plan` or an `Evaluation`.
        changes: What to add to each parameter, by its scenario key, or to each limit, keyed as in
            `Plan.binding`: `{"yield_loss.line_yield": 0.01, "max": 10}`. The key `yield_loss`, or
            `products.NAME.yield_loss`, adds a share of the whole loss: −1 ends it.
        replan: Plan again too, starting from `subject`, if that is a plan.
    """
    made, again = Changes(subject), replan and isinstance(subject, Plan)
    if isinstance(subject, Plan) and again:
        require_nominal(subject)
    return Effect(made.kept(changes), made.replanned(changes) if again else None)


def require_nominal(plan: Plan) -> None:
    if type(plan.optimum.problem) is not type(plan.problem):
        raise ValueError("A robust plan is not made for one value: pass its `nominal` plan.")
