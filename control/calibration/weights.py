"""How much each error counts: by the size and the persistence of the errors in its series."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np

from diffsplit.parameters import HostArray

from .simulator import SERIES

_FIRST_GUESS = 0.05  # error as a share of a series' mean, until a fit has shown it
_NOISE_FLOOR = 1e-3  # likewise: errors of the grid are not to be fitted
_MOST_POOLING = 2.0  # the factor by which other products' errors may change one's own spread
_MEMORIES = (0.0, 0.5, 0.8, 0.9, 0.95, 0.98)


def correlation_time(errors: HostArray) -> float:
    """The periods that one independent observation takes: 1 + 2 Σ autocorrelation.

    The sum stops at the first pair of lags that is not positive (Geyer's rule).
    """
    spectrum = np.abs(np.fft.rfft(errors - errors.mean(), 2 * len(errors))) ** 2
    covariance = np.fft.irfft(spectrum)[: len(errors) // 2 * 2]
    if not covariance[0] > 0:
        return 1.0
    pairs = covariance.reshape(-1, 2).sum(axis=1) / covariance[0]
    return max(2 * float(pairs[np.minimum.accumulate(pairs) > 0].sum()) - 1, 1.0)


def _accumulated(errors: HostArray, memory: float) -> HostArray:
    """z_k = errors_k + memory · z_{k−1}, down the first axis."""
    from scipy.linalg import solve_banded

    if memory == 0:
        return errors
    bands = np.array([[1.0], [-memory]]) * np.ones(len(errors))
    return np.asarray(solve_banded((1, 0), bands, errors, check_finite=False), dtype=np.float64)


@dataclasses.dataclass(frozen=True)
class Channel:
    """A logged series, and the scale on which its errors are one unit of evidence each.

    Attributes:
        memory: Lots that finish late make one period's error undo another's. Summing the errors
            with this much memory lets them cancel, which plain squares would not.
        persistence: The correlation time of those sums, in periods.
    """

    row: int
    observed: HostArray
    spread: float
    memory: float = 0.0
    persistence: float = 1.0

    @classmethod
    def guessed(cls, product: int, name: str, observed: HostArray) -> Self:
        roughness = float(np.std(np.diff(observed, 2))) / np.sqrt(6)
        spread = np.hypot(_FIRST_GUESS * observed.mean(), roughness)
        return cls(product * len(SERIES) + SERIES.index(name), observed, float(spread))

    def learnt(self, values: HostArray, emphasis: HostArray) -> Self:
        """The channel with the errors that a fitted run leaves."""
        errors = (values[self.row] - self.observed) * emphasis
        memories = (0.0,) if SERIES[self.row % len(SERIES)] == "wip" else _MEMORIES
        memory = min(memories, key=lambda m: float(np.sum(_accumulated(errors, m) ** 2)))
        sums = _accumulated(errors, memory)
        spread = np.hypot(np.sqrt(np.mean(sums**2)), _NOISE_FLOOR * self.observed.mean())
        return dataclasses.replace(
            self, spread=float(spread), memory=memory, persistence=correlation_time(sums)
        )

    def weighed(self, errors: HostArray, emphasis: HostArray) -> HostArray:
        """Errors, or their derivatives, in units of evidence. No emphasis hides a period."""
        emphasis = emphasis.reshape(-1, *[1] * (errors.ndim - 1))
        sums = _accumulated(errors * emphasis, self.memory) * (emphasis > 0)
        return sums / float(self.spread * np.sqrt(self.persistence))


def on_common_scales(channels: Sequence[Channel]) -> list[Channel]:
    """The channels, with the products' WIP on one scale of error, and their output on another.

    A product that counted by its own errors alone would count for more as the fit came to favour
    it, until `work` had the line ignore the others. Variances go with the means, as counts' do.
    """
    changed = {}
    for name in ("wip", "output"):
        if alike := [c for c in channels if SERIES[c.row % len(SERIES)] == name]:
            own, sizes = np.array([(c.spread, np.sqrt(c.observed.mean())) for c in alike]).T
            common = sizes * np.sqrt(np.mean((own / sizes) ** 2))
            spreads = np.clip(common, own / _MOST_POOLING, own * _MOST_POOLING).tolist()
            persistence = float(np.mean([c.persistence for c in alike]))
            for c, spread in zip(alike, spreads, strict=True):
                changed[c.row] = dataclasses.replace(c, spread=spread, persistence=persistence)
    return [changed.get(c.row, c) for c in channels]
