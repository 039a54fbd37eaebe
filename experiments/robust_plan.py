"""Robust plans against the nominal one, on samples that none of them was planned on.

python -m experiments.robust_plan
"""

import numpy as np
from scipy import stats

import diffsplit
from diffsplit import control
from experiments.cases import season, step

UNCERTAINTY = control.Uncertainty(
    {
        "factory.speed.v0": stats.norm(1, 0.03),
        "factory.speed.max_load": (9, 11),
        "yield_loss.rate": (0.02, 0.04),
    },
    demand_level=(0.97, 1.03),
    demand_noise=0.03,
)
FRESH_SAMPLES = 4096


def peak() -> control.Problem:
    """Demand above capacity for 8 periods, so that the nominal plan runs at the WIP limit."""
    periods = np.arange(24)
    return step(24).replace(demand=np.where((periods >= 8) & (periods < 16), 1.5, 0.9))


def row(case: str, name: str, runs: control.Ensemble, gain: str = "") -> str:
    figures = f"{runs.objective.mean():.4g} | {runs.cvar(0.9):.4g} | {runs.jammed.sum()}"
    return f"| {case} | {name} | {figures} | {runs.over_limit.mean():.1%} | {gain} |"


def main() -> None:
    diffsplit.configure()
    print("| Case | Plan | Mean | CVaR 0.9 | Jams | Over the WIP limit | Gain (95% interval) |")
    print("|---" * 7 + "|")
    for case in (season, peak):
        for measure in ("mean", "cvar"):
            plan = control.optimize_robust(
                case(), UNCERTAINTY, measure, fresh_samples=FRESH_SAMPLES
            )
            if measure == "mean":
                print(row(case.__name__, "nominal", plan.nominal_fresh))
            gain = "{:.1%} ({:.1%} to {:.1%})".format(*np.divide(plan.gain, plan.nominal_risk))
            name = measure if plan.status == "ok" else f"{measure} ({plan.status})"
            print(row(case.__name__, name, plan.fresh, gain), flush=True)


if __name__ == "__main__":
    main()
