"""What is uncertain, and how draws of it become factories and demand."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from diffsplit import Factory, LinearSpeed, Plant
from diffsplit.parameters import HostArray
from diffsplit.tuning.host import with_field

from ..model.layout import layout
from ..model.parameters import Parameter, ParameterMap, named_parameters, spelt_out, usual
from ..model.problem import Problem

LEVEL, NOISE = "demand.level", "demand.noise"
MAX_SAMPLES = 2**22

_TAIL = 1e-4  # of an unbounded distribution that is cut, so that one time step suits every draw
_NOTABLE_CUT = 0.01
_WARNINGS = 5  # one range may stand for hundreds of products
_LEVEL = Parameter(LEVEL, 1.0, 0.0, math.inf, 1.0, None)


@dataclasses.dataclass(frozen=True)
class Uncertainty:
    """Independent distributions for parameters and for demand.

    A distribution is a `(low, high)` range or any continuous one from `scipy.stats`. Tails that
    reach impossible values, such as a yield above 1, are cut off.

    Attributes:
        parameters: Distributions by scenario key, such as `"yield_loss.rate"` or
            `"lines.fab.speed.capacity"`. In a plant, a factory's key gives each line or product
            a draw of its own, and `"products.NAME.demand.level"` is a factor on one demand.
        demand_level: The distribution of one factor on all demand, about 1.
        demand_noise: The standard deviation of a further lognormal factor on each period's
            demand, whose mean is 1. Each product has its own.
        demand_correlation: The correlation of that factor's logarithm between one period and
            the next.
    """

    parameters: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    demand_level: Any = None
    demand_noise: float = 0.0
    demand_correlation: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.demand_noise < math.inf:
            raise ValueError(f"{NOISE} must be 0 or more (got {self.demand_noise}).")
        if not -1 < self.demand_correlation < 1:
            raise ValueError(
                f"demand.correlation must lie between -1 and 1 (got {self.demand_correlation})."
            )
        if not self.parameters and self.demand_level is None and not self.demand_noise:
            raise ValueError("Nothing is uncertain: give a range for a parameter or for demand.")


class _Marginal(NamedTuple):
    """A distribution between two of its quantiles."""

    quantile: Any
    first: float
    last: float
    cut: float
    low: float
    high: float

    def __call__(self, unit: Any) -> HostArray:
        drawn = self.quantile(self.first + unit * (self.last - self.first))
        return np.asarray(np.clip(drawn, self.low, self.high))


class _Uniform(NamedTuple):
    """SciPy's takes seconds to import, which a command spends better once it is compiling."""

    low: float
    high: float

    def ppf(self, share: HostArray) -> HostArray:
        return self.low + share * (self.high - self.low)

    def cdf(self, value: HostArray) -> HostArray:
        return np.clip((value - self.low) / (self.high - self.low), 0, 1)


def _marginal(parameter: Parameter, given: Any) -> _Marginal:
    key, low, high = parameter.key, parameter.low, parameter.high
    if isinstance(given, tuple | list | np.ndarray):
        if np.shape(given) != (2,) or not -math.inf < given[0] < given[1] < math.inf:
            raise ValueError(f"The range of {key} must be [low, high], low first (got {given}).")
        given = _Uniform(*given)
    quantile = getattr(given, "ppf", None) or getattr(given, "icdf", None)
    if quantile is None:
        raise ValueError(f"{key} needs a (low, high) range or a SciPy distribution (got {given}).")
    least, median, most = (float(value) for value in quantile(np.array([0, 0.5, 1])))
    slack = 1e-12 * parameter.scale
    bounded = math.isfinite(least) and math.isfinite(most)
    inside = (least, most) if bounded else (median, median)
    if not low - slack <= inside[0] <= inside[1] <= high + slack:
        allowed = f"{low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
        got = f"from {least:g} to {most:g}" if bounded else f"centred on {median:g}"
        share = " Write a share such as 0.95 for 95%." if high == 1 and inside[1] > 1.5 else ""
        raise ValueError(f"{key} must be {allowed}, but its distribution is {got}.{share}")
    below, above = (float(share) for share in given.cdf(np.array([low, high])))
    tail = _TAIL * (above - below)
    # A range may reach down to 0, but a speed or a yield must never be drawn there.
    first, last = below + tail * (least <= low), above - tail * (most == math.inf)
    return _Marginal(quantile, first, last, 1 - (above - below), low, high)


def uncertain_parameters(
    model: Factory | Plant, given: Mapping[str, Any]
) -> list[tuple[Parameter, Any]]:
    """Each parameter that `given` names, with its entry. Products' levels of demand come last."""
    names = model.product_names if isinstance(model, Plant) else ()
    each = (_LEVEL._replace(prefix=f"products.{name}.", owner=name) for name in names)
    levels = {level.key: level for level in each if level.key in given}
    rest = spelt_out(model, {key: entry for key, entry in given.items() if key not in levels})
    found = zip(named_parameters(model, rest), rest.values(), strict=True)
    return [*found, *((level, given[key]) for key, level in levels.items())]


