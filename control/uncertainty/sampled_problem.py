"""A problem scored over many samples at once, which the ordinary planner can solve."""

import collections
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from diffsplit import Grid
from diffsplit.parameters import HostArray, Scalar, as_parameter
from diffsplit.tuning.host import host_method

from ..model.objectives import AbstractObjective, Curvature, Ledger, Quantities
from ..model.parameters import ParameterMap
from ..model.problem import Problem
from ..optimizer.sparse.lagrangian import Defect
from .runs import pure_components, sampled
from .sampling import Draws, Sampler, unit_points

PerSample = Float[Array, " samples"]

_STREAM = 2
_ONE_TAPE = 1e7  # cell updates, beyond which a gradient holds one sample's tape at a time
_BLUR = 0.1  # standard deviations: less than the samples can place the edge of the tail to

_KINK_BLUR = 0.1  # likewise, for the kink of a cost
_LEAST_WIDTH = 2e-3  # in typical quantities

_SampledLedger = collections.namedtuple(  # type: ignore[misc]
    "_SampledLedger", [*Ledger._fields, "inventories", "objectives", "weights"]
)


class Risk(AbstractObjective):
    """The mean of the worst 1 − `level` of the samples' objectives; at None, of them all.

    Each sample's kinks are rounded off over a fixed `width`. The mean over all possible samples
    has none, so there is no kink to be found by sharpening them.
    """

    each: AbstractObjective
    level: Scalar | None
    width: Any = None

    @property
    def of_one_run(self) -> AbstractObjective:
        return self.each

    def __call__(self, ledger: Ledger) -> Scalar:
        return self.each(ledger)

    def over(self, values: PerSample) -> tuple[Scalar, PerSample]:
        """The measure and each sample's weight in it, with the tail's edge rounded off.

        Rockafellar and Uryasev's form, min over t of t + mean(max(value − t, 0))/(1 − level),
        is rounded with a softplus. Its slope in t is zero at the minimum, so t needs no gradient.
        """
        count = len(values)
        if self.level is None:
            return values.mean(), jnp.full(count, 1 / count)
        tail = (1 - self.level) * count
        blur = _BLUR * jnp.sqrt(values.var() + (1e-6 * values.mean()) ** 2 + 1e-100)
        fixed, soft = jax.lax.stop_gradient((values, blur))

        def bisect(_: Any, ends: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
            middle = (ends[0] + ends[1]) / 2
            above = jax.nn.sigmoid((fixed - middle) / soft).sum() > tail
            return jnp.where(above, middle, ends[0]), jnp.where(above, ends[1], middle)

        edge, _ = jax.lax.fori_loop(
            0, 60, bisect, (fixed.min() - 40 * soft, fixed.max() + 40 * soft)
        )
        beyond = (values - edge) / blur
        return edge + blur * jax.nn.softplus(beyond).sum() / tail, jax.nn.sigmoid(beyond) / tail

    @host_method
    def curvature(self, ledger: Any, width: float) -> Curvature | None:
        each = self.each.curvature(ledger._replace(inventory=ledger.inventories), self.width)
        if each is None:
            return None
        shape = ledger.inventories.shape
        return Curvature(
            *(np.tensordot(ledger.weights, part + np.zeros(shape), 1) for part in each)
        )

    @host_method
    def cost_of_missing(self, quantity: Any) -> Any:
        return self.each.cost_of_missing(quantity)


class Samples(eqx.Module):
    """The samples that a plan is made on, after the nominal one in row 0.

    Attributes:
        demand: Factors on demand, for the horizon and its tail.
        strain: The nominal limit on each line's load over each sample's own.
        components: The products whose stock must last in every sample.
        defect: What a finer grid adds to the nominal plan's run, and so to each sample's.
    """

    parameter_map: ParameterMap
    values: Float[Array, "samples parameters"]
    demand: Float[Array, "samples *products periods"]
    strain: Float[Array, "samples *lines"]
    components: Bool[Array, "*products"]
    defect: Defect


class SampledProblem(Problem):
    """Its objective is a `Risk`, and its ledger the nominal one but where a limit is read from it.

    `status` is the worst of any sample, so the planner backs away from a jam in any. `step_wip` is
    that of the sample nearest its own limit, scaled to the nominal limit, which so holds in all.
    The `inventory` of a pure component is the least in any sample.
    """

    samples: Samples

    def __init__(self, *, samples: Samples, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.samples = samples

    def score(self, releases: Quantities, width: Any = None) -> tuple[Scalar, Ledger]:
        samples, risk = self.samples, self.goal
        assert isinstance(risk, Risk)
        demand, *flows = (
            part[..., : self.periods] for part in (samples.demand, *samples.defect[:3])
        )
        defect = Defect(*flows, samples.defect.step_wip[..., : self.periods, :])  # type: ignore[call-arg]

        def one(sample: Any) -> tuple[Scalar, Ledger]:
            drawn = sampled(self, samples.parameter_map, *sample)
            ledger = defect.added_to(drawn.ledger(releases))
            return drawn.value_of(ledger, None if width is None else risk.width), ledger

        if self.runs * self.demand.size * math.prod(self.grid.shape) > _ONE_TAPE:
            one = jax.checkpoint(one, prevent_cse=False)
        values, ledgers = jax.lax.map(one, (samples.values, demand))
        value, weights = risk.over(values[1:])
        strained, stock = ledgers.step_wip * samples.strain[..., None, None], ledgers.inventory
        nominal = Ledger(*(part[0] for part in ledgers))._replace(
            inventory=jnp.where(samples.components[..., None], stock.min(axis=0), stock[0]),
            step_wip=jnp.take_along_axis(strained, strained.argmax(axis=0)[None], axis=0)[0],
            status=ledgers.status.max(),
        )
        return value, _SampledLedger(*nominal, stock[1:], values[1:], weights)  # type: ignore[return-value, call-arg]

    @property
    def runs(self) -> int:
        return len(self.samples.strain)

    @property
    def initial_wip(self) -> float:
        return super().initial_wip * (1.0 if self.is_plant else float(self.samples.strain.max()))

    @property
    def initial_load(self) -> HostArray:
        strain = self.samples.strain.max(axis=0) if self.is_plant else 1
        return np.asarray(super().initial_load * strain)


def planning_draws(sampler: Sampler, samples: int, seed: int) -> Draws:
    return sampler.draws(unit_points(samples, len(sampler.factors), seed, _STREAM))


def sampled_problem(
    sampler: Sampler, grid: Grid, defect: Defect, draws: Draws, level: float | None, spread: Any
) -> SampledProblem:
    """The sampler's problem over `draws`. `spread` is how far each product's inventory strays."""
    problem = sampler.stepped(sampler.problem.replace(grid=grid))
    demand = sampler.demand(draws, problem.periods + problem.tail)
    # The noise's mean over so few samples is not quite 1, and the plan would chase the difference.
    wanted = sampler.demand.level(draws).mean(axis=0)[..., None]
    demand = np.insert(demand * wanted / np.maximum(demand.mean(axis=0), 1e-300), 0, 1, axis=0)
    values = np.vstack([sampler.nominal.values, draws.values])
    parts: Any = values, demand, 1 / sampler.limit_ratios(values), pure_components(problem)
    width = np.maximum(_KINK_BLUR * spread, _LEAST_WIDTH * problem.typical_quantities)
    width = width[:, None] if problem.is_plant else width.reshape(())
    risk = Risk(problem.goal, None if level is None else as_parameter(level), width)
    samples = Samples(sampler.parameter_map, *parts, defect)  # type: ignore[call-arg]
    return SampledProblem(samples=samples, **vars(problem) | {"goal": risk})
