"""MRP with netting, and CONWIP working from the same net requirements."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from .cases import Log
from .loop import Order, View


@dataclasses.dataclass
class Netting:
    """Release the demand of this week and one lead time more, less stock and WIP, over the yield.

    Without `cards` this is MRP. With them it is CONWIP: the net requirement is the release list,
    and a lot on it enters as soon as a card is free, at any time in the week.
    """

    log: Log
    lead_time: float
    cards: float = math.inf

    def usual_wip(self, demand: float) -> float:
        return self.lead_time * demand / self.log.wip_yield

    def start(self) -> Callable[[View], Order]:
        return self._order

    def _order(self, view: View) -> Order:
        covered = np.clip(self.lead_time + 1 - np.arange(len(view.demand)), 0, 1)
        net = covered @ view.demand - view.inventory - self.log.wip_yield * view.wip
        return Order(net / self.log.line_yield, self.cards)
