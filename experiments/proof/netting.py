"""Multi-level MRP with netting, and CONWIP working from the same net requirements."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from .cases import Log
from .loop import Order, View
from .plant import BILL, CHIPS, DEVICES, releases_for


@dataclasses.dataclass
class Netting:
    """Release what is needed by one lead time after this week, less stock and WIP, over the yield.

    Devices are netted first, and their planned releases are the chips' requirements. The fab's lead
    time counts open weeks only. Safety stocks are in weeks of the mean use in view.

    Without cards this is MRP. With them it is CONWIP: the net requirement is the release list, and
    a lot on it enters as soon as its line has a card free, at any time in the week.
    """

    log: Log
    fab_lead_time: float
    assembly_lead_time: float
    chip_stock: float
    device_stock: float
    fab_cards: float = math.inf
    assembly_cards: float = math.inf

    def __post_init__(self) -> None:
        self._yields = self.log.yields

    def start(self) -> Callable[[View], Order]:
        return self._order

    def _order(self, view: View) -> Order:
        yields, weeks = self._yields, np.arange(len(view.forecast) + 1)
        # Half of the WIP's losses are behind it.
        position, usual = view.inventory + yields**0.5 * view.wip, view.forecast.mean(axis=0)

        def by(time: float, totals: np.ndarray) -> np.ndarray:
            return np.array([np.interp(time, weeks, column) for column in totals.T])

        def planned(time: float) -> np.ndarray:
            """The devices to have released by `time`."""
            wanted = by(time + self.assembly_lead_time, demanded) + self.device_stock * usual
            return np.maximum(wanted - position[DEVICES], 0) / yields[DEVICES]

        demanded = np.pad(view.forecast.cumsum(axis=0), ((1, 0), (0, 0)))
        worked = np.append(0, view.fab_is_open.cumsum())
        # A hair later, so that a closed week that follows is provided for.
        due = np.interp(1 + self.fab_lead_time + 1e-6, worked, np.arange(len(worked)))
        safety = self.chip_stock * releases_for(usual, yields)[DEVICES]
        chips = np.maximum((planned(due) + safety) @ BILL - position[CHIPS], 0) / yields[CHIPS]
        return Order(np.append(chips, planned(1)), (self.fab_cards, self.assembly_cards))
