"""What happened under a plan, and the state in which that leaves the factory."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from diffsplit.factory.line import spread
from diffsplit.parameters import HostArray, as_parameter, non_negative, on_host, require
from diffsplit.tuning.dispatch import Compiled

from ..formatting import amount, counted, listed
from ..model.arguments import product_rows
from ..model.layout import bill, layout
from ..model.objectives import Ledger
from ..model.problem import Problem, raise_if_failed

_NOTABLE_WIP_GAP = 0.5  # share of the larger of the counted and the modelled WIP
_NOTABLE_SHORTAGE = 0.01  # share of a typical period's flow
_MOST_NAMED = 3


@dataclasses.dataclass(frozen=True)
class Actuals:
    """What happened in the first periods of a plan. The model supplies what is left out.

    For a plant give each figure by product name, or with a row for each product. `releases` must
    cover every product; by name, the others may leave some out.

    Attributes:
        releases: What was released: a number for one period, or one for each that has passed.
        wip: The WIP now: a total, or the WIP in each of n equal stages.
        inventory: Finished stock now; negative is backlog. Left out, it is the opening stock
            plus `output`, less `demand` and what other products' releases took.
        output: What was finished in each period.
        demand: What was wanted in each period.
    """

    releases: Any
    wip: Any = None
    inventory: Any = None
    output: Any = None
    demand: Any = None

    def __post_init__(self) -> None:
        for name in ("releases", "output", "demand"):
            flows = self._converted(name, lambda values: np.array(values, np.float64, ndmin=1))
            for values in flows:
                if values.ndim > 2 or values.size == 0 or values.shape[-1] != self.periods:
                    raise ValueError(
                        f"The actual {name} must have one value for each period that has passed "
                        f"(got {values.shape[-1]} for {self.periods} periods)."
                    )
                require(values, non_negative, f"The actual {name} must be 0 or more")
        for values in self._converted("wip", lambda values: np.array(values, np.float64)):
            require(values, non_negative, "The actual wip must be 0 or more")
        for values in self._converted("inventory", lambda values: np.array(values, np.float64)[()]):
            require(values, np.isfinite, "The actual inventory must be finite")

    def _converted(self, name: str, convert: Callable[[Any], HostArray]) -> list[HostArray]:
        given = getattr(self, name)
        if name == "releases" and (given is None or (isinstance(given, Mapping) and not given)):
            raise ValueError("Give the actual releases: one value for each period that has passed.")
        if isinstance(given, Mapping):
            by_name = {product: convert(values) for product, values in given.items()}
            object.__setattr__(self, name, by_name)
            return list(by_name.values())
        if given is not None:
            object.__setattr__(self, name, convert(given))
        return [] if given is None else [getattr(self, name)]

    @property
    def periods(self) -> int:
        """How many periods have passed."""
        releases = self.releases
        first = next(iter(releases.values())) if isinstance(releases, dict) else releases
        return int(first.shape[-1])


class State(NamedTuple):
    """A factory once the actual periods have passed. Each array has a row for each product."""

    releases: HostArray
    stage_wip: HostArray
    inventory: HostArray
    warnings: tuple[str, ...]


@Compiled
def _replayed(problem: Problem, releases: HostArray) -> tuple[Any, Ledger]:
    run = problem.run(releases)
    return run.density, problem.ledger_of(run)


def state_after(problem: Problem, actuals: Actuals) -> State:
    """Run the actual releases, with the overtime that was planned, and correct by the counts."""
    passed, cells = actuals.periods, problem.grid.shape[0]
    given = {f.name: _by_product(problem, actuals, f.name) for f in dataclasses.fields(actuals)}
    releases = np.array(given["releases"])
    # The whole horizon is run, so that one compiled function serves any number of periods.
    whole = np.pad(releases, ((0, 0), (0, problem.periods - passed))).reshape(problem.shape)
    with jax.enable_x64(True):
        density, ledger = on_host(_replayed(problem.without_limits(), whole))
        raise_if_failed(ledger)
    modelled = np.maximum(density[..., passed, :], 0).reshape(-1, cells) / cells
    expected = modelled.sum(axis=1)

    def totals(name: str, otherwise: Any) -> HostArray:
        pairs = zip(given[name], otherwise, strict=True)
        return np.array([np.sum(usual if own is None else own) for own, usual in pairs])

    finished = np.atleast_2d(ledger.output)[:, :passed].sum(axis=1)
    made, wanted = totals("output", finished), np.atleast_2d(problem.demand)[:, :passed]
    opening = np.asarray(problem.initial_inventory) + np.zeros(len(made))
    inventory = opening + made - totals("demand", wanted)
    unexplained = np.zeros(len(made))
    if (inputs := bill(problem.factory)) is not None:
        # What was used did exist, so the books can owe no more than customers asked for.
        used = releases.sum(axis=1) @ np.asarray(inputs)
        unexplained = np.maximum(used - np.maximum(opening, 0) - made, 0)
        unexplained *= [own is None for own in given["inventory"]]
        inventory += unexplained - used
    # Lots that the model finished and the line did not are still in it, and the reverse.
    wip = totals("wip", np.maximum(expected + finished - made - unexplained, 0))
    stage_wip = np.array(list(map(_along_the_line, given["wip"], wip, modelled)))
    warnings = (
        *_far_from_the_model(problem, wip, expected),
        *_used_early(problem, unexplained),
        *_released_while_closed(problem, releases),
    )
    return State(releases, stage_wip, totals("inventory", inventory), warnings)


def _by_product(problem: Problem, actuals: Actuals, name: str) -> Sequence[HostArray | None]:
    """One of the figures for each product; None where it is left out."""
    values, names = getattr(actuals, name), _names(problem)
    if values is None:
        return [None] * len(names)
    if isinstance(values, dict):
        if not problem.is_plant:
            raise ValueError(f"The actual {name} is given by product, but this is no plant.")
        usual = None if name == "releases" else 0
        product_rows(problem.factory, dict.fromkeys(values, 0), f"figure for its {name}", usual)
        rows = [values.get(product) for product in names]
    else:
        rows = list(np.atleast_1d(values)) if problem.is_plant else [values]
    dimensions = {"wip": (0, 1), "inventory": (0,)}.get(name, (1,))
    shaped = all(row is None or (row.ndim in dimensions and row.size) for row in rows)
    if len(rows) != len(names) or not shaped:
        form = {"wip": "a total, or one for each stage", "inventory": "one number"}
        each = f", for each of the {len(names)} products, in order or by name" * problem.is_plant
        raise ValueError(
            f"The actual {name} must be {form.get(name, 'a list with one for each period')}{each}."
        )
    return rows


def _along_the_line(counted: HostArray | None, total: float, modelled: HostArray) -> HostArray:
    """The WIP in each cell: as counted by stage, or else in the shape that the model has."""
    cells = len(modelled)
    if counted is not None and counted.size > 1:
        return np.asarray(spread(as_parameter(counted), cells) / cells)
    if modelled.sum() > 1e-6 * total:
        return np.asarray(modelled * (total / modelled.sum()))
    return np.full(cells, total / cells)


def _names(problem: Problem) -> tuple[str, ...]:
    return tuple(problem.factory.product_names) if problem.is_plant else ("",)


def of_products(problem: Problem, products: Sequence[int]) -> str:
    """A few of these products by name, to follow a noun; nothing for a factory."""
    if not problem.is_plant:
        return ""
    names = [f'"{problem.factory.product_names[p]}"' for p in products[:_MOST_NAMED]]
    others = len(products) - len(names)
    return " of " + listed(names + [counted(others, "other product")] * bool(others))


def _far_from_the_model(problem: Problem, wip: HostArray, expected: HostArray) -> list[str]:
    gap = np.abs(wip - expected) / np.max([wip, expected, problem.typical_quantities], axis=0)
    far = [p for p in np.argsort(-gap).tolist() if gap[p] > _NOTABLE_WIP_GAP]
    if not far:
        return []
    worst, others = far[0], far[1:]
    return [
        f"The WIP{of_products(problem, [worst])} is {amount(wip[worst])}, but with the actual "
        f"releases the model expects {amount(expected[worst])}. "
        + f"That{of_products(problem, others)} is far from the model's too. " * bool(others)
        + "Check the count and its unit; if it is right, calibrate the model again."
    ]


def _used_early(problem: Problem, unexplained: HostArray) -> list[str]:
    short = np.flatnonzero(unexplained > _NOTABLE_SHORTAGE * problem.typical_quantities).tolist()
    return [
        f"The actual releases took more{of_products(problem, short)} than the opening stock and "
        "the output supply. The plan takes it that the rest was finished early and none is left: "
        "give the inventory to plan from a count."
    ] * bool(short)


def _released_while_closed(problem: Problem, releases: HostArray) -> list[str]:
    closed = open_periods(problem)[:, : releases.shape[1]] == 0
    products, periods = np.nonzero(closed & (releases > 0))
    if not len(periods):
        return []
    return [
        f"There are actual releases{of_products(problem, np.unique(products).tolist())} in period "
        f"{periods.min() + 1}, when the line was closed, so the model has them waiting at its "
        "entry. If the line did run, give the WIP and the inventory as counted."
    ]


def open_periods(problem: Problem) -> Any:
    """Whether each product's line runs in each period."""
    uptime = np.atleast_2d(problem.factory.uptimes(problem.periods))
    return uptime[layout(problem.factory).line_of] > 0
