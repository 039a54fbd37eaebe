"""Balance laws whose solution at `TIME` is known."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from diffsplit import BalanceLaw, BuckleyLeverett, Burgers, LinearAdvection, LinearDecay, Periodic

Profile = Callable[[np.ndarray], np.ndarray]

TIME, DECAY = 0.25, 0.5
KEPT = np.exp(-DECAY * TIME)
SLOWED = (1 - KEPT) / DECAY  # Burgers with decay is plain Burgers at this time, scaled by KEPT


class Problem(NamedTuple):
    equation: BalanceLaw
    initial: Profile
    exact: Profile


def wave(x: np.ndarray) -> np.ndarray:
    return 0.5 + 0.25 * np.sin(2 * np.pi * x)


def block(x: np.ndarray) -> np.ndarray:
    return np.where((x > 0.2) & (x < 0.6), 1.0, -0.5)


def steepened_wave(x: np.ndarray) -> np.ndarray:
    w = wave(x)
    for _ in range(40):  # a contraction until the wave breaks
        w = wave(x - SLOWED * w)
    return KEPT * w


def fan_and_shock(x: np.ndarray) -> np.ndarray:
    return KEPT * np.where(x < 0.6 + SLOWED / 4, np.clip((x - 0.2) / SLOWED, -0.5, 1), -0.5)


def compound_wave(x: np.ndarray) -> np.ndarray:
    """A fan from 1 down to √(1/3), where the chord from 0 touches the flux, then a shock."""
    u = np.linspace(1, np.sqrt(1 / 3), 20_001)
    speeds = u * (1 - u) / (u**2 + (1 - u) ** 2 / 2) ** 2
    return np.interp((x - 0.2) / TIME, speeds, u, right=0.0)


ADVECTION = BalanceLaw(LinearAdvection(1.0), LinearDecay(DECAY), left=Periodic())
BURGERS = BalanceLaw(Burgers(), LinearDecay(DECAY), left=Periodic())
SMOOTH = {
    "Burgers, sine": Problem(BURGERS, wave, steepened_wave),
    "advection, sine": Problem(ADVECTION, wave, lambda x: KEPT * wave(x - TIME)),
}
DISCONTINUOUS = {
    "Burgers, transonic fan and shock": Problem(BURGERS, block, fan_and_shock),
    "advection, block": Problem(ADVECTION, block, lambda x: KEPT * block(x - TIME)),
    "Buckley-Leverett, compound wave": Problem(
        BalanceLaw(BuckleyLeverett(0.5)), lambda x: np.where(x < 0.2, 1.0, 0.0), compound_wave
    ),
}
