"""A plan for all the samples at once, set against the nominal plan on fresh ones."""

import dataclasses
from typing import Any, Literal

import numpy as np

from diffsplit.parameters import HostArray

from ..model.feasibility import feasible
from ..model.layout import bill, layout
from ..model.problem import Problem, compiled_score, host_score
from ..optimizer.search import prepare_search, takes_sparse_steps
from ..optimizer.sparse.lagrangian import no_defect
from ..planning.planner import evaluate, optimize
from ..planning.results import Evaluation, Plan, Verdict
from ..planning.verification import reporting
from ..runtime import Progress, host_call
from . import workers
from .ensemble import Ensemble, ensemble, tail_mean
from .runs import job_for, progress_bar
from .sampled_problem import planning_draws, sampled_problem
from .sampling import Sampler, Uncertainty, require_samples
from .sobol import Estimate

PLAN_SAMPLES = {"mean": 64, "cvar": 128}
_LEAST_TAIL = 4  # samples; a plan fits the accidents of fewer


@dataclasses.dataclass(frozen=True)
class RobustPlan(Plan):
    """The schedule that is best over the samples. Its `Plan` fields show it in the nominal model.

    Attributes:
        measure: What was minimised: "mean" or "cvar".
        level: The CVaR's level; 0 for the mean.
        samples: How many samples it was planned on.
        planned_risk: The measure on those samples, which flatters it.
        nominal: The plan that takes the model at its word.
        fresh: This schedule in samples that it was not planned on.
        nominal_fresh: The nominal plan in the same samples.
        gain: How much lower the measure is there than the nominal plan's, with a 95% interval.
    """

    measure: Literal["mean", "cvar"]
    level: float
    samples: int
    planned_risk: float
    nominal: Plan = dataclasses.field(repr=False)
    fresh: Ensemble = dataclasses.field(repr=False)
    nominal_fresh: Ensemble = dataclasses.field(repr=False)
    gain: Estimate

    @property
    def risk(self) -> float:
        """The measure on the fresh samples."""
        return self.fresh.cvar(self.level)

    @property
    def nominal_risk(self) -> float:
        """The nominal plan's measure on the fresh samples."""
        return self.nominal_fresh.cvar(self.level)


