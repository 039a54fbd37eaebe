"""The candidate models, and the coordinates in which they are fitted.

A log fixes the lead time at its usual load best, then how fast that grows with the load, and the
bend of the law least. Those are the coordinates, since v0 and capacity would trade off along a
curved valley. All are free of units.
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

NEUTRAL = np.array([0.0, 0.4, 0.0, 0.5, 0.0, 0.0, 1.0])
"""Where a coordinate settles if the log says nothing of it."""
VAGUENESS = np.array([3.0, 2.0, 1.5, 2.0, 2.0, 2.0, 5.0])
"""How far from `NEUTRAL` a coordinate goes for the cost of one observation's error."""

_LOWEST = np.array([-3.0, 1e-3, np.log(0.5), 0.0, 0.0, 0.0, 0.0])
_HIGHEST = np.array([3.0, 0.99, np.log(12.0), 1.0, 5.0, 5.0, 100.0])
_HIGHEST_LINEAR_CONGESTION = 9.0  # 1 is the peak of throughput


@dataclasses.dataclass(frozen=True)
class Form:
    """Which parameters a model has.

    Attributes:
        local_share: Its fixed value, or None if it is fitted.
        losses: Those of "rate" and "line_yield" that are fitted.
        congests: False for a fixed lead time.
    """

    law: Law
    sharpness: bool = False
    local_share: float | None = 0.0
    losses: tuple[str, ...] = ()
    congests: bool = True

    @property
    def name(self) -> str:
        if not self.congests:
            return "fixed lead time"
        load = {0.0: "total WIP", 1.0: "local WIP", None: "mixed WIP"}[self.local_share]
        return f"{self.law} law of {load}" + ", with sharpness" * self.sharpness

    @property
    def fixed(self) -> dict[int, float]:
        """The coordinates that are not fitted."""
        values = {
            CONGESTION: None if self.congests else 1e-9,
            SHARPNESS: None if self.sharpness else 0.0,
            LOCAL_SHARE: self.local_share,
            RATE: None if "rate" in self.losses else 0.0,
            LINE_LOSS: None if "line_yield" in self.losses else 0.0,
        }
        return {index: value for index, value in values.items() if value is not None}

    @property
    def size(self) -> int:
        """The number of parameters of the speed and the loss."""
        return len(NEUTRAL) - 1 - len(self.fixed)

    @property
    def bounds(self) -> tuple[HostArray, HostArray]:
        highest = _HIGHEST.copy()
        if self.law == "linear":
            highest[CONGESTION] = _HIGHEST_LINEAR_CONGESTION
        return _LOWEST, highest

    def parameters(self, point: Any, scales: Scales) -> dict[str, Any]:
        """The fitted parameters by their dotted keys in a scenario."""
        values = {f"factory.speed.{k}": v for k, v in _speed(self.law, point, scales).items()}
        if not self.sharpness:
            values.pop("factory.speed.sharpness", None)
        if self.local_share is None:
            values["factory.local_share"] = point[LOCAL_SHARE]
        losses = _losses(point, scales)
        return values | {f"yield_loss.{kind}": losses[kind] for kind in self.losses}

    def factory(self, point: HostArray, scales: Scales) -> diffsplit.Factory:
        """The factory at the start of the log, with no part that this form lacks."""
        full, losses = full_factory(self.law, point, scales), _losses(point, scales)
        loss = diffsplit.YieldLoss(**{kind: losses[kind] for kind in self.losses})
        return diffsplit.Factory(full.speed, loss, full.initial_wip, float(point[LOCAL_SHARE]))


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


def _speed(law: Law, point: Any, scales: Scales) -> dict[str, Any]:
    xp = namespace(point)
    usual, congestion = xp.exp(-point[LEAD]) / scales.lead_time, point[CONGESTION]
    if law == "linear":
        return {"v0": usual * (1 + congestion), "max_load": scales.wip * (1 + 1 / congestion)}
    sharpness = xp.exp(point[SHARPNESS])
    return {
        "v0": usual * (1 - congestion) ** (-1 / sharpness),
        "capacity": usual * scales.wip * congestion ** (-1 / sharpness),
        "sharpness": sharpness,
    }


def _losses(point: Any, scales: Scales) -> dict[str, Any]:
    line_yield = namespace(point).exp(-point[LINE_LOSS])
    return {"rate": point[RATE] / scales.lead_time, "line_yield": line_yield}


def full_factory(law: Law, point: Any, scales: Scales) -> diffsplit.Factory:
    """The factory with every part, so that one compiled run serves all the forms of a law."""
    build = diffsplit.LinearSpeed if law == "linear" else diffsplit.QueueSpeed
    return diffsplit.Factory(
        build(**_speed(law, point, scales)),
        diffsplit.YieldLoss(**_losses(point, scales)),
        point[INITIAL_WIP] * scales.wip,
        point[LOCAL_SHARE],
    )
