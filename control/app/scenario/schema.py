"""What a scenario file may say. docs/scenario.md is its reference."""

import math
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from ..tables import ProductOptions, ReadOptions
from .fields import (
    Amount,
    Ceiling,
    Date,
    Day,
    DayOrRange,
    Factor,
    FileName,
    Number,
    OneOrList,
    Positive,
    Several,
    Share,
    Start,
    T,
    Table,
    Uptime,
    Varies,
    Weekdays,
    Yield,
    fault,
    shape_of,
)
from .sizes import MAX_CELLS
from .uncertainty_schema import Uncertainty

FORMAT = 1
"""The version of the scenario and result formats. Every earlier one must still open."""

DAYS_IN = {"hour": 1 / 24, "day": 1.0, "week": 7.0}
COST_DEFAULTS = {"holding_cost": 1.0, "backlog_cost": 1.0, "wip_cost": 0.0, "release_cost": 0.0}


class Time(Table):
    unit: Literal["hour", "day", "week"] = "day"
    period: OneOrList[Positive] | None = None
    start: Start | None = None
    periods: Annotated[int, Field(ge=1)] | None = None
    dates: Several[Date] | None = None
    labels: Several[str] | None = None


class LinearLaw(Table):
    law: Literal["linear"]
    v0: Positive
    max_load: Positive


Sharpness = Annotated[float, Field(allow_inf_nan=False, ge=0.1, le=1000)]


class QueueLaw(Table):
    law: Literal["queue"]
    v0: Positive
    capacity: Positive
    sharpness: Sharpness = 1.0


class TableLaw(Table):
    law: Literal["table"]
    wip: Annotated[list[Amount], Field(min_length=2, max_length=1000)]
    cycle_time: list[Positive]

    @model_validator(mode="after")
    def _monotone(self) -> Self:
        if len(self.wip) != len(self.cycle_time):
            counts = f"has {len(self.cycle_time)} values, and `wip` has {len(self.wip)}"
            raise fault("cycle_time", f"{counts}. Give one cycle time for each WIP.")
        for a, b in pairwise(self.wip):
            if b <= a:
                raise fault("wip", f"must rise, but {b:g} follows {a:g}. Sort the points by WIP.")
        for a, b in pairwise(self.cycle_time):
            if b < a:
                raise fault(
                    "cycle_time",
                    f"must not fall as WIP rises, but {b:g} follows {a:g}. "
                    "Average the points that disagree, or leave one out.",
                )
        return self


def _law_of(value: Any) -> str:
    return f"<{value.get('law') if isinstance(value, dict) else getattr(value, 'law', None)}>"


def _names_a_law(value: Any) -> Any:
    if not isinstance(value, dict):
        raise ValueError('must be a table such as { law = "queue", v0 = 0.05, capacity = 65 }.')
    if value.get("law") not in ("linear", "queue", "table"):
        raise fault("law", 'must be given as "linear", "queue" or "table".')
    return value


SpeedLaw = Annotated[
    Annotated[LinearLaw, Tag("<linear>")]
    | Annotated[QueueLaw, Tag("<queue>")]
    | Annotated[TableLaw, Tag("<table>")],
    Discriminator(_law_of),
    BeforeValidator(_names_a_law),
]
InitialWip = Annotated[
    Annotated[Amount, Tag("<one>")]
    | Annotated[Several[Amount], Tag("<list>")]
    | Annotated[Literal["steady"], Tag("<word>")],
    Discriminator(lambda value: "<word>" if isinstance(value, str) else shape_of(value)),
]


class FileOptions(Table, ReadOptions):
    """A table in a file, and how it is read."""

    model_config = Table.model_config

    file: FileName | None = None
    scale: Positive | None = None

    @property
    def read_options(self) -> dict[str, Any]:
        return self.model_dump(include=set(ProductOptions.model_fields), exclude_none=True)


class Sheet(Table):
    """A table of records in a file: lines, products, a bill of materials or a calendar."""

    file: FileName
    sheet: str | int | None = None
    rows: str | None = None
    where: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    separator: str | None = None
    encoding: str | None = None


