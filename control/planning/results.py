"""What planning returns. Everything here is NumPy and plain Python."""

import dataclasses
import enum
from typing import Any

import numpy as np

from diffsplit import Status
from diffsplit.parameters import HostArray

from ..model.expected_cost import shortage_moments
from ..model.forecast_error import Outlook
from ..model.layout import layout, top_throughput, yields
from ..model.objectives import Cost, Ledger
from ..model.problem import Problem
from ..optimizer.search import Optimum
from .verification import Verification

NOTABLE_BACKLOG = 0.01  # share of a typical period's demand


class Verdict(enum.StrEnum):
    """Whether a result can be trusted, and if not, why."""

    OK = "ok"
    JAMMED = "jammed"
    INFEASIBLE = "infeasible"
    NOT_CONVERGED = "not_converged"
    FAILED_VERIFICATION = "failed_verification"


@dataclasses.dataclass(frozen=True)
class Shortfall:
    """Consecutive periods that end in backlog. Periods count from 1."""

    first: int
    last: int
    worst: int
    backlog: float


@dataclasses.dataclass(frozen=True)
class Flows:
    """What a schedule does, period by period. WIP and inventory are closing values.

    Attributes:
        inventory: Stock; negative is backlog.
        typical_quantity: The size of a period's flow.
        outlook: The mean and spread of the inventory, where the problem has errors.
    """

    releases: HostArray
    output: HostArray
    loss: HostArray
    wip: HostArray
    demand: HostArray
    inventory: HostArray
    cycle_time: HostArray
    typical_quantity: float
    outlook: Outlook | None = None

    @property
    def fill_rate(self) -> float:
        return _fill_rate(self.inventory, self.demand, self.outlook)

    @property
    def shortfalls(self) -> tuple[Shortfall, ...]:
        return _shortfalls(self.inventory, self.typical_quantity)


def unmet_demand(inventory: HostArray, demand: HostArray, outlook: Outlook | None) -> HostArray:
    """What of each period's demand is not met in it, oldest orders first; with errors, the mean."""
    if outlook is None:
        return np.asarray(np.clip(-inventory, 0, demand))
    owed, older = (shortage_moments(outlook.mean + by, outlook.spread)[0] for by in (0, demand))
    return np.asarray(owed - older)


def _fill_rate(inventory: HostArray, demand: HostArray, outlook: Outlook | None) -> float:
    unmet = unmet_demand(inventory, demand, outlook).sum()
    return float(1 - unmet / demand.sum()) if demand.any() else 1.0


def _shortfalls(inventory: HostArray, typical_quantity: float) -> tuple[Shortfall, ...]:
    short = inventory < -NOTABLE_BACKLOG * typical_quantity
    edges = np.flatnonzero(np.diff(short, prepend=False, append=False)).reshape(-1, 2)
    worst = [int(first + inventory[first:end].argmin()) for first, end in edges]
    return tuple(
        Shortfall(int(first) + 1, int(end), k + 1, float(-inventory[k]))
        for (first, end), k in zip(edges, worst, strict=True)
    )


