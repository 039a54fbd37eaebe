"""diffsplit as a policy: each line calibrated on its log, and the plant replanned every week."""

import collections
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

import diffsplit
from diffsplit import control

from .cases import Log
from .loop import Order, View
from .plant import BACKLOG_COST, BILL, CHIPS, DEVICES, HOLDING_COST, LINES, PRODUCTS, WEEK, WIP_COST


def calibrated(log: Log, line: str) -> control.Calibration:
    own = LINES[line]
    releases, completions, scrap, wip = (
        dict(zip(PRODUCTS[own], series.T[own], strict=True)) for series in log[:4]
    )
    return control.calibrate(releases, completions, WEEK, wip=wip, scrap=scrap)


class Planner:
    """Plan the weeks in view at least expected cost, and release the first. Nothing is tuned.

    Attributes:
        statuses: How many of its plans ended with each status.
    """

    def __init__(self, fits: dict[str, control.Calibration], log: Log) -> None:
        self.fits, self.statuses = fits, collections.Counter[str]()
        self._demand_error = dict(zip(PRODUCTS[DEVICES], log.demand_error, strict=True))

    def _plant(self, wip: np.ndarray, fab_is_open: np.ndarray) -> diffsplit.Plant:
        lines, products = {}, {}
        for line, fit in self.fits.items():
            uptime = 1.0 * fab_is_open if line == "fab" else None
            lines[line] = dataclasses.replace(fit.factory.factories[0], uptime=uptime)
            for name, fitted in fit.factory.products.items():
                p = PRODUCTS.index(name)
                takes = BILL[p - DEVICES.start] * (line == "assembly")
                inputs = {chip: n for chip, n in zip(PRODUCTS[CHIPS], takes, strict=True) if n}
                products[name] = dataclasses.replace(
                    fitted, line=line, inputs=inputs, initial_wip=wip[p]
                )
        return diffsplit.Plant(lines, products)

    def problem(self, view: View) -> control.Problem:
        weeks = len(view.forecast)
        return control.Problem(
            self._plant(view.wip, view.fab_is_open[:weeks]),
            _demand(view),
            WEEK,
            goal=control.Cost(HOLDING_COST, BACKLOG_COST, WIP_COST),
            initial_inventory=view.inventory,
            beyond=self._plant(view.wip, view.fab_is_open[weeks:]),
            output_error={k: v for fit in self.fits.values() for k, v in fit.output_error.items()},
            demand_error=self._demand_error,
        )

    def start(self) -> Callable[[View], Order]:
        plan = None

        def decide(view: View) -> Order:
            nonlocal plan
            if plan is None:
                plan = control.optimize(self.problem(view))
            else:
                counts = view.releases[-1], view.wip, view.inventory
                actuals = control.Actuals(*(dict(zip(PRODUCTS, x, strict=True)) for x in counts))
                plan = control.replan(plan, actuals, _demand(view))
            self.statuses[str(plan.status)] += 1
            return Order(plan.releases[:, 0])

        return decide


def _demand(view: View) -> dict[str, Any]:
    return dict(zip(PRODUCTS[DEVICES], view.forecast.T, strict=True))
