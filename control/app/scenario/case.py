"""A scenario with its files read and checked. JAX is not loaded until it is built."""

import dataclasses
import functools
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..tables.files.text import naming
from .documents import read_document
from .fields import Varies
from .horizon import Horizon, Values, read_horizon
from .per_period import all_known, mapped, read_values, written_out
from .plant.defaults import check_defaults, key_of, line_key, lines_of, products_of
from .plant.names import check_names, quoted, unknown
from .plant.sheets import read_sheets
from .schema import Demand, Line, Product, Release, Scenario, Source, Time
from .sizes import MAX_PERIODS, MAX_PLANNED_PERIODS, MAX_SPARSE_PERIODS, check_periods
from .validation import validate

if TYPE_CHECKING:
    from ...model.problem import Problem


@dataclasses.dataclass(frozen=True)
class Case:
    """A scenario, where it came from, and its periods.

    `scenario` has the contents of its sheets and columns written out. Demand and releases are
    those of `horizon`, whatever the scenario names.
    """

    path: Path
    scenario: Scenario
    horizon: Horizon

    @property
    def is_plant(self) -> bool:
        return bool(self.horizon.products)

    @functools.cached_property
    def lines(self) -> dict[str, Line]:
        """Each line with its whole calendar. [factory] is the line "factory"."""
        return lines_of(self.scenario)

    @functools.cached_property
    def products(self) -> dict[str, Product]:
        """Each product with its defaults filled in. One unnamed product is called ""."""
        return products_of(self.scenario, self.horizon.products)

    @property
    def step_names(self) -> tuple[str, ...]:
        """The name of each step in [yield_loss], or "" where it has none."""
        loss = self.scenario.yield_loss
        return tuple(loss.step_names or [""] * len(loss.steps or ()))

    @property
    def inputs(self) -> tuple[Path, ...]:
        """The files that were read, which no result may replace."""
        return tuple(dict.fromkeys((self.path, *self.horizon.files)))

    @property
    def most_periods(self) -> int:
        """How many periods can be planned. Only costs and plants have a sparse optimiser."""
        sparse = self.is_plant or (
            self.scenario.objective.kind == "cost" and self.scenario.uncertainty is None
        )
        return MAX_SPARSE_PERIODS if sparse else MAX_PLANNED_PERIODS

    def require_plannable(self) -> None:
        with naming(self.path):
            if self.horizon.demand is None:
                own = "a product's `demand`" if self.is_plant else "`demand.quantities`"
                raise InputError(f"there is no demand to plan for. Give {own} or `demand.file`.")
            check_periods(len(self.horizon), self.most_periods)

    def build(self) -> tuple["Problem", list[str]]:
        """The problem, and warnings of likely mistakes. Without demand, the demand is zero."""
        from .building.parts import Parts
        from .building.problem import build_problem

        with self.solving():
            return build_problem(Parts(self.scenario, self.horizon, self.lines, self.products))

    @contextmanager
    def solving(self) -> Iterator[None]:
        """Report a conflict of limits or a failed simulation as a fault in this scenario."""
        from diffsplit import SolveError

        from ...model.limits import LimitsConflict

        with naming(self.path):
            try:
                yield
            except LimitsConflict as conflict:
                dated = self.horizon.named and 0 < conflict.period <= len(self.horizon)
                when = f" That is {self.horizon.name(conflict.period)}." if dated else ""
                raise InputError(f"[release] {conflict}{when}") from None
            except SolveError as error:
                raise InputError(f"the factory cannot be simulated. {error}") from None

    def resolved(self, problem: "Problem") -> dict[str, Any]:
        """The scenario with its defaults and its files' contents written out.

        `problem` is the one that was built, before any refinement of its grid.
        """
        horizon, grid = self.horizon, problem.grid
        tables = self.scenario.model_dump(exclude_none=True)
        even = np.ptp(horizon.lengths) == 0
        tables["time"] = {
            "unit": horizon.unit,
            "period": horizon.lengths[0 if even else ...].tolist(),
        }
        if horizon.dates:
            tables["time"]["dates"] = list(horizon.dates)
        if horizon.named or horizon.dates:
            tables["time"]["labels"] = list(horizon.labels)
        for key in ("demand", "release"):
            tables[key] = {k: v for k, v in tables[key].items() if k not in Source.model_fields}
        if self.is_plant:
            tables["products"] = {
                name: product.model_dump(exclude_none=True)
                for name, product in self.products.items()
            }
            for row, product in enumerate(tables["products"].values()):
                if horizon.demand is not None:
                    product["demand"] = horizon.demand[row].tolist()
                if horizon.releases is not None:
                    product["release"]["quantities"] = horizon.releases[row].tolist()
        else:
            for key, values in (("demand", horizon.demand), ("release", horizon.releases)):
                if values is not None:
                    tables[key]["quantities"] = values.tolist()
        tables["objective"] |= self.scenario.objective.weights
        tables["grid"] = {"cells": grid.cells, "cfl": grid.cfl, "order": grid.order}
        if grid.coarsening:  # a number of cells would be for every line alike
            del tables["grid"]["cells"]
        return {key: table for key, table in tables.items() if table}

    def whole_demand(self, file: Path | None = None) -> Horizon:
        """The demand in all its periods, also past `time.periods`; or that of another table.

        The table is read with the keys of the scenario's own, and must name its periods.
        """
        scenario, old = self.scenario, self.horizon
        if file is None and isinstance(scenario.time.period, list):
            return dataclasses.replace(old, releases=None)
        clock, demand = scenario.time.model_copy(update={"periods": None}), scenario.demand
        without: dict[str, Any] = {"release": Release()}
        if file is not None:
            even = np.ptp(old.lengths) == 0
            clock = Time(unit=clock.unit, period=float(old.lengths[0]) if even else None)
            if demand.file is None:
                demand = Demand.model_construct(products="all" if self.is_plant else None)
            demand = demand.model_copy(update={"file": str(file)})
            without["demand"] = None
        products = {name: p.model_copy(update=without) for name, p in scenario.products.items()}
        changes = {"time": clock, "demand": demand, "release": Release(), "products": products}
        if file is not None:
            return read_horizon(scenario.model_copy(update=changes), Path())
        with naming(self.path):
            return read_horizon(scenario.model_copy(update=changes), self.path.parent)

    def later(self, passed: int, horizon: Horizon) -> "Case":
        """This scenario over `horizon`, which begins `passed` periods on and brings the demand.

        Whatever is given by date stays, and whatever is given by period moves along.
        """
        from .building.parts import going_on

        def moved(key: str, value: Any, varies: Varies) -> Any:
            count = max(passed + len(horizon), len(all_known(value)))
            values = going_on(value, varies, count)[passed:].tolist()
            return written_out(values, len(horizon))

        scenario, horizon = mapped(self.scenario, moved), self._in_my_order(passed, horizon)
        with naming(self.path):
            _check_dated(scenario, horizon)
        return Case(self.path, scenario, horizon)

    def _in_my_order(self, passed: int, horizon: Horizon) -> Horizon:
        mine, old = self.horizon.products, self.horizon.demand
        if bool(mine) != bool(horizon.products):
            raise InputError(
                "one of the last plan and the forecast has named products, and the other has not. "
                "Give a forecast of the same kind as the last plan's demand."
            )
        if not mine or horizon.demand is None:
            return horizon
        rows: dict[str, Values] = dict(zip(horizon.products, horizon.demand, strict=True))
        for name in (name for name in rows if name not in mine):
            mend = "To add a product, put it in the scenario and plan anew."
            raise unknown("product", name, mine, "the forecast", mend)
        demand = np.array([rows.get(name, np.zeros(len(horizon))) for name in mine])
        warnings = horizon.warnings
        if old is not None:
            gone = old[:, passed : passed + len(horizon)].any(axis=1) & ~demand.any(axis=1)
            if names := [name for name, lost in zip(mine, np.ravel(gone), strict=True) if lost]:
                warnings += (
                    f"The last plan had demand for {quoted(names)}, and the forecast has none.",
                )
        return dataclasses.replace(
            horizon, products=mine, demand=demand, releases=None, warnings=warnings
        )

    def starting_from(self, problem: "Problem") -> "Case":
        """This scenario with the WIP, inventory, and previous and frozen releases of `problem`."""
        held = problem.factory.products.values() if self.is_plant else [problem.factory]
        limits = problem.each_limits
        previous = np.nan if problem.previous_release is None else problem.previous_release
        numbers = np.broadcast_arrays(problem.initial_inventory, previous, np.zeros(len(held)))
        products = {}
        for row, (name, now) in enumerate(zip(self.products, held, strict=True)):
            own = self.scenario.products.get(name) or Product()
            inventory, before = (float(values[row]) for values in numbers[:2])
            releases = {
                "previous": None if np.isnan(before) else before,
                "frozen": limits[row].frozen.tolist() or None,
            }
            state = {
                "initial_wip": [float(f"{wip:.9g}") for wip in np.atleast_1d(now.initial_wip)],
                "initial_inventory": inventory,
                "release": (own.release if name else self.scenario.release).model_copy(
                    update=releases
                ),
            }
            products[name] = own.model_copy(update=state)
        scenario = self.scenario
        if self.is_plant:
            shared = scenario.release.model_copy(update={"previous": None, "frozen": None})
            changes: dict[str, Any] = {"products": products, "release": shared}
        else:
            [only] = products.values()
            assert scenario.factory is not None
            changes = {
                "factory": scenario.factory.model_copy(update={"initial_wip": only.initial_wip}),
                "demand": scenario.demand.model_copy(
                    update={"initial_inventory": only.initial_inventory}
                ),
                "release": only.release,
            }
        return Case(self.path, scenario.model_copy(update=changes), self.horizon)


