"""Plan a factory's releases: objectives, limits, the optimiser and baselines."""

from .calibration import Calibration, calibrate
from .expected_cost import ExpectedCost
from .limits import Limits, LimitsConflict
from .objectives import AbstractObjective, Backlog, Cost, Ledger, Tracking
from .planner import evaluate, optimize
from .problem import Problem
from .replanning import Actuals, replan
from .results import Evaluation, Plan, Shortfall, Verdict
from .rules import baselines
from .verification import Verification

__all__ = [
    "AbstractObjective",
    "Actuals",
    "Backlog",
    "Calibration",
    "Cost",
    "Evaluation",
    "ExpectedCost",
    "Ledger",
    "Limits",
    "LimitsConflict",
    "Plan",
    "Problem",
    "Shortfall",
    "Tracking",
    "Verdict",
    "Verification",
    "baselines",
    "calibrate",
    "evaluate",
    "optimize",
    "replan",
]
