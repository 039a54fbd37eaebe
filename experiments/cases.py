"""Two synthetic planning cases on the paper's factory, shared by the studies."""

from typing import Any

import numpy as np

import diffsplit
from diffsplit import control

PERIOD, V0, MAX_LOAD, RATE, INITIAL_WIP = 0.5, 1.0, 10.0, 0.03, 2.8
SMOOTHING, MAX_RELEASE = 0.1, 1.75


def _problem(
    demand: np.ndarray, goal: control.AbstractObjective, **options: Any
) -> control.Problem:
    speed, loss = diffsplit.LinearSpeed(V0, MAX_LOAD), diffsplit.YieldLoss(rate=RATE)
    return control.Problem(
        diffsplit.Factory(speed, loss, INITIAL_WIP),
        demand,
        PERIOD,
        goal=goal,
        smoothing=SMOOTHING,
        limits=control.Limits(max=MAX_RELEASE),
        end="free",
        **options,
    )


def season(periods: int = 52, **options: Any) -> control.Problem:
    """Track a demand that swings by 17.5% every 18 periods."""
    demand = 1 + 0.175 * np.sin(2 * np.pi * (np.arange(periods) + 0.5) / 18)
    return _problem(demand.round(4), control.Tracking(), **options)


def step(periods: int = 52, **options: Any) -> control.Problem:
    """Keep the backlog small when demand steps from 0.8 to 1.1 after 16 periods."""
    return _problem(np.where(np.arange(periods) < 16, 0.8, 1.1), control.Backlog(), **options)