def read_case(path: str | PathLike[str]) -> Case:
    """Read a scenario file, or the scenario that a `result.json` records."""
    path = Path(path)
    data = read_document(path)
    with naming(path):
        if "command" in data and "status" in data:
            if not isinstance(data.get("scenario"), dict):
                raise InputError("this result records no scenario. Name a scenario file.")
            data = data["scenario"]
        sheets = read_sheets(data, path.parent)
        scenario = validate(Scenario, sheets.data, sheets.place)
        horizon = read_horizon(scenario, path.parent, sheets.places)
        scenario = sheets.with_bill(scenario, horizon.products)
        horizon = dataclasses.replace(
            horizon,
            notes=horizon.notes | sheets.notes,
            warnings=(*horizon.warnings, *sheets.warnings),
            files=(*horizon.files, *sheets.files),
        )
        check_periods(len(horizon), MAX_PERIODS)
        check_names(scenario, horizon.products, sheets.places)
        check_defaults(scenario, len(horizon.products))
        _check_dated(scenario, horizon)
        case = Case(path, *read_values(scenario, horizon, path.parent))
        _check_frozen(case)
    return case


def _check_dated(scenario: Scenario, horizon: Horizon) -> None:
    tables = {line_key(scenario, name): line for name, line in lines_of(scenario).items()}
    for key, table in ({"calendar": scenario.calendar} | tables).items():
        if table.dated and horizon.dates is None:
            raise InputError(
                f"[{key}] gives working days or dates, but the periods have no dates. Give the "
                "first as `time.start`, or list each period's `uptime` in their place."
            )


def _check_frozen(case: Case) -> None:
    for name, product in case.products.items():
        if (count := len(product.release.frozen or ())) > len(case.horizon):
            raise InputError(
                f"`{key_of(case.scenario, name, 'release', 'frozen')}` has {count} values, but "
                f"there are only {len(case.horizon)} periods. List only the first periods, which "
                "are already committed."
            )
