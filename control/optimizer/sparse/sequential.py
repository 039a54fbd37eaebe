"""Sequential quadratic programming: sparse steps until the objective stops falling.

A step that the model puts exactly on a kink lands beside it, which can cost more than the step
gains; the next one mends that. So steps are taken even if they rise, and the search goes back to
its best schedule only when several in a row have brought nothing.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from diffsplit import Status
from diffsplit.parameters import HostArray, on_host

from ...model.feasibility import backed_off
from ...model.objectives import NEGLIGIBLE_MISS
from ...model.problem import Problem, host_score, raise_if_failed
from .lagrangian import Defect, Multipliers, defect_between, no_defect, slopes
from .response import Paths
from .setting import Setting
from .step import Iterate, Step, sparse_step

FIRST_REACH = 2.0
_RENEWED_DAMPING, _RENEWED_REACH = 2.0, 0.1
_DAMPINGS = 1e-3, 1e6
_GOOD, _POOR = 0.5, 0.0
_EASE, _STIFFEN = 0.6, 1.5
_TURN = 0.25  # on the logarithm of a release's damping, up if it turns back and down if not
_MEMORY = 0.85
_PROMISE = 4  # in tolerances: a search whose model promises more has not stalled, only stumbled
_INEXACT = 0.005  # share of the last step's promise to which a programme is solved
_PATIENCE = 3  # steps without a new best before going back to it
_CORRECTIONS = 5
_SAME_PATHS = 0.005  # the most that cumulative releases have moved, in typical quantities


class Trust(NamedTuple):
    """How far the model is trusted.

    Attributes:
        damping: For each release, the cost of moving it by a typical quantity, in costs of missing
            one. It stands in for the curvature, which differs a hundredfold from a quiet period to
            a crowded one.
        reach: The most that cumulative releases may move, in typical quantities. Where a queue
            runs dry the objective has a corner, and this narrows down on it.
        last: The last move.
    """

    damping: HostArray
    reach: float
    last: HostArray | None = None

    def after(self, step: Step, move: HostArray, achieved: float) -> "Trust":
        """After a step that gained this share of what the model promised."""
        logs = np.log(self.damping)
        turn = 0 * move if self.last is None else move * self.last
        local = _MEMORY * logs + _TURN * np.sign(-turn) * (np.abs(turn) > 1e-6 * np.max(move**2))
        overall = logs.mean() + math.log(
            _EASE if achieved > _GOOD else 1 if achieved > _POOR else _STIFFEN
        )
        reach = np.abs(step.supply).max() * (2 if achieved > 0 else 0.7)
        damping = np.clip(np.exp(overall + local - local.mean()), *_DAMPINGS)
        return Trust(damping, max(reach, self.reach / 4, 1e-4), move)

    def lessened(self, factor: float) -> "Trust":
        return Trust(self.damping * factor, self.reach / math.sqrt(factor))

    def renewed(self) -> "Trust":
        """For a problem that has changed a little, whose optimum is again some way off."""
        usual = float(np.exp(np.log(self.damping).mean()))
        return Trust(self.damping * min(_RENEWED_DAMPING / usual, 1), _RENEWED_REACH)


class Solved(NamedTuple):
    """Where a search ended, and all that a later one needs to go on from there."""

    setting: Setting
    point: Iterate
    step: Step | None
    defect: Defect
    trust: Trust
    converged: bool
    projected_gradient: float


class _Penalty:
    """A charge on passing each constraint that is above its multipliers, and so exact."""

    def __init__(self, setting: Setting) -> None:
        self.constraints, self.least = setting.constraints, float(setting.units.mean())
        self.weights: list[Any] = [0.0] * len(self.constraints)

    def follow(self, step: Step) -> None:
        self.weights = [
            np.maximum(np.maximum(2 * prices.max(axis=-1, keepdims=True), 0.7 * weight), self.least)
            for weight, prices in zip(self.weights, step.multipliers.constraints, strict=True)
        ]

    def of(self, excesses: Any) -> float:
        parts = zip(self.constraints, self.weights, excesses, strict=True)
        return sum(float((w * np.maximum(e - c.slack / 2, 0)).sum()) for c, w, e in parts)

    def merit(self, point: Iterate) -> float:
        return point.value + self.of(point.excesses)

    def mendable(self, point: Iterate, step: Step) -> bool:
        """Whether `point` passes a constraint by more than its margin and than the model must."""
        pairs = zip(self.constraints, point.excesses, step.excesses, strict=True)
        return any(np.any(now > np.maximum(least, 0) + c.slack) for c, now, least in pairs)


class Search:
    """Counts and reports the gradients of one problem's search."""

    def __init__(
        self, setting: Setting, tolerance: float, most: int, report: Callable[[int, float], None]
    ) -> None:
        self.setting, self.tolerance, self.most, self.report = setting, tolerance, most, report
        self.model = setting.problem.without_limits()
        self.defect = no_defect(setting.problem)
        self.gradients = 0
        self._traced: tuple[HostArray, Paths] | None = None

    def arguments(self, releases: HostArray, overtime: Any, prices: Multipliers) -> tuple[Any, ...]:
        """Those of `slopes`."""
        terms = prices, self.setting.constraints, self.defect, self.setting.width
        return self.model, releases.reshape(self.model.shape), overtime, *terms

    def evaluate(self, releases: HostArray, overtime: Any, multipliers: Multipliers) -> Iterate:
        """A failed or jammed run has an infinite value."""
        setting, found = self.setting, slopes(*self.arguments(releases, overtime, multipliers))
        (by_release, by_overtime, by_size), (value, ledger, profile) = on_host(found)
        self.gradients += 1
        self.report(self.gradients, float(value))
        usable = int(ledger.status) == Status.OK and np.isfinite(value + by_release.sum())
        return Iterate(
            releases,
            overtime,
            float(value) + setting.unevenness(releases) if usable else math.inf,
            ledger,
            tuple(constraint.excess(ledger) for constraint in setting.constraints),
            profile,
            multipliers,
            by_release.reshape(releases.shape),
            by_overtime,
            by_size,
        )

    def paths(self, point: Iterate) -> Paths:
        """They only shape the model, whose errors the gradient corrects, so near ones will do."""
        supplied = point.releases.cumsum(axis=1) / self.setting.sizes[:, None]
        at = np.append(supplied, () if point.overtime is None else point.overtime)
        if self._traced is None or np.abs(at - self._traced[0]).max() > _SAME_PATHS:
            self._traced = at, point.paths(self.setting.problem)
        return self._traced[1]

    def unpriced(self) -> Multipliers:
        problem = self.setting.problem
        return Multipliers(
            np.zeros(problem.shape),
            tuple(np.zeros(c.shape(problem)) for c in self.setting.constraints),
        )

    def first_point(self, guess: HostArray, overtime: Any, multipliers: Multipliers) -> Iterate:
        """The schedule nearest `guess` that does not jam."""
        lower = np.array([bounds.lower for bounds in self.setting.bounds])
        for releases in backed_off(guess, lower):
            point = self.evaluate(releases, overtime, multipliers)
            if point.value < math.inf:
                break
        raise_if_failed(point.ledger)
        return point

    def size(self, point: Iterate) -> float:
        """The part of the objective that a schedule can change, against which gains are judged."""
        setting = self.setting
        least = NEGLIGIBLE_MISS * setting.problem.periods * setting.units.sum()
        if not setting.levelling.any():
            least *= NEGLIGIBLE_MISS
        return float(abs(point.value - setting.fixed_cost) + least)

    def descend(self, point: Iterate, trust: Trust, tolerance: float, window: int) -> Solved:
        """Step until the last `window` steps have gained less than `tolerance` of the objective."""
        setting, penalty = self.setting, _Penalty(self.setting)
        bests, step, idle, gain, converged = [point], None, 0, math.inf, False
        while not converged and point.value < math.inf and self.gradients < self.most:
            best, trial = bests[-1], None
            small = tolerance * self.size(best)
            accuracy = max(0.02 * small, _INEXACT * min(gain, self.size(best) / 10))
            found = sparse_step(setting, point, self.paths(point), *trust[:2], accuracy)
            if found is None:
                self.gradients += 1  # it counts against the budget all the same
            else:
                step = found
                penalty.follow(step)
                gain = step.gain + penalty.of(point.excesses) - penalty.of(step.excesses)
                priced = len(bests) > 1 and not penalty.mendable(point, step)
                if point is best and priced and gain <= small / 10:
                    converged = True
                    break
                trial = self.evaluate(step.releases, step.overtime, step.multipliers)
            if step is None or trial is None or trial.value == math.inf:
                point, trust = best, trust.lessened(4)
                if trust.damping.min() > _DAMPINGS[1]:
                    break
                continue
            achieved = (penalty.merit(point) - penalty.merit(trial)) / max(gain, 1e-300)
            move = (trial.releases - point.releases) / setting.sizes[:, None]
            point, trust, idle = trial, trust.after(step, move, achieved), idle + 1
            if penalty.merit(trial) < penalty.merit(best):
                best, idle = trial, 0
            elif idle >= _PATIENCE:
                point, trust, idle = best, trust.lessened(2), 0
            bests.append(best)
            if len(bests) > window and gain <= _PROMISE * small:
                stalled = penalty.merit(bests[-window - 1]) - penalty.merit(best) <= small
                stuck = len(bests) > 3 * window and bests[-3 * window] is best
                converged = stalled and (stuck or not penalty.mendable(best, step))
        best = bests[-1]
        left = math.sqrt(2 * max(gain, 0) / self.size(best)) if best.value < math.inf else math.inf
        return Solved(setting, best, step, self.defect, trust, converged, left)

    def corrected(self, solved: Solved, judge: Problem, rough: bool) -> Solved:
        """Go on until `judge`, the horizon on a finer grid, finds what the search does.

        A `rough` solution is searched from again, whatever the judge finds.
        """
        problem = self.setting.problem
        for _ in range(_CORRECTIONS):
            point, within = solved.point, (..., slice(judge.periods))
            if point.value == math.inf or self.gradients >= self.most:
                break
            running = (
                judge if point.overtime is None else judge.with_overtime(point.overtime[within])
            )
            fine = host_score(running, point.releases.reshape(problem.shape)[within])[1]
            if fine.status != Status.OK:
                break
            left, again = defect_between(point.ledger, fine), self.defect.inventory.any()
            self.defect = Defect(*map(np.add, self.defect, left))
            moved = self.evaluate(point.releases, point.overtime, point.multipliers)
            pairs = zip(self.setting.constraints, moved.excesses, point.excesses, strict=True)
            kept = all(np.all(new <= np.maximum(old, c.slack)) for c, new, old in pairs)
            slight = moved.value - point.value <= 4 * self.tolerance * self.size(point)
            if again and kept and slight and not rough:
                return solved._replace(point=moved, defect=self.defect)
            trust, window = solved.trust._replace(reach=_RENEWED_REACH), 2
            if not (again or slight):  # the damping that found the last optimum would hold it there
                trust, window = trust.renewed(), 3
            rough = False
            onward = self.descend(moved, trust, self.tolerance, window)
            solved = onward._replace(converged=onward.converged and solved.converged)
        return solved
