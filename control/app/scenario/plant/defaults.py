"""Every line and product with its defaults filled in. One unnamed product is the plant of one."""

from collections.abc import Sequence
from typing import Any

from ...errors import InputError
from ..fields import Table, dotted
from ..schema import COST_DEFAULTS, Line, Product, Release, Scenario, Source, YieldLoss

ONLY_LINE = "factory"
ONLY_PRODUCT = ""

LIMITS = tuple(key for key in Release.model_fields if key not in Source.model_fields)


def _given(table: Table) -> dict[str, Any]:
    return {k: v for k in table.model_fields_set if (v := getattr(table, k)) is not None}


def lines_of(scenario: Scenario) -> dict[str, Line]:
    """Each line, with what [calendar] says of it."""
    shared = scenario.calendar
    lines: dict[str, Line] = {ONLY_LINE: scenario.factory} if scenario.factory else scenario.lines

    def with_calendar(name: str, line: Line) -> Line:
        special = [days for days in shared.special_days or () if days.line in (None, name)]
        special += [days.model_copy(update={"line": name}) for days in line.special_days or ()]
        calendar = {
            "working_days": line.working_days or shared.working_days,
            "closed": [*(shared.closed or ()), *(line.closed or ())] or None,
            "special_days": special or None,
        }
        return line.model_copy(update=calendar)

    return {name: with_calendar(name, line) for name, line in lines.items()}


def products_of(scenario: Scenario, names: Sequence[str]) -> dict[str, Product]:
    """The products called `names`, without their demand and schedules, which the horizon has."""
    objective = scenario.objective
    defaults = {
        "line": next(iter(scenario.lines), ONLY_LINE),
        "initial_wip": scenario.factory.initial_wip if scenario.factory else 0.0,
        "initial_inventory": scenario.demand.initial_inventory,
        "output_error": scenario.factory and scenario.factory.output_error,
        "demand_error": scenario.demand.error,
        "safety_stock": objective.safety_stock,
        **{key: objective.weights.get(key) for key in COST_DEFAULTS},
    }

    def filled(own: Product) -> Product:
        loss = _given(scenario.yield_loss) | _given(own.yield_loss)
        if own.yield_loss.steps is not None:
            loss["step_names"] = own.yield_loss.step_names
        limits = _given(scenario.release) | _given(own.release)
        parts = {
            "demand": None,
            "yield_loss": YieldLoss.model_construct(**loss),
            "release": Release.model_construct(**{k: limits[k] for k in LIMITS if k in limits}),
        }
        return own.model_copy(update=defaults | _given(own) | parts)

    return {
        name: filled(scenario.products.get(name) or Product()) for name in names or [ONLY_PRODUCT]
    }


def check_defaults(scenario: Scenario, products: int) -> None:
    """Refuse what describes one product's state where it would be taken for every product's."""
    wip = scenario.factory.initial_wip if scenario.factory else 0.0
    states = {
        "factory.initial_wip": ("initial_wip", wip not in (0, "steady")),
        "factory.output_error": (
            "output_error",
            scenario.factory and scenario.factory.output_error,
        ),
        "demand.initial_inventory": ("initial_inventory", scenario.demand.initial_inventory),
        "release.frozen": ("release.frozen", scenario.release.frozen),
        "release.previous": ("release.previous", scenario.release.previous is not None),
    }
    for key, (own, given) in states.items():
        if given and products > 1:
            raise InputError(
                f"`{key}` does not say which of the {products} products it is for. Give each its "
                f"own `{own}`, under [products.NAME] or in the table of products."
            )


def key_of(scenario: Scenario, product: str, table: str, key: str) -> str:
    """Where the scenario gives a product's `key`, of its `release` or `yield_loss`."""
    own = scenario.products.get(product)
    if own is not None and key in _given(getattr(own, table)):
        return dotted("products", product, table, key)
    return dotted(table, key)


def line_key(scenario: Scenario, line: str, *keys: str) -> str:
    return dotted("lines", line, *keys) if scenario.lines else dotted("factory", *keys)
