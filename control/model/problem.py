"""A planning problem: a factory or plant, its demand, an objective and limits."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import diffsplit
from diffsplit import Factory, Plant
from diffsplit.parameters import (
    HostArray,
    Periods,
    Scalar,
    as_parameter,
    known,
    known_tree,
    namespace,
    non_negative,
    on_host,
    positive,
    require,
)
from diffsplit.solver.rollout import require_precision, void_if_failed
from diffsplit.status import announce
from diffsplit.tuning.dispatch import Compiled
from diffsplit.tuning.host import host_method, with_field

from .arguments import (
    absent_or_non_negative,
    are_limits,
    limits_for,
    product_rows,
    require_shape,
    safety_stock_for,
)
from .calendar import Overtime, continued, extended_calendar
from .ending import closing_value, default_tail, tail_demand, unit_values
from .expected_cost import ExpectedCost, expected_cost
from .forecast_error import Outlook, OutputError, outlook, output_error_for
from .layout import bill, layout, yields
from .limits import Envelope, Limits, LimitsConflict, envelope
from .objectives import (
    AbstractObjective,
    Backlog,
    Cost,
    Curvature,
    Ledger,
    Objective,
    Quantities,
    Weights,
    by_product,
)


class Problem(eqx.Module):
    """Choose each period's release so that output meets demand.

    The closing inventory of product p is

        I_p = initial_inventory_p + Σ (output_p − demand_p − Σ_q inputs_q[p] · release_q).

    For a plant, arrays by period have a row for each product, and each number that belongs to a
    product may be given for each of them, in order or by name.

    Args:
        factory: The line or the plant, and what is in it.
        demand: The quantity wanted in each period. By name, a product that is left out has none.
        period: The length of a period, or of each one.
        goal: `Tracking()`, `Backlog()` (the default), `Cost(...)`, or a function of a `Ledger`.
        smoothing: The weight on Σ (r_k − r_{k−1})².
        limits: Limits on releases and WIP.
        initial_inventory: Finished stock at the start; negative is backlog.
        previous_release: The release just before the first period, if smoothing and
            `max_change` should count from it. NaN stands for none.
        end: With "continue" demand goes on past the horizon, so the plan does not drain the
            line. With "free" nothing after the last period counts.
        tail: How many periods "continue" adds. None covers two lead times and more.
        grid: The resolution. It is resolved here, so the problem can be traced whole.
        safety_stock: The closing inventory to aim at: a number, or one for each period.
        overtime: Extra uptime that the plan may buy.
        max_load: The most load on a plant's lines: a number, or one for each. NaN is the load
            of peak throughput where the speed law has one, as None is for all; `inf` lifts it.
        beyond: A factory whose values by period are those after the horizon, repeated as needed.
            Without it uptime keeps its weekly pattern or its median, and the rest stay as they end.
        credits_closing: Take `closing_value` off the objective. `extended` sets it.
        output_error: How far real output strays from the model's, as `calibrate` finds it: an
            `OutputError`, or some by name. A `Cost` is then its mean over the errors, so the plan
            holds the safety stock that pays. An `ExpectedCost` keeps its own spread.
        demand_error: Likewise, the standard deviation of each period's demand, as a share of it.
    """

    factory: Any
    demand: Quantities
    period: Periods
    goal: AbstractObjective
    smoothing: Weights
    limits: Any
    initial_inventory: Weights
    previous_release: Weights | None
    end: Literal["continue", "free"] = eqx.field(static=True)
    tail: int = eqx.field(static=True)
    grid: diffsplit.Grid
    safety_stock: Quantities | None
    overtime: Overtime | None
    max_load: Float[Array, "*lines"] | None
    beyond: Any
    credits_closing: bool = eqx.field(static=True)
    output_error: OutputError | None
    demand_error: Weights | None

    def __init__(
        self,
        factory: Factory | Plant,
        demand: Any,
        period: Any,
        *,
        goal: AbstractObjective | Callable[[Ledger], Scalar] | None = None,
        smoothing: Any = 0.0,
        limits: Limits | Sequence[Limits] | Mapping[str, Limits] | None = None,
        initial_inventory: Any = 0.0,
        previous_release: Any = None,
        end: Literal["continue", "free"] = "continue",
        tail: int | None = None,
        grid: diffsplit.Grid | None = None,
        safety_stock: Any = None,
        overtime: Overtime | None = None,
        max_load: Any = None,
        beyond: Factory | Plant | None = None,
        credits_closing: bool = False,
        output_error: OutputError | Mapping[str, OutputError] | None = None,
        demand_error: Any = None,
    ) -> None:
        demand, period = product_rows(factory, demand, "demand", 0.0), as_parameter(period)
        products = (len(factory.product_names),) if isinstance(factory, Plant) else ()
        periods = demand.shape[-1:]
        if (
            demand.shape != products + periods
            or not (demand.ndim and demand.size)
            or period.shape not in ((), periods)
        ):
            raise ValueError(
                f"Give one demand for each period{' of each product' * bool(products)}, and one "
                f"period length or one for each (got shapes {demand.shape} and {period.shape})."
            )
        if end not in ("continue", "free"):
            raise ValueError(f'end must be "continue" or "free" (got {end!r}).')
        if tail is not None and tail < 0:
            raise ValueError(f"tail must be 0 or more (got {tail}).")
        require(demand, non_negative, "Demand must be 0 or more")
        require(period, positive, "A period's length must be above 0")

        def each(values: Any, name: str, usual: float, holds: Any, rule: str) -> Array:
            array = product_rows(factory, values, name, usual)
            require_shape(array, products, name)
            require(array, holds, f"{name} must be {rule}")
            return array

        goal = Backlog() if goal is None else goal
        self.factory, self.beyond, self.demand = factory, beyond, demand
        self.period = period + np.zeros(periods)
        self.goal = goal if isinstance(goal, AbstractObjective) else Objective(goal)
        for weights in jax.tree.leaves(goal) if products and isinstance(goal, Cost) else ():
            require_shape(weights, products, "each cost")
        self.smoothing = each(smoothing, "smoothing", 0, non_negative, "0 or more")
        self.limits = limits_for(factory, limits, *periods)
        self.initial_inventory = each(
            initial_inventory, "initial_inventory", 0, np.isfinite, "finite"
        )
        self.previous_release = None
        if previous_release is not None:
            self.previous_release = each(
                previous_release, "previous_release", np.nan, absent_or_non_negative, "0 or more"
            )
        self.safety_stock = safety_stock_for(factory, safety_stock, demand.shape)
        self.output_error = output_error_for(factory, output_error)
        for values in jax.tree.leaves(self.output_error):
            require_shape(values, products, "each number of output_error")
        self.demand_error = None
        if demand_error is not None:
            self.demand_error = each(demand_error, "demand_error", 0, non_negative, "0 or more")
        self.max_load = None if max_load is None else as_parameter(max_load)
        if self.max_load is not None:
            if not isinstance(factory, Plant):
                raise ValueError("max_load is for a plant. Give `Limits(max_wip=...)` instead.")
            require_shape(self.max_load, (len(factory.line_names),), "max_load")
            require(self.max_load, lambda most: ~(most <= 0), "max_load must be above 0")
        self.overtime = None
        if overtime is not None:
            uptime = factory.uptimes(*periods)
            self.factory, self.overtime = (
                factory.with_uptime(uptime),
                overtime.for_shape(uptime.shape),
            )
        self.end, self.credits_closing = end, credits_closing
        with jax.enable_x64(True):
            resolved = grid is not None and None not in (grid.cells, grid.steps)
            self.grid = (factory if resolved else self._busiest()).resolve_grid(period, grid)
            if end == "free":
                tail = 0
            self.tail = default_tail(self.factory, self.period) if tail is None else tail

    def __hash__(self) -> int:
        # `jax.jit(problem.objective)` hashes the problem, which its arrays would not allow.
        return id(self)

    @host_method
    def _busiest(self) -> Any:
        """The factory at the greatest uptime that it may have, which sets the time step."""
        if all(
            line.uptime is None
            for x in (self.factory, self.beyond or self.factory)
            for line in layout(x).lines
        ):
            return self.factory
        if known_tree((self.factory, self.overtime)) is None:
            return self.factory
        longer = max(self.periods, 168)
        most = self.calendar(0, self.periods + longer).uptimes(self.periods + longer).max(axis=-1)
        if self.overtime is not None:
            most = most + self.overtime.max.max(axis=-1)
        return self.factory.with_uptime(most[..., None] + np.zeros(self.periods))

    def replace(self, **changes: Any) -> Self:
        """A copy with other arguments. Its grid, and so its compiled code, is kept if it can be."""
        if self.end == "free":
            changes.setdefault("tail", None)
        problem = dataclasses.replace(self, **changes)
        data = known_tree((problem.factory, problem.period, problem.overtime))
        paced = {"factory", "period", "overtime", "beyond"} & changes.keys()
        if "grid" in changes or data is None or not paced:
            return problem
        open_grid = dataclasses.replace(self.grid, steps=None, cfl=1)
        if problem._busiest().resolve_grid(data[1], open_grid).shape[1] <= self.grid.shape[1]:
            return problem
        return dataclasses.replace(problem, grid=dataclasses.replace(self.grid, steps=None))

    @host_method
    def with_overtime(self, worked: Any) -> Self:
        """This problem with so much overtime worked, in place of any that it has."""
        if self.overtime is None:
            if worked is not None and np.any(known(worked)):
                raise ValueError("This problem allows no overtime. Give it `overtime=`.")
            return self
        worked = as_parameter(worked) + np.zeros(self.overtime.worked.shape)
        usual = self.factory.uptimes(self.periods) - self.overtime.worked
        changed = with_field(self, "factory", self.factory.with_uptime(usual + worked))
        return with_field(changed, "overtime", with_field(self.overtime, "worked", worked))

    @host_method
    def calendar(self, first: int, count: int) -> Any:
        """The factory, without overtime, over `count` periods from the index `first` on."""
        more = max(first + count - self.periods, 0)
        usual = self.with_overtime(0).factory
        return extended_calendar(usual, self.beyond, self.periods, more).over(
            slice(first, first + count)
        )

    def simulate(self, releases: Any, *, snapshots: int = 1) -> diffsplit.FactoryRun:
        """The factory's run under `releases`, with `snapshots` of the density in each period."""
        run: diffsplit.FactoryRun = self.run(releases, snapshots, throw=True)
        return run

    @host_method
    def run(self, releases: Any, snapshots: int = 1, *, throw: bool = False) -> Any:
        """As `simulate`, but by default with a `status` that is yours to check."""
        grid = self.grid
        if grid.shape[1] % snapshots:
            grid = dataclasses.replace(grid, steps=math.ceil(grid.shape[1] / snapshots) * snapshots)
        options: dict[str, Any] = {"snapshots": snapshots, "throw": throw}
        if callable(releases) or isinstance(releases, diffsplit.AbstractRelease):
            options |= {"demand": self.demand, "initial_inventory": self.initial_inventory}
        else:
            releases = self._checked(releases)
        return diffsplit.simulate(self.factory, releases, self.period, grid, **options)

    def ledger(self, releases: Any) -> Ledger:
        """Output, WIP and inventory under `releases`. Its `status` is yours to check."""
        return self.ledger_of(self.run(releases))

    @host_method
    def ledger_of(self, run: Any) -> Ledger:
        gained = run.output - self.demand
        if (inputs := bill(self.factory)) is not None:
            gained = gained - inputs.T @ run.releases
        return Ledger(
            run.releases,
            run.output,
            run.loss,
            run.wip,
            jnp.asarray(self.demand),
            by_product(self.initial_inventory) + jnp.cumsum(gained, axis=-1),
            run.step_load if self.is_plant else run.step_wip,
            run.status,
        )

    def score(self, releases: Quantities, width: Any = None) -> tuple[Scalar, Ledger]:
        """The objective and its ledger; with kinks rounded off over `width`, if that is given."""
        ledger = self.ledger(releases)
        return self.value_of(ledger, width), ledger

    @host_method
    def value_of(self, ledger: Ledger, width: Any = None) -> Scalar:
        """The objective of a ledger."""
        goal, ledger = self.on_average(ledger, width)
        if self.safety_stock is not None:
            value = goal.about(ledger, self.safety_stock, width)
        else:
            value = goal(ledger) if width is None else goal.rounded(ledger, width)
        for charge in self.charges(ledger).values():
            value = value + charge
        return value - self.closing_value(ledger) if self.credits_closing else value

    @host_method
    def curvature(self, ledger: Any, width: Any) -> Curvature | None:
        """The goal's curvature at a ledger of NumPy arrays, or None if it is unknown."""
        goal, (each, ledger) = self.goal, self.on_average(ledger, width)
        goal = each if goal is goal.of_one_run else with_field(goal, "each", each)
        if self.safety_stock is not None:
            names = {"inventory", "inventories"}.intersection(ledger._fields)
            ledger = ledger._replace(**{k: getattr(ledger, k) - self.safety_stock for k in names})
        return goal.curvature(ledger, width)

    @property
    def errs(self) -> bool:
        """Whether errors of output or demand are given."""
        return self.output_error is not None or self.demand_error is not None

    @property
    def has_kinks(self) -> bool:
        """Whether the objective of one run is piecewise linear in the inventory."""
        return type(self.goal) is Cost and not self.errs

    @host_method
    def outlook(self, ledger: Ledger) -> Outlook | None:
        """The mean and spread of a ledger's inventories, or None if they are certain."""
        goal = self.goal.of_one_run
        if isinstance(goal, ExpectedCost):
            spread = by_product(goal.inventory_spread) + 0 * ledger.inventory
            return Outlook(ledger.inventory, spread)
        errors = self.output_error, self.demand_error
        return outlook(self.factory, self.period, ledger, *errors) if self.errs else None

    @host_method
    def on_average(self, ledger: Ledger, width: Any = None) -> tuple[AbstractObjective, Ledger]:
        """The goal of one run and the ledger for it, which for a `Cost` take in the errors."""
        goal = self.goal.of_one_run
        if type(goal) is not Cost or (seen := self.outlook(ledger)) is None:
            return goal, ledger
        spread = seen.spread if width is None else (seen.spread**2 + (width / 2) ** 2) ** 0.5
        # What a pure component lacks is paid for where it makes other products late.
        owed = goal.backlog_cost * (ledger.demand.any(axis=-1) if self.is_plant else 1)
        return expected_cost(goal, spread, owed), ledger._replace(inventory=seen.mean)

    @host_method
    def charges(self, ledger: Ledger) -> dict[str, Scalar]:
        """What smoothing and overtime add to the goal."""
        xp, releases = namespace(ledger, self.smoothing), ledger.releases
        if self.previous_release is not None:
            last = by_product(self.previous_release)
            first = xp.where(xp.isnan(last), releases[..., :1], last)
            releases = xp.concatenate([first, releases], axis=-1)
        squares = (xp.diff(releases) ** 2).sum(axis=-1)
        charges = {"smoothing": (self.smoothing * squares).sum()}
        if self.overtime is not None:
            charges["overtime"] = (self.overtime.cost * (self.overtime.worked @ self.period)).sum()
        return charges

    @host_method
    def closing_value(self, ledger: Ledger) -> Any:
        """The rise in the worth of stock, backlog and WIP, at what it costs to release them.

        With it taken off, no plan gains by stopping. It is 0 if nothing follows the horizon.
        """
        goal = self.goal.of_one_run
        if not isinstance(goal, Cost) or (self.end == "free" and not self.credits_closing):
            return 0.0
        return closing_value(self.factory, goal.release_cost, self.period, ledger)

    def objective(self, releases: Any) -> Scalar:
        """The exact objective summed over the horizon, as a plain JAX function.

        A failed run raises `SolveError`, or gives NaN under `jit`. With `end="continue"` the
        optimiser minimises `problem.extended().objective` instead.
        """
        require_precision(self.grid)
        value, status = _objective(self.without_limits(), self._checked(releases))
        announce(status)
        return value

    def extended(self) -> Self:
        """The problem that is optimised: this one with its tail added, and a free end.

        Demand goes on at its mean rate over the last quarter of a tail, about one lead time; or,
        where the calendar has a weekly pattern, as in the last week. What is left at the end of
        the tail is credited at its `closing_value`.
        """
        if self.end == "free":
            return self
        xp, periods, tail = namespace(self.demand, self.period), self.periods, self.tail
        factory = self.calendar(0, periods + tail)
        lengths = self.period.mean() + np.zeros(tail)
        later = tail_demand(self.with_overtime(0).factory, self.demand, self.period, lengths)
        overtime, worked, safety = self.overtime, None, self.safety_stock
        if overtime is not None:
            worked = xp.pad(overtime.worked, [(0, 0)] * self.is_plant + [(0, tail)])
            overtime = Overtime(continued(overtime.max, tail), overtime.cost)
        longer = dataclasses.replace(
            self,
            factory=factory,
            demand=xp.concatenate([self.demand, later], axis=-1),
            period=xp.concatenate([self.period, lengths]),
            limits=self.limits
            and jax.tree.map(lambda x: x.continued(tail), self.limits, is_leaf=are_limits),
            safety_stock=None
            if safety is None
            else safety[..., np.minimum(np.arange(periods + tail), periods - 1)],
            overtime=overtime,
            beyond=None,
            end="free",
            credits_closing=True,
        )
        return longer if worked is None else longer.with_overtime(worked)

    @host_method
    def without_limits(self) -> Self:
        """What compiled code takes: limits are host data, and must not key the compile cache."""
        bare = with_field(self, "limits", None)
        for name in ("max_load", "beyond"):
            bare = bare if getattr(self, name) is None else with_field(bare, name, None)
        return bare

    @property
    def is_plant(self) -> bool:
        return self.demand.ndim > 1

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a schedule: (periods,), or (products, periods) for a plant."""
        return tuple(self.demand.shape)

    @property
    def periods(self) -> int:
        return self.demand.shape[-1]

    @property
    def runs(self) -> int:
        """How many simulations one score takes."""
        return 1

    @property
    def each_limits(self) -> tuple[Limits, ...]:
        """Each product's limits."""
        return tuple(self.limits) if self.is_plant else (self.limits,)

    @property
    def load_limits(self) -> HostArray:
        """The limit in force on each line's load in each period; infinite where there is none."""
        if not self.is_plant and self.factory.capacity_factor is None:
            return np.full(self.periods, self.max_wip)
        given = self.max_load if self.is_plant else self.limits.max_wip
        lines = layout(self.factory).lines
        limits = np.broadcast_to(np.nan if given is None else given, len(lines))
        rows = [
            (line.speed.peak_load() or math.inf) * np.asarray(line.capacity_factors(self.periods))
            if np.isnan(limit)
            else np.full(self.periods, limit, dtype=float)
            for line, limit in zip(lines, limits, strict=True)
        ]
        return np.array(rows if self.is_plant else rows[0])

    @property
    def max_wip(self) -> float:
        """The WIP limit in force, at its highest; infinite if there is none."""
        if self.is_plant or self.factory.capacity_factor is not None:
            return float(self.load_limits.max())
        if self.limits.max_wip is not None:
            return float(self.limits.max_wip)
        return self.factory.speed.peak_load() or math.inf

    @property
    def overtime_worked(self) -> Any:
        """The overtime that the factory's uptime includes; None if the problem allows none."""
        return None if self.overtime is None else self.overtime.worked

    @property
    def overtime_room(self) -> Any:
        """The most overtime in each period, which is 0 where the line is closed."""
        if self.overtime is None:
            return None
        usual = np.asarray(self.factory.uptimes(self.periods) - self.overtime.worked)
        return np.where(usual > 0, self.overtime.max, 0)

    @property
    def initial_wips(self) -> HostArray:
        """Each product's WIP at the start."""
        if not self.is_plant:
            return np.array([_total(self.factory.initial_wip, self.grid)])
        products = self.factory.products.values()
        return np.array([_total(product.initial_wip, self.grid) for product in products])

    @property
    def initial_wip(self) -> float:
        """The WIP at the start, of all products."""
        return float(self.initial_wips.sum())

    @property
    def initial_load(self) -> HostArray:
        """Each line's load at the start; for a factory, a number."""
        if not self.is_plant:
            return np.array(self.initial_wip)
        lines = layout(self.factory)
        return np.asarray(lines.by_line(lines.work * lines.pace) @ self.initial_wips)

    @property
    def typical_quantities(self) -> HostArray:
        """The size of each product's flow in a period, with what other products take of it."""
        owed = np.maximum(-np.asarray(self.initial_inventory), 0)
        if not self.is_plant and (total := float(self.demand.sum() + owed)) > 0:
            return np.array([total / self.periods])
        wanted = np.atleast_1d((np.sum(self.demand, axis=-1) + owed) / self.periods)
        if (inputs := bill(self.factory)) is not None:
            passing = yields(self.factory, self.periods).through.mean(axis=1)
            wanted = np.linalg.solve(np.eye(len(wanted)) - inputs.T / passing, wanted)
        if wanted.min() > 1e-9 * wanted.max():
            return np.asarray(wanted)
        least = [np.max(limits.min) for limits in self.each_limits] if self.limits else 0
        usual = float(wanted.mean()) or 1.0
        choices = wanted * (wanted > 1e-9 * wanted.max()), self.initial_wips, least + 0 * wanted
        return np.asarray(np.select([choice > 0 for choice in choices], choices, usual))

    @property
    def typical_quantity(self) -> float:
        """The size of a period's flow, which makes tolerances free of units."""
        sizes = self.typical_quantities
        return float(sizes.sum()) / len(sizes)

    @host_method
    def cost_of_missing(self, share: float) -> float | None:
        """What missing every product by this share of its typical quantity adds in a period."""
        if not self.is_plant:
            cost: float | None = self.goal.cost_of_missing(share * self.typical_quantity)
            return cost
        costs = self.goal.cost_of_missing(share * self.typical_quantities)
        return None if costs is None else float(np.sum(costs)) or None

    @host_method
    def envelopes(self) -> tuple[Envelope, ...]:
        """What each product's limits allow. Raises `LimitsConflict` if that is nothing."""
        lines, found = layout(self.factory), []
        previous = np.nan if self.previous_release is None else self.previous_release
        lasts = np.broadcast_to(previous, len(lines.line_of)).tolist()
        for limits, line, last in zip(self.each_limits, lines.line_of, lasts, strict=True):
            factory = lines.lines[line]
            uptime = None if factory.uptime is None else np.asarray(factory.uptimes(self.periods))
            try:
                found.append(envelope(limits, self.periods, None if last != last else last, uptime))
            except LimitsConflict as conflict:
                if self.is_plant:
                    conflict.product = self.factory.product_names[len(found)]
                    conflict.args = (f"Product {conflict.product!r}: {conflict}",)
                raise
        return tuple(found)

    @host_method
    def envelope(self) -> Envelope:
        """The releases that the limits allow. Raises `LimitsConflict` if there are none."""
        if self.is_plant:
            raise ValueError("A plant has an envelope for each product: use `envelopes()`.")
        return self.envelopes()[0]

    @host_method
    def _checked(self, releases: Any) -> Quantities:
        schedule = product_rows(self.factory, releases, "release", None)
        if schedule.shape != self.demand.shape:
            products = f"{len(self.demand)} products and " if self.is_plant else ""
            raise ValueError(
                f"There are {products}{self.periods} periods, but the releases have shape "
                f"{schedule.shape}."
            )
        return schedule


