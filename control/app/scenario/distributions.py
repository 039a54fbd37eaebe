"""From a checked `[uncertainty]` table to the distributions that it describes."""

import math
from typing import Any

import jax

from ...model.problem import Problem
from ...uncertainty.sampling import LEVEL, Sampler, Uncertainty, uncertain_parameters
from ..errors import InputError
from ..tables.files.text import naming
from .case import Case
from .sizes import MAX_CELL_UPDATES, MAX_STEPS
from .uncertainty_schema import Distribution


def _distribution(key: str, given: Distribution, value: float) -> Any:
    kind, low, high, sd = given.distribution, given.low, given.high, given.sd
    if kind == "uniform":
        return low, high
    from scipy import stats

    if low is not None and high is not None:
        mode = value if given.mode is None else given.mode
        if not low <= mode <= high:
            raise ValueError(f"The mode of {key}, {mode:g}, must lie from {low:g} to {high:g}.")
        return stats.triang((mode - low) / (high - low), low, high - low)
    assert sd is not None
    mean = value if given.mean is None else given.mean
    if kind == "normal":
        return stats.norm(mean, sd)
    if kind == "lognormal":
        if mean <= 0:
            raise ValueError(f"A lognormal {key} needs a mean above 0 (got {mean:g}).")
        variance = math.log1p((sd / mean) ** 2)
        return stats.lognorm(math.sqrt(variance), scale=mean * math.exp(-variance / 2))
    if sd**2 >= mean * (1 - mean):
        raise ValueError(
            f"A beta {key} needs a mean between 0 and 1, and an sd below √(mean · (1 − mean)) "
            f"(got {mean:g} and {sd:g})."
        )
    size = mean * (1 - mean) / sd**2 - 1
    return stats.beta(mean * size, (1 - mean) * size)


def build_uncertainty(case: Case, problem: Problem) -> Uncertainty | None:
    """What the scenario says is uncertain, checked against its factory."""
    table = case.scenario.uncertainty
    if table is None:
        return None
    demand, given = table.demand, table.parameters
    with naming(case.path), jax.enable_x64(True):
        try:
            found = uncertain_parameters(problem.factory, given)
            levels = demand.level or any(parameter.name == LEVEL for parameter, _ in found)
            if case.horizon.demand is None and (levels or demand.noise):
                raise ValueError("There is no demand to be uncertain. Add it under [demand].")
            uncertainty = Uncertainty(
                {p.key: _distribution(p.key, law, p.value) for p, law in found},
                demand.level and _distribution(LEVEL, demand.level, 1.0),
                demand.noise,
                demand.correlation,
            )
            cells, steps = Sampler(problem, uncertainty).problem.grid.shape
        except ValueError as error:
            raise InputError(f"[uncertainty] {error}") from None
        steps *= problem.periods + problem.tail
        if steps > MAX_STEPS or steps * cells > MAX_CELL_UPDATES:
            raise InputError(
                f"[uncertainty] The fastest sample needs {steps:,} time steps on {cells:,} cells, "
                "which is past the limit on a run. Narrow the range of the speed."
            )
    return uncertainty
