"""The error model, fitted to a log whose errors are known."""

import jax
import numpy as np
import pytest

import diffsplit
from diffsplit.control.calibration.balance import audit
from diffsplit.control.calibration.fitting import Fitter
from diffsplit.control.calibration.hindcasts import output_errors
from diffsplit.control.calibration.log import checked_logs

LINE = diffsplit.Factory(diffsplit.QueueSpeed(2.0, 1e9), initial_wip=500)
RELEASES = np.repeat(np.random.default_rng(0).choice([500.0, 1000, 2000], 60), 20)


def fitted(spread):
    """Some lots are late in each period, and all of those are made up in the next."""
    run = jax.device_get(diffsplit.simulate(LINE, RELEASES, 1.0, diffsplit.Grid(cells=10)))
    late = spread(run.wip) * np.random.default_rng(1).standard_normal(len(RELEASES))
    completions = run.output - np.diff(late, prepend=0)
    logs = checked_logs(RELEASES, completions, 1.0, run.wip + late, None, None)
    return output_errors(Fitter(logs, [audit(logs[""])[1]]), LINE, run)[0]


@pytest.mark.parametrize("growth", [0.5, 1.0])
def test_the_spread_and_its_growth_with_the_load_are_found(growth):
    error = fitted(lambda wip: 20 * (wip / 500) ** growth)
    for wip in (250.0, 1000.0):
        found = error.variance(np.full(9, wip), np.full(9, 2 * wip), np.ones(9))[[0, -1]] ** 0.5
        # A hundred origins fix the spread at one look-ahead to about 7%.
        assert found == pytest.approx(20 * (wip / 500) ** growth, rel=0.15)


def test_a_line_that_keeps_to_its_model_has_none():
    assert fitted(lambda wip: 0 * wip) is None
