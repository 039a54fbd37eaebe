"""A synthetic plant: a re-entrant fab makes two chips, and an assembly line two devices from them.

Times are in days. No policy is told any of this but the bill of materials, the costs and the
calendar; the linear programme is also given each product's time on its line's bottleneck.
"""

from typing import NamedTuple

import numpy as np

WEEK = 7.0


class Station(NamedTuple):
    machines: int
    days_between_breakdowns: float
    """Over the whole station."""
    repair_time: float

    @property
    def working_machines(self) -> float:
        return self.machines - self.repair_time / self.days_between_breakdowns


class Operation(NamedTuple):
    station: str
    time: float
    scrap: float = 0.0
    """The chance that a lot is scrapped as it ends."""


STATIONS = {
    "furnace": Station(56, 2.0, 3.0),
    "litho": Station(5, 10.0, 5.0),
    "etch": Station(9, 8.0, 4.0),
    "implant": Station(4, 16.0, 5.0),
    "probe": Station(30, 5.0, 3.0),
    "bond": Station(4, 8.0, 3.0),
    "mould": Station(5, 12.0, 4.0),
    "burn-in": Station(9, 10.0, 3.0),
    "test": Station(9, 10.0, 2.0),
}
_ROUTES = {
    "logic": [
        *[("furnace", 2.0), ("litho", 0.2), ("etch", 0.3, 0.03), ("implant", 0.25)] * 2,
        *[("furnace", 2.0), ("litho", 0.2), ("etch", 0.3), ("probe", 2.5, 0.04)],
    ],
    "memory": [*[("furnace", 1.5), ("litho", 0.14), ("etch", 0.3, 0.02)] * 2, ("probe", 3.0, 0.03)],
    "sensor": [("bond", 0.39), ("mould", 0.5, 0.01), ("test", 1.0, 0.02)],
    "module": [
        *[("bond", 0.39), ("bond", 0.39, 0.02), ("mould", 0.6)],
        *[("burn-in", 2.5), ("test", 1.2, 0.03)],
    ],
}
PRODUCTS = tuple(_ROUTES)
ROUTES = [[Operation(*step) for step in route] for route in _ROUTES.values()]
LINES = {"fab": slice(0, 2), "assembly": slice(2, 4)}
CHIPS, DEVICES = LINES.values()
BILL = np.array([[1, 0], [1, 1]])
"""The lots of each chip (columns) that a lot of each device takes."""

HOLDING_COST = np.array([1.0, 0.6, 2.0, 3.5])
BACKLOG_COST = 9 * HOLDING_COST
WIP_COST = np.array([0.5, 0.3, 1.5, 2.5])
"""For each lot at the end of a week. A lot in a line is half made, on average."""

_REACHING = [np.cumprod([1, *(1 - step.scrap for step in route)]) for route in ROUTES]
YIELDS = np.array([reaching[-1] for reaching in _REACHING])
USE = np.array(
    [
        [
            sum(
                r * step.time
                for r, step in zip(reaching, route, strict=False)
                if step.station == name
            )
            / (WEEK * station.working_machines)
            for route, reaching in zip(ROUTES, _REACHING, strict=True)
        ]
        for name, station in STATIONS.items()
    ]
)
"""The share of each station's week that a release of each product takes."""


def releases_for(demand: np.ndarray, yields: np.ndarray = YIELDS) -> np.ndarray:
    """The releases of every product that make this demand for devices, which is the last axis."""
    devices = demand / yields[DEVICES]
    return np.concatenate([devices @ BILL / yields[CHIPS], devices], axis=-1)


def utilisation(releases: np.ndarray, line: slice) -> np.ndarray:
    """The share of a week that a line's busiest station needs."""
    return (releases[..., line] @ USE[:, line].T).max(axis=-1)
