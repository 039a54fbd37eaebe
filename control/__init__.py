"""Plan a factory's releases: objectives, limits, the optimiser and baselines."""

from .limits import Limits, LimitsConflict
from .objectives import AbstractObjective, Backlog, Cost, Ledger, Tracking
from .planner import evaluate, optimize
from .problem import Problem
from .results import Evaluation, Plan, Shortfall, Verdict
from .rules import baselines
from .verification import Verification

__all__ = [
    "AbstractObjective",
    "Backlog",
    "Cost",
    "Evaluation",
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
    "evaluate",
    "optimize",
]