class Column(FileOptions):
    """A value for each period, from a column of a table: by default that of the demand."""

    @model_validator(mode="after")
    def _names_one(self) -> Self:
        if self.file is None and self.column is None and self.sheet is None:
            raise ValueError('must name a table\'s column, as in { file = "a.csv", column = "B" }.')
        return self


class Continued(Table):
    """A value for each period, and for some that follow the horizon."""

    values: Several[Ceiling]
    later: list[Ceiling] = Field(default_factory=list)


class Cover(Table):
    """As much stock as the demand of so many days to come."""

    days: Amount


def _form_of(value: Any) -> str:
    if isinstance(value, Table):
        return f"<{type(value).__name__}>"
    if not isinstance(value, dict):
        return shape_of(value)
    return "<Continued>" if value.keys() & Continued.model_fields.keys() else "<Column>"


def _stock_form_of(value: Any) -> str:
    by_days = isinstance(value, dict) and any("day" in key or "cover" in key for key in value)
    return "<Cover>" if by_days else _form_of(value)


_Forms = (
    Annotated[T, Tag("<one>")]
    | Annotated[Several[T], Tag("<list>")]
    | Annotated[Column, Tag("<Column>")]
    | Annotated[Continued, Tag("<Continued>")]
)
PerPeriod = Annotated[_Forms[T], Discriminator(_form_of)]
SafetyStock = Annotated[
    _Forms[Amount] | Annotated[Cover, Tag("<Cover>")], Discriminator(_stock_form_of)
]


class SpecialDays(Table):
    """Days that differ from the usual. With neither figure, they are closed."""

    first: Day
    last: Day | None = None
    uptime: Uptime | None = None
    capacity_factor: Factor | None = None
    line: str | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.last is not None and self.last < self.first:
            raise fault("last", f"is {self.last}, before the first day, {self.first}. Swap them.")
        return self


class Calendar(Table):
    working_days: Weekdays | None = None
    closed: list[DayOrRange] | None = None
    special_days: list[SpecialDays] | None = None

    @property
    def dated(self) -> bool:
        return bool(self.working_days or self.closed or self.special_days)


class Overtime(Table):
    per_period: ClassVar = {"max": Varies(Uptime)}

    max: PerPeriod[Uptime]
    cost: Amount


class FlowLine(Table):
    """The plain way to write a line: the queue law, with each stage slowed by its own load."""

    lead_time: Positive
    capacity: Positive
    sharpness: Sharpness = 2.0


class Line(Calendar):
    per_period: ClassVar = {
        "uptime": Varies(Uptime),
        "capacity_factor": Varies(Factor, lasting=True),
    }
    other_keys: ClassVar = tuple(FlowLine.model_fields)

    speed: SpeedLaw
    local_share: Share = 0.0
    calibrated_wip: list[Amount] | None = None
    calibrated_at_least: Positive | None = None
    uptime: PerPeriod[Uptime] | None = None
    capacity_factor: PerPeriod[Factor] | None = None
    overtime: Overtime | None = None
    max_wip: Annotated[Ceiling, Field(gt=0)] | None = None

    @property
    def proven_load(self) -> float | None:
        """Where the capacity is only bounded, the most load at which the line was seen to run."""
        if self.calibrated_at_least is None or not self.calibrated_wip:
            return None
        peak = self.speed.max_load / 2 if isinstance(self.speed, LinearLaw) else math.inf
        return min(self.calibrated_wip[-1], peak) or None

    @classmethod
    def spelt_out(cls, data: dict[str, Any]) -> dict[str, Any]:
        plain = {key: data[key] for key in cls.other_keys if key in data}
        if "speed" in data and plain:
            raise fault(
                min(plain),
                "and `speed` are both given. Describe the line by `lead_time` and `capacity`, or "
                "by `speed`.",
            )
        if "speed" in data:
            return data
        if not plain:
            raise fault("speed", "is missing. Give it, or the line's `lead_time` and `capacity`.")
        line = FlowLine.model_validate(plain)
        law = {"law": "queue", "v0": 1 / line.lead_time, **line.model_dump(exclude={"lead_time"})}
        return {"speed": law, "local_share": 1.0} | {k: data[k] for k in data if k not in plain}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        seen = self.calibrated_wip
        if seen is not None and (len(seen) != 2 or seen[0] > seen[1]):
            raise fault("calibrated_wip", "must be a range, [low, high]. Give both, in that order.")
        if any(days.line is not None for days in self.special_days or ()):
            raise fault("special_days", "names a `line`, which only [calendar] does. Remove it.")
        return self


