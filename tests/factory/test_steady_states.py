"""Steady states and capacity."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import diffsplit
from diffsplit import Factory, Grid, LinearSpeed, QueueSpeed, TableSpeed, YieldLoss, reference

LINEAR = LinearSpeed(1.0, 10.0)
SPEEDS = [LINEAR, QueueSpeed(1.0, 3.0, 1.7), TableSpeed([1.0, 2.0, 4.0], [1.0, 1.2, 1.9])]
LOSS = YieldLoss([[0.0, 0.0], [0.41, 0.2], [0.9, 0.05]], 0.9, [[0.3, 0.9], [1.0, 0.95]])


def assert_stays(run, steady, tolerance):
    assert_allclose(run.wip, steady.wip, rtol=tolerance)
    assert_allclose(run.output, steady.output, rtol=tolerance)


@pytest.mark.parametrize("speed", SPEEDS, ids=lambda speed: type(speed).__name__)
def test_a_steady_state_stays_put_in_the_exact_model(speed):
    steady = diffsplit.steady_state(Factory(speed, LOSS), output=1.3)
    run = reference.simulate(Factory(speed, LOSS, steady.stage_wip), [steady.influx] * 2, 1.0)
    assert_allclose([steady.output, steady.cycle_time], [1.3, 1 / speed(steady.wip)])
    assert_stays(run, steady, 1e-6)


def test_a_steady_state_with_a_local_share_and_a_loss_function():
    loss = YieldLoss(line_yield=0.9, function=lambda x, t, u: 0.05 * x * u**2)
    steady = diffsplit.steady_state(Factory(LINEAR, loss, local_share=0.5), influx=1.8)
    factory = Factory(LINEAR, loss, steady.stage_wip, local_share=0.5)
    assert_stays(diffsplit.simulate(factory, [1.8] * 3, 1.0, Grid(100)), steady, 3e-4)


def test_capacity():
    assert diffsplit.capacity(Factory(LINEAR)) == pytest.approx(2.5)
    assert diffsplit.capacity(Factory(LINEAR), max_wip=2.8) == pytest.approx(2.016)
    assert diffsplit.capacity(Factory(SPEEDS[1])) == pytest.approx(3.0)

    def output(wip, rate=0.3):  # from W = λ (1 − e^(−rate/v))/rate
        return wip * rate / np.expm1(rate / (1 - wip / 10))

    best = -minimize_scalar(lambda wip: -output(wip), bounds=(1, 9)).fun
    assert diffsplit.capacity(Factory(LINEAR, YieldLoss(0.3))) == pytest.approx(best)


def test_no_flow_is_an_empty_line():
    steady = diffsplit.steady_state(Factory(LINEAR, LOSS), output=0.0)
    assert (steady.wip, steady.influx, steady.stage_wip.max()) == (0, 0, 0)


def test_a_rate_beyond_capacity_is_refused():
    with pytest.raises(ValueError, match=r"the most it can keep up is 2\.5"):
        diffsplit.steady_state(Factory(LINEAR), output=2.6)
