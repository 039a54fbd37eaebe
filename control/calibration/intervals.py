"""Intervals for the fitted parameters, when errors persist from period to period."""

import dataclasses

import numpy as np

from diffsplit.parameters import HostArray

from .fitting import Fit, Fitter
from .forms import INITIAL_WIP, VAGUENESS
from .simulator import SERIES

_DRAWS = 4000
_FARTHEST = 5.0  # in the logarithm of the mean WIP, which is extrapolated from its slopes
_BLOCKS = (5, 12)
_WIDEST_RATIO = 3.0  # of an interval's ends, for a parameter to count as identified
_WIDEST_SHARE = 0.5  # likewise its width, for a parameter that may well be 0


@dataclasses.dataclass(frozen=True)
class Estimate:
    """A fitted value and its 95% interval, given that the chosen law is the right one.

    Attributes:
        identified: False if the interval spans more than a factor of 3 (in the share lost, for
            a yield), or half of the range of `local_share`, or half of the typical WIP.
    """

    value: float
    low: float
    high: float
    identified: bool


def independent_observations(fitter: Fitter) -> float:
    """How many independent errors the log is worth."""
    return sum(len(fitter.log) / channel.persistence for channel in fitter.channels)


def _covariances(fitter: Fitter, fit: Fit) -> list[tuple[HostArray, float]]:
    """Two estimates of the coordinates' covariance, each with its degrees of freedom.

    The first trusts the weights. The second is a jackknife over blocks of periods: it assumes
    nothing of the errors within a block, but is itself noisy.
    """
    errors = fitter.errors(fit.prediction.values)
    slopes = fitter.slopes(fit.form, fit.prediction.slopes)
    prior = np.diag(VAGUENESS[fitter.free(fit.form)] ** -2.0)
    curvature = np.einsum("cki,ckj->ij", slopes, slopes) + prior
    inverse = np.linalg.inv(curvature)

    count = independent_observations(fitter)
    freedom = max(count - len(prior), 2.0)
    persistence = max(channel.persistence for channel in fitter.channels)
    blocks = int(np.clip(len(fitter.log) / (2 * persistence), *_BLOCKS))
    # Only the first block speaks of the initial WIP, which would run wild without it.
    pinned = 1 + np.diag(np.equal(fitter.free(fit.form), INITIAL_WIP))
    shifts = []
    for block in np.array_split(np.arange(len(fitter.log)), blocks):
        within = slopes[:, block].reshape(-1, len(prior))
        pull = within.T @ errors[:, block].ravel()
        shifts.append(np.linalg.solve(curvature * pinned - within.T @ within, pull))
    jackknife = (blocks - 1) * np.cov(np.array(shifts).T, bias=True)
    return [(inverse * max(count / freedom, 1), freedom), (jackknife, blocks - 1)]


def _quantities(fitter: Fitter, fit: Fit, point: HostArray) -> dict[str, HostArray]:
    values = fit.form.parameters(point, fitter.scales)
    if INITIAL_WIP in fitter.free(fit.form):
        values["initial_wip"] = point[INITIAL_WIP] * fitter.scales.wip
    wip, slopes = (
        np.average(series[SERIES.index("wip")], axis=0, weights=fitter.log.period)
        for series in (fit.prediction.values, fit.prediction.slopes)
    )
    growth = np.exp(np.clip((point.T - fit.point) @ slopes / wip, -_FARTHEST, _FARTHEST))
    return values | {"cycle_time": growth * wip / fitter.scales.wip * fitter.scales.lead_time}


def _is_identified(key: str, low: float, high: float, typical_wip: float) -> bool:
    if key == "factory.local_share":
        return high - low <= _WIDEST_SHARE
    if key == "initial_wip":
        return high - low <= _WIDEST_SHARE * typical_wip
    if key == "yield_loss.line_yield":
        low, high = 1 - high, 1 - low
    return high <= _WIDEST_RATIO * low


def estimates(fitter: Fitter, fit: Fit) -> dict[str, Estimate]:
    """Each parameter with the wider of two intervals.

    Draws in the fitting coordinates, where the errors are nearest to linear, are mapped to the
    parameters. A capacity that is only known to be large then gets a lopsided interval.
    """
    free, generator = fitter.free(fit.form), np.random.default_rng(0)
    low, high = (bound[:, None] for bound in fit.form.bounds)
    drawn = []
    for covariance, freedom in _covariances(fitter, fit):
        variances, axes = np.linalg.eigh(covariance)
        normal = generator.standard_normal((len(free), _DRAWS))
        heavy_tails = np.sqrt(freedom / generator.chisquare(freedom, _DRAWS))
        points = np.repeat(fit.point[:, None], _DRAWS, axis=1)
        points[free] += axes * np.sqrt(np.maximum(variances, 0)) @ normal * heavy_tails
        drawn.append(_quantities(fitter, fit, np.clip(points, low, high)))
    found = {}
    for key, value in _quantities(fitter, fit, fit.point).items():
        ends = np.append([np.quantile(draws[key], [0.025, 0.975]) for draws in drawn], value)
        least, most = float(ends.min()), float(ends.max())
        identified = _is_identified(key, least, most, fitter.scales.wip)
        found[key] = Estimate(float(value), least, most, identified)
    return found
