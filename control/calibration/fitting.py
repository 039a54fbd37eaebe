"""Least squares through the simulator, for one form at a time."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

import diffsplit
from diffsplit.parameters import HostArray

from .balance import Evidence
from .forms import (
    CONGESTION,
    INITIAL_WIP,
    LEAD,
    LINE_LOSS,
    NEUTRAL,
    RATE,
    VAGUENESS,
    Form,
    at,
    for_products,
)
from .log import Log, line_scales, summed
from .simulator import Prediction, Simulator, rows
from .weights import Channel, on_common_scales

PARTS = 4
_MAX_RUNS = 60
_FIRST_STEP = 0.2
_NEAR_THE_LIMIT = 0.9  # a Courant number at which the time step may be what stopped a fit
_NEARLY_EMPTY = 0.1  # of the typical WIP
_SETTLING_EMPHASIS = 0.3
_FAILED = 1e50  # the error of a failed run, which makes the trust region shrink


@dataclasses.dataclass(frozen=True)
class Fit:
    """A form at its best point. `cost` is the sum of the squared, weighted errors."""

    form: Form
    point: HostArray
    prediction: Prediction
    cost: float
    converged: bool


def parts(periods: int) -> list[HostArray]:
    """1 in the periods of each part, and 0 elsewhere."""
    return [1.0 * (np.arange(periods) * PARTS // periods == part) for part in range(PARTS)]


class Fitter:
    """Fits forms to one line's logs under common weights, so that their costs can be compared.

    Attributes:
        logs: Each product's log.
        log: Their sum.
    """

    def __init__(self, logs: Mapping[str, Log], evidence: Sequence[Evidence]) -> None:
        self.products, self.logs, self.evidence = tuple(logs), list(logs.values()), evidence
        self.log = log = summed(self.logs)
        self.scales = line_scales(self.logs)
        self.simulator = Simulator(self.logs, self.scales)
        self.neutral, self.vagueness = (for_products(v, len(logs)) for v in (NEUTRAL, VAGUENESS))
        self.channels = [
            Channel.guessed(p, *item)
            for p, own in enumerate(evidence)
            for item in own.series.items()
        ]
        openings = [own.initial_wip for own in evidence if own.initial_wip is not None]
        self._opening_known = len(openings) == len(logs)
        # A log does not say where the first WIP stood, which shows until that WIP has left.
        empty = self._opening_known and sum(openings) < _NEARLY_EMPTY * self.scales.wip
        unsettled = log.times[:-1] < min(self.scales.lead_time, log.duration / 8) * (not empty)
        self.emphasis = np.where(unsettled, _SETTLING_EMPHASIS, 1.0)
        self._grid_error: HostArray | float = 0.0

    @property
    def settled(self) -> NDArray[np.bool_]:
        """The periods after the first WIP has left."""
        return np.asarray(self.emphasis == 1)

    @property
    def folds(self) -> list[tuple[HostArray, HostArray]]:
        """Each part of the log, with the periods to hide from the fit that forecasts it."""
        # An initial WIP that must be fitted shows only in the first periods, so they stay in view.
        hidable = self.settled | self._opening_known
        return [(part, part * hidable) for part in parts(len(self.log))]

    def run(self, form: Form, point: HostArray, grid: diffsplit.Grid | None = None) -> Any:
        """The run that a scenario would make, as a `FactoryRun` of NumPy arrays."""
        factory, log = form.factory(point, self.scales, self.log.uptime), self.log
        releases = self.simulator.releases if form.products[0] else log.releases
        return jax.device_get(diffsplit.simulate(factory, releases, log.period, grid, throw=False))

    def learn_grid_error(self, fit: Fit) -> None:
        """From now on, correct each coarse run by how it differs from the default grid at `fit`.

        Otherwise the parameters would make up for the coarse grid's diffusion.
        """
        fine, coarse = self.run(fit.form, fit.point), self.simulator(fit.form.law, fit.point)
        if coarse and fine.status <= diffsplit.Status.JAMMED:
            self._grid_error = rows(fine) - coarse.values

    def learn_weights(self, fit: Fit) -> None:
        self.channels = on_common_scales(
            [c.learnt(fit.prediction.values, self.emphasis) for c in self.channels]
        )

    def fixed(self, form: Form) -> dict[int, float]:
        return form.fixed | {
            at(INITIAL_WIP, p): own.initial_wip / (self.scales.wip * self.scales.shares[p])
            for p, own in enumerate(self.evidence)
            if own.initial_wip is not None
        }

    def free(self, form: Form) -> list[int]:
        return sorted(set(range(len(self.neutral))) - self.fixed(form).keys())

    def errors(self, values: HostArray, shown: HostArray | float = 1.0) -> HostArray:
        """Weighted errors in the periods `shown`, a row for each channel."""
        emphasis = self.emphasis * shown
        return np.stack([c.weighed(values[c.row] - c.observed, emphasis) for c in self.channels])

    def slopes(self, form: Form, slopes: HostArray, shown: HostArray | float = 1.0) -> HostArray:
        """The derivatives of `errors` by the form's free coordinates."""
        emphasis, free = self.emphasis * shown, self.free(form)
        return np.stack([c.weighed(slopes[c.row][:, free], emphasis) for c in self.channels])

    def first_guesses(self) -> list[HostArray]:
        """A line with hardly any congestion, which cannot jam, and a busier, faster one."""
        mild, counted = self.neutral.copy(), self.log.wip is not None
        mild[CONGESTION] = 0.05
        for p, log in enumerate(self.logs):
            lost = 1 - log.completions.sum() / log.releases.sum()
            mild[[at(RATE, p), at(LINE_LOSS, p)]] = np.clip(lost / 2, 0.005, 0.5)
            if log.wip is not None:
                mild[at(INITIAL_WIP, p)] = log.wip[0] / (self.scales.wip * self.scales.shares[p])
        busy = mild.copy()
        busy[[LEAD, CONGESTION]] = -0.2 if counted else -0.6, 0.5
        busy[[at(INITIAL_WIP, p) for p in range(len(self.logs))]] *= 1 if counted else np.exp(-0.6)
        return [mild, busy]

    def best_fit(self, form: Form, starts: Iterable[HostArray]) -> Fit | None:
        """The best of the fits from several points, or None if every run fails."""
        fits = [fit for start in starts if (fit := self.fit(form, start))]
        best = min(fits, key=lambda fit: fit.cost, default=None)
        while (
            best
            and best.prediction.courant > _NEAR_THE_LIMIT
            and self.simulator.shorten_steps(form.law)
        ):
            best = self.fit(form, best.point)
        return best

    def fit(
        self, form: Form, start: HostArray, shown: HostArray | float = 1.0, tolerance: float = 1e-3
    ) -> Fit | None:
        """Fit the periods `shown`. None if the run from `start` fails."""
        from scipy.optimize import least_squares

        free, fixed = self.free(form), self.fixed(form)
        offset = self._grid_error if form.congests else 0.0
        low, high = (bound[free] for bound in form.bounds)

        def placed(x: HostArray) -> HostArray:
            point = np.empty(len(self.neutral))
            point[free], point[list(fixed)] = x, list(fixed.values())
            return point.round(12)  # so that a point is recognised when it comes again

        def run(x: HostArray) -> Prediction | None:
            prediction = self.simulator(form.law, placed(x))
            return prediction and prediction._replace(values=prediction.values + offset)

        def residuals(step: HostArray) -> HostArray:
            x = origin + step
            if (prediction := run(x)) is None:
                return np.full(len(self.channels) * len(self.log) + len(free), _FAILED)
            pull = (x - self.neutral[free]) / self.vagueness[free]
            return np.append(self.errors(prediction.values, shown), pull)

        def jacobian(step: HostArray) -> HostArray:
            prediction = run(origin + step)
            assert prediction is not None  # only accepted points are differentiated
            slopes = self.slopes(form, prediction.slopes, shown).reshape(-1, len(free))
            return np.vstack([slopes, np.diag(1 / self.vagueness[free])])

        first = np.clip(start[free], low, high)
        if run(first) is None:
            return None
        # SciPy sizes its first trust region by the distance from the origin.
        origin = first - _FIRST_STEP
        found = least_squares(
            residuals,
            first - origin,
            jacobian,
            bounds=(low - origin, high - origin),
            method="dogbox",  # local_share and the losses often rest on a bound
            ftol=tolerance,
            xtol=1e-6,
            max_nfev=_MAX_RUNS,
        )
        best = origin + found.x
        prediction = run(best)
        assert prediction is not None
        cost = float(np.sum(found.fun[: -len(free)] ** 2))
        return Fit(form, placed(best), prediction, cost, found.status > 0)
