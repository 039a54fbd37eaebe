"""Tune each policy for each case, and then score it on seeds that the tuning never saw."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

import diffsplit
from diffsplit.control import Calibration

from .cases import CASES, SCORED_WEEKS, Case, Log
from .clearing import ClearingProgramme
from .loop import Policy, Run, runs
from .netting import Netting
from .planner import Planner
from .tuning import Dial, Settings, tune

OURS = "diffsplit"
LOG_SEED = 0

_LEAD_TIMES = (0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 8, 10)
_CARDS = (28, 32, 36, 40, 45, 50, 56, 63, 70, 80, 90, 110, math.inf)
_SCALE = Dial((0.75, 0.8, 0.85, 0.9, 0.95, 1, 1.05, 1.1, 1.15), 1)


class Size(NamedTuple):
    cases: tuple[Case, ...] = CASES
    tuning_seeds: range = range(1000, 1008)
    seeds: range = range(1, 31)
    weeks: int = SCORED_WEEKS


SIZES = {"full": Size(), "small": Size(CASES[2:3], range(1000, 1001), range(1, 3), 2)}


class Contender(NamedTuple):
    build: Callable[..., Policy]
    dials: dict[str, Dial]


def contenders(log: Log, factory: diffsplit.Factory) -> dict[str, Contender]:
    netting = functools.partial(Netting, log)
    programme = {
        "smoothing": Dial((0, 0.3, 1, 3, 10), 1),
        "delay": Dial((0, 0.5, 1, 1.25, 1.5, 1.75), 1),
        "spread": Dial((0, 3, 6, 10, 16, 25, 40), 10),
        "scale": _SCALE,
        "wip_weight": Dial((0.5, 1, 2, 4, 8, 16), 2),
    }
    return {
        OURS: Contender(
            functools.partial(Planner, factory),
            {"spread": Dial((3, 6, 10, 16, 25, 40), 10), "scale": _SCALE},
        ),
        "MRP": Contender(netting, {"lead_time": Dial(_LEAD_TIMES, 3)}),
        "CONWIP": Contender(
            netting, {"lead_time": Dial(_LEAD_TIMES, 4), "cards": Dial(_CARDS, 63)}
        ),
        "LP": Contender(functools.partial(ClearingProgramme, log), programme),
    }


class Score(NamedTuple):
    """A tuned policy in one case."""

    settings: Settings
    safety_stock: float
    settings_tried: int
    runs: Run

    @property
    def in_hindsight(self) -> "Score":
        """With the safety stock that was best on these very runs."""
        return self._replace(safety_stock=self.runs.best_safety_stock())

    @property
    def costs(self) -> np.ndarray:
        """The cost a week under each seed."""
        return self.runs.costs(self.safety_stock).sum(axis=0)


def score(contender: Contender, case: Case, log: Log, size: Size) -> Score:
    @functools.cache
    def trial(**settings: float) -> Run:
        return runs(contender.build(**settings), case, log, size.tuning_seeds, size.weeks)

    def cost(settings: Settings) -> float:
        tried = trial(**settings)
        return tried.costs(tried.best_safety_stock()).sum(axis=0).mean()

    settings, count = tune(contender.dials, cost)
    fresh = runs(contender.build(**settings), case, log, size.seeds, size.weeks)
    return Score(settings, trial(**settings).best_safety_stock(), count, fresh)


def score_untuned(fitted: Calibration, case: Case, log: Log, size: Size) -> Score:
    """Our planner as a new user has it: the spread is the calibration's error over a lead time."""
    spread = fitted.errors["lead_time_output"].held_out
    planner = Planner(fitted.factory, spread)
    fresh = runs(planner, case, log, size.seeds, size.weeks)
    return Score({"spread": spread}, planner.goal.safety_stock, 0, fresh)


def compare(fitted: Calibration, case: Case, log: Log, size: Size) -> dict[str, Score]:
    policies = contenders(log, fitted.factory)
    scores = {name: score(each, case, log, size) for name, each in policies.items()}
    return scores | {f"{OURS}, untuned": score_untuned(fitted, case, log, size)}


class Interval(NamedTuple):
    """An estimate and the half-width of its 95% confidence interval."""

    mean: float
    margin: float


def interval(samples: np.ndarray) -> Interval:
    return Interval(samples.mean(), stats.t.ppf(0.975, len(samples) - 1) * stats.sem(samples))


def relative_difference(costs: np.ndarray, rival: np.ndarray) -> Interval:
    """Mean cost over the rival's, less 1, paired by seed. The margin is the delta method's."""
    ratio = costs.mean() / rival.mean()
    return Interval(ratio - 1, interval((costs - ratio * rival) / rival.mean()).margin)
