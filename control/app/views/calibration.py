"""A calibration in words, as scenario tables, as JSON and as columns."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...formatting import amount, counted, listed, percent, span
from ..jobs.calibrate import Fitted
from ..output.serialise import toml_text
from ..output.spreadsheets import Column
from ..output.statements import Finding
from ..scenario.schema import FORMAT

ERROR_NAMES = {
    "wip": "WIP",
    "output": "completions in a period",
    "lead_time_output": "completions over a lead time",
    "loss": "scrap in a period",
}
_LOCAL = " A stage slows with its own load, not only with the whole line's (`local_share`)."


def line_of(fitted: Fitted) -> Any:
    """The fitted line, as a `Factory`."""
    factory = fitted.result.factory
    return factory if "" in fitted.log.products else factory.factories[0]


def time_unit(fitted: Fitted) -> str:
    closes = fitted.result.uptime is not None or fitted.working_days
    return f"working {fitted.log.unit}" if closes else fitted.log.unit


def interval(fitted: Fitted, key: str) -> str:
    estimate = fitted.result.estimates[key]
    low, high = amount(estimate.low, 3), amount(estimate.high, 3)
    return f"at least {low}" if estimate.lower_bound_only else f"{low} to {high}"


def _estimated(fitted: Fitted, table: str) -> str:
    """The parameters of a table. One that the log does not identify is given no value."""
    found = []
    for key, estimate in fitted.result.estimates.items():
        if key.startswith(f"{table}.") and not key.endswith("initial_wip"):
            ends = interval(fitted, key)
            value = f"= {amount(estimate.value)} ({ends})" if estimate.identified else ends
            vague = not (estimate.identified or estimate.lower_bound_only)
            found.append(f"{key.rpartition('.')[2]} {'anywhere from ' * vague}{value}")
    return listed(found) if found else ""


def _about_log(fitted: Fitted) -> str:
    log = fitted.log
    text = f"{counted(len(log.periods), 'period')}, {amount(log.lengths.sum())} {log.unit}s in all"
    if log.of_events:
        flows = [f"{amount(log.series[r].total)} {r}" for r in ("releases", "completions", "scrap")]
        return f"{text}, with {listed(flows)}. {' '.join(log.notes[:3])}"
    columns = listed([f'{role} from "{series.column}"' for role, series in log.series.items()])
    closes = fitted.result.balance.state == "closes"
    return f"{text}, with {columns}." + " Its balance closes." * closes


def _about_calendar(fitted: Fitted) -> Iterator[Finding]:
    labels, sentences = fitted.log.periods.labels, []
    if days := fitted.working_days:
        sentences.append(f"The line works on {listed(days)}, as the tables say.")
    if shutdowns := fitted.shutdowns:
        when = listed([span(labels[first], labels[last]) for first, last in shutdowns], 6)
        sentences.append(
            f"It was taken to be closed in {when}, as nothing moved (--always-open overrides "
            "that). The tables hold no such closures: give those to come as `closed` or `uptime`."
        )
    if sentences:
        yield Finding("Calendar", " ".join(sentences))


def _about_products(fitted: Fitted) -> Iterator[Finding]:
    result = fitted.result
    lost, finished = result.run.loss.sum(), result.run.output.sum()
    if "" not in result.products:
        for k, (name, product) in enumerate(result.products.items()):
            measure = "" if k else "work = 1 and pace = 1, as the measure of the others"
            values = "; ".join(filter(None, [measure, _estimated(fitted, f"products.{name}")]))
            error = amount(product.errors[result.headline].held_out, 3)
            yield Finding("Product", f"{name}: {values}. Its held-out error is {error}.")
    loss = "None that the log can show."
    if any("yield_loss." in key for key in result.estimates):
        loss = f"Over the log the yield is {percent(finished / (finished + lost))}."
    yield Finding("Yield loss", ". ".join(filter(None, [_estimated(fitted, "yield_loss"), loss])))


def _about_forecast(fitted: Fitted) -> str:
    result, unit = fitted.result, time_unit(fitted)
    own, fixed, spread = (
        [amount(e[result.headline].held_out, 3), amount(e[result.headline].fitted, 3)]
        for e in (result.errors, result.fixed_lead_time_errors, result.distribution_errors)
    )
    whose, fixed_one, spread_one = "each product's", "for each product", "for each product"
    if product := result.products.get(""):
        times = product.lead_times
        whose, fixed_one = "the", f"of {amount(product.fixed_lead_time, 3)} {unit}s"
        spread_one = f"(mean {amount(times.mean, 3)}, deviation {amount(times.deviation, 3)})"
    return (
        f"Given only the releases, the model misses {whose} {ERROR_NAMES[result.headline]} by "
        f"{own[0]} (root mean square) in parts of the log held out from the fit, and by {own[1]} "
        f"in the fit itself. A fixed lead time {fixed_one} misses by {listed(fixed)}, and a "
        f"distribution of lead times {spread_one} that ignores load by {listed(spread)}."
    )


def _about_safety_stock(fitted: Fitted) -> Iterator[Finding]:
    parts = []
    for name, product in fitted.result.products.items():
        if (error := product.output_error) is None:
            continue
        wip, lead_time = error.wip * np.ones(1), product.fixed_lead_time
        usual, fuller = (
            amount(float(error.variance(by * wip, wip, lead_time)[0]) ** 0.5, 2) for by in (1, 1.5)
        )
        parts.append(f"{usual}{f' of {name}' * bool(name)} ({fuller} with half as much WIP again)")
    if parts:
        yield Finding(
            "Safety stock",
            "Over one lead time from a known WIP, output strays from the model's by "
            f"{listed(parts)}. The tables hold that as `output_error`, so a plan with "
            'kind = "cost" keeps the stock that pays, and reports its mean cost and fill rate.',
        )


def account(fitted: Fitted) -> list[Finding]:
    result, check = fitted.result, fitted.result.verification
    low, high = map(amount, result.wip_range)
    load = "a WIP" if "" in result.products else "a load (WIP × work × pace)"
    closing = sum(_own(fitted, name).initial_wip.sum() for name in result.products)
    return [
        Finding("Log", _about_log(fitted)),
        *_about_calendar(fitted),
        Finding(
            "Line",
            f"The {result.law}: {_estimated(fitted, 'factory')}. Speed and capacity are per "
            f"{time_unit(fitted)}, and the intervals are 95%."
            + _LOCAL
            * (line_of(fitted).local_share is not None),
        ),
        *_about_products(fitted),
        Finding("Forecast", _about_forecast(fitted)),
        *_about_safety_stock(fitted),
        Finding(
            "Loads",
            f"The fit has seen {load} of {low} to {high}, and a plan that leaves this range will "
            f"say so. The log's WIP starts at {amount(result.initial_wip)}. The tables start from "
            f"its end, at {amount(closing)}.",
        ),
        Finding(
            "Check",
            f"{'Passed' if check.passed else 'Failed'}. A run on {check.check_cells:,} cells in "
            f"place of {check.cells:,} differs by {percent(check.wip_difference)} in WIP and "
            f"{percent(check.output_difference)} in output.",
        ),
    ]


def _rounded(value: Any, digits: int = 6) -> Any:
    """A number or a list of them."""
    return [*map(_rounded, value)] if np.ndim(value) else float(f"{float(value):.{digits}g}")


def _own(fitted: Fitted, name: str) -> Any:
    """What holds a product's loss and WIP."""
    return fitted.result.factory.products[name] if name else fitted.result.factory


