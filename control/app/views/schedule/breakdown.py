"""A result by product and by line, so that one view serves a factory and a plant."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from ....formatting import decimals
from ....model.forecast_error import Outlook
from ....model.layout import bill, layout
from ....planning.results import NOTABLE_BACKLOG, Evaluation, Flows, Plan, unmet_demand
from ...scenario.case import Case

ByProduct = Float[np.ndarray, "products periods"]
ByLine = Float[np.ndarray, "lines periods"]

_ROUNDING = 1e-9  # share of a period's flow below which a quantity is only the solver's rounding
_LEAST_OVERTIME = 1e-5  # of a period
_LEAST_PRICE = 1e-5  # of the highest price of inventory


@dataclasses.dataclass(frozen=True)
class Breakdown:
    """An `Evaluation` with a row for each product or line, and what is only rounding set to 0.

    Attributes:
        scale: Each product's mean flow in a period, beside which its other figures are judged.
        used: What the releases of other products take from a product's stock.
        uptime: The calendar, without overtime.
        max_load: Each line's limit; infinite where it has none.
        capacity: NaN where the law has none, or a log gave only a bound on it.
        capacity_price: What a unit more of capacity would save; None if the plan has no prices.
        outlook: The mean and spread of the inventory; None if the problem has no errors.
    """

    products: tuple[str, ...]
    lines: tuple[str, ...]
    line_of: Int[np.ndarray, " products"]
    scale: Float[np.ndarray, " products"]
    initial_wip: Float[np.ndarray, " products"]
    releases: ByProduct
    output: ByProduct
    loss: ByProduct
    wip: ByProduct
    cycle_time: ByProduct
    demand: ByProduct
    used: ByProduct
    inventory: ByProduct
    safety_stock: ByProduct
    load: ByLine
    peak_load: ByLine
    initial_load: Float[np.ndarray, " lines"]
    max_load: ByLine
    work_done: ByLine
    capacity: ByLine
    uptime: ByLine
    overtime: ByLine | None
    capacity_price: ByLine | None
    outlook: Outlook | None

    @property
    def closed(self) -> Bool[np.ndarray, "lines periods"]:
        return np.asarray(self.uptime == 0)

    @property
    def utilisation(self) -> ByLine:
        """Work done as a share of capacity; NaN where a line is closed or has no capacity."""
        return _share(self.work_done, self.capacity)

    @property
    def mean_utilisation(self) -> Float[np.ndarray, " lines"]:
        return _share(self.work_done.sum(axis=1), self.capacity.sum(axis=1))

    @property
    def busiest_lines(self) -> list[int]:
        """The lines, by the worth of their capacity and then by their use."""
        use = np.nan_to_num(self.mean_utilisation)
        worth = use if self.capacity_price is None else self.capacity_price * self.work_done
        totals = np.nansum(worth.reshape(len(use), -1), axis=1)
        return [int(line) for line in np.lexsort((-use, -totals))]

    @property
    def backlog(self) -> ByProduct:
        """Closing backlog, as precise as a period's flow."""
        return self.rounded(np.maximum(-self.inventory, 0))

    def rounded(self, values: ByProduct, digits: int = 4) -> ByProduct:
        """Each row to the decimal places that show `digits` digits of a period's flow."""
        rows = zip(values, self.scale, strict=True)
        return np.array([row.round(decimals(scale, digits)) + 0.0 for row, scale in rows])

    @property
    def sold(self) -> Bool[np.ndarray, " products"]:
        """The products to sum: a component is counted in what it becomes, not a second time."""
        return np.asarray(self.demand.any(axis=1) | ~self.used.any(axis=1))

    @property
    def short(self) -> Bool[np.ndarray, "products periods"]:
        """Where the backlog is above 1% of a period's flow."""
        return np.asarray(self.inventory < -NOTABLE_BACKLOG * self.scale[:, None])

    @property
    def unmet(self) -> Float[np.ndarray, " products"]:
        """The demand that is not met in its own period, oldest orders first."""
        return np.asarray(unmet_demand(self.inventory, self.demand, self.outlook).sum(axis=1))

    @property
    def fill_rates(self) -> Float[np.ndarray, " products"]:
        """NaN for a product without demand."""
        return np.asarray(1 - _share(self.unmet, self.demand.sum(axis=1)))

    @property
    def late_products(self) -> list[int]:
        """The products that are ever short, with the most units owed over time first."""
        order, short = np.argsort(-self.backlog.sum(axis=1), kind="stable"), self.short
        return [int(product) for product in order if short[product].any()]

    def worst_backlog(self) -> tuple[float, int, int]:
        """The greatest closing backlog, its product's index, and its period from 1."""
        backlog = self.backlog
        product, period = np.unravel_index(backlog.argmax(), backlog.shape)
        return float(backlog[product, period]), int(product), int(period) + 1

    def limit_at_peak(self, line: int) -> float:
        """A line's limit when its load is highest. The default one follows the line's size."""
        return float(self.max_load[line, self.peak_load[line].argmax()])

    def flows(self, product: int) -> Flows:
        rows = (self.releases, self.output, self.loss, self.wip, self.demand, self.inventory)
        fields: Any = [row[product] for row in (*rows, self.cycle_time, self.scale)]
        fields.append(self.outlook and self.outlook.of(product))
        return Flows(*fields)

    @property
    def highest_load(self) -> Float[np.ndarray, " lines"]:
        return np.asarray(np.maximum(self.peak_load.max(axis=1), self.initial_load))


