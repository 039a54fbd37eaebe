from .calibration import Calibration, calibrate
from .feedback.evaluation import PolicyEvaluation, evaluate_policy
from .feedback.training import TrainedPolicy, train
from .model.calendar import Overtime
from .model.expected_cost import ExpectedCost
from .model.forecast_error import OutputError
from .model.limits import Limits, LimitsConflict
from .model.objectives import AbstractObjective, Backlog, Cost, Ledger, Tracking
from .model.problem import Problem
from .planning.actuals import Actuals
from .planning.baselines import baselines
from .planning.planner import evaluate, optimize
from .planning.policies import BaseStock, Conwip
from .planning.replanning import replan
from .planning.results import Evaluation, Plan, Shortfall, Verdict
from .planning.verification import Verification
from .sensitivity.changes import Effect, what_if
from .sensitivity.gradients import Sensitivity, sensitivities
from .sensitivity.optimum import plan_sensitivity
from .sensitivity.shifts import PlanSensitivity
from .sensitivity.yield_map import YieldMap, yield_map
from .uncertainty.ensemble import Ensemble, ensemble
from .uncertainty.robust import RobustPlan, optimize_robust
from .uncertainty.sampling import Uncertainty
from .uncertainty.sobol import SobolIndices, sobol_indices
from .uncertainty.workers import ClusterError

__all__ = [
    "AbstractObjective",
    "Actuals",
    "Backlog",
    "BaseStock",
    "Calibration",
    "ClusterError",
    "Conwip",
    "Cost",
    "Effect",
    "Ensemble",
    "Evaluation",
    "ExpectedCost",
    "Ledger",
    "Limits",
    "LimitsConflict",
    "OutputError",
    "Overtime",
    "Plan",
    "PlanSensitivity",
    "PolicyEvaluation",
    "Problem",
    "RobustPlan",
    "Sensitivity",
    "Shortfall",
    "SobolIndices",
    "Tracking",
    "TrainedPolicy",
    "Uncertainty",
    "Verdict",
    "Verification",
    "YieldMap",
    "baselines",
    "calibrate",
    "ensemble",
    "evaluate",
    "evaluate_policy",
    "optimize",
    "optimize_robust",
    "plan_sensitivity",
    "replan",
    "sensitivities",
    "sobol_indices",
    "train",
    "what_if",
    "yield_map",
]