def fixed_cost(problem: Problem) -> float:
    """The cost of releasing all the demand, where the objective has it whatever is released."""
    goal = problem.goal.of_one_run
    if not (isinstance(goal, Cost) and problem.credits_closing):
        return 0.0
    worth = unit_values(problem.factory, goal.release_cost, problem.periods)[1]
    return float(worth @ np.atleast_2d(problem.demand).sum(axis=1))


def _total(wip: Any, grid: diffsplit.Grid) -> float:
    return float(diffsplit.cell_averages(wip, grid.shape[0]).mean() if callable(wip) else wip.sum())


@Compiled
def _objective(problem: Problem, releases: Quantities) -> tuple[Scalar, jax.Array]:
    value, ledger = problem.score(releases)
    return void_if_failed(value, ledger.status), ledger.status


@Compiled
def compiled_score(problem: Problem, releases: Quantities) -> tuple[Scalar, Ledger]:
    return problem.score(releases)


def host_score(problem: Problem, releases: HostArray) -> tuple[float, Any]:
    """The exact objective and a ledger of NumPy arrays. Any failure but a jam is raised."""
    value, ledger = on_host(compiled_score(problem.without_limits(), releases))
    raise_if_failed(ledger)
    return float(value), ledger


def raise_if_failed(ledger: Any) -> None:
    if int(ledger.status) > diffsplit.Status.JAMMED:
        raise diffsplit.SolveError(diffsplit.Status(int(ledger.status)))
