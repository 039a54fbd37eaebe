"""What is known of how the best plan moves, whichever way it was found."""

import dataclasses
from typing import NamedTuple

from diffsplit.parameters import HostArray

from ..planning.results import Verdict

NOTABLE = 0.03  # a difference in derivatives between two grids


class Shift(NamedTuple):
    """The change in the best plan for each unit of a parameter or a limit.

    Attributes:
        objective: In the objective that a plan reports, which sums the horizon.
        minimised: In the sum that the optimiser minimises. With `end="continue"` that takes in
            the periods past the horizon too; otherwise the two are the same.
        releases: In each release.
    """

    objective: float
    minimised: float
    releases: HostArray


@dataclasses.dataclass(frozen=True)
class PlanSensitivity:
    """Derivatives of the optimum, with the limits that bind held binding.

    Attributes:
        gradient: By each parameter but the steps' positions. The default WIP limit moves with
            the speed law.
        limits: By each binding limit, keyed as in `Plan.binding` and raised in every period at
            once: its marginal value.
        limits_by_period: Each period's part of that limit's `minimised`. What binds past the
            horizon is in the total only.
        difference: The greatest relative change in `objective` on a finer grid, or None if it
            was not checked.
        status: Whether to trust them. `warnings` gives the cause.
        yield_map: After sparse steps, the derivative of `minimised` for each 1% that a stage
            passes on in a period, shaped like `YieldMap.objective`.
    """

    gradient: dict[str, Shift]
    limits: dict[str, Shift]
    limits_by_period: dict[str, HostArray]
    difference: float | None
    status: Verdict
    warnings: tuple[str, ...]
    yield_map: HostArray | None = None


class Shifts(NamedTuple):
    """The fields of `PlanSensitivity` that a method finds, and its own warnings."""

    gradient: dict[str, Shift]
    limits: dict[str, Shift]
    limits_by_period: dict[str, HostArray]
    difference: float | None
    warnings: list[str]
    yield_map: HostArray | None = None