@dataclasses.dataclass(frozen=True)
class Evaluation:
    """A schedule and what the model says it does, period by period.

    For a plant each array has a row for each product, or for each line where that is said.

    Attributes:
        problem: The problem on the grid that gave these numbers, with any overtime worked.
        wip: Closing WIP.
        peak_wip: The highest WIP within each period; for a plant, at either end of it.
        inventory: Closing stock; negative is backlog.
        objective: The exact sum over the horizon.
        status: Whether to trust it. `warnings` gives the cause and the remedy.
        verification: The check on a finer grid, if one was made.
        peak_load: Each line's highest load within each period.
    """

    problem: Problem
    releases: HostArray
    output: HostArray
    loss: HostArray
    wip: HostArray
    peak_wip: HostArray
    demand: HostArray
    inventory: HostArray
    objective: float
    status: Verdict
    warnings: tuple[str, ...]
    verification: Verification | None
    peak_load: HostArray = dataclasses.field(kw_only=True, repr=False)

    @property
    def _ledger(self) -> Any:
        parts = self.releases, self.output, self.loss, self.wip, self.demand, self.inventory
        return Ledger(*parts, self.peak_load[..., None], np.array(0))  # type: ignore[arg-type]

    def _by_line(self, weights: Any, values: HostArray) -> HostArray:
        summed = layout(self.problem.factory).by_line(weights) @ np.atleast_2d(values)
        return np.asarray(summed).reshape(self.peak_load.shape)

    @property
    def load(self) -> HostArray:
        """Each line's closing load, Σ work · pace · WIP."""
        lines = layout(self.problem.factory)
        return self._by_line(lines.work * lines.pace, self.wip)

    @property
    def capacity(self) -> HostArray:
        """The most work that each line can pass in each period; NaN if its law has no most."""
        factory, periods = self.problem.factory, self.problem.periods
        most = np.reshape([top_throughput(x.speed) for x in layout(factory).lines], (-1, 1))
        running = factory.uptimes(periods) * factory.capacity_factors(periods) * self.problem.period
        return np.asarray(most * running).reshape(self.peak_load.shape)

    @property
    def work_done(self) -> HostArray:
        """The work that each line finishes, with its scrap as far as the period has room."""
        factory = self.problem.factory
        work, through = layout(factory).work, yields(factory, self.problem.periods).through
        good, gross = self._by_line(work, self.output), self._by_line(work, self.output / through)
        return np.asarray(np.maximum(good, np.fmin(gross, self.capacity)))

    @property
    def cycle_time(self) -> HostArray:
        """The time to cross the line at each period's closing load and uptime; infinite in a jam.

        A closed period is given the usual uptime.
        """
        factory, periods = self.problem.factory, self.problem.periods
        lines, uptime = layout(factory), np.atleast_2d(factory.uptimes(periods))
        loads = np.atleast_2d(self.load / factory.capacity_factors(periods))
        speeds = np.array([x.speed(load) for x, load in zip(lines.lines, loads, strict=True)])
        speeds = (speeds * np.where(uptime > 0, uptime, 1))[lines.line_of] * lines.pace[:, None]
        with np.errstate(divide="ignore"):
            return np.asarray(1 / speeds).reshape(self.wip.shape)

    @property
    def overtime(self) -> HostArray | None:
        """The extra uptime of each line in each period, if the problem allows any."""
        return None if self.problem.overtime is None else np.array(self.problem.overtime.worked)

    @property
    def costs(self) -> dict[str, float]:
        """The objective by kind. What is not a `Cost` stands whole, under its own name."""
        problem, (goal, ledger) = self.problem, self.problem.on_average(self._ledger)
        charges = {name: float(part) for name, part in problem.charges(self._ledger).items()}
        rest = self.objective - sum(charges.values())
        if not isinstance(goal, Cost):
            return {type(goal).__name__.lower(): rest} | charges
        parts = {name: float(part.sum()) for name, part in goal.parts(ledger).items()}
        if problem.safety_stock is not None:
            parts["safety_stock"] = max(rest - sum(parts.values()), 0.0)
        return parts | charges

    @property
    def closing_value(self) -> float:
        """The rise in the worth of stock, backlog and WIP, at what it costs to release them."""
        return float(self.problem.closing_value(self._ledger))

    @property
    def net_objective(self) -> float:
        """The objective less `closing_value`, by which no schedule gains from stopping early."""
        return self.objective - self.closing_value

    @property
    def outlook(self) -> Outlook | None:
        """The `mean` and `spread` of each closing inventory; None if the problem has no errors."""
        seen: Outlook | None = self.problem.outlook(self._ledger)
        return seen

    @property
    def fill_rate(self) -> float:
        """The share of demand met in its own period, oldest orders first; with errors, the mean."""
        return _fill_rate(self.inventory, self.demand, self.outlook)

    @property
    def shortfalls(self) -> tuple[Shortfall, ...]:
        """Each stretch with a backlog above 1% of a typical period's demand, of all products."""
        owed = np.minimum(np.atleast_2d(self.inventory), 0).sum(axis=0)
        return _shortfalls(owed, float(self.problem.typical_quantities.sum()))

    def product(self, name: str) -> Flows:
        """One product of a plant."""
        names = self.problem.factory.product_names if self.problem.is_plant else ()
        if name not in names:
            raise KeyError(f"There is no product {name!r}. The first are {list(names[:5])}.")
        p, seen = names.index(name), self.outlook
        rows = *self._ledger[:6], self.cycle_time, self.problem.typical_quantities
        fields: Any = (each[p] for each in rows)
        return Flows(*fields, outlook=seen and seen.of(p))  # type: ignore[misc]