def optimize_robust(
    problem: Problem,
    uncertainty: Uncertainty,
    measure: Literal["mean", "cvar"] = "mean",
    *,
    level: float = 0.9,
    samples: int | None = None,
    fresh_samples: int = 1024,
    seed: int = 0,
    tolerance: float = 3e-3,
    max_gradients: int = 1000,
    verify: bool = True,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> RobustPlan:
    """Find the schedule with the least mean or CVaR of the objective over sampled factories.

    The schedule keeps the WIP limit, and does not jam, in every sample that it is planned on.

    Args:
        problem: What to plan.
        uncertainty: What varies.
        measure: "mean", or "cvar" for the mean of the worst 1 − `level` of the samples.
        level: The CVaR's level.
        samples: How many samples to plan on. The work grows in proportion. None is 64 for the
            mean, and 128 for the CVaR, which only its worst samples shape.
        fresh_samples: How many others to judge the plan on, beside the nominal plan.
        seed: Chooses both sets.
        tolerance: As in `optimize`, but looser: the choice of samples matters far more.
        max_gradients: As in `optimize`; so are `verify` and `progress`.
        scheduler: Where the fresh samples run, as in `ensemble`.
    """
    if measure not in ("mean", "cvar"):
        raise ValueError(f'measure must be "mean" or "cvar" (got {measure!r}).')
    if measure == "cvar" and not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.9 (got {level}).")
    level = level if measure == "cvar" else 0.0
    samples = PLAN_SAMPLES[measure] if samples is None else samples
    say = progress or (lambda line: None)
    sampler = Sampler(problem, uncertainty)
    require_samples(samples)
    # A line that can jam magnifies the grid's error, so there the samples' own runs are checked.
    delicate = any(line.speed.peak_load() for line in layout(problem.factory).lines)

    def judged(plan: Evaluation, name: str) -> Ensemble:
        options: dict[str, Any] = {"samples": fresh_samples, "seed": seed, "verify": verify}
        bar = progress_bar(say, f"The {name} plan on fresh samples")
        return ensemble(plan, uncertainty, scheduler=client, progress=bar, **options)

    with workers.connected(scheduler) as client:
        nominal = optimize(problem, verify=verify, progress=progress)
        nominal_fresh = judged(nominal, "nominal")
        with host_call():
            spread = np.median(nominal_fresh.inventory.p75 - nominal_fresh.inventory.p25, axis=-1)
            draws = planning_draws(sampler, samples, seed)
            grid, defect = sampler.problem.grid, no_defect(nominal.optimum.problem)
            if nominal.optimum.solved is not None:
                grid, defect = nominal.optimum.problem.grid, nominal.optimum.solved.defect
            over_samples = sampled_problem(sampler, grid, defect, draws, level or None, spread)
        robust = optimize(
            over_samples,
            start=nominal.optimum.releases,
            tolerance=tolerance,
            max_gradients=max_gradients,
            verify=verify and delicate,
            progress=lambda line: say(f"Over {samples} samples. {line}"),
        )
        with host_call():
            running, releases = nominal.problem.with_overtime(robust.overtime), robust.releases
            if bill(problem.factory) is not None:  # as the grid that is reported finds the stock
                releases = feasible(running, releases)
            _, planned = host_score(robust.problem, releases)
        result = evaluate(running, releases, verify=verify)
        fresh = judged(result, "robust")
    gain = _gain(fresh.objective, nominal_fresh.objective, level, seed)
    warnings = [*robust.warnings, *fresh.warnings]
    if result.status is not Verdict.OK:
        warnings += result.warnings
    if over_samples.samples.strain.max() > 1 and any("WIP" in text for text in robust.warnings):
        warnings.append(
            "The WIP in these warnings is that of the sample nearest its own load of peak "
            "throughput, scaled to the nominal limit."
        )
    if (1 - level) * samples < _LEAST_TAIL:
        warnings.append(
            f"The plan rests on the worst {(1 - level) * samples:.2g} of its {samples} samples, "
            "which is too few to stand for the rest. Plan on more samples."
        )
    if gain.high < 0:
        warnings.append(_no_gain(fresh, nominal_fresh))
    faults = (run.status for run in (robust, result, fresh) if run.status is not Verdict.OK)
    status, said = next(faults, Verdict.OK), tuple(dict.fromkeys(warnings))
    return RobustPlan(
        **vars(robust) | vars(dataclasses.replace(result, status=status, warnings=said)),
        measure=measure,
        level=level,
        samples=samples,
        planned_risk=tail_mean(planned.objectives, level),
        nominal=nominal,
        fresh=fresh,
        nominal_fresh=nominal_fresh,
        gain=gain,
    )


def prepare(problem: Problem, uncertainty: Uncertainty, measure: str, samples: int) -> None:
    """Compile what `optimize_robust` needs after its nominal plan, before there is one."""
    if not takes_sparse_steps(problem, None):
        return
    sampler, steering = Sampler(problem, uncertainty), reporting(problem)[0]
    draws, zeros = planning_draws(sampler, samples, 0), np.zeros(problem.shape)
    job_for(sampler, steering, zeros).prepare(draws)
    level = 0.5 if measure == "cvar" else None
    defect = no_defect(steering.extended())
    over_samples = sampled_problem(sampler, steering.grid, defect, draws, level, zeros[..., 0])
    prepare_search(over_samples.extended())
    compiled_score.prepare(over_samples.without_limits(), zeros)


def _gain(robust: HostArray, nominal: HostArray, level: float, seed: int) -> Estimate:
    from scipy import stats

    def saved(robust: Any, nominal: Any) -> float:
        return tail_mean(nominal, level) - tail_mean(robust, level)

    low, high = stats.bootstrap(
        [robust, nominal],
        saved,
        paired=True,
        vectorized=False,
        n_resamples=500,
        batch=1,
        method="percentile",
        rng=np.random.default_rng(seed),
    ).confidence_interval
    return Estimate(saved(robust, nominal), float(low), float(high))


def _no_gain(robust: Ensemble, nominal: Ensemble) -> str:
    text = "On fresh samples the nominal plan scores better than this one"
    passes, passed = robust.over_limit.mean(), nominal.over_limit.mean()
    if passed > passes:
        return (
            f"{text}, but it passes the WIP limit in {passed:.0%} of them, against {passes:.0%}. "
            "If the limit may be passed at times, raise it."
        )
    return f"{text}. Plan on more samples, or use the nominal plan."