def _product_table(fitted: Fitted, name: str) -> dict[str, Any]:
    own = _own(fitted, name)
    losses = {key: getattr(own.loss, key) for key in ("rate", "line_yield")}
    keys = ("work", "pace", "initial_wip") if name else ("initial_wip",)
    table = {key: _rounded(getattr(own, key)) for key in keys}
    if error := fitted.result.products[name].output_error:
        table["output_error"] = {key: _rounded(value, 4) for key, value in vars(error).items()}
    return table | {"yield_loss": {key: _rounded(v) for key, v in losses.items() if v is not None}}


def tables(fitted: Fitted) -> dict[str, Any]:
    """The tables of a scenario that goes on from the log."""
    result, line = fitted.result, line_of(fitted)
    speed = {key: _rounded(value) for key, value in vars(line.speed).items()}
    factory = {
        "speed": {"law": "linear" if "max_load" in speed else "queue", **speed},
        "local_share": _rounded(line.local_share or 0.0),
        "calibrated_wip": _rounded(result.wip_range),
    }
    for estimate in result.estimates.values():
        if estimate.lower_bound_only:
            factory["calibrated_at_least"] = _rounded(estimate.low)
    if days := fitted.working_days:
        factory["working_days"] = days
    found = {"time": {"unit": fitted.log.unit}, "factory": factory}
    products = {name: _product_table(fitted, name) for name in result.products}
    if only := products.get(""):
        loss = only.pop("yield_loss")
        return found | {"factory": factory | only, "yield_loss": loss}
    return found | {"products": products}