@dataclasses.dataclass(frozen=True)
class Prices:
    """A plan's multipliers, in units of the objective.

    Attributes:
        capacity: What a unit more of each line's `capacity` in each period would save.
        inventory: What a unit more of each closing inventory would add, in that period alone.
    """

    capacity: HostArray
    inventory: HostArray


@dataclasses.dataclass(frozen=True)
class Bottleneck:
    """Periods (from 1) in which a line is crowded, and the mean `worth` of a unit of capacity."""

    line: str | None
    periods: tuple[int, ...]
    worth: float


@dataclasses.dataclass(frozen=True)
class Lateness:
    """A product's shortfall, with its worst `backlog`, its `cause` as a key, and `why` in words."""

    product: str | None
    first: int
    last: int
    backlog: float
    cause: str
    why: str


@dataclasses.dataclass(frozen=True)
class Plan(Evaluation):
    """The optimised schedule.

    Attributes:
        converged: Whether the optimiser met its tolerances.
        projected_gradient: Its relative size at the end. Half its square estimates the share of
            the objective that was left to gain.
        gradients: How many gradients were evaluated, on all grids.
        binding: For each limit that binds, the periods (from 1) in which it does. A plant's are
            named as `products.NAME.max` and `lines.NAME.max_wip` are.
        optimum: The optimiser's own state, for sensitivities and replanning. Not a stable API.
        prices: The multipliers of a plan made by sparse steps; otherwise None.
        bottlenecks: Where those say that capacity is short, the most valuable first.
        late: Each shortfall, and what they say of its cause.
    """

    converged: bool
    projected_gradient: float
    gradients: int
    binding: dict[str, tuple[int, ...]]
    optimum: Optimum = dataclasses.field(repr=False)
    prices: Prices | None = dataclasses.field(default=None, kw_only=True, repr=False)
    bottlenecks: tuple[Bottleneck, ...] = dataclasses.field(default=(), kw_only=True)
    late: tuple[Lateness, ...] = dataclasses.field(default=(), kw_only=True)


def evaluation(
    problem: Problem, objective: float, ledger: Ledger, verification: Verification | None = None
) -> Evaluation:
    """Gather a run's numbers, and say what is wrong with them."""
    wip, peak_load = np.array(ledger.wip), np.asarray(ledger.step_wip).max(axis=-1)
    if problem.is_plant:
        peak_wip = np.maximum(wip, np.column_stack([problem.initial_wips, wip[:, :-1]]))
    else:
        peak_wip = peak_load = np.maximum(peak_load, wip)
    status, warnings = Verdict.OK, []
    if ledger.status == Status.JAMMED or (verification and verification.jammed):
        status = Verdict.JAMMED
        warnings.append(Status.JAMMED.message)
    elif verification and not verification.passed:
        status = Verdict.FAILED_VERIFICATION
        warnings.append(
            f"A run on {verification.check_cells} cells disagrees with this one on "
            f"{verification.cells}: by {verification.objective_difference:.1%} in the objective, "
            f"{verification.output_difference:.1%} in output and "
            f"{verification.wip_difference:.1%} in WIP. Use more cells or order 2, more "
            "smoothing, or a lower WIP limit."
        )
    for index, line in enumerate(layout(problem.factory).lines):
        unstable = (line.speed.peak_load() or np.inf) * line.capacity_factors(problem.periods)
        if (above := np.atleast_2d(peak_load)[index] > 1.01 * unstable).any():
            what = f"load on {problem.factory.line_names[index]!r}" if problem.is_plant else "WIP"
            warnings.append(
                f"From period {int(above.argmax()) + 1} the {what} is at times above "
                f"{unstable[above.argmax()]:g}, the load of peak throughput. There more WIP means "
                "less output, and a small error can jam the line."
            )
    return Evaluation(
        problem=problem,
        releases=np.array(ledger.releases),
        output=np.array(ledger.output),
        loss=np.array(ledger.loss),
        wip=wip,
        peak_wip=peak_wip,
        demand=np.array(ledger.demand),
        inventory=np.array(ledger.inventory),
        objective=objective,
        status=status,
        warnings=tuple(warnings),
        verification=verification,
        peak_load=peak_load,
    )
