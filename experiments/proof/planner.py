"""diffsplit as a policy: a factory calibrated on the log, replanned every week."""

import dataclasses
from collections.abc import Callable

import diffsplit
from diffsplit import control

from .cases import BACKLOG_COST, HOLDING_COST, WIP_COST
from .line import WEEK
from .loop import Order, View

_GRID = diffsplit.Grid(cells=8)
_SMOOTHING = 0.05  # it keeps plans from zigzagging, and is no part of the cost that is scored
# Each week's search goes on from the last, and its release is rounded to lots in any case.
_FIRST_SEARCH = {"verify": False, "tolerance": 2e-2, "max_gradients": 20}
_SEARCH = _FIRST_SEARCH | {"max_gradients": 5}


def _scaled(speed: diffsplit.AbstractSpeed, scale: float) -> diffsplit.AbstractSpeed:
    size = "capacity" if isinstance(speed, diffsplit.QueueSpeed) else "max_load"
    return dataclasses.replace(speed, **{size: getattr(speed, size) * scale})


@dataclasses.dataclass
class Planner:
    """Plan the weeks in view at least expected cost, and release the first.

    Attributes:
        spread: The `inventory_spread` of `ExpectedCost`.
        scale: A factor on the fitted throughput at each cycle time.
    """

    factory: diffsplit.Factory
    spread: float
    scale: float = 1.0

    def __post_init__(self) -> None:
        self.factory = dataclasses.replace(
            self.factory, speed=_scaled(self.factory.speed, self.scale)
        )
        self.goal = control.ExpectedCost(
            HOLDING_COST, BACKLOG_COST, WIP_COST, inventory_spread=self.spread
        )
        self._steady: dict[float, diffsplit.SteadyState] = {}

    def _steady_state(self, demand: float) -> diffsplit.SteadyState:
        if demand not in self._steady:
            self._steady[demand] = diffsplit.steady_state(
                self.factory, output=demand / WEEK, stages=_GRID.cells
            )
        return self._steady[demand]

    def usual_wip(self, demand: float) -> float:
        return self._steady_state(demand).wip

    def start(self) -> Callable[[View], Order]:
        target = self.goal.safety_stock  # the loop counts inventory from the safety stock
        plan = None

        def decide(view: View) -> Order:
            nonlocal plan
            inventory, last = view.inventory + target, view.releases[-1]
            if plan is None:
                steady = self._steady_state(view.demand[0])
                stage_wip = steady.stage_wip * (view.wip / steady.wip)
                problem = control.Problem(
                    dataclasses.replace(self.factory, initial_wip=stage_wip),
                    view.demand,
                    WEEK,
                    goal=self.goal,
                    smoothing=_SMOOTHING,
                    initial_inventory=inventory,
                    previous_release=last,
                    end="free",
                    grid=_GRID,
                )
                plan = control.optimize(problem, start=view.demand, **_FIRST_SEARCH)
            else:
                actuals = control.Actuals(last, view.wip, inventory)
                plan = control.replan(plan, actuals, view.demand, **_SEARCH)
            return Order(plan.releases[0])

        return decide
