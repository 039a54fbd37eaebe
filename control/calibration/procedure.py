"""Calibration from end to end."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, get_args

import jax
import numpy as np

import diffsplit
from diffsplit.parameters import HostArray

from ..planning.results import Verdict
from .balance import Balance, audit
from .fitting import Fit, Fitter
from .forms import Law, initial_wip, lead_time, load_weights
from .hindcasts import output_errors
from .intervals import estimates
from .lead_times import fit_lead_times
from .log import Log, checked_logs, checked_uptime, find_uptime, summed
from .results import Calibration, ProductFit, Trace
from .scoring import check_grid, forecast_errors, pooled, standings
from .selection import NEARLY, Selection, contenders, select
from .simulator import by_product, rows
from .warnings import cautions, output_bias

_POLISHES = 2
_STAGES = 10
_NO_ERROR = 1e-3  # of the typical WIP: a gain below this is the grid's
_WORST_FIRST = ("open", "unlogged_scrap", "noisy", "unchecked", "closes")


def calibrate(
    releases: Any,
    completions: Any,
    period: Any = 1.0,
    *,
    wip: Any = None,
    scrap: Any = None,
    initial_wip: float | Mapping[str, float] | None = None,
    uptime: Any = None,
    law: Law | None = None,
    progress: Callable[[str], None] | None = None,
) -> Calibration:
    """Choose and fit a speed law and yield loss, so that a free run follows the log.

    For products that share a line, give each series as `{name: quantities}`. The fit is then a
    `Plant`, with each product's loss, and its `work` and `pace` as multiples of the first one's.

    Args:
        releases: The quantity released in each period.
        completions: The good quantity finished in each period.
        period: The length of a period, or of each one. Speeds and rates come out in its unit.
        wip: The WIP at the end of each period, if it is logged.
        scrap: The quantity scrapped in each period, if it is logged.
        initial_wip: The WIP before the first period. None takes it from the balance, or fits it.
        uptime: The share of each period that the line worked. None finds the closed periods in
            the log, and 1 says that there were none. Speeds and capacity count working time.
        law: "linear" or "queue", to try only that law's forms.
        progress: Called with a line of text as each stage begins.

    Raises:
        ValueError: If the log is faulty, or has fewer than 12 periods.
    """
    if law not in (None, *get_args(Law)):
        raise ValueError(f'law must be "linear", "queue" or None (got {law!r}).')
    logs = checked_logs(releases, completions, period, wip, scrap, initial_wip)
    total = summed(list(logs.values()))
    uptime = find_uptime(total) if uptime is None else uptime
    if uptime is not None:
        uptime = checked_uptime(uptime, len(total))
        logs = {name: dataclasses.replace(log, uptime=uptime) for name, log in logs.items()}
    say = progress or (lambda line: None)
    balances, evidence = zip(*map(audit, logs.values()), strict=True)
    with jax.enable_x64(True):
        fitter = Fitter(logs, evidence)
        selection = select(fitter, law, say)
        say("Refitting on the default grid, and checking on a finer one")
        fit = selection.chosen.fit
        for _ in range(_POLISHES):
            fitter.learn_weights(fit)
            fitter.learn_grid_error(fit)
            fit = fitter.fit(fit.form, fit.point, tolerance=1e-6) or fit
        result = _result(fitter, fit, selection, balances)
    return dataclasses.replace(result, warnings=tuple(cautions(result, fitter, fit, selection)))


def _closing_stages(log: Log, density: HostArray) -> Any:
    """The model's last density as the WIP in equal stages, scaled to the last WIP logged."""
    stages = np.maximum(density, 0).repeat(_STAGES).reshape(_STAGES, -1).mean(axis=1) / _STAGES
    if log.wip is None:
        return stages
    shape = stages if stages.any() else np.ones(_STAGES)
    return shape * (log.wip[-1] / shape.sum())