def break_down(case: Case, result: Evaluation) -> Breakdown:
    problem, periods = result.problem, len(case.horizon)
    products, lines = tuple(case.products), tuple(case.lines)
    plant, inputs, scale = (
        layout(problem.factory),
        bill(problem.factory),
        problem.typical_quantities,
    )
    releases = np.atleast_2d(result.releases)
    if case.horizon.demand is None and releases.any():
        scale = np.where(releases.any(axis=1), releases.mean(axis=1), releases.mean())

    def by_product(values: Any) -> ByProduct:
        rows = np.broadcast_to(0.0 if values is None else values, (len(products), periods))
        return _denoised(rows, _ROUNDING * scale[:, None])

    def by_line(values: Any) -> ByLine:
        least = _ROUNDING * (plant.by_line(plant.work) @ scale)
        return _denoised(np.atleast_2d(values), least[:, None])

    overtime = prices = None
    if result.overtime is not None:
        overtime = _denoised(np.atleast_2d(result.overtime), _LEAST_OVERTIME)
    known = np.array([[line.calibrated_at_least is None] for line in case.lines.values()])
    if isinstance(result, Plan) and result.prices is not None and known.any():
        prices = np.where(known, result.prices.capacity, np.nan)
        prices = _denoised(prices, _LEAST_PRICE * np.abs(result.prices.inventory).max())
    return Breakdown(
        products=products,
        lines=lines,
        line_of=plant.line_of,
        scale=scale,
        initial_wip=problem.initial_wips,
        releases=by_product(releases),
        output=by_product(result.output),
        loss=by_product(result.loss),
        wip=by_product(result.wip),
        cycle_time=np.atleast_2d(result.cycle_time),
        demand=np.atleast_2d(result.demand),
        used=by_product(None if inputs is None else inputs.T @ releases),
        inventory=by_product(result.inventory),
        safety_stock=by_product(problem.safety_stock),
        load=by_line(result.load),
        peak_load=by_line(result.peak_load),
        initial_load=np.atleast_1d(problem.initial_load),
        max_load=np.atleast_2d(problem.load_limits),
        work_done=by_line(result.work_done),
        capacity=np.where(known, result.capacity, np.nan),
        uptime=np.atleast_2d(problem.with_overtime(0).factory.uptimes(periods)).round(12),
        overtime=overtime,
        capacity_price=prices,
        outlook=(seen := result.outlook) and Outlook(*map(np.atleast_2d, seen)),  # type: ignore[arg-type]
    )


def _denoised(values: Any, least: Any) -> np.ndarray:
    return np.where(np.abs(values) < least, 0.0, values)


def _share(part: Any, whole: Any) -> np.ndarray:
    known = np.isfinite(whole) & (whole > 0)
    return np.asarray(np.divide(part, whole, out=np.full(np.shape(part), np.nan), where=known))
