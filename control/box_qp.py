"""Minimise a convex quadratic within bounds, by projected Newton steps."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve, cholesky

from diffsplit.parameters import HostArray

_MAX_ROUNDS = 100
_TOUCHING = 1e-10


def factor(metric: HostArray, free: NDArray[np.bool_]) -> HostArray:
    """The lower Cholesky factor of the free rows and columns."""
    block = metric[free][:, free]
    block[np.diag_indices(len(block))] *= 1 + 1e-12
    return np.asarray(cholesky(block, lower=True, overwrite_a=True, check_finite=False))


def minimise_in_box(
    metric: HostArray, gradient: HostArray, lower: HostArray, upper: HostArray, start: HostArray
) -> HostArray:
    """Minimise gᵀd + dᵀMd/2 for lower ≤ d ≤ upper, from a `start` within them."""
    step, slope = start, gradient + metric @ start
    value = float(step @ (gradient + slope)) / 2
    free = lower < upper
    solved = False
    for _ in range(_MAX_ROUNDS):
        at_lower, at_upper = step <= lower + _TOUCHING, step >= upper - _TOUCHING
        previous, free = free, ~((at_lower & (slope >= 0)) | (at_upper & (slope <= 0)))
        if not free.any() or (solved and not np.any(free & ~previous)):
            break
        while True:
            newton = np.zeros_like(step)
            newton[free] = -cho_solve((factor(metric, free), True), slope[free], check_finite=False)
            blocked = (at_lower & (newton < 0)) | (at_upper & (newton > 0))
            if not blocked.any() or not np.any(free & ~blocked):
                break
            free &= ~blocked
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.where(newton != 0, (np.where(newton < 0, lower, upper) - step) / newton, 1)
        solved = bool(room.min() >= 1)
        # The first bound met is always a decrease; longer projected steps may fix many at once.
        lengths = [1.0] if solved else np.geomspace(max(room.min(), 1e-300) * (1 + 1e-9), 1, 12)
        trials = np.clip(step + np.multiply.outer(lengths, newton), lower, upper)
        slopes = gradient + trials @ metric
        values = (trials * (gradient + slopes)).sum(axis=1) / 2
        best = int(values.argmin())
        if values[best] >= value:
            break
        step, value, slope = trials[best], float(values[best]), slopes[best]
    return step
