from .calibration import Calibration, calibrate
from .expected_cost import ExpectedCost
from .limits import Limits, LimitsConflict
from .objectives import AbstractObjective, Backlog, Cost, Ledger, Tracking
from .planner import evaluate, optimize
from .problem import Problem
from .replanning import Actuals, replan
from .results import Evaluation, Plan, Shortfall, Verdict
from .rules import baselines
from .sensitivity.adjoint import YieldMap, yield_map
from .sensitivity.gradients import Sensitivity, sensitivities
from .sensitivity.implicit import PlanSensitivity, plan_sensitivity
from .uncertainty.bands import Ensemble, ensemble
from .uncertainty.robust import RobustPlan, optimize_robust
from .uncertainty.sobol import SobolIndices, sobol_indices
from .uncertainty.spread import Uncertainty
from .uncertainty.workers import ClusterError
from .verification import Verification

__all__ = [
    "AbstractObjective",
    "Actuals",
    "Backlog",
    "Calibration",
    "ClusterError",
    "Cost",
    "Ensemble",
    "Evaluation",
    "ExpectedCost",
    "Ledger",
    "Limits",
    "LimitsConflict",
    "Plan",
    "PlanSensitivity",
    "Problem",
    "RobustPlan",
    "Sensitivity",
    "Shortfall",
    "SobolIndices",
    "Tracking",
    "Uncertainty",
    "Verdict",
    "Verification",
    "YieldMap",
    "baselines",
    "calibrate",
    "ensemble",
    "evaluate",
    "optimize",
    "optimize_robust",
    "plan_sensitivity",
    "replan",
    "sensitivities",
    "sobol_indices",
    "yield_map",
]
