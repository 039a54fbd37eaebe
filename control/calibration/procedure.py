"""Calibration from end to end."""

import dataclasses
from typing import Any

import jax
import numpy as np

import diffsplit

from .balance import audit
from .fitting import Fitter
from .forms import Law
from .log import checked_log
from .results import Calibration
from .selection import select


def calibrate(
    releases: Any,
    completions: Any,
    period: Any = 1.0,
    *,
    wip: Any = None,
    scrap: Any = None,
    initial_wip: float | None = None,
    law: Law | None = None,
) -> Calibration:
    """Fit a speed law and yield loss to a log of quantities in each period."""
    log = checked_log(releases, completions, period, wip, scrap, initial_wip)
    with jax.enable_x64(True):
        fitter = Fitter(log, audit(log)[1])
        fit = select(fitter, law).chosen.fit
        start = fit.form.factory(fit.point, fitter.scales)
        density = np.asarray(diffsplit.simulate(start, log.releases, log.period).density[-1])
    stages = density.reshape(10, -1).sum(axis=1) / len(density)
    if log.wip is not None:
        stages *= log.wip[-1] / stages.sum()
    return Calibration(dataclasses.replace(start, initial_wip=stages), float(start.initial_wip))