def _products(
    fitter: Fitter, fit: Fit, free_run: Any, selection: Selection, balances: Sequence[Balance]
) -> tuple[dict[str, ProductFit], HostArray]:
    """Each product's figures, and the run of the distributions of lead times."""
    fixed, indices = selection.fixed_lead_time, range(len(fitter.products))
    lead_times, runs, forecasts = zip(*(fit_lead_times(fitter, p) for p in indices), strict=True)
    run, forecast, products = np.vstack(runs), np.vstack(forecasts), {}
    values, straying = (
        rows(free_run),
        output_errors(
            fitter, fit.form.factory(fit.point, fitter.scales, fitter.log.uptime), free_run
        ),
    )
    for p, name in enumerate(fitter.products):
        known = fitter.evidence[p].initial_wip
        products[name] = ProductFit(
            float(initial_wip(fit.point, fitter.scales, p)) if known is None else known,
            forecast_errors(fitter, values, selection.chosen.forecast, p),
            float(lead_time(fixed.fit.point, fitter.scales, p)),
            forecast_errors(fitter, fixed.fit.prediction.values, fixed.forecast, p),
            lead_times[p],
            forecast_errors(fitter, run, forecast, p),
            balances[p],
            straying[p],
        )
    return products, run


def _result(
    fitter: Fitter, fit: Fit, selection: Selection, balances: Sequence[Balance]
) -> Calibration:
    log, scales, run = fitter.log, fitter.scales, fitter.run(fit.form, fit.point)
    if run.status > diffsplit.Status.JAMMED:
        raise diffsplit.SolveError(diffsplit.Status(int(run.status)))
    verification = check_grid(fitter, fit, run)
    outputs = np.atleast_2d(run.output)
    faults: dict[Any, Any] = {
        "poor_fit": any(map(output_bias, fitter.logs, outputs)),
        Verdict.JAMMED: run.status == diffsplit.Status.JAMMED,
        Verdict.NOT_CONVERGED: not fit.converged,
        Verdict.FAILED_VERIFICATION: not verification.passed,
    }
    products, distribution_run = _products(fitter, fit, run, selection, balances)
    errors, fixed_errors, distribution_errors = (
        pooled([getattr(product, field) for product in products.values()])
        for field in ("errors", "fixed_lead_time_errors", "distribution_errors")
    )
    key = "wip" if "wip" in errors else "lead_time_output"
    rival = min(fixed_errors[key].held_out, distribution_errors[key].held_out)
    congested = bool(NEARLY * errors[key].held_out + _NO_ERROR * scales.wip < rival)

    def trace(values: HostArray) -> Trace:
        return Trace(*by_product(values).swapaxes(0, 1).reshape(-1, *run.wip.shape))

    openings = [product.initial_wip for product in products.values()]
    wips = np.atleast_2d(run.wip if log.wip is None else [own.wip for own in fitter.logs])
    loads = np.array(load_weights(fit.point, scales)) @ np.column_stack([wips, openings])
    closing = list(map(_closing_stages, fitter.logs, np.atleast_2d(run.density[..., -1, :])))
    fixed_lead_times = [product.fixed_lead_time for product in products.values()]
    return Calibration(
        factory=fit.form.factory(fit.point, scales, wips=closing),
        factory_at_start=fit.form.factory(fit.point, scales, log.uptime, openings),
        initial_wip=sum(openings),
        law=fit.form.name,
        estimates=estimates(fitter, fit, [t.fit for t in contenders(selection.speeds)], congested),
        typical_wip=float(np.average(wips.sum(axis=0), weights=log.running)),
        wip_range=(float(loads.min()), float(loads.max())),
        run=trace(rows(run)),
        held_out_run=trace(selection.chosen.forecast),
        fixed_lead_time=float(np.average(fixed_lead_times, weights=scales.shares * scales.paces)),
        fixed_lead_time_run=trace(selection.fixed_lead_time.fit.prediction.values),
        errors=errors,
        fixed_lead_time_errors=fixed_errors,
        distribution_run=trace(distribution_run),
        distribution_errors=distribution_errors,
        congested=congested,
        uptime=log.uptime,
        products=products,
        settling_periods=int(np.count_nonzero(~fitter.settled)),
        candidates=(*standings("speed", selection.speeds), *standings("loss", selection.losses)),
        balance=min(balances, key=lambda balance: _WORST_FIRST.index(balance.state)),
        verification=verification,
        status=next((verdict for verdict, found in faults.items() if found), Verdict.OK),
        warnings=(),
    )
