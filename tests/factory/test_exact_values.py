"""The scheme and the reference against solutions in closed form."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import diffsplit
from diffsplit import Factory, Grid, LinearSpeed, QueueSpeed, YieldLoss, reference

PAPER = LinearSpeed(1.0, 10.0)
INFLUX, PERIOD, PERIODS = 2.139, 1.25, 40
RELEASES = np.full(PERIODS, INFLUX * PERIOD)
BREAKTHROUGH = 1.408294  # when the first new release reaches the exit
SETTLED = {  # loss: steady WIP and outflux
    "none": ({}, 3.1, 2.139),
    "rate": ({"rate": 0.03}, 2.984829, 2.049455),
    "line yield": ({"line_yield": 0.97}, 3.016952, 2.074830),
}


def early_wip(t):
    return 2.8 + 0.123 / 0.28 * np.expm1(0.28 * t)


def early_outflux(t):
    return 2.016 - 0.123 * np.expm1(0.28 * t)


def paper_run(order, rate=0.0, line_yield=1.0):
    factory = Factory(PAPER, YieldLoss(rate, line_yield), 2.8)
    return diffsplit.simulate(factory, RELEASES, PERIOD, Grid(400, order=order))


def test_reference_before_and_at_breakthrough():
    run = reference.simulate(Factory(PAPER, None, 2.8), RELEASES[:2], PERIOD)
    t = np.linspace(0, 1.408, 30)
    assert_allclose(run.wip_at(t), early_wip(t), rtol=1e-9)
    assert_allclose(run.outflux_at(t), early_outflux(t), rtol=1e-9)
    assert_allclose(run.output[0], RELEASES[0] + 2.8 - early_wip(PERIOD), rtol=1e-9)
    assert_allclose(run.wip_at(BREAKTHROUGH), 3.012341, atol=1e-6)
    either_side = BREAKTHROUGH + np.array([-1e-6, 1e-6])
    assert_allclose(run.outflux_at(either_side), [1.956544, 2.075917], atol=1e-6)


@pytest.mark.parametrize(("order", "tolerance"), [(1, 2e-4), (2, 1e-6)])
def test_scheme_before_breakthrough(order, tolerance):
    run = paper_run(order)
    t = np.asarray(run.step_times[0])
    t, midpoints = t[t < 1.1], (t - t[0] / 2)[t < 1.1]
    assert_allclose(run.step_wip[0, : len(t)], early_wip(t), atol=tolerance)
    assert_allclose(run.outflux[0, : len(t)], early_outflux(midpoints), atol=tolerance)


@pytest.mark.parametrize("order", [1, 2])
def test_scheme_puts_the_jump_in_outflux_at_breakthrough(order):
    run = paper_run(order)
    t, outflux = np.ravel(run.step_times[1]), np.ravel(run.outflux[1])
    assert_allclose(t[np.argmax(outflux > (1.956544 + 2.075917) / 2)], BREAKTHROUGH, atol=0.006)
    assert_allclose(np.interp(BREAKTHROUGH, t, run.step_wip[1]), 3.012341, atol=3e-3 / order**2)


def test_wip_with_a_loss_rate():
    exact = reference.simulate(Factory(PAPER, YieldLoss(0.03), 2.8), RELEASES[:1], PERIOD)
    assert_allclose(exact.wip[0], 2.908744, atol=5e-7)
    assert_allclose(paper_run(2, rate=0.03).wip[0], 2.908744, atol=1e-6)
    assert_allclose(paper_run(1, rate=0.03).wip[0], 2.908744, atol=2e-4)


@pytest.mark.parametrize("case", SETTLED)
def test_the_line_settles(case):
    loss, wip, outflux = SETTLED[case]
    factory = Factory(PAPER, YieldLoss(**loss), 2.8)
    for run, tolerance in [
        (reference.simulate(factory, RELEASES, PERIOD), 5e-7),
        (paper_run(2, **loss), 2e-6),
        (paper_run(1, **loss), 5e-4),
    ]:
        assert_allclose([run.wip[-1], run.output[-1] / PERIOD], [wip, outflux], atol=tolerance)
    for rate in ({"influx": INFLUX}, {"output": outflux}):
        steady = diffsplit.steady_state(factory, **rate)
        found = [steady.wip, steady.influx, steady.output]
        assert_allclose(found, [wip, INFLUX, outflux], atol=2e-6)


def test_an_influx_that_moves_the_line_from_one_even_density_to_another():
    before, after = 1.0, 2.0
    factory = Factory(QueueSpeed(1.0, 1.0), None, before)  # v = 1/(1 + W)
    duration = 1 + (before + after) / 2

    def influx(t):
        return after / jnp.sqrt((1 + before) ** 2 + 2 * (after - before) * t)

    exact = reference.simulate(factory, influx, duration)
    assert_allclose(exact.density_at(duration, np.linspace(0, 0.999, 20)), after, rtol=1e-8)
    assert_allclose([exact.output[0], exact.wip[0]], [before, after], rtol=1e-8)
    # The first cells are of first order, and the last hold the jump as it leaves.
    run = diffsplit.simulate(factory, influx, duration, Grid(400))
    assert_allclose(run.density[-1, 20:370], after, rtol=1e-4)
    assert_allclose(run.wip[0], after, rtol=2e-3)


def test_reference_at_a_fixed_speed_with_every_loss():
    loss = YieldLoss(
        rate=[[0.2, 0.1], [0.5, 0.7], [0.9, 0.3]],
        line_yield=0.9,
        steps=[[1.0, 0.8], [0.0, 0.7], [0.4, 0.6]],
    )
    mean_rate = 0.2 * 0.1 + 0.3 * 0.4 + 0.4 * 0.5 + 0.1 * 0.3
    survives = np.exp(-mean_rate / 0.5) * 0.9 * 0.8 * 0.7 * 0.6
    releases = np.array([1.0, 0.0, 3.0, 2.0, 0.0, 0.0])
    run = reference.simulate(Factory(lambda load: 0.5, loss), releases, 1.0)
    assert_allclose(run.output, survives * np.roll(releases, 2), atol=1e-8)
    assert_allclose(run.outflux_at([2.5, 4.5]), survives * releases[[0, 2]], rtol=1e-6)
    assert_allclose(run.loss.sum(), (1 - survives) * releases.sum(), rtol=1e-8)


def test_reference_with_a_loss_that_grows_with_density_and_time():
    # Along a path, u' = −t u², so 1/u grows by half the change in t².
    factory = Factory(lambda load: 1.0, lambda x, t, u: t * u**2, lambda x: 1 + x)
    run = reference.simulate(factory, [1.2], 0.6, start=2.0)
    x = np.linspace(0, 1, 14)
    entered, density = np.maximum(2.6 - x, 2.0), np.where(x < 0.6, 2.0, 1 + x - 0.6)
    assert_allclose(run.density_at(2.6, x), 1 / (1 / density + (2.6**2 - entered**2) / 2), 1e-6)


def test_reference_peak_wip_between_period_ends():
    # Nothing leaves before t = 1, so W = 1 − cos(2πt) over 2π, plus what was there.
    factory = Factory(lambda load: 0.5, None, [1.0, 0.0])
    run = reference.simulate(factory, lambda t: jnp.sin(2 * np.pi * t), 0.9)
    assert_allclose(run.peak_wip, 1 + 1 / np.pi, rtol=1e-7)


def test_reference_through_a_jam():
    # The line starts over its limit and stands until losses bring W down to 10.
    rate, restart = 0.1, 10 * np.log(1.2)
    run = reference.simulate(Factory(PAPER, YieldLoss(rate), 12.0), np.zeros(2), [restart, 1.0])
    assert run.jammed
    assert_allclose([run.wip[0], run.output[0], run.loss[0]], [10, 0, 2], atol=1e-8)
    assert run.output[1] > 0.1