def toml(fitted: Fitted) -> str:
    about = "A fitted factory, as its log ended. Add [demand] and time.period to plan from it."
    return toml_text({"format": FORMAT, **tables(fitted)}, about)


def _figures(product: dict[str, Any]) -> dict[str, Any]:
    """The JSON of a `ProductFit`, or of the like fields of a `Calibration`."""
    return {
        "errors": product["errors"],
        "fixed_lead_time": {
            "lead_time": product["fixed_lead_time"],
            "errors": product["fixed_lead_time_errors"],
        },
        "lead_time_distribution": {
            **product.get("lead_times", {}),
            "errors": product["distribution_errors"],
        },
        "balance": product["balance"],
    }


def document(fitted: Fitted) -> dict[str, Any]:
    log, result = fitted.log, fitted.result
    found = dataclasses.asdict(dataclasses.replace(result, factory=None, factory_at_start=None))
    by_product = {
        name: {"initial_wip": product["initial_wip"], **_figures(product)}
        for name, product in found["products"].items()
        if name
    }
    periods = log.periods.dates or log.periods.labels
    return {
        "status": result.status,
        "warnings": fitted.warnings,
        **tables(fitted),
        "start": {"initial_wip": result.initial_wip},
        "calendar_found": {
            "working_days": fitted.working_days,
            "closed": [[periods[first], periods[last]] for first, last in fitted.shutdowns],
            "uptime": result.uptime,
        },
        **{key: found[key] for key in ("law", "estimates", "congested", "settling_periods")},
        **_figures(found["products"].get("", found)),
        **({"by_product": by_product} if by_product else {}),
        **{key: found[key] for key in ("candidates", "verification")},
        "periods": len(log.periods),
        "labels": log.periods.labels,
        "dates": log.periods.dates,
        "period_lengths": log.lengths,
        "columns": {role: series.column for role, series in log.series.items()},
        "run": found["run"],
        "notes": log.notes,
    }


def columns(fitted: Fitted) -> list[Column]:
    """The log beside the free runs, for each product in turn."""
    log, result = fitted.log, fitted.result
    books = log.products
    columns = [Column("period", (log.periods.dates or log.periods.labels) * len(books))]
    if "" not in books:
        columns.append(Column("product", [name for name in books for _ in log.lengths]))
    for role in log.series:
        columns.append(Column(role, np.concatenate([own[role].values for own in books.values()])))
    runs = {
        "model": result.run,
        "held_out": result.held_out_run,
        "fixed_lead_time": result.fixed_lead_time_run,
        "distribution": result.distribution_run,
    }
    for role, name in (("completions", "output"), ("wip", "wip"), ("scrap", "loss")):
        columns += [Column(f"{k}_{role}", getattr(run, name).ravel()) for k, run in runs.items()]
    return columns