class Draws(NamedTuple):
    """Samples, one to a row. Noise is kept as a seed, so memory does not grow with the horizon."""

    values: HostArray
    levels: HostArray
    noise_seed: NDArray[np.uint64]

    def rows(self, which: slice) -> "Draws":
        return Draws(self.values[which], self.levels[which], self.noise_seed[which])


class DemandFactors(NamedTuple):
    """How draws become demand. `applies[i]` marks the products that level i multiplies."""

    applies: NDArray[np.bool_]
    deviation: float
    correlation: float

    def level(self, draws: Draws) -> HostArray:
        """Each sample's factor on all periods: one number, or one for each product."""
        levels = draws.levels.reshape(*draws.levels.shape, *[1] * (self.applies.ndim - 1))
        return np.asarray(np.where(self.applies, levels, 1).prod(axis=1))

    def __call__(self, draws: Draws, periods: int) -> HostArray:
        """Each sample's demand over the forecast, shaped like the demand."""
        level = self.level(draws)[..., None]
        if not self.deviation:
            return level + np.zeros(periods)
        generators = (np.random.default_rng(seed) for seed in draws.noise_seed.tolist())
        shape = (*self.applies.shape[1:], periods)
        shocks = np.array([generator.standard_normal(shape) for generator in generators])
        if self.correlation:
            fresh = math.sqrt(1 - self.correlation**2)
            for k in range(1, periods):
                shocks[..., k] = self.correlation * shocks[..., k - 1] + fresh * shocks[..., k]
        variance = math.log1p(self.deviation**2)
        return level * np.exp(math.sqrt(variance) * shocks - variance / 2)


