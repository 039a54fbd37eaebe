"""The candidate models, and the coordinates in which they are fitted.

A log fixes the lead time at its usual load best, then how fast that grows with the load, and the
bend of the law least. Those are the coordinates, since v0 and capacity would trade off along a
curved valley. All are free of units.

A point holds the line's coordinates, and then each product's. The first product is the measure of
the others, so it has no pace or work of its own.
"""

import dataclasses
from typing import Any, Literal

import numpy as np

import diffsplit
from diffsplit.parameters import HostArray, namespace

from .log import Scales

Law = Literal["linear", "queue"]

LEAD = 0  # log of the cycle time at the typical WIP, over the typical lead time
CONGESTION = 1  # −d log v / d log W at the typical WIP
SHARPNESS = 2  # its logarithm
LOCAL_SHARE = 3
RATE = 4  # times the typical lead time
LINE_LOSS = 5  # −log line_yield
INITIAL_WIP = 6  # over the typical WIP
PACE = 7  # its logarithm, over the pace that Little's law gives
WORK = 8  # its logarithm, over the work at which a unit of its WIP is as much load as the first's

NEUTRAL = np.array([0.0, 0.4, 0.0, 0.5, 0.0, 0.0, 1.0, 0.0, 0.0])
"""Where a coordinate settles if the log says nothing of it."""
VAGUENESS = np.array([3.0, 2.0, 1.5, 2.0, 2.0, 2.0, 5.0, 2.0, 0.5])
"""How far from `NEUTRAL` a coordinate goes for the cost of one observation's error."""

_LOWEST = np.array([-3.0, 1e-3, np.log(0.5), 0.0, 0.0, 0.0, 0.0, -3.0, -5.0])
_HIGHEST = np.array([3.0, 0.99, np.log(12.0), 1.0, 5.0, 5.0, 100.0, 3.0, 5.0])
_HIGHEST_LINEAR_CONGESTION = 9.0  # 1 is the peak of throughput


def at(coordinate: int, product: int) -> int:
    """Where a point holds this coordinate of a product."""
    return coordinate + (PACE - RATE + (product - 1) * (len(NEUTRAL) - RATE) if product else 0)


def for_products(values: HostArray, products: int) -> HostArray:
    """From a value for each kind of coordinate to one for each coordinate of a point."""
    return np.append(values[:PACE], np.tile(values[RATE:], products - 1))


@dataclasses.dataclass(frozen=True)
class Form:
    """Which parameters a model has.

    Attributes:
        local_share: Its fixed value, or None if it is fitted.
        losses: Those of "rate" and "line_yield" that are fitted.
        congests: False for a fixed lead time.
        products: Their names. A lone "" stands for a `Factory`.
        lossless: The indices of the products that lose nothing, whatever `losses` says.
    """

    law: Law
    sharpness: bool = False
    local_share: float | None = 0.0
    losses: tuple[str, ...] = ()
    congests: bool = True
    products: tuple[str, ...] = ("",)
    lossless: tuple[int, ...] = ()

    @property
    def name(self) -> str:
        if not self.congests:
            return "fixed lead time"
        load = {0.0: "total WIP", 1.0: "local WIP", None: "mixed WIP"}[self.local_share]
        return f"{self.law} law of {load}" + ", with sharpness" * self.sharpness

    def losses_of(self, product: int) -> tuple[str, ...]:
        return () if product in self.lossless else self.losses

    def key(self, product: int, name: str) -> str:
        """The dotted key of one of a product's values."""
        return f"products.{self.products[product]}.{name}" if self.products[product] else name

    @property
    def fixed(self) -> dict[int, float]:
        """The coordinates that are not fitted."""
        values = {
            CONGESTION: None if self.congests else 1e-9,
            SHARPNESS: None if self.sharpness else 0.0,
            LOCAL_SHARE: self.local_share,
        }
        for p in range(len(self.products)):
            values[at(RATE, p)] = None if "rate" in self.losses_of(p) else 0.0
            values[at(LINE_LOSS, p)] = None if "line_yield" in self.losses_of(p) else 0.0
            if p and not self.congests:
                values[at(WORK, p)] = 0.0
        return {index: value for index, value in values.items() if value is not None}

    @property
    def size(self) -> int:
        """The number of parameters, without the initial WIP."""
        return len(self.bounds[0]) - len(self.products) - len(self.fixed)

    @property
    def bounds(self) -> tuple[HostArray, HostArray]:
        lowest, highest = (for_products(ends, len(self.products)) for ends in (_LOWEST, _HIGHEST))
        if self.law == "linear":
            highest[CONGESTION] = _HIGHEST_LINEAR_CONGESTION
        return lowest, highest

    def parameters(self, point: Any, scales: Scales) -> dict[str, Any]:
        """The fitted parameters by their dotted keys in a scenario."""
        values = {f"factory.speed.{k}": v for k, v in _speed(self.law, point, scales).items()}
        if not self.sharpness:
            values.pop("factory.speed.sharpness", None)
        if self.local_share is None:
            values["factory.local_share"] = point[LOCAL_SHARE]
        for p in range(len(self.products)):
            if p:
                values |= {self.key(p, k): v for k, v in weights(point, scales, p).items()}
            losses = _losses(point, scales, p)
            values |= {self.key(p, f"yield_loss.{k}"): losses[k] for k in self.losses_of(p)}
        return values

    def factory(
        self, point: Any, scales: Scales, uptime: Any = None, wips: Any = None
    ) -> diffsplit.Factory | diffsplit.Plant:
        """The line, with no part that this form lacks. `wips` replaces each product's first WIP."""
        build = diffsplit.LinearSpeed if self.law == "linear" else diffsplit.QueueSpeed
        speed = build(**_speed(self.law, point, scales))
        share = point[LOCAL_SHARE]
        share = float(share) if isinstance(point, np.ndarray) else share
        products = {}
        for p, name in enumerate(self.products):
            losses = _losses(point, scales, p)
            loss = diffsplit.YieldLoss(**{kind: losses[kind] for kind in self.losses_of(p)})
            wip = initial_wip(point, scales, p) if wips is None else wips[p]
            if not name:
                return diffsplit.Factory(speed, loss, wip, share, uptime=uptime)
            own = weights(point, scales, p)
            products[name] = diffsplit.Product(loss=loss, initial_wip=wip, **own)
        return diffsplit.Plant(diffsplit.Factory(speed, local_share=share, uptime=uptime), products)