class OutputError(Table):
    spread: Amount
    wip: Positive
    settling: Positive
    growth: Annotated[Amount, Field(le=4)] = 0.0
    drift: Amount = 0.0


class Factory(Line):
    initial_wip: InitialWip = 0.0
    output_error: OutputError | None = None


def _pair(value: Any) -> Any:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError("must be a [position, value] pair in a list, as in [[0.3, 0.95]].")
    return tuple(value)


RatePoint = Annotated[tuple[Share, Amount], BeforeValidator(_pair)]
YieldStep = Annotated[tuple[Share, Yield], BeforeValidator(_pair)]
Rate = Annotated[
    Annotated[Amount, Tag("<one>")] | Annotated[Several[RatePoint], Tag("<list>")],
    Discriminator(shape_of),
]


class YieldLoss(Table):
    per_period: ClassVar = {"line_yield": Varies(Yield, lasting=True)}

    rate: Rate | None = None
    line_yield: PerPeriod[Yield] | None = None
    steps: Annotated[list[YieldStep], Field(max_length=2000)] | None = None
    step_names: list[str] | None = None

    @classmethod
    def spelt_out(cls, data: dict[str, Any]) -> dict[str, Any]:
        """A name that follows a step's position and yield goes to `step_names`."""
        steps = data.get("steps")
        if not isinstance(steps, list) or not any(map(_is_named, steps)):
            return data
        if "step_names" in data:
            raise fault("step_names", "is given, and `steps` has names too. Keep one of them.")
        return data | {
            "steps": [step[:2] if _is_named(step) else step for step in steps],
            "step_names": [step[2] if _is_named(step) else "" for step in steps],
        }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for (a, _), (b, _) in pairwise(self.rate if isinstance(self.rate, list) else []):
            if b <= a:
                raise fault("rate", f"has position {b:g} after {a:g}. Positions must rise.")
        if self.step_names and len(self.step_names) != len(self.steps or ()):
            raise fault("step_names", 'must have one name for each of `steps`; "" for none.')
        return self


def _is_named(step: Any) -> bool:
    return isinstance(step, list) and len(step) == 3 and isinstance(step[2], str)


class Source(FileOptions, ProductOptions):
    """Quantities per period, written out or in a file."""

    model_config = Table.model_config

    quantities: Several[Amount] | None = None

    @property
    def given(self) -> bool:
        return self.quantities is not None or self.file is not None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.quantities is not None and self.file is not None:
            raise fault("file", "and `quantities` are both given. Keep one of them.")
        if self.file is None and self.read_options:
            raise fault(min(self.read_options), "is for a file. Add `file`, or remove it.")
        if self.scale is not None and not self.given:
            raise fault("scale", "has nothing to scale. Add `quantities` or `file`, or remove it.")
        return self


class Demand(Source):
    initial_inventory: Number = 0.0
    error: Amount | None = None


class Release(Source):
    per_period: ClassVar = {"min": Varies(Amount, summed=True), "max": Varies(Ceiling, summed=True)}

    min: PerPeriod[Amount] = 0.0
    max: PerPeriod[Ceiling] | None = None
    max_change: Ceiling | None = None
    previous: Amount | None = None
    frozen: list[Amount] | None = None
    lot_size: Positive | None = None
    max_wip: Annotated[Ceiling, Field(gt=0)] | None = None


class Costs(Table):
    """What [objective] says of every product, and a product may say of itself."""

    per_period: ClassVar = {"safety_stock": Varies(Amount, lasting=True)}

    holding_cost: Amount | None = None
    backlog_cost: Amount | None = None
    wip_cost: Amount | None = None
    release_cost: Amount | None = None
    safety_stock: SafetyStock | None = None

    def check_effect(self, kind: str, place: str = "") -> None:
        ignored = f'has no effect where kind is "{kind}"'
        for key in (*COST_DEFAULTS, "inventory_spread"):
            if kind != "cost" and getattr(self, key, None) is not None:
                raise fault(place + key, f'{ignored}. Set kind = "cost", or remove it.')
        if kind == "tracking" and self.safety_stock:
            mend = 'Set kind = "cost" or "backlog", or remove it.'
            raise fault(f"{place}safety_stock", f"{ignored}, which ignores stock. {mend}")