class Sampler:
    """An `Uncertainty` set against a problem.

    Attributes:
        factors: The names of what varies: the parameters, then the demand's levels and noise.
        problem: The problem, with a time step short enough for the fastest possible draw.
        warnings: Where the distributions are not quite what was asked for.
    """

    def __init__(self, problem: Problem, uncertainty: Uncertainty) -> None:
        model = usual(problem)
        given = uncertain_parameters(model, uncertainty.parameters)
        if uncertainty.demand_level is not None:
            given.append((_LEVEL, uncertainty.demand_level))
        self.parameters = [parameter for parameter, _ in given if parameter.name != LEVEL]
        self.parameter_map = ParameterMap(model, self.parameters)
        for one, other in itertools.combinations(self.parameters, 2):
            if one.overlaps(other):
                raise ValueError(f"{one.key} and {other.key} set the same number. Keep one.")
        self._marginals = {parameter.key: _marginal(parameter, law) for parameter, law in given}
        owners = [parameter.owner for parameter, _ in given if parameter.name == LEVEL]
        applies = np.ones((len(owners), *problem.demand.shape[:-1]), dtype=bool)
        for row, owner in zip(applies, owners, strict=True):
            if isinstance(model, Plant) and owner is not None:
                row[:] = [name == owner for name in model.product_names]
        noise = uncertainty.demand_noise
        self.demand = DemandFactors(applies, noise, uncertainty.demand_correlation)
        self.factors = (*self._marginals, *[NOISE] * bool(noise))
        self.warnings = tuple(self._oddities([parameter for parameter, _ in given]))[:_WARNINGS]
        ends = self.draws(np.array([[0.0], [1.0]]) + np.zeros(len(self.factors))).values
        self._check_ends(model, ends)
        self._fastest = self._fastest_of(model, ends)
        self.problem = self.stepped(problem)

    def _oddities(self, parameters: list[Parameter]) -> Iterator[str]:
        for parameter in parameters:
            marginal = self._marginals[parameter.key]
            if marginal.cut > _NOTABLE_CUT:
                yield (
                    f"{marginal.cut:.0%} of the distribution of {parameter.key} is impossible "
                    "values, and is cut off. That moves its mean."
                )
            least, most = marginal(np.array([0.0, 1.0]))
            slack = 0.01 * (most - least)
            if not least - slack <= parameter.value <= most + slack:
                yield (
                    f"{parameter.key} is {parameter.value:g} in the model, outside its uncertain "
                    f"range of {least:.4g} to {most:.4g}. Samples take the range as it stands."
                )

    def _check_ends(self, model: Factory | Plant, ends: HostArray) -> None:
        """Build the factories whose neighbouring list entries come closest, so that they check."""
        moves = (np.atleast_1d(1 if p.move is None else p.move) for p in self.parameters)
        rows = np.array([np.argwhere(move)[0, 0] for move in moves], dtype=int)
        for side in (0, 1):
            drawn = self.parameter_map.factory(model, ends[(rows + side) % 2, np.arange(len(rows))])
            makers = [drawn] if isinstance(drawn, Factory) else drawn.products.values()
            laws = [line.speed for line in layout(drawn).lines]
            # A yield at the very top of its range may pass 1 by rounding.
            profiles = [with_field(maker.loss, "line_yield", None) for maker in makers]
            try:
                for part in (*laws, *(with_field(loss, "steps", None) for loss in profiles)):
                    getattr(part, "__check_init__", lambda: None)()
            except ValueError as error:
                raise ValueError(
                    f"The uncertain ranges reach a factory that cannot be: {error} Narrow them."
                ) from None

    def _fastest_of(self, model: Factory | Plant, ends: HostArray) -> HostArray:
        def pace(values: HostArray) -> float:
            """A number that rises with the speed of anything on any line."""
            drawn = self.parameter_map.factory(model, values)
            speeds = sum(
                line.speed.top_speed() * (1.0 if line.uptime is None else float(line.uptime.max()))
                for line in layout(drawn).lines
            )
            return speeds + float(layout(drawn).pace.sum())

        fastest = ends.mean(axis=0)
        with jax.enable_x64(True):
            for i, parameter in enumerate(self.parameters):
                if not parameter.name.startswith("yield_loss."):
                    fastest = max(np.where(np.arange(len(fastest)) == i, ends, fastest), key=pace)
        return np.asarray(fastest)

    def stepped(self, problem: Problem) -> Problem:
        """`problem` with a time step short enough for the fastest possible draw."""
        fastest = self.parameter_map.problem(problem, self._fastest)
        grid = fastest.replace(grid=dataclasses.replace(problem.grid, steps=None)).grid
        return problem.replace(grid=grid) if grid.shape[1] > problem.grid.shape[1] else problem

    def limit_ratios(self, values: HostArray) -> HostArray:
        """Each sample's limit on each line's load, over the nominal one.

        A limit that was given is the same in all. The default is the load of peak throughput.
        """
        problem, model = self.problem, usual(self.problem)
        given = problem.max_load if problem.is_plant else problem.limits.max_wip
        lines, nominal = layout(model).lines, self.parameter_map.nominal
        defaults = np.isnan(np.broadcast_to(np.nan if given is None else given, len(lines)))
        ratios, shares = np.ones((len(values), len(lines))), values / np.where(nominal, nominal, 1)
        for i, line in enumerate(lines):
            if not defaults[i] or (peak := line.speed.peak_load()) is None:
                continue
            owner = model.line_names[i] if problem.is_plant else None
            own = {p.name: j for j, p in enumerate(self.parameters) if p.owner == owner}
            if "capacity_factor" in own:
                ratios[:, i] *= shares[:, own["capacity_factor"]]
            if isinstance(line.speed, LinearSpeed):  # the general way costs as much as the runs
                ratios[:, i] *= shares[:, own["speed.max_load"]] if "speed.max_load" in own else 1
            elif any(name.startswith("speed.") for name in own):
                laws = (layout(self.parameter_map.factory(model, v)).lines[i].speed for v in values)
                ratios[:, i] *= [(law.peak_load() or math.inf) / peak for law in laws]
        return ratios.reshape(len(values), *problem.load_limits.shape[:-1])

    @property
    def nominal(self) -> Draws:
        """The one draw that has the problem's own parameters. Its demand still has noise."""
        values, levels = self.parameter_map.nominal, np.ones((1, len(self.demand.applies)))
        return Draws(np.array([values]), levels, np.zeros(1, np.uint64))

    def draws(self, unit: HostArray) -> Draws:
        """The samples at points of the unit cube, which has an axis for each of the `factors`."""
        drawn = [law(column) for law, column in zip(self._marginals.values(), unit.T, strict=False)]
        table = np.reshape(drawn, (len(drawn), len(unit))).T
        seeds = unit[:, -1] * 2**53 if self.demand.deviation else np.zeros(len(unit))
        values, levels = np.hsplit(table, [len(self.parameters)])
        return Draws(values, levels, seeds.astype(np.uint64))


def require_samples(count: int) -> None:
    if not 2 <= count <= MAX_SAMPLES:
        raise ValueError(f"The number of samples must be from 2 to {MAX_SAMPLES:,} (got {count}).")


def unit_points(count: int, dimensions: int, seed: int, stream: int) -> HostArray:
    """Scrambled Sobol points. Each `stream` of a seed is independent of the others."""
    from scipy.stats import qmc

    require_samples(count)
    engine = qmc.Sobol(dimensions, bits=64, rng=np.random.default_rng([seed, stream]))
    return engine.random_base2(math.ceil(math.log2(count)))[:count]