SPEED_FORMS = (
    Form("queue"),
    Form("linear"),
    Form("queue", local_share=1.0),
    Form("queue", sharpness=True),
    Form("queue", sharpness=True, local_share=1.0),
    Form("queue", local_share=None),
    Form("linear", local_share=None),
    Form("queue", sharpness=True, local_share=None),
)
FIXED_LEAD_TIME = Form("queue", congests=False)
LOSS_KINDS: tuple[tuple[str, ...], ...] = ((), ("line_yield",), ("rate",), ("rate", "line_yield"))


def full_form(law: Law, products: int) -> Form:
    """The form with every part, so that one compiled run serves all the forms of a law."""
    names = tuple(map(str, range(products))) if products > 1 else ("",)
    return Form(law, True, None, LOSS_KINDS[-1], products=names)


def initial_wip(point: Any, scales: Scales, product: int) -> Any:
    return point[at(INITIAL_WIP, product)] * scales.wip * scales.shares[product]


def lead_time(point: Any, scales: Scales, product: int) -> Any:
    """A product's time to cross the line at the typical load."""
    first = namespace(point).exp(point[LEAD]) * scales.lead_time / scales.paces[0]
    return first / weights(point, scales, product)["pace"]


def load_weights(point: Any, scales: Scales) -> list[Any]:
    """What one unit of each product's WIP adds to the load."""
    each = (weights(point, scales, p) for p in range(len(scales.shares)))
    return [own["work"] * own["pace"] for own in each]


def weights(point: Any, scales: Scales, product: int) -> dict[str, Any]:
    """A product's `work` and `pace`."""
    if not product:
        return {"work": 1.0, "pace": 1.0}
    work, pace = (namespace(point).exp(point[at(kind, product)]) for kind in (WORK, PACE))
    usual = scales.paces[product] / scales.paces[0]
    return {"work": work / usual, "pace": pace * usual}


def _speed(law: Law, point: Any, scales: Scales) -> dict[str, Any]:
    usual, congestion = 1 / lead_time(point, scales, 0), point[CONGESTION]
    load = scales.wip * sum(w * scales.shares[p] for p, w in enumerate(load_weights(point, scales)))
    if law == "linear":
        return {"v0": usual * (1 + congestion), "max_load": load * (1 + 1 / congestion)}
    sharpness = namespace(point).exp(point[SHARPNESS])
    return {
        "v0": usual * (1 - congestion) ** (-1 / sharpness),
        "capacity": usual * load * congestion ** (-1 / sharpness),
        "sharpness": sharpness,
    }


def _losses(point: Any, scales: Scales, product: int) -> dict[str, Any]:
    return {
        "rate": point[at(RATE, product)] / scales.lead_time * scales.paces[product],
        "line_yield": namespace(point).exp(-point[at(LINE_LOSS, product)]),
    }
