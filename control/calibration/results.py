"""What a calibration found. Everything here is NumPy and plain Python."""

import dataclasses
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from diffsplit.parameters import HostArray

from ..model.forecast_error import OutputError
from ..planning.results import Verdict
from .balance import Balance
from .fitting import parts
from .intervals import Estimate
from .lead_times import LeadTimes


@dataclasses.dataclass(frozen=True)
class Trace:
    """A model's free run over the log: it is given the releases, and never corrected.

    For a plant each array is products × periods.
    """

    wip: HostArray
    output: HostArray
    loss: HostArray


@dataclasses.dataclass(frozen=True)
class ForecastError:
    """Root-mean-square errors of free runs, after the first WIP has left.

    Attributes:
        fitted: Of the fit to the whole log.
        held_out: With each quarter of the log forecast by a fit to the other three.
        last_part: The same in the last quarter alone, whose fit knew nothing later.
    """

    fitted: float
    held_out: float
    last_part: float


@dataclasses.dataclass(frozen=True)
class Candidate:
    """A model that was tried.

    Attributes:
        step: "speed" where laws were compared, or "loss" where kinds of loss were.
        parameters: How many it has.
        held_out: Its weighted error on the held-out parts, over the least in its step;
            infinite if it fitted too badly to be tried on them.
        fitted: Likewise on the whole log. Both are NaN if its runs failed.
        outcome: "chosen"; "tied" if the log cannot tell it from that; "worse"; or "failed".
    """

    step: Literal["speed", "loss"]
    name: str
    parameters: int
    held_out: float
    fitted: float
    outcome: Literal["chosen", "tied", "worse", "failed"]


@dataclasses.dataclass(frozen=True)
class GridCheck:
    """The fitted run, on the default grid, against one twice as fine.

    The differences are root-mean-square, as shares of the mean. Each passes if it is within the
    tolerance for a plan, or under a quarter of the fit's own error.
    """

    passed: bool
    cells: int
    check_cells: int
    wip_difference: float
    output_difference: float


@dataclasses.dataclass(frozen=True)
class ProductFit:
    """One product's part of a `Calibration`, whose fields of these names it shares.

    Attributes:
        lead_times: The best distribution of lead times that ignores load.
        output_error: How far its output strays from a plan; None if too little to matter.
    """

    initial_wip: float
    errors: dict[str, ForecastError]
    fixed_lead_time: float
    fixed_lead_time_errors: dict[str, ForecastError]
    lead_times: LeadTimes
    distribution_errors: dict[str, ForecastError]
    balance: Balance
    output_error: OutputError | None


@dataclasses.dataclass(frozen=True)
class Calibration:
    """A factory fitted to a log, or a plant of one line fitted to its products' logs.

    For a plant, WIP is the total, errors are the root mean square of the products', and
    `balance` is that of the product whose books are worst. Times and rates count working time.

    Attributes:
        factory: The fitted `Factory` or `Plant` at the end of the log, ready to plan from. Its
            WIP is the last one logged, spread along the line as the model has it. It has no
            calendar.
        factory_at_start: The same as the log began, with the log's `uptime`, to replay it.
        initial_wip: The WIP at the start of the log.
        law: The chosen speed law, in words.
        estimates: Each fitted parameter, by its dotted key in a scenario; "initial_wip" if the
            log does not fix it; and "cycle_time", the run's mean WIP over the mean flow.
        typical_wip: The mean WIP in the log, or in the run if none is logged.
        wip_range: The least and greatest WIP in the log, or in the run if none is logged. For a
            plant it is the load.
        run: The fitted factory's free run from the start of the log.
        held_out_run: In each quarter, the free run of a fit that did not see that quarter.
        fixed_lead_time: The best constant lead time, fitted in the same way. For a plant it is
            the mean of the products', weighted by their flow.
        fixed_lead_time_run: Its free run.
        errors: For each logged series ("wip", "output", "loss"), and for "lead_time_output",
            the output summed over any one lead time.
        fixed_lead_time_errors: The same for the fixed lead time.
        distribution_run: The free run of the best gamma distribution of lead times, which ignores
            load too.
        distribution_errors: Its errors.
        congested: Whether the model beats both of those by 3% on the held-out parts.
        uptime: Each period's uptime, found or given, or None if the line never closed.
        products: Each product's figures by name. A factory's one product is named "".
        settling_periods: The first periods, which count less in the fit and not in the errors.
        status: Whether to trust it; "poor_fit" if its total output is far from the log's.
            `warnings` gives the cause and the remedy.
    """

    factory: Any
    factory_at_start: Any
    initial_wip: float
    law: str
    estimates: dict[str, Estimate]
    typical_wip: float
    wip_range: tuple[float, float]
    run: Trace
    held_out_run: Trace
    fixed_lead_time: float
    fixed_lead_time_run: Trace
    errors: dict[str, ForecastError]
    fixed_lead_time_errors: dict[str, ForecastError]
    distribution_run: Trace
    distribution_errors: dict[str, ForecastError]
    congested: bool
    uptime: HostArray | None
    products: dict[str, ProductFit]
    settling_periods: int
    candidates: tuple[Candidate, ...]
    balance: Balance
    verification: GridCheck
    status: Verdict | Literal["poor_fit"]
    warnings: tuple[str, ...]

    @property
    def output_error(self) -> OutputError | dict[str, OutputError] | None:
        """How far output strays from a plan made on `factory`, as `Problem` takes it."""
        each = {name: p.output_error for name, p in self.products.items() if p.output_error}
        return each.get("") or each or None

    @property
    def parts(self) -> list[NDArray[np.bool_]]:
        """Which periods each held-out quarter has."""
        return [part > 0 for part in parts(self.run.wip.shape[-1])]

    @property
    def headline(self) -> str:
        """The key in `errors` that says most: "wip", if it is logged."""
        return "wip" if "wip" in self.errors else "lead_time_output"