class Objective(Costs):
    kind: Literal["tracking", "backlog", "cost"] = "backlog"
    smoothing: Amount | None = None
    inventory_spread: Positive | None = None
    end: Literal["continue", "free"] = "continue"

    @property
    def weights(self) -> dict[str, float]:
        """`smoothing` and any costs, with their defaults filled in."""
        usual = {"smoothing": 0.0, **COST_DEFAULTS} if self.kind == "cost" else {"smoothing": 0.1}
        return usual | self.model_dump(include={*usual, "inventory_spread"}, exclude_none=True)

    @model_validator(mode="after")
    def _costs_count(self) -> Self:
        self.check_effect(self.kind)
        return self


def _series_form_of(value: Any) -> str:
    return "<table>" if isinstance(value, dict | Source) else "<list>"


class Product(Costs):
    """What is None here comes from the scenario's other tables."""

    line: str | None = None
    work: Positive = 1.0
    pace: Positive = 1.0
    inputs: dict[str, Positive] | None = None
    initial_wip: InitialWip | None = None
    initial_inventory: Number | None = None
    output_error: OutputError | None = None
    demand_error: Amount | None = None
    demand: (
        Annotated[
            Annotated[Several[Amount], Tag("<list>")] | Annotated[Source, Tag("<table>")],
            Discriminator(_series_form_of),
        ]
        | None
    ) = None
    yield_loss: YieldLoss = Field(default_factory=YieldLoss)
    release: Release = Field(default_factory=Release)

    @model_validator(mode="after")
    def _own_series(self) -> Self:
        for key, source in (("demand", self.demand), ("release", self.release)):
            if isinstance(source, Source) and source.by_product:
                mend = f"Put that file under [{key}], or choose this one's by `column` or `where`."
                raise fault(key, f"is for one product, but reads several. {mend}")
        return self


class Grid(Table):
    cells: Annotated[int, Field(ge=2, le=MAX_CELLS)] | None = None
    cfl: Annotated[float, Field(allow_inf_nan=False, gt=0, le=1)] | None = None
    order: Annotated[int, Field(ge=1, le=2)] | None = None


class Scenario(Table):
    other_keys: ClassVar = ("bill_of_materials",)

    format: Annotated[int, Field(ge=1)] = FORMAT
    time: Time = Field(default_factory=Time)
    factory: Factory | None = None
    lines: dict[str, Line] = Field(default_factory=dict)
    calendar: Calendar = Field(default_factory=Calendar)
    yield_loss: YieldLoss = Field(default_factory=YieldLoss)
    demand: Demand = Field(default_factory=Demand)
    release: Release = Field(default_factory=Release)
    objective: Objective = Field(default_factory=Objective)
    grid: Grid = Field(default_factory=Grid)
    uncertainty: Uncertainty | None = None
    products: dict[str, Product] = Field(default_factory=dict)

    @property
    def is_plant(self) -> bool:
        return bool(self.products) or self.demand.by_product or self.release.by_product

    @classmethod
    def spelt_out(cls, data: dict[str, Any]) -> dict[str, Any]:
        if "bill_of_materials" in data:  # as a table, it has been read and taken away
            raise fault(
                "bill_of_materials",
                "must be a table with a `file`. In TOML, give each product its `inputs`.",
            )
        return data

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if self.factory is None and not self.lines:
            raise fault("factory", "is missing. Add it; `diffsplit init` writes an example.")
        if self.factory is not None and self.lines:
            raise fault("factory", "and `lines` are both given. Move it to [lines.NAME].")
        if self.lines and not self.is_plant:
            raise fault(
                "lines",
                "has no products to make. Add [products.NAME], or for one unnamed product "
                "write its line as [factory].",
            )
        if self.factory and self.factory.max_wip is not None and not self.is_plant:
            raise fault(
                "factory.max_wip", "is for a plant. With one product it belongs under [release]."
            )
        for name, product in self.products.items():
            product.check_effect(self.objective.kind, f"products.{name}.")
        return self
